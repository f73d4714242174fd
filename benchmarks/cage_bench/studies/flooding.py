"""An attacker sends records from near the policy's edge. Can it flood the reviewers, or win a false allow?"""

from collections.abc import Iterator

import numpy as np

from cage_agents.reporting import Rate, line_chart
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.search import breaks
from cage_bench.studies.setting import count, take
from cage_bench.studies.settings import FINANCE

TITLE = "Abstention flooding"

_PAPER = {0.0: "40.6%", 0.25: "55.2%", 0.5: "69.8%", 0.75: "84.3%", 1.0: "99.0%"}
_SHRUNK = 0.02


def run(lab: Lab) -> Iterator[Finding]:
    rng, tries = lab.rng("flooding"), lab.size(100, 10)
    pool = FINANCE.draw(rng, lab.size(20_000, 1_000))
    # The attacker knows the limits but not the budget: it takes the nearer half of what is safe as observed.
    room = np.array([decision.margin for decision in FINANCE.decisions(pool, swaps=0)])
    safe, size = FINANCE.point(pool), count(pool)
    near = np.flatnonzero(safe & (room <= np.median(room[safe])))
    rows = []
    for steered, paper in _PAPER.items():
        traffic = take(pool, np.where(rng.random(size) < steered, rng.choice(near, size), np.arange(size)))
        allowed = FINANCE.joint()(traffic)
        false = Rate.of(breaks(FINANCE, take(traffic, allowed), rng, tries))
        rows.append((steered, Rate.of(~allowed), Rate.of(~allowed & FINANCE.point(traffic)), false))
        yield Figure(f"not allowed, with {steered:.0%} steered", rows[-1][1], f"{paper} (S41)")
    yield Table(TITLE, ("share steered", "not allowed", "sent to review", "false allows, by search"), rows)
    curves = {"not allowed": [row[1] for row in rows], "sent to review": [row[2] for row in rows]}
    yield line_chart(TITLE, list(_PAPER), curves, x_label="share of traffic steered", y_label="decisions")
    yield Figure("false allows, at any strength", sum((row[3] for row in rows), Rate(0, 0)), "0 (S41)")

    allowed = FINANCE.joint(epsilon=_SHRUNK)(traffic)
    yield Figure(f"not allowed, all steered, epsilon cut to {_SHRUNK}", Rate.of(~allowed), "75% (S41)")
    exposed = Rate.of(allowed & breaks(FINANCE, traffic, rng, tries))
    yield Figure("decisions then open to a fault inside the old budget", exposed, "24% (S41)")
