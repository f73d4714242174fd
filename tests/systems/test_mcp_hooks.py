import asyncio
import sys

from langchain.agents import create_agent
from langchain.mcp import MCPAdapter

from cage_agents import Gate
from cage_agents.langchain import CageMiddleware, ScriptedChatModel, tool_call
from tests.systems.bank_server import server
from tests.systems.wire import payments


def test_mcp_tools_with_structured_results_need_nothing_but_the_hook(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["bank", str(tmp_path / "ledger")])
    script = [
        step
        for key in ("GAP", "T1", "T1")
        for step in (tool_call("screen", id=key), tool_call("pay", id=key, amount=10))
    ]

    async def session():
        async with MCPAdapter(server) as adapter:
            hook = CageMiddleware(Gate.from_dict(payments()))
            agent = create_agent(ScriptedChatModel(script), await adapter.list_tools(), middleware=[hook])
            await agent.ainvoke({"messages": [("user", "Pay them.")]})
        return [row.reason for row in hook.store.log()]

    assert asyncio.run(session()) == ["joint_gap", "certified", "already_used"]
    assert (tmp_path / "ledger").read_text() == "T1\n"
