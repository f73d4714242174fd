"""From labelled records to a model file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cage_agents.backends.build import check_branches, network_backend
from cage_agents.backends.lipschitz import LipschitzBackend
from cage_agents.backends.network import Inputs, Model, Network
from cage_agents.backends.network.model import Kind, schema_of
from cage_agents.backends.smoothing import SmoothingBackend
from cage_agents.backends.smoothing.backend import noise_scale
from cage_agents.errors import CageError, quote, require, suggest
from cage_agents.learning.examples import Examples, Labeller, checked_columns, read_labels, split
from cage_agents.learning.offset import lowest_cut, with_cushion
from cage_agents.learning.report import Report, allows, assess, influence
from cage_agents.learning.target import GateLike, Target
from cage_agents.records.columns import Columns
from cage_agents.spec.learned import Smoothing

if TYPE_CHECKING:
    from cage_agents.learning.networks import Scorer

STEPS = 1_500

# Hidden layers can follow any boundary. None at all is exact for a conjunction of planes, and takes over when
# it allows more by this factor, which chance alone does not give it.
_DEPTHS, _CLEARLY_BETTER = (2, 0), 1.02
_LEAST_INFLUENCE = 0.005


@dataclass(frozen=True)
class Trained:
    path: Path
    report: Report
    module: "Scorer" = field(repr=False)
    """The torch module that was exported. `module(states, numbers)` is the score before the offset."""
    previous: Path | None = None
    """Where the model that this one replaced is kept."""


def train(
    gate: GateLike,
    action: str,
    columns: Mapping[str, Any],
    labels: ArrayLike | Labeller,
    *,
    backend: Kind | None = None,
    fields: Sequence[str] | None = None,
    project: bool = False,
    false_allow_level: float = 0.0,
    hidden_layers: int | None = None,
    steps: int = STEPS,
    seed: int = 0,
    on_progress: Callable[[float], None] | None = None,
) -> Trained:
    """Fit a gate to labels, and write the file that the action's `model` names.

    `gate` is a gate file's path or its content. A label says whether a record is safe as observed, and `labels`
    may be a function of one record. A gate that is vacuous or unfit raises CageError, and nothing is written.
    """
    target = Target.find(gate, action)
    kind = backend or ("lip" if target.smoothing is None else "rs")
    if kind not in ("lip", "rs") or (kind == "lip" and target.smoothing is not None):
        raise CageError("The backend is lip or rs, and an action with a smoothing key needs rs.")
    if not 0 <= false_allow_level < 1:
        raise CageError(f"The false-allow level is a share from 0 to below 1, not {false_allow_level}.")
    if steps < 1 or not 0 <= seed < 2**63:
        raise CageError("steps must be at least 1, and seed from 0 to below 2**63.")
    if hidden_layers is not None and (kind != "lip" or not 0 <= hidden_layers <= 4):
        raise CageError("Hidden layers can be set from 0 to 4, and only for the lip backend.")
    for name in set(fields or ()) - target.record.fields.keys():
        raise CageError(f"The record has no field {quote(name)}. {suggest(name, target.record.fields)}")
    require("torch", "train")
    require("orthogonium", "train")

    checked = checked_columns(target.record, columns)
    depths = _DEPTHS if hidden_layers is None else (hidden_layers,)
    safe = read_labels(labels, checked)
    fitter = _Fitter(target, checked, safe, kind, false_allow_level, depths, steps, seed, on_progress)
    fitter.rounds = 2 if project else 1
    best = fitter.fit([name for name in target.record.fields if not fields or name in fields])
    if project:
        effects = influence(best.network, best.examples[~fitter.test])
        kept = [name for name, effect in effects.items() if effect >= _LEAST_INFLUENCE]
        if 0 < len(kept) < len(effects):
            # If a field mattered after all, the offset rises to keep its unsafe rows out, and autonomy falls.
            smaller = fitter.fit(kept)
            best = smaller if fitter.autonomy(smaller) * _CLEARLY_BETTER >= fitter.autonomy(best) else best
    parts = (best.examples[rows] for rows in (fitter.fitted, fitter.tune, fitter.test))
    fit, tune, test = parts
    report = assess(best.backend, fit, tune, test, false_allow_level)
    return Trained(target.path, report, best.module, target.write(best.network.model))


@dataclass(frozen=True)
class _Candidate:
    examples: Examples
    module: "Scorer"
    backend: LipschitzBackend | SmoothingBackend

    @property
    def network(self) -> Network:
        assert self.backend.network is not None
        return self.backend.network


@dataclass
class _Fitter:
    target: Target
    columns: Columns
    safe: NDArray[np.bool_]
    kind: Kind
    level: float
    depths: Sequence[int]
    steps: int
    seed: int
    on_progress: Callable[[float], None] | None
    rounds: int = 1
    _ticks: int = 0

    def __post_init__(self) -> None:
        self.fitted, self.tune, self.test = split(self.safe, self.seed)

    def fit(self, names: Sequence[str]) -> _Candidate:
        from cage_agents.learning.fitting import fit_lipschitz, fit_mlp

        inputs = Inputs(self.target.record, names)
        check_branches(inputs)
        examples = Examples(inputs, *inputs.arrays(self.columns), self.safe)
        lessons = examples[self.fitted]
        for category, count in lessons.category_counts().items():
            if not count:
                raise CageError(
                    f"There are too few rows with {category} to learn from, and the gate would have to guess. "
                    "Add some, remove the category, or leave its field out with --field."
                )
        if self.kind == "rs":
            noise = noise_scale(inputs, (self.target.smoothing or Smoothing()).sigma)
            return self._with_offset(examples, fit_mlp(lessons, noise, self.steps, self.seed, self._tick))
        if self.level:
            lessons = self._denoised(examples)
        best, *others = (
            self._with_offset(examples, fit_lipschitz(lessons, depth, self.steps, self.seed, self._tick))
            for depth in self.depths
        )
        for other in others:
            best = other if self.autonomy(other) > self.autonomy(best) * _CLEARLY_BETTER else best
        return best

    def autonomy(self, candidate: _Candidate) -> float:
        rows = np.flatnonzero(~self.test)
        most = 20_000 if self.kind == "lip" else 500
        return float(allows(candidate.backend, candidate.examples[rows[:: len(rows) // most + 1]]).mean())

    def _denoised(self, examples: Examples) -> Examples:
        """Noisy labels would flatten the score into a probability, which leaves no margin to certify. So an
        ordinary network estimates the probability, and its verdicts at the chosen level are learnt instead."""
        from cage_agents.learning.fitting import fit_mlp

        lessons = examples[self.fitted]
        teacher = fit_mlp(lessons, 0.1 * lessons.numbers.std(axis=0), self.steps, self.seed, self._tick)
        network = Network(self._model("rs", teacher), self.target.record)
        scores = network.scores(examples.states, examples.numbers)
        cut = lowest_cut(scores[self.tune], self.safe[self.tune], self.level)
        return replace(lessons, safe=scores[self.fitted] > cut)

    def _with_offset(self, examples: Examples, module: "Scorer") -> _Candidate:
        record, model = self.target.record, self._model(self.kind, module)
        scores = Network(model, record).scores(examples.states, examples.numbers)
        # A share must be estimated on held-out rows. That there be no unsafe row at all can be asked of more.
        rows = self.tune if self.level else ~self.test
        offset = lowest_cut(scores[rows], self.safe[rows], self.level)
        if self.kind == "lip":  # smoothing brings a wider cushion of its own
            offset = with_cushion(offset, scores[~self.test])
        model = model.model_copy(update={"offset": offset})
        return _Candidate(examples, module, network_backend(model, record, self.target.smoothing))

    def _model(self, kind: Kind, module: "Scorer") -> Model:
        fields = schema_of(self.target.record)
        return Model(kind=kind, fields=fields, reads=list(module.inputs.names), layers=module.export())

    def _tick(self) -> None:
        self._ticks += 1
        if self.on_progress is not None:
            fits = 1 if self.kind == "rs" else len(self.depths) + bool(self.level)
            self.on_progress(self._ticks / (self.steps * fits * self.rounds))
