"""What a reading tool saw, kept so that the action sends exactly what was certified."""

import secrets
import threading
from collections import OrderedDict
from typing import Generic, TypeVar

T = TypeVar("T")

MOST_SNAPSHOTS = 4_096


class Snapshots(Generic[T]):
    """The latest snapshots, each under a random number that is short enough for a model to copy."""

    def __init__(self) -> None:
        self._held: OrderedDict[int, T] = OrderedDict()
        self._lock = threading.Lock()

    def add(self, snapshot: T, *, reuse: bool = False) -> int:
        """With `reuse`, a snapshot that is already held keeps its number."""
        with self._lock:
            for number, held in self._held.items() if reuse else ():
                if held == snapshot:
                    self._held.move_to_end(number)
                    return number
            while (number := 10**11 + secrets.randbelow(9 * 10**11)) in self._held:
                pass
            self._held[number] = snapshot
            if len(self._held) > MOST_SNAPSHOTS:
                self._held.popitem(last=False)
        return number

    def get(self, number: int) -> T | None:
        with self._lock:
            return self._held.get(number)
