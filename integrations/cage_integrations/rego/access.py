"""Looking up one key of a value, and going through all of them."""

import re
from fractions import Fraction
from functools import partial

from cage_agents.policy import tree
from cage_agents.policy.tree import Expr, Origin
from cage_integrations.rego.inputs import Argument, Input
from cage_integrations.rego.logic import any_of, both, negate
from cage_integrations.rego.relations import SCALARS, candidates, equal
from cage_integrations.rego.tables import UNDEFINED, NotFoldableError, Table, fold, is_finite, split, where
from cage_integrations.rego.values import (
    Collection,
    Entry,
    Fault,
    Gap,
    Number,
    Opaque,
    Options,
    Value,
    exclusive,
    identity,
    only,
    opaque,
    then,
    type_of,
    unknown,
)

_NUMERAL = re.compile(r"[-+]?[0-9][-+0-9.eE]{0,30}")
_WHOLE = "it goes through a list or an object from the input"


def lookup(base: Value, key: Value, origin: Origin, *, is_stored: bool = False) -> Options:
    """`base[key]`. Inside a data file, `is_stored`, OPA takes the keys 1 and "1" to be the same."""
    if isinstance(base, Input | Argument):
        return then(split(key, origin), lambda name: _input(base, name, origin))
    if isinstance(base, Opaque) or (isinstance(key, Opaque) and isinstance(base, Collection | Table)):
        return opaque(origin, "", (base, key))
    if is_finite(base) and (found := fold(partial(_entry, is_stored), (base, key), origin)) is not None:
        return found
    if isinstance(base, Table):
        return then(split(base, origin), lambda value: lookup(value, key, origin, is_stored=is_stored))
    if not isinstance(base, Collection):
        return []
    if is_stored and _may_be_respelt(base, key):
        return opaque(origin, "OPA matches this key by how its number is spelt")
    if base.shape == "array" and not base.has_constant_keys:
        return opaque(origin, "the order of this array depends on the input", base.values)
    if isinstance(key, Argument) and base.is_ground:
        keys = tuple(entry.key for entry in base.entries)
        if len(types := set(map(type_of, keys))) == 1 and (type := types.pop()) in SCALARS:
            is_key = tree.In(key.use_as(type, origin), tree.Const(keys), origin=origin)
            return then(only(key.among(keys), is_key), lambda known: lookup(base, known, origin))
    options = [(both(e.when, equal(key, e.key, origin)), e.value) for e in candidates(base, key)]
    if base.shape == "set":
        return only(key, any_of(when for when, _ in options))
    options = [option for when, value in options for option in only(value, when)]
    return options if base.has_distinct_keys else exclusive(options)


def gaps(base: Value, key: Value, found: Options, origin: Origin) -> Options:
    """Where a look-up in a constant table, which gave `found`, has no entry."""
    if not is_finite(base) or isinstance(key, Collection | Opaque | Number | Input):
        return []
    if isinstance(key, Table) and key.type not in SCALARS:
        return []
    is_table = where(lambda value: type_of(value) in ("object", "array"), (base,), origin)
    assert is_table is not None
    missing = both(is_table, negate(any_of(when for when, value in found if not isinstance(value, Fault))))
    # Only a constant key is offered near misses. For any other, the look-up must simply fail.
    known = [e.key for e in base.entries[:1000]] if isinstance(base, Collection) and type(key) is str else []
    return only(gap(key, [name for name in known if isinstance(name, str)], origin), missing)


def gap(key: Value, known: list[str], origin: Origin) -> Gap:
    term: Expr = key.expr if isinstance(key, Table | Argument) else tree.Const(key)
    return Gap(tree.Lookup(tree.Const(dict.fromkeys(known, True)), term, origin=origin))


def entries(base: Value, origin: Origin) -> Options:
    """Each entry, as an option. Unlike a term's options, many may hold at once."""
    if isinstance(base, Table):
        return then(split(base, origin), lambda value: entries(value, origin))
    if isinstance(base, Collection):
        return [(entry.when, entry) for entry in base.entries] + base.gaps
    if not isinstance(base, Opaque | Input | Argument):
        return []
    # Two stand for any number: enough to show that a rule could have two values.
    found: Options = []
    for _ in range(2):
        key, value = (opaque(origin, _WHOLE, (base,), is_sure=True)[0][1] for _ in range(2))
        found += only(Entry(when := unknown(origin, _WHOLE, (base,)), key, value), when)
    return found


def _input(base: Input | Argument, key: Value, origin: Origin) -> Options:
    if not isinstance(key, str):
        return opaque(origin, "only a name can be looked up in the input, not a list's item", (key,))
    return (
        base.child(key, origin) if isinstance(base, Argument) else base.inputs.read((*base.path, key), origin)
    )


def _entry(is_stored: bool, base: Value, key: Value) -> Value:
    if not isinstance(base, Collection):
        return UNDEFINED
    if is_stored and _may_be_respelt(base, key):
        if base.shape == "object" and type(key) is Fraction and key.denominator == 1:
            key = str(key)
        elif base.shape == "array" and key.isdigit():
            key = Fraction(key)
        else:
            raise NotFoldableError
    found = base.by_key.get(identity(key))
    return found[0].value if found else UNDEFINED


def _may_be_respelt(base: Collection, key: Value) -> bool:
    if isinstance(key, Table):
        return any(_may_be_respelt(base, value) for value in key.cells.values())
    if base.shape == "array":
        return isinstance(key, str) and bool(_NUMERAL.fullmatch(key))
    is_number = type_of(key) == "number" or (isinstance(key, Argument) and _is_numeric_key(base, key))
    return is_number and _has_numerals(base)


def _is_numeric_key(base: Collection, key: Argument) -> bool:
    return _has_numerals(base) and key.guess("string") == "number"


def _has_numerals(base: Collection) -> bool:
    return any(isinstance(entry.key, str) and _NUMERAL.fullmatch(entry.key) for entry in base.entries)
