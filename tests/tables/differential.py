"""Random policies against an oracle: at the point, at each counterexample, and around each allow.

The full run: python -m tests.tables.differential --policies 200 --records 1000
"""

import argparse
import json
import random
import sys
import tempfile
from collections import Counter
from decimal import Decimal
from pathlib import Path

import zen

from tests.tables.building import FIELDS, gate_over
from tests.tables.random_graphs import RandomGraph
from tests.tables.random_models import RandomModel

SAMPLES_PER_ALLOW = 8
# Unit vectors with exact decimals, so that a sample can lie on the very edge of the ball.
DIRECTIONS = [("1", "0"), ("0", "1"), ("0.6", "0.8"), ("0.8", "0.6"), ("0.28", "0.96"), ("0.96", "0.28")]


def zen_oracle(text, rule="ok", allow=True):
    decision = zen.ZenEngine().create_decision(text)

    def allows(record, args):
        # As text, since the binding rounds the floats in a dict.
        members = (f'"{k}": {v if isinstance(v, Decimal) else json.dumps(v)}' for k, v in record.items())
        try:
            value = decision.evaluate(f'{{{", ".join(members)}, "args": {json.dumps(args)}}}')["result"]
        except RuntimeError as error:
            assert "NodeError" in str(error), error
            return False
        for name in rule.split("."):
            value = value.get(name) if isinstance(value, dict) else None
        return value == allow and isinstance(value, bool) == isinstance(allow, bool)

    return allows


def random_budget(rng):
    return {
        "swaps": rng.choice([1, 1, 2]),
        "epsilon": rng.choice([0.02, 0.05, 0.1]),
        "norm": rng.choice(["l2", "linf"]),
    }


def random_call(rng):
    """Half of the numbers lie on the grid that the policies' thresholds are on."""
    record = {name: rng.choice(field["values"]) for name, field in FIELDS.items() if "values" in field}
    risk, age, amount = (rng.choice([rng.randrange(21) * 500, rng.randrange(10_001)]) for _ in range(3))
    args = {"amount": amount / 100, "kind": rng.choice(["wire", "card"])}
    return record | {"risk": risk / 10_000, "age": age / 100}, args


def neighbour(record, budget, rng):
    moved = dict(record)
    for name in rng.sample(["source", "tier", "flagged"], budget["swaps"]):
        moved[name] = rng.choice(FIELDS[name]["values"])
    direction = rng.choice(DIRECTIONS + [("1", "1")] * 6 * (budget["norm"] == "linf"))
    reach = Decimal(str(budget["epsilon"])) * rng.choice([1, Decimal(rng.randrange(100)) / 100])
    for name, share in zip(["risk", "age"], direction, strict=True):
        step = rng.choice([-1, 1]) * Decimal(share) * reach * FIELDS[name]["max"]
        moved[name] = Decimal(str(record[name])) + step
    return moved


def compare(gate, oracle, budget, records, rng):
    """Counts of what was checked, and the disagreements."""
    counts, wrong = Counter(), []
    for _ in range(records):
        record, args = random_call(rng)
        decision = gate.certify("act", record, args)
        counts[decision.category] += 1
        checks = [("points", record, decision.category not in ("U", None))]
        if decision.allowed:
            checks += [("samples", neighbour(record, budget, rng), True) for _ in range(SAMPLES_PER_ALLOW)]
        elif decision.category is None:
            wrong.append((decision.explain(), record, args))
        else:
            checks.append(("counterexamples", decision.counterexample, False))
        for kind, point, expected in checks:
            counts[kind] += 1
            if oracle(point, args) != expected:
                wrong.append((kind, point, args, decision.reason))
    return counts, wrong


def check_jdm(seed, records, folder):
    rng = random.Random(seed)
    graph, budget = RandomGraph(rng), random_budget(rng)
    gate = gate_over(folder, "p.json", graph.text, budget=budget, rule=graph.rule, allow=graph.allow)
    return compare(gate, zen_oracle(graph.text, graph.rule, graph.allow), budget, records, rng)


def check_dmn(seed, records, folder):
    rng = random.Random(seed)
    model, budget = RandomModel(rng), random_budget(rng)
    gate = gate_over(folder, "p.dmn", model.as_dmn(), budget=budget, rule="Verdict", allow="pay")
    return compare(gate, model.allows, budget, records, rng)


def check_dmn_as_jdm(seed, records, folder):
    """The gate reads the DMN, and zen-engine runs the same tables as JDM."""
    rng = random.Random(seed)
    model, budget = RandomModel(rng, portable=True), random_budget(rng)
    gate = gate_over(folder, "p.dmn", model.as_dmn(), budget=budget, rule="Verdict", allow="pay")
    return compare(gate, zen_oracle(model.as_jdm(), "Verdict", "pay"), budget, records, rng)


CHECKS = {"jdm": check_jdm, "dmn": check_dmn, "dmn-as-jdm": check_dmn_as_jdm}


def run(check, seeds, records, folder):
    totals, wrong = Counter(), []
    for seed in seeds:
        counts, found = CHECKS[check](seed, records, folder)
        totals += counts
        wrong += [(seed, *disagreement) for disagreement in found]
    return totals, wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=200)
    parser.add_argument("--records", type=int, default=1000)
    parser.add_argument("--check", choices=CHECKS, action="append")
    options = parser.parse_args()
    failed = False
    for check in options.check or CHECKS:
        with tempfile.TemporaryDirectory() as folder:
            totals, wrong = run(check, range(options.policies), options.records, Path(folder))
        print(check, dict(totals), f"disagreements: {len(wrong)}", flush=True)
        for disagreement in wrong[:10]:
            print(" ", disagreement)
        failed |= bool(wrong)
    sys.exit(failed)


if __name__ == "__main__":
    main()
