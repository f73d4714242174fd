"""What the commands that work on a store have in common."""

import json
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter

from cage_agents.errors import CageError, quote
from cage_agents.runtime import LogRow, Store, open_store
from cage_agents.spec.base import parse_duration

EXPORT_VERSION = 1
_ROW = TypeAdapter(LogRow)

StoreArgument = Annotated[
    str, typer.Argument(metavar="STORE", help="A sqlite:/// or postgresql:// URL, or a SQLite file.")
]


def existing_store(place: str) -> Store:
    return open_store(place if "://" in place else f"sqlite:///{place}", create=False)


def moment(text: str | None, option: str) -> float | None:
    """Epoch seconds, from a duration before now or an ISO 8601 time. A time with no zone is UTC."""
    if text is None:
        return None
    try:
        return time.time() - parse_duration(text)
    except ValueError:
        pass
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise CageError(f"{option} is {quote(text)}. Write it like 24h, 7d or 2026-01-31T09:00Z.") from None
    return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def pairs(values: dict[str, Any] | None) -> str:
    return " ".join(f"{name}={value}" for name, value in (values or {}).items())


def exported(row: LogRow) -> dict[str, Any]:
    return {"version": EXPORT_VERSION, **row.to_dict()}


def logged_rows(place: str) -> Iterator[LogRow]:
    """The rows of a store, or of a file that `cage log --format jsonl` wrote."""
    if "://" in place or _starts_with(Path(place), b"SQLite format 3\0"):
        with existing_store(place) as store:
            yield from store.log()
        return
    with Path(place).open(encoding=_encoding(Path(place)), errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            # A JSON export is the same lines, in brackets and with commas.
            if text := line.strip().strip("[],"):
                yield _imported(text, f"{place}:{number}")


def _starts_with(path: Path, *marks: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(16).startswith(marks)


def _encoding(path: Path) -> str:
    # PowerShell's > writes UTF-16.
    return "utf-16" if _starts_with(path, b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"


def _imported(text: str, place: str) -> LogRow:
    try:
        fields = json.loads(text)
        if (version := fields.pop("version")) != EXPORT_VERSION:
            raise CageError(f"{place}: this export has version {quote(version)}. Upgrade cage-agents.")
        return _ROW.validate_python(fields)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise CageError(
            f"{place}: this is not a logged decision. Give a store, or what `cage log --format jsonl` wrote."
        ) from None
