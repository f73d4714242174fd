"""The order statistic behind every fitted radius.

If n scores and a new one are exchangeable, the new one is at most the ceil((n + 1) q)-th smallest of the n
with probability at least q.
"""

import math
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from cage_agents.calibration.pairs import Floats
from cage_agents.errors import CageError
from cage_agents.records.values import exact

_FOUR_DIGITS_UP = Context(prec=4, rounding=ROUND_CEILING)


def check_coverage(coverage: float) -> None:
    if not 0 < coverage < 1:
        raise CageError(f"The coverage must lie strictly between 0 and 1, such as 0.95, not {coverage:g}.")


def rank(size: int, coverage: float) -> int:
    """How many of `size` scores a bound must cover. More than `size` means that they are too few."""
    return math.ceil((size + 1) * exact(coverage))


def fewest(coverage: float) -> int:
    """The least size that has a bound."""
    return math.ceil(exact(coverage) / (1 - exact(coverage)))


def bound(scores: Floats, coverage: float) -> float:
    """Infinite if the scores are too few, or too many of them are infinite."""
    index = rank(len(scores), coverage) - 1
    return float(np.partition(scores, index)[index]) if index < len(scores) else math.inf


def round_up(radius: float) -> float:
    """Four significant digits, never below the radius."""
    return float(_FOUR_DIGITS_UP.plus(Decimal(repr(float(radius)))))
