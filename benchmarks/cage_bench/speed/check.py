"""How `cage check` grows with its file, measured on the real command in a process of its own."""

import csv
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cage_agents.errors import CageError
from cage_bench.speed.exact import Thresholds
from cage_bench.speed.timing import Comparison

_CHUNK = 10_000
# The command reports its own peak. The kernel's figure for a child starts from the size of its parent.
_MEASURED = """
import atexit, pathlib, re, sys
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1], file=sys.stderr))
import cage_agents.__main__
"""


def _measure(policy: Thresholds, rows: int) -> tuple[float, float]:
    """CPU microseconds a row, and peak MiB. Nearly half of the rows need a counterexample."""
    with tempfile.TemporaryDirectory() as folder:
        gate, data = Path(folder, "gate.json"), Path(folder, "records.csv")
        gate.write_text(json.dumps(policy.spec))
        with data.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(policy.columns(0, 0)))
            writer.writeheader()
            for start in range(0, rows, _CHUNK):
                writer.writerows(policy.rows(start, min(_CHUNK, rows - start), highest=0.5))
        command = [sys.executable, "-c", _MEASURED, "check", str(gate), str(data), "--format", "jsonl"]
        before = os.times()
        ran = subprocess.run(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, check=True
        )
        after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return seconds / rows * 1e6, int(ran.stderr.split()[-1]) / 1024


def compare(quick: bool) -> Iterator[Comparison]:
    if sys.platform != "linux":
        raise CageError(
            "The check part reads peak memory from /proc, so it needs Linux. Name the other parts."
        )
    few, many = (100, 1_000) if quick else (100_000, 1_000_000)
    (few_time, few_peak), (many_time, many_peak) = (_measure(Thresholds(3), rows) for rows in (few, many))
    what, peer = f"cage check, {many:,} rows", f"{few:,} rows"
    yield Comparison(f"{what}, time a row", many_time, peer, few_time, "within", 1.1)
    yield Comparison(f"{what}, peak memory", many_peak, peer, few_peak, "within", 1.1, unit="MiB")
