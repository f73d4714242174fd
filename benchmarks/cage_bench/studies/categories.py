"""How does traffic divide among the five categories, and how much of it falls in the joint gap, C?"""

from collections.abc import Iterator

from cage_agents.reporting import Rate, bar_chart
from cage_bench.studies import settings
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab

TITLE = "The five categories"

_PAPER_C = {
    **dict.fromkeys((setting.name for setting in settings.SYNTHETIC), "8.0-8.6% (S9)"),
    **dict.fromkeys((setting.name for setting in settings.REGULATED), "6.5-9.8% (S9)"),
    "NAB": "10.9% (S50)",
    "IEEE-CIS": "3.3% (S50)",
}
_PAPER_R = {"NAB": "46.1% (S50)", "IEEE-CIS": "56.8% (S50)"}


def run(lab: Lab) -> Iterator[Finding]:
    shares = {}
    for setting in settings.every(lab):
        found = setting.categories(setting.real or setting.draw(lab.rng(setting.name), lab.size(50_000, 500)))
        shares[setting.name] = {category: Rate.of(found == category) for category in "UABCR"}
    yield Table(
        "Share of traffic", ("setting", *"UABCR"), [(name, *row.values()) for name, row in shares.items()]
    )
    charted = {"C": "C: joint gap", "R": "R: safe everywhere"}
    yield bar_chart(
        TITLE, list(shares), {text: [row[c] for row in shares.values()] for c, text in charted.items()}
    )
    for name, row in shares.items():
        yield Figure(f"{name}: joint gap", row["C"], _PAPER_C.get(name))
        if name in _PAPER_R:
            yield Figure(f"{name}: exact autonomy", row["R"], _PAPER_R[name])
    yield from settings.absent(lab)
