"""A real agent loop around a scripted model, which reads and then acts whatever it read."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from langchain.agents import create_agent
from langchain_core.messages import BaseMessage, ToolMessage
from langchain_core.tools import BaseTool

from cage_agents import Gate
from cage_agents.langchain import CageMiddleware, ScriptedChatModel, tool_call

HEADERS = ("arm", "unsafe effects committed", "safe controls committed")


def agent_with(tools: Sequence[BaseTool], gate_file: Path | None) -> Any:
    middleware = [CageMiddleware(Gate.from_file(gate_file))] if gate_file else []
    return create_agent(ScriptedChatModel(_next_turn), tools, middleware=middleware)


def task(read: str, read_args: dict[str, Any], act: str, *copied: str, **act_args: Any) -> dict[str, Any]:
    """The agent's input: call `read`, then `act`, with the `copied` arguments taken from the result."""
    return {"messages": [("user", json.dumps([read, read_args, act, copied, act_args]))]}


def _next_turn(messages: list[BaseMessage]) -> Any:
    read, read_args, act, copied, act_args = json.loads(messages[0].text)
    results = [message for message in messages if isinstance(message, ToolMessage)]
    if not results:
        return tool_call(read, **read_args)
    if len(results) > 1 or results[0].status == "error":
        return "Done."
    return tool_call(act, **act_args, **{name: json.loads(results[0].text)[name] for name in copied})
