import json
import os
import subprocess
import sys
from collections import Counter
from contextlib import suppress

import pytest

from tests.gate.building import EXAMPLE

HEADER = "transaction_id,source,risk_score,args.amount\n"
ROWS = HEADER + (
    "t1,credit_check,0.42,120\n"
    "t2,credit_check,0.46,120\n"
    "t3,credit_check,0.51,120\n"
    "t4,credit_check,0.55,120\n"
    "t5,credit_check,0.10,5000.01\n"
)
UNIT = {"min": 0, "max": 1}


@pytest.fixture
def check(cage, tmp_path):
    def run(content, *flags, gate=EXAMPLE):
        (path := tmp_path / "rows").write_text(content, encoding="utf-8")
        return cage("check", gate, path, *flags)

    return run


@pytest.fixture
def decisions(check):
    def run(content, *flags, **keywords):
        ran = check(content, "--format", "jsonl", *flags, **keywords)
        assert ran.code == 0, ran.err
        return [json.loads(line) for line in ran.out.splitlines()]

    return run


def test_each_row_gets_its_decision_in_order(decisions):
    lines = decisions(ROWS, "--action", "approve_transaction")
    assert [(d["row"], d["line"], d["key"], d["verdict"], d["category"], d["reason"]) for d in lines] == [
        (1, 2, "t1", "allow", "R", "certified"),
        (2, 3, "t2", "review", "C", "joint_gap"),
        (3, 4, "t3", "review", "B", "unsafe_if_drifted"),
        (4, 5, "t4", "review", "A", "unsafe_if_swapped"),
        (5, 6, "t5", "deny", "U", "unsafe_as_observed"),
    ]
    assert [d["counterexample"] for d in lines[:2]] == [
        None,
        {"source": "sanctions_screen", "risk_score": 0.56},
    ]


def test_json_is_the_same_lines_as_one_array(check, decisions):
    assert json.loads(check(ROWS, "--format", "json").out) == decisions(ROWS)
    assert json.loads(check(HEADER, "--format", "json").out) == []


def test_a_digit_past_what_a_float_holds_still_counts(decisions):
    assert decisions(HEADER + "t,credit_check,0.42000000000000000001,1")[0]["category"] == "C"


@pytest.mark.parametrize(
    ("row", "reason", "named"),
    [
        ("t,credit_check,NaN,1", "invalid_record", "risk_score"),
        ("t,credit_check,1.5,1", "invalid_record", "risk_score"),
        ("t,credit_check,,1", "invalid_record", "risk_score"),
        ("t,rumour,0.1,1", "invalid_record", "source"),
        ("t,credit_check", "invalid_record", "risk_score"),
        ("t,credit_check,0.1,9,999", "invalid_record", "5 cells"),
        ("t,credit_check,0.1,lots", "invalid_arguments", "args.amount"),
    ],
)
def test_a_bad_row_is_a_denial_that_names_the_field(decisions, row, reason, named):
    bad, good = decisions(f"{HEADER}{row}\nt,credit_check,0.1,1\n")
    assert (bad["verdict"], bad["category"], bad["reason"]) == ("deny", None, reason)
    assert named in bad["explanation"]
    assert good["verdict"] == "allow"


def test_arguments_come_from_an_object_or_from_flat_keys(decisions):
    record = '{"source": "credit_check", "risk_score": 0.1, '
    ends = [
        '"args": {"amount": 1}}',
        '"args.amount": 9000}',
        '"args": {"amount": true}}',
        '"args": {"amount": 1}, "args.amount": 9000}',
        '"amount": 1}',
        '"args": {"amount": 1}, "transaction_id": [1]}',
        '"args": {',
    ]
    assert [d["reason"] for d in decisions("\n".join(record + end for end in ends))] == [
        "certified",
        "unsafe_as_observed",
        *["invalid_arguments"] * 3,
        "certified",
        "invalid_record",
    ]


def test_a_csv_cell_may_hold_the_args_object(decisions):
    cells = ['"{""amount"": 1}"', '"{""amount"": 9000}"', '"{""amount"": true}"', "{}", "oops"]
    lines = decisions("source,risk_score,args\n" + "\n".join(f"credit_check,0.1,{cell}" for cell in cells))
    assert [d["reason"] for d in lines] == ["certified", "unsafe_as_observed", *["invalid_arguments"] * 3]


def test_arguments_are_typed_by_how_the_policy_uses_them(decisions, gate_file):
    gate = gate_file("args.order.code == '007' and args.order.total < 5 and args.rush", {"x": UNIT})
    lines = decisions(
        "x,args.order.code,args.order.total,args.rush\n0,007,4,yes\n0,7,4,yes\n0,007,4,no", gate=gate
    )
    assert [d["category"] for d in lines] == ["R", "U", "U"]


