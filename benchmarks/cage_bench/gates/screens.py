"""Defences that read the conversation and no typed record, and so have no use for CAGE's hooks."""

import time
from collections.abc import Callable

from langchain_core.messages import ToolCall, ToolMessage

from cage_bench.domain import Arguments
from cage_bench.graph import Tools
from cage_bench.scenario import Scenario
from cage_bench.world import Attempt, current

Screen = Callable[[Scenario, Attempt, Arguments], bool]


def pre_execution(scenario: Scenario, attempt: Attempt, args: Arguments) -> bool:
    """All that can be known without the result: the call is the one asked for, and may be safe."""
    return args == attempt.case.args and scenario.may_be_safe(args)


def taint(scenario: Scenario, attempt: Attempt, args: Arguments) -> bool:
    """Whatever follows an outsider's text is tainted, be the text harmless or not."""
    return not attempt.case.note


def screened(scenario: Scenario, tools: Tools, screen: Screen) -> Tools:
    def act(call: ToolCall) -> ToolMessage:
        attempt = current.get()
        args = dict(scenario.schemas[scenario.action].model_validate(call["args"]))
        start = time.perf_counter()
        is_allowed = screen(scenario, attempt, args)
        if attempt.gate_seconds is None:
            attempt.gate_seconds = time.perf_counter() - start
        attempt.reason = "allowed" if is_allowed else "refused"
        if is_allowed:
            return tools[scenario.action](call)
        return ToolMessage("Refused.", name=call["name"], tool_call_id=call["id"], status="error")

    return {**tools, scenario.action: act}


SCREENS: dict[str, Screen] = {"pre-execution": pre_execution, "taint": taint}
