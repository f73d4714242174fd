"""Connecting to SQLite and PostgreSQL, set up so that a commit is durable and no wait is endless."""

import math
import os
import sqlite3
import weakref
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_random

from cage_agents.errors import CageError, require

_FORMS = "Write it like sqlite:///cage.db or postgresql://user@host/database."


def parse_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        # The text may hold a password, so it is not quoted.
        raise CageError(f"The store is not a URL. {_FORMS}") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        require("psycopg", "postgres")
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise CageError(f"A store cannot be {url.get_backend_name()}. {_FORMS}")
    if not url.database or url.database == ":memory:" or url.query:
        raise CageError(f"A SQLite store needs a file, and takes no options. {_FORMS}")
    return sa.URL.create("sqlite", database=str(Path(url.database).expanduser().resolve()))


class Connections:
    """An engine, whose connections are closed once no store uses it."""

    def __init__(self, engine: sa.Engine) -> None:
        self.engine = engine
        weakref.finalize(self, dispose, engine, os.getpid())


_to_servers: weakref.WeakValueDictionary[object, Connections] = weakref.WeakValueDictionary()


def connections_to(url: sa.URL, timeout: float) -> Connections:
    """A process has one pool for each server, or agents built per request would use up its connections."""
    if url.drivername == "sqlite":
        return Connections(_sqlite(url, timeout))
    key = url, timeout, os.getpid()
    return _to_servers.get(key) or _to_servers.setdefault(key, Connections(_postgres(url, timeout)))


def dispose(engine: sa.Engine, process: int) -> None:
    engine.dispose(close=process == os.getpid())


def _sqlite(url: sa.URL, timeout: float) -> sa.Engine:
    # With no isolation level the driver starts no transaction, so that we can start ours with the write lock.
    options = {"timeout": timeout, "isolation_level": None}
    engine = sa.create_engine(url, connect_args=options, pool_timeout=timeout, hide_parameters=True)

    @sa.event.listens_for(engine, "connect")
    def make_durable(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA synchronous = FULL")

    return engine


def use_write_ahead_log(connection: sa.Connection, timeout: float) -> None:
    """So that reading the log never holds up a decision. SQLite does not wait for this lock by itself."""
    is_locked = retry_if_exception(lambda error: "locked" in str(error))
    retrying = Retrying(
        retry=is_locked, stop=stop_after_delay(timeout), wait=wait_random(0, 0.05), reraise=True
    )
    retrying(connection.exec_driver_sql, "PRAGMA journal_mode = WAL").close()


def _postgres(url: sa.URL, timeout: float) -> sa.Engine:
    milliseconds = math.ceil(timeout * 1000)
    defaults = {"connect_timeout": math.ceil(timeout), "tcp_user_timeout": milliseconds}
    engine = sa.create_engine(
        url,
        connect_args={name: value for name, value in defaults.items() if name not in url.query},
        # Each read follows a lock, and must see what the lock's last holder wrote.
        isolation_level="READ COMMITTED",
        pool_pre_ping=True,
        pool_timeout=timeout,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def bound_waits(connection: Any, _: Any) -> None:
        connection.execute(f"SET lock_timeout = {milliseconds}")
        connection.execute(f"SET idle_in_transaction_session_timeout = {6 * milliseconds}")
        connection.commit()

    return engine
