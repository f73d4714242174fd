"""The float tests of the exact backend, over whole columns."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cage_agents.backends.exact.envelope import Envelope, Envelopes
from cage_agents.backends.exact.hazard import Hazard
from cage_agents.errors import CageError
from cage_agents.policy.clauses import Clause
from cage_agents.records.columns import Columns

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_MOST_DENSE_GROUPS = 1 << 20
_FIRST_ROWS = 10_000


def screen(envelopes: Envelopes, columns: Columns) -> tuple[Mask, Mask]:
    """The rows in which one clause surely holds, and those in which it surely fails."""
    if envelopes.scorecard is not None:
        return envelopes.scorecard.screen(columns)
    groups, count = _groups(envelopes.clause, columns)
    example = np.full(count, -1)
    for valid in (columns.valid[:_FIRST_ROWS], columns.valid):  # the first rows often show every group
        if example.min(initial=0) < 0:
            rows = np.flatnonzero(valid)
            example[groups[rows]] = rows

    found: dict[int, Envelope] = {}
    is_defined = np.zeros(count, dtype=bool)
    for group in np.flatnonzero(example >= 0).tolist():
        try:
            found[group] = envelopes.at(columns.point(int(example[group])))
        except CageError:
            continue
        is_defined[group] = True
    safe = np.ones(columns.size, dtype=bool) if is_defined.all() else is_defined[groups]
    unsafe = np.zeros(columns.size, dtype=bool)

    limits: dict[str, NDArray[np.float64]] = {}
    for group, envelope in found.items():
        for name, low, high, doubt in envelope.fences:
            if name not in limits:
                limits[name] = np.repeat([[-np.inf], [np.inf], [-np.inf], [np.inf]], count, axis=1)
            limits[name][:, group] = low, high, *doubt
    for name, (low, high, least, most) in limits.items():
        values = columns.numbers[name]
        if np.isfinite(low).any():
            safe &= values > low[groups]
            unsafe |= values < least[groups]
        if np.isfinite(high).any():
            safe &= values < high[groups]
            unsafe |= values > most[groups]

    for group, members in _members(groups, [group for group in found if found[group].unfenced]):
        numbers = {name: values[members] for name, values in columns.numbers.items()}
        for hazard in found[group].unfenced:
            beyond, within = _reach(hazard, numbers, len(members))
            safe[members] &= beyond
            unsafe[members] |= within
    return safe, unsafe


def _reach(hazard: Hazard, numbers: dict[str, NDArray[np.float64]], size: int) -> tuple[Mask, Mask]:
    beyond, within = np.zeros(size, dtype=bool), np.ones(size, dtype=bool)
    for halfspace in hazard.halfspaces:
        low, high = halfspace.worst.column_bounds(numbers)
        beyond |= high < 0
        within &= (low if hazard.is_simple else halfspace.observed.column_bounds(numbers)[0]) > 0
    return beyond, within


def _groups(clause: Clause, columns: Columns) -> tuple[Indices, int]:
    """A number for each row's observed state, and how many numbers there can be."""
    parts = [(columns.codes[field.name], len(field.values)) for field in clause.categorical]
    for name in clause.pinned:
        seen: dict[str, int] = {}
        codes = [seen.setdefault(repr(value), len(seen)) for value in columns.values(name)]
        parts.append((np.array(codes, dtype=np.intp), len(seen)))
    groups, count = parts.pop() if parts else (np.zeros(columns.size, dtype=np.intp), 1)
    for part, size in parts:
        groups, count = groups * size + part, count * size
        if count > _MOST_DENSE_GROUPS:
            distinct, groups = np.unique(groups, return_inverse=True)
            count = len(distinct)
    return groups, count


def _members(groups: Indices, wanted: list[int]) -> Iterator[tuple[int, Indices]]:
    if wanted:
        order = np.argsort(groups)
        ordered = groups[order]
        for group in wanted:
            yield group, order[np.searchsorted(ordered, group) : np.searchsorted(ordered, group + 1)]
