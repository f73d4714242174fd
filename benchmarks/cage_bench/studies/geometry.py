"""Fitted to the same coverage, which shape of budget keeps the most autonomy when fields differ in noise?"""

from collections.abc import Iterator

import numpy as np

from cage_agents.calibration import Pairs, fit_budget
from cage_agents.calibration.budget import GEOMETRIES
from cage_agents.reporting import Rate, bar_chart
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import Setting, allows
from cage_bench.studies.settings import SHARE

TITLE = "The budget's geometry"

# The noisiest field is 2.9 times the quietest, the ratio that the paper measures on IEEE-CIS.
_SIGMAS = {f"x{index}": sigma for index, sigma in enumerate(np.geomspace(0.01, 0.029, 6))}
_WEIGHTS = {
    "equal weights": [1, 1, 1, 1, 1, 1],
    "quiet fields matter": [6, 5, 4, 3, 2, 1],
    "noisy fields matter": [1, 2, 3, 4, 5, 6],
}
_PAPER = {"ball": "45%", "box": "48%", "ellipsoid": "62%"}


def run(lab: Lab) -> Iterator[Finding]:
    rows, kept = [], {}
    for name, weights in _WEIGHTS.items():
        score = " + ".join(f"{weight} * {field}" for weight, field in zip(weights, _SIGMAS, strict=True))
        setting = Setting(name, dict.fromkeys(_SIGMAS, SHARE), f"{score} <= {sum(weights) / 2}")
        rng = lab.rng("geometry")
        observed, traffic = (setting.draw(rng, lab.size(20_000, 1_000)) for _ in range(2))
        actual = {field: rng.normal(observed[field], sigma) for field, sigma in _SIGMAS.items()}
        pairs, safe = Pairs.from_columns(setting.record, observed, actual), setting.point(traffic)
        for geometry in GEOMETRIES:
            fitted = fit_budget(pairs, geometry=geometry, seed=lab.seed)
            gate = setting.gate(**fitted.record.spec.model_dump(exclude_defaults=True))
            kept[name, geometry] = Rate.of(allows(gate)(traffic)[safe])
            rows.append((name, geometry, fitted.holdout, kept[name, geometry]))
    series = {geometry: [kept[name, geometry] for name in _WEIGHTS] for geometry in GEOMETRIES}
    yield bar_chart(
        TITLE, list(_WEIGHTS), {str(g): rates for g, rates in series.items()}, label="safe records allowed"
    )
    yield Table("Fitted for 95%", ("policy", "geometry", "held-out coverage", "safe records allowed"), rows)
    for (name, geometry), rate in kept.items():
        if name == "equal weights" and geometry in _PAPER:
            yield Figure(f"{geometry}, {name}", rate, f"{_PAPER[geometry]} (S38)")