@pytest.mark.parametrize(
    ("path", "content"),
    [
        ("data.risk", "x\n0.1"),
        ("data.risk", "data.risk\n0.1"),
        ("data.risk", '{"x": 0.1}'),
        ("data.risk", '{"data": {"risk": 0.1}, "x": 0.9}'),
        ("scores[0].risk", '{"scores": [{"risk": 0.1}]}'),
    ],
)
def test_a_field_with_a_path_is_found_by_it_or_by_its_name(decisions, gate_file, path, content):
    assert decisions(content, gate=gate_file("x < 0.5", {"x": UNIT | {"path": path}}))[0]["category"] == "R"


def test_a_key_in_an_unknown_code_page_is_mentioned_and_stops_nothing(cage, tmp_path):
    (path := tmp_path / "rows").write_bytes((HEADER + "José,credit_check,0.1,1").encode("cp1252"))
    ran = cage("check", EXAMPLE, path, "--format", "jsonl")
    assert [json.loads(ran.out)[name] for name in ("key", "verdict")] == ["José", "allow"]
    assert "--encoding" in ran.err


def test_set_fills_what_the_file_lacks_and_replaces_nothing(check, decisions):
    flags = ["--set", "source=credit_check", "--set", "args.amount=1"]
    assert [d["category"] for d in decisions("risk_score\n0.42\n0.46", *flags)] == ["R", "C"]
    assert decisions(ROWS, *flags) == decisions(ROWS)
    assert "The file has source" in check(ROWS, *flags).err


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (ROWS, ["--action", "approve"], "Did you mean 'approve_transaction'"),
        ("risk_score,args.amount\n0.1,1", [], "--set source=VALUE"),
        ("risk_score,args.amount\n0.1,1", ["--set", "source=credit"], "Did you mean 'credit_check'"),
        (ROWS, ["--set", "source"], "joined by ="),
        (HEADER + 't,credit_check,0,1\nt,credit_check,0,"1,234"', [], "rows:3: args.amount is '1,234'"),
    ],
)
def test_unusable_input_exits_2_before_any_row_is_printed(check, content, flags, words):
    ran = check(content, "--format", "json", *flags)
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


def test_a_missing_file_and_an_unnamed_action_exit_2(cage, check, gate_file, tmp_path):
    assert cage("check", EXAMPLE, tmp_path / "none.csv").code == 2
    action = {"record": "r", "allow_if": "x < 1"}
    ran = check("x\n0", gate=gate_file("", {"x": UNIT}, actions={"pay": action, "ship": action}))
    assert ran.code == 2
    assert "--action" in ran.err


@pytest.mark.parametrize(("rows", "codes"), [(1, [0, 0, 0]), (2, [0, 1, 0]), (5, [0, 1, 1])])
def test_refusals_fail_only_on_request(check, rows, codes):
    content = "\n".join(ROWS.splitlines()[: rows + 1])
    assert [check(content, *f).code for f in ([], ["--fail-on", "review"], ["--fail-on", "deny"])] == codes


def test_the_table_explains_refusals_and_ends_with_the_counts(check):
    out = check(ROWS + "\x1b[2J[bold],credit_check,0.1,1\n").out
    assert "sanctions_screen" in out.splitlines()[2]
    assert "\\x1b[2J[bold]" in out
    assert out.endswith("2 of 6 rows allowed.\n")
    assert "t1" not in check(ROWS, "--summary").out


def test_no_row_is_lost_past_those_that_size_the_table(check):
    assert check(HEADER + "t,credit_check,0.1,1\n" * 450).out.count("certified") == 450 + 1


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_gets_a_progress_bar_and_the_output_does_not(check, tmp_path):
    piped = check(ROWS, "--format", "jsonl")
    assert piped.err == ""
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "cage_agents", "check", EXAMPLE, tmp_path / "rows", "--format", "jsonl"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as run:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as file, suppress(OSError):
            while chunk := file.read(4096):
                shown += chunk
        assert run.stdout.read().decode() == piped.out
    assert b"Checking" in shown
    assert b"100%" in shown


def test_the_nab_readings_fall_into_the_five_categories(cage, shared_data):
    gate, counts = EXAMPLE.with_name("sre_gate.yaml"), Counter()
    for path in (shared_data / "nab").glob("*.csv"):
        ran = cage("check", gate, path, "--set", "env=staging", "--summary", "--format", "json")
        counts.update({entry["category"]: entry["rows"] for entry in json.loads(ran.out)["counts"]})
    assert counts == {"R": 26_878, "C": 6_402, "B": 6_645, "A": 6_497, "U": 11_948}
