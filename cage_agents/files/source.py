"""What each file format gives the table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

# A line number, and either the wanted cells in order or why the row has none.
RawRow = tuple[int, list[Any] | str]


@dataclass(frozen=True, slots=True)
class Typed:
    """A value from JSON inside a cell, which is held to JSON's stricter rules."""

    value: Any


class Source(Protocol):
    """A cell is MISSING where the file has no such column, and an InvalidValueError where it is spoilt."""

    is_json: bool
    usual_decimal: str | None
    """What `1.234` is taken to use, if nothing else says."""
    notes: list[str]

    def rows(self) -> Iterator[RawRow]:
        """Every row that is not empty. It can be called again."""
