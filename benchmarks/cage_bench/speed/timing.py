"""Timing contenders side by side."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

# Given a round's number, a contender makes fresh input and returns the work to time, which counts its items.
Contender = Callable[[int], Callable[[], int]]


@dataclass(frozen=True)
class Comparison:
    """Two measurements in one unit, and the target for their ratio."""

    what: str
    ours: float
    peer: str
    theirs: float
    goal: Literal["faster", "within"]
    target: float
    unit: str = "µs"
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours if self.goal == "faster" else self.ours / self.theirs

    @property
    def is_met(self) -> bool:
        return self.ratio >= self.target if self.goal == "faster" else self.ratio <= self.target


def race(contenders: Mapping[str, Contender], rounds: int) -> dict[str, float]:
    """The median CPU microseconds an item. Contenders take turns, after a round that is not counted."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for number in range(rounds + 1):
        for name, prepare in contenders.items():
            work = prepare(number)
            start = time.process_time()
            items = work()
            times[name].append((time.process_time() - start) / items * 1e6)
    return {name: statistics.median(samples[1:]) for name, samples in times.items()}
