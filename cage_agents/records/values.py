"""Strict reading of single values. A number means the decimal that it prints as."""

import math
import re
from datetime import UTC, datetime
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import Any, Final

import numpy as np

from cage_agents.errors import InvalidValueError, quote
from cage_agents.limits import MAX_KEY_CHARACTERS, MAX_NUMBER_DIGITS

# A Decimal appears only where no float prints as the same number.
Number = float | int | Decimal
Category = str | int | bool
Value = Number | Category

MISSING: Final = object()

_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?")
_LARGEST = 10**300
# As seconds this is the year 5138, and as milliseconds 1973.
_EPOCH_IN_MILLISECONDS = 1e11


def exact(number: Number | Fraction) -> Fraction:
    """The number as a rational: 0.1 is one tenth."""
    return Fraction(Decimal(repr(float(number))) if isinstance(number, float) else number)


def show(value: Value | Fraction) -> str:
    """A typed value, for a sentence."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value if value.isprintable() else repr(value)
    if isinstance(value, Fraction):
        value = float(value) if abs(value) < _LARGEST else Decimal(value.numerator) / value.denominator
    return str(value).removesuffix(".0")


def plain(value: Any, name: str) -> Any:
    """The built-in value inside an enum or a numpy scalar. Missing and null values are refused."""
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.floating):
        value = Decimal(str(value))  # float32's 0.42 is 0.42, not 0.41999998...
    elif isinstance(value, np.generic) and value.dtype.kind in "biuU":
        value = value.item()
    if value is MISSING:
        raise InvalidValueError(f"{name} is missing")
    if value is None:
        raise InvalidValueError(f"{name} is null")
    return str.__str__(value) if isinstance(value, str) else value


def read_number(value: Any, name: str) -> Number:
    if type(value) is float and -1e300 < value < 1e300:
        return value
    value = plain(value, name)
    if isinstance(value, str) and len(value) <= MAX_NUMBER_DIGITS and _DECIMAL.fullmatch(value):
        value = Decimal(value)
    elif isinstance(value, float):
        value = Decimal(float.__repr__(value))
    if isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise InvalidValueError(f"{name} is {quote(value)}, not a number")
    if isinstance(value, Decimal):
        if not value.is_finite():
            raise InvalidValueError(f"{name} is {value}, not a finite number")
        _, digits, exponent = value.as_tuple()
        if max(len(digits), abs(int(exponent))) > MAX_NUMBER_DIGITS:
            raise InvalidValueError(f"{name} has more than {MAX_NUMBER_DIGITS} digits")
    if not -_LARGEST < value < _LARGEST:
        raise InvalidValueError(f"{name} is too large a number")
    if isinstance(value, int):
        return int(value)
    return float(value) if Decimal(repr(float(value))) == value else value


def read_key(value: Any, name: str) -> str:
    """Keys are equal as exact text, and an integer is its digits."""
    value = plain(value, name)
    if type(value).__name__ == "UUID" or (type(value) is int and abs(value) < _LARGEST):
        value = str(value)
    if not isinstance(value, str) or not 0 < len(value) <= MAX_KEY_CHARACTERS:
        raise InvalidValueError(
            f"{name} is {quote(value)}, not an integer or text of 1 to {MAX_KEY_CHARACTERS} characters"
        )
    return value


def read_timestamp(value: Any, name: str) -> float:
    """Seconds since the epoch, from ISO 8601 with an offset, an aware datetime, or epoch (milli)seconds."""
    value = plain(value, name)
    if isinstance(value, str) and not _DECIMAL.fullmatch(value[:MAX_NUMBER_DIGITS]):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise InvalidValueError(f"{name} is {quote(value)}, not an ISO 8601 time") from None
    if isinstance(value, datetime):
        if value.utcoffset() is None:
            raise InvalidValueError(f"{name} has no time zone, so its age is unknown; add an offset or Z")
        return (value - datetime.fromtimestamp(0, UTC)).total_seconds()
    seconds = float(read_number(value, name))
    return seconds / 1000 if math.fabs(seconds) >= _EPOCH_IN_MILLISECONDS else seconds
