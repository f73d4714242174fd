"""A chart's axis: round ticks, their labels, and where a value falls."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Axis:
    ticks: tuple[float, ...]
    start: float
    end: float
    log: bool = False

    @classmethod
    def covering(cls, values: Iterable[float], start: float, end: float, *, log: bool = False) -> Self:
        """An axis drawn from pixel `start` to pixel `end`. A log axis ignores what is not positive."""
        known = [v for v in values if math.isfinite(v) and (v > 0 or not log)] or [1.0]
        low, high = min(known), max(known)
        if log:
            first = math.floor(math.log10(low))
            last = max(math.ceil(math.log10(high)), first + 1)
            step = math.ceil((last - first) / 7)
            return cls(tuple(10.0**power for power in range(first, last + step, step)), start, end, log=True)
        high = high if high > low else low + (abs(low) or 1)
        rough = (high - low) / 6
        power = 10.0 ** math.floor(math.log10(rough))
        size = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        steps = range(math.floor(low / size + 1e-9), math.ceil(high / size - 1e-9) + 1)
        return cls(tuple(index * size for index in steps), start, end)

    def at(self, value: float) -> float:
        """The pixel for a value. One beyond the axis sits on its end."""
        low, high = self.ticks[0], self.ticks[-1]
        value = min(max(value, low), high)
        if self.log:
            value, low, high = math.log(value), math.log(low), math.log(high)
        return round(self.start + (value - low) / (high - low) * (self.end - self.start), 1)


def number(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
