"""JSON Lines, a JSON array, or objects one after another. No more than a row is held at a time."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import IO, Any

from cage_agents.errors import CageError, InvalidValueError, quote
from cage_agents.files.columns import Column
from cage_agents.files.encoding import Encoding, lines_of
from cage_agents.files.options import ReadOptions
from cage_agents.files.source import RawRow
from cage_agents.files.spelling import fold_header, trim
from cage_agents.limits import MAX_RESULT_CHARACTERS
from cage_agents.records.paths import reader
from cage_agents.records.results import parse_json
from cage_agents.records.values import MISSING

_CHUNK = 2**16
_SPACE = re.compile(r"[\s\ufeff\x1a]*")
# It only finds where a value ends, so it need not convert numbers.
_SCANNER = json.JSONDecoder(parse_int=str, parse_float=str)
_fold_key = lru_cache(maxsize=4096)(fold_header)


class JsonRows:
    is_json = True
    usual_decimal: str | None = "point"

    def __init__(
        self, file: IO[bytes], encoding: Encoding, columns: Sequence[Column], options: ReadOptions
    ) -> None:
        self._file, self._encoding = file, encoding
        self._finders = [Finder(column, options, columns) for column in columns]
        self.notes: list[str] = []
        with encoding.open(file) as text:
            self._is_lines = _is_one_row_a_line(text.read(_CHUNK))

    def rows(self) -> Iterator[RawRow]:
        with self._encoding.open(self._file) as text:
            texts = enumerate(map(trim, lines_of(text)), 1) if self._is_lines else JsonStream(text).values()
            for line, written in texts:
                if written:
                    yield line, self._cells(written)

    def _cells(self, written: str) -> list[Any] | str:
        try:
            row = parse_object(written, "the row")
        except InvalidValueError as error:
            return str(error)
        cells = []
        for finder in self._finders:
            try:
                cells.append(finder.find(row))
            except InvalidValueError as error:
                cells.append(error)
        return cells


def parse_object(text: str, noun: str) -> dict[str, Any]:
    try:
        found = parse_json(text)
    except InvalidValueError as error:
        if "not a JSON object" not in str(error):
            raise InvalidValueError(str(error).replace("the result", noun)) from None
        found = None
    if not isinstance(found, dict):
        raise InvalidValueError(f"{noun} is {quote(text)}, not a valid JSON object")
    return found


class Finder:
    """Finds a column in a JSON object: at its path as the live gate would, or else by its name."""

    def __init__(self, column: Column, options: ReadOptions, columns: Sequence[Column] = ()) -> None:
        given = options.headers.get(column.name)
        self._column, self._name = column.name, given or column.name
        self._path = None if given else column.path
        self._at_path = reader(column.name, self._path) if self._path else None
        self._others = {other.name for other in columns} - {self._name}

    def find(self, row: dict[str, Any]) -> Any:
        if self._at_path and self._path:
            for found in (self._at_path(row), row.get(self._path, MISSING)):
                if found is not MISSING:
                    return found
        flat = self._get(row, self._name)
        if "." not in self._name:
            return flat
        nested: Any = row
        for key in self._name.split("."):
            nested = self._get(nested, key) if isinstance(nested, dict) else MISSING
        if MISSING not in (flat, nested) and (type(flat), flat) != (type(nested), nested):
            raise InvalidValueError(f"{self._name} is given twice, as {quote(flat)} and as {quote(nested)}")
        return nested if flat is MISSING else flat

    def _get(self, mapping: dict[str, Any], key: str) -> Any:
        if key in mapping:
            return mapping[key]
        folded = _fold_key(key)
        alike = [k for k in mapping if len(k) < 200 and _fold_key(k) == folded and k not in self._others]
        if len(alike) > 1:
            raise InvalidValueError(
                f"{self._column} could be the keys {' and '.join(map(quote, alike))}; "
                f"choose one with --column {self._column}=KEY"
            )
        return mapping[alike[0]] if alike else MISSING


def _is_one_row_a_line(head: str) -> bool:
    head = trim(head)
    first, *rest = re.split(r"[\r\n]+", head, maxsplit=2)
    if first.strip() in ("[", "{"):
        return False
    try:
        end = _SCANNER.raw_decode(head)[1]
    except (ValueError, RecursionError):
        # Either an array that is longer than this, or a first line that is broken.
        return not re.match(r"\[\s*[{\d\"n\[]", head)
    if head.startswith("["):
        return end <= len(first) and bool(rest) and rest[0].lstrip().startswith("{")
    return end <= len(first) and not first[end:].lstrip().startswith("{")


class JsonStream:
    """The text of each value in an array or a series, through a window that slides over the file."""

    def __init__(self, text: IO[str]) -> None:
        self._text, self._window, self._at, self._line = text, "", 0, 1

    def values(self) -> Iterator[tuple[int, str]]:
        while mark := self._peek():
            if mark != "[":
                yield self._value()
                continue
            self._at += 1
            while self._peek() != "]":
                yield self._value()
                if (mark := self._peek()) == ",":
                    self._at += 1
                elif mark != "]":
                    raise self._broken("Expecting ',' or ']'" if mark else "The file ends early", self._at)
            self._at += 1

    def _peek(self) -> str:
        """The next character that is not a space, or nothing at the end."""
        while True:
            space = _SPACE.match(self._window, self._at)
            self._advance(space.end() if space else self._at)
            if self._at < len(self._window) or not self._read_more():
                return self._window[self._at : self._at + 1]

    def _value(self) -> tuple[int, str]:
        while True:
            try:
                end = _SCANNER.raw_decode(self._window, self._at)[1]
            except json.JSONDecodeError as error:
                if len(self._window) - self._at > MAX_RESULT_CHARACTERS or not self._read_more():
                    raise self._broken(error.msg.removesuffix(" at"), error.pos) from None
            except RecursionError:
                raise self._broken("It nests too deeply", self._at) from None
            else:
                # A number at the window's edge may go on past it.
                if end + 2 < len(self._window) or not self._read_more():
                    found = self._line, self._window[self._at : end]
                    self._advance(end)
                    return found

    def _advance(self, to: int) -> None:
        self._line += self._window.count("\n", self._at, to)
        self._at = to

    def _read_more(self) -> bool:
        if more := self._text.read(max(_CHUNK, len(self._window) - self._at)):
            self._window, self._at = self._window[self._at :] + more, 0
        return bool(more)

    def _broken(self, cause: str, at: int) -> CageError:
        self._advance(at)
        return CageError(
            f"Line {self._line} is not valid JSON. {cause}: {quote(self._window[at : at + 20])}. "
            f"Mend it, and keep each row under {MAX_RESULT_CHARACTERS:,} characters."
        )
