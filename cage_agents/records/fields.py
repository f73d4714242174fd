"""The two kinds of field: what is valid, and how far each may be from the truth."""

import math
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cage_agents.errors import InvalidValueError, quote
from cage_agents.records.values import Category, Number, exact, plain, read_number, show
from cage_agents.spec.record import Budget, FieldSpec


class CategoricalField:
    def __init__(self, name: str, spec: FieldSpec) -> None:
        self.name, self.spec = name, spec
        self.values: tuple[Category, ...] = tuple(spec.values or ())
        self.codes = {value: code for code, value in enumerate(self.values)}
        # An integer category may arrive as its digits.
        self._spellings = {str(v): v for v in self.values if type(v) is int} | {v: v for v in self.values}

    def read(self, value: Any) -> Category:
        value = plain(value, self.name)
        is_number = isinstance(value, int | float) or (isinstance(value, Decimal) and value.is_finite())
        known = self._spellings.get(value) if is_number or isinstance(value, str) else None
        if known is None or isinstance(known, bool) != isinstance(value, bool):
            raise InvalidValueError(f"{self.name} is {quote(value)}, which is not one of its categories")
        return known

    def alternatives(self, observed: Category) -> list[Category]:
        """What else an observed value may really be."""
        if self.spec.exact:
            return []
        possible = self.values if self.spec.may_be is None else self.spec.may_be.get(observed, [])
        return [value for value in dict.fromkeys(possible) if value != observed]

    @property
    def most_alternatives(self) -> int:
        observed = self.values[:1] if self.spec.may_be is None else self.spec.may_be
        return max((len(self.alternatives(value)) for value in observed), default=0)


class NumericField:
    def __init__(self, name: str, spec: FieldSpec, budget: Budget) -> None:
        assert spec.min is not None
        assert spec.max is not None
        self.name, self.spec, self.min, self.max = name, spec, spec.min, spec.max
        self.is_log = spec.scale == "log"
        self._origin = math.log1p(self.min) if self.is_log else self.min
        span = exact(self.max) - exact(self.min)
        if self.is_log:
            span = exact(math.log1p(span / (1 + exact(self.min))))
        self._span = float(span)
        epsilon = 0 if spec.exact else budget.epsilon if spec.epsilon is None else spec.epsilon
        # The radius on the field's own scale: raw units, or units of log1p.
        self.reach = exact(epsilon) * span if spec.drift is None else exact(spec.drift)
        # The radius in normalised units.
        self.radius = float(self.reach / span)

    @property
    def drifts(self) -> bool:
        return self.reach > 0

    def read(self, value: Any) -> Number:
        number = read_number(value, self.name)
        if type(number) is float:
            is_valid = self.min <= number <= self.max
        else:
            is_valid = exact(self.min) <= exact(number) <= exact(self.max)
        if not is_valid:
            raise InvalidValueError(
                f"{self.name} is {show(number)}, outside its range {show(self.min)} to {show(self.max)}"
            )
        return number

    def normalise(self, raw: ArrayLike) -> NDArray[np.float64]:
        """Raw units to the scale on which min is 0 and max is 1."""
        values = np.asarray(raw, dtype=np.float64)
        return ((np.log1p(values) if self.is_log else values) - self._origin) / self._span

    def denormalise(self, normalised: ArrayLike) -> NDArray[np.float64]:
        scaled = np.asarray(normalised, dtype=np.float64) * self._span + self._origin
        return np.expm1(scaled) if self.is_log else scaled

    def extremes(self, observed: Number) -> tuple[Number, Number]:
        """The least and the greatest raw value that an observed one may stand for, never too close."""
        if not self.drifts:
            return observed, observed
        if self.is_log:
            shifted, factor = 1 + float(observed), math.exp(min(float(self.reach), 700)) * (1 + 1e-12)
            return shifted / factor - 1 - 1e-15, shifted * factor - 1
        low, high = exact(observed) - self.reach, exact(observed) + self.reach
        return (
            float(low) if exact(float(low)) <= low else math.nextafter(float(low), -math.inf),
            float(high) if exact(float(high)) >= high else math.nextafter(float(high), math.inf),
        )
