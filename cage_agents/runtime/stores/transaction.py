"""The small interface over which evidence, reviews, claims and limits are written once, for every store."""

import json
from abc import ABC, abstractmethod
from typing import Any, Literal

from cage_agents.errors import CageError
from cage_agents.runtime.log import LogRow

# Touching a group locks it until the transaction ends. Touch kinds in this order, and nothing deadlocks.
Kind = Literal["thread", "reviews", "claim", "state", "limit"]
Group = tuple[Kind, str]

# A thread's group is dropped whole, or else it gains this entry to say that part of it is gone. Entries whose
# names start with "!" are never in that part.
TRIMMED = "!trimmed"


class StoreError(CageError):
    """A store that is down, full or unreadable. The gate turns it into a refusal."""


class Transaction(ABC):
    """Everything in it happens, or nothing does. Values are JSON, and are never changed in place."""

    __slots__ = ()

    @abstractmethod
    def get(self, group: Group, name: str = "") -> Any:
        """The value, or None."""

    @abstractmethod
    def put(self, group: Group, name: str, value: Any, expires: float | None = None) -> None:
        """None deletes. After `expires` the store may drop the value, but need not."""

    @abstractmethod
    def row(self, row_id: str) -> LogRow | None: ...

    @abstractmethod
    def add_row(self, row: LogRow) -> None: ...

    @abstractmethod
    def update_row(self, row_id: str, **changes: Any) -> None:
        """Change a row, if it is still in the log."""

    def state(self, name: str) -> Any:
        """A copy of some named JSON state, or None. It is never evicted or pruned."""
        return json.loads(self.get(("state", name)) or "null")

    def set_state(self, name: str, value: Any) -> None:
        self.put(("state", name), "", None if value is None else json.dumps(value, allow_nan=False))
