"""A cap on the work of compiling, because a few lines of Rego can expand without bound."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from cage_agents.policy.tree import Origin

MAX_STEPS = 1_000_000

_steps_left: ContextVar[list[int]] = ContextVar("steps_left")


class ExhaustedError(Exception):
    pass


def spend(steps: int) -> None:
    left = _steps_left.get()
    left[0] -= steps
    if left[0] < 0:
        raise ExhaustedError


@contextmanager
def limited() -> Iterator[None]:
    token = _steps_left.set([MAX_STEPS])
    try:
        yield
    finally:
        _steps_left.reset(token)


@contextmanager
def blaming(origin: Origin) -> Iterator[None]:
    """Name the term at which the steps ran out."""
    try:
        yield
    except ExhaustedError:
        raise origin.unsupported(f"it expands past the limit of {MAX_STEPS:,} steps") from None
