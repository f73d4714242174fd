"""Fuzzers for each parser. Any exception but GateFileError is a failure, as is disagreeing with zen-engine.

The full run: python -m tests.tables.fuzzing 1000
"""

import random
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

from cage_agents.errors import GateFileError
from tests.tables.building import decision, dmn, dmn_table, gate_over, jdm, zen_expressions, zen_table
from tests.tables.differential import random_call, zen_oracle
from tests.tables.random_graphs import RandomGraph
from tests.tables.random_models import RandomModel

ATOMS = [
    "0",
    "1",
    "2",
    "0.5",
    "40",
    "true",
    "false",
    "null",
    '"credit"',
    "risk",
    "age",
    "tier",
    "source",
    "flagged",
    "limit",
]
FORMS = [
    *(f"{{}} {op} {{}}" for op in ("+", "-", "*", "/", "<", ">=", "!=", "and", "or", "in")),
    *("{}, {}", "< {}", "-{}", "({})", "not({})", "[{}, {}]", "[{}..{}]", "]{}..{}[", "({}..{})", "abs({})"),
]
ZEN_FORMS = [
    *FORMS,
    "{} == {}",
    "{} ?? {}",
    "{} ? {} : {}",
    "!{}",
    "not {}",
    "+{}",
    "{} not in [{}]",
    "max([{}, {}])",
]
ZEN_FORMS += ["$ > {}", "`${{{}}}`", "string({})", "round({})", "len({})", "{{a: {}}}", "contains({}, {})"]
FEEL_FORMS = [
    *FORMS,
    "{} = {}",
    "? > {}",
    "if {} then {} else {}",
    "{} between {} and {}",
    "{} in ({}, {})",
    "min({}, {})",
]
NOISE = [*"()[]{}<>=!,.:?$#\"'`\\/*-& \n\0é", "..", "not", "null", "[]", "1e999", "\\ud800"]


def soup(rng, forms, depth=2):
    """Terms put together with no regard for type or precedence, and sometimes for syntax."""
    if depth == 0 or rng.random() < 0.25:
        return rng.choice(NOISE if rng.random() < 0.02 else ATOMS)
    return rng.choice(forms).format(*(soup(rng, forms, depth - 1) for _ in range(3)))


def damaged(rng, text):
    pieces = re.findall(r'"[^"\n]*"|\w+|\s+|.', text)
    at = rng.randrange(len(pieces))
    alike = [piece for piece in pieces if piece[0] == pieces[at][0]]
    pieces[at] = rng.choice(["", rng.choice(NOISE), rng.choice(pieces), rng.choice(alike), rng.choice(alike)])
    return "".join(pieces)


def outcome(rng, folder, name, text, *, has_engine=False, **policy):
    try:
        gate = gate_over(folder, name, text, **policy)
    except GateFileError:
        return "refused"
    engine = has_engine and zen_oracle(text)
    for record, args in (random_call(rng) for _ in range(8)):
        decision = gate.certify("act", record, args)
        assert decision.reason != "error", text
        assert not engine or decision.allowed == engine(record, args), (text, record, decision.explain())
    return "loaded"


def zen_cells(rng, folder):
    text, field = soup(rng, ZEN_FORMS, rng.choice([1, 2, 3])), rng.choice([*ATOMS[-6:], None])
    step = rng.choice(
        [
            zen_table([field], ["ok"], [[text, "true"]] * rng.choice([1, 8])),
            zen_table([field], ["ok"], [[text, "false"], ["", "true"]]),
            zen_table([], ["ok", "other"], [["true", text]]),
            zen_expressions({"x": text, "ok": rng.choice(["$.x", "$.x != null", "true"])}),
        ]
    )
    graph = jdm(zen_table(["tier"], ["limit"], [["1", "0.5"], ["2", "'credit'"]]), step)
    return outcome(rng, folder, "p.json", graph, has_engine=True)


def feel_cells(rng, folder):
    text = soup(rng, FEEL_FORMS, rng.choice([1, 2, 3]))
    rows = rng.choice([[[text, "true"]], [["-", text]], [[text, "true"], ["-", text]]])
    table = dmn_table([rng.choice(ATOMS)], ["ok"], rows, rng.choice(["FIRST", "UNIQUE", "ANY"]))
    limit = decision("limit", dmn_table(["tier"], ["x"], [["1", "0.5"], ["2", '"credit"']]))
    return outcome(rng, folder, "p.dmn", dmn(limit, decision("D", table, ["limit"])))


def jdm_files(rng, folder):
    graph = RandomGraph(random.Random(rng.choice([0, 2, 3])))
    return outcome(rng, folder, "p.json", damaged(rng, graph.text), rule=graph.rule, allow=graph.allow)


def dmn_files(rng, folder):
    return outcome(rng, folder, "p.dmn", damaged(rng, RandomModel(rng).as_dmn()), rule="Verdict", allow="pay")


FUZZERS = {fuzzer.__name__: fuzzer for fuzzer in (zen_cells, feel_cells, jdm_files, dmn_files)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name, fuzzer in FUZZERS.items():
            seeds = range(int(sys.argv[1]))
            print(
                name, dict(Counter(fuzzer(random.Random(seed), Path(scratch)) for seed in seeds)), flush=True
            )
