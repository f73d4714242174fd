"""What a ZEN expression evaluates to. An operand of the wrong type, null included, is an error."""

from collections.abc import Mapping, Sequence

from cage_agents.errors import quote
from cage_agents.policy.tree import Origin
from cage_integrations.decision_tables.evaluator import Evaluator
from cage_integrations.decision_tables.hits import Row, first
from cage_integrations.decision_tables.logic import Refused, either, negate
from cage_integrations.decision_tables.syntax import Node
from cage_integrations.decision_tables.values import (
    ERROR,
    LIST,
    NULL,
    Scalar,
    Value,
    boolean,
    equal,
    literal,
    object_of,
    select,
)
from cage_integrations.zen.parser import PREDICATES, parse_expression, parse_test

# Functions that cannot be certified, but cannot fail either: the type and count of operands, and the result.
_TOTAL: dict[str, tuple[Scalar, int, Scalar]] = {
    **dict.fromkeys(("round", "floor", "ceil", "trunc"), ("number", 1, "number")),
    **dict.fromkeys(("upper", "lower", "trim"), ("text", 1, "text")),
    **dict.fromkeys(PREDICATES, ("text", 2, "boolean")),
    "len": ("text", 1, "number"),
}


class Cell(Evaluator):
    INVALID = ERROR

    def __init__(self, origin: Origin, data: Value, dollars: Mapping[str, Value]) -> None:
        """`dollars` holds `$nodes`, and `$` where that has a meaning."""
        super().__init__(origin)
        self._data, self._dollars = data, dollars

    def as_expression(self) -> Value:
        return self.run(lambda: parse_expression(self.origin))

    def as_test(self) -> Value:
        return self.run(lambda: parse_test(self.origin))

    def look_up(self, path: tuple[str, ...]) -> Value:
        if not path[0].startswith("$"):
            return self._data.member(*path)
        if path[0] not in self._dollars:
            raise self.origin.unsupported(f"{path[0]} has no dependable value here")
        return self._dollars[path[0]].member(*path[1:])

    def apply(self, node: Node, operands: list[Value]) -> Value:
        head, last = operands[0] if operands else NULL, operands[-1] if operands else NULL
        match node.op:
            case "==":
                return _unless_failed(operands, boolean(equal(head, last, self.origin)))
            case "not":
                return self.typed("boolean", operands, lambda term: boolean(negate(term)))
            case "and" | "or":
                settled = literal(node.op == "or")
                stops = [self._stop(operand.narrowed("boolean"), settled) for operand in operands[:-1]]
                return first(stops, last)
            case "if":
                return self.typed("boolean", [head], lambda term: select(term, operands[1], last))
            case "??":
                return select(head.is_a("null"), last, head)
            case "truthy":
                return self._truthy(head)
            case "list":
                return _unless_failed(operands, LIST)
            case "object":
                return _unless_failed(operands, object_of(dict(zip(node.value, operands, strict=True))))
            case "template":
                return _unless_failed(operands, self.opaque("text", "it builds text from a template"))
        raise self.origin.unsupported(f"it uses the operator {node.op}")

    @staticmethod
    def _stop(operand: Value, settled: Value) -> Row:
        """`and` and `or` stop at the first operand that settles them, or that is not a boolean."""
        settles = operand.is_exactly(settled.constant == ("boolean", True))
        return Row(
            either(operand.is_not("boolean"), settles), select(operand.is_a("boolean"), settled, ERROR)
        )

    def _truthy(self, value: Value) -> Value:
        value = value.narrowed("boolean")
        is_other = value.is_not("boolean", "null", "error")
        other = boolean(Refused(self.origin.unsupported("it tests a value that may not be true or false")))
        return _unless_failed([value], select(is_other, other, boolean(value.is_exactly(True))))

    def within(self, item: Value, collection: Node) -> Value:
        if collection.op == "interval":
            return self.in_interval(item, collection)
        if collection.op != "list":
            raise self.origin.unsupported("`in` needs a list or a range that is written out")
        members = [self.value(member) for member in collection.operands]
        found = boolean(either(*(equal(item, member, self.origin) for member in members)))
        return _unless_failed([item, *members], select(item.is_a("object", "list"), ERROR, found))

    def call(self, name: str, arguments: Sequence[Node]) -> Value:
        why = f"it calls {quote(name)}"
        if name in ("min", "max") and [node.op for node in arguments] == ["list"] and arguments[0].operands:
            return self.extreme(name, [self.value(node) for node in arguments[0].operands])
        if name not in ("abs", "string", *_TOTAL):
            raise self.origin.unsupported(why)
        operands = [self.value(node) for node in arguments]
        if name == "round" and len(operands) == 2 and operands[1].constant in _PLACES:
            operands.pop()
        if len(operands) != (_TOTAL[name][1] if name in _TOTAL else 1):
            raise self.origin.unsupported(why)
        if name == "abs":
            return self.extreme(name, operands)
        if name == "string":
            return select(operands[0].is_a("object", "list", "error"), ERROR, self.opaque("text", why))
        takes, _, gives = _TOTAL[name]
        if any("list" in operand.when for operand in operands) and takes == "text":
            raise self.origin.unsupported(why)
        return self.typed(takes, operands, lambda *_: self.opaque(gives, why))


_PLACES = [literal(places).constant for places in range(10)]


def _unless_failed(operands: Sequence[Value], result: Value) -> Value:
    return select(either(*(operand.is_a("error") for operand in operands)), ERROR, result)
