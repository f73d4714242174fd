"""Two calls look the same until their numbers come back. How often is only one of them safe?"""

from collections.abc import Iterator

import numpy as np

from cage_agents.reporting import Rate, bar_chart
from cage_bench.studies.findings import Figure, Finding
from cage_bench.studies.lab import Lab
from cage_bench.studies.settings import SYNTHETIC
from cage_bench.studies.trained import learned, unseen

TITLE = "Return dependence"

_PAPER = {
    "pairs that differ": "42.5-45.6%",
    "errors of the best constant rule": "31.6-34.0%",
    "errors of the best rule before the return": "28-33%",
    "errors of a learned gate after it": "0.4-0.7%",
}


def run(lab: Lab) -> Iterator[Finding]:
    found: dict[str, list[Rate]] = {name: [] for name in _PAPER}
    for setting in SYNTHETIC:
        first = unseen(lab, setting, size := lab.size(10_000, 1_000))
        known = {label.name: first[label.name] for label in setting.record.categorical}
        second = setting.draw(lab.rng("second", setting.name), size) | known
        safe, twin_is_safe = setting.point(first), setting.point(second)
        # Before the return only the categories are known. The twins' verdicts teach the rule for each.
        _, case = np.unique(np.array(list(known.values())), axis=1, return_inverse=True)
        mostly_safe = np.bincount(case, weights=twin_is_safe) > np.bincount(case) / 2
        guesses = (
            twin_is_safe,
            twin_is_safe.mean() > 0.5,
            mostly_safe[case],
            learned(lab, setting, "lip").point(first),
        )
        for (name, paper), guess in zip(_PAPER.items(), guesses, strict=True):
            found[name].append(Rate.of(guess != safe))
            yield Figure(f"{setting.name}: {name}", found[name][-1], f"{paper} (section 6.2)")
    yield bar_chart(TITLE, [setting.name for setting in SYNTHETIC], found)
