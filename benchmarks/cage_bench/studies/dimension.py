"""The policy reads five numbers, and the record has many more. Does a smoothed gate still follow it?"""

from collections.abc import Iterator
from typing import Any

from cage_agents import CageError
from cage_agents.reporting import Rate, line_chart
from cage_bench.studies.findings import Cell, Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import Setting
from cage_bench.studies.settings import SHARE
from cage_bench.studies.trained import learned, unseen

TITLE = "Dimension and projection"

_ACTIVE = [f"x{index}" for index in range(5)]
_GATES: dict[str, dict[str, Any]] = {
    "dense": {},
    "learned projection": {"project": True},
    "known projection": {"fields": ["source", *_ACTIVE]},
}
_PAPER_ACCURACY = {
    "dense": "74.2% (S40), 92.1% (S46)",
    "learned projection": "91.7% or more (S40)",
    "known projection": "98.3% (S40)",
}
_PAPER_FALSE = {
    "dense": "1.7% (S40), 23% (S46)",
    "learned projection": "0 (S40)",
    "known projection": "0 (S40)",
}


def run(lab: Lab) -> Iterator[Finding]:
    sizes = lab.size((20, 50, 100), (100,))
    rows: list[list[Cell]] = []
    accuracy: dict[str, list[Rate | None]] = {name: [] for name in _GATES}
    for size in sizes:
        fields: dict[str, Any] = {"source": {"values": ["strict", "loose"]}}
        fields |= {f"x{index}": SHARE for index in range(size)}
        limits = {"limit": {"strict": 0.55, "loose": 0.63}}
        setting = Setting(f"{size} numbers", fields, f"({' + '.join(_ACTIVE)}) / 5 <= limit[source]", limits)
        records = unseen(lab, setting, lab.size(1_000, 40))
        robust = setting.joint()(records)
        for name, options in _GATES.items():
            try:
                model = learned(lab, setting, "rs", **options)
            except CageError as error:
                accuracy[name].append(None)
                yield f"{size} numbers, {name}: training refused. {error}"
                continue
            allowed, right = model.joint()(records), Rate.of(model.point(records) == setting.point(records))
            accuracy[name].append(right)
            rows.append([size, name, right, Rate.of(allowed[robust]), Rate.of(~robust[allowed])])
            if size == sizes[-1]:
                yield Figure(f"{size} numbers, {name}: accuracy", right, _PAPER_ACCURACY[name])
                yield Figure(
                    f"{size} numbers, {name}: allows that are false", rows[-1][4], _PAPER_FALSE[name]
                )
                yield Figure(f"{size} numbers, {name}: R kept", rows[-1][3])
    yield line_chart(
        TITLE, sizes, accuracy, x_label="numbers in the record", y_label="agreement with the policy"
    )
    yield Table(TITLE, ("numbers", "gate", "accuracy", "R kept", "allows that are false"), rows)
