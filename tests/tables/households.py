"""The generated gate against OpenFisca itself: at the point, at each counterexample, and around each allow.

The full run: python -m tests.tables.households --python fisca/bin/python --households 20000
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from cage_agents import Gate
from cage_agents.reporting import Rate
from cage_integrations.openfisca.gate_file import gate_text
from cage_integrations.openfisca.parameters import read_parameters

MONTH = "2025-01"


def compare(python, folder, *, households, epsilons, max_persons):
    """For each epsilon, counts of categories and checks. Zone, size and income are each drawn uniformly."""
    parameters = read_parameters(python, MONTH)
    counts, checks = {epsilon: Counter() for epsilon in epsilons}, []
    for epsilon in epsilons:
        text = gate_text(parameters, month=MONTH, epsilon=epsilon, max_persons=max_persons, max_income=None)
        (folder / "gate.yaml").write_text(text, encoding="utf-8")
        gate, rng = Gate.from_file(folder / "gate.yaml"), random.Random(0)
        zones, top = list(parameters.zones), int(gate.records["household"].fields["income"].max)
        counts[epsilon]["highest income"] = top
        for _ in range(households):
            home = {
                "zone": rng.choice(zones),
                "persons": rng.randint(1, max_persons),
                "income": rng.randint(0, top),
            }
            decision = gate.certify("grant_lease", home)
            counts[epsilon][decision.category] += 1
            checks.append((epsilon, "points", home, decision.category != "U"))
            if decision.allowed:
                worst = home["income"] + round(epsilon * top)
                checks += [(epsilon, "neighbours", home | {"zone": z, "income": worst}, True) for z in zones]
            else:
                checks.append((epsilon, "counterexamples", decision.counterexample, False))
    oracle = [python, str(Path(__file__).with_name("openfisca_oracle.py")), MONTH]
    homes = json.dumps([home for _, _, home, _ in checks])
    answers = json.loads(
        subprocess.run(oracle, input=homes, stdout=subprocess.PIPE, text=True, check=True).stdout
    )
    for (epsilon, kind, _, expected), eligible in zip(checks, answers, strict=True):
        counts[epsilon].update({kind: 1, "disagreements": int(eligible != expected)})
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", required=True)
    parser.add_argument("--households", type=int, default=20_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = compare(
            options.python, Path(folder), households=options.households, epsilons=[0.03, 0.10], max_persons=6
        )
    for epsilon, counts in found.items():
        gap, allowed = (Rate(counts[category], options.households) for category in "CR")
        print(f"epsilon {epsilon}: joint gap {gap}, {gap.interval}; allowed {allowed}; {dict(counts)}")
    sys.exit(any(counts["disagreements"] for counts in found.values()))


if __name__ == "__main__":
    main()
