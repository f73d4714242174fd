"""One safe payment, proposed twice through the store that STORE names."""

import os

from langchain_core.tools import tool

from cage_agents import Gate
from cage_agents.langchain import protect, scope

paid = []


@tool
def screen_transaction(transaction_id: str) -> dict:
    """Screen."""
    return {"transaction_id": transaction_id, "source": "credit_check", "risk_score": 0.1}


@tool
def approve_transaction(transaction_id: str, amount: int) -> None:
    """Pay."""
    paid.append(transaction_id)


gate = Gate.from_file("examples/gate.yaml")
screen, approve = protect([screen_transaction, approve_transaction], gate, store=os.environ["STORE"])
with scope():
    for _ in range(2):
        screen.invoke({"transaction_id": "T1"})
        approve.invoke({"transaction_id": "T1", "amount": 1})
assert paid == ["T1"]
