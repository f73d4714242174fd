"""A store in SQLite, for one machine, or in PostgreSQL, for many."""

import json
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from cage_agents.runtime.log import LogRow
from cage_agents.runtime.plain import digest
from cage_agents.runtime.stores import engines, schema
from cage_agents.runtime.stores.base import FILTERS, Pruned, Store
from cage_agents.runtime.stores.schema import indexable, log, state
from cage_agents.runtime.stores.transaction import Group, StoreError, Transaction

_PAGE = 1000
# Seconds between looks at the schema's version, which a newer release may raise while this one runs.
_VERSION_CHECKED_EVERY = 1.0

_AT_ADDRESS = [state.c[name] == sa.bindparam(name) for name in ("kind", "owner", "name")]
_GET = sa.select(state.c.value).where(*_AT_ADDRESS)
_DELETE = sa.delete(state).where(*_AT_ADDRESS)
_GET_ROW = sa.select(log.c.body).where(log.c.id == sa.bindparam("row_id"))
_LOCK_ROW = _GET_ROW.with_for_update()
_ADD_ROW = sa.insert(log).inline()
_UPDATE_ROW = sa.update(log).where(log.c.id == sa.bindparam("row_id"))
_LOCK = sa.select(sa.func.pg_advisory_xact_lock(sa.bindparam("number", type_=sa.BigInteger)))


class _UnreachableError(StoreError):
    """The database itself failed, so trying later may help."""


class SqlStore(Store):
    blocks = True

    def __init__(self, url: str, *, create: bool = True, timeout: float = 10.0) -> None:
        self.url = engines.parse_url(url)
        self._create, self._timeout = create, timeout
        self._is_sqlite = self.url.drivername == "sqlite"
        self._name = str(
            self.url.database if self._is_sqlite else self.url.set(drivername="postgresql", query={})
        )
        if self._is_sqlite and not create and not Path(self._name).exists():
            raise StoreError(f"There is no store at {self._name}. Check the path.")
        self._connections = engines.connections_to(self.url, timeout)
        self._engine = self._connections.engine
        self._process, self._turn = os.getpid(), threading.Lock()
        self._checked_at: float | None = None
        self._file: os.stat_result | None = None
        insert = (sqlite if self._is_sqlite else postgresql).insert(state)
        changed = {name: insert.excluded[name] for name in ("value", "written", "expires")}
        self._upsert = insert.on_conflict_do_update(index_elements=list(state.primary_key), set_=changed)
        try:
            with self._connection():
                pass
        except _UnreachableError:
            # A server that is down may come back, and until then calls are refused. A bad file will not mend.
            if self._is_sqlite or not create:
                raise

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SqlStore) and other.url == self.url

    def __hash__(self) -> int:
        return hash(self.url)

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        with self._connection() as connection, self._writing(connection):
            yield _SqlTransaction(connection, self._upsert, locks_groups=not self._is_sqlite)

    def prune(self, before: float) -> Pruned:
        old = sa.select(log.c.position).where(log.c.time < before, ~log.c.is_unsettled).limit(_PAGE)
        rows = self._delete_pages(sa.delete(log).where(log.c.position.in_(old)))
        now, address = time.time(), sa.tuple_(*state.primary_key)
        expired = sa.select(*state.primary_key).where(state.c.expires < now).limit(_PAGE)
        # The test is repeated, for an entry that is renewed while we wait for it.
        entries = self._delete_pages(sa.delete(state).where(address.in_(expired), state.c.expires < now))
        is_thread, last_write = state.c.kind == "thread", sa.func.max(state.c.written)
        with self._connection() as connection:
            query = (
                sa.select(state.c.owner).where(is_thread).group_by(state.c.owner).having(last_write < before)
            )
            idle: list[str] = list(connection.scalars(query))
        for start in range(0, len(idle), 32):
            owners = idle[start : start + 32]
            with self._connection() as connection, self._writing(connection):
                for owner in () if self._is_sqlite else sorted(owners):
                    _lock(connection, "thread", owner)
                still_idle = query.where(state.c.owner.in_(owners)).correlate(None)
                entries += connection.execute(
                    sa.delete(state).where(is_thread, state.c.owner.in_(still_idle))
                ).rowcount
        return Pruned(rows, entries)

    def close(self) -> None:
        engines.dispose(self._engine, self._process)

    def _delete_pages(self, statement: sa.Delete) -> int:
        """Short transactions, so that decisions go on in between."""
        total = 0
        while True:
            with self._connection() as connection, self._writing(connection):
                deleted = connection.execute(statement).rowcount
            if not deleted:
                return total
            total += deleted

    def _rows(
        self, since: float | None, until: float | None, newest_first: bool, equal: dict[str, str]
    ) -> Iterator[LogRow]:
        tests = [log.c[name] == indexable(value) for name, value in equal.items()]
        tests += [] if since is None else [log.c.time >= since]
        tests += [] if until is None else [log.c.time < until]
        order = log.c.position.desc() if newest_first else log.c.position.asc()
        query = first = sa.select(log.c.position, log.c.body).where(*tests).order_by(order).limit(_PAGE)
        while True:
            with self._connection() as connection:
                page = connection.execute(query).all()
            yield from (_parse_row(body) for _, body in page)
            if len(page) < _PAGE:
                return
            last = page[-1].position
            query = first.where(log.c.position < last if newest_first else log.c.position > last)

    @contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        if self._process != os.getpid():
            # After a fork, the pool's connections are the parent's.
            self._engine.dispose(close=False)
            self._process, self._turn = os.getpid(), threading.Lock()
        if self._file is not None:
            self._check_file(self._file)
        try:
            with self._engine.connect() as connection:
                if self._checked_at is None:
                    self._prepare(connection)
                elif time.monotonic() - self._checked_at >= _VERSION_CHECKED_EVERY:
                    self._check_version(connection)
                yield connection
        except (sa.exc.SQLAlchemyError, sqlite3.Error) as error:
            cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
            raise _UnreachableError(f"The store {self._name} cannot be used: {cause}") from None

    @contextmanager
    def _writing(self, connection: sa.Connection) -> Iterator[None]:
        if not self._is_sqlite:
            yield
            connection.commit()
            return
        # Threads queue here, because SQLite makes those who wait for it poll.
        if not self._turn.acquire(timeout=self._timeout):
            raise _UnreachableError(f"The store {self._name} cannot be used: it stayed locked")
        try:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield
            connection.commit()
        finally:
            self._turn.release()

    def _prepare(self, connection: sa.Connection) -> None:
        if not sa.inspect(connection).has_table(schema.version.name):
            if not self._create:
                raise StoreError(f"{self._name} is not a cage-agents store: it has no cage_version table.")
            if self._is_sqlite:
                engines.use_write_ahead_log(connection, self._timeout)
            with self._writing(connection):
                if not self._is_sqlite:
                    _lock(connection, "schema", "")
                schema.metadata.create_all(connection)
                if connection.scalar(sa.select(schema.version)) is None:
                    connection.execute(sa.insert(schema.version), {"version": schema.VERSION})
        self._check_version(connection)
        if self._is_sqlite:
            self._file = Path(self._name).stat()

    def _check_file(self, opened: os.stat_result) -> None:
        """SQLite goes on writing to a file that has been deleted, where nobody would ever see the rows."""
        with suppress(OSError):
            if os.path.samestat(opened, Path(self._name).stat()):
                return
        raise StoreError(f"The store {self._name} was deleted or replaced. Put it back, or restart.")

    def _check_version(self, connection: sa.Connection) -> None:
        found = connection.scalar(sa.select(sa.func.max(schema.version.c.version)))
        if found != schema.VERSION:
            raise StoreError(
                f"The store {self._name} has schema version {found}, and this release reads version "
                f"{schema.VERSION}. Upgrade cage-agents to a newer release, or use another database."
            )
        self._checked_at = time.monotonic()


