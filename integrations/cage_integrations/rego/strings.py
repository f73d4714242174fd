"""Built-in functions of text, on constants. Each gives up where Python and Go might differ."""

import re
from fractions import Fraction

from cage_integrations.rego.effort import spend
from cage_integrations.rego.syntax import Spelt
from cage_integrations.rego.tables import NotFoldableError
from cage_integrations.rego.values import ERROR, Collection, Value, array

_GO_SPACE = "\t\n\v\f\r \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)
_DECIMAL = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]{1,17})?")


def lower(text: str) -> str:
    return _ascii(text).lower()


def upper(text: str) -> str:
    return _ascii(text).upper()


def trim_space(text: str) -> str:
    return text.strip(_GO_SPACE)


def split(text: str, separator: str) -> Collection:
    return array(text.split(separator) if separator else text)


def replace(text: str, old: str, new: str) -> str:
    spend(text.count(old) * len(new) // 50)
    return text.replace(old, new)


def index_of(text: str, part: str) -> Value:
    return Fraction(text.find(part)) if part else ERROR


def substring(text: str, start: Fraction, length: Fraction) -> Value:
    if start < 0 or start.denominator != 1 or length.denominator != 1:
        return ERROR
    return text[int(start) :] if length < 0 else text[int(start) : int(start + length)]


def concat(separator: str, parts: Collection) -> Value:
    if not all(isinstance(part, str) for part in parts.values):
        return ERROR
    spend(sum(len(separator) + len(part) for part in parts.values) // 50)
    return separator.join(parts.values)


def any_match(is_prefix: bool, texts: Value, affixes: Value) -> Value:
    lefts, rights = ([side] if isinstance(side, str) else side.values for side in (texts, affixes))
    if not all(isinstance(text, str) for text in (*lefts, *rights)):
        return ERROR
    spend(len(lefts) * len(rights) // 20)
    return any((str.startswith if is_prefix else str.endswith)(text, tuple(rights)) for text in lefts)


def sprintf(form: str, operands: Collection) -> str:
    pieces, left = re.split(r"(%.?)", form, flags=re.DOTALL), operands.values[::-1]
    for index in range(1, len(pieces), 2):
        verb = pieces[index]
        if verb == "%%":
            pieces[index] = "%"
        elif left and verb in ("%v", "%d" if isinstance(left[-1], Fraction) else "%s"):
            pieces[index] = _shown(left.pop())
        else:
            raise NotFoldableError
    if left:
        raise NotFoldableError
    spend(sum(map(len, pieces)) // 50)
    return "".join(pieces)


def format_int(number: Fraction, base: Fraction) -> str:
    if base != 10 or number.denominator != 1 or abs(number) >= 10**15:
        raise NotFoldableError
    return str(number.numerator)


def template(parts: Collection) -> Value:
    """Each expression comes as the set of its values."""
    pieces = [[part] if isinstance(part, str) else part.values or ["<undefined>"] for part in parts.values]
    if any(len(piece) > 1 for piece in pieces):
        return ERROR
    return concat("", array(_shown(piece) for (piece,) in pieces))


def to_number(value: Value) -> Fraction:
    if isinstance(value, str) and not _DECIMAL.fullmatch(value):
        raise NotFoldableError
    return value if isinstance(value, Fraction) else (Spelt if "." in str(value) else Fraction)(value or 0)


def _shown(value: Value) -> str:
    if isinstance(value, str):
        return value
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    # Go prints a large or fractional number in a way that depends on how it was written.
    if type(value) is Fraction and value.denominator == 1 and abs(value) < 10**6:
        return str(value)
    raise NotFoldableError


def _ascii(text: str) -> str:
    if not text.isascii():
        raise NotFoldableError
    return text
