"""A value whose type depends on the record: a table may give a number in one row, and nothing in another.

The intermediate form has no null and no errors, so each type gets its own condition and its own term.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from cage_agents.errors import GateFileError
from cage_agents.policy import tree
from cage_agents.policy.tree import Expr, Origin
from cage_integrations.decision_tables.logic import FALSE, TRUE, Refused, both, choose, either, negate, same

Scalar = Literal["number", "text", "boolean"]
# An `argument` is a scalar whose type follows from its use. `absent` is a key that an object lacks.
Kind = Scalar | Literal["argument", "null", "absent", "object", "list", "error"]
Constant = Fraction | str | bool | None

SAMPLES: dict[Scalar, Expr] = {"number": tree.constant(0), "text": tree.constant(""), "boolean": FALSE}


@dataclass(frozen=True, eq=False, repr=False)
class Value:
    when: Mapping[Kind, Expr]
    """The condition for each type that it can have. Exactly one holds."""
    terms: Mapping[Kind, Expr] = field(default_factory=dict)
    """The value itself, for each scalar type."""
    members: Callable[[str], "Value"] | None = None
    _members: dict[str, "Value"] = field(default_factory=dict, init=False)
    _narrowed: dict[Scalar, "Value"] = field(default_factory=dict, init=False)

    def is_a(self, *kinds: Kind) -> Expr:
        return TRUE if self.when.keys() <= set(kinds) else either(*(self.when.get(k, FALSE) for k in kinds))

    def is_not(self, *kinds: Kind) -> Expr:
        return self.is_a(*(kind for kind in self.when if kind not in kinds))

    def term(self, kind: Scalar) -> Expr:
        """Meaningful only where the value has this type."""
        return self.terms.get(kind, SAMPLES[kind])

    def is_exactly(self, truth: bool) -> Expr:
        value = self.narrowed("boolean")
        term = value.term("boolean")
        return both(value.is_a("boolean"), term if truth else negate(term))

    @property
    def constant(self) -> tuple[Kind, Constant] | None:
        """Its type and content, if it is the same scalar or null for every record."""
        if len(self.when) > 1:
            return None
        (kind,) = self.when
        if isinstance(term := self.terms.get(kind), tree.Const):
            return kind, term.value
        return (kind, None) if kind == "null" else None

    def member(self, *path: str) -> "Value":
        value = self
        for name in path:
            if name not in value._members:
                value._members[name] = value.members(name) if value.members else ABSENT
            value = value._members[name]
        return value

    def or_null(self) -> "Value":
        """The value as an expression reads it: what is absent is null."""
        if "absent" not in self.when:
            return self
        when = _without("absent", self.when)
        when["null"] = self.is_a("null", "absent")
        return Value(when, self.terms, self.members)

    def narrowed(self, kind: Scalar) -> "Value":
        """The value, with any argument in it taken to have this type."""
        if "argument" not in self.when:
            return self
        if kind not in self._narrowed:
            term = self.terms["argument"]
            typed = select(checked_by_gate(term, SAMPLES[kind]), of(kind, term), NULL)
            rest = Value(_without("argument", self.when), _without("argument", self.terms), self.members)
            self._narrowed[kind] = select(self.when["argument"], typed, rest) if rest.when else typed
        return self._narrowed[kind]


def _without(kind: Kind, parts: Mapping[Kind, Expr]) -> dict[Kind, Expr]:
    return {other: part for other, part in parts.items() if other != kind}


NULL = Value({"null": TRUE})
ABSENT = Value({"absent": TRUE})
ERROR = Value({"error": TRUE})
LIST = Value({"list": TRUE})


def checked_by_gate(argument: Expr, like: Expr) -> Expr:
    """Whether an argument is given, with the type of `like`.

    The gate denies any call in which it is not, so this is always true. But it does that only for arguments
    that the policy names, so the comparison must stay in the policy, unevaluated.
    """
    return tree.Or((TRUE, tree.Compare("==", argument, like)))


def of(kind: Kind, term: Expr) -> Value:
    return Value({kind: TRUE}, {kind: term})


def boolean(condition: Expr) -> Value:
    return of("boolean", condition)


def literal(value: Constant | int) -> Value:
    if value is None:
        return NULL
    if isinstance(value, bool):
        return boolean(TRUE if value else FALSE)
    return of("text" if isinstance(value, str) else "number", tree.constant(value))


def an_object(members: Callable[[str], Value]) -> Value:
    return Value({"object": TRUE}, members=members)


def object_of(members: Mapping[str, Value]) -> Value:
    return an_object(lambda name: members.get(name, ABSENT))


def unknown(error: GateFileError, *, may_fail: bool = False) -> Value:
    """A value of which nothing is known. A policy that depends on it is refused with `error`."""
    refused = Refused(error)
    kinds: list[Kind] = [*SAMPLES, "null", "absent", "object", "list"]
    when = dict.fromkeys([*kinds, "error"] if may_fail else kinds, refused)
    return Value(when, dict.fromkeys(SAMPLES, refused), lambda _: unknown(error, may_fail=may_fail))


def is_unknown(value: Value) -> bool:
    return all(isinstance(condition, Refused) for condition in value.when.values())


def select(condition: Expr, then: Value, otherwise: Value) -> Value:
    if condition is TRUE or then is otherwise:
        return then
    if condition is FALSE:
        return otherwise
    when = {
        kind: choose(condition, then.is_a(kind), otherwise.is_a(kind))
        for kind in {**then.when, **otherwise.when}
    }
    terms = {
        kind: choose(condition, then.terms.get(kind, term), otherwise.terms.get(kind, term))
        for kind, term in {**then.terms, **otherwise.terms}.items()
    }
    if not (then.members or otherwise.members):
        return Value(when, terms)
    return Value(when, terms, lambda name: select(condition, then.member(name), otherwise.member(name)))


def equal(left: Value, right: Value, origin: Origin) -> Expr:
    """Whether both are null, or the same scalar."""
    scalars = [
        both(left.when[a], right.when[b], same(left.terms[a], right.terms[b], origin))
        for a in left.terms
        for b in right.terms
        if a == b or "argument" in (a, b)
    ]
    return either(*scalars, both(left.is_a("null"), right.is_a("null")))
