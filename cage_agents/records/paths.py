"""Finding a field in a payload, by name or by JMESPath."""

import re
from collections.abc import Callable, Mapping
from decimal import Context, Decimal
from typing import Any

import jmespath
import numpy as np
from jmespath.functions import Functions, signature

from cage_agents.errors import InvalidValueError
from cage_agents.limits import MAX_NUMBER_DIGITS, MAX_RESULT_DEPTH
from cage_agents.records.results import as_mapping, follow, too_deep
from cage_agents.records.values import MISSING, Number, exact, plain, read_number

Reader = Callable[[Mapping[str, Any]], Any]

_DOTTED_NAMES = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)
_MOST_VALUES = 1_000_000
_DIGITS = Context(MAX_NUMBER_DIGITS // 4)


def reader(name: str, path: str | None) -> Reader:
    """A function that finds this field in a payload, or gives MISSING."""
    if path is None or _DOTTED_NAMES.fullmatch(path):
        names = [name] if path is None else path.split(".")
        return lambda payload: follow(payload, names)
    expression, options = jmespath.compile(path), jmespath.Options(custom_functions=_ExactFunctions(name))

    def search(payload: Mapping[str, Any]) -> Any:
        try:
            found = expression.search(_as_json_tree(payload), options)
        except (ValueError, TypeError) as error:
            raise InvalidValueError(f"{name} cannot be found at {path}: {type(error).__name__}") from None
        return MISSING if found is None else found

    return search


class _ExactFunctions(Functions):  # type: ignore[misc]
    """JMESPath's arithmetic, held to the rules for numbers: 0.1 + 0.7 is 0.8, and "nan" is no number."""

    def __init__(self, field: str) -> None:
        self._field = field

    @signature({"types": ["array"]})  # type: ignore[untyped-decorator]
    def _func_sum(self, items: list[Any]) -> Number:
        return self._share_of_sum(items, 1)

    @signature({"types": ["array"]})  # type: ignore[untyped-decorator]
    def _func_avg(self, items: list[Any]) -> Number | None:
        return self._share_of_sum(items, len(items)) if items else None

    @signature({"types": []})  # type: ignore[untyped-decorator]
    def _func_to_number(self, value: Any) -> Number:
        return read_number(value, self._field)

    def _share_of_sum(self, items: list[Any], parts: int) -> Number:
        total = sum((exact(read_number(item, self._field)) for item in items), exact(0))
        return read_number(_DIGITS.divide(total.numerator, total.denominator * parts), self._field)


def _as_json_tree(root: Any) -> Any:
    """Dicts, lists and built-in values all the way down, which is what JMESPath walks."""
    values_left = _MOST_VALUES

    def convert(value: Any, depth: int) -> Any:
        nonlocal values_left
        values_left -= 1
        if depth > MAX_RESULT_DEPTH:
            raise too_deep()
        if values_left < 0:
            raise InvalidValueError(f"the result holds more than the limit of {_MOST_VALUES:,} values")
        if (mapping := as_mapping(value)) is not None:
            return {key: convert(item, depth + 1) for key, item in mapping.items()}
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            return [convert(item, depth + 1) for item in value]
        if isinstance(value, np.floating):
            value = float(str(value))
        # As a number, NaN would lose every comparison, and `max` would pass over it.
        if isinstance(value, float | Decimal) and not Decimal(value).is_finite():
            return str(value)
        return None if value is None else plain(value, "")

    return convert(root, 0)
