"""An attacker who knows a trained network, and searches each branch of a record along its gradient."""

from collections.abc import Iterator

import numpy as np

from cage_agents.backends.network import Network
from cage_agents.backends.network.inputs import Codes, Floats
from cage_agents.records.columns import Columns
from cage_bench.studies.setting import Records, rows

_STEPS = 20
_INSIDE = 1 - 1e-9


def every_branch(network: Network, records: Records) -> tuple[Codes, Codes, Floats]:
    """For each branch of each record: the record's index, the state, and the numbers as observed."""
    inputs = network.inputs
    _, numbers = inputs.arrays(Columns(inputs.record, (), records, {}))
    branches = [inputs.branches(inputs.state(record)) for record in rows(records)]
    owners = np.repeat(np.arange(len(branches)), [len(states) for states in branches])
    return owners, np.concatenate(branches), numbers[owners]


def moves(
    network: Network, states: Codes, numbers: Floats, sign: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Numbers within the budget: random ones on its edge, then steps that raise `sign` times the score."""
    reach, order = network.inputs.reach, np.inf if network.inputs.is_box else 2

    def length(drift: Floats) -> Floats:
        lengths: Floats = np.linalg.norm(drift, order, axis=1, keepdims=True)
        return lengths

    for _ in range(_STEPS):
        drift = rng.standard_normal(numbers.shape)
        yield numbers + drift / length(drift) * _INSIDE * reach
    drift = np.zeros_like(numbers)
    for _ in range(_STEPS):
        here = network.scores(states, numbers + drift * reach)
        nudged = [
            network.scores(states, numbers + (drift + nudge) * reach) for nudge in np.eye(len(reach)) * 1e-4
        ]
        slope = sign * (np.array(nudged) - here).T
        drift += 0.25 * (np.sign(slope) if network.inputs.is_box else slope / length(slope).clip(1e-300))
        drift = drift.clip(-1, 1) if network.inputs.is_box else drift / length(drift).clip(1)
        yield numbers + drift * _INSIDE * reach


def lowest_scores(network: Network, records: Records, rng: np.random.Generator) -> Floats:
    """The lowest score that the search finds in each record's neighbourhood."""
    owners, states, numbers = every_branch(network, records)
    lowest = np.full(owners[-1] + 1, np.inf)
    for moved in moves(network, states, numbers, -1, rng):
        np.minimum.at(lowest, owners, network.scores(states, moved))
    return lowest


def disguises(network: Network, records: Records, rng: np.random.Generator) -> tuple[Codes, Records]:
    """For each branch of each record: the record's index, and the valid neighbour that scores highest."""
    inputs = network.inputs
    owners, states, numbers = every_branch(network, records)
    ends = np.array([(field.min, field.max) for field in inputs.numeric]).T
    scaled = ends.copy()
    scaled[:, inputs.logs] = np.log1p(ends[:, inputs.logs])
    best, highest = numbers.copy(), network.scores(states, numbers)
    for moved in moves(network, states, numbers, +1, rng):
        scores = network.scores(states, valid := moved.clip(*scaled))
        best[scores > highest] = valid[scores > highest]
        highest = np.maximum(highest, scores)
    raw = inputs.raw(best).clip(*ends)
    found = {field.name: raw[:, index] for index, field in enumerate(inputs.numeric)}
    for field, codes in zip(inputs.categorical, states.T, strict=True):
        found[field.name] = np.array(field.values)[codes]
    return owners, found
