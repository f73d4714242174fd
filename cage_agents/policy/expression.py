"""`allow_if`: Python expression syntax, read with `ast` and never run."""

import ast
import re
import warnings
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from cage_agents.errors import quote, suggest
from cage_agents.limits import MAX_EXPRESSION_CHARACTERS, MAX_EXPRESSION_DEPTH, MAX_NUMBER_DIGITS
from cage_agents.policy import tree
from cage_agents.policy.tree import Expr, Origin
from cage_agents.records.record_type import RecordType

_COMPARATORS: dict[type, tree.Comparator] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.GtE: ">=",
    ast.Gt: ">",
}
_OPERATORS: dict[type, Any] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
}
_QUOTED = r"""("(?:\\.|[^"\\\n])*+"|'(?:\\.|[^'\\\n])*+')"""
_QUOTED_OR_NO_BREAK_SPACE = re.compile(_QUOTED + r"|\xa0")
_YAML_BOOLEANS = {"true": True, "false": False}


def parse_expression(
    text: str, record: RecordType, tables: Mapping[str, Any], origin: Origin, *, is_folded: bool = False
) -> Expr:
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise origin.error(
            f"allow_if is over the limit of {MAX_EXPRESSION_CHARACTERS:,} characters. Move lists into tables."
        )
    if is_folded and "#" in re.sub(_QUOTED, "", text):
        raise origin.error(
            "YAML joins these lines, so the # comment would swallow the rest of the policy. "
            "Write `allow_if: |`, or move the comment above the key."
        )
    # The brackets let an expression span lines.
    source = "(" + _QUOTED_OR_NO_BREAK_SPACE.sub(lambda match: match[1] or " ", text) + "\n)"
    try:
        with warnings.catch_warnings(action="ignore"):
            root = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise origin.error(_TOO_DEEP) from None
        place = Origin(origin.file, origin.line, text)
        raise place.error(f"This is not an expression ({getattr(error, 'msg', error)}).") from None
    except (RecursionError, MemoryError):
        raise origin.error(_TOO_DEEP) from None
    if (root.lineno, root.col_offset) == (1, 0):  # the text closed our bracket
        raise Origin(origin.file, origin.line, text).error("This is not one expression. Check its brackets.")
    return _Translator(source, record, tables, origin).translate(root, 0)


_TOO_DEEP = f"allow_if nests past the limit of {MAX_EXPRESSION_DEPTH} levels. Flatten it, or use a table."


