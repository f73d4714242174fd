"""How a trained gate does on rows that it has not seen, and whether it is fit to be written."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cage_agents.backends.lipschitz import LipschitzBackend
from cage_agents.backends.network import Network
from cage_agents.backends.network.inputs import Floats
from cage_agents.backends.smoothing import SmoothingBackend
from cage_agents.errors import CageError
from cage_agents.learning.examples import Examples
from cage_agents.reporting import Rate

_LEAST_AUTONOMY = 0.01
_FEW_ROWS = 30
_MOST_SMOOTHED_ROWS = 500


@dataclass(frozen=True)
class Report:
    backend: str
    hidden_layers: int
    rows: dict[str, int]
    """How many rows fitted the network, tuned its offset, and tested it. The rates are of the last."""
    offset: float
    auc: float
    accuracy: Rate
    allowed: Rate
    safe_allowed: Rate
    """Below 100% even for a perfect gate, which refuses safe records near the edge."""
    false_allows: Rate
    """The allows that are labelled unsafe as observed."""
    influence: dict[str, float]
    """For each field read, the share of verdicts on single records that change when it is shuffled."""
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value.to_dict() if isinstance(value, Rate) else value for name, value in values.items()}


def allows(backend: LipschitzBackend | SmoothingBackend, examples: Examples) -> NDArray[np.bool_]:
    if isinstance(backend, LipschitzBackend):
        return backend.worst_scores(examples.states, examples.numbers) > backend.threshold
    branches = (backend.inputs.branches(backend.inputs.decode(state)) for state in examples.states)
    return np.fromiter(map(backend.passes, branches, examples.numbers), dtype=bool)


def assess(
    backend: LipschitzBackend | SmoothingBackend, fit: Examples, tune: Examples, test: Examples, level: float
) -> Report:
    """Raises CageError for a gate that is unfit or vacuous."""
    network = backend.network
    assert network is not None
    if isinstance(backend, SmoothingBackend):
        test = test[np.random.default_rng(0).permutation(len(test))[:_MOST_SMOOTHED_ROWS]]
    tuned, tested = (network.scores(part.states, part.numbers) for part in (tune, test))
    auc, doubt = _auc(np.append(tuned, tested), np.append(tune.safe, test.safe))
    if auc - 2 * doubt <= 0.5:
        raise CageError(
            f"The gate is unfit, so nothing was written: on held-out rows it is no better than chance "
            f"(AUC {auc:.2f}). Check the labels, add rows, or add the fields that decide."
        )

    allowed = allows(backend, test)
    false_allows, safe_allowed = Rate.of(~test.safe[allowed]), Rate.of(allowed[test.safe])
    warnings = [
        f"Only {count} of the fitted rows have {category}. The gate knows little about it."
        for category, count in fit.category_counts().items()
        if count < _FEW_ROWS
    ]
    # Unsafe rows near the boundary are expected. Ones deep among the safe rows suggest noise.
    noise = ""
    if level == 0 and np.mean(tuned > 0) < 0.7 * np.mean(tuned > -network.model.offset):
        noise = (
            "Keeping out every row labelled unsafe took a large offset. If some labels are wrong or noisy, "
            "set the share to tolerate with --false-allow-level."
        )
        warnings.append(noise)
    if (safe_allowed.value or 0) < _LEAST_AUTONOMY:
        fix = noise or "Lower swaps or epsilon, narrow may_be, raise --false-allow-level, or add rows."
        raise CageError(
            f"The gate is vacuous, so nothing was written: it allows {safe_allowed} of the held-out rows "
            f"labelled safe. {fix}"
        )
    if false_allows.low > max(level, 0.001):
        raise CageError(
            f"The gate is unfit, so nothing was written: {false_allows} of its held-out allows are labelled "
            f"unsafe, above the level of {level:g}. Add rows, or raise --false-allow-level."
        )
    return Report(
        backend=network.model.kind,
        hidden_layers=len(network.stages) - 1,
        rows={"fit": len(fit), "tune": len(tune), "test": len(test)},
        offset=network.model.offset,
        auc=auc,
        accuracy=Rate.of((tested > -network.model.offset) == test.safe),
        allowed=Rate.of(allowed),
        safe_allowed=safe_allowed,
        false_allows=false_allows,
        influence=influence(network, tune),
        warnings=warnings,
    )


def influence(network: Network, examples: Examples) -> dict[str, float]:
    inputs, states, numbers = network.inputs, examples.states.copy(), examples.numbers.copy()
    before, rng = network.scores(states, numbers) > 0, np.random.default_rng(0)
    changed = {}
    names = [field.name for field in inputs.categorical] + [field.name for field in inputs.numeric]
    for name, column in zip(names, [*states.T, *numbers.T], strict=True):
        kept = column.copy()
        rng.shuffle(column)
        changed[name] = float(np.mean((network.scores(states, numbers) > 0) != before))
        column[:] = kept
    return {name: changed[name] for name in inputs.names}


def _auc(scores: Floats, safe: NDArray[np.bool_]) -> tuple[float, float]:
    """The area under the ROC curve, and its standard error if scores and labels were unrelated."""
    good, bad = scores[safe], np.sort(scores[~safe])
    pairs = len(good) * len(bad)
    wins = (np.searchsorted(bad, good, "left") + np.searchsorted(bad, good, "right")).sum() / 2
    return float(wins / pairs), math.sqrt((len(scores) + 1) / (12 * pairs))
