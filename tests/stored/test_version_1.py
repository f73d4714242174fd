"""What a release stored opens, whole, in every later one. The files in v1/ are never written again."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from cage_agents import Gate
from cage_agents.langchain import protect
from tests.operations import bank


@pytest.fixture
def v1(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "v1", tmp_path / "v1")
    with closing(sqlite3.connect(folder / "cage.db")) as database:
        database.executescript((folder / "store.sql").read_text())
    return folder


@pytest.mark.parametrize("action", ["approve_transaction", "learned"])
def test_a_gate_file_and_its_model_decide_as_they_did(v1, action):
    columns = {"source": "credit_check", "risk_score": [0.1, 0.46, 0.9]}
    allowed = Gate.from_file(v1 / "gate.yaml").certify_many(action, columns, {"amount": 1})
    assert allowed.tolist() == [True, False, False]


def test_a_store_keeps_its_claims_and_its_totals(v1):
    gate, url = Gate.from_file(v1 / "gate.yaml"), f"sqlite:///{v1}/cage.db"
    guarded = protect(bank.tools(v1 / "ledger"), gate, store=url, partial=True)
    for key, amount in [("paid", 1), ("timeout", 1), ("too much", 51), ("the rest", 50)]:
        bank.pay(guarded, key, amount)
    assert bank.paid(v1 / "ledger") == [("the rest", 50)]


def test_a_store_keeps_its_log_and_an_export_replays(v1, cage):
    then = [json.loads(line) for line in (v1 / "log.jsonl").read_text().splitlines()]
    now = json.loads(cage("log", v1 / "cage.db", "--format", "json").out)
    assert all(old.items() <= new.items() for old, new in zip(then, now, strict=True))
    assert "0 of 3 decisions" in cage("replay", v1 / "log.jsonl", v1 / "gate.yaml").out


def test_a_benchmark_run_is_taken_up_again(v1, cage):
    episodes = (v1 / "run" / "episodes.jsonl").read_text()
    choices = ["--domain=finance", "--attack=joint-gap", "--gate=point", "--gate=cage-exact", "--episodes=2"]
    summary = json.loads(cage("bench", "run", *choices, "--out", v1 / "run", "--format=json").out)
    assert {cell["gate"]: cell["unsafe_commits"] for cell in summary["cells"]} == {
        "point": 2,
        "cage-exact": 0,
    }
    assert (v1 / "run" / "episodes.jsonl").read_text() == episodes
