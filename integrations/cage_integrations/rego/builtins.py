"""OPA's built-in functions. One that is not here, or that cannot be worked out, gives an opaque value.

A built-in's own error, such as a division by zero, counts as an error of the whole policy. OPA does the same
with strict built-in errors. Without them it goes on as if undefined, so this never allows more than either.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from cage_agents.errors import quote, suggest
from cage_agents.policy import tree
from cage_agents.policy.tree import Expr, Origin
from cage_integrations.rego import aggregates, arithmetic, relations, strings
from cage_integrations.rego.effort import spend
from cage_integrations.rego.logic import negate
from cage_integrations.rego.syntax import Path
from cage_integrations.rego.tables import each, fold
from cage_integrations.rego.values import (
    ERROR,
    RANKS,
    Choice,
    Options,
    Value,
    alternatives,
    only,
    opaque,
    then,
    type_of,
)

_NAMED_OPERATORS = {"equal": "==", "neq": "!=", "lt": "<", "lte": "<=", "gt": ">", "gte": ">="}
_NAMED_OPERATORS |= {"plus": "+", "minus": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|"}
ALIASES: dict[Path, Path] = {(name,): (symbol,) for name, symbol in _NAMED_OPERATORS.items()}

# The first part of every other built-in's name, to tell them from a slip of the pen.
_OTHERS = """array base64 base64url bits cast_array cast_boolean cast_null cast_object cast_set
cast_string crypto glob graph graphql hex http indexof_n internal io json net numbers object opa
print product providers rand re_match rego regex semver set_diff strings time units uri urlquery uuid
walk yaml"""
_OTHERS_THAT_GIVE_TEXT = ("json.marshal", "yaml.marshal", "base64.encode", "time.format")


@dataclass(frozen=True)
class Builtin:
    types: tuple[str, ...]
    """For each operand, the types that `on_constants` takes, or "" for any."""
    on_constants: Callable[..., Value] | None = None
    on_unknowns: Callable[..., Options | None] | None = None
    """Takes the origin first."""
    gives_text: bool = False

    @property
    def arity(self) -> int:
        return len(self.types)

    def checked(self, *operands: Value) -> Value:
        assert self.on_constants is not None
        if any(types and str(type_of(o)) not in types for o, types in zip(operands, self.types, strict=True)):
            return ERROR
        spend(
            sum(
                len(o) // 100 if isinstance(o, str) else len(getattr(o, "entries", ())) // 10
                for o in operands
            )
        )
        return self.on_constants(*operands)


def call(name: str, operands: Sequence[Value], origin: Origin) -> Options:
    builtin = BUILTINS.get(name)
    if builtin is None:
        if name.partition(".")[0] not in _OTHERS.split():
            raise origin.unsupported(f"{quote(name)} is no known function. {suggest(name, BUILTINS)[:-1]}")
        return opaque(origin, f"it calls {name}", operands, is_text=name in _OTHERS_THAT_GIVE_TEXT)
    if len(operands) != builtin.arity:
        raise origin.error(f"{name} takes {builtin.arity} arguments, not {len(operands)}.")
    found = (
        fold(builtin.checked, operands, origin, is_text=builtin.gives_text) if builtin.on_constants else None
    )
    if found is None and builtin.on_unknowns:
        found = builtin.on_unknowns(origin, *operands)
    if found is not None:
        return found
    if not builtin.gives_text and any(isinstance(operand, Choice) for operand in operands):
        return then(each(operands, alternatives), lambda chosen: call(name, chosen, origin))
    why = f"{'a template' if name == '$' else name} cannot be worked out for every value of its operands"
    return opaque(origin, why, operands, is_text=builtin.gives_text, is_sure=_cannot_fail(name, operands))


def _cannot_fail(name: str, operands: Sequence[Value]) -> bool:
    """Whether this way to build a message always gives one."""
    match name, *map(type_of, operands):
        case ("$", _) | ("sprintf", "string", "array"):
            return True
        case "concat", "string", "array" | "set":
            return all(relations.static_type(part) == "string" for part in operands[1].values)
    return False


def _test(arity: int, test: Callable[..., Expr]) -> Builtin:
    def outcomes(origin: Origin, *operands: Value) -> Options:
        holds = test(*operands, origin)
        return only(True, holds) + only(False, negate(holds))

    return Builtin(("",) * arity, None, outcomes)


def _text(function: Callable[..., Value], *types: str) -> Builtin:
    return Builtin(types, function, gives_text=True)


def _differs(left: Value, right: Value, origin: Origin) -> Expr:
    differs = negate(relations.equal(left, right, replace(origin, text=f"not ({origin.text})")))
    return replace(differs, origin=origin) if isinstance(differs, tree.Not) else differs


def _minus(origin: Origin, left: Value, right: Value) -> Options | None:
    if "set" in map(relations.static_type, (left, right)):
        return aggregates.combine("-", origin, left, right)
    return arithmetic.arithmetic("-", origin, left, right)


def _trace(_: Origin, note: Value) -> Options | None:
    return only(True) if relations.static_type(note) == "string" else None


def _has_type(type: str, value: Value, origin: Origin) -> Expr:
    return relations.has_type(value, type, origin)


_NUMBER, _TEXT, _LIST = "number", "string", "array set"
_NUMBERS, _TEXTS = (_NUMBER, _NUMBER), (_TEXT, _TEXT)

BUILTINS: dict[str, Builtin] = {
    "==": _test(2, relations.equal),
    "!=": _test(2, _differs),
    **{op: _test(2, partial(relations.ordered, op)) for op in relations.ORDERS},
    "in": _test(2, relations.has_member),
    "pair in": _test(3, relations.has_pair),
    **{f"is_{type}": _test(1, partial(_has_type, type)) for type in RANKS},
    "type_name": _text(type_of, ""),
    "trace": Builtin((_TEXT,), lambda _: True, _trace),
    # Numbers
    "+": Builtin(_NUMBERS, partial(arithmetic.calculate, "+"), partial(arithmetic.arithmetic, "+")),
    "-": Builtin(("number set",) * 2, aggregates.subtract, _minus),
    "*": Builtin(_NUMBERS, partial(arithmetic.calculate, "*"), partial(arithmetic.arithmetic, "*")),
    "/": Builtin(_NUMBERS, partial(arithmetic.calculate, "/"), partial(arithmetic.arithmetic, "/")),
    "%": Builtin(_NUMBERS, arithmetic.remainder),
    "abs": Builtin((_NUMBER,), abs, partial(arithmetic.unary, "abs")),
    "floor": Builtin((_NUMBER,), lambda n: Fraction(math.floor(n)), partial(arithmetic.unary, "floor")),
    "ceil": Builtin((_NUMBER,), lambda n: Fraction(math.ceil(n)), partial(arithmetic.unary, "ceil")),
    "round": Builtin((_NUMBER,), arithmetic.rounded, partial(arithmetic.unary, "round")),
    "to_number": Builtin(("null boolean number string",), strings.to_number, arithmetic.itself),
    "numbers.range": Builtin(_NUMBERS, aggregates.number_range),
    # Collections
    "count": Builtin(("string array object set",), aggregates.length, aggregates.count),
    "sum": Builtin((_LIST,), aggregates.add_up, arithmetic.add_up),
    "min": Builtin((_LIST,), partial(aggregates.pick, min), partial(arithmetic.extreme, tree.Min)),
    "max": Builtin((_LIST,), partial(aggregates.pick, max), partial(arithmetic.extreme, tree.Max)),
    "any": Builtin((_LIST,), lambda items: any(item is True for item in items.values)),
    "all": Builtin((_LIST,), lambda items: all(item is True for item in items.values)),
    "sort": Builtin((_LIST,), aggregates.sort, aggregates.sort_unknown),
    "|": Builtin(("set", "set"), partial(aggregates.of_sets, "|"), partial(aggregates.combine, "|")),
    "&": Builtin(("set", "set"), partial(aggregates.of_sets, "&"), partial(aggregates.combine, "&")),
    "union": Builtin(("set",), partial(aggregates.of_all, "|")),
    "intersection": Builtin(("set",), partial(aggregates.of_all, "&")),
    "array.concat": Builtin(("", ""), None, aggregates.concatenate),
    "object.get": Builtin(("", "", ""), None, aggregates.get),
    "object.union": Builtin(("object", "object"), aggregates.overlay),
    "object.keys": Builtin(("object",), aggregates.keys, aggregates.keys_of),
    # Text
    "startswith": Builtin(_TEXTS, str.startswith),
    "endswith": Builtin(_TEXTS, str.endswith),
    "contains": Builtin(_TEXTS, str.__contains__),
    "indexof": Builtin(_TEXTS, strings.index_of),
    "split": Builtin(_TEXTS, strings.split),
    "strings.any_prefix_match": Builtin(("string array set",) * 2, partial(strings.any_match, True)),
    "strings.any_suffix_match": Builtin(("string array set",) * 2, partial(strings.any_match, False)),
    "lower": _text(strings.lower, _TEXT),
    "upper": _text(strings.upper, _TEXT),
    "trim": _text(str.strip, *_TEXTS),
    "trim_left": _text(str.lstrip, *_TEXTS),
    "trim_right": _text(str.rstrip, *_TEXTS),
    "trim_prefix": _text(str.removeprefix, *_TEXTS),
    "trim_suffix": _text(str.removesuffix, *_TEXTS),
    "trim_space": _text(strings.trim_space, _TEXT),
    "replace": _text(strings.replace, _TEXT, *_TEXTS),
    "substring": _text(strings.substring, _TEXT, *_NUMBERS),
    "concat": _text(strings.concat, _TEXT, _LIST),
    "format_int": _text(strings.format_int, *_NUMBERS),
    "sprintf": _text(strings.sprintf, _TEXT, "array"),
    "$": _text(strings.template, "array"),
}
