"""A gate learnt from past refund decisions, in front of an agent. It needs the train extra.

The past decisions are simulated and the model is scripted, so this runs offline.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from langchain.agents import create_agent
from langchain_core.tools import tool

from cage_agents import Gate
from cage_agents.langchain import CageMiddleware, ScriptedChatModel, tool_call
from cage_agents.learning import train

GATE = """
version: 1
records:
  claim:
    tools: [assess_claim]
    key: order
    fields:
      customer: {values: [new, regular]}
      abuse_score: {min: 0, max: 1}
      amount: {min: 0, max: 500}
actions:
  refund: {record: claim, model: refund.model}
"""
CLAIMS = {
    "A-1": {"customer": "regular", "abuse_score": 0.12, "amount": 40},
    # Fine as it stands, but not if the customer is really new and the score has risen a little.
    "A-2": {"customer": "regular", "abuse_score": 0.45, "amount": 40},
}
refunded = []


@tool
def assess_claim(order: str) -> dict:
    """Assess the refund claim on an order."""
    return {"order": order, **CLAIMS[order]}


@tool
def refund(order: str) -> str:
    """Refund an order."""
    refunded.append(order)
    return "Refunded."


rng = np.random.default_rng(0)
past = {
    "customer": rng.choice(["new", "regular"], 5_000),
    "abuse_score": rng.random(5_000),
    "amount": rng.uniform(0, 500, 5_000),
}
approved = (past["abuse_score"] < np.where(past["customer"] == "new", 0.5, 0.6)) & (past["amount"] < 400)

with TemporaryDirectory() as folder:
    (gate_file := Path(folder, "gate.yaml")).write_text(GATE)
    report = train(gate_file, "refund", past, approved, hidden_layers=0, steps=300).report
    gate = Gate.from_file(gate_file)
print(f"Held out: {report.allowed} allowed, and {report.false_allows} of those had been turned down.")

script = [tool_call(name, order=order) for order in CLAIMS for name in ("assess_claim", "refund")]
agent = create_agent(ScriptedChatModel(script), [assess_claim, refund], middleware=[CageMiddleware(gate)])
agent.invoke({"messages": [("user", "Handle the claims on A-1 and A-2.")]})
for order, claim in CLAIMS.items():
    print(f"{order}: {gate.certify('refund', claim).explain()}")
print("Refunded:", refunded)
