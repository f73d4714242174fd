"""The ZEN expression language: standard expressions, and the unary tests in a column that has a field."""

import re
from dataclasses import replace
from itertools import groupby

from cage_agents.policy.tree import Origin
from cage_integrations.decision_tables.syntax import ORDERINGS, Node, Parser

_TOKEN = re.compile(
    r"""(?P<space>[ \t\n]+)
    |(?P<number>[0-9][0-9_]*(?:\.[0-9]+)?(?:e[+-]?[0-9]{1,3})?)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<template>`[^`]*`)
    |(?P<symbol>not\ in(?=\ )|(?:and|or|not|in|true|false|null)(?![\w$\#])
        |[<>!=]=|\.\.|\?\?|[-+*/%^<>!?:,.()\[\]{}])
    |(?P<name>[A-Za-z_$][\w$]*)""",
    re.VERBOSE | re.ASCII,
)
_COMPARISONS = (*ORDERINGS, "==", "!=", "in", "not in")
_CONSTANTS = {"true": True, "false": False, "null": None}
# An interval that opens outwards, such as ]1..5[, is everything outside it.
_OPENERS = {"[": ">=", "(": ">", "]": "<=", ")": "<"}
_CLOSERS = {"]": "<=", ")": "<", "[": ">=", "(": ">"}
_SUBJECT = Node("name", value=("$",))

PREDICATES = ("contains", "startsWith", "endsWith")


def parse_expression(origin: Origin) -> Node:
    parser = _Parser(origin, is_test=False)
    return parser.whole(parser.expression)


def parse_test(origin: Origin) -> Node:
    """A cell, as an expression about `$`."""
    if origin.text == "-":
        # Not DMN's "anything": the engine cannot parse it, and so skips the row.
        return Node("literal", value=False)
    parser = _Parser(origin, is_test=True)
    return parser.whole(parser.tests)


class _Parser(Parser):
    DIGITS = 28
    PRECEDENCE = {
        "?": 0,
        "or": 10,
        "and": 15,
        **dict.fromkeys(_COMPARISONS, 20),
        **dict.fromkeys("+-", 30),
        **dict.fromkeys("*/%", 60),
        "^": 70,
        "??": 80,
    }

    def __init__(self, origin: Origin, *, is_test: bool) -> None:
        super().__init__(origin, _TOKEN)
        self._is_test = is_test

    def tests(self) -> Node:
        """In a cell, `and`, `or` and the comma all have one precedence, and join from the left."""
        node, rest = self._test(), []
        while joiner := self.take("and", "or", ","):
            rest.append(("and" if joiner.kind == "and" else "or", self._test()))
        for op, run in groupby(rest, key=lambda pair: pair[0]):
            node = self.node(op, node, *(test for _, test in run))
        return node

    def _test(self) -> Node:
        if comparison := self.take(*_COMPARISONS):
            return self._binary(comparison.kind, _SUBJECT, self.expression())
        node = self.expression()
        op = _implied_operator(node)
        return self.node("truthy", node) if op == "truthy" else self.node(op, _SUBJECT, node)

    def precedence(self, op: str) -> int:
        return -1 if self._is_test and op in ("and", "or") else super().precedence(op)

    def infix(self, op: str, left: Node, precedence: int) -> Node:
        if op == "?":
            then = self.expression()
            self.expect(":")
            return self.node("if", left, then, self.expression())
        if op in _COMPARISONS:
            return self._binary(op, left, self.expression(precedence + 1))
        return super().infix(op, left, precedence)

    def _binary(self, op: str, left: Node, right: Node) -> Node:
        if op in ("!=", "not in"):
            return self.node("not", self.node("==" if op == "!=" else "in", left, right))
        return self.node(op, left, right)

    def operand(self) -> Node:
        kind, text = self.expect(
            "number", "text", "template", "name", "not", "!", "-", "+", "{", *_CONSTANTS, *_OPENERS
        )
        match kind:
            case "number":
                return self.number(text)
            case "text":
                return self.node("literal", value=text[1:-1])
            case "template":
                return self._template(text[1:-1])
            case "name":
                return self.node("call", *self.items(")"), value=text) if self.take("(") else self._path(text)
            case "not" | "!":
                return self.node("not", self.expression(50))
            case "-":
                return self.node("negative", self.expression(200))
            case "+":
                return self.expression(200)
            case "{":
                return self._object()
        return self.node("literal", value=_CONSTANTS[kind]) if kind in _CONSTANTS else self.bracketed(kind)

    def interval(self, opener: str, low: Node, high: Node) -> Node:
        # After anything but a number, the engine takes an opening bracket for an index or a call.
        follows_number = self.tokens[self.position - 1].kind == "number"
        closer = self.expect(*(_CLOSERS if follows_number else "])")).kind
        return self.node("interval", low, high, value=(_OPENERS[opener], _CLOSERS[closer]))

    def _path(self, name: str) -> Node:
        path = [name]
        while step := self.take(".", "["):
            if step.kind == ".":
                path.append(self.expect("name").text)
            else:
                path.append(self.expect("text").text[1:-1])
                self.expect("]")
        return self.node("name", value=tuple(path))

    def _object(self) -> Node:
        entries: dict[str, Node] = {}
        while not self.take("}"):
            if entries:
                self.expect(",")
            kind, text = self.expect("name", "text")
            self.expect(":")
            if (key := text if kind == "name" else text[1:-1]) in entries:
                raise self.unexpected(text)
            entries[key] = self.expression()
        return self.node("object", *entries.values(), value=tuple(entries))

    def _template(self, text: str) -> Node:
        parts = []
        for after in text.split("${")[1:]:
            inner, closer, _ = after.partition("}")
            if not closer:
                raise self.unexpected("${")
            parser = _Parser(replace(self.origin, text=inner), is_test=self._is_test)
            parts.append(self.node("call", parser.whole(parser.expression), value="string"))
        return self.node("template", *parts) if parts else self.node("literal", value=text)


def _implied_operator(node: Node) -> str:
    """How the engine tests `$` against a cell that starts with no operator. It goes by the syntax alone."""
    match node.op:
        case "list" | "interval":
            return "in"
        case "not" | "negative":
            return _implied_operator(node.operands[0])
        case "if" | "+" | "-" | "*" | "/" | "%" | "^":
            left, right = map(_implied_operator, node.operands[-2:])
            return left if left == right else "=="
        case "call":
            return "truthy" if node.value in PREDICATES else "=="
    return "==" if node.op in ("literal", "name", "template", "object") else "truthy"
