"""One side of one comparison, tested in floats with an error bound. Rationals settle what that leaves open."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from cage_agents.backends.protocol import Point
from cage_agents.policy.regions import Direction
from cage_agents.records.fields import NumericField
from cage_agents.records.values import exact

# Thousands of times the error of a sum of floats, and of a float against the decimal that it prints as.
_RELATIVE_ERROR = 1e-12
_ABSOLUTE_ERROR = 1e-200


class Estimate(NamedTuple):
    """An affine function in floats. NaN in it leaves every test open."""

    terms: tuple[tuple[str, float], ...]
    offset: float
    offset_error: float

    def bounds(self, point: Point) -> tuple[Any, Any]:
        """A lower and an upper bound on the true value. It takes arrays as well as numbers."""
        value, error = self.offset, self.offset_error
        for name, weight in self.terms:
            number = point[name]
            term = weight * (number if hasattr(number, "ndim") else float(number))
            value, error = value + term, error + abs(term) * _RELATIVE_ERROR
        return value - error, value + error


class Halfspace:
    """weights . x >= bound, or > if strict."""

    __slots__ = ("bound", "drifting", "observed", "strict", "weights", "worst")

    def __init__(
        self,
        weights: Direction,
        bound: Fraction,
        strict: bool,
        drifting: Mapping[str, NumericField],
        box: bool,
    ) -> None:
        self.weights, self.bound, self.strict = weights, bound, strict
        self.drifting = [name for name, _ in weights if name in drifting]
        terms, offset = {name: _tame(weight) for name, weight in weights}, -_tame(bound)
        self.observed = Estimate(tuple(terms.items()), offset, _error(offset))
        """weights . x - bound at the record itself."""

        reaches = [abs(terms[name]) * _tame(drifting[name].reach) for name in self.drifting]
        gain = sum(reaches) if box else math.hypot(*reaches)
        for name in self.drifting:
            if drifting[name].is_log:
                # At its worst x becomes (1 + x) * growth - 1, which is still affine in x.
                log_growth = math.copysign(_tame(drifting[name].reach), terms[name])
                gain = terms[name] * math.expm1(log_growth) if abs(log_growth) < 200 else math.nan
                terms[name] *= math.exp(log_growth) if abs(log_growth) < 200 else math.nan
        self.worst = Estimate(tuple(terms.items()), offset + gain, _error(offset) + _error(gain))
        """Its greatest value under drift."""

    def shortfall(self, point: Point) -> Fraction:
        """How much weights . x must grow to meet the bound."""
        return self.bound - sum(weight * exact(point[name]) for name, weight in self.weights)

    def contains(self, point: Point) -> bool:
        low, high = self.observed.bounds(point)
        if low > 0 or high < 0:
            return bool(low > 0)
        shortfall = self.shortfall(point)
        return shortfall < 0 if self.strict else shortfall <= 0


def _tame(number: Fraction | int) -> float:
    """The float, or NaN where a product of such floats could overflow or underflow."""
    try:
        value = float(number)
    except OverflowError:
        return math.nan
    return value if not number or 1e-90 < abs(value) < 1e90 else math.nan


def _error(value: float) -> float:
    return abs(value) * _RELATIVE_ERROR + _ABSOLUTE_ERROR
