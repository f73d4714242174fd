"""Marble would approve both transactions. The gate submits only the one whose approval is robust.

    python examples/marble/decisions.py

It runs against a loopback stub. For a server, give `marble_tools` its url, api_key and scenario_id.
"""

from cage_agents import Gate
from cage_agents.langchain import protect, scope
from cage_bench.systems.marble_stub import MarbleStub, transaction
from cage_integrations.marble import GATE_FILE, marble_tools

transactions = {"T1": transaction("T1", risk_score=0.46), "T2": transaction("T2", risk_score=0.20)}

with MarbleStub() as marble, scope():
    tools = marble_tools(transactions.get, **marble.connection)
    get_transaction, submit_decision, list_decisions = protect(tools, Gate.from_file(GATE_FILE))

    for object_id in transactions:
        revision = get_transaction.invoke({"object_id": object_id})["revision"]
        print(object_id, submit_decision.invoke({"object_id": object_id, "revision": revision}))

    print("Approvals stored:", marble.approved())
