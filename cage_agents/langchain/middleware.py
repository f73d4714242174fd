"""The hook for `create_agent`."""

from collections.abc import Awaitable, Callable
from typing import Any, ClassVar, Self, Unpack

from langchain.agents.middleware import AgentMiddleware
from langchain_core.messages import ToolMessage
from langgraph.prebuilt.tool_node import ToolCallRequest
from langgraph.types import Command

from cage_agents.gate import Gate
from cage_agents.langchain.hook import Hook
from cage_agents.langchain.passage import HookOptions
from cage_agents.langchain.reflection import inspected_once

Reply = ToolMessage | Command[Any]


class CageMiddleware(AgentMiddleware[Any, Any]):
    """Gates every tool call of an agent, wherever it stands in the list of middleware."""

    def __init__(self, gate: Gate, **options: Unpack[HookOptions]) -> None:
        super().__init__()
        self._hook = hook = Hook(gate, **options)
        self.store = hook.enforcer.store
        self._request_type = _request_type(hook)
        self._rereads = any(action.spec.reread for action in gate.actions.values())

    @property
    def name(self) -> str:
        # An agent's middleware must differ in name, and it may have several gates.
        rules = self._hook.enforcer.rules
        return f"{type(self).__name__}[{rules.gate.digest}{', shadow' if rules.shadow else ''}]"

    @inspected_once
    def wrap_tool_call(self, request: ToolCallRequest, handler: Callable[[ToolCallRequest], Reply]) -> Reply:
        return handler(self._guard(request))

    @inspected_once
    async def awrap_tool_call(
        self, request: ToolCallRequest, handler: Callable[[ToolCallRequest], Awaitable[Reply]]
    ) -> Reply:
        return await handler(self._guard(request))

    def _guard(self, request: ToolCallRequest) -> ToolCallRequest:
        if self._rereads:
            # The reading may have been made by another process, so its tool may be new to this one.
            for tool in request.runtime.tools:
                if self._hook.enforcer.gate.records_read_by(tool.name):
                    self._hook.wrap(tool)
        if isinstance(request, _GuardedRequest):
            return _request_type(*request.hooks, self._hook).of(request)
        return self._request_type.of(request)


class _GuardedRequest(ToolCallRequest):
    """A request whose tool stays guarded when middleware further in swaps it for another.

    The hooks belong to the class, which is all that `override` and `dataclasses.replace` carry over.
    """

    hooks: ClassVar[tuple[Hook, ...]]

    @classmethod
    def of(cls, request: ToolCallRequest) -> Self:
        made = cls.__new__(cls)
        vars(made).update(vars(request))
        made.tool = request.tool
        return made

    def __setattr__(self, name: str, value: Any) -> None:
        for hook in self.hooks if name == "tool" and value is not None else ():
            value = hook.wrap(value)
        object.__setattr__(self, name, value)


def _request_type(*hooks: Hook) -> type[_GuardedRequest]:
    return type("GuardedRequest", (_GuardedRequest,), {"hooks": hooks})
