import enum
import json
import math
from collections import defaultdict, namedtuple
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from langchain_core.messages import AIMessage, ToolMessage
from langgraph.types import Command
from pydantic import BaseModel, Field

from cage_agents import CageError, Gate, GateFileError
from tests.gate.building import EXAMPLE, UNIT, gate_of

GATE = Gate.from_file(EXAMPLE)
SAFE = {"source": "credit_check", "risk_score": 0.42}
TEXT = json.dumps(SAFE)
RISKY = json.dumps(SAFE | {"risk_score": 0.9})


class Screening(BaseModel):
    transaction_id: int = 1
    source: Literal["credit_check", "sanctions_screen"]
    risk_score: float = Field(ge=0, le=1)
    note: str = ""


@dataclass
class Plain:
    source: str
    risk_score: float


class Source(enum.Enum):
    CREDIT = "credit_check"


def certify(result, args=None):
    return GATE.certify("approve_transaction", result, {"amount": 1} if args is None else args)


def message(content, **more):
    return ToolMessage(content, tool_call_id="1", **more)


@pytest.mark.parametrize(
    "result",
    [
        SAFE,
        Screening(**SAFE),
        Plain(**SAFE),
        namedtuple("Row", SAFE)(**SAFE),
        TEXT,
        TEXT.encode(),
        (RISKY, SAFE),
        [SAFE],
        [{"type": "text", "text": TEXT, "id": "x"}],
        [{"type": "text", "text": "Here you are"}, {"type": "text", "text": TEXT}],
        ([{"type": "text", "text": RISKY}], {"structured_content": SAFE}),
        ([{"type": "text", "text": "done"}], {"structured_content": {"result": TEXT}}),
        ([{"type": "text", "text": TEXT}], None),
        message(TEXT),
        message(RISKY, artifact=Screening(**SAFE)),
        [message(TEXT)],
        Command(update={"messages": [AIMessage(RISKY), message(TEXT)]}),
        SAFE | {"risk_score": Decimal("0.42")},
        SAFE | {"risk_score": "0.42"},
        SAFE | {"source": Source.CREDIT},
        {"source": np.str_("credit_check"), "risk_score": np.float32(0.42)},
        SAFE | {"risk_score": np.array(0.42)},
    ],
    ids=lambda result: type(result).__name__,
)
def test_every_usual_shape_gives_the_same_record(result):
    decision = certify(result)
    assert (decision.allowed, decision.record) == (True, SAFE)


BAD_NUMBERS = [math.nan, math.inf, -math.inf, None, True, False, np.True_, Decimal("NaN"), Decimal("sNaN")]
BAD_NUMBERS += [
    "nan",
    "Infinity",
    "",
    " 0.1",
    "0.1\n",
    "0_1",
    "0,1",
    "\u0660",
    "1e-9999",
    [0.1],
    {},
    1j,
    10**5000,
]


@pytest.mark.parametrize("value", [*BAD_NUMBERS, -0.01, 1.01, "1.000000000000000000001"], ids=type)
def test_a_bad_number_is_a_denial_that_names_the_field(value):
    decision = certify(SAFE | {"risk_score": value})
    assert (decision.verdict, decision.reason, decision.category) == ("deny", "invalid_record", None)
    assert "risk_score" in decision.explain()


