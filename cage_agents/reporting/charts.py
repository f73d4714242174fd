"""Charts as inline SVG. Each has a legend, a tooltip on every mark, and its numbers in a table below it.

They take their colours from the page shell. A `Rate` is drawn with its interval, and None leaves a gap.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from cage_agents.reporting.axis import Axis, number
from cage_agents.reporting.page import render
from cage_agents.reporting.rate import Rate, percent

Datum = Rate | float | None

_WIDTH, _HEIGHT = 720, 320
_CHARACTER, _LONGEST_LABEL = 6.8, 40


@dataclass(frozen=True)
class _Mark:
    value: float
    low: float
    high: float
    text: str
    detail: str


def bar_chart(
    title: str,
    categories: Sequence[object],
    series: Mapping[str, Sequence[Datum]],
    *,
    label: str = "",
    percent: bool | None = None,
    log: bool = False,
) -> Markup:
    """Horizontal bars: a group for each category, and in it a bar for each series.

    `label` names the value axis. It is in percent if any value is a `Rate`, unless `percent` says otherwise.
    """
    chart = _prepare(title, [str(name) for name in categories], series, percent)
    longest = min(max(map(len, chart["names"]), default=0), _LONGEST_LABEL)
    note = max((len(mark.text) for mark in _marks(chart)), default=0)
    values = [*(bound for mark in _marks(chart) for bound in (mark.low, mark.high)), 0]
    x = Axis.covering(values, 16 + longest * _CHARACTER, _WIDTH - 20 - note * _CHARACTER, log=log)
    return Markup(render("bars.html", **chart, x=x, x_label=label, longest=_LONGEST_LABEL))


def line_chart(
    title: str,
    x: Sequence[float],
    series: Mapping[str, Sequence[Datum]],
    *,
    x_label: str = "",
    y_label: str = "",
    percent: bool | None = None,
    log_x: bool = False,
    log_y: bool = False,
    rules: Mapping[str, float] | None = None,
) -> Markup:
    """A line for each series over the same `x`. `rules` are named horizontal reference lines."""
    chart = _prepare(title, [number(value) for value in x], series, percent)
    rules = {name: level for name, level in (rules or {}).items() if math.isfinite(level)}
    values = [*(bound for mark in _marks(chart) for bound in (mark.low, mark.high)), *rules.values(), 0]
    axes = {
        "x": Axis.covering(x, 72, _WIDTH - 28, log=log_x),
        "y": Axis.covering(values, _HEIGHT - 48, 16, log=log_y),
    }
    labels = {"x_label": x_label, "y_label": y_label}
    return Markup(render("lines.html", **chart, **axes, **labels, xs=x, rules=rules, height=_HEIGHT))


def _prepare(
    title: str, names: list[str], series: Mapping[str, Sequence[Datum]], shares: bool | None
) -> dict[str, Any]:
    for name, data in series.items():
        if len(data) != len(names):
            raise ValueError(f"The series {name!r} has {len(data)} values for {len(names)} places.")
    if shares is None:
        shares = any(isinstance(datum, Rate) for data in series.values() for datum in data)
    return {
        "title": title,
        "names": names,
        "series": {name: [_mark(datum, shares) for datum in data] for name, data in series.items()},
        "tick": (lambda value: number(value * 100) + "%") if shares else number,
        "width": _WIDTH,
    }


def _marks(chart: Mapping[str, Any]) -> list[_Mark]:
    return [mark for marks in chart["series"].values() for mark in marks if mark]


def _mark(datum: Datum, shares: bool) -> _Mark | None:
    if isinstance(datum, Rate):
        if datum.value is None:
            return None
        return _Mark(
            datum.value, datum.low, datum.high, str(datum), f"{datum}, 95% interval {datum.interval}"
        )
    if datum is None or not math.isfinite(datum):
        return None
    text = percent(datum) if shares else number(datum)
    return _Mark(datum, datum, datum, text, text)
