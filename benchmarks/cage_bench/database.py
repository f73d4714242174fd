"""A SQLite file that threads and processes share, and that a crash of ours cannot damage."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cage_agents import CageError


class Database:
    def __init__(self, path: Path, *, name: str, version: int, schema: str) -> None:
        self._path, self._lock = path, threading.Lock()
        with self._using():
            self._connection = sqlite3.connect(path, 60, isolation_level=None, check_same_thread=False)
        tables = [row[0] for row in self.run("SELECT name FROM sqlite_master WHERE type = 'table'")]
        if not tables:
            self.run("PRAGMA journal_mode = WAL")
            with self._using():
                self._connection.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT")
        elif tables != [name] or self.run("PRAGMA user_version") != [(version,)]:
            self.close()
            raise CageError(
                f"{path} is no version {version} file of {name}. Name another, or upgrade cage-agents."
            )
        self.run("PRAGMA synchronous = NORMAL")

    def run(self, statement: str, parameters: Sequence[Any] = ()) -> list[Any]:
        with self._using():
            return self._connection.execute(statement, parameters).fetchall()

    @contextmanager
    def _using(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.Error as error:
            raise CageError(f"Cannot use {self._path}: {error}. Check the path and the disk.") from error

    def close(self) -> None:
        with self._lock:
            self._connection.close()
