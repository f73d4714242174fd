"""Where the gate keeps its state: memory, SQLite or PostgreSQL."""

from cage_agents.errors import CageError
from cage_agents.runtime.stores.base import Store
from cage_agents.runtime.stores.memory import MemoryStore
from cage_agents.runtime.stores.transaction import StoreError, Transaction

__all__ = ["MemoryStore", "Store", "StoreError", "Transaction", "open_store"]


def open_store(store: Store | str | None = None, *, create: bool = True, timeout: float = 10.0) -> Store:
    """A store for a `sqlite:///` or `postgresql://` URL, or a new one in memory for None.

    With `create=False` it must be reachable and set up already. `timeout` is how many seconds to wait for a
    connection or a lock.
    """
    if store is None:
        return MemoryStore()
    if isinstance(store, Store):
        return store
    if not isinstance(store, str):
        raise CageError(
            f"A store cannot be a {type(store).__name__}. Pass a cage_agents.runtime.MemoryStore(), "
            "or a URL such as sqlite:///cage.db."
        )
    from cage_agents.runtime.stores.sql import SqlStore

    return SqlStore(store, create=create, timeout=timeout)
