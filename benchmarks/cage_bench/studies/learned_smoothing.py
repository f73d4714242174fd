"""Does CAGE-RS keep to its error rate and to proposition 5, and what does stopping early save?"""

import time
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np

from cage_agents import Gate
from cage_agents.learning import train
from cage_agents.reporting import Rate, line_chart
from cage_bench.studies.findings import Cell, Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import ACTION, EPSILON, Mask, Setting
from cage_bench.studies.settings import FINANCE, SHARE

TITLE = "CAGE-RS: error rate, allow region and cost"

PROCEDURES = ("fixed", "sequential")
# Proposition 5: on a half-space, smoothing allows from this margin on. The paper's sigma and tau.
EDGE = EPSILON + 0.10 * NormalDist().inv_cdf(0.90)

_LIMIT = 0.6
_HALF_SPACE = Setting(
    "half-space", {"source": {"values": list("abcdefgh")}, "x": SHARE, "inert": SHARE}, f"x <= {_LIMIT}"
)


def allowed_at(margin: float, size: int, rng: np.random.Generator, **smoothing: Any) -> Mask:
    """Verdicts on records whose worst branch is `margin` from its boundary. The other seven are far from
    theirs, which is the hardest case for leaving alpha undivided. The inert number gives each record its own
    noise."""
    spec = _HALF_SPACE.spec(action={"scorer": "limit", "smoothing": smoothing})
    gate = Gate.from_dict(spec, scorers={"limit": lambda c: (c["x"] <= _LIMIT) | (c["source"] != "h")})
    return gate.certify_many(ACTION, {"source": "a", "x": _LIMIT - margin, "inert": rng.random(size)})


def run(lab: Lab) -> Iterator[Finding]:
    rng = lab.rng("learned-smoothing")
    errors: list[list[Cell]] = []
    for alpha in (0.05, 0.001):
        trials = lab.size(10_000, 100)
        found = (allowed_at(EDGE - 1e-9, trials, rng, alpha=alpha, procedure=name) for name in PROCEDURES)
        errors.append([f"{alpha:g}", *map(Rate.of, found)])
    yield Table("Wrong certificates, just short of the edge", ["alpha", *PROCEDURES], errors)

    region: dict[float, list[Rate]] = {}
    for beyond in lab.size((-0.01, 0.005, 0.01, 0.02, 0.04, 0.06, 0.08), (-0.01, 0.08)):
        shares = [allowed_at(EDGE + beyond, lab.size(200, 20), rng, procedure=name) for name in PROCEDURES]
        shares.append(allowed_at(EDGE + beyond, lab.size(20, 2), rng, samples=lab.size(200_000, 20_000)))
        region[beyond] = [*map(Rate.of, shares)]
    headers = ["margin past the edge", *PROCEDURES, "sequential, many samples"]
    title = f"Allowed on a half-space, where proposition 5 puts the edge at {EDGE:.3f}"
    yield Table(title, headers, [[f"{beyond:+g}", *rates] for beyond, rates in region.items()])
    curves = dict(zip(headers[1:], zip(*region.values(), strict=True), strict=True))
    yield line_chart(title, list(region), curves, x_label=headers[0], y_label="allowed")
    yield from _cost(lab, rng)


def _cost(lab: Lab, rng: np.random.Generator) -> Iterator[Finding]:
    past, fresh = FINANCE.draw(rng, lab.size(20_000, 2_000)), FINANCE.draw(rng, lab.size(1_500, 30))
    model = {"model": str(lab.scratch / "learned-smoothing.model")}
    labels, steps = FINANCE.point(past), lab.size(1_500, 200)
    train(
        FINANCE.spec(epsilon=0.03, action=model),
        ACTION,
        past,
        labels,
        backend="rs",
        steps=steps,
        seed=lab.seed,
    )
    table: list[list[Cell]] = []
    for epsilon in (0.03, 0.10):
        robust, times = FINANCE.joint(epsilon=epsilon)(fresh), []
        for name in PROCEDURES:
            gate = Gate.from_dict(
                FINANCE.spec(epsilon=epsilon, action={**model, "smoothing": {"procedure": name}})
            )
            started = time.process_time()
            allowed = gate.certify_many(ACTION, fresh)
            times.append((time.process_time() - started) / len(allowed) * 1e3)
            table.append(
                [f"{epsilon:g}", name, Rate.of(allowed[robust]), Rate.of(~robust[allowed]), times[-1]]
            )
        yield Figure(
            f"times faster than the fixed procedure, epsilon {epsilon:g}", times[0] / (times[1] or 1e-9)
        )
    headers = ["epsilon", "procedure", "robust-safe kept", "allows false", "CPU ms a record"]
    yield Table("A noise-trained MLP on finance traffic", headers, table)
