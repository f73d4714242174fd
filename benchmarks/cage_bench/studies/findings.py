"""What a study yields: figures, tables, charts (Markup) and notes (text)."""

from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup

from cage_agents.cli.formats import print_table
from cage_agents.cli.output import console, printable
from cage_agents.reporting.table import Cell, Table

__all__ = ["Cell", "Figure", "Finding", "Result", "Table"]


@dataclass(frozen=True)
class Figure:
    """One of our results, and what the paper reports for the same thing."""

    name: str
    ours: Cell
    paper: str | None = None


Finding = Figure | Table | Markup | str


@dataclass
class Result:
    name: str
    title: str
    question: str
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    charts: list[Markup] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: str | None = None
    cpu_seconds: float = 0.0

    def add(self, finding: Finding) -> None:
        match finding:
            case Figure():
                self.figures.append(finding)
            case Table():
                self.tables.append(finding)
            case Markup():
                self.charts.append(finding)
            case _:
                self.notes.append(finding)

    @property
    def comparison(self) -> Table:
        rows = [(figure.name, figure.ours, figure.paper) for figure in self.figures]
        return Table("Beside the paper", ("figure", "ours", "paper"), rows)

    def show(self) -> None:
        screen = console()
        screen.print(f"{self.title} ({self.name})", style="bold")
        screen.print(f"Skipped. {self.skipped}" if self.skipped else self.question, end="\n\n")
        for table in (*self.tables, self.comparison):
            if table.rows:
                print_table(table)
        for note in self.notes:
            screen.print(printable(note), end="\n\n")

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "title": self.title,
            "skipped": self.skipped,
            "cpu_seconds": round(self.cpu_seconds, 1),
            "figures": self.comparison.records(),
            "tables": {table.title: table.records() for table in self.tables},
            "notes": self.notes,
        }
