"""Complete verification of a small network on one neighbourhood, by mixed-integer programming. It is offline.

`certified` means that the network scores the whole neighbourhood above zero. `refuted` comes with a record
inside it that the network itself scores at or below zero. A timeout, a solver failure or a minimum too close
to zero to tell is `unknown`. It makes no use of the Lipschitz constant, so it is an independent check on
that.

A ball is not a polytope. The search starts from the box around it, and whenever the solver's point lies
outside the ball, a tangent plane cuts that point off. Every polytope holds the ball, so finding nothing in
one is proof.
"""

import time
from typing import Literal, NamedTuple

import numpy as np

from cage_agents.backends.network import Network
from cage_agents.backends.network.inputs import Codes, Floats
from cage_agents.backends.protocol import Point
from cage_agents.records.values import Value

Status = Literal["certified", "refuted", "unknown"]

# Well above the solver's own tolerances.
_TOLERANCE = 1e-5
# Counterexamples are kept just inside the edge, so that rounding cannot carry them out.
_INSIDE = 1 - 1e-9
_SOLVED, _INFEASIBLE = 0, 2


class Verification(NamedTuple):
    status: Status
    counterexample: dict[str, Value] | None = None


def verify(network: Network, point: Point, timeout: float = 10.0) -> Verification:
    inputs, deadline = network.inputs, time.monotonic() + timeout
    branches, numbers = inputs.branches(inputs.state(point)), inputs.numbers(point)
    status: Status = "certified"
    for state in branches[network.grid(branches, numbers[None])[:, 0].argsort()]:
        if time.monotonic() >= deadline:
            return Verification("unknown")
        found, drift = _Branch(network, state, numbers).search(deadline)
        if drift is not None:
            return Verification("refuted", inputs.moved(point, state, drift))
        status = "unknown" if found == "unknown" else status
    return Verification(status)


class _Branch:
    """The network in one state, as linear constraints.

    The variables are the constant 1, the drift in budgets, and then an output and a switch for each ReLU that
    can be both on and off. A unit's value is a column of coefficients on them. Every variable and every
    constraint is scaled to at most 1, because the solver drops tiny coefficients and mishandles huge ones.
    """

    def __init__(self, network: Network, state: Codes, numbers: Floats) -> None:
        self._network, self._state, self._numbers = network, state, numbers
        self._inputs = inputs = network.inputs
        self._drift = slice(1, 1 + len(numbers))
        size = self._drift.stop + 2 * sum(int((stage.floor == 0).sum()) for stage in network.stages)
        self._unit = np.eye(size)
        self._ranges = [(1.0, 1.0), *((-1.0, 1.0) if reach else (0.0, 0.0) for reach in inputs.reach)]
        self._switches: list[int] = []
        self._at_most_zero: list[Floats] = []

        exact = np.zeros((size, len(numbers)))
        exact[0], exact[self._drift] = numbers, np.diag(inputs.reach)
        # The same units with each ReLU relaxed to a band, whose error lies in [-1, 1]. This bounds them.
        relaxed = exact.copy()
        for stage, bias in zip(network.stages, network.biases(state), strict=True):
            exact, relaxed = exact @ stage.weights, relaxed @ stage.weights
            exact[0] += bias
            relaxed[0] += bias
            lows, highs = self._bounds(relaxed)
            for index in np.flatnonzero((stage.floor == 0) & (lows < 0)):
                exact[:, index], relaxed[:, index] = self._relu(
                    exact[:, index], relaxed[:, index], lows[index], highs[index]
                )
        self._outputs, self._lows, self._slopes = exact.T, lows, relaxed[self._drift].T

    def search(self, deadline: float) -> tuple[Status, Floats | None]:
        status: Status = "certified"
        # Written so that a NaN bound leaves its output in doubt.
        for index in np.flatnonzero(~(self._lows > _TOLERANCE)):
            found, drift = self._search_output(self._outputs[index], -self._slopes[index], deadline)
            if drift is not None:
                return found, drift
            status = "unknown" if found == "unknown" else status
        return status, None

    def _search_output(self, output: Floats, drift: Floats, deadline: float) -> tuple[Status, Floats | None]:
        from scipy.optimize import Bounds, LinearConstraint, milp

        used, output = len(self._ranges), output / max(1.0, np.abs(output).max())
        # The first guess is the steepest way down.
        drift = np.sign(drift) if self._inputs.is_box else drift / (np.linalg.norm(drift) or 1.0)
        while not self._is_unsafe(inside := self._into_budget(drift)):
            if not self._inputs.is_box and (length := np.linalg.norm(drift)):
                self._at_most_zero.append(drift / length @ self._unit[self._drift] - self._unit[0])
            rows = np.array([*self._at_most_zero, output - _TOLERANCE * self._unit[0]])[:, :used]
            if (seconds := deadline - time.monotonic()) <= 0 or not np.isfinite(rows).all():
                return "unknown", None
            result = milp(
                output[:used],
                constraints=LinearConstraint(
                    rows / np.abs(rows).max(axis=1, keepdims=True).clip(1e-300), ub=0
                ),
                bounds=Bounds(*np.array(self._ranges).T),
                integrality=np.isin(np.arange(used), self._switches),
                options={"time_limit": seconds},
            )
            # scipy gives a model that HiGHS rejects the same status as an infeasible one.
            if result.status == _INFEASIBLE and "infeasible" in result.message.lower():
                return "certified", None
            if result.status != _SOLVED:
                return "unknown", None
            drift = result.x[self._drift]
            is_inside = self._inputs.is_box or np.linalg.norm(drift) <= 1 + 1e-6
            if is_inside and not self._is_unsafe(self._into_budget(drift)):
                return "unknown", None
        return "refuted", inside

    def _into_budget(self, drift: Floats) -> Floats:
        length = np.abs(drift).max(initial=0) if self._inputs.is_box else np.linalg.norm(drift)
        return drift * (_INSIDE / max(float(length), 1.0))

    def _is_unsafe(self, drift: Floats) -> bool:
        moved = self._numbers + drift * self._inputs.reach
        return bool(self._network.scores(self._state[None], moved[None])[0] <= 0)

    def _bounds(self, relaxed: Floats) -> tuple[Floats, Floats]:
        slopes, errors = relaxed[self._drift], relaxed[self._drift.stop :]
        radius = np.abs(slopes).sum(axis=0) if self._inputs.is_box else np.sqrt(np.square(slopes).sum(axis=0))
        radius = (radius + np.abs(errors).sum(axis=0)) * (1 + 1e-9) + 1e-9
        return relaxed[0] - radius, relaxed[0] + radius

    def _relu(self, exact: Floats, relaxed: Floats, low: float, high: float) -> tuple[Floats, Floats]:
        if high <= 0:
            return 0 * exact, 0 * relaxed
        index = len(self._ranges)
        one, share, switch = self._unit[[0, index, index + 1]]
        output = high * share
        self._ranges += [(0.0, 1.0), (0.0, 1.0)]
        self._switches.append(index + 1)
        self._at_most_zero += [exact - output, output - exact + low * (one - switch), output - high * switch]
        slope = high / (high - low)
        return output, slope * relaxed - slope * low / 2 * (one + share)
