"""What every command prints with. Text from users, tools and models stays text."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text


def printable(value: object) -> str:
    """Text with control and direction characters spelt out, so that it cannot drive a terminal."""
    text = str(value)
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = max(made.width, 160)
    return made


def table(title: str | None, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    made = Table(title=title and Text(printable(title)), title_justify="left", box=None, pad_edge=False)
    for header in headers:
        made.add_column(Text(printable(header)), overflow="fold")
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else Text(printable(cell)) for cell in row))
    return made


def print_rows(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns, one row a line however wide, so that an id can be copied and grep works."""
    lines = [[printable("-" if cell is None else cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(set_cell_size, line, widths)).rstrip())


def progress() -> Progress:
    """A bar on standard error, shown only on a terminal."""
    errors = console(stderr=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=errors,
        disable=not errors.is_terminal,
        transient=True,
        redirect_stdout=False,
    )


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON. Infinity and NaN become null, and a number that no float holds becomes text."""
    try:
        return json.dumps(value, indent=indent, allow_nan=False)
    except (TypeError, ValueError):
        return json.dumps(_plain(value), indent=indent, allow_nan=False)


def print_json_lines(items: Iterable[Any]) -> None:
    for item in items:
        sys.stdout.write(to_json(item) + "\n")


def print_json_array(items: Iterable[Any]) -> None:
    """One item a line, so that no more than one is ever in memory."""
    sys.stdout.write("[")
    for number, item in enumerate(items):
        sys.stdout.write((",\n" if number else "\n") + to_json(item))
    sys.stdout.write("\n]\n")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Decimal | Fraction) else value
