"""What can be told about a policy without any record: its names, and the kinds of its arguments."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from cage_agents.errors import quote, suggest
from cage_agents.limits import MAX_EXPRESSION_DEPTH
from cage_agents.policy import tree
from cage_agents.policy.tree import Expr
from cage_agents.records.arguments import ANY_KIND, PREFIX, Argument, Kind
from cage_agents.records.fields import CategoricalField
from cage_agents.records.record_type import RecordType
from cage_agents.records.values import show

Kinds = frozenset[Kind]

_NUMBER: Kinds = frozenset({"number"})
_BOOLEAN: Kinds = frozenset({"boolean"})
_KIND_OF: dict[type, Kind] = {str: "text", bool: "boolean", int: "number", Fraction: "number"}


def kinds_of(values: Iterable[Any]) -> Kinds:
    return frozenset(_KIND_OF[kind] for kind in set(map(type, values)) if kind in _KIND_OF)


class Analysis:
    def __init__(self, root: Expr, record: RecordType) -> None:
        self.record = record
        self.drifting = frozenset(field.name for field in record.numeric if field.drifts)
        self.names: dict[Expr, frozenset[str]] = {}
        """The fields and arguments under each node."""
        self._nodes = list(tree.walk(root))
        self._constants: dict[Expr, list[Any]] = {}
        self._argument_kinds: dict[str, Kinds] = {}
        self._members: dict[int, frozenset[tuple[bool, Any]]] = {}

        depths: dict[Expr, int] = {}
        for node in self._nodes:
            depths[node] = 1 + max((depths[child] for child in node.children), default=0)
            if depths[node] > MAX_EXPRESSION_DEPTH + 10:
                raise node.origin.error(
                    f"It nests past the limit of {MAX_EXPRESSION_DEPTH} levels. Flatten it."
                )
            self.names[node] = self._names_under(node)
            self._constants[node] = self._possible_constants(node)

        self._expect(root, _BOOLEAN)
        known = None
        while known != self._argument_kinds:  # args.a == args.b passes a kind along
            known = dict(self._argument_kinds)
            for node in self._nodes:
                self._expect_of_children(node)
        self.arguments = {
            name: Argument(name, known.get(name, ANY_KIND))
            for name in sorted(self.names[root])
            if name.startswith(PREFIX)
        }

    def contains(self, collection: Any, item: Any) -> bool:
        """Membership of one of the policy's own lists or tables, in which 1 is not true."""
        if (members := self._members.get(id(collection))) is None:
            members = frozenset((type(m) is bool, m) for m in collection if kinds_of([m]) or m is None)
            self._members[id(collection)] = members
        return not isinstance(item, tuple | dict) and (type(item) is bool, item) in members

    def pinned(self, root: Expr) -> list[str]:
        """The arguments and exact numbers whose values must be known before `root` is affine."""
        names = {name for name, argument in self.arguments.items() if argument.kinds != _NUMBER}
        for node in tree.walk(root):
            match node:
                case tree.Lookup(key=term) | tree.In(item=term) | tree.Arithmetic("/", right=term):
                    names |= self._numeric_names(term)
                case tree.Arithmetic("*", left, right):
                    sides = self._numeric_names(left), self._numeric_names(right)
                    if all(sides):
                        names.update(*([side for side in sides if not side & self.drifting][:1] or sides))
                case tree.Arithmetic("//" | "%" | "**"):
                    names |= self._numeric_names(node)
        return sorted((names & self.names[root]) - self.drifting)

    def check_categories(self, root: Expr) -> None:
        """Refuse a comparison that can never hold as written, which is nearly always a typo."""
        for node in tree.walk(root):
            match node:
                case tree.Compare("==" | "!=", left, right):
                    for term, other in ((left, right), (right, left)):
                        if isinstance(other, tree.Const):
                            self._check_values(term, [other.value], node)
                    self._check_kinds(self._kinds(left), self._kinds(right), node)
                case tree.In(item, collection):
                    members = self._members_of(collection)
                    self._check_values(item, members, node)
                    self._check_kinds(self._kinds(item), kinds_of(members), node)
                    if not isinstance(item, tree.Field) or not self._constants[item]:
                        self._check_uniform(members, node)

    @staticmethod
    def _check_uniform(members: list[Any], node: Expr) -> None:
        """An entry of another kind than its neighbours would never match, and so never block."""
        for member in members:
            if not kinds_of([member]) or kinds_of([member]) != kinds_of(members[:1]):
                raise node.origin.error(
                    f"The entry {_shown(member)} is not of the list's kind. Make the list flat, with only "
                    "text or only numbers; digits that are text go in quotes."
                )

    def _check_values(self, term: Expr, values: list[Any], node: Expr) -> None:
        field = self.record.fields[term.name] if isinstance(term, tree.Field) else None
        if not isinstance(field, CategoricalField):
            return
        for value in values:
            if not self.contains(field.values, value):
                shown = _shown(value)
                raise node.origin.error(
                    f"{field.name} has no category {shown}. {suggest(shown, field.values)}"
                )

    @staticmethod
    def _check_kinds(left: Kinds, right: Kinds, node: Expr) -> None:
        if left and right and not left & right:
            raise node.origin.error(f"It compares {min(left)} with {min(right)}, which are never equal.")

    def _numeric_names(self, node: Expr) -> frozenset[str]:
        fields = self.record.fields
        return frozenset(n for n in self.names[node] if not isinstance(fields.get(n), CategoricalField))

    def _names_under(self, node: Expr) -> frozenset[str]:
        if isinstance(node, tree.Field | tree.Arg):
            return frozenset({node.name if isinstance(node, tree.Field) else PREFIX + node.name})
        return frozenset().union(*(self.names[child] for child in node.children))

    def _possible_constants(self, node: Expr) -> list[Any]:
        found: Iterable[Any] = ()
        match node:
            case tree.Const(value):
                found = [value]
            case tree.Field(name) if isinstance(field := self.record.fields[name], CategoricalField):
                found = field.values
            case tree.Lookup(table):
                tables = [option for option in self._constants[table] if isinstance(option, tuple | dict)]
                found = [entry for t in tables for entry in (t.values() if isinstance(t, dict) else t)]
            case tree.Cases():
                found = [value for result in _results(node) for value in self._constants[result]]
        return list({id(value): value for value in found}.values())

    def _members_of(self, collection: Expr) -> list[Any]:
        return [
            m for option in self._constants[collection] if isinstance(option, tuple | dict) for m in option
        ]

    def _kinds(self, node: Expr) -> Kinds:
        """The kinds that a term can have. Empty if unknown."""
        match node:
            case tree.Arg(name):
                return self._argument_kinds.get(PREFIX + name, frozenset())
            case tree.Field() if not self._constants[node]:
                return _NUMBER
            case tree.Const() | tree.Field() | tree.Lookup():
                return kinds_of(self._constants[node])
            case tree.Cases():
                return frozenset().union(*map(self._kinds, _leaves(node)))
            case tree.Arithmetic() | tree.Min() | tree.Max():
                return _NUMBER
        return _BOOLEAN

    def _expect_of_children(self, node: Expr) -> None:
        match node:
            case tree.Compare("==" | "!=", left, right):
                self._expect(left, self._kinds(right))
                self._expect(right, self._kinds(left))
            case tree.In(item, collection):
                self._expect(item, kinds_of(self._members_of(collection)))
            case tree.Lookup(table, key):
                is_list = any(isinstance(option, tuple) for option in self._constants[table])
                self._expect(key, _NUMBER if is_list else kinds_of(self._members_of(table)))
            case tree.Cases(cases):
                for condition, _ in cases:
                    self._expect(condition, _BOOLEAN)
            case _:
                for child in node.children:
                    self._expect(
                        child, _BOOLEAN if isinstance(node, tree.And | tree.Or | tree.Not) else _NUMBER
                    )

    def _expect(self, node: Expr, kinds: Kinds) -> None:
        for leaf in _leaves(node) if kinds else ():
            if isinstance(leaf, tree.Arg):
                name = PREFIX + leaf.name
                earlier = self._argument_kinds.get(name, ANY_KIND)
                if not earlier & kinds:
                    raise leaf.origin.error(
                        f"{name} is used as both {min(earlier)} and {min(kinds)}. Choose one."
                    )
                self._argument_kinds[name] = earlier & kinds


def _shown(value: Any) -> str:
    return show(value) if isinstance(value, Fraction) else quote(value)


def _results(node: tree.Cases) -> list[Expr]:
    return [*(result for _, result in node.cases), node.default]


def _leaves(node: Expr) -> list[Expr]:
    """The terms whose value a conditional can take."""
    found, seen = [node], {node}
    for term in found:
        if isinstance(term, tree.Cases):
            fresh = [result for result in dict.fromkeys(_results(term)) if result not in seen]
            seen.update(fresh)
            found += fresh
    return [term for term in found if not isinstance(term, tree.Cases)]
