import math
import random
from decimal import Decimal

import numpy as np
import pytest

from cage_agents import CageError, Gate
from tests.gate.building import EXAMPLE, UNIT, gate_of

SCREENING = Gate.from_file(EXAMPLE)


def screen(risk_score, source="credit_check", amount=120):
    record = {"source": source, "risk_score": risk_score}
    return SCREENING.certify("approve_transaction", record, args={"amount": amount})


def decide(allow_if, x=0.5, y=0.5, source="loose", args=None, **options):
    return gate_of(allow_if, **options).certify("act", {"source": source, "x": x, "y": y}, args)


def test_the_worked_example_is_a_joint_gap():
    decision = screen(0.46)
    assert (decision.allowed, decision.verdict, decision.category) == (False, "review", "C")
    assert (decision.reason, decision.certificate) == ("joint_gap", "policy")
    assert decision.counterexample == {"source": "sanctions_screen", "risk_score": 0.56}
    assert decision.margin == pytest.approx(0.6)
    assert all(word in decision.explain() for word in ("sanctions_screen", "0.56", "0.46"))


@pytest.mark.parametrize(
    ("risk_score", "category", "reason", "verdict"),
    [
        (0.42, "R", "certified", "allow"),
        (0.50, "C", "joint_gap", "review"),
        (0.52, "B", "unsafe_if_drifted", "review"),
        (0.60, "A", "unsafe_if_swapped", "review"),
        (0.61, "U", "unsafe_as_observed", "deny"),
    ],
)
def test_the_first_category_that_fits_is_given(risk_score, category, reason, verdict):
    decision = screen(risk_score)
    assert (decision.category, decision.reason, decision.verdict) == (category, reason, verdict)


@pytest.mark.parametrize(
    "risk_score", [math.nextafter(0.42, 1), Decimal("0.42000000000000000000001"), "0.420000000000000000001"]
)
def test_rounding_never_produces_an_allow(risk_score):
    decision = screen(risk_score)
    assert decision.category == "C"
    assert decision.counterexample["risk_score"] > 0.52


def test_arguments_are_exact():
    assert screen(0.1, amount=5000).allowed
    assert screen(0.1, amount=Decimal("5000.0000000000000000001")).category == "U"
    assert decide("args.n <= 9007199254740992", args={"n": 2**53 + 1}).category == "U"


def test_a_decision_has_no_truth_value():
    with pytest.raises(TypeError, match="allowed"):
        bool(screen(0.9))


@pytest.mark.parametrize("action", ["approve", None, ["approve_transaction"]])
def test_an_unknown_action_is_denied(action):
    decision = SCREENING.certify(action, {})
    assert (decision.verdict, decision.reason, decision.category) == ("deny", "unknown_action", None)


@pytest.mark.parametrize(
    ("allow_if", "category"),
    [
        ("x < 0.5 or x >= 0.5", "R"),
        ("x < 0.5 or x > 0.5", "U"),
        ("x < 0.55 or x > 0.55", "B"),
        ("x + y < 1.05 or x > 0.5 or y >= 0.55", "R"),  # three planes whose unsafe sides never meet
        ("x <= 0.58 or y <= 0.58", "R"),  # each side can fail, but the corner is outside the ball
        ("x <= 0.56 or y <= 0.58", "R"),  # the open corner touches the ball
        ("x < 0.56 or y < 0.58", "B"),  # the closed corner touches the ball
        ("x <= 0.6", "R"),
        ("x < 0.6", "B"),
        ("3 * x + 4 * y <= 4", "R"),
        ("3 * x + 4 * y < 4", "B"),
        ("0.4 <= x <= 0.6", "R"),
        ("abs(x - 0.5) <= 0.1", "R"),
        ("abs(x - y) <= 0.14", "B"),
        ("abs(x - 0.5) + abs(y - 0.5) <= 0.142", "R"),
        ("max(x, y, 0.2) <= 0.6", "R"),
        ("min(x, y) + 0 <= 0.571", "R"),
        ("min([x, y]) <= 0.57", "B"),
        ("x <= (0.9 if y < 0.58 else 0.57)", "R"),
        ("x <= (0.9 if source == 'loose' else 0.55)", "C"),
        ("x * (2 if y > 0.5 else 1) <= 1.2", "R"),
        ("x / 2 - -y / 2 <= 0.571", "R"),
        ("x not in [0.3, 0.7]", "R"),
        ("x not in [0.3, 0.6]", "B"),
        ("source in ['loose']", "A"),
        ("(x > 0.5) == (x <= 0.5)", "U"),
        ("x - x == 0", "R"),
        ("x <= 0.59999999999999999999", "B"),
        ("true", "R"),
    ],
)
def test_the_certificate_is_sound_and_complete(allow_if, category):
    assert decide(allow_if).category == category


