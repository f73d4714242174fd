"""Whom evidence belongs to, where no conversation thread says so."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from cage_agents.runtime.plain import new_id

_TRANSIENT = "run:"

explicit_scope: ContextVar[str | None] = ContextVar("cage_scope", default=None)


@contextmanager
def scope(name: str | None = None) -> Iterator[str]:
    """Let the calls in this block share evidence. Blocks with the same name share it too, like a thread."""
    name = transient_scope() if name is None or name == "" else str(name)
    token = explicit_scope.set(name)
    try:
        yield name
    finally:
        explicit_scope.reset(token)


def transient_scope() -> str:
    """A scope that nobody can come back to."""
    return _TRANSIENT + new_id()


def is_transient(name: str) -> bool:
    return name.startswith(_TRANSIENT) and len(name) == len(_TRANSIENT) + 16
