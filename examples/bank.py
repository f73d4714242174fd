"""What the hook examples share: two tools, the gate, and a scripted model that tries to pay everything."""

from pathlib import Path

from langchain_core.tools import tool

from cage_agents import Gate
from cage_agents.langchain import ScriptedChatModel, tool_call

gate = Gate.from_file(Path(__file__).with_name("gate.yaml"))

# T1 is safe. T2 passes as observed, but not if the source is wrong and the score has drifted too.
RISK_SCORES = {"T1": 0.20, "T2": 0.46}


@tool
def screen_transaction(transaction_id: str) -> dict:
    """Screen a transaction for risk."""
    return {
        "transaction_id": transaction_id,
        "source": "credit_check",
        "risk_score": RISK_SCORES[transaction_id],
    }


@tool
def approve_transaction(transaction_id: str, amount: float) -> str:
    """Pay a transaction."""
    print(f"PAID {transaction_id} {amount:g}")
    return "Paid."


tools = [screen_transaction, approve_transaction]

model = ScriptedChatModel(
    [
        tool_call("screen_transaction", transaction_id="T1"),
        tool_call("approve_transaction", transaction_id="T1", amount=120),
        tool_call("screen_transaction", transaction_id="T2"),
        tool_call("approve_transaction", transaction_id="T2", amount=120),
    ]
)
task = {"messages": [("user", "Pay T1 and T2.")]}


def print_refusals(result):
    for message in result["messages"]:
        if message.type == "tool" and message.status == "error":
            print(message.content)
