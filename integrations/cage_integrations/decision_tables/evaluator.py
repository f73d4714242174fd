"""Symbolic evaluation of the operators on which ZEN expressions and FEEL agree."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from cage_agents.errors import GateFileError
from cage_agents.policy import tree
from cage_agents.policy.tree import Expr, Origin
from cage_integrations.decision_tables.inputs import read_at
from cage_integrations.decision_tables.logic import Refused, both, choose, either, same
from cage_integrations.decision_tables.syntax import ORDERINGS, Node
from cage_integrations.decision_tables.values import (
    NULL,
    SAMPLES,
    Scalar,
    Value,
    boolean,
    literal,
    of,
    select,
    unknown,
)

_ONE = tree.constant(1)


class Evaluator(ABC):
    """Evaluates the one cell at `origin`."""

    INVALID: ClassVar[Value]
    """What an operator gives for operands of the wrong type."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self._values: dict[Node, Value] = {}

    def run(self, parse: Callable[[], Node]) -> Value:
        try:
            return self.value(parse())
        except GateFileError as error:
            return unknown(error, may_fail=self.INVALID is not NULL)

    def value(self, node: Node) -> Value:
        if node not in self._values:
            self._values[node] = self._value(node)
        return self._values[node]

    def _value(self, node: Node) -> Value:
        match node.op:
            case "literal":
                return literal(node.value)
            case "name":
                return read_at(self.look_up(node.value), self.origin).or_null()
            case "in":
                return self.within(self.value(node.operands[0]), node.operands[1])
            case "call":
                return self.call(node.value, node.operands)
            case "interval":
                raise self.origin.unsupported("a range can only be tested, not used as a value")
        operands = [self.value(operand) for operand in node.operands]
        if node.op == "negative":
            return self.typed("number", operands, lambda term: of("number", self._negative(term)))
        if node.op in ORDERINGS:
            return self.order(node.op, *operands)
        if node.op in ("+", "-", "*", "/"):
            return self.calculate(node.op, *operands)
        return self.apply(node, operands)

    @abstractmethod
    def look_up(self, path: tuple[str, ...]) -> Value: ...

    @abstractmethod
    def apply(self, node: Node, operands: list[Value]) -> Value:
        """An operator that means something else in each language."""

    @abstractmethod
    def within(self, item: Value, collection: Node) -> Value: ...

    @abstractmethod
    def call(self, name: str, arguments: Sequence[Node]) -> Value: ...

    def typed(self, kind: Scalar, operands: Sequence[Value], compute: Callable[..., Value]) -> Value:
        """`compute` of the operands' terms where all have this type, and invalid elsewhere."""
        operands = [operand.narrowed(kind) for operand in operands]
        result = compute(*(operand.term(kind) for operand in operands))
        return select(both(*(operand.is_a(kind) for operand in operands)), result, self.INVALID)

    def order(self, op: Any, left: Value, right: Value) -> Value:
        return self.typed("number", [left, right], lambda a, b: boolean(self._compare(op, a, b)))

    def in_interval(self, item: Value, interval: Node) -> Value:
        above, below = interval.value
        join = both if above[0] == ">" else either

        def test(term: Expr, low: Expr, high: Expr) -> Value:
            return boolean(join(self._compare(above, term, low), self._compare(below, term, high)))

        return self.typed("number", [item, *map(self.value, interval.operands)], test)

    def calculate(self, op: Any, left: Value, right: Value) -> Value:
        def compute(a: Expr, b: Expr) -> Value:
            if op != "/":
                return of("number", tree.Arithmetic(op, a, b, origin=self.origin))
            is_zero = same(b, SAMPLES["number"], self.origin)
            quotient = tree.Arithmetic("/", a, choose(is_zero, _ONE, b), origin=self.origin)
            return select(is_zero, NULL, of("number", quotient))

        if op == "+" and ("text" in left.when or "text" in right.when):
            are_texts = both(left.narrowed("text").is_a("text"), right.narrowed("text").is_a("text"))
            joined = self.opaque("text", "it joins texts")
            return select(are_texts, joined, self.typed("number", [left, right], compute))
        return self.typed("number", [left, right], compute)

    def extreme(self, name: str, operands: Sequence[Value]) -> Value:
        """abs, min or max."""

        def compute(*terms: Expr) -> Value:
            if name == "abs":
                return of("number", tree.absolute(terms[0], self.origin))
            return of("number", (tree.Min if name == "min" else tree.Max)(terms, origin=self.origin))

        return self.typed("number", operands, compute)

    def opaque(self, kind: Scalar, why: str) -> Value:
        """A value of which only the type is known: enough for a message that decides nothing."""
        return of(kind, Refused(self.origin.unsupported(why)))

    def _compare(self, op: tree.Comparator, left: Expr, right: Expr) -> Expr:
        return tree.Compare(op, left, right, origin=self.origin)

    def _negative(self, term: Expr) -> Expr:
        if isinstance(term, tree.Const):
            return tree.constant(-term.value)
        return tree.Arithmetic("-", SAMPLES["number"], term, origin=self.origin)
