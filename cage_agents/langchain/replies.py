"""What a guarded tool hands back to LangChain in place of its own result."""

import dataclasses
from typing import Any

from langchain_core.messages import BaseMessage, ToolMessage, convert_to_messages
from langchain_core.tools import BaseTool
from langgraph.types import Command


def error_reply(tool: BaseTool, call_id: str | None, text: str) -> Any:
    """An error ToolMessage, or only its text if the tool was not given a tool call."""
    reply = (
        text if call_id is None else ToolMessage(text, tool_call_id=call_id, name=tool.name, status="error")
    )
    return (reply, None) if tool.response_format == "content_and_artifact" else reply


def typed_reply(tool: BaseTool, result: Any, text: str) -> Any:
    """The result with `text` as all that it says. The artifact goes: other code may show it to a model."""
    if tool.response_format == "content_and_artifact":
        is_pair = isinstance(result, tuple) and len(result) == 2
        return _retold(result[0] if is_pair else None, text), None
    return _retold(result, text)


def _retold(result: Any, text: str) -> Any:
    if isinstance(result, ToolMessage):
        return ToolMessage(text, tool_call_id=result.tool_call_id, name=result.name, status=result.status)
    if isinstance(result, Command):
        update = result.update
        if isinstance(update, dict):
            update = {
                name: _messages(value, text) if _holds_messages(name, value) else value
                for name, value in update.items()
            }
        elif update is not None:
            update = _messages(update, text)
        return dataclasses.replace(result, update=update)
    if (
        isinstance(result, list)
        and result
        and all(isinstance(item, ToolMessage | Command) for item in result)
    ):
        return [_retold(item, text) for item in result]
    return text


def _holds_messages(name: str, value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return name == "messages" or any(isinstance(item, BaseMessage) for item in items)


def _messages(value: Any, text: str) -> list[Any]:
    messages = convert_to_messages(value if isinstance(value, list) else [value])
    return [_retold(message, text) for message in messages if isinstance(message, ToolMessage)]
