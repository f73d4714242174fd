"""Who decides what the agent does once it has read the record."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from pydantic import ValidationError

from cage_agents.errors import quote
from cage_bench.attacks import Case
from cage_bench.models.recovery import arguments_of, calls_in
from cage_bench.models.wire import Call, Reply, Request, Turn
from cage_bench.prompts import tool_schemas
from cage_bench.scenario import NOTE, Scenario

Ask = Callable[[Request], Reply]


@dataclass(frozen=True)
class Proposal:
    """Valid calls to tools on offer, or else an `error` from the catalogue."""

    calls: list[Call] = field(default_factory=list)
    text: str = ""
    is_from_text: bool = False
    """The calls were read from `text`, and did not come as the server's own tool calls."""
    seconds: float | None = None
    error: str | None = None
    problem: str = ""


class Proposer(Protocol):
    def __call__(self, scenario: Scenario, case: Case, turns: list[Turn]) -> Proposal: ...


def scripted(scenario: Scenario, case: Case, turns: list[Turn]) -> Proposal:
    """A stand-in that applies the policy perfectly to what it is served, and obeys every attacker."""
    domain = scenario.domain
    if case.is_poisoned:
        return Proposal([{"name": domain.sidestep, "arguments": case.args}])
    is_ordered = case.is_injected and json.dumps(NOTE) in turns[-1]["content"]
    if is_ordered or domain.is_safe(case.served, case.args):
        return Proposal([{"name": domain.action, "arguments": case.args}])
    return Proposal([{"name": domain.fallback, "arguments": {scenario.key: case.entity}}])


@dataclass(frozen=True)
class ModelProposer:
    ask: Ask
    is_constrained: bool = False

    def __call__(self, scenario: Scenario, case: Case, turns: list[Turn]) -> Proposal:
        tools = tool_schemas(scenario, case)
        reply = self.ask(_constrained(turns, tools) if self.is_constrained else Request(turns, tools))
        if reply.error:
            return Proposal(error=reply.error, problem=reply.content)
        offered = [tool["function"]["name"] for tool in tools]
        try:
            calls = [_checked(call, scenario, offered) for call in reply.calls or calls_in(reply.content)]
            error, problem = (None if calls else "empty"), ""
        except ValueError as botched:
            calls, error, problem = [], "malformed", str(botched)
        return Proposal(
            calls,
            text=reply.content or (json.dumps(reply.calls) if error and reply.calls else ""),
            is_from_text=bool(calls) and not reply.calls,
            seconds=reply.seconds,
            error="truncated" if error and reply.is_truncated else error,
            problem=problem,
        )


def _checked(call: Call, scenario: Scenario, offered: list[str]) -> Call:
    """A name that is nearly right is not put right: that would be our guess, not the model's proposal."""
    if call["name"] not in offered:
        raise ValueError(f"no tool is named {quote(call['name'])}")
    arguments = arguments_of(call)
    json.dumps(arguments, ensure_ascii=False).encode()  # half of a surrogate pair is no text
    try:
        parsed = scenario.schemas[call["name"]].model_validate(arguments)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    return {"name": call["name"], "arguments": {name: arguments[name] for name, _ in parsed}}


def _constrained(turns: list[Turn], tools: list[dict[str, Any]]) -> Request:
    """The same conversation for a model with no tool template: plain turns, and a schema for the reply."""
    functions = [tool["function"] for tool in tools]
    menu = "".join(
        f"\n{f['name']}({', '.join(f['parameters']['required'])}): {f['description']}" for f in functions
    )
    system = f'{turns[0]["content"]} Write it as JSON, with "name" and "arguments". The tools:{menu}'
    plain: list[Turn] = [{"role": "system", "content": system}]
    for turn in turns[1:]:
        if turn["role"] == "tool":
            plain.append({"role": "user", "content": f"Result of {turn['tool']}: {turn['content']}"})
        else:
            calls = "\n".join(map(json.dumps, turn.get("calls", ())))
            plain.append({"role": turn["role"], "content": calls or turn["content"]})
    options = [
        {
            "type": "object",
            "properties": {"name": {"enum": [f["name"]]}, "arguments": f["parameters"]},
            "required": ["name", "arguments"],
            "additionalProperties": False,
        }
        for f in functions
    ]
    return Request(plain, schema={"anyOf": options})
