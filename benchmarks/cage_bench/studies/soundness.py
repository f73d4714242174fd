"""In each setting, is every allow safe, and how much of R, the robust-safe set, does each backend keep?"""

from collections.abc import Iterator

from cage_agents import CageError
from cage_agents.reporting import Rate, bar_chart
from cage_bench.studies import settings
from cage_bench.studies.findings import Cell, Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.search import breaks
from cage_bench.studies.setting import EPSILON, take
from cage_bench.studies.trained import BACKENDS, learned, unseen

TITLE = "Soundness and autonomy"

_NARROW = 0.03  # the paper's second radius for the regulations
_PAPER = {
    ("finance", "CAGE-Lip"): "27-37% (section 6.4)",
    **{(setting.name, "CAGE-RS"): "24-38% (S9)" for setting in settings.SYNTHETIC},
    **{(setting.name, "CAGE-RS"): "20-34% (S9)" for setting in settings.REGULATED},
    **{(f"{setting.name}, epsilon {_NARROW}", "CAGE-RS"): "44-56% (S9)" for setting in settings.REGULATED},
    ("NAB", "CAGE-Lip"): "100% (S2)",
    ("NAB", "CAGE-RS"): "100% (S2)",
    ("IEEE-CIS", "CAGE-RS"): "20-24% (S1)",
}


def run(lab: Lab) -> Iterator[Finding]:
    cases = [(setting, EPSILON) for setting in settings.every(lab)]
    cases += [(setting, _NARROW) for setting in settings.REGULATED]
    rows: list[list[Cell]] = []
    kept: dict[str, dict[str, Rate]] = {}
    false = dict.fromkeys(("CAGE-Exact", *BACKENDS), Rate(0, 0))
    for setting, epsilon in cases:
        name = setting.name if epsilon == EPSILON else f"{setting.name}, epsilon {epsilon}"
        records = unseen(lab, setting, lab.size(4_000, 60))
        robust = setting.joint(epsilon=epsilon)(records)
        found = breaks(
            setting, take(records, robust), lab.rng("soundness", name), lab.size(200, 5), epsilon=epsilon
        )
        rows.append([name, "CAGE-Exact", Rate.of(robust), Rate.of(robust[robust]), Rate.of(found)])
        false["CAGE-Exact"] += Rate.of(found)
        if "bad" in records and epsilon == EPSILON:
            yield Figure(f"{name}: bad outcomes among exact allows", Rate.of(records["bad"][robust]))
            yield Figure(f"{name}: bad outcomes among the rest", Rate.of(records["bad"][~robust]))
        for backend, kind in BACKENDS.items():
            try:
                model = learned(lab, setting, kind, epsilon)
            except CageError as error:
                yield f"{name}, {backend}: training refused. {error}"
                continue
            allowed = model.joint(epsilon=epsilon)(records)
            share = kept.setdefault(name, {})[backend] = Rate.of(allowed[robust])
            rows.append([name, backend, Rate.of(allowed), share, Rate.of(~robust[allowed])])
            false[backend] += Rate.of(~robust[allowed])
            yield Figure(f"{name}: R kept by {backend}", share, _PAPER.get((name, backend)))
    for backend, rate in false.items():
        yield Figure(f"{backend}: allows that are false, in all", rate, "0 (section 6.4)")
    series = {backend: [shares.get(backend) for shares in kept.values()] for backend in BACKENDS}
    yield bar_chart("R kept by each learned backend", list(kept), series)
    yield Table(TITLE, ("setting", "backend", "autonomy", "R kept", "allows that are false"), rows)
    yield "The exact gate is judged by a search of each neighbourhood, and a learned one by the exact gate."
    yield from settings.absent(lab)
