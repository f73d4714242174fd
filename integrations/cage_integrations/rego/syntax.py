"""Rego's syntax tree. An infix operator is a call, named by its symbol."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from cage_agents.policy.tree import Origin

Path = tuple[str, ...]
Shape = Literal["array", "object", "set"]
RuleKind = Literal["value", "function", "set", "object"]


class Spelt(Fraction):
    """A number written with a point or an exponent. As text, OPA's 1.0 is not its 1."""


@dataclass(frozen=True, eq=False)
class Node:
    origin: Origin

    @property
    def children(self) -> Iterator["Node"]:
        for part in vars(self).values():
            yield from (n for n in (part if isinstance(part, tuple) else (part,)) if isinstance(n, Node))


@dataclass(frozen=True, eq=False)
class Body(Node):
    """Statements that must all hold, and the terms that each solution gives: a rule's head, say."""

    statements: tuple[Node, ...]
    outputs: tuple[Node, ...] = ()


# Terms


@dataclass(frozen=True, eq=False)
class Scalar(Node):
    value: Fraction | str | bool | None


@dataclass(frozen=True, eq=False)
class Var(Node):
    name: str


@dataclass(frozen=True, eq=False)
class Ref(Node):
    head: Node
    keys: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Call(Node):
    name: Path
    args: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Composite(Node):
    """An object's items are its keys and values in turn."""

    shape: Shape
    items: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Comprehension(Node):
    shape: Shape
    body: Body


# Statements


@dataclass(frozen=True, eq=False)
class Test(Node):
    term: Node


@dataclass(frozen=True, eq=False)
class Unify(Node):
    left: Node
    right: Node
    declares: bool = False
    """Whether it is `:=`."""


@dataclass(frozen=True, eq=False)
class Declare(Node):
    names: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class SomeIn(Node):
    key: Node
    value: Node
    collection: Node


@dataclass(frozen=True, eq=False)
class Every(Node):
    key: Node
    value: Node
    collection: Node
    body: Body


@dataclass(frozen=True, eq=False)
class Negation(Node):
    """The classic `not`, whose nested terms are evaluated outside it."""

    statement: Node


@dataclass(frozen=True, eq=False)
class Logical(Node):
    """`and`, `or`, and the `not` of future.keywords. `must` holds, or else the policy has no value."""

    op: Literal["and", "or", "not", "must"]
    bodies: tuple[Body, ...]


@dataclass(frozen=True, eq=False)
class With(Node):
    """A statement with a `with` modifier, of which nothing more is needed."""


# Modules


@dataclass(frozen=True, eq=False)
class Rule:
    origin: Origin
    kind: RuleKind
    path: Path
    """The constant part of its name, inside the package."""
    params: tuple[Node, ...]
    branches: tuple[Body, ...]
    """Its body, then each `else`. Their outputs are any further keys, then the value or member."""
    is_default: bool = False


@dataclass(frozen=True, eq=False)
class Module:
    package: Path
    imports: dict[str, Path]
    keywords: frozenset[str]
    """What it imports from future.keywords, with "*" for all."""
    rules: tuple[Rule, ...]


def reference(path: Path, origin: Origin) -> Ref:
    return Ref(origin, Var(origin, path[0]), tuple(Scalar(origin, key) for key in path[1:]))


def constant_prefix(term: Node) -> tuple[Path, tuple[Node, ...]]:
    """`a.b[c].d` as ("a", "b") and the keys that follow. The path is empty if it starts with no name."""
    head, keys = (term.head, term.keys) if isinstance(term, Ref) else (term, ())
    if not isinstance(head, Var):
        return (), keys
    path = [head.name]
    for key in keys:
        if not (isinstance(key, Scalar) and isinstance(key.value, str)):
            break
        path.append(key.value)
    return tuple(path), keys[len(path) - 1 :]
