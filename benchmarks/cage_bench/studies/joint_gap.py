"""A strict and a loose limit lie a gap apart. Does the share in C follow min(gap, epsilon)?"""

from collections.abc import Iterator

import numpy as np

from cage_agents.reporting import Rate, line_chart
from cage_bench.studies import settings
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import EPSILON

TITLE = "The joint gap against min(gap, epsilon)"

GAPS = (0.02, 0.05, 0.08, 0.10, 0.15, 0.30)
_PAPER = {
    "NAB": ("0.2%", "1.2%", "10.9%", None, "19.1%", "19.1%", "0.956"),
    "IEEE-CIS": ("1.1%", "2.2%", "3.3%", None, "4.0%", "4.0%", "1.0"),
}


def run(lab: Lab) -> Iterator[Finding]:
    shares: dict[str, list[Rate]] = {}
    for gap in GAPS:
        for setting in (settings.uniform(lab, gap), *settings.real(lab, gap)):
            assert setting.real is not None
            in_gap = setting.marginal(setting.real) & ~setting.joint()(setting.real)
            shares.setdefault(setting.name, []).append(Rate.of(in_gap))
    yield line_chart(TITLE, GAPS, shares, x_label=f"gap (epsilon is {EPSILON})", y_label="records in C")
    yield Table("Share in C", ("gap", *shares), list(zip(GAPS, *shares.values(), strict=True)))
    for name, rates in shares.items():
        *paper, correlation = _PAPER.get(name, (None,))
        for gap, rate, theirs in zip(GAPS, rates, paper, strict=False):
            if theirs:
                yield Figure(f"{name}: C at gap {gap}", rate, f"{theirs} (S44)")
        counts = [rate.k for rate in rates]
        ours = float(np.corrcoef(counts, np.minimum(GAPS, EPSILON))[0, 1]) if len(set(counts)) > 1 else None
        yield Figure(
            f"{name}: correlation with min(gap, epsilon)", ours, correlation and f"{correlation} (S44)"
        )
    yield "On uniform traffic, theorem 1 makes the share equal to min(gap, epsilon)."
    yield from settings.absent(lab)
