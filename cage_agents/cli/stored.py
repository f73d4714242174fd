"""What the commands that work on a store have in common."""

import io
import json
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Annotated, Any

import typer
from pydantic import TypeAdapter, ValidationError

from cage_agents.errors import CageError, quote
from cage_agents.files.json_rows import JsonStream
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
        return max(time.time() - parse_duration(text), 0.0)
    except ValueError:
        pass
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise CageError(f"{option} is {quote(text)}. Write it like 24h, 7d or 2026-01-31T09:00Z.") from None
    return max(parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp(), 0.0)


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def pairs(values: dict[str, Any] | None) -> str:
    return " ".join(f"{name}={value}" for name, value in (values or {}).items())


def reason_for_people(reason: str, certificate: str | None) -> str:
    """A learned gate certifies itself, not the policy, so its allows must not look the same."""
    return "certified by a learned gate" if (reason, certificate) == ("certified", "gate") else reason


def exported(row: LogRow) -> dict[str, Any]:
    return {"version": EXPORT_VERSION, **row.to_dict()}


def logged_rows(place: str) -> Iterator[LogRow]:
    """The rows of a store, or of what `cage log` exported as JSON or JSON Lines."""
    if "://" not in place:
        # Opened once, since it may be a pipe.
        with Path(place).open("rb") as file:
            if not (head := file.peek(16)):
                raise CageError(f"{place} is empty. Check that the export worked.")
            if not head.startswith(b"SQLite format 3\0"):
                # PowerShell's > writes UTF-16.
                encoding = "utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
                yield from _imported(io.TextIOWrapper(file, encoding, errors="replace"), place)
                return
    with existing_store(place) as store:
        yield from store.log()


def _imported(text: IO[str], place: str) -> Iterator[LogRow]:
    try:
        for line, written in JsonStream(text).values():
            yield _as_row(written, line)
    except CageError as error:
        raise CageError(f"{place}: {error} Give a store, or what `cage log --format jsonl` wrote.") from None


def _as_row(written: str, line: int) -> LogRow:
    try:
        fields = json.loads(written)
        if (version := int(fields["version"])) != EXPORT_VERSION:
            raise CageError(f"Line {line} is an export of version {version}. Upgrade cage-agents to read it.")
        return _ROW.validate_python({name: fields[name] for name in LogRow._fields if name in fields})
    except ValidationError as error:
        fault = error.errors()[0]
        raise CageError(f"Line {line} is not a logged decision: {fault['loc'][0]}: {fault['msg']}.") from None
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise CageError(f"Line {line} is not a logged decision.") from None