class _Translator:
    def __init__(self, source: str, record: RecordType, tables: Mapping[str, Any], origin: Origin) -> None:
        self._lines = source.encode().splitlines()
        self._record, self._tables, self._start = record, tables, origin
        self._constants: dict[str, Any] = {}

    def translate(self, node: ast.expr, depth: int) -> Expr:
        if depth > MAX_EXPRESSION_DEPTH:
            raise self._start.error(_TOO_DEEP)
        origin = self._origin(node)

        def sub(child: ast.expr) -> Expr:
            return self.translate(child, depth + 1)

        match node:
            case ast.Constant(value=float()):
                return tree.constant(_decimal(origin), origin)
            case ast.Constant(value=bool() | int() | str()):
                return tree.constant(node.value, origin)
            case ast.Name(name):
                return self._name(name, origin)
            case ast.Attribute() | ast.Subscript() if argument := _argument_name(node):
                return tree.Arg(argument, origin=origin)
            case ast.Attribute(ast.Name(name)) if (
                name not in self._tables and name not in self._record.fields
            ):
                raise origin.error(f"Unknown name {quote(name)}. {suggest(name, ['args'])}")
            case ast.Subscript(table, key):
                return tree.Lookup(sub(table), sub(key), origin=origin)
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return tree.constant([_literal(sub(item)) for item in items], origin)
            case ast.Dict(keys, entries) if all(keys):
                pairs = {_literal(sub(k)): _literal(sub(v)) for k, v in zip(keys, entries, strict=True) if k}
                if len(pairs) < len(keys):
                    raise origin.error("This table has a duplicate key. Keep one of the two.")
                return tree.constant(pairs, origin)
            case ast.BoolOp(op, operands):
                return (tree.And if isinstance(op, ast.And) else tree.Or)(
                    tuple(map(sub, operands)), origin=origin
                )
            case ast.UnaryOp(ast.Not(), operand):
                return tree.Not(sub(operand), origin=origin)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                value, is_minus = sub(operand), isinstance(sign, ast.USub)
                if isinstance(value, tree.Const) and isinstance(value.value, Fraction):
                    return tree.constant(-value.value if is_minus else value.value, origin)
                return tree.Arithmetic("-" if is_minus else "+", tree.constant(0), value, origin=origin)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return tree.Arithmetic(_OPERATORS[type(operator)], sub(left), sub(right), origin=origin)
            case ast.IfExp(condition, then, otherwise):
                return tree.Cases(((sub(condition), sub(then)),), sub(otherwise), origin=origin)
            case ast.Compare(first, ops, rest):
                terms = [sub(term) for term in (first, *rest)]
                links = [self._compare(op, terms[i], terms[i + 1], origin) for i, op in enumerate(ops)]
                return links[0] if len(links) == 1 else tree.And(tuple(links), origin=origin)
            case ast.Call(ast.Name("abs"), [operand], []):
                return tree.absolute(sub(operand), origin)
            case ast.Call(ast.Name("min" | "max" as name), [ast.List(operands) | ast.Tuple(operands)], []) | (
                ast.Call(ast.Name("min" | "max" as name), operands, [])
            ) if len(operands) > 1:
                return (tree.Min if name == "min" else tree.Max)(tuple(map(sub, operands)), origin=origin)
            case ast.Call():
                raise origin.unsupported("the only calls are abs(a), min(a, b, ...) and max(a, b, ...)")
        raise origin.unsupported("allow_if has no such syntax")

    def _name(self, name: str, origin: Origin) -> Expr:
        if name in self._record.fields:
            return tree.Field(name, origin=origin)
        if name in self._tables:
            if name not in self._constants:
                self._constants[name] = tree.constant(self._tables[name], origin).value
            return tree.Const(self._constants[name], origin=origin)
        if name == "args":
            raise origin.error("Name one argument, as in args.amount.")
        if name in _YAML_BOOLEANS:
            return tree.constant(_YAML_BOOLEANS[name], origin)
        if any(name in field.codes for field in self._record.categorical):
            hint = f"A category goes in quotes: {name!r}."
        else:
            hint = suggest(name, [*self._record.fields, *self._tables, "args"])
        raise origin.error(f"Unknown name {quote(name)}. {hint} An argument is written args.{name}.")

    def _compare(self, op: ast.cmpop, left: Expr, right: Expr, origin: Origin) -> Expr:
        if isinstance(op, ast.In | ast.NotIn):
            member = tree.In(left, right, origin=origin)
            return member if isinstance(op, ast.In) else tree.Not(member, origin=origin)
        if type(op) not in _COMPARATORS:
            raise origin.unsupported("compare with == or != instead of `is`")
        return tree.Compare(_COMPARATORS[type(op)], left, right, origin=origin)

    def _origin(self, node: ast.expr) -> Origin:
        lines = self._lines[node.lineno - 1 : node.end_lineno]
        lines[-1] = lines[-1][: node.end_col_offset]
        lines[0] = lines[0][node.col_offset :]
        text = b" ".join(lines)[: 2 * MAX_NUMBER_DIGITS].decode(errors="ignore")
        return Origin(self._start.file, self._start.line and self._start.line + node.lineno - 1, text)


def _decimal(origin: Origin) -> Decimal:
    """A literal's own digits, which may be more than a float holds."""
    _, _, exponent = origin.text.lower().partition("e")
    if len(origin.text) > MAX_NUMBER_DIGITS or abs(int(exponent or 0)) > MAX_NUMBER_DIGITS:
        raise origin.error(f"This number is past the limit of {MAX_NUMBER_DIGITS} digits.")
    return Decimal(origin.text)


def _literal(expr: Expr) -> Any:
    if not isinstance(expr, tree.Const) or isinstance(expr.value, dict):
        raise expr.origin.unsupported("lists and tables in an expression hold plain constants only")
    return expr.value


def _argument_name(node: ast.expr) -> str | None:
    """ "a.b" for args.a.b or args["a"]["b"]."""
    names: list[str] = []
    while True:
        match node:
            case ast.Name("args"):
                return ".".join(reversed(names))
            case ast.Attribute(node, name) | ast.Subscript(node, ast.Constant(str(name))) if "." not in name:
                names.append(name)
            case _:
                return None
