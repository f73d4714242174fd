"""When to stop sampling a branch, and with which verdict.

A branch deserves to pass if a noisy copy scores unsafe with probability below `rate`. A look (n, k) passes it
if at most k of its first n copies score unsafe. An undeserving branch gets through one look with probability
at most BinomialCDF(k; n, rate), so through any of them with at most the sum, which is kept within alpha.
Passing one look at level a is the same as the level-a Clopper-Pearson bound clearing 1 - rate.

Alpha need not be divided among branches. A wrong certificate has an undeserving branch, fixed before any
noise is drawn, and needs that very branch to pass. That has probability at most alpha however many other
branches there are, and however their samples depend on each other: an intersection-union test.
"""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

# Fewer copies than this cost no less to score.
_SMALLEST_LOOK = 32


class Look(NamedTuple):
    samples: int
    tolerated: int
    """Negative if the look can only refuse."""


def unsafe_rate(tau: float, shift: float) -> float:
    """The rate of unsafe copies below which a share `tau` stays safe after a move of `shift` sigmas."""
    from scipy.special import ndtr, ndtri

    return float(ndtr(-ndtri(tau) - shift)) * (1 - 1e-12)


def chance_of_passing(look: Look, rate: float) -> float:
    from scipy.special import bdtr

    return float(bdtr(min(look.tolerated, look.samples), look.samples, rate)) if look.tolerated >= 0 else 0.0


def fewest_samples(rate: float, alpha: float) -> float:
    """How many copies it takes to pass when none scores unsafe."""
    needed = math.log(alpha) / math.log1p(-rate) if min(rate, alpha) > 0 else math.inf
    return math.ceil(needed) if needed < 1e18 else math.inf


@lru_cache(maxsize=1_024)
def fixed_plan(samples: int, rate: float, alpha: float) -> tuple[Look, ...]:
    too_many = bisect_left(
        range(samples + 1), True, key=lambda k: chance_of_passing(Look(samples, k), rate) > alpha
    )
    return (Look(samples, too_many - 1),)


@lru_cache(maxsize=1_024)
def sequential_plan(samples: int, rate: float, alpha: float, is_only_branch: bool) -> tuple[Look, ...]:
    """The last look is no stricter than the fixed plan at alpha / branches, so this allows all that that
    allows. The alpha that is left buys early looks: half for the first at which a branch could pass at all,
    and half for each doubling after it."""
    (last,) = fixed_plan(samples, rate, alpha if is_only_branch else alpha / 2)
    if last.tolerated < 0:
        (last,) = fixed_plan(samples, rate, alpha)
    half = (alpha - chance_of_passing(last, rate)) / 2
    first = int(min(fewest_samples(rate, half), samples))
    # Before that, a clearly unsafe branch can already be past what the last look tolerates.
    soonest = max(_SMALLEST_LOOK, last.tolerated + 1)
    looks = [Look(size, -1) for size in (soonest, 4 * soonest) if size < first]
    looks += [Look(first, 0)] if first < samples else []
    later = [first << times for times in range(1, 20) if first << times < samples]
    looks += [fixed_plan(size, rate, half / len(later))[0] for size in later]
    return (*looks, last)
