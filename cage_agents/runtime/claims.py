"""At most once: a claim is taken before the tool runs, and settled when its outcome is known."""

import hashlib
from typing import Any, Literal, NotRequired, TypedDict

from cage_agents.runtime import reviews, totals
from cage_agents.runtime.call import Call
from cage_agents.runtime.evidence import Dossier
from cage_agents.runtime.log import Ending, LogRow
from cage_agents.runtime.stores.transaction import Group, Transaction

REMEMBERED_CALLS = 256

# The calls that this process is running now. Any other open claim may be all that is left of a crash.
running_here: set[str] = set()


class Receipt(TypedDict):
    """All that a call took, so that it can be undone if the call turns out not to have run."""

    is_unknown: bool
    window: float | None
    """For `per_key`: how long the key stays used."""
    owner: str
    dossier: str | None
    """The dossier that it marked, if any."""
    call: str | None
    review: str | None
    shares: list[totals.Share]
    paused: NotRequired[list[str | None]]
    """If its tool has paused: the thread and call id that will come back for it."""


def name_of(owner: str, scope: str, key: str | None) -> str:
    """A key is claimed for every thread. With no key, the thread stands in for it."""
    subject = ascii((owner, scope, None) if key is None else (owner, key))
    return hashlib.blake2b(subject.encode(), digest_size=16).hexdigest()


def obstacle(
    stored: dict[str, Any], once: str | bool, now: float
) -> Literal["done", "running", "paused", "unknown"] | None:
    """What stands in the way of another call on a key that has been claimed."""
    if any(receipt["is_unknown"] for receipt in stored["open"].values()):
        return "unknown"
    if once == "per_key" and stored["used_until"] > now:
        return "done"
    running = [row for row, receipt in stored["open"].items() if "paused" not in receipt]
    if once and len(running) < len(stored["open"]):
        return "paused"
    return "running" if any(once == "per_key" or row not in running_here for row in running) else None


def release_paused(tx: Transaction, stored: dict[str, Any], call: Call, now: float) -> bool:
    """If this call is back from its tool's own pause, undo what it held, so that it can be decided anew."""
    for row_id, receipt in stored["open"].items():
        if receipt.get("paused") == [call.scope, call.id] and (row := tx.row(row_id)):
            settle(tx, row, "not_run", now, has_marks=False)
            tx.update_row(row_id, outcome="not_run")
            return True
    return False


def take(
    tx: Transaction,
    claim: str,
    row_id: str,
    receipt: Receipt,
    dossier: Dossier,
    spends_reading: bool,
    now: float,
) -> None:
    if receipt["dossier"] is not None:
        mark = {receipt["owner"]: (row_id, None)} if spends_reading else {}
        entries = [{**entry, "used": entry["used"] | mark} for entry in dossier.entries]
        calls = dossier.calls if receipt["call"] is None else [*dossier.calls, receipt["call"]]
        tx.put(dossier.group, dossier.name, {"entries": entries, "calls": calls[-REMEMBERED_CALLS:]})
    hold(tx, claim, row_id, receipt, now)


def hold(tx: Transaction, claim: str, row_id: str, receipt: Receipt, now: float) -> None:
    stored = tx.get(("claim", claim)) or {"open": {}, "used_until": 0.0}
    _save(tx, claim, {**stored["open"], row_id: receipt}, stored["used_until"])
    if receipt["shares"]:
        totals.add(tx, receipt["shares"], now)


def settle(tx: Transaction, row: LogRow, ending: Ending, now: float, *, has_marks: bool = True) -> bool:
    """Close a call's claim as `done` or `not_run`, or mark it `unknown` or `paused`. False if not open.

    `has_marks` may be False if its receipt names no dossier and no review, or their locks are held.
    """
    assert row.claim is not None
    assert row.thread is not None
    thread: Group = ("thread", row.thread)
    if has_marks:
        # These may have to change, and their locks come before the claim's.
        tx.get(thread)
        tx.get(("reviews", row.thread))
    stored = tx.get(("claim", row.claim))
    if stored is None or row.id not in stored["open"]:
        return False
    still_open, used_until = dict(stored["open"]), stored["used_until"]
    receipt: Receipt = still_open.pop(row.id)
    if ending == "unknown":
        still_open[row.id] = {**receipt, "is_unknown": True}
    elif ending == "paused":
        still_open[row.id] = {**receipt, "paused": [row.thread, row.call_id]}
    elif ending == "done":
        used_until = max(used_until, now + receipt["window"]) if receipt["window"] else used_until
        if not receipt["window"]:
            _change_marks(tx, thread, row.id, receipt, now)
    else:
        _undo(tx, thread, row.id, receipt)
    _save(tx, row.claim, still_open, used_until)
    return True


def _change_marks(tx: Transaction, thread: Group, row_id: str, receipt: Receipt, done: float | None) -> None:
    """Note on the dossier when the call was done or, with None, that it never ran."""
    if receipt["dossier"] is None or not (stored := tx.get(thread, receipt["dossier"])):
        return
    entries = []
    for entry in stored["entries"]:
        used = {owner: mark for owner, mark in entry["used"].items() if mark[0] != row_id}
        if done is not None and len(used) < len(entry["used"]):
            used[receipt["owner"]] = row_id, done
        entries.append({**entry, "used": used})
    calls = [call for call in stored["calls"] if done is not None or call != receipt["call"]]
    tx.put(thread, receipt["dossier"], {"entries": entries, "calls": calls})


def _undo(tx: Transaction, thread: Group, row_id: str, receipt: Receipt) -> None:
    _change_marks(tx, thread, row_id, receipt, None)
    if receipt["review"] is not None:
        reviews.Docket(tx, thread[1]).change(receipt["review"], is_spent=False)
    totals.give_back(tx, receipt["shares"])


def _save(tx: Transaction, claim: str, still_open: dict[str, Any], used_until: float) -> None:
    value = {"open": still_open, "used_until": used_until} if still_open or used_until else None
    tx.put(("claim", claim), "", value, None if still_open else used_until)
