"""`--format`, and how a result is printed in each of its forms."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cage_agents.cli.output import console, print_json_array, print_json_lines, table, to_json

if TYPE_CHECKING:
    from cage_agents.reporting.table import Table

FormatOption = Annotated[
    Literal["table", "json", "jsonl"], typer.Option("--format", help="For people, or for programs.")
]


def print_document(document: Any, output: str) -> None:
    """One result: indented for `json`, and on a single line for `jsonl`."""
    print(to_json(document, indent=2 if output == "json" else None))


def print_items(items: Iterable[Any], output: str) -> None:
    """Many results: an array for `json`, and a line each for `jsonl`."""
    (print_json_array if output == "json" else print_json_lines)(items)


def print_table(shown: "Table") -> None:
    console().print(table(shown.title, shown.headers, shown.texts()), "")
