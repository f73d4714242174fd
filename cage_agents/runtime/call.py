"""What a hook hands to the enforcer, and what it gets back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from cage_agents.runtime.log import LogRow


class NoEffectError(Exception):
    """For an action to raise when it is certain that nothing happened, so that it may be proposed again.

    The model is told the message. After any other exception, the outcome is unknown.
    """


class Seat(NamedTuple):
    """Where a question's answer will be found: which pause of its place, and which position in that."""

    pause: int
    position: int
    showing: str
    """Tells apart two showings of one pause. Only the later was answered."""


class Desk(Protocol):
    """The host's way of putting questions to a person, for one call."""

    @property
    def step(self) -> str:
        """The same for calls that run side by side."""

    @property
    def takes_several(self) -> bool:
        """Whether one pause can hold questions about several calls."""

    def take_stray_answer(self) -> bool:
        """Throw away an answer that came with no question asked here, and say whether there was one."""

    def seat(self, earliest: int) -> Seat | None:
        """A seat in the next pause, numbered `earliest` or later. None if there can be no pause now."""


@dataclass(slots=True)
class Call:
    """One proposed tool call. Only the first three fields are required."""

    tool: str
    args: Mapping[str, Any]
    """Exactly what the tool's function will get."""
    scope: str | None
    """The thread or session. With None, nothing is captured and no action runs."""
    id: str | None = None
    place: str | None = None
    """The unit of work that the host may run again. A call with the same place and id is a replay."""
    turn: int | None = None
    """Stands in for a missing id: how many calls like this one came before it, in this run of its place."""
    given: Mapping[str, Any] | None = None
    """The arguments before validation, if they differ: a re-read starts from these."""
    reread: Callable[[str, Mapping[str, Any]], Any] | None = None
    """Runs a reading tool, ungated, and returns its result; under `arun`, an awaitable of it."""
    revise: Callable[[Mapping[str, Any]], Mapping[str, Any]] | None = None
    """Turns a reviewer's edit into what the function will get."""
    data_of: Callable[[Any], Any] | None = None
    """Picks out the part of a result that holds the record."""
    desk: Desk | None = None
    on_decision: Callable[[LogRow], None] | None = None
    approved: tuple[str, Any] | None = None
    """Set by the enforcer: the gate's digest and the evidence on which a person approved this call."""
    is_edited: bool = False
    is_validated: bool = True
    """False if the arguments go on as the model wrote them, as to an MCP server."""


class Question(NamedTuple):
    """A call for a person to decide on."""

    tool: str
    args: dict[str, Any]
    description: str


class Outcome(NamedTuple):
    """How a call ended. If it has neither a `refusal` nor a `question`, the tool ran."""

    result: Any = None
    refusal: str | None = None
    """What to tell the model. It never gives away a threshold."""
    shown: str | None = None
    """With hide_text, the JSON that the model must see in place of the result."""
    question: Question | None = None
    row: LogRow | None = None
    """The decision, if the tool is an action or was refused."""
