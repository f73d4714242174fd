"""What does a budget of two or three swaps cost?"""

from collections.abc import Iterator

from cage_agents.records.swaps import most_branches
from cage_agents.reporting import Rate, bar_chart
from cage_bench.studies.findings import Cell, Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.settings import FINANCE
from cage_bench.studies.trained import BACKENDS, learned, unseen

TITLE = "One to three swaps"

_PAPER = {"CAGE-Lip": ("58.7%", "50.7%", "45.3%"), "CAGE-RS": ("5%", "0%", "0%")}


def run(lab: Lab) -> Iterator[Finding]:
    records, budgets = unseen(lab, FINANCE, lab.size(3_000, 60)), (1, 2, 3)
    rows: list[list[Cell]] = []
    autonomy: dict[str, list[Rate]] = {name: [] for name in ("CAGE-Exact", *BACKENDS)}
    for swaps in budgets:
        robust, branches = FINANCE.joint(swaps)(records), most_branches(FINANCE.record.categorical, swaps)
        autonomy["CAGE-Exact"].append(Rate.of(robust))
        yield Figure(f"swaps {swaps}: exact autonomy", Rate.of(robust))
        for name, kind in BACKENDS.items():
            allowed = learned(lab, FINANCE, kind).joint(swaps)(records)
            autonomy[name].append(Rate.of(allowed))
            rows.append([swaps, branches, name, Rate.of(allowed[robust]), Rate.of(~robust[allowed])])
            yield Figure(f"swaps {swaps}: R kept by {name}", rows[-1][3], f"{_PAPER[name][swaps - 1]} (S29)")
    yield bar_chart(TITLE, [f"swaps {swaps}" for swaps in budgets], autonomy, label="records allowed")
    yield Table(TITLE, ("swaps", "branches", "backend", "R kept", "allows that are false"), rows)
