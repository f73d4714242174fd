"""Equality, order and membership, each as the condition on which it holds in OPA."""

import operator
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any

from cage_agents.policy import tree
from cage_agents.policy.tree import Comparator, Expr, Origin
from cage_integrations.rego.effort import spend
from cage_integrations.rego.inputs import Argument, Input
from cage_integrations.rego.logic import FALSE, TRUE, all_of, any_of, both, negate, none_of, truth
from cage_integrations.rego.tables import Table, is_finite, split, where
from cage_integrations.rego.values import (
    RANKS,
    Collection,
    Entry,
    Number,
    Opaque,
    Value,
    identity,
    is_constant,
    sort_key,
    type_of,
    unknown,
)

ORDERS: dict[Comparator, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
SCALARS = ("boolean", "number", "string")
ZERO, ONE = tree.Const(Fraction(0)), tree.Const(Fraction(1))

_MIRRORED: dict[Comparator, Comparator] = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_WHOLE = "it needs a whole list or object from the input"


class Count(Number):
    """Against zero it needs only to know whether there is a member, and never what the members are."""

    def __init__(self, collection: Collection, origin: Origin) -> None:
        self.collection, self._origin = collection, origin

    @cached_property
    def expr(self) -> Expr:
        entries = distinct(self.collection, self._origin)
        return total([tree.Cases(((entry.when, ONE),), ZERO) for entry in entries], self._origin)


def total(terms: list[Expr], origin: Origin) -> Expr:
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    half = len(terms) // 2
    return tree.Arithmetic("+", total(terms[:half], origin), total(terms[half:], origin), origin=origin)


def distinct(collection: Collection, origin: Origin) -> list[Entry]:
    """The entries, each only where no earlier one has its key."""
    entries = collection.entries
    if collection.may_repeat:
        doubt = unknown(origin, "the members of a set may coincide", collection.values)
        return [entry._replace(when=both(entry.when, doubt)) for entry in entries]
    if collection.shape == "array" or collection.has_distinct_keys:
        return list(entries)
    found = []
    for index, entry in enumerate(entries):
        twins = [both(other.when, equal(other.key, entry.key, origin)) for other in entries[:index]]
        found.append(entry._replace(when=both(entry.when, none_of(twins))))
    return found


def static_type(value: Value) -> str | None:
    """The type that a value has for every input. An argument has none until it is used."""
    if isinstance(value, Opaque | Input):
        return "object" if isinstance(value, Input) else "string" if value.is_text else None
    return value.type if isinstance(value, Table) else type_of(value)


def as_term(value: Value, type: str, origin: Origin) -> Expr:
    if isinstance(value, Argument):
        return value.use_as(type, origin)
    return value.expr if isinstance(value, Number | Table) else tree.Const(value)


def is_true(value: Value, origin: Origin) -> Expr:
    """Anything but false will do."""
    if isinstance(value, Table):
        return value.at([cell for cell, entry in value.cells.items() if entry is not False], origin)
    if isinstance(value, Argument) and value.guess("boolean") == "boolean":
        return tree.Compare("==", value.expr, tree.Const(True), origin=origin)
    if isinstance(value, Opaque) and not value.is_text:
        return value.test()
    return truth(value is not False)


def equal(left: Value, right: Value, origin: Origin) -> Expr:
    spend(1)
    if left is right or (is_constant(left) and is_constant(right)):
        return truth(identity(left) == identity(right))
    for one, other in ((left, right), (right, left)):
        if isinstance(one, Table) and is_constant(other):
            return one.at(one.by_value.get(identity(other), []), origin)
        if isinstance(one, Count) and isinstance(other, Fraction) and other == 0:
            return negate(one.collection.is_not_empty)
    types = static_type(left), static_type(right)
    if all(types) and types[0] != types[1]:
        return FALSE
    if isinstance(left, Opaque | Input) or isinstance(right, Opaque | Input):
        return unknown(origin, _WHOLE, (left, right))
    if is_finite(left) and is_finite(right):
        found = where(lambda a, b: identity(a) == identity(b), (left, right), origin)
        if found is not None:
            return found
    for one, other in ((left, right), (right, left)):
        if isinstance(one, Table) and one.type not in SCALARS:
            return any_of([both(when, equal(value, other, origin)) for when, value in split(one, origin)])
    if isinstance(left, Collection) and isinstance(right, Collection):
        return _equal_collections(left, right, origin)
    arguments = [value for value in (left, right) if isinstance(value, Argument)]
    type = types[0] or types[1] or next(filter(None, (argument.type for argument in arguments)), None)
    is_whole = type not in (*SCALARS, None) or any(argument.type == "object" for argument in arguments)
    if is_whole and type != "null":
        return unknown(origin, _WHOLE)
    if type not in SCALARS:
        for argument in arguments:
            argument.is_required = True  # and so it is never null
        return FALSE if type == "null" else tree.Compare("==", left.expr, right.expr, origin=origin)
    return tree.Compare("==", as_term(left, type, origin), as_term(right, type, origin), origin=origin)


def _equal_collections(left: Collection, right: Collection, origin: Origin) -> Expr:
    if not left.entries or not right.entries:
        return none_of((left.is_not_empty, right.is_not_empty))
    if left.shape != "array":
        return both(is_within(left, right, origin), is_within(right, left, origin))
    if not (left.has_constant_keys and right.has_constant_keys):
        return unknown(origin, "the order of this array depends on the input", (left, right))
    if len(left.entries) != len(right.entries):
        return FALSE
    return all_of(equal(a, b, origin) for a, b in zip(left.values, right.values, strict=True))


def is_within(inner: Collection, outer: Collection, origin: Origin) -> Expr:
    return none_of(both(e.when, negate(has_pair(e.key, e.value, outer, origin))) for e in inner.entries)


def ordered(op: Comparator, left: Value, right: Value, origin: Origin) -> Expr:
    test = ORDERS[op]
    if isinstance(right, Count) and not isinstance(left, Count):
        return ordered(_MIRRORED[op], right, left, origin)
    if isinstance(left, Count) and isinstance(right, Fraction):
        if_none, if_one, if_many = (test(count, right) for count in (0, 1, abs(right) + 2))
        if if_one == if_many:
            has_members = left.collection.is_not_empty
            return truth(if_one) if if_none == if_one else has_members if if_one else negate(has_members)
    if (found := where(lambda a, b: test(sort_key(a), sort_key(b)), (left, right), origin)) is not None:
        return found
    if isinstance(left, Table) and left.type is None:
        return any_of([both(when, ordered(op, value, right, origin)) for when, value in split(left, origin)])
    if isinstance(right, Table) and right.type is None:
        return ordered(_MIRRORED[op], right, left, origin)
    first, second = static_type(left), static_type(right)
    if first and second and first != second:
        return truth(test(RANKS[first], RANKS[second]))
    if all(isinstance(value, Argument) or static_type(value) == "number" for value in (left, right)):
        terms = as_term(left, "number", origin), as_term(right, "number", origin)
        return tree.Compare(op, *terms, origin=origin)
    return unknown(origin, "only numbers, categories and constants can be ordered", (left, right))


def has_member(item: Value, collection: Value, origin: Origin) -> Expr:
    """`item in collection`"""
    if isinstance(collection, Table):
        return any_of([both(when, has_member(item, c, origin)) for when, c in split(collection, origin)])
    if isinstance(collection, Opaque | Input | Argument):
        return unknown(origin, _WHOLE, (collection,))
    if not isinstance(collection, Collection):
        return FALSE
    if collection.is_ground and is_finite(item):
        spend(len(collection.entries) // 10 if collection.shape != "set" else 0)
        members = collection.by_key if collection.shape == "set" else set(map(identity, collection.values))
        if (found := where(lambda value: identity(value) in members, (item,), origin)) is not None:
            return found
    if collection.is_ground and isinstance(item, Argument):
        types = set(map(type_of, collection.values))
        if len(types) == 1 and (type := types.pop()) in SCALARS:
            return tree.In(item.use_as(type, origin), tree.Const(tuple(collection.values)), origin=origin)
    return any_of([both(entry.when, equal(item, entry.value, origin)) for entry in collection.entries])


def has_pair(key: Value, item: Value, collection: Value, origin: Origin) -> Expr:
    """`key, item in collection`"""
    if isinstance(collection, Table):
        return any_of([both(when, has_pair(key, item, c, origin)) for when, c in split(collection, origin)])
    if not isinstance(collection, Collection):
        return has_member(item, collection, origin)
    return any_of(
        [
            all_of((entry.when, equal(key, entry.key, origin), equal(item, entry.value, origin)))
            for entry in candidates(collection, key)
        ]
    )


def candidates(collection: Collection, key: Value) -> list[Entry]:
    """The entries that may have this key."""
    if collection.has_constant_keys and is_constant(key):
        return collection.by_key.get(identity(key), [])
    return list(collection.entries)


def has_type(value: Value, type: str, origin: Origin) -> Expr:
    if isinstance(value, Argument) and (value.type or type in SCALARS):
        return truth(value.guess(type) == type)
    if isinstance(value, Argument) and type == "null":
        return equal(value, None, origin)
    if known := static_type(value):
        return TRUE if known == type else FALSE
    found = where(lambda constant: type_of(constant) == type, (value,), origin)
    return unknown(origin, _WHOLE, (value,)) if found is None else found
