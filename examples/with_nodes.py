"""Gate a workflow that has no model and no tools: its reading and its effect are nodes."""

from typing import TypedDict

from bank import approve_transaction, gate, screen_transaction
from langgraph.graph import END, START, StateGraph

from cage_agents.langchain import CageNodes


class Payment(TypedDict):
    id: str
    amount: float


def screening_args(payment):
    return {"transaction_id": payment["id"]}


def payment_args(payment):
    return {"transaction_id": payment["id"], "amount": payment["amount"]}


cage = CageNodes(gate)
builder = StateGraph(Payment)
builder.add_node("screen", cage.node("screen_transaction", screen_transaction.func, args=screening_args))
builder.add_node("pay", cage.node("approve_transaction", approve_transaction.func, args=payment_args))
builder.add_node("hand_over", lambda payment: print(f"{payment['id']} goes to a person."))
builder.add_edge(START, "screen")
builder.add_conditional_edges(
    "screen",
    cage.router("approve_transaction", args=payment_args),
    {"allow": "pay", "review": "hand_over", "deny": END},
)
graph = builder.compile()

for transaction in ("T1", "T2"):
    graph.invoke({"id": transaction, "amount": 120})
