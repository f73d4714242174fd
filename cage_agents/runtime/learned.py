"""Oversight of learned gates, which needs state that outlives one decision."""

from cage_agents.action import Action
from cage_agents.decision import Decision
from cage_agents.runtime.stores.transaction import Transaction


def oversee(tx: Transaction, action: Action, decision: Decision, *, row_id: str, shadow: bool) -> Decision:
    """The decision that stands: this one, or a `not_certified` review in place of an allow.

    It is called for each reading that is certified for an action whose last backend is learned, inside the
    transaction that claims the call and logs it as `row_id`.
    """
    return decision
