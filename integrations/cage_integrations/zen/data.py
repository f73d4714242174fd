"""The objects that flow along a graph's edges, and how the engine merges them."""

from collections.abc import Mapping

from cage_agents.policy.tree import Expr
from cage_integrations.decision_tables.inputs import Undeclared
from cage_integrations.decision_tables.logic import TRUE, both
from cage_integrations.decision_tables.values import ABSENT, Value, an_object, select

Path = tuple[str, ...]


def nested(entries: Mapping[Path, Value]) -> Value:
    """An object with a value at each path."""

    def member(name: str) -> Value:
        inner = {path[1:]: value for path, value in entries.items() if path[0] == name}
        return inner[()] if () in inner else nested(inner) if inner else ABSENT

    return an_object(member)


def limited_to(paths: list[Path], value: Value) -> Value:
    """A table's result. It is `ABSENT` itself at just those paths that the table has no column for."""

    def member(name: str) -> Value:
        inner = [path[1:] for path in paths if path[0] == name]
        return limited_to(inner, value.member(name)) if inner else ABSENT

    return Value(value.when, value.terms, value.members if () in paths else member)


def merge(base: Value, patch: Value) -> Value:
    """One node's output over another's. A table with no matching row gives null, which changes nothing."""
    return an_object(lambda name: _merge(base.member(name), patch.member(name), deletes=TRUE))


def _merge(base: Value, patch: Value, deletes: Expr) -> Value:
    """A null deletes its key, except inside an object that is copied whole for want of one to merge with."""
    if patch is ABSENT:
        return base
    if patch is base or base is ABSENT:
        if isinstance(patch, Undeclared) or not ("null" in patch.when or "object" in patch.when):
            return patch
    else:
        base, patch = _not_an_input(base), _not_an_input(patch)
    is_deleted = both(patch.is_a("null"), deletes)
    merged = select(patch.is_a("absent"), base, select(is_deleted, ABSENT, patch))

    def member(name: str) -> Value:
        inner = _merge(base.member(name), patch.member(name), base.is_a("object"))
        return select(patch.is_not("absent", "object", "argument"), ABSENT, inner)

    return Value(merged.when, merged.terms, member if merged.members else None)


def _not_an_input(value: Value) -> Value:
    """A name that a node writes, and the gate file doesn't declare, is taken not to be in the request."""
    return Value(ABSENT.when, members=value.members) if isinstance(value, Undeclared) else value
