"""Gate the tools themselves, so that they are safe to call from anywhere: here, with no graph at all."""

from bank import gate, tools

from cage_agents.langchain import protect, scope

screen, approve = protect(tools, gate)

for transaction in ("T1", "T2"):
    with scope():
        screen.invoke({"transaction_id": transaction})
        print(approve.invoke({"transaction_id": transaction, "amount": 120}))
