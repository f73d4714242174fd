"""Runs the scenarios, and gathers their results."""

import shutil
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from langsmith import tracing_context

from cage_agents.errors import CageError
from cage_bench.studies.findings import Finding, Result
from cage_bench.systems import quota, stale_source, stale_tier

_MODULES = {"mcp": quota, "kubernetes": stale_tier, "marble": stale_source}
_NEEDS = {"mcp": "fastmcp", "kubernetes": "kubernetes"}


def run_system(name: str, filesystem_server: str, episodes: int, seed: int) -> Result:
    module = _MODULES[name]
    result = Result(name, module.TITLE, " ".join((module.__doc__ or "").split()))
    program = shutil.which(filesystem_server)
    if name in _NEEDS and find_spec(_NEEDS[name]) is None:
        result.skipped = f"This needs an extra. From a clone of cage-agents, run: pip install '.[{name}]'"
    elif name == "mcp" and program is None:
        result.skipped = (
            f"{filesystem_server} is not a program. Run `npm install -g "
            "@modelcontextprotocol/server-filesystem`, or give its path with --filesystem-server."
        )
    else:
        started = time.process_time()
        with tracing_context(enabled=False):
            for finding in _findings(name, program or "", episodes, seed):
                result.add(finding)
        result.cpu_seconds = time.process_time() - started
    return result


def _findings(name: str, program: str, episodes: int, seed: int) -> Iterator[Finding]:
    if name == "kubernetes":
        yield from stale_tier.run()
    elif name == "marble":
        yield from stale_source.run(episodes, seed)
    else:
        with TemporaryDirectory() as scratch:
            try:
                yield from quota.run([program], Path(scratch))
            except RuntimeError as error:
                raise CageError(f"{program} did not answer as the filesystem server does: {error}") from None
