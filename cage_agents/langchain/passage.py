"""One call's way through an enforcer, with LangGraph's pauses around it."""

from collections.abc import Callable, Iterable
from typing import Any, TypedDict, Unpack

from langgraph.errors import GraphInterrupt, ParentCommand

from cage_agents.gate import Gate
from cage_agents.langchain.context import Configurable
from cage_agents.langchain.review import GraphDesk, can_pause, pause_if_asked
from cage_agents.runtime import Call, Enforcer, Outcome, Store
from cage_agents.runtime.steps import Steps


class HookOptions(TypedDict, total=False):
    """The options that every hook takes."""

    review: bool
    """Pause for a person on a `review` verdict, where otherwise the call is refused. Default: False."""
    shadow: bool
    """Record every decision, and block nothing. Default: False."""
    store: Store | str | None
    """A store, or a `sqlite:///` or `postgresql://` URL. Default: memory that only this hook sees."""
    mask: Iterable[str]
    """Fields and arguments whose values are kept out of the log."""
    max_reviews: int
    """The most reviews that one thread may have open. Default: 10."""


def graph_enforcer(gate: Gate, **options: Unpack[HookOptions]) -> Enforcer:
    return Enforcer(gate, pauses=(GraphInterrupt,), returns=(ParentCommand,), **options)


def passage(
    enforcer: Enforcer, call: Call, execute: Callable[[Call], Any], conf: Configurable
) -> Steps[Outcome]:
    if enforcer.rules.review and call.tool in enforcer.gate.actions:
        return _with_review(enforcer, call, execute, conf)
    return enforcer.steps(call, execute)


def _with_review(
    enforcer: Enforcer, call: Call, execute: Callable[[Call], Any], conf: Configurable
) -> Steps[Outcome]:
    if can_pause(conf) and call.scope is not None:
        call.desk = desk = GraphDesk(conf)
        if desk.is_resumed:
            yield "slow" if enforcer.store.blocks else "quick", desk.collect_answers, (enforcer, call.scope)
    outcome = yield from enforcer.steps(call, execute)
    pause_if_asked(call, outcome)
    return outcome
