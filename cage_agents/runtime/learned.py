"""Oversight of learned gates, which needs state that outlives one decision."""

from fractions import Fraction

from cage_agents.action import Action
from cage_agents.backends.smoothing import SmoothingBackend
from cage_agents.decision import Decision
from cage_agents.records.values import exact
from cage_agents.runtime.oversight import Oversight
from cage_agents.runtime.stores.transaction import Transaction


def oversee(tx: Transaction, action: Action, decision: Decision, *, shadow: bool) -> Decision:
    """The decision that stands: this one, or a `not_certified` review in place of an allow.

    It is called for each reading that is certified for an action whose last backend is learned, inside the
    transaction that claims the call and logs it.
    """
    if decision.certificate != "gate" or decision.verdict == "deny":
        return decision
    oversight = Oversight.open(tx, action.name, shadow)
    monitor = action.spec.monitor.model_dump() if action.spec.monitor else {}
    if oversight.monitor != monitor:
        oversight.monitor = monitor
        oversight.save(tx)
    if oversight.tally.alarm is not None:
        problem = f"the fidelity monitor has halted this gate, because {oversight.tally.alarm}"
    elif not _pay_for_sampling(tx, action, decision, oversight):
        problem = "smoothing has spent its lifetime_alpha"
    else:
        return decision
    return action.refusal("not_certified", problem, decision.record)


def _pay_for_sampling(tx: Transaction, action: Action, decision: Decision, oversight: Oversight) -> bool:
    """A refused record pays too, since it also had its chance of a wrong certificate. A repeat has no new
    chance, and is free."""
    backend = action.backends[-1]
    if not isinstance(backend, SmoothingBackend) or not backend.drifting:
        return True
    if (budget := backend.settings.lifetime_alpha) is None:
        return True
    trial = backend.trial(decision.record or {})
    if tx.get(oversight.group, trial):
        return True
    spent = Fraction(oversight.alpha_spent) + exact(backend.settings.alpha)
    if spent > exact(budget):
        return False
    oversight.alpha_spent, oversight.lifetime_alpha = str(spent), budget
    oversight.save(tx)
    tx.put(oversight.group, trial, True)
    return True
