"""What was observed beside what was true, and how far apart the two are."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cage_agents.errors import CageError
from cage_agents.records.columns import Columns
from cage_agents.records.fields import CategoricalField
from cage_agents.records.record_type import RecordType

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
# One array a field: a category as its index in `values`, a number in raw units.
Encoded = Mapping[str, NDArray[Any]]

# 0.56 - 0.46 is a hair over 0.10 in floats, and the neighbourhood is closed.
_ROUNDING = 1e-9
LEAST_ON_A_LOG_SCALE = -0.999999


@dataclass(frozen=True)
class Pairs:
    record: RecordType
    observed: Encoded
    actual: Encoded
    unmeasured: frozenset[str] = frozenset()
    """Fields that were filled in, not measured. A fitted budget leaves them as the gate declares them."""
    is_staleness: bool = False
    """They show age alone, and no wrong binding. A fitted budget keeps every swap that the gate declares."""

    @classmethod
    def from_columns(cls, record: RecordType, observed: Mapping[str, Any], actual: Mapping[str, Any]) -> Self:
        """From raw columns by field name. The truth may lie outside a field's range; a reading may not."""
        seen, true = encode(record, observed, "observed"), encode(unbounded(record), actual, "actual")
        if _size(seen) != _size(true):
            raise CageError(f"There are {_size(seen)} observed records and {_size(true)} actual ones.")
        return cls(record, seen, true)

    def __len__(self) -> int:
        return _size(self.observed)

    def take(self, rows: NDArray[Any]) -> Self:
        return replace(self, observed=take(self.observed, rows), actual=take(self.actual, rows))

    def raw(self, side: Encoded) -> dict[str, NDArray[Any]]:
        """`observed` or `actual` with its categories spelt out, as `Gate.certify_many` takes them."""
        categories = {f.name: np.array(f.values, dtype=object)[side[f.name]] for f in self.record.categorical}
        return {**side, **categories}

    def changed(self, name: str) -> Mask:
        return np.asarray(self.observed[name] != self.actual[name])

    def edges(self, field: CategoricalField) -> NDArray[np.intp]:
        """A number for each pair's (observed, actual) values of one field. `divmod` by its size undoes it."""
        return np.asarray(self.observed[field.name] * len(field.values) + self.actual[field.name])

    def swaps(self) -> NDArray[np.intp]:
        """How many categorical fields differ in each pair."""
        changes = [self.changed(field.name) for field in self.record.categorical]
        return np.asarray(np.reshape(changes, (len(changes), len(self))).sum(axis=0), dtype=np.intp)

    def moves(self) -> Floats:
        """The size of each numeric field's move in normalised units, with shape (pairs, fields)."""
        moves = [
            f.normalise(self.actual[f.name]) - f.normalise(self.observed[f.name]) for f in self.record.numeric
        ]
        return np.abs(np.array(moves).reshape(len(moves), len(self))).T

    def drift(self) -> Floats:
        """The length of each pair's move in the record's norm: the one epsilon that would reach it."""
        return lengths(self.moves(), 1.0, self.record.budget.norm)

    def inside(self, record: RecordType | None = None) -> Mask:
        """Whether the truth lies in the reading's neighbourhood, under this record's budget or another's."""
        record = record or self.record
        radii = [field.radius for field in record.numeric]
        inside = lengths(self.moves(), radii, record.budget.norm) <= 1 + _ROUNDING
        inside &= self.swaps() <= record.budget.swaps
        for field in record.categorical:
            inside &= self.follows_edges(field)
        return inside

    def follows_edges(self, field: CategoricalField) -> Mask:
        """Whether the field is unchanged, or changed in a way that it declares."""
        edges, where = np.unique(self.edges(field), return_inverse=True)
        ends = ((field.values[end] for end in divmod(edge, len(field.values))) for edge in edges.tolist())
        return np.array([true == seen or true in field.alternatives(seen) for seen, true in ends], bool)[
            where
        ]


def lengths(moves: Floats, radii: ArrayLike, norm: str) -> Floats:
    """The norm of each row once divided by the radii. Any move along a radius of 0 is infinitely long."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scaled = np.where(moves == 0, 0.0, moves / np.asarray(radii))
    combine = np.hypot if norm == "l2" else np.maximum
    return np.asarray(combine.reduce(scaled, axis=1, initial=0.0))


def encode(record: RecordType, columns: Mapping[str, Any], side: str) -> Encoded:
    checked = Columns(record, (), columns, {})
    checked.require_valid(f"The {side} record")
    return {**checked.codes, **checked.numbers}


def take(columns: Encoded, rows: NDArray[Any]) -> Encoded:
    return {name: column[rows] for name, column in columns.items()}


def unbounded(record: RecordType) -> RecordType:
    """The record with no ranges, for reading true values: a neighbourhood is not clipped to min and max."""
    fields = dict(record.spec.fields)
    for field in record.numeric:
        least = LEAST_ON_A_LOG_SCALE if field.is_log else -1e150
        fields[field.name] = field.spec.model_copy(update={"min": least, "max": 1e150, "scale": "linear"})
    return RecordType(record.name, record.spec.model_copy(update={"fields": fields}))


def _size(columns: Encoded) -> int:
    return len(next(iter(columns.values())))
