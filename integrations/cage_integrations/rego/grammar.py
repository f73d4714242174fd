"""The grammar of Rego's terms and bodies."""

from dataclasses import replace
from fractions import Fraction
from typing import Literal

from cage_integrations.rego import syntax
from cage_integrations.rego.cursor import Cursor
from cage_integrations.rego.lexer import Token
from cage_integrations.rego.syntax import Body, Node, Shape

_LEVELS = (("in",), ("==", "!=", "<", "<=", ">", ">="), ("|",), ("&",), ("+", "-"), ("*", "/", "%"))
_PRECEDENCE = {op: level for level, ops in enumerate(_LEVELS) for op in ops}
_CONSTANTS = {"true": True, "false": False, "null": None}
_RESERVED = {"as", "default", "else", "import", "not", "package", "some", "with"}


class Grammar(Cursor):
    keywords: frozenset[str] = frozenset()

    def body(self) -> Body:
        self.expect("{")
        return self._statements("}")

    def statement(self) -> Node:
        first = self.token
        with self.nested():
            if self.accept("some"):
                node = self._some(first)
            elif self.at("every") and self.following.kind == "name" and self.following.text != "in":
                node = self._every(self.advance())
            else:
                node = self._junction("or")
            while self.accept("with"):
                self._operand()
                self.expect("as")
                self.term()
                node = syntax.With(self.since(first))
        return node

    def term(self, level: int = 0) -> Node:
        return self._infix(self.token, self._operand(), level)

    def _infix(self, first: Token, left: Node, level: int = 0) -> Node:
        while self.token.kind != "scalar" and _PRECEDENCE.get(op := self.token.text, -1) >= level:
            self.advance()
            right = self.term(_PRECEDENCE[op] + 1)
            left = syntax.Call(self.since(first), (op,), (left, right))
        return left

    def term_or_pair(self) -> Node:
        """A term, or `key, value in collection`."""
        first, term = self.token, self.term()
        if not self.accept(","):
            return term
        value = self.term(1)
        self.expect("in")
        collection = self.term(1)
        return syntax.Call(self.since(first), ("pair in",), (term, value, collection))

    def terms(self, closer: str) -> list[Node]:
        found = []
        while not self.accept(closer):
            found.append(self.term())
            if not self.at(closer) and not self.accept(","):
                raise self.mismatch(f"`,` or `{closer}`")
        return found

    def name(self) -> syntax.Var:
        is_keyword = self.token.text in _RESERVED or self.token.text in _CONSTANTS
        if self.token.kind != "name" or (is_keyword and self.following.text != "."):
            raise self.mismatch("a name or a value")
        first = self.advance()
        return syntax.Var(self.since(first), first.text)

    def keys(self, head: Node, first: Token) -> Node:
        """`head` with any `.key` and `[key]` that follow."""
        keys: list[Node] = []
        while self.is_adjacent and self.token.kind in (".", "["):
            if self.advance().kind == "[":
                keys.append(self.term_or_pair())
                self.expect("]")
            elif self.token.kind == "name" and self.is_adjacent:
                key = self.advance()
                keys.append(syntax.Scalar(self.since(key), key.text))
            else:
                raise self.mismatch("a name after `.`")
        return syntax.Ref(self.since(first), head, tuple(keys)) if keys else head

    def _statements(self, closer: str) -> Body:
        first, found = self.token, [self.statement()]
        while not self.at(closer):
            if not self.accept(";") and (not self.starts_line or self.token.kind == "end"):
                raise self.mismatch(f"a new line, `;` or `{closer}`")
            found.append(self.statement())
        origin = self.since(first)
        self.advance()
        return Body(origin, tuple(found))

    def _some(self, first: Token) -> Node:
        terms = [self.term(1)]
        while self.accept(","):
            terms.append(self.term(1))
        if len(terms) <= 2 and self.accept("in"):
            collection = self.term(1)
            key = terms[0] if len(terms) == 2 else syntax.Var(terms[0].origin, "_")
            return syntax.SomeIn(self.since(first), key, terms[-1], collection)
        if not all(isinstance(term, syntax.Var) for term in terms):
            raise self.mismatch("`in`")
        return syntax.Declare(self.since(first), tuple(terms))

    def _every(self, first: Token) -> Node:
        value = self.name()
        key, value = (value, self.name()) if self.accept(",") else (replace(value, name="_"), value)
        self.expect("in")
        collection, body = self.term(1), self.body()
        return syntax.Every(self.since(first), key, value, collection, body)

    def _imports(self, keyword: str) -> bool:
        return keyword in self.keywords or "*" in self.keywords

    def _junction(self, op: Literal["and", "or"]) -> Node:
        first = self.token
        operands = [self._junction("and") if op == "or" else self._negation()]
        while self._imports(op) and self.accept(op):
            operands.append(self._junction("and") if op == "or" else self._negation())
        if len(operands) == 1:
            return operands[0]
        return syntax.Logical(self.since(first), op, tuple(map(_as_body, operands)))

    def _negation(self) -> Node:
        first = self.token
        if not self.at("not") or self.following.text == ".":
            return self._group(is_negated=False) or self._expression()
        self.advance()
        if not self._imports("not"):
            statement = self._expression()
            return syntax.Negation(self.since(first), statement)
        group = self._group(is_negated=True)
        if group is None and "not" not in self.keywords:
            statement = self._expression()
            return syntax.Negation(self.since(first), statement)
        body = _as_body(group or self._expression())
        return syntax.Logical(self.since(first), "not", (body,))

    def _group(self, is_negated: bool) -> Node | None:
        """A body in braces or a junction in parentheses, where future.keywords allow one."""

        def parse() -> Node:
            if is_braced := self.at("{"):
                is_operand = is_negated or self.previous.text in ("and", "or")
                node: Node = syntax.Logical((body := self.body()).origin, "and", (body,))
            else:
                self.advance()
                node = self.statement()
                self.expect(")")
                is_operand = isinstance(node, syntax.Logical | syntax.Negation | syntax.With | syntax.Unify)
            continues = self.token.text in (*_PRECEDENCE, "=", ":=", ",") or (
                self.is_adjacent and self.token.kind in (".", "[")
            )
            if continues or not (is_operand or (is_braced and self.token.text in ("and", "or"))):
                raise self.mismatch("`and` or `or`")
            return node

        is_possible = self.token.kind in ("{", "(") and any(map(self._imports, ("and", "or", "not")))
        return self.attempt(parse) if is_possible else None

    def _expression(self) -> Node:
        first, left = self.token, self.term_or_pair()
        if self.token.kind not in ("=", ":="):
            return syntax.Test(left.origin, left)
        declares, right = self.advance().kind == ":=", self.term_or_pair()
        return syntax.Unify(self.since(first), left, right, declares)

    def _operand(self) -> Node:
        first = self.token
        if first.kind == "scalar" or (first.text in _CONSTANTS and self.following.text != "."):
            self.advance()
            value = first.value if first.kind == "scalar" else _CONSTANTS[first.text]
            return syntax.Scalar(self.since(first), value)
        with self.nested():
            if self.accept("-"):
                operand = self._operand()
                if isinstance(operand, syntax.Scalar) and isinstance(operand.value, Fraction):
                    return syntax.Scalar(self.since(first), type(operand.value)(-operand.value))
                zero = syntax.Scalar(operand.origin, Fraction(0))
                return syntax.Call(self.since(first), ("-",), (zero, operand))
            node = self.keys(self._primary(), first)
            if self.is_adjacent and self.at("("):
                name, rest = syntax.constant_prefix(node)
                if rest or not name:
                    raise self.mismatch("a function's name before `(`")
                self.advance()
                args, origin = tuple(self.terms(")")), self.since(first)
                is_empty_set = name == ("set",) and not args
                node = (
                    syntax.Composite(origin, "set", ()) if is_empty_set else syntax.Call(origin, name, args)
                )
                node = self.keys(node, first)
        return node

    def _primary(self) -> Node:
        first = self.token
        if self.accept("("):
            term = self.term_or_pair()
            self.expect(")")
            return term
        if first.kind == "template":
            return self._template(self.advance())
        if first.kind not in ("[", "{"):
            return self.name()
        closer = "]" if self.advance().kind == "[" else "}"
        if self.accept(closer):
            return syntax.Composite(self.since(first), "array" if closer == "]" else "object", ())
        return self._collection(first, closer)

    def _collection(self, first: Token, closer: str) -> Node:
        shape: Shape = "array" if closer == "]" else "set"
        items: list[Node] = []
        while True:
            start, operand = self.token, self._operand()
            if self.at("|") and (body := self.attempt(lambda: self._after_bar(closer))):
                outputs = (*items, operand)
                return syntax.Comprehension(self.since(first), shape, replace(body, outputs=outputs))
            items.append(self._infix(start, operand))
            if shape != "set" or not self.accept(":"):
                break
            shape = "object"
        while self.accept(",") and not self.at(closer):
            items.append(self.term())
            if shape == "object":
                self.expect(":")
                items.append(self.term())
        if not self.accept(closer):
            raise self.mismatch(f"`,` or `{closer}`")
        return syntax.Composite(self.since(first), shape, tuple(items))

    def _after_bar(self, closer: str) -> Body:
        self.advance()
        return self._statements(closer)

    def _template(self, first: Token) -> Node:
        """Each expression becomes the set of its values, so an undefined one leaves the string defined."""
        parts: list[Node] = []
        while self.token.kind == "scalar":
            parts.append(self._operand())
            if self.accept("{"):
                inner = self.statement()
                if isinstance(inner, syntax.Test):
                    body = Body(inner.origin, (), (inner.term,))
                else:
                    body = Body(inner.origin, (inner,), (syntax.Scalar(inner.origin, True),))
                parts.append(syntax.Comprehension(inner.origin, "set", body))
                self.expect("}")
        if self.token.kind != "template end":
            raise self.mismatch("the end of the string")
        self.advance()
        origin = self.since(first)
        return syntax.Call(origin, ("$",), (syntax.Composite(origin, "array", tuple(parts)),))


def _as_body(statement: Node) -> Body:
    return Body(statement.origin, (statement,))
