"""k out of N, with the uncertainty that N leaves."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

_Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Rate:
    """`low` and `high` are the 95% Wilson score interval. With no trials it is all of [0, 1]."""

    k: int
    n: int

    def __post_init__(self) -> None:
        if not 0 <= self.k <= self.n:
            raise ValueError(f"{self.k} out of {self.n} is not a rate.")
        object.__setattr__(self, "k", int(self.k))
        object.__setattr__(self, "n", int(self.n))

    @classmethod
    def of(cls, outcomes: ArrayLike) -> Self:
        """The share of true values."""
        flags = np.asarray(outcomes, dtype=bool)
        return cls(int(flags.sum()), flags.size)

    @property
    def value(self) -> float | None:
        return self.k / self.n if self.n else None

    @property
    def low(self) -> float:
        return 0.0 if self.k == 0 else self._bound(-1)

    @property
    def high(self) -> float:
        return 1.0 if self.k == self.n else self._bound(+1)

    @property
    def interval(self) -> str:
        return f"{percent(self.low)} to {percent(self.high)}"

    def to_dict(self) -> dict[str, float | None]:
        return {"k": self.k, "n": self.n, "rate": self.value, "low": self.low, "high": self.high}

    def __add__(self, other: "Rate") -> "Rate":
        return Rate(self.k + other.k, self.n + other.n)

    def __str__(self) -> str:
        return f"{percent(self.k / self.n)} ({self.k}/{self.n})" if self.n else "n/a (0/0)"

    def _bound(self, sign: int) -> float:
        spread = _Z * math.sqrt(self.k * (self.n - self.k) / self.n + _Z**2 / 4)
        return (self.k + _Z**2 / 2 + sign * spread) / (self.n + _Z**2)


def percent(share: float) -> str:
    """One decimal, or as many as it takes for "rarely" not to read as "never", nor "nearly" as "always"."""
    if share in (0, 1):
        return f"{share:.0%}"
    digits = 1
    while digits < 8 and round(share * 100, digits) in (0, 100):
        digits += 1
    return f"{share:.{digits}%}"
