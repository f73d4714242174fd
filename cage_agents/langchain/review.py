"""Pausing a graph for review, and finding the answer that belongs to each question.

LangGraph hands a task its answers by position, to whoever calls `interrupt` next. That is how one call's
approval comes to run another. So each question is stored with the position that its answer will take, and
only that position is ever read for it.
"""

import dataclasses
from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import Annotated, Any, Literal, NoReturn

from langchain_core.runnables.config import ensure_config, set_config_context
from langgraph._internal._constants import (
    CONFIG_KEY_CHECKPOINTER,
    CONFIG_KEY_RESUME_MAP,
    CONFIG_KEY_SCRATCHPAD,
    CONFIG_KEY_SEND,
    RESUME,
)
from langgraph.errors import GraphInterrupt
from langgraph.types import Interrupt, interrupt
from pydantic import BaseModel, Field, JsonValue, create_model

from cage_agents.errors import CageError
from cage_agents.langchain.context import Configurable
from cage_agents.langchain.resumption import has_new_bare_answer, last_shown
from cage_agents.langchain.task_run import task_run
from cage_agents.runtime import Call, Enforcer, Outcome, StoreError
from cage_agents.runtime.call import Question, Seat
from cage_agents.runtime.plain import as_json, new_id
from cage_agents.runtime.reviews import Answer, Docket
from cage_agents.runtime.telemetry import logger


class Approve(BaseModel):
    type: Literal["approve"]


class Reject(BaseModel):
    type: Literal["reject"]
    message: str | None = None


class EditedAction(BaseModel):
    name: str
    args: dict[str, JsonValue]


class Edit(BaseModel):
    type: Literal["edit"]
    edited_action: EditedAction


ReviewDecision = Annotated[Approve | Edit | Reject, Field(discriminator="type")]


@cache
def response_schema(count: int) -> Any:
    """LangGraph checks a resume value against this before it keeps it, so a malformed one does not stick."""
    decisions = Annotated[list[ReviewDecision], Field(min_length=count, max_length=count)]
    return create_model("Decisions", decisions=(decisions, ...))


def can_pause(conf: Configurable) -> bool:
    return bool(conf.get(CONFIG_KEY_CHECKPOINTER)) and CONFIG_KEY_SCRATCHPAD in conf


class GraphDesk:
    """The next pause of the current task."""

    def __init__(self, conf: Configurable, *, takes_several: bool = False) -> None:
        self.takes_several = takes_several
        self._conf, self._pad, self._place = conf, conf[CONFIG_KEY_SCRATCHPAD], conf["checkpoint_ns"]
        self._seats: list[Seat] = []

    @cached_property
    def _showing(self) -> str:
        return new_id()

    @property
    def step(self) -> str:
        graph = self._place.rpartition("|")[0]
        return str(self._conf["checkpoint_map"].get(graph, self._place))

    @property
    def is_resumed(self) -> bool:
        return bool(self._pad.resume) or self._pad.get_null_resume(False) is not None

    def collect_answers(self, enforcer: Enforcer, scope: str) -> None:
        """If the store fails, the question stays open, and so the call still does not run."""
        run = task_run(self._conf)
        try:
            with enforcer.store.transaction() as tx:
                last = Docket(tx, scope).collect(self._place, self._answers)
        except StoreError as error:
            logger.warning("A reviewer's answer could not be recorded: %s", error)
            return
        with run.lock:
            if last is not None and last > run.pauses_passed:
                # A tool that pauses by itself must not be handed the answers to our questions.
                while self._pad.interrupt_counter() < last:
                    pass
                run.pauses_passed = last

    def take_stray_answer(self) -> bool:
        return self._pad.get_null_resume(True) is not None and has_new_bare_answer(self._conf)

    def seat(self, earliest: int) -> Seat | None:
        run = task_run(self._conf)
        with run.lock:
            if run.is_closed or run.asker not in (None, self._showing):
                return None
            run.asker = self._showing
        if (missing := earliest - len(self._pad.resume)) > 0:
            self._pad.resume.extend([{"decisions": []}] * missing)
            self._conf[CONFIG_KEY_SEND]([(RESUME, self._pad.resume)])
        self._seats.append(Seat(len(self._pad.resume), len(self._seats), self._showing))
        return self._seats[-1]

    def close(self) -> None:
        """Allow no pause in the rest of this run of the task."""
        task_run(self._conf).is_closed = True

    def pause(self, questions: Sequence[Question]) -> NoReturn:
        if len(questions) != len(self._seats):
            raise CageError(
                "The store failed while reviews were being opened. Resume the thread to try again."
            )
        schema = response_schema(len(questions)).model_json_schema()
        # Raised by hand, because `interrupt` would return any answer that it found lying about.
        raise GraphInterrupt(
            (
                Interrupt(
                    _payload(questions), self._interrupt_id(self._seats[0].pause), response_schema=schema
                ),
            )
        )

    def _interrupt_id(self, pause: int) -> str:
        return Interrupt.from_ns(None, f"{self._place}|{pause}" if pause else self._place).id

    def _answers(self, pause: int, questions: list[Question]) -> list[Answer] | None:
        if last_shown(self._conf) not in (None, _payload(questions)):
            # Another tool of this task paused at the same moment, and the person saw its question instead.
            self.close()
            return None
        keyed = self._conf.get(CONFIG_KEY_RESUME_MAP)
        if keyed and self._interrupt_id(pause) not in keyed:
            # LangGraph takes a task's first interrupt id for any later one, so a repeat would answer this.
            del self._pad.resume[pause:]
            return None
        if len(self._pad.resume) < pause or not (keyed or has_new_bare_answer(self._conf)):
            return None
        pad = dataclasses.replace(self._pad, interrupt_counter=lambda: pause)
        config = ensure_config({"configurable": {**self._conf, CONFIG_KEY_SCRATCHPAD: pad}})
        try:
            with set_config_context(config) as context:
                response = context.run(
                    partial(interrupt, None, response_schema=response_schema(len(questions)))
                )
        except GraphInterrupt:
            return None
        # Only plain JSON goes into the checkpoint.
        self._pad.resume[pause] = as_json(response)
        return [_as_answer(decision) for decision in response.decisions]


def _payload(questions: Sequence[Question]) -> dict[str, Any]:
    """The same as HumanInTheLoopMiddleware's, so that inboxes built for it work.

    The arguments are a copy, since reviewers edit them in place.
    """
    return {
        "action_requests": [
            {"name": q.tool, "args": as_json(q.args), "description": q.description} for q in questions
        ],
        "review_configs": [
            {"action_name": q.tool, "allowed_decisions": ["approve", "edit", "reject"]} for q in questions
        ],
    }


def _as_answer(decision: Approve | Edit | Reject) -> Answer:
    if isinstance(decision, Edit):
        return Answer("edit", tool=decision.edited_action.name, args=as_json(decision.edited_action.args))
    return Answer(decision.type, decision.message if isinstance(decision, Reject) else None)


def pause_if_asked(call: Call, outcome: Outcome) -> None:
    if outcome.question is not None:
        assert isinstance(call.desk, GraphDesk)
        call.desk.pause([outcome.question])
    row = outcome.row
    if call.desk is None and row is not None and (row.verdict, row.outcome) == ("review", "refused"):
        raise CageError(
            f"{call.tool} needs review, but a pause here could never be resumed. Run it in a graph that "
            "has a checkpointer and a thread_id, or pass review=False."
        )
