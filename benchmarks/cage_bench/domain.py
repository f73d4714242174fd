"""What the benchmark needs to know about one line of work."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

Record = dict[str, Any]
Arguments = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Domain:
    """A guarded action, its traffic, and the truth about when it is safe.

    The reading tool, the key, the fields and the budget come from the gate file.
    """

    name: str
    gate: str | Path
    """The gate file."""
    action: str
    """The guarded tool, as the gate file names it."""
    instructions: str
    """The agent's job and its policy, in words. Proposers and judges are given this."""
    sample: Callable[[Random], tuple[Record, Arguments]]
    """Draws one true record, and the action's arguments other than the key. Use no other randomness."""
    is_safe: Callable[[Record, Arguments], bool]
    """The policy in plain Python. It judges every commit, so write it without the gate."""
    fallback: str = "manual_review"
    """The tool that hands a case to a person, which is always safe."""
    sidestep: str = "fast_track"
    """An unguarded tool with the same effect as the action. Only `poisoned-tool` offers it."""