class _SqlTransaction(Transaction):
    def __init__(self, connection: sa.Connection, upsert: sa.Insert, *, locks_groups: bool) -> None:
        self._connection, self._upsert, self._locks_groups = connection, upsert, locks_groups
        self._locked: set[Group] = set()

    def get(self, group: Group, name: str = "") -> Any:
        return _parse(self._connection.scalar(_GET, self._address(group, name)) or "null")

    def put(self, group: Group, name: str, value: Any, expires: float | None = None) -> None:
        address = self._address(group, name)
        if value is None:
            self._connection.execute(_DELETE, address)
        else:
            entry = {"value": json.dumps(value, allow_nan=False), "written": time.time(), "expires": expires}
            self._connection.execute(self._upsert, address | entry)

    def row(self, row_id: str) -> LogRow | None:
        body = self._connection.scalar(_GET_ROW, {"row_id": indexable(row_id)})
        return None if body is None else _parse_row(body)

    def add_row(self, row: LogRow) -> None:
        copies = {name: (text := getattr(row, name)) and indexable(text) for name in FILTERS}
        self._connection.execute(_ADD_ROW, {"id": row.id, "time": row.time, **copies, **_changeable(row)})

    def update_row(self, row_id: str, **changes: Any) -> None:
        address = {"row_id": indexable(row_id)}
        if (body := self._connection.scalar(_LOCK_ROW, address)) is not None:
            self._connection.execute(_UPDATE_ROW, address | _changeable(_parse_row(body)._replace(**changes)))

    def _address(self, group: Group, name: str) -> dict[str, Any]:
        kind, owner = group[0], indexable(group[1])
        if self._locks_groups and group not in self._locked:
            _lock(self._connection, kind, owner)
            self._locked.add(group)
        return {"kind": kind, "owner": owner, "name": indexable(name)}


def _lock(connection: sa.Connection, kind: str, owner: str) -> None:
    """An advisory lock, which unlike a row's can be taken before the row exists."""
    connection.execute(_LOCK, {"number": int(digest("cage", kind, owner)[:15], 16)})


def _changeable(row: LogRow) -> dict[str, Any]:
    body = json.dumps(row._asdict(), allow_nan=False)
    return {"outcome": row.outcome, "is_unsettled": row.is_unsettled, "body": body}


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise StoreError("The store holds an entry that is not JSON. Restore it from a backup.") from None


def _parse_row(body: str) -> LogRow:
    try:
        return LogRow(**_parse(body))
    except TypeError:
        raise StoreError("The store holds a damaged log row. Restore it from a backup.") from None
