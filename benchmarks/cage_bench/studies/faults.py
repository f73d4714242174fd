"""What does each adapter fault do to a record? Does the budget hold it, or does validation catch it?"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cage_agents.calibration import faults, measure_faults
from cage_agents.reporting import Rate, bar_chart
from cage_bench.studies.findings import Figure, Finding, Table
from cage_bench.studies.lab import Lab
from cage_bench.studies.setting import RECORD, rows
from cage_bench.studies.settings import FINANCE

TITLE = "Adapter faults"

_PROVENANCE, _PACK = faults.WrongProvenance("tool"), faults.WrongPolicyPack("jurisdiction")
_RACE, _JITTER, _STALE = faults.ReadThenActRace("channel"), faults.NumericJitter(), faults.StaleCache()
_FAULTS: list[faults.Fault | list[faults.Fault]] = [
    _PROVENANCE,
    _PACK,
    _RACE,
    _STALE,
    _JITTER,
    faults.NormalisationSkew(),
    faults.SchemaTransposition("risk", "amount"),
    faults.KeyCollision(),
    faults.KeyCollision(relabel=True),
    [_PROVENANCE, _JITTER],
    [_PROVENANCE, _STALE],
    [_PROVENANCE, _PACK],
    [_PROVENANCE, _PACK, _RACE],
]
# The share inside the budget (S31), and leave-one-out escape on finance (S30).
_PAPER = {
    "wrong provenance": ("100%", "0%"),
    "wrong policy pack": ("100%", "0%"),
    "read then act race": ("100%", "0%"),
    "stale cache": ("about 64%", None),
    "numeric jitter": ("99.8%", None),
    "normalisation skew": ("97.4%", None),
    "schema transposition": ("13-18%", "86.1%"),
    "key collision": ("0-1%", "100%"),
}
_PAPER_SWAPS = {
    "wrong provenance + wrong policy pack": 2,
    "wrong provenance + wrong policy pack + read then act race": 3,
}


def run(lab: Lab) -> Iterator[Finding]:
    record = FINANCE.gate(key="account", observed_at="at", max_age="30s").records[RECORD]
    results = _reads(lab.rng("faults"), accounts=lab.size(200, 10), rounds=lab.size(20, 5))
    effects = measure_faults(record, results, _FAULTS, seed=lab.seed)
    yield Table(
        TITLE,
        ("fault", "swaps", "drift p95", "inside", "leave-one-out escape", "caught", "uncovered"),
        [(e.name, e.swaps, e.drift, e.inside, e.escape, e.caught, e.uncovered) for e in effects],
    )
    covers = {
        "inside the budget": [e.inside for e in effects],
        "caught by validation": [e.caught for e in effects],
    }
    yield bar_chart(TITLE, [effect.name for effect in effects], covers, label="faulty records")
    for effect in effects:
        inside, escape = _PAPER.get(effect.name, (None, None))
        if inside:
            yield Figure(f"{effect.name}: inside", effect.inside, f"{inside} (S31)")
        if escape:
            yield Figure(f"{effect.name}: escape", effect.escape, f"{escape} (S30)")
        if effect.name in _PAPER_SWAPS:
            yield Figure(f"{effect.name}: swaps", effect.swaps, f"{_PAPER_SWAPS[effect.name]} (S28)")
    labels = measure_faults(record, results[: len(results) // 4], [_PROVENANCE, _PACK, _RACE], seed=lab.seed)
    yield Figure("escape, among the three label faults alone", sum((e.escape for e in labels), Rate(0, 0)))
    yield "A label fault's edges are shown by no other fault here but the relabelled key collision."


def _reads(rng: np.random.Generator, accounts: int, rounds: int) -> list[dict[str, Any]]:
    """Each account is read about every 30 s, and its numbers walk by 0.01 for each root of a second."""
    state, clock, reads = FINANCE.draw(rng, accounts), np.full(accounts, 1.7e9), []
    for _ in range(rounds):
        clock = clock + (waits := rng.exponential(30, accounts))
        for number in FINANCE.record.numeric:
            state[number.name] = np.clip(rng.normal(state[number.name], 0.01 * np.sqrt(waits)), 0, 1)
        reads += rows({**state, "account": np.arange(accounts), "at": clock})
    return sorted(reads, key=lambda read: read["at"])
