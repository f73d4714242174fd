"""The code that builds the record flips a category now and then. How many decisions become false allows?"""

from collections.abc import Iterator

from cage_agents.calibration import FaultInjector
from cage_agents.calibration.faults import WrongPolicyPack
from cage_agents.reporting import Rate, line_chart
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.search import neighbours
from cage_bench.studies.setting import rows
from cage_bench.studies.settings import FINANCE

TITLE = "A corrupt constructor"

_PAPER = {0.0: "0%", 0.05: "0.25%", 0.10: "0.47%", 0.20: "0.77%", 0.40: "1.67%"}


def run(lab: Lab) -> Iterator[Finding]:
    rng = lab.rng("constructor")
    truth = FINANCE.draw(rng, lab.size(20_000, 400))
    unsafe = ~FINANCE.point(truth)
    cases = {
        "point gate": (FINANCE.point, truth),
        "joint gate": (FINANCE.joint(), truth),
        "joint gate, budget already spent": (FINANCE.joint(), neighbours(FINANCE, truth, rng)),
    }
    false: dict[str, list[Rate]] = {name: [] for name in cases}
    for name, (gate, delivered) in cases.items():
        for chance in _PAPER:
            injector = FaultInjector(
                FINANCE.record, [WrongPolicyPack("jurisdiction", rate=chance)], seed=lab.seed
            )
            injector.corrupt(rows(delivered))
            pairs = injector.pairs()
            false[name].append(Rate.of(gate(pairs.raw(pairs.observed)) & unsafe))
    yield line_chart(
        TITLE, list(_PAPER), false, x_label="chance of a flip", y_label="false allows, of all decisions"
    )
    yield Table("False allows", ("chance of a flip", *false), list(zip(_PAPER, *false.values(), strict=True)))
    for (chance, paper), rate in zip(_PAPER.items(), false["point gate"], strict=True):
        yield Figure(f"point gate, flips at {chance}", rate, f"{paper} (S34)")
    yield "One flip is one swap, so the joint gate leaks only if another fault has spent that swap."
