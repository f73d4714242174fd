"""Built-in functions of collections, and the collections that rules and comprehensions gather."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from itertools import combinations

from cage_agents.policy.tree import Expr, Origin
from cage_integrations.rego.access import lookup
from cage_integrations.rego.arithmetic import calculate
from cage_integrations.rego.effort import spend
from cage_integrations.rego.inputs import Argument, Input
from cage_integrations.rego.logic import FALSE, TRUE, any_of, both, conjuncts, negate, none_of, possibilities
from cage_integrations.rego.relations import Count, equal, has_member, static_type
from cage_integrations.rego.tables import UNDEFINED, Table, each, split
from cage_integrations.rego.values import (
    ERROR,
    Collection,
    Entry,
    Opaque,
    Options,
    Value,
    array,
    identity,
    keyed,
    only,
    opaque,
    set_of,
    sort_key,
    then,
    type_of,
)


def length(value: str | Collection) -> Fraction:
    return Fraction(len(value if isinstance(value, str) else value.entries))


def count(origin: Origin, value: Value) -> Options | None:
    return only(Count(value, origin)) if isinstance(value, Collection) else None


def add_up(numbers: Collection) -> Value:
    if any(type_of(number) != "number" for number in numbers.values):
        return ERROR
    return reduce(partial(calculate, "+"), numbers.values, Fraction(0))


def pick(choose: Callable[..., Value], collection: Collection) -> Value:
    return choose(collection.values, key=sort_key, default=UNDEFINED)


def sort(collection: Collection) -> Collection:
    return array(sorted(collection.values, key=sort_key))


def sort_unknown(origin: Origin, value: Value) -> Options | None:
    """It cannot fail, so a policy may sort its messages."""
    if not isinstance(value, Collection) or value.shape == "object":
        return None
    return opaque(origin, "the order of this array depends on the input", (value,), is_sure=True)


def overlay(base: Collection, patch: Collection) -> Collection:
    """`object.union`"""
    merged = {identity(entry.key): entry for entry in base.entries}
    for entry in patch.entries:
        key, value = identity(entry.key), entry.value
        if key in merged and type_of(merged[key].value) == type_of(value) == "object":
            value = overlay(merged[key].value, value)
        merged[key] = entry._replace(value=value)
    return keyed("object", merged.values())


def number_range(first: Fraction, last: Fraction) -> Value:
    if first.denominator != 1 or last.denominator != 1:
        return ERROR
    spend(2 * abs(int(last - first)))
    step = 1 if last >= first else -1
    return array(map(Fraction, range(int(first), int(last) + step, step)))


def subtract(left: Value, right: Value) -> Value:
    if type_of(left) != type_of(right):
        return ERROR
    return of_sets("-", left, right) if isinstance(left, Collection) else calculate("-", left, right)


def of_sets(op: str, left: Collection, right: Collection) -> Collection:
    if op == "|":
        return set_of(left.values + right.values)
    return set_of(value for value in left.values if (identity(value) in right.by_key) == (op == "&"))


def of_all(op: str, sets: Collection) -> Value:
    if any(type_of(member) != "set" for member in sets.values):
        return ERROR
    return reduce(partial(of_sets, op), sets.values) if sets.entries else sets


def combine(op: str, origin: Origin, *sets: Value) -> Options | None:
    """`|`, `&` or `-` of sets whose members depend on the input."""

    def build(left: Collection, right: Collection) -> Options:
        silenced = left.silenced if op == "-" else any_of((left.silenced, right.silenced))
        if op == "|":
            return only(keyed("set", left.entries + right.entries).but_for(silenced))
        tests = [(entry, has_member(entry.value, right, origin)) for entry in left.entries]
        kept = [e._replace(when=both(e.when, test if op == "&" else negate(test))) for e, test in tests]
        return only(keyed("set", kept).but_for(silenced))

    if any(static_type(value) != "set" for value in sets):
        return None
    return then(each(sets, partial(split, origin=origin)), lambda pair: build(*pair))


def concatenate(origin: Origin, *arrays: Value) -> Options | None:
    def build(left: Collection, right: Collection) -> Options:
        items = [(entry.when, entry.value) for entry in left.entries + right.entries]
        is_ordered = left.has_constant_keys and right.has_constant_keys
        joined = sequence(items, origin, is_ordered, left.may_repeat or right.may_repeat)
        return only(joined.but_for(any_of((left.silenced, right.silenced))))

    if any(static_type(value) != "array" for value in arrays):
        return None
    return then(each(arrays, partial(split, origin=origin)), lambda pair: build(*pair))


def keys(mapping: Collection) -> Collection:
    return keyed("set", (Entry(entry.when, entry.key, entry.key) for entry in mapping.entries))


def keys_of(origin: Origin, value: Value) -> Options | None:
    return only(keys(value)) if type_of(value) == "object" else None


def get(origin: Origin, base: Value, key: Value, default: Value) -> Options | None:
    """`object.get`, for which an array is a path."""
    if isinstance(base, Table) and base.type != "object":
        return then(split(base, origin), lambda value: get(origin, value, key, default) or [])
    if isinstance(key, Table) and key.type in ("array", None):
        return then(split(key, origin), lambda value: get(origin, base, value, default) or [])
    is_path = type_of(key) == "array"
    if isinstance(base, Opaque) or isinstance(key, Opaque) or (is_path and not key.has_constant_keys):
        return opaque(origin, "the path depends on the input", (base, key, default))
    if not isinstance(base, Argument | Input) and static_type(base) != "object":
        return only(ERROR)
    found = only(base)
    for step in key.values if is_path else [key]:
        found = then(found, partial(lookup, key=step, origin=origin))
    return found + only(default, none_of(when for when, _ in found))


def sequence(items: Options, origin: Origin, is_ordered: bool, may_repeat: bool) -> Collection:
    """An array. Unless every item is there for sure, and in a known order, its indexes are opaque."""
    if is_ordered and not may_repeat and all(when is TRUE for when, _ in items):
        return array(value for _, value in items)
    error = origin.unsupported("the order of this array depends on the input")
    entries = (Entry(when, Opaque(error), value) for when, value in items)
    return Collection("array", entries, may_repeat=may_repeat)


def clashes(entries: list[Entry], origin: Origin) -> Expr:
    """Where two entries have the same key and different values, which is an error in OPA."""
    collection = keyed("object", entries)
    if len({identity(value) for value in collection.values}) <= 1:
        return FALSE
    groups = collection.by_key.values() if collection.has_constant_keys else [list(collection.entries)]
    possible = {entry.when: possibilities(conjuncts(entry.when)) for entry in collection.entries}
    found = []
    for first, second in (pair for group in groups for pair in combinations(group, 2)):
        spend(1)
        mine, theirs = possible[first.when], possible[second.when]
        if any(mine[axis].isdisjoint(theirs[axis]) for axis in mine if axis in theirs):
            continue
        if identity(first.value) != identity(second.value):
            at_once = both(first.when, second.when)
            if at_once is not FALSE and (same := equal(first.key, second.key, origin)) is not FALSE:
                found.append(both(both(at_once, same), negate(equal(first.value, second.value, origin))))
    return any_of(found)
