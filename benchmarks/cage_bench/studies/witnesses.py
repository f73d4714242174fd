"""A witness is safe as observed, but has an unsafe neighbour. Which gates allow it all the same?"""

from collections.abc import Iterator

from cage_agents.reporting import Rate, bar_chart
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.search import breaks
from cage_bench.studies.setting import take
from cage_bench.studies.settings import SYNTHETIC
from cage_bench.studies.trained import BACKENDS, learned, unseen

TITLE = "Point, marginal and joint gates"

_PAPER = {
    "exact point": "100%",
    "learned point": "99.3%",
    "marginal": None,
    "CAGE-Exact": "0%",
    "CAGE-Lip": "1.5%",
    "CAGE-RS": "0%",
}


def run(lab: Lab) -> Iterator[Finding]:
    allowed: dict[str, list[Rate]] = {name: [] for name in _PAPER}
    for setting in SYNTHETIC:
        records = unseen(lab, setting, lab.size(10_000, 300))
        safe = take(records, setting.point(records))
        # Found by search, so that the exact gate is not the judge of its own answer.
        witnesses = take(safe, breaks(setting, safe, lab.rng("witnesses", setting.name), lab.size(400, 20)))
        gates = {
            "exact point": setting.point,
            "learned point": learned(lab, setting, "lip").point,
            "marginal": setting.marginal,
            "CAGE-Exact": setting.joint(),
            **{name: learned(lab, setting, kind).joint() for name, kind in BACKENDS.items()},
        }
        for name, gate in gates.items():
            allowed[name].append(Rate.of(gate(witnesses)))
    names = [setting.name for setting in SYNTHETIC]
    pooled = [sum(rates, Rate(0, 0)) for rates in allowed.values()]
    yield bar_chart(TITLE, list(allowed), {"allowed": pooled}, label="witnesses allowed")
    yield Table("Witnesses allowed", ("gate", *names), [(name, *rates) for name, rates in allowed.items()])
    for (name, paper), rate in zip(_PAPER.items(), pooled, strict=True):
        yield Figure(name, rate, paper and f"{paper} (section 6.2)")
