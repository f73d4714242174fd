"""What a store remembers about one learned action: its monitor, and the alpha that smoothing has spent."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from cage_agents.errors import quote
from cage_agents.runtime.fidelity import Tally
from cage_agents.runtime.log import LogRow
from cage_agents.runtime.stores.transaction import Group, StoreError, Transaction
from cage_agents.spec.learned import Monitor

_VERSION = 1
_INDEX = "learned actions"


@dataclass
class Oversight:
    action: str
    shadow: bool = False
    """A shadow counts apart, so that it never holds up a hook that enforces."""
    monitor: dict[str, Any] = field(default_factory=dict)
    """The gate file's settings as of the last decision, so that labelling needs no gate."""
    tally: Tally = field(default_factory=Tally)
    since: float = 0.0
    """When the monitor was last reset. Labels on earlier allows no longer count."""
    alpha_spent: str = "0"
    """A fraction, so that a budget divides exactly."""
    lifetime_alpha: float | None = None

    @property
    def settings(self) -> Monitor:
        return Monitor.model_validate(self.monitor)

    @property
    def group(self) -> Group:
        return "state", f"{'shadow' if self.shadow else 'learned'} action {self.action}"

    @classmethod
    def load(cls, tx: Transaction, action: str, shadow: bool) -> Self | None:
        if (state := tx.state(cls(action, shadow).group[1])) is None:
            return None
        if (version := state.pop("version")) != _VERSION:
            raise StoreError(f"The monitor's state has version {quote(version)}. Upgrade cage-agents.")
        return cls(**state | {"tally": Tally(**state["tally"])})

    @classmethod
    def open(cls, tx: Transaction, action: str, shadow: bool) -> Self:
        if (found := cls.load(tx, action, shadow)) is None:
            found = cls(action, shadow)
            found.save(tx)
            tx.set_state(_INDEX, [*overseen(tx), (action, shadow)])
        return found

    def save(self, tx: Transaction) -> None:
        tx.set_state(self.group[1], {"version": _VERSION, **asdict(self)})

    def reset(self, tx: Transaction) -> None:
        """Lift the alarm and start counting afresh. Spent alpha stays spent."""
        self.tally, self.since = Tally(), time.time()
        self.save(tx)


def overseen(tx: Transaction) -> list[tuple[str, bool]]:
    """Each learned action that has decided here, and whether in shadow."""
    return [(action, shadow) for action, shadow in tx.state(_INDEX) or ()]


def attach_label(tx: Transaction, row: LogRow, safe: bool) -> bool:
    """Label a logged decision, and count it if it is a learned gate's allow. Returns whether it counted.

    A row counts once. A correction to unsafe makes it a false allow, and one to safe undoes nothing.
    """
    counts = False
    if row.verdict == "allow" and row.certificate == "gate":
        oversight = Oversight.open(tx, row.action, row.shadow)
        # Read again, now that the lock is held.
        before = (tx.row(row.id) or row).label
        counts = row.time >= oversight.since and (before is None or (before and not safe))
        if counts:
            oversight.tally.add(not safe, oversight.settings, is_correction=before is not None)
            oversight.save(tx)
    tx.update_row(row.id, label=safe)
    return counts
