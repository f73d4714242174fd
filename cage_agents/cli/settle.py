"""`cage settle`: a person says how a call with an unknown outcome ended."""

from typing import Annotated

import typer

from cage_agents.cli.formats import FormatOption, print_items
from cage_agents.cli.output import print_rows, printable
from cage_agents.cli.stored import StoreArgument, existing_store, exported, iso, pairs
from cage_agents.errors import CageError
from cage_agents.runtime import LogRow


def settle(
    store: StoreArgument,
    call: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="The call. Without it, list them.")
    ] = None,
    happened: Annotated[bool, typer.Option("--happened", help="It had its effect.")] = False,
    did_not_happen: Annotated[
        bool, typer.Option("--did-not-happen", help="It had none, so it may be proposed again.")
    ] = False,
    note: Annotated[str | None, typer.Option(help="How you know. It goes in the log.")] = None,
    output: FormatOption = "table",
) -> None:
    """List the calls whose outcome is unknown, or settle one. Until then it blocks its action on its key."""
    if happened + did_not_happen != (call is not None):
        raise CageError("To settle a call, give its ID and one of --happened or --did-not-happen.")
    with existing_store(store) as opened:
        rows = opened.unsettled() if call is None else [opened.settle(call, happened=happened, note=note)]
    if output != "table":
        print_items(map(exported, rows), output)
    elif call is None:
        _list(rows)
    else:
        ending = "counts as done" if happened else "did not run, and may be proposed again"
        print(printable(f"Settled: {rows[0].action} on {rows[0].key or 'its thread'} {ending}."))


def _list(rows: list[LogRow]) -> None:
    if not rows:
        print("Nothing needs settling.")
        return
    cells = [(r.id, iso(r.time), r.thread, r.action, r.key, r.outcome, pairs(r.args)) for r in rows]
    print_rows(["id", "time", "thread", "action", "key", "outcome", "args"], cells)
    print("\nLook in the system that was called, then run: cage settle STORE ID --happened|--did-not-happen")
    if any(row.outcome == "running" for row in rows):
        print("A call marked running was cut off, or is still at work. Check that its worker has stopped.")
    if any(row.outcome == "paused" for row in rows):
        print(
            "A call marked paused waits in its tool's own interrupt. Settle it only if nobody will resume it."
        )