@pytest.mark.parametrize(
    ("allow_if", "unsafe"),
    [("x != 0.55", "0.55"), ("x != 0.5500000000000000001", "0.5500000000000000001"), ("9 * x != 5", "5/9")],
)
def test_a_single_unsafe_number_is_given_exactly(allow_if, unsafe):
    assert str(decide(allow_if).counterexample["x"]) == unsafe


def test_a_box_reaches_corners_that_a_ball_does_not():
    decision = decide("x <= 0.58 or y <= 0.58", norm="linf")
    assert decision.counterexample == {"source": "loose", "x": 0.6, "y": 0.6}
    assert decision.margin == pytest.approx(0.8)


def test_the_neighbourhood_is_not_clipped_but_a_counterexample_prefers_the_range():
    assert decide("x <= 1", x=0.95).counterexample["x"] == 1.05
    assert decide("x <= 0.97", x=0.95).counterexample["x"] == 1


def test_each_field_may_have_its_own_radius():
    fields = {"x": {"min": 0, "max": 200, "drift": 3}, "y": {"min": 0, "max": 10, "epsilon": 0.4}}
    assert gate_of("x + y <= 15", fields).certify("act", {"x": 5, "y": 5}).allowed
    assert gate_of("x + y < 15", fields).certify("act", {"x": 5, "y": 5}).counterexample == {
        "x": 6.8,
        "y": 8.2,
    }


def test_a_log_field_may_meet_other_fields_in_separate_comparisons():
    fields = {"x": {"min": 0, "max": 99, "scale": "log", "epsilon": 0.5}, "y": UNIT}  # 1 + x drifts tenfold
    record = {"x": 9, "y": 0.5}
    assert gate_of("x < 20 or x >= 20", fields).certify("act", record).allowed
    assert gate_of("x > -1", fields).certify("act", record).allowed
    assert gate_of("x <= 39 or y <= 0.581", fields).certify("act", record).allowed
    found = gate_of("x <= 39 or y <= 0.579", fields).certify("act", record).counterexample
    assert found["x"] > 39
    assert found["y"] > 0.579
    assert math.hypot(math.log10((1 + found["x"]) / 10), (found["y"] - 0.5) / 0.1) <= 1
    budgeted = gate_of("x + args.n <= 200", fields)
    assert [budgeted.certify("act", record, {"n": n}).allowed for n in (100.999, 101.001)] == [True, False]


@pytest.mark.parametrize(
    ("allow_if", "args", "reason"),
    [
        ("x * args.n <= 60", {"n": 100}, "certified"),
        ("x * args.n <= 60", {"n": 101}, "unsafe_if_drifted"),
        ("args.n * args.m <= 60", {"n": 6, "m": 10}, "certified"),
        ("x / args.n <= 1", {"n": 0}, "invalid_arguments"),
        ("args.n == 0 or x / args.n <= 1", {"n": 0}, "certified"),
        ("args.n % 100 == 0 and args.n <= 10 ** 3", {"n": 300}, "certified"),
        ("x <= cap[args.currency]", {"currency": "EUR"}, "certified"),
        ("x <= cap[args.currency]", {"currency": "USD"}, "unsafe_if_drifted"),
        ("x <= cap[args.currency]", {"currency": "GBP"}, "invalid_arguments"),
        ("args.currency not in cap or x <= cap[args.currency]", {"currency": "GBP"}, "certified"),
        ("args.currency in cap and x <= cap[args.currency]", {"currency": "GBP"}, "unsafe_as_observed"),
        ("args.n <= 10 or x <= cap[args.currency]", {"n": 5, "currency": "GBP"}, "certified"),
        ("args.n <= 10 or x <= cap[args.currency]", {"n": 11, "currency": "GBP"}, "invalid_arguments"),
        ("x * 1.05 ** args.years <= 2", {"years": 3}, "certified"),
        ("x * 1.05 ** args.years <= 2", {"years": 0.5}, "invalid_arguments"),
        (
            "args.c + args.d + 0.000000001 * x <= args.a + args.b",
            {"a": 1e299, "b": 1e299, "c": 1.5e299, "d": 1.5e299},
            "unsafe_as_observed",
        ),
        ("args.currency != 'BTC'", {"currency": 5}, "invalid_arguments"),
        ("args.source == source", {"source": "loose"}, "unsafe_if_swapped"),
        ("not args.force", {"force": False}, "certified"),
        ("not args.force", {"force": 0}, "invalid_arguments"),
        ("args.payer != args.payee", {"payer": 7, "payee": "7"}, "invalid_arguments"),
        ("args.order.total <= 5 and args['a b'] == 1", {"order": {"total": 5}, "a b": "1"}, "certified"),
    ],
)
def test_arguments_take_part_in_the_policy(allow_if, args, reason):
    gate = gate_of(allow_if, tables={"cap": {"EUR": 0.6, "USD": 0.55}})
    record = {"source": "loose", "x": 0.5, "y": 0.5}
    assert gate.certify("act", record, args).reason == reason
    assert gate.certify_many("act", record, args).tolist() == [reason == "certified"]


