"""One gated tool call, from the client's request to its answer. It has a thread to itself."""

import queue
import secrets
import threading
from collections.abc import Callable, Mapping
from typing import Any

from cage_agents.runtime import Call, Enforcer
from cage_agents.runtime.capture import HiddenToolError
from cage_integrations.mcp.adapter import Adapter
from cage_integrations.mcp.ambiguity import CALL
from cage_integrations.mcp.framing import Message, Outlet, tool_and_arguments
from cage_integrations.mcp.order import Turn

CANCELLED = "notifications/cancelled"

_LONGEST_WAIT = 3_600.0


class NotSentError(Exception):
    """The call ended before the server heard of it."""


class UnfinishedError(Exception):
    """The server was asked, and did not report success. To the enforcer that is an unknown outcome."""

    def __init__(self, reply: Message) -> None:
        self.reply = reply


class Exchange:
    """The server knows the call by ids that start with `name`, which the client cannot choose or reuse."""

    def __init__(
        self, name: str, request: Message, turn: Turn, server: Outlet, reply: Callable[[Message], None]
    ) -> None:
        self.name, self.request, self.turn = name, request, turn
        self.tool, self.args = tool_and_arguments(request["params"])
        self.ticket: str | None = None
        """While the server waits for input: the `requestState` with which the client may go on, once."""
        self._server, self._reply = server, reply
        self._inbox: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._ending: str | None = None
        self._legs = 0
        self._awaited: str | None = None
        self._has_acted = False

    def deliver(self, message: Message) -> None:
        """Hand over the client's continuation."""
        self._inbox.put(message)

    def deliver_answer(self, answer: Message) -> None:
        if answer["id"] == self._awaited:
            self._awaited = None
            self._inbox.put(answer)

    def abandon(self, why: str) -> None:
        self._ending = why
        self._inbox.put(None)

    def run(self, enforcer: Enforcer, adapter: Adapter, scope: str) -> Message:
        """The `result` or `error` for the client."""
        self.turn.wait(_LONGEST_WAIT)
        action = enforcer.gate.actions.get(self.tool)
        # An action that waits on a person must not go ahead on evidence that has long expired.
        is_timed = action is not None and not enforcer.rules.shadow
        patience = min(action.record.spec.max_age, _LONGEST_WAIT) if action and is_timed else _LONGEST_WAIT
        call = Call(self.tool, adapter.arguments(self.tool, self.args), scope, given=self.args)
        call.id = str(self.request["id"])
        call.data_of = lambda result: adapter.data(self.tool, self.args, result)
        call.reread = lambda tool, args: adapter.data(tool, args, self._reread(tool, args))
        try:
            outcome = enforcer.run(call, lambda _: self._execute(patience))
        except UnfinishedError as error:
            return error.reply
        except (NotSentError, HiddenToolError) as error:
            return tool_error(str(error))
        if outcome.refusal is not None:
            return tool_error(outcome.refusal)
        return {"result": outcome.result} if outcome.shown is None else _text_result(outcome.shown)

    def _execute(self, patience: float) -> Message:
        """However many rounds of input the server asks for, it is one call, certified and claimed once."""
        answer = self._ask(self.request["params"], sent=self.turn.sent)
        self._has_acted = True
        while (
            isinstance(asking := answer.get("result"), dict) and asking.get("resultType") == "input_required"
        ):
            self.ticket = f"{self.name}{secrets.token_hex(16)}"
            self._reply({"result": asking | {"requestState": self.ticket}})
            params = self._wait(patience)["params"]
            # The name and the arguments stay the ones that were certified.
            resumed = {"inputResponses": params.get("inputResponses"), "_meta": params.get("_meta")}
            resumed["requestState"] = asking.get("requestState")
            answer = self._ask(self.request["params"] | {k: v for k, v in resumed.items() if v is not None})
        return _successful(answer)

    def _reread(self, tool: str, args: Mapping[str, Any]) -> Message:
        # Since 2026-07-28 each request carries the protocol's version in its _meta.
        meta = self.request["params"].get("_meta")
        meta = {k: v for k, v in meta.items() if k != "progressToken"} if isinstance(meta, dict) else {}
        return _successful(self._ask({"name": tool, "arguments": dict(args), "_meta": meta}))

    def _ask(self, params: Message, sent: threading.Event | None = None) -> Message:
        if self._ending is not None:
            raise (
                self._unknown()
                if self._has_acted
                else NotSentError(f"{self.tool} was not run: {self._ending}.")
            )
        self._legs += 1
        self._awaited = leg = f"{self.name}{self._legs}"
        if not self._server.send({"jsonrpc": "2.0", "id": leg, "method": CALL, "params": params}):
            self.abandon("the server has stopped")
        if sent is not None:
            sent.set()
        try:
            return self._wait(None)
        except UnfinishedError:
            self._server.send({"jsonrpc": "2.0", "method": CANCELLED, "params": {"requestId": leg}})
            raise

    def _wait(self, seconds: float | None) -> Message:
        try:
            message = self._inbox.get(timeout=seconds)
        except queue.Empty:
            message, self._ending = None, "the input came too late"
        if message is None:
            raise self._unknown()
        return message

    def _unknown(self) -> UnfinishedError:
        return UnfinishedError(
            tool_error(
                f"The outcome of {self.tool} is unknown: {self._ending}. It may have taken effect, so do not "
                "retry it. Hand the case over to a person."
            )
        )


def _successful(answer: Message) -> Message:
    result = answer.get("result")
    if "error" in answer:
        raise UnfinishedError({"error": answer["error"]})
    if not isinstance(result, dict):
        raise UnfinishedError(tool_error("The server's answer has no result, so the outcome is unknown."))
    is_final = result.get("resultType", "complete") == "complete" and "task" not in result
    if not is_final or result.get("isError") not in (False, None):
        raise UnfinishedError({"result": result})
    return result


def tool_error(text: str) -> Message:
    """An error inside a result, which is the kind that a model gets to read."""
    return _text_result(text, is_error=True)


def _text_result(text: str, *, is_error: bool = False) -> Message:
    content = [{"type": "text", "text": text}]
    return {"result": {"content": content, "isError": is_error, "resultType": "complete"}}
