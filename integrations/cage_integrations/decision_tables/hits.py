"""Hit policies. Rows are paired off as a balanced tree, so long tables stay shallow and share their work."""

from collections.abc import Sequence
from typing import NamedTuple

from cage_agents.policy.tree import Expr, Origin
from cage_integrations.decision_tables.logic import FALSE, both, either, negate
from cage_integrations.decision_tables.values import Value, equal, select

MAX_ROWS = 2_000
MAX_CELLS = 40_000
_MOST_PAIRS = 20_000


class Row(NamedTuple):
    matches: Expr
    gives: Value


class Size:
    """Counts the rows and cells that one policy runs, before any of them is parsed."""

    def __init__(self) -> None:
        self._rows = self._cells = 0

    def add(self, rows: int, columns: int, origin: Origin) -> None:
        self._rows += rows
        self._cells += max(rows, 1) * columns
        if self._rows > MAX_ROWS or self._cells > MAX_CELLS:
            raise origin.error(
                f"The policy is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split it."
            )


def first(rows: Sequence[Row], default: Value) -> Value:
    """What the first matching row gives."""
    live = [row for row in rows if row.matches is not FALSE]
    return select(*_as_one(live), default) if live else default


def _as_one(rows: Sequence[Row]) -> Row:
    if len(rows) == 1:
        return rows[0]
    upper, lower = _as_one(rows[: len(rows) // 2]), _as_one(rows[len(rows) // 2 :])
    return Row(either(upper.matches, lower.matches), select(*upper, lower.gives))


def overlap(matches: Sequence[Expr]) -> Expr:
    """Whether two rows match at once, which breaks the unique hit policy."""
    return _one_and_two(matches)[1]


def _one_and_two(matches: Sequence[Expr]) -> tuple[Expr, Expr]:
    if len(matches) < 2:
        return either(*matches), FALSE
    upper, upper_two = _one_and_two(matches[: len(matches) // 2])
    lower, lower_two = _one_and_two(matches[len(matches) // 2 :])
    return either(upper, lower), either(upper_two, lower_two, both(upper, lower))


def disagreement(matches: Sequence[Expr], outputs: Sequence[Sequence[Value]], origin: Origin) -> Expr:
    """Whether two rows match and give different outputs, which breaks the any hit policy."""
    groups: dict[object, tuple[Sequence[Value], list[Expr]]] = {}
    for match, values in zip(matches, outputs, strict=True):
        key = tuple(value.constant or value for value in values)
        groups.setdefault(key, (values, []))[1].append(match)
    fixed: list[tuple[Sequence[Value], Expr]] = []
    computed: list[tuple[Sequence[Value], Expr]] = []
    for values, members in groups.values():
        (fixed if all(value.constant for value in values) else computed).append((values, either(*members)))
    if len(computed) * len(groups) * len(outputs[0] if outputs else ()) > _MOST_PAIRS:
        raise origin.unsupported("too many of its rows compute outputs that must be compared in pairs")
    clashes = [
        both(match, rival, negate(both(*(equal(a, b, origin) for a, b in zip(values, others, strict=True)))))
        for index, (values, match) in enumerate(computed)
        for others, rival in [*fixed, *computed[:index]]
    ]
    return either(overlap([match for _, match in fixed]), *clashes)
