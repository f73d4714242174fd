"""The guarantee, as claims about random policies. CAGE_FULL=1 runs 200 policies with 1,000 records each."""

import math
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.gate import reference
from tests.gate.building import gate_of
from tests.gate.random_policies import Case
from tests.gate.reference import rational

POLICIES, RECORDS = (200, 1000) if os.environ.get("CAGE_FULL") else (40, 40)


def decisions(seed, count):
    case = Case(seed)
    gate = case.gate()
    for _ in range(count):
        record, args = case.sample()
        yield case, record, args, gate.certify("act", record, args={"n": args["args.n"]})


def is_unsafe(case, record, args):
    numbers = {name: rational(record[name]) for name in case.radii} | {"args.n": rational(args["args.n"])}
    return reference.can_fail(case, record, numbers, drifts=False)


@pytest.mark.parametrize("seed", range(POLICIES))
def test_the_gate_agrees_with_the_reference_certifier(seed):
    for case, record, args, decision in decisions(seed, RECORDS):
        assert decision.category == reference.category(case, record, args), (case.text(case.policy), record)


def test_the_random_cases_reach_every_category():
    assert {d.category for seed in range(40) for *_, d in decisions(seed, 40)} == set("UABCR")


@pytest.mark.parametrize("seed", range(POLICIES))
def test_a_counterexample_is_inside_the_budget_and_unsafe(seed):
    for case, record, args, decision in decisions(seed, RECORDS):
        found = decision.counterexample
        if decision.allowed:
            assert found is None
            continue
        assert found.keys() == record.keys()
        assert is_unsafe(case, found, args), (case.text(case.policy), record, found)
        swaps = case.swaps if decision.category in "AC" else 0
        assert {name: found[name] for name in case.categories} in reference.states(case, record, swaps)
        moved = [name for name in case.radii if found[name] != record[name]]
        assert bool(moved) == (decision.category in "BC")
        squares = [((rational(found[n]) - rational(record[n])) / case.radii[n]) ** 2 for n in moved]
        assert (max(squares, default=0) if case.box else sum(squares)) <= 1, (record, found)


def test_an_allow_has_no_unsafe_neighbour():
    allows = [found for seed in range(25) for found in decisions(seed, 12) if found[-1].allowed]
    assert len(allows) > 50
    for case, record, args, _ in allows:
        for state in reference.states(case, record, case.swaps):
            for _ in range(5):
                move = [case.random.gauss(0, 1) for _ in case.radii]
                size = (max(map(abs, move)) if case.box else math.hypot(*move)) * case.random.uniform(
                    1.001, 1.3
                )
                pairs = zip(case.radii.items(), move, strict=True)
                drifted = {name: rational(record[name]) + r * rational(m / size) for (name, r), m in pairs}
                assert not is_unsafe(case, state | drifted, args)


@pytest.mark.parametrize("seed", range(20))
def test_a_larger_budget_never_allows_more(seed):
    case = Case(seed)
    gate = case.gate()
    larger = [case.gate(swaps=case.swaps + 1), case.gate(epsilon=case.epsilon * 1.5), case.gate(norm="linf")]
    for _ in range(50):
        record, _ = case.sample()
        if not gate.certify("act", record, {"n": 0.1}).allowed:
            assert not any(other.certify("act", record, {"n": 0.1}).allowed for other in larger)


@pytest.mark.parametrize("seed", range(POLICIES))
def test_many_at_once_is_one_at_a_time(seed):
    _, records, args, decided = zip(*decisions(seed, RECORDS), strict=True)
    columns = {name: [record[name] for record in records] for name in records[0]}
    allowed = Case(seed).gate().certify_many("act", columns, {"n": [arg["args.n"] for arg in args]})
    assert allowed.tolist() == [decision.allowed for decision in decided]


@pytest.mark.parametrize("seed", range(20))
def test_the_margin_is_one_at_the_edge_of_the_budget(seed):
    for *_, decision in decisions(seed, 15):
        assert decision.margin >= 1 - 1e-9 if decision.allowed else decision.margin <= 1 + 1e-9


@given(st.floats(0, 1e6), st.floats(1, 1e6), st.floats(1, 1e6), st.sampled_from([0.01, 0.1, 0.3]))
def test_a_log_scale_drifts_by_a_ratio(amount, one, other, epsilon):
    low, high = sorted((one, other))
    gate = gate_of(
        f"{low!r} <= x <= {high!r}", {"x": {"min": 0, "max": 1e6, "scale": "log"}}, epsilon=epsilon
    )
    room = min(math.log1p(amount) - math.log1p(low), math.log1p(high) - math.log1p(amount)) / math.log1p(1e6)
    decision = gate.certify("act", {"x": amount})
    if abs(room - epsilon) > 1e-9:
        assert decision.allowed == (room > epsilon)
    if not decision.allowed:
        found = decision.counterexample["x"]
        assert not low <= found <= high
        assert abs(math.log1p(found) - math.log1p(amount)) / math.log1p(1e6) <= epsilon + 1e-12
