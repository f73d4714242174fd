"""One table of results, for a page, a terminal or a program."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cage_agents.reporting.axis import number
from cage_agents.reporting.rate import Rate

Cell = Rate | float | str | None


@dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def texts(self) -> list[list[str]]:
        return [[_text(cell) for cell in row] for row in self.rows]

    def records(self) -> list[dict[str, Any]]:
        cells = ([cell.to_dict() if isinstance(cell, Rate) else cell for cell in row] for row in self.rows)
        return [dict(zip(self.headers, row, strict=True)) for row in cells]


def _text(cell: Cell) -> str:
    if isinstance(cell, Rate) and cell.n:
        return f"{cell} [{cell.interval}]"
    return "n/a" if cell is None else number(cell) if isinstance(cell, float) else str(cell)
