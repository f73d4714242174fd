"""A trained network's opinion of a record as observed, with no certificate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cage_agents.action import Action
from cage_agents.backends.network import Network
from cage_agents.backends.network.inputs import Floats
from cage_agents.errors import CageError, quote
from cage_agents.gate import Gate
from cage_agents.records.columns import Columns


def network_of(action: Action) -> Network:
    network = getattr(action.backends[-1], "network", None)
    if not isinstance(network, Network):
        raise CageError(f"{quote(action.name)} has no model. Choose an action that `cage train` has trained.")
    return network


def point_scores(gate: Gate, action: str, columns: Mapping[str, Any]) -> Floats:
    """The score of each row, less the safety offset: above zero is safe. An invalid row gets NaN."""
    network = network_of(gate.action(action))
    checked = Columns(network.inputs.record, (), columns, {})
    return np.where(checked.valid, network.scores(*network.inputs.arrays(checked)), np.nan)