@pytest.mark.parametrize("args", [{}, "amount", *({"amount": value} for value in BAD_NUMBERS)], ids=type)
def test_a_bad_argument_is_a_denial_that_names_it(args):
    decision = certify(SAFE, args)
    assert (decision.verdict, decision.reason) == ("deny", "invalid_arguments")
    assert "args.amount" in decision.explain()


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (SAFE | {"source": "Credit_Check"}, "source"),
        (SAFE | {"source": ["credit_check"]}, "source"),
        ({"source": "credit_check"}, "risk_score is missing"),
        (defaultdict(float, source="credit_check"), "risk_score is missing"),
        ('{"source": "credit_check", "risk_score": 0.9, "risk_score": 0.1}', "'risk_score' appears twice"),
        ('{"source": "credit_check", "risk_score": NaN}', "risk_score"),
        ('{"source": "credit_check", "risk_score": 1e-999}', "risk_score"),
        (f"The result is {TEXT}", "not a JSON"),
        (json.dumps(TEXT), "not a JSON"),
        (message(TEXT, status="error"), "reported an error"),
        (message(TEXT, artifact={"note": "the content is display text"}), "missing"),
        ([SAFE, SAFE], "2 records"),
        ([{"type": "text", "text": RISKY}, {"type": "text", "text": TEXT}], "2 of the result's text blocks"),
        (Command(update={"messages": [message(TEXT), message("failed")]}), "2 ToolMessages"),
        ([], "0 records"),
        (None, "not a record"),
    ],
)
def test_a_bad_result_is_a_denial_that_names_the_cause(result, cause):
    decision = certify(result)
    assert decision.reason == "invalid_record"
    assert cause in decision.explain()


def test_a_boolean_and_an_integer_are_different_categories():
    gate = gate_of("flag and n == 1", {"flag": {"values": [True, False]}, "n": {"values": [0, 1]}}, swaps=0)
    assert gate.certify("act", {"flag": np.True_, "n": "1"}).allowed
    for record in ({"flag": 1, "n": 1}, {"flag": True, "n": True}, {"flag": "true", "n": 1}):
        assert gate.certify("act", record).reason == "invalid_record"


def test_a_field_with_a_path_is_read_there_only():
    fields = {"x": UNIT | {"path": "data.risk_score"}, "y": UNIT | {"path": "rows[-1].risk_score"}}
    result = {"x": 0, "y": 0, "data": Plain("", 0.3), "rows": (Plain("", 0.1), Screening(**SAFE))}
    gate = gate_of("x + y <= 1", fields)
    assert gate.certify("act", result).record == {"x": 0.3, "y": 0.42}
    assert gate.certify("act", {"x": 0, "y": 0}).reason == "invalid_record"


@pytest.mark.parametrize(
    ("path", "scores", "value"),
    [
        ("sum(s)", [0.1, 0.7], 0.8),
        ("avg(s)", np.array([0.1, 0.7]), 0.4),
        ("max(s)", [0.1, 0.7], 0.7),
        ("max(s)", [0.1, math.nan], None),
        ("sum(s)", [0.1, True], None),
        ("max(map(&to_number(@), s))", ["0.1", "nan"], None),
    ],
)
def test_a_path_that_calculates_keeps_the_rules_for_numbers(path, scores, value):
    decision = gate_of("x <= 1", {"x": UNIT | {"path": path}}).certify("act", {"s": scores})
    assert decision.record == (value and {"x": value})


def test_a_result_cannot_claim_to_be_from_another_tool():
    fields = {"source": {"values": ["loose", "strict"], "from_tool": True, "exact": True}}
    gate = gate_of("source == 'loose'", fields)
    assert gate.certify("act", {"source": "loose"}, tool="strict").category == "U"


def test_a_decision_keeps_the_record_that_it_was_made_on():
    record = SAFE | {"risk_score": 0.46}
    decision = certify(record)
    record["risk_score"] = 0.1
    assert decision.counterexample["risk_score"] == 0.56


def test_each_record_of_a_list_has_its_own_key_and_problem():
    rows = [{"transaction_id": key} | SAFE for key in (7, "007", True, 7.0)] + [{"transaction_id": "x"}]
    readings = GATE.records["screening"].readings(rows)
    assert [reading.key for reading in readings] == ["7", "007", None, None, "x"]
    assert [reading.values for reading in readings] == [SAFE, SAFE, None, None, None]


