"""Conditions, with constants folded away: what is left in a term is what it depends on."""

from dataclasses import dataclass

from cage_agents.errors import GateFileError
from cage_agents.policy import tree
from cage_agents.policy.tree import Expr

TRUE: Expr = tree.Const(True)
FALSE: Expr = tree.Const(False)


@dataclass(frozen=True, eq=False)
class Refused(Expr):
    """Stands for a term that cannot be certified. Its error is raised if the finished policy holds it."""

    error: GateFileError


def both(*parts: Expr) -> Expr:
    return _join(tree.And, parts, TRUE, FALSE)


def either(*parts: Expr) -> Expr:
    return _join(tree.Or, parts, FALSE, TRUE)


def _join(node: type[tree.And | tree.Or], parts: tuple[Expr, ...], neutral: Expr, decisive: Expr) -> Expr:
    kept = tuple(part for part in dict.fromkeys(parts) if part is not neutral)
    if decisive in kept:
        return decisive
    return node(kept) if len(kept) > 1 else kept[0] if kept else neutral


def negate(part: Expr) -> Expr:
    if isinstance(part, tree.Const):
        return FALSE if part.value else TRUE
    return part.operand if isinstance(part, tree.Not) else tree.Not(part)


def choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """One of two terms of the same type."""
    if condition is TRUE or then is otherwise:
        return then
    if condition is FALSE:
        return otherwise
    if isinstance(then, tree.Const) and isinstance(otherwise, tree.Const) and then.value == otherwise.value:
        return then
    if then is TRUE:
        return either(condition, otherwise)
    if then is FALSE:
        return both(negate(condition), otherwise)
    if otherwise is TRUE:
        return either(negate(condition), then)
    if otherwise is FALSE:
        return both(condition, then)
    return tree.Cases(((condition, then),), otherwise)


def same(left: Expr, right: Expr, origin: tree.Origin) -> Expr:
    """Whether two terms of the same type are equal."""
    if isinstance(left, tree.Const) and isinstance(right, tree.Const):
        return TRUE if left.value == right.value else FALSE
    return tree.Compare("==", left, right, origin=origin)
