"""One call's way through an enforcer, with LangGraph's pauses around it."""

from collections.abc import Callable, Iterable
from typing import Any, TypedDict, Unpack

from langgraph._internal._constants import CONFIG_KEY_RUNTIME, CONFIG_KEY_SCRATCHPAD
from langgraph.errors import GraphInterrupt, ParentCommand

from cage_agents.gate import Gate
from cage_agents.langchain.context import Configurable
from cage_agents.langchain.review import GraphDesk, can_pause, pause_if_asked
from cage_agents.langchain.task_run import task_run
from cage_agents.runtime import Call, Enforcer, Outcome, Store
from cage_agents.runtime.hearing import fingerprint
from cage_agents.runtime.steps import Steps
from cage_agents.runtime.telemetry import logger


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
    if (action := enforcer.gate.actions.get(call.tool)) is None:
        return enforcer.steps(call, execute)
    if call.id is None and call.turn is None and action.once != "per_key" and CONFIG_KEY_SCRATCHPAD in conf:
        return _in_turn(enforcer, call, execute, conf)
    if enforcer.rules.review:
        return _with_review(enforcer, call, execute, conf)
    return enforcer.steps(call, execute)


def _in_turn(
    enforcer: Enforcer, call: Call, execute: Callable[[Call], Any], conf: Configurable
) -> Steps[Outcome]:
    """A node that invokes a tool with bare arguments gives it no id. When the node runs again, on a resume
    or a retry, such a call is known by its turn among those like it."""
    try:
        likeness = fingerprint(call)
    except Exception:
        likeness = ""  # the admission fails in the same way, and refuses
    run, kind = task_run(conf), (likeness, conf[CONFIG_KEY_RUNTIME].execution_info.node_attempt)
    call.turn = turn = run.take_turn(kind)
    outcome = yield from passage(enforcer, call, execute, conf)
    # A call that was turned away may pass next time, and must then be known as the one that ran in its stead.
    if outcome.refusal and outcome.row is not None and outcome.row.reason != "already_used":
        run.give_up_turn(kind, turn)
    return outcome


def _with_review(
    enforcer: Enforcer, call: Call, execute: Callable[[Call], Any], conf: Configurable
) -> Steps[Outcome]:
    is_resumed = False
    if can_pause(conf) and call.scope is not None:
        call.desk = desk = GraphDesk(conf)
        if is_resumed := desk.is_resumed:
            yield "slow" if enforcer.store.blocks else "quick", desk.collect_answers, (enforcer, call.scope)
    outcome = yield from enforcer.steps(call, execute)
    if is_resumed and outcome.row is not None and outcome.row.reason == "no_record":
        logger.warning(
            "%r was resumed, but this store has no reading for it. If the agent was built anew since it "
            "paused, give both the same store, such as store='sqlite:///cage.db'.",
            call.tool,
        )
    pause_if_asked(call, outcome)
    return outcome