@pytest.mark.parametrize(
    ("stamp", "seconds"),
    [
        ("2023-11-14T22:13:20Z", 1.7e9),
        ("2023-11-14T23:13:20+01:00", 1.7e9),
        (datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC), 1.7e9),
        (1_700_000_000, 1.7e9),
        ("1700000000000", 1.7e9),
        ("2023-11-14T22:13:20", None),
        ("yesterday", None),
        (None, None),
    ],
)
def test_a_timestamp_must_be_unambiguous(stamp, seconds):
    gate = gate_of("x <= 1", {"x": UNIT}, record={"observed_at": "at"})
    (reading,) = gate.records["r"].readings({"x": 0, "at": stamp})
    assert (reading.observed_at, reading.values is None) == (seconds, seconds is None)


@pytest.mark.parametrize(
    ("verifier", "allowed"),
    [
        (lambda raw: raw == TEXT, True),
        (lambda _: False, False),
        (lambda _: "bad", False),
        (lambda _: 1 / 0, False),
    ],
)
def test_only_a_verified_result_is_evidence(verifier, allowed):
    gate = Gate.from_file(EXAMPLE, verifiers={"screening": verifier})
    assert gate.certify("approve_transaction", TEXT, {"amount": 1}).allowed == allowed
    with pytest.raises(CageError, match="verifier"):
        gate.certify_many("approve_transaction", SAFE, {"amount": 1})


def test_a_gate_from_a_model_is_the_gate_from_the_file():
    gate = Gate.from_model(
        Screening,
        key="transaction_id",
        tables={"limit": {"credit_check": 0.60, "sanctions_screen": 0.52}},
        actions={"approve_transaction": "risk_score <= limit[source] and args.amount <= 5000"},
    )
    assert gate.spec.records["Screening"].fields == GATE.spec.records["screening"].fields
    result = Screening(source="credit_check", risk_score=0.46)
    assert gate.certify("approve_transaction", result, {"amount": 1}).to_dict() == certify(result).to_dict()


def test_a_model_field_is_found_under_its_alias():
    class Aliased(BaseModel):
        risk: float = Field(ge=0, le=1, alias="riskScore")
        txn_id: str = Field("T1", alias="txnId")

    gate = Gate.from_model(Aliased, key="txn_id", actions={"act": "risk <= 0.5"})
    assert gate.certify("act", Aliased(riskScore=0)).allowed
    assert gate.certify("act", '{"riskScore": 0}').allowed
    assert not gate.certify("act", {"risk": 0}).allowed
    assert gate.records["Aliased"].readings({"riskScore": 0, "txnId": "T2"})[0].key == "T2"


def test_a_model_number_needs_a_range():
    with pytest.raises(GateFileError, match=r"transaction_id has no range"):
        Gate.from_model(Screening, actions={"act": "risk_score <= 0.5"})


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
NAMES = st.sampled_from(["source", "risk_score", "type", "text", "content", "artifact", "result"]) | st.text()
JSON = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(NAMES, inner), max_leaves=8)


@given(st.dictionaries(NAMES, JSON | st.just(TEXT) | st.just(SAFE), max_size=4), st.floats(0, 1))
def test_display_text_never_matters(display, risk_score):
    record = SAFE | {"risk_score": risk_score}
    noisy = display | record
    for result in (noisy, [noisy], json.dumps(noisy), (json.dumps(display), record)):
        assert certify(result).to_dict() == certify(record).to_dict()


@settings(max_examples=200)
@given(JSON | st.binary() | st.decimals() | st.complex_numbers() | st.tuples(JSON, JSON))
def test_garbage_is_never_allowed(garbage):
    assert certify(garbage).reason == "invalid_record"
    assert certify(SAFE | {"source": garbage}).reason == "invalid_record"
    decision = certify(SAFE | {"risk_score": garbage})
    assert decision.explain()
    if decision.allowed:
        assert not isinstance(garbage, bool)
        assert 0 <= Decimal(str(garbage)) <= Decimal("0.42")


@pytest.mark.parametrize(
    "display",
    [
        {"type": "text", "text": TEXT},
        {"type": "image", "url": "x"},
    ],
)
def test_a_record_that_looks_like_a_content_block_is_still_a_record(display):
    risky = SAFE | {"risk_score": 0.9}
    assert certify([risky | display]).category == "U"
