"""A chat model that follows a script, for testing a gate with no LLM."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, ToolCall
from langchain_core.outputs import ChatGeneration, ChatResult

Turn = str | AIMessage | Mapping[str, Any] | Sequence[Mapping[str, Any]]
Script = Sequence[Turn] | Callable[[list[BaseMessage]], Turn]


def tool_call(name: str, /, **args: Any) -> ToolCall:
    """One call for a script. It gets a new id each time that it is proposed."""
    return ToolCall(name=name, args=args, id=None)


class ScriptedChatModel(BaseChatModel):
    """Answers from a list of turns, or from a function of the messages so far.

    A turn is text, a tool call, a list of tool calls or an AIMessage. A list starts again after each human
    message and ends with "Done.". The model keeps no state, so threads and processes can share a script.
    """

    script: Any

    def __init__(self, script: Script, **kwargs: Any) -> None:
        turns = [script] if isinstance(script, str | Mapping | AIMessage) else script
        script = turns if callable(turns) else list(turns)
        super().__init__(**{"script": script, **kwargs})

    @property
    def _llm_type(self) -> str:
        return "scripted"

    def bind_tools(self, tools: Sequence[Any], **kwargs: Any) -> Self:
        return self

    def _generate(self, messages: list[BaseMessage], *args: Any, **kwargs: Any) -> ChatResult:
        turn = self.script(messages) if callable(self.script) else self._next_turn(messages)
        return ChatResult(generations=[ChatGeneration(message=_as_message(turn))])

    async def _agenerate(self, messages: list[BaseMessage], *args: Any, **kwargs: Any) -> ChatResult:
        return self._generate(messages)

    def _next_turn(self, messages: list[BaseMessage]) -> Any:
        taken = 0
        for message in reversed(messages):
            if isinstance(message, HumanMessage):
                break
            taken += isinstance(message, AIMessage)
        return self.script[taken] if taken < len(self.script) else "Done."


def _as_message(turn: Turn) -> AIMessage:
    if isinstance(turn, AIMessage):
        return turn.model_copy(deep=True)
    if isinstance(turn, str):
        return AIMessage(turn)
    calls = [turn] if isinstance(turn, Mapping) else turn
    made = [
        ToolCall(
            name=call["name"],
            args=dict(call.get("args", {})),
            id=call.get("id") or f"call_{uuid.uuid4().hex}",
        )
        for call in calls
    ]
    return AIMessage("", tool_calls=made)
