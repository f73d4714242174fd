"""A SQLite file that threads and processes share, and that a crash of ours cannot damage."""

import sqlite3
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cage_agents import CageError


class Database:
    def __init__(self, path: Path, *, name: str, version: int, schema: str) -> None:
        self._lock = threading.Lock()
        try:
            self._connection = sqlite3.connect(path, 60, isolation_level=None, check_same_thread=False)
            tables = [row[0] for row in self.run("SELECT name FROM sqlite_master WHERE type = 'table'")]
            ((found,),) = self.run("PRAGMA user_version")
            if tables and (tables != [name] or found != version):
                raise sqlite3.DatabaseError(f"it is not version {version} of the table {name}")
            if not tables:
                self.run("PRAGMA journal_mode = WAL")
                self._connection.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT")
            self.run("PRAGMA synchronous = NORMAL")
        except sqlite3.Error as error:
            raise CageError(f"Cannot use {path}: {error}. Name another, or upgrade cage-agents.") from error

    def run(self, statement: str, parameters: Sequence[Any] = ()) -> list[Any]:
        with self._lock:
            return self._connection.execute(statement, parameters).fetchall()

    def close(self) -> None:
        with self._lock:
            self._connection.close()
