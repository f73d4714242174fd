"""A position in a file's tokens, with the limits that keep parsing quick."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from cage_agents.errors import GateFileError, quote
from cage_agents.policy.tree import Origin
from cage_integrations.rego.lexer import Token, tokenize

MAX_NESTING = 64
QUOTED_CHARACTERS = 300

T = TypeVar("T")


class MismatchError(Exception):
    """The tokens do not fit one reading. The cursor keeps the details."""


class Cursor:
    def __init__(self, source: str, file: str) -> None:
        self._source, self._file = source, file
        self._tokens = tokenize(source, file)
        self._index = self._depth = 0
        self.token = self.previous = self._tokens[0]
        self._furthest = (self.token, "")
        # Braces and `|` are ambiguous, so some tokens are read twice. This keeps that from compounding.
        self._rereads_left = 3 * len(self._tokens) + 10_000

    @property
    def following(self) -> Token:
        return self._tokens[min(self._index + 1, len(self._tokens) - 1)]

    @property
    def is_adjacent(self) -> bool:
        return self.token.start == self.previous.end

    @property
    def starts_line(self) -> bool:
        return self._source.find("\n", self.previous.end, self.token.start) >= 0

    def at(self, text: str) -> bool:
        return self.token.text == text and self.token.kind != "scalar"

    def advance(self) -> Token:
        self.previous, self.token = self.token, self.following
        self._index += 1
        return self.previous

    def accept(self, text: str) -> bool:
        if found := self.at(text):
            self.advance()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.mismatch(f"`{text}`")

    def since(self, first: Token) -> Origin:
        end = min(self.previous.end, first.start + QUOTED_CHARACTERS)
        return Origin(self._file, first.line, self._source[first.start : end])

    def attempt(self, parse: Callable[[], T]) -> T | None:
        """What `parse` reads, or None with the cursor back where it was."""
        saved = self._index, self._depth, self.token, self.previous
        try:
            return parse()
        except MismatchError:
            self._rereads_left -= self._index - saved[0]
            if self._rereads_left < 0:
                message = "Its brackets can be read in too many ways. Mend any mistake here, or flatten it."
                raise GateFileError(message, self._file, self._furthest[0].line) from None
            self._index, self._depth, self.token, self.previous = saved
            return None

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            message = f"It nests past the limit of {MAX_NESTING} levels. Flatten it."
            raise GateFileError(message, self._file, self.token.line)
        yield
        self._depth -= 1

    def mismatch(self, expected: str) -> MismatchError:
        if self.token.start >= self._furthest[0].start:
            self._furthest = (self.token, expected)
        return MismatchError()

    def error(self) -> GateFileError:
        """About the reading that got furthest, which is nearly always the one that was meant."""
        token, expected = self._furthest
        found = "the end of the file" if token.kind == "end" else quote(token.text)
        return GateFileError(
            f"This is not valid Rego: expected {expected}, but found {found}.", self._file, token.line
        )
