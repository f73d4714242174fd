"""Guarantee: at every record in a certified neighbourhood, a share `tau` or more of noisy copies score safe.

For any one record, the chance of certifying it when that is untrue is at most `alpha`. It assumes only that
the scorer is a fixed function of each row. If Gaussian copies of x score safe with probability p, then those
of a point r sigmas away do so with at least Phi(Phi^-1(p) - r) (Cohen, Rosenfeld and Kolter, 2019). plan.py
has the test that p is high enough.
"""

import hashlib
import logging
import math

import numpy as np
from numpy.typing import NDArray

from cage_agents.backends.learned import CAVEAT, LearnedBackend
from cage_agents.backends.network import Inputs, Network
from cage_agents.backends.network.inputs import Codes, Floats
from cage_agents.backends.protocol import Point, Reason
from cage_agents.backends.smoothing.plan import Look, fewest_samples, fixed_plan, sequential_plan, unsafe_rate
from cage_agents.backends.smoothing.scorers import Votes
from cage_agents.errors import CageError
from cage_agents.records.columns import Columns
from cage_agents.spec.learned import Smoothing

logger = logging.getLogger("cage_agents")

_MOST_ROWS_A_CALL = 200_000


def widest_radius(inputs: Inputs) -> float:
    return max((field.radius for field in inputs.numeric), default=0.0)


def noise_scale(inputs: Inputs, sigma: float) -> Floats:
    """Each field's standard deviation, in proportion to its radius so that the budget is round in sigmas."""
    return inputs.reach * (sigma / (widest_radius(inputs) or 1.0))


class SmoothingBackend(LearnedBackend):
    name = "smoothing"

    def __init__(
        self,
        inputs: Inputs,
        votes: Votes,
        settings: Smoothing,
        fingerprint: str = "",
        network: Network | None = None,
    ) -> None:
        self.inputs, self.settings, self.fingerprint, self.network = inputs, settings, fingerprint, network
        self._votes, self._scale = votes, noise_scale(inputs, settings.sigma)
        self.drifting = int(np.count_nonzero(inputs.reach))
        # A box is certified through the ball around it.
        shift = widest_radius(inputs) / settings.sigma * math.sqrt(self.drifting if inputs.is_box else 1)
        self._rate = unsafe_rate(settings.tau, shift)
        if self._plan(inputs.most_branches)[-1].tolerated < 0:
            alpha = settings.alpha / (inputs.most_branches if settings.procedure == "fixed" else 1)
            raise CageError(
                f"Smoothing could never certify anything: it takes {fewest_samples(self._rate, alpha):,} "
                f"samples for this budget, not {settings.samples:,}. Raise sigma or samples, or lower tau."
            )

    @classmethod
    def of_network(cls, network: Network, settings: Smoothing, fingerprint: str = "") -> "SmoothingBackend":
        def votes(states: Codes, numbers: Floats) -> NDArray[np.bool_]:
            return network.grid(states, numbers) > 0

        return cls(network.inputs, votes, settings, fingerprint, network)

    def judge(self, point: Point) -> Reason:
        passes = self.passes(self.inputs.branches(self.inputs.state(point)), self.inputs.numbers(point))
        return "certified" if passes else "not_certified"

    def allows_many(self, columns: Columns) -> NDArray[np.bool_]:
        allowed, failure = np.zeros(columns.size, dtype=bool), None
        for row in np.flatnonzero(columns.valid).tolist():
            try:
                allowed[row] = self.judge(columns.point(row)) == "certified"
            except Exception as error:
                failure = error
        if failure is not None:
            logger.error("The scorer failed on some rows, which are refused.", exc_info=failure)
        return allowed

    def passes(self, branches: Codes, numbers: Floats) -> bool:
        """Whether every branch passes. They share their noise, which the test permits."""
        plan = self._plan(len(branches))
        noise = np.random.Generator(np.random.PCG64(self.seed(numbers)))
        unsafe, drawn = np.zeros(len(branches), dtype=np.intp), 0
        for look in plan:
            while drawn < look.samples:
                count = min(look.samples - drawn, max(1, _MOST_ROWS_A_CALL // len(branches)))
                copies = numbers + noise.standard_normal((count, len(numbers))) * self._scale
                unsafe += count - np.count_nonzero(self._votes(branches, copies), axis=1)
                drawn += count
            if unsafe.max() > plan[-1].tolerated:
                return False
            is_open = unsafe > look.tolerated
            branches, unsafe = branches[is_open], unsafe[is_open]
            if not len(branches):
                return True
        return False

    def seed(self, numbers: Floats) -> int:
        """The noise depends on the drifting numbers alone. An exact one may echo what a proposer chose."""
        drifting = numbers[self.inputs.reach > 0] + 0.0  # which turns -0.0 into 0.0
        content = self.settings.seed.to_bytes(32) + drifting.astype("<f8").tobytes()
        return int.from_bytes(hashlib.sha256(content).digest()[:16])

    def trial(self, point: Point) -> str:
        """A name for the test that this record gets. Whatever has the same name gets the same verdict."""
        settings = self.settings.model_dump(exclude={"lifetime_alpha"})
        branches = self.inputs.branches(self.inputs.state(point)).tolist()
        numbers = (self.inputs.numbers(point) + 0.0).tolist()
        test = (self.fingerprint, settings, self._rate, self._scale.tolist(), branches, numbers)
        return hashlib.sha256(repr(test).encode()).hexdigest()[:32]

    def explain(self, point: Point, reason: Reason) -> str:
        claim = (
            f"at least {self.settings.tau * 100:g}% of noisy copies score as safe "
            "for every record that this one could stand for"
        )
        if reason == "certified":
            return f"With an error chance of at most {self.settings.alpha:g}, {claim}. {CAVEAT}"
        return f"Not certified: sampling could not show that {claim}."

    def _plan(self, branches: int) -> tuple[Look, ...]:
        if not self.drifting:
            return (Look(1, 0),)
        if self.settings.procedure == "fixed":
            return fixed_plan(self.settings.samples, self._rate, self.settings.alpha / branches)
        return sequential_plan(self.settings.samples, self._rate, self.settings.alpha, branches == 1)
