"""The example gate, with changes, and a direct line to an enforcer."""

import time
from pathlib import Path

import pytest

from cage_agents import Gate
from cage_agents.runtime import Call, Enforcer
from cage_agents.spec.document import read_document

EXAMPLES = Path(__file__).parents[2] / "examples"
SPEC = read_document(EXAMPLES / "gate.yaml").data

SCREEN, PAY = "screen_transaction", "approve_transaction"
# Risk scores from credit_check.
SAFE, DOUBTFUL, UNSAFE = 0.2, 0.46, 0.9


def make_gate(record=None, verifiers=None, **action):
    """A key given as None is removed."""

    def changed(keys, changes):
        return {name: value for name, value in (keys | (changes or {})).items() if value is not None}

    records = {"screening": changed(SPEC["records"]["screening"], record)}
    actions = {PAY: changed(SPEC["actions"][PAY], action)}
    return Gate.from_dict(SPEC | {"records": records, "actions": actions}, verifiers=verifiers)


def screening(key="T1", score=SAFE, **more):
    return {"transaction_id": key, "source": "credit_check", "risk_score": score, **more}


class Clock:
    def __init__(self):
        self.ahead, self._real = 0.0, time.time

    def __call__(self):
        return self._real() + self.ahead

    def advance(self, seconds):
        self.ahead += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(time, "time", made := Clock())
    return made


def answer(result):
    """A tool that returns this, raises it or calls it."""

    def execute(*_):
        if isinstance(result, BaseException):
            raise result
        return result() if callable(result) else result

    return execute


class Till:
    """Reads and pays through an enforcer, and keeps the payments that really ran."""

    def __init__(self, store, gate=None, **options):
        self.enforcer = Enforcer(gate or make_gate(), store=store, **options)
        self.store, self.paid = self.enforcer.store, []

    def read(self, result, asked="T1", *, tool=SCREEN, thread="main"):
        return self.enforcer.run(Call(tool, {"transaction_id": asked}, thread), answer(result))

    def pay(self, key="T1", amount=120, *, thread="main", then="paid", **call):
        def execute(admitted):
            self.paid.append((admitted.args["transaction_id"], admitted.args["amount"]))
            return answer(then)()

        self.last = self.enforcer.run(
            Call(PAY, {"transaction_id": key, "amount": amount}, thread, **call), execute
        )
        return self.last.row.reason

    def read_and_pay(self, key="T1", amount=120, *, score=SAFE, thread="main", **more):
        self.read(screening(key, score), key, thread=thread)
        return self.pay(key, amount, thread=thread, **more)