def test_a_log_scale_holds_at_the_extremes():
    narrow = gate_of("x < 1000.3", {"x": {"min": 1000.2, "max": 1000.3, "scale": "log"}}, epsilon=1)
    assert not narrow.certify("act", {"x": 1000.2}).allowed
    vast = gate_of("x <= 500000", {"x": {"min": 0, "max": 1e6, "scale": "log"}}, epsilon=100)
    assert vast.certify("act", {"x": 20000}).counterexample["x"] > 500000


def test_equal_values_of_different_kinds_do_not_share_a_cached_answer():
    gate = gate_of("args.a == args.b")
    record = {"source": "loose", "x": 0, "y": 0}
    assert gate.certify("act", record, {"a": 1, "b": 1}).allowed
    assert not gate.certify("act", record, {"a": True, "b": 1}).allowed


def test_a_scorecard_over_a_million_combinations_is_certified():
    names = [f"c{i}" for i in range(10)]
    fields = {name: {"values": list("abcd")} for name in names} | {"x": UNIT}
    allow_if = "x + " + " + ".join(f"points[{name}]" for name in names) + " <= 0.66"
    gate = gate_of(allow_if, fields, {"points": {"a": 0, "b": 0.01, "c": 0.02, "d": 0.03}}, swaps=2)
    record = dict.fromkeys(names, "a")
    assert gate.certify("act", record | {"x": 0.5}).allowed
    assert list(gate.certify("act", record | {"x": 0.501}).counterexample.values()).count("d") == 2


@pytest.mark.parametrize("swaps", [0, 1, 2])
@pytest.mark.parametrize("op", ["<=", ">"])
def test_the_scorecard_shortcut_changes_no_answer(swaps, op):
    pick, values = random.Random(swaps), list("abcdefg")
    fields = {"p": {"values": values}, "q": {"values": values, "may_be": {"a": ["b", "g"]}}}
    fields |= {"r": {"values": values}, "x": UNIT}
    tables = {name: {value: pick.randrange(20) / 100 for value in values} for name in ("tp", "tq", "tr")}
    text = f"2 * x + tp[p] - args.n {op} 1 - 2 * tq[q] + tr[r]"
    quick, searched = (gate_of(t, fields, tables, swaps=swaps) for t in (text, f"not not ({text})"))
    rows = [
        {name: pick.choice(values) for name in "pqr"} | {"x": pick.randrange(100) / 100} for _ in range(300)
    ]
    expected = [searched.certify("act", row, {"n": 0.1}) for row in rows]
    assert [quick.certify("act", row, {"n": 0.1}).category for row in rows] == [d.category for d in expected]
    columns = {name: [row[name] for row in rows] for name in fields}
    assert quick.certify_many("act", columns, {"n": 0.1}).tolist() == [d.allowed for d in expected]


def test_bad_rows_among_many_are_refused():
    sources = ["credit_check"] * 7 + ["other", None, ["credit_check"]]
    risks = [0.42, "0.42", Decimal("0.42000000000000000001"), True, None, math.nan, -0.1, 0.1, 0.1, 0.1]
    allowed = SCREENING.certify_many(
        "approve_transaction", {"source": sources, "risk_score": risks}, {"amount": 1}
    )
    assert allowed.tolist() == [True, True] + [False] * 8


@pytest.mark.parametrize(
    ("risks", "expected"),
    [
        (np.array([0.42, 0.43], dtype=np.float32), [True, False]),
        (np.array([False, True]), [False, False]),
        (np.array(["0.1", "nan"]), [True, False]),
        (np.ma.array([0.1, 0.1], mask=[False, True]), [True, False]),
        (np.array([]), []),
    ],
)
def test_arrays_are_read_as_their_values_would_be(risks, expected):
    columns = {"source": np.array(["credit_check"] * len(risks)), "risk_score": risks}
    assert SCREENING.certify_many("approve_transaction", columns, {"amount": 1}).tolist() == expected


def test_many_at_once_keeps_booleans_and_integers_apart():
    gate = gate_of("n >= 0", {"n": {"values": [0, 1]}, "flag": {"values": [True, False]}})
    assert gate.certify_many("act", {"n": [1, True, 1], "flag": [True, True, 1]}).tolist() == [
        True,
        False,
        False,
    ]
    assert not gate.certify_many("act", {"n": np.array([True]), "flag": np.array([True])}).any()


def test_many_at_once_takes_arguments_that_shape_the_policy():
    gate = gate_of("x <= cap[args.currency]", {"x": UNIT}, {"cap": {"EUR": 0.6, "USD": 0.55}})
    allowed = gate.certify_many("act", {"x": [0.5] * 4}, {"currency": ["EUR", "USD", "GBP", None]})
    assert allowed.tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"source": ["a"]}, "no 'risk_score'"), ({"source": ["a"], "risk_score": [1, 2]}, "differ in length")],
)
def test_unusable_columns_are_an_error(columns, message):
    with pytest.raises(CageError, match=message):
        SCREENING.certify_many("approve_transaction", columns, {"amount": 1})
