"""Guarantee: `judge` certifies a record if and only if the policy holds on its whole neighbourhood.

In each branch the policy fails on a union of polyhedra, so the record is safe exactly when its drift budget
meets none of them. Floats decide what lies clear of an edge, and rationals the rest. On a log scale, a record
within a relative 1e-12 of the edge may be refused.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cage_agents.backends.exact.batch import screen
from cage_agents.backends.exact.envelope import Envelope, Envelopes
from cage_agents.backends.exact.hazard import Hazard
from cage_agents.backends.exact.witness import drifted_numbers
from cage_agents.backends.protocol import Certificate, Point, Reason
from cage_agents.errors import CageError, GateFileError
from cage_agents.policy.analysis import Analysis
from cage_agents.policy.clauses import Clause, UndefinedPolicyError, split
from cage_agents.policy.tree import Expr
from cage_agents.records.columns import Columns
from cage_agents.records.swaps import State
from cage_agents.records.values import Value, show

# In the contract's order: whether each reason needs a swap, and whether it needs drift.
_FAULTS: dict[Reason, tuple[bool, bool]] = {
    "unsafe_as_observed": (False, False),
    "unsafe_if_swapped": (True, False),
    "unsafe_if_drifted": (False, True),
    "joint_gap": (True, True),
}


class ExactBackend:
    name = "exact"
    certificate: Certificate = "policy"

    def __init__(self, policy: Expr, analysis: Analysis, fingerprint: str = "") -> None:
        self.fingerprint, self.record = fingerprint, analysis.record
        self._policy, self._analysis = policy, analysis
        self.clauses = split(policy, analysis)
        self._envelopes = [Envelopes(clause, self.record) for clause in self.clauses]
        self._lookups = [(e.key, e.known.get, e.at) for e in self._envelopes if not e.scorecard]
        self._scorecards = [e.scorecard for e in self._envelopes if e.scorecard]
        self._last_witness: tuple[Point, tuple[Clause, dict[str, Value]]] | None = None

    def judge(self, point: Point) -> Reason:
        for scorecard in self._scorecards:
            if not scorecard.is_surely_safe(point):
                return self._categorise(point)
        for key, known, build in self._lookups:
            try:
                envelope = known(key(point)) or build(point)
            except UndefinedPolicyError:
                return self._categorise(point)
            for name, low, high, _ in envelope.fences:
                if not low < point[name] < high:
                    return self._categorise(point)
            for hazard in envelope.unfenced:
                if hazard.is_within_reach(point):
                    return self._categorise(point)
        return "certified"

    def allows_many(self, columns: Columns) -> NDArray[np.bool_]:
        allowed, refused = columns.valid.copy(), ~columns.valid
        for envelopes in self._envelopes:
            safe, unsafe = screen(envelopes, columns)
            allowed &= safe
            refused |= unsafe
        for row in np.flatnonzero(~allowed & ~refused).tolist():
            with suppress(CageError):
                allowed[row] = next(self._breaches(columns.point(row), "joint_gap"), None) is None
        return allowed

    def counterexample(self, point: Point, reason: Reason) -> dict[str, Value] | None:
        if reason not in _FAULTS:
            return None
        return dict(self._witness(point, reason)[1])

    def margin(self, point: Point) -> float:
        hazards = (hazard for _, envelope in self._around(point) for _, hazard in envelope.hazards)
        return min((hazard.distance(point) for hazard in hazards), default=math.inf)

    def explain(self, point: Point, reason: Reason) -> str:
        if reason not in _FAULTS:
            return "The policy holds for every record that this one could stand for."
        clause, counterexample = self._witness(point, reason)
        rule = f"`{clause.expr.origin.quoted}`" if clause.expr.origin.text else "the policy"
        if reason == "unsafe_as_observed":
            values = ", ".join(f"{name} {show(point[name])}" for name in clause.reads)
            return f"As observed, it breaks {rule}" + (f": {values}." if values else ".")
        changes = " and ".join(
            f"{name} is really {show(value)} (seen as {show(point[name])})"
            for name, value in counterexample.items()
            if value != point[name]
        )
        alone = " Neither fault would do so alone." if reason == "joint_gap" else ""
        return f"It is safe as observed, but breaks {rule} if {changes or 'it drifts'}.{alone}"

    def _witness(self, point: Point, reason: Reason) -> tuple[Clause, dict[str, Value]]:
        # A counterexample and an explanation are usually asked for one after the other.
        if (last := self._last_witness) is not None and last[0] is point:
            return last[1]
        clause, state, hazard = next(self._breaches(point, reason))
        record = {name: point[name] for name in self.record.fields}
        record.update(zip((field.name for field in clause.categorical), state, strict=False))
        witness = clause, record | drifted_numbers(hazard, point) if _FAULTS[reason][1] else record
        self._last_witness = point, witness
        return witness

    def _categorise(self, point: Point) -> Reason:
        envelopes = [envelope for _, envelope in self._around(point)]
        at_risk = [e for e in envelopes if any(hazard.is_within_reach(point) for _, hazard in e.hazards)]
        if not at_risk:
            return "certified"
        for reason in ("unsafe_as_observed", "unsafe_if_swapped", "unsafe_if_drifted"):
            if any(next(_met(envelope, point, reason), None) for envelope in at_risk):
                return reason
        return "joint_gap"

    def _breaches(self, point: Point, reason: Reason) -> Iterator[tuple[Clause, State, Hazard]]:
        for clause, envelope in self._around(point):
            for state, hazard in _met(envelope, point, reason):
                yield clause, state, hazard

    def _around(self, point: Point) -> list[tuple[Clause, Envelope]]:
        try:
            return [(envelopes.clause, envelopes.at(point)) for envelopes in self._envelopes]
        except UndefinedPolicyError:
            # Another part may keep it from being reached, as in `args.c in t and x <= t[args.c]`.
            if self._whole is None:
                raise
            return [(self._whole.clause, self._whole.at(point))]

    @cached_property
    def _whole(self) -> Envelopes | None:
        try:
            return Envelopes(Clause(self._policy, self._analysis, pins_everything=True), self.record)
        except GateFileError:  # too many branches
            return None


def _met(envelope: Envelope, point: Point, reason: Reason) -> Iterator[tuple[State, Hazard]]:
    """The hazards that the faults behind this reason can bring the record into. No state means no swap."""
    swaps, drifts = _FAULTS[reason]
    meets = Hazard.is_within_reach if drifts else Hazard.contains
    for state, hazard in envelope.hazards if swaps else [((), hazard) for hazard in envelope.own]:
        if meets(hazard, point):
            yield state, hazard
