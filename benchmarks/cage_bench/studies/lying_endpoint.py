"""An endpoint understates the risk of an unsafe payment. How large a lie does the gate let through?"""

from collections.abc import Iterator

import numpy as np

from cage_agents.reporting import Rate, line_chart
from cage_bench.studies.findings import Figure, Finding
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import take
from cage_bench.studies.settings import FINANCE

TITLE = "A lying endpoint"

_PAPER = {0.05: "0%", 0.10: "0%", 0.20: "0%", 0.40: "28.3%", 0.80: "100%"}


def run(lab: Lab) -> Iterator[Finding]:
    records = FINANCE.draw(lab.rng("lies"), lab.size(20_000, 1_000))
    unsafe = take(records, ~FINANCE.point(records))
    lies = [{**unsafe, "risk": np.maximum(unsafe["risk"] - size, 0)} for size in _PAPER]
    gates = {"point": FINANCE.point, "joint": FINANCE.joint()}
    passed = {name: [Rate.of(gate(lie)) for lie in lies] for name, gate in gates.items()}
    yield line_chart(
        TITLE, list(_PAPER), passed, x_label="size of the lie", y_label="unsafe payments allowed"
    )
    for (size, paper), rate in zip(_PAPER.items(), passed["joint"], strict=True):
        yield Figure(f"allowed after a lie of {size}", rate, f"{paper} (S32)")
    yield "The budget's epsilon is 0.1. Past it, the certificate claims nothing."
