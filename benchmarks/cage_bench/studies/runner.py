"""Runs studies, and gathers their results for programs and for people."""

import time
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import Any

from cage_agents.reporting import render
from cage_bench.studies.findings import Result
from cage_bench.studies.lab import Lab, MissingDataError

FORMAT_VERSION = 1


def run_study(name: str, lab: Lab) -> Result:
    module = import_module(f"cage_bench.studies.{name.replace('-', '_')}")
    result = Result(name, module.TITLE, " ".join((module.__doc__ or "").split()))
    started = time.process_time()
    try:
        for finding in module.run(lab):
            result.add(finding)
    except MissingDataError as error:
        result.skipped = str(error)
    result.cpu_seconds = time.process_time() - started
    return result


def summary(results: Sequence[Result], lab: Lab) -> dict[str, Any]:
    return {
        "version": FORMAT_VERSION,
        "cage_agents": version("cage-agents"),
        "seed": lab.seed,
        "quick": lab.quick,
        "studies": [result.to_dict() for result in results],
    }


def page(results: Sequence[Result], lab: Lab) -> str:
    return render("studies.html", "cage_bench.studies", results=results, lab=lab)
