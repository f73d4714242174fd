"""On known noise, does calibration find the true radius, and keep the coverage that it promises?"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import chi

from cage_agents.calibration import Pairs, fit_budget
from cage_agents.reporting import Rate, line_chart
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.search import neighbours
from cage_bench.studies.settings import FINANCE

TITLE = "Calibration on known noise"

_COVERAGE, _SIGMA, _SWAPPED = 0.95, 0.03, 0.2


def run(lab: Lab) -> Iterator[Finding]:
    true = _SIGMA * chi.ppf(_COVERAGE, len(FINANCE.record.numeric))
    sizes, seeds = lab.size((500, 2_000, 5_000, 20_000), (500, 2_000)), lab.size(200, 5)
    rows = []
    for size in sizes:
        fits = [
            fit_budget(_pairs(lab.rng(size, seed), size), coverage=_COVERAGE, seed=seed)
            for seed in range(seeds)
        ]
        errors = np.array([fit.epsilon / true - 1 for fit in fits])
        held = np.array([fit.holdout.k / fit.holdout.n for fit in fits])
        pooled, spread = (
            sum((fit.holdout for fit in fits), Rate(0, 0)),
            float(held.std(ddof=1) / np.sqrt(seeds)),
        )
        rows.append((size, Rate.of(np.abs(errors) <= 0.05), float(np.abs(errors).max()), pooled, spread))
    headers = (
        "pairs",
        "epsilon within 5%",
        "worst relative error",
        "held-out coverage",
        "its standard error",
    )
    yield Table(f"Over {seeds} seeds", headers, rows)
    curves = {"epsilon within 5%": [row[1] for row in rows], "held-out coverage": [row[3] for row in rows]}
    yield line_chart(TITLE, sizes, curves, x_label="pairs", log_x=True, rules={"asked": _COVERAGE})
    yield Figure(f"held-out coverage from {sizes[-1]:,} pairs", rows[-1][3], "about 95% (S38)")
    yield f"Three numbers have Gaussian noise of {_SIGMA}, so the true radius is {true:.5f}; some pairs swap."


def _pairs(rng: np.random.Generator, size: int) -> Pairs:
    observed = FINANCE.draw(rng, size)
    swapped, chosen = neighbours(FINANCE, observed, rng), rng.random(size) < _SWAPPED
    actual = {c.name: np.where(chosen, swapped[c.name], observed[c.name]) for c in FINANCE.record.categorical}
    actual |= {number.name: rng.normal(observed[number.name], _SIGMA) for number in FINANCE.record.numeric}
    return Pairs.from_columns(FINANCE.record, observed, actual)
