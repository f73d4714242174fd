"""Strict JSON, with the line of every string and object."""

import json
import json.scanner
import re
from bisect import bisect_left
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from cage_agents.errors import GateFileError, quote
from cage_agents.limits import MAX_FILE_DEPTH, MAX_FILE_VALUES
from cage_agents.spec.document import Document, Location


class _Text(str):
    offset: int


class _Object(dict[str, Any]):
    offset: int


def parse_json(text: str, file: str) -> Document:
    """Numbers become Decimals."""
    breaks = [match.start() for match in re.finditer("\n", text)]
    lines: dict[Location, int] = {}

    def locate(value: Any, location: Location) -> None:
        if isinstance(value, _Text | _Object):
            lines[location] = bisect_left(breaks, value.offset) + 1
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                locate(item, (*location, key))

    try:
        data = _Decoder().decode(text)
    except json.JSONDecodeError as error:
        raise GateFileError(f"This is not valid JSON: {error.msg}.", file, error.lineno) from None
    except (ValueError, ArithmeticError):
        raise GateFileError("This is not valid JSON: a number is not finite.", file) from None
    locate(data, ())
    return Document(data, file, lines)


def _not_a_number(name: str) -> None:
    raise ValueError(name)


class _Decoder(json.JSONDecoder):
    """The standard library's own scanner in Python, whose hooks are told where each value starts."""

    def __init__(self) -> None:
        super().__init__(parse_int=Decimal, parse_float=Decimal, parse_constant=_not_a_number)
        self._depth = self._values = 0
        self._parse_string, self._parse_object, self._parse_array = (
            vars(self)[f"parse_{kind}"] for kind in ("string", "object", "array")
        )
        self.parse_string, self.parse_object, self.parse_array = self._string, self._object, self._array
        self.scan_once = json.scanner.py_make_scanner(self)  # type: ignore[attr-defined]

    def _string(self, text: str, start: int, strict: bool) -> tuple[str, int]:
        value, end = self._parse_string(text, start, strict)
        located = _Text(value)
        located.offset = start
        return located, end

    def _object(self, at: tuple[str, int], strict: bool, scan: Any, *_: Any) -> tuple[Any, int]:
        pairs, end = self._parse_object(at, strict, self._limited(scan), None, list, {})
        located = _Object()
        located.offset = at[1]
        for key, value in pairs:
            if key in located:
                offset = getattr(value, "offset", at[1])
                raise json.JSONDecodeError(f"the key {quote(key)} is there twice", at[0], offset)
            located[key] = value
        return located, end

    def _array(self, at: tuple[str, int], scan: Any) -> Any:
        return self._parse_array(at, self._limited(scan))

    def _limited(self, scan: Callable[[str, int], Any]) -> Callable[[str, int], Any]:
        def scan_within_limits(text: str, start: int) -> Any:
            self._depth += 1
            self._values += 1
            if self._depth > MAX_FILE_DEPTH or self._values > MAX_FILE_VALUES:
                limits = f"{MAX_FILE_DEPTH} levels or {MAX_FILE_VALUES:,} values"
                raise json.JSONDecodeError(f"it is past the limit of {limits}", text, start)
            found = scan(text, start)
            self._depth -= 1
            return found

        return scan_within_limits
