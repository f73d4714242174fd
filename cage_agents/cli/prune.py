"""`cage prune`: drop old rows from a store."""

import time
from typing import Annotated

import typer

from cage_agents.cli.stored import StoreArgument, existing_store, iso, moment
from cage_agents.errors import CageError


def prune(
    store: StoreArgument,
    older_than: Annotated[str, typer.Option(help="A duration, such as 90d, or an ISO time.")],
) -> None:
    """Delete old log rows and idle evidence. Unsettled calls, and claims and limits in force, stay."""
    before = moment(older_than, "--older-than")
    assert before is not None
    if before > time.time():
        raise CageError("--older-than is in the future, so every row would go. To mean that, write 0s.")
    with existing_store(store) as opened:
        rows, entries = opened.prune(before)
    print(f"Deleted {rows:,} log rows from before {iso(before)}, and {entries:,} expired or idle entries.")
