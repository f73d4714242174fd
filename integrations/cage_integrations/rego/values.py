"""What a Rego term can stand for when the input is not yet known.

A constant is None, a bool, a Fraction, a str or a ground Collection. A term evaluates to options: each is a
condition on the input, with a value that the term has wherever the condition holds. Where no condition holds,
the term is undefined.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from cage_agents.errors import GateFileError
from cage_agents.limits import MAX_EXPRESSION_DEPTH
from cage_agents.policy.tree import Expr, Origin, walk
from cage_integrations.rego.effort import MAX_STEPS, ExhaustedError, spend
from cage_integrations.rego.logic import FALSE, TRUE, Doubt, Unknown, any_of, both, none_of
from cage_integrations.rego.syntax import Shape, Spelt

Value = Any
Options = list[tuple[Expr, Value]]

# OPA orders values of different types by their type.
RANKS = {name: n for n, name in enumerate(("null", "boolean", "number", "string", "array", "object", "set"))}
_SCALAR_TYPES = {type(None): "null", bool: "boolean", Fraction: "number", Spelt: "number", str: "string"}


class Fault:
    """An option that is no value. It passes through whatever is applied to it."""


ERROR = Fault()
"""OPA stops with an error, which is never an allow."""


@dataclass(frozen=True, eq=False)
class Gap(Fault):
    """Undefined for want of a table's entry. It is followed to see whether it silences a deny."""

    lookup: Expr
    """A look-up that fails as this one did."""


@dataclass(frozen=True, eq=False)
class Silenced(Expr):
    """False. It stands where a set would have had a member but for these gaps."""

    gaps: tuple[tuple[Expr, Gap], ...]


class Number:
    """A number that depends on the input."""

    def __init__(self, expr: Expr) -> None:
        self._expr = expr

    @property
    def expr(self) -> Expr:
        return self._expr


class Choice(Number):
    """One of a few numbers. As one term it keeps sums small, and it is split where a constant is needed."""

    def __init__(self, expr: Expr, options: Options) -> None:
        super().__init__(expr)
        self.options = options


@dataclass(frozen=True, eq=False)
class Opaque:
    """A value outside the fragment. It may be passed around and put in a message, but not tested."""

    error: GateFileError
    doubts: frozenset[Doubt] = frozenset()
    """About whether it, and what it was made from, have a value at all."""
    is_text: bool = False

    def test(self) -> Expr:
        return Unknown(Doubt(self.error))


class Entry(NamedTuple):
    """A set's member is its own key."""

    when: Expr
    key: Value
    value: Value


