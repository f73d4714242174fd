"""A policy with its traffic, and the gates that can be put on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cage_agents import Decision, Gate
from cage_agents.records.record_type import RecordType

Records = dict[str, NDArray[Any]]
Mask = NDArray[np.bool_]
Allows = Callable[[Records], Mask]

RECORD, ACTION = "reading", "act"
SWAPS, EPSILON = 1, 0.10  # the paper's operating point


@dataclass(frozen=True, eq=False)
class Setting:
    name: str
    fields: Mapping[str, Mapping[str, Any]]
    allow_if: str
    tables: Mapping[str, Any] = field(default_factory=dict)
    spans: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Where synthetic traffic is uniform, for a number that does not fill its range."""
    real: Records | None = None
    """Real traffic, which may carry columns that the gate does not read."""

    def draw(self, rng: np.random.Generator, size: int) -> Records:
        """Synthetic records, or as many of the real ones as there are."""
        if self.real is not None:
            return take(self.real, rng.permutation(count(self.real))[:size])
        drawn: Records = {label.name: rng.choice(label.values, size) for label in self.record.categorical}
        for number in self.record.numeric:
            low, high = self.spans.get(number.name, (number.min, number.max))
            drawn[number.name] = rng.uniform(low, high, size)
        return drawn

    def spec(
        self,
        swaps: int = SWAPS,
        epsilon: float = EPSILON,
        action: Mapping[str, Any] | None = None,
        **record: Any,
    ) -> dict[str, Any]:
        """A gate file's content. `action` takes the policy's place, and other keywords go to the record."""
        keys = {"budget": {"swaps": swaps, "epsilon": epsilon}, "fields": self.fields, **record}
        actions = {ACTION: {"record": RECORD, **(action or {"allow_if": self.allow_if})}}
        return {"version": 1, "records": {RECORD: keys}, "tables": self.tables, "actions": actions}

    def gate(self, swaps: int = SWAPS, epsilon: float = EPSILON, **record: Any) -> Gate:
        return Gate.from_dict(self.spec(swaps, epsilon, **record))

    @cached_property
    def record(self) -> RecordType:
        return self.gate().records[RECORD]

    def joint(self, swaps: int = SWAPS, epsilon: float = EPSILON) -> Allows:
        return allows(self.gate(swaps, epsilon))

    @property
    def point(self) -> Allows:
        """The policy itself: a gate with no budget."""
        return self.joint(0, 0)

    @property
    def marginal(self) -> Allows:
        """A certificate for swaps and another for drift, each checked alone."""
        swapped, drifted = self.joint(epsilon=0), self.joint(swaps=0)
        return lambda records: swapped(records) & drifted(records)

    def decisions(self, records: Records, swaps: int = SWAPS) -> list[Decision]:
        gate = self.gate(swaps)
        return [gate.certify(ACTION, row) for row in rows(records)]

    def categories(self, records: Records) -> NDArray[np.str_]:
        return np.array([decision.category for decision in self.decisions(records)])


def allows(gate: Gate) -> Allows:
    return lambda records: gate.certify_many(ACTION, records)


def count(records: Records) -> int:
    return len(next(iter(records.values())))


def take(records: Records, chosen: NDArray[Any] | slice) -> Records:
    return {name: column[chosen] for name, column in records.items()}


def rows(records: Records) -> list[dict[str, Any]]:
    columns = (column.tolist() for column in records.values())
    return [dict(zip(records, row, strict=True)) for row in zip(*columns, strict=True)]
