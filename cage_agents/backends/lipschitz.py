"""CAGE-Lip. Guarantee: if `judge` certifies a record, the network scores its whole neighbourhood above zero.

Drift within the budget moves the score by at most the network's Lipschitz constant, measured in budgets. So
it is enough that the observed numbers score above that constant in every branch. The constant is worked out
here from the stored weights and the gate file's radii. Nothing is assumed about how the network was trained.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cage_agents.backends.learned import CAVEAT, LearnedBackend
from cage_agents.backends.network import Network
from cage_agents.backends.network.inputs import Codes, Floats
from cage_agents.backends.protocol import Point, Reason
from cage_agents.records.columns import Columns
from cage_agents.records.swaps import State
from cage_agents.records.values import show

_CACHED_BRANCHES = 50_000

# The first stage's bias in each branch, then the floor, weights and bias that lead to each later stage.
_Pass = tuple[Floats, list[tuple[Floats, Floats, Floats]]]


def lipschitz_constant(network: Network) -> float:
    """The most that one budget of drift can move the score, in any state."""
    matrices = [np.array(layer.weights) for layer in network.model.layers]
    matrices[0] = matrices[0] * network.inputs.reach
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        return math.inf
    if not matrices[0].any():
        return 0.0
    # MaxMin and ReLU stretch nothing, and the least of several outputs moves no faster than the fastest.
    *hidden, last = matrices
    norms = [np.linalg.norm(matrix, 2) for matrix in hidden] + [np.linalg.norm(last, axis=1).max()]
    if network.inputs.is_box and not hidden:
        norms[0] = np.abs(last).sum(axis=1).max()
    elif network.inputs.is_box:
        # Two bounds on |Wd| over the unit box: by the ball around it, and by the entries of W'W.
        around = norms[0] * math.sqrt(np.count_nonzero(network.inputs.reach))
        norms[0] = min(around, math.sqrt(np.abs(matrices[0].T @ matrices[0]).sum()))
    return float(math.prod(norms)) * (1 + 1e-9)


class LipschitzBackend(LearnedBackend):
    name = "lipschitz"

    def __init__(self, network: Network, fingerprint: str = "") -> None:
        self.network, self.inputs, self.fingerprint = network, network.inputs, fingerprint
        self.constant = lipschitz_constant(network)
        self._rounding = network.rounding_error()
        self.threshold = self.constant + self._rounding
        """The score that every branch must exceed."""
        self._first_weights = network.stages[0].weights
        self._passes: dict[State, _Pass] = {}

    def judge(self, point: Point) -> Reason:
        outputs = self._outputs(point)
        # argmin is several times quicker than min, and it too picks a NaN, which fails the comparison.
        return "certified" if outputs.item(outputs.argmin()) > self.threshold else "not_certified"

    def allows_many(self, columns: Columns) -> NDArray[np.bool_]:
        worst = self.worst_scores(*self.inputs.arrays(columns))
        allowed = columns.valid & (worst > self.threshold)
        # Sums in another order round differently, so the closest calls are left to `judge`.
        for row in np.flatnonzero(columns.valid & (abs(worst - self.threshold) <= 2 * self._rounding)):
            allowed[row] = self.judge(columns.point(int(row))) == "certified"
        return allowed

    def worst_scores(self, states: Codes, numbers: Floats) -> Floats:
        """The score of each record in its worst branch."""
        worst = np.empty(len(numbers))
        order = np.lexsort(states.T) if states.size else np.arange(len(numbers))
        starts = np.flatnonzero(np.diff(states[order], axis=0).any(axis=1)) + 1
        for rows in np.split(order, starts) if len(order) else ():
            branches = self.inputs.branches(self.inputs.decode(states[rows[0]]))
            worst[rows] = self.network.grid(branches, numbers[rows]).min(axis=0)
        return worst

    def margin(self, point: Point) -> float:
        """A lower bound, and for the network rather than the policy."""
        score = float(self._outputs(point).min()) - self._rounding
        return 0.0 if not score > 0 else score / self.constant if self.constant else math.inf

    def explain(self, point: Point, reason: Reason) -> str:
        if reason == "certified":
            return f"The network scores every record that this one could stand for as safe. {CAVEAT}"
        scores = self._outputs(point).min(axis=1)
        if not scores[0] > 0:
            return "Not certified: the network does not score it as safe, even as observed."
        observed = self.inputs.state(point)
        worst = self.inputs.decode(self.inputs.branches(observed)[scores.argmin()])
        swaps = " and ".join(
            f"{field.name} is really {show(value)}"
            for field, value, seen in zip(self.inputs.categorical, worst, observed, strict=True)
            if value != seen
        )
        lack = "the network does not score it as safe"
        if margin := self.margin(point):
            lack = f"the network's score leaves room for only {math.floor(margin * 100)}% of the drift budget"
        return f"Not certified: if {swaps}, {lack}." if swaps else f"Not certified: {lack}."

    def _outputs(self, point: Point) -> Floats:
        """All branches in one pass, with the shape (branches, outputs)."""
        state = self.inputs.state(point)
        first_bias, later = self._passes.get(state) or self._prepare(state)
        hidden: Floats = first_bias + self.inputs.numbers(point).dot(self._first_weights)
        for floor, weights, bias in later:
            hidden = np.maximum(hidden, floor).dot(weights)
            hidden += bias
        return hidden

    def _prepare(self, state: State) -> _Pass:
        if len(self._passes) * self.inputs.most_branches > _CACHED_BRANCHES:
            self._passes.clear()
        stages = self.network.stages
        first, *biases = self.network.biases(self.inputs.branches(state))
        # Floors are tiled because broadcasting costs more than the arithmetic at this size.
        later = [
            (np.tile(before.floor, (len(first), 1)), stage.weights, bias)
            for before, stage, bias in zip(stages, stages[1:], biases, strict=False)
        ]
        self._passes[state] = first, later
        return first, later
