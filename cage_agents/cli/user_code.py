"""The user's own Python, named on the command line: labellers and scorers."""

import importlib
import logging
import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from cage_agents.cli.reading import named_values
from cage_agents.errors import CageError, quote, suggest
from cage_agents.gate import Gate

ScorerOption = Annotated[
    list[str] | None,
    typer.Option(
        "--scorer",
        metavar="NAME=MODULE:ATTRIBUTE",
        help="A scorer that the gate file names. FILE.py:ATTRIBUTE works too. Repeatable.",
    ),
]


def prints_to_stderr() -> redirect_stdout[Any]:
    """The user's code may print, and standard output belongs to the command."""
    return redirect_stdout(sys.stderr)


@contextmanager
def first_failure_only() -> Iterator[None]:
    """A broken scorer fails on every row. One traceback helps, and thousands bury it."""
    logger, seen = logging.getLogger("cage_agents"), set[object]()

    def is_new(record: logging.LogRecord) -> bool:
        is_repeat = record.msg in seen
        seen.add(record.msg)
        return not is_repeat

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)


def load_attribute(reference: str, noun: str) -> Any:
    """What `MODULE:ATTRIBUTE` or `FILE.py:ATTRIBUTE` names. `noun` is also the flag's name."""
    place, _, name = reference.rpartition(":")
    if not place or not name:
        raise CageError(
            f"--{noun} names {quote(reference)}. Write it like rules.py:is_safe or rules:is_safe."
        )
    is_file = place.endswith(".py")
    # As when Python runs a script or a module, its neighbours can be imported.
    sys.path.insert(0, folder := str(Path(place).resolve().parent if is_file else Path.cwd()))
    try:
        with prints_to_stderr():
            names = runpy.run_path(place) if is_file else vars(importlib.import_module(place))
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {quote(str(error), 200)}"
        raise CageError(f"Cannot load the {noun} from {place}. {cause}.") from None
    finally:
        sys.path.remove(folder)
    if name not in names:
        public = [known for known in names if not known.startswith("_")]
        raise CageError(f"{place} has no {quote(name)}. {suggest(name, public)}")
    return names[name]


def load_gate(path: Path, scorers: list[str] | None) -> Gate:
    """A gate file, with the scorers that the `--scorer` flags name."""
    found = {
        name: load_attribute(place, "scorer") for name, place in named_values("--scorer", scorers).items()
    }
    with prints_to_stderr():
        return Gate.from_file(path, scorers=found)