class Collection:
    """An array, object or set, each of whose entries is there on some condition."""

    def __init__(
        self, shape: Shape, entries: Iterable[Entry], *, may_repeat: bool = False, silenced: Expr = FALSE
    ) -> None:
        self.shape, self.entries = shape, tuple(entries)
        spend(1 + len(self.entries) // 2)
        self.is_fixed = silenced is FALSE and all(entry.when is TRUE for entry in self.entries)
        self.has_constant_keys = all(is_constant(entry.key) for entry in self.entries)
        self.is_ground: bool = (
            self.is_fixed and self.has_constant_keys and all(is_constant(e.value) for e in self.entries)
        )
        self.may_repeat = may_repeat
        """An array that may have more entries here than in OPA, because a set's members may coincide."""
        self.silenced = silenced
        inner = [part for entry in self.entries for part in entry[1:] if isinstance(part, Collection)]
        self.size: int = len(self.entries) + sum(part.size for part in inner)
        self.depth: int = 1 + max((part.depth for part in inner), default=0)
        if self.size > MAX_STEPS or self.depth > MAX_EXPRESSION_DEPTH:
            raise ExhaustedError

    @property
    def values(self) -> list[Value]:
        return [entry.value for entry in self.entries]

    @cached_property
    def is_not_empty(self) -> Expr:
        return any_of([*(entry.when for entry in self.entries), self.silenced])

    def but_for(self, silenced: Expr) -> "Collection":
        """Itself, remembering the gaps that may have left it empty."""
        if silenced is FALSE or self.is_not_empty is TRUE:
            return self
        return Collection(self.shape, self.entries, may_repeat=self.may_repeat, silenced=silenced)

    @property
    def gaps(self) -> Options:
        """The missing table entries that may have cost it a member."""
        return [gap for node in walk(self.silenced) if isinstance(node, Silenced) for gap in node.gaps]

    @cached_property
    def by_key(self) -> dict[Hashable, list[Entry]]:
        found: dict[Hashable, list[Entry]] = {}
        for entry in self.entries:
            found.setdefault(identity(entry.key), []).append(entry)
        return found

    @property
    def has_distinct_keys(self) -> bool:
        return self.has_constant_keys and len(self.by_key) == len(self.entries)

    @cached_property
    def order(self) -> tuple[Any, ...]:
        if self.shape == "object":
            return tuple((sort_key(entry.key), sort_key(entry.value)) for entry in self.entries)
        return tuple(map(sort_key, self.values))

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(map(identity, self.values))) if self.is_ground else id(self)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if self is other or not (isinstance(other, Collection) and self.is_ground and other.is_ground):
            return self is other
        spend(min(self.size, other.size) // 10)
        return self.shape == other.shape and self.order == other.order


def array(values: Iterable[Value]) -> Collection:
    return Collection("array", (Entry(TRUE, Fraction(index), value) for index, value in enumerate(values)))


def keyed(shape: Shape, entries: Iterable[Entry]) -> Collection:
    """A set or an object, with equal entries joined, in OPA's order if that is known."""
    groups: dict[Hashable, list[Entry]] = {}
    for entry in entries:
        if entry.when is not FALSE:
            groups.setdefault((identity(entry.key), identity(entry.value)), []).append(entry)
    joined = [g[0]._replace(when=any_of(e.when for e in g)) if g[1:] else g[0] for g in groups.values()]
    if all(is_constant(entry.key) for entry in joined):
        joined.sort(key=lambda entry: sort_key(entry.key))
    return Collection(shape, joined)


def set_of(values: Iterable[Value]) -> Collection:
    return keyed("set", (Entry(TRUE, value, value) for value in values))


def from_plain(value: Any) -> Value:
    if isinstance(value, Mapping):
        return keyed("object", (Entry(TRUE, from_plain(k), from_plain(v)) for k, v in value.items()))
    if isinstance(value, list | tuple):
        return array(map(from_plain, value))
    return Fraction(value) if type(value) is int else Spelt(value) if isinstance(value, Decimal) else value


def is_constant(value: Value) -> bool:
    return type(value) in _SCALAR_TYPES or (isinstance(value, Collection) and value.is_ground)


def type_of(value: Value) -> str | None:
    """None where it depends on the input."""
    if isinstance(value, Collection):
        return value.shape
    return "number" if isinstance(value, Number) else _SCALAR_TYPES.get(type(value))


def identity(value: Value) -> Hashable:
    """Equal for equal constants, and 1 is not true. Any other value equals only itself."""
    key: Hashable = value.as_integer_ratio() if type(value) in (Fraction, Spelt) else value
    return key


def sort_key(constant: Value) -> tuple[int, Any]:
    if isinstance(constant, Collection):
        return RANKS[constant.shape], constant.order
    return RANKS[_SCALAR_TYPES[type(constant)]], 0 if constant is None else constant


def only(value: Value, when: Expr = TRUE) -> Options:
    return [] if when is FALSE else [(when, value)]


def then(options: Options, step: Callable[[Value], Options]) -> Options:
    """Apply a step to each option's value."""
    found: Options = []
    for when, value in options:
        results = only(value) if isinstance(value, Fault) else step(value)
        spend(1 + len(results))
        found += [(joint, result) for inner, result in results if (joint := both(when, inner)) is not FALSE]
    return found


def joined(options: Options) -> Options:
    """One option for each distinct value."""
    groups: dict[Hashable, Options] = {}
    for option in options:
        groups.setdefault(identity(option[1]), []).append(option)
    return [(any_of(when for when, _ in g), g[0][1]) if g[1:] else g[0] for g in groups.values()]


def exclusive(options: Options) -> Options:
    """Each option only where no earlier one holds, so that equal values are not counted twice."""
    found: Options = []
    for index, (when, value) in enumerate(options):
        rivals = [other for other, _ in options[:index] if both(other, when) is not FALSE]
        found += only(value, both(when, none_of(rivals)))
    return found


def alternatives(value: Value) -> Options:
    return value.options if isinstance(value, Choice) else only(value)


def opaque_parts(values: Iterable[Value]) -> list[Opaque]:
    found = []
    for value in values:
        if isinstance(value, Opaque):
            found.append(value)
        elif isinstance(value, Collection) and not value.is_ground:
            spend(len(value.entries))
            keys = [entry.key for entry in value.entries] if value.shape == "object" else []
            found += opaque_parts(keys + value.values)
    return found


def opaque(
    origin: Origin, why: str, operands: Iterable[Value] = (), *, is_text: bool = False, is_sure: bool = False
) -> Options:
    """The result of something outside the fragment. Unless `is_sure`, it may have no value."""
    parts = opaque_parts(operands)
    error = parts[0].error if parts else origin.unsupported(why)
    doubts = frozenset[Doubt]().union(*(part.doubts for part in parts))
    if is_sure:
        return only(Opaque(error, doubts, is_text))
    doubt = Doubt(error)
    return only(Opaque(error, doubts | {doubt}, is_text), Unknown(doubt))


def unknown(origin: Origin, why: str, operands: Iterable[Value] = ()) -> Expr:
    """A test outside the fragment."""
    parts = opaque_parts(operands)
    return parts[0].test() if parts else Unknown(Doubt(origin.unsupported(why)))
