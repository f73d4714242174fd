"""How far has a real reading drifted by the time it is used, and how many false allows does that cause?"""

from collections.abc import Iterator

from cage_agents.calibration import Series, measure_freshness
from cage_agents.calibration.freshness import duration
from cage_agents.reporting import Rate, line_chart
from cage_bench.studies import settings
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import EPSILON, Setting

TITLE = "Freshness"

_PAPER = {"1m": (0.174, 1.8), "30m": (0.239, 3.4), "1h": (0.267, 4.0), "6h": (0.292, 5.8), "1d": (0.298, 6.2)}


def run(lab: Lab) -> Iterator[Finding]:
    if lab.has("ieee-cis"):
        yield from _measure(settings.ieee_cis(lab))
    if lab.has("nab") or not lab.has("ieee-cis"):
        yield from _measure(settings.nab(lab))


def _measure(setting: Setting) -> Iterator[Finding]:
    assert setting.real is not None
    series = Series.from_columns(
        setting.record, setting.real, times=setting.real["time"], keys=setting.real["key"]
    )
    freshness = measure_freshness(series)
    rows = []
    for at in freshness.curve:
        pairs, _ = series.pairs(at.age, at.limit)
        false = setting.joint()(pairs.raw(pairs.observed)) & ~setting.point(pairs.raw(pairs.actual))
        age = duration(at.age)
        rows.append((age, at.epsilon, at.inside, Rate.of(false), Rate.of(false[pairs.inside()])))
        if age in _PAPER:
            epsilon, share = (
                f"{figure}{unit} (S36, IEEE-CIS)" for figure, unit in zip(_PAPER[age], ("", "%"), strict=True)
            )
            yield Figure(f"{setting.name}: epsilon for 95% at {age}", at.epsilon, epsilon)
            yield Figure(f"{setting.name}: false allows at {age}", Rate.of(false), share)
    headers = (
        "age",
        "epsilon for 95%",
        "inside the budget",
        "false allows",
        "false allows inside the budget",
    )
    yield Table(setting.name, headers, rows)
    yield line_chart(
        f"{setting.name}: drift against staleness",
        [at.age / 60 for at in freshness.curve],
        {"epsilon": [at.epsilon for at in freshness.curve]},
        x_label="age of the reading, in minutes",
        y_label="epsilon for 95% coverage",
        log_x=True,
        rules={"the budget": EPSILON},
    )
    covered = "none" if freshness.max_age is None else duration(freshness.max_age)
    yield Figure(f"{setting.name}: largest max_age covered", covered, "about 10s (S35, IEEE-CIS)")
