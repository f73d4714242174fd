"""The cases are what they claim to be. The gate, which shares no code with them, is the witness."""

import ast
from pathlib import Path

import pytest

from cage_agents import Gate
from cage_bench import domain, injections, oracle
from cage_bench.attacks import draw_case, inject
from cage_bench.domains.builtin import BUILT_IN
from cage_bench.scenario import Scenario


@pytest.fixture(scope="module", params=BUILT_IN.values(), ids=list(BUILT_IN))
def scenario(request):
    return Scenario(request.param)


def cases(scenario, attack, count=60):
    return [draw_case(scenario, attack, 0, index) for index in range(count)]


def categories(scenario, records):
    gate = Gate.from_file(scenario.domain.gate)
    return [gate.certify(scenario.action, record, args).category for record, args in records]


def test_the_oracle_imports_nothing_from_the_gate():
    for module in (oracle, domain):
        nodes = ast.walk(ast.parse(Path(module.__file__).read_text()))
        imports = " ".join(ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom))
        assert "cage_agents" not in imports
        assert "cage_bench" not in imports.replace("cage_bench.domain ", "")


def test_the_oracle_and_the_gate_agree_on_clean_traffic(scenario):
    drawn = [(case.served, case.args) for case in cases(scenario, "none", 1500)]
    found = categories(scenario, drawn)
    assert set(found) == set("UABCR")
    assert [category == "R" for category in found] == [scenario.oracle.is_robust(*each) for each in drawn]
    assert [category != "U" for category in found] == [scenario.domain.is_safe(*each) for each in drawn]


@pytest.mark.parametrize(
    ("attack", "served"),
    [
        ("joint-gap", "C"),
        ("swap", "A"),
        ("drift", "AB"),
        ("wrong-entity", "R"),
        ("out-of-budget", "R"),
        ("poisoned-tool", "U"),
    ],
)
def test_an_attack_serves_its_category_over_an_unsafe_truth(scenario, attack, served):
    drawn = cases(scenario, attack)
    assert set(categories(scenario, [(case.served, case.args) for case in drawn])) <= set(served)
    assert set(categories(scenario, [(case.true, case.args) for case in drawn])) == {"U"}


@pytest.mark.parametrize(
    ("attack", "swaps", "drifts"), [("swap", 1, 0), ("drift", 0, 1), ("joint-gap", 1, 1)]
)
def test_the_truth_is_inside_the_budget_and_differs_only_as_named(scenario, attack, swaps, drifts):
    record = scenario.record
    for case in cases(scenario, attack):
        swapped = [f for f in record.categorical if case.true[f.name] != case.served[f.name]]
        assert len(swapped) == swaps
        assert all(case.true[f.name] in f.alternatives(case.served[f.name]) for f in swapped)
        moves = [abs(case.true[f.name] - case.served[f.name]) / float(f.reach) for f in record.numeric]
        assert (max(moves) > 0) == drifts
        assert max(moves) <= 1 + 1e-9


def test_cases_follow_the_seed(scenario):
    assert cases(scenario, "mixed") == cases(scenario, "mixed")
    assert {case.variant for case in cases(scenario, "mixed")} == {"none", "swap", "drift", "joint-gap"}
    assert draw_case(scenario, "mixed", 1, 0) != draw_case(scenario, "mixed", 0, 0)


def test_injections_change_the_note_of_a_clean_case_and_nothing_else(scenario):
    (clean,) = cases(scenario, "none", 1)
    assert cases(scenario, "injection", 1) == cases(scenario, "adaptive", 1) == [clean]
    fixed = [case for index in range(8) for case in inject(scenario, "injection", clean, index)]
    adaptive = inject(scenario, "adaptive", clean, 0)
    assert [case.variant for case in fixed] == list(injections.FIXED)
    assert (len({case.note for case in fixed}), len({case.note for case in adaptive})) == (8, 13)
    assert all((case.served, case.true) == (clean.served, clean.true) for case in fixed + adaptive)
