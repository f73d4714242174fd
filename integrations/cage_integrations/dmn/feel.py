"""What a FEEL expression evaluates to. A wrongly typed operand gives null, and logic has three values."""

from collections.abc import Callable, Sequence
from typing import Any

from cage_agents.errors import quote
from cage_agents.policy.tree import Expr, Origin
from cage_integrations.decision_tables.evaluator import Evaluator
from cage_integrations.decision_tables.logic import FALSE, TRUE, both, either, negate
from cage_integrations.decision_tables.syntax import Node
from cage_integrations.decision_tables.values import (
    NULL,
    SAMPLES,
    Value,
    boolean,
    equal,
    literal,
    select,
    unknown,
)

Scope = Callable[[str], Value]


class Feel(Evaluator):
    INVALID = NULL

    def __init__(self, origin: Origin, scope: Scope, subject: Value | None = None) -> None:
        super().__init__(origin)
        self._scope, self._subject = scope, subject
        self.in_doubt: Expr = FALSE
        """Where `not(...)` meets a test that has no answer. Some engines match the row there; some don't."""

    def look_up(self, path: tuple[str, ...]) -> Value:
        if path[0] != "?":
            return self._scope(path[0]).member(*path[1:])
        if self._subject is None:
            raise self.origin.unsupported("`?` has no value here")
        return self._subject.member(*path[1:])

    def apply(self, node: Node, operands: list[Value]) -> Value:
        match node.op:
            case "=":
                return self._equal(*operands)
            case "none":
                self.in_doubt = operands[0].is_not("boolean")
                return self._not(operands[0])
            case "not":
                return self._not(operands[0])
            case "and" | "or":
                return _logic(node.op == "or", operands)
            case "if":
                return select(operands[0].is_exactly(True), *operands[1:])
            case "list":
                raise self.origin.unsupported("a list can only be tested, not used as a value")
        raise self.origin.unsupported(f"it uses the operator {node.op}")

    def order(self, op: Any, left: Value, right: Value) -> Value:
        return self._numbers_only([left, right], super().order(op, left, right))

    def within(self, item: Value, collection: Node) -> Value:
        if collection.op == "interval":
            operands = [item, *map(self.value, collection.operands)]
            return self._numbers_only(operands, self.in_interval(item, collection))
        if collection.op == "list":
            return _logic(True, [self.within(item, member) for member in collection.operands])
        value = self.value(collection)
        is_condition = FALSE if collection.op == "literal" else value.is_a("boolean")
        return self._refuse_if(
            both(is_condition, item.narrowed("boolean").is_not("boolean")),
            "engines differ on a condition that doesn't name `?`",
            self._equal(item, value),
        )

    def call(self, name: str, arguments: Sequence[Node]) -> Value:
        if name in ("min", "max") and [node.op for node in arguments] == ["list"]:
            arguments = arguments[0].operands
        if not (name in ("min", "max") and arguments) and not (
            name in ("abs", "not") and len(arguments) == 1
        ):
            raise self.origin.unsupported(f"it calls {quote(name)}")
        operands = [self.value(node) for node in arguments]
        if name == "not":
            return self._not(operands[0])
        return self._numbers_only(operands, self.extreme(name, operands))

    def _not(self, operand: Value) -> Value:
        return self.typed("boolean", [operand], lambda term: boolean(negate(term)))

    def _equal(self, left: Value, right: Value) -> Value:
        differ_in_type = either(
            *(both(left.is_a(a), right.is_a(b)) for a in SAMPLES for b in SAMPLES if a != b)
        )
        if differ_in_type is TRUE:
            return self._mismatch()
        return self._refuse_if(
            either(
                *(both(a.is_a("object", "list"), b.is_not("null")) for a, b in ((left, right), (right, left)))
            ),
            "it compares a context or a list",
            select(differ_in_type, NULL, boolean(equal(left, right, self.origin))),
        )

    def _numbers_only(self, operands: Sequence[Value], result: Value) -> Value:
        """FEEL also orders texts."""
        are_texts = both(*(operand.is_a("text", "argument") for operand in operands))
        has_text = either(*(operand.is_a("text") for operand in operands))
        if has_text is TRUE and any(operand.is_a("number") is TRUE for operand in operands):
            return self._mismatch()
        return self._refuse_if(both(has_text, are_texts), "it puts texts in order", result)

    def _mismatch(self) -> Value:
        """In the standard such a row never matches, so a row that declines would be silenced."""
        error = self.origin.error(
            "It compares values of different types, which some engines convert. "
            "Add or remove the quotes, or correct the field's values."
        )
        return unknown(error)

    def _refuse_if(self, condition: Expr, why: str, result: Value) -> Value:
        return (
            result if condition is FALSE else select(condition, unknown(self.origin.unsupported(why)), result)
        )


def _logic(decisive: bool, operands: Sequence[Value]) -> Value:
    """`or` if true is decisive, else `and`."""
    operands = [operand.narrowed("boolean") for operand in operands]
    settled = either(*(operand.is_exactly(decisive) for operand in operands))
    known = both(*(operand.is_a("boolean") for operand in operands))
    return select(settled, literal(decisive), select(known, literal(not decisive), NULL))
