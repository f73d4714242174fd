"""The arguments that a policy reads."""

from dataclasses import dataclass
from typing import Any, Literal

from cage_agents.errors import InvalidValueError, quote
from cage_agents.records.results import follow
from cage_agents.records.values import Value, plain, read_number

Kind = Literal["number", "text", "boolean"]

ANY_KIND: frozenset[Kind] = frozenset(("number", "text", "boolean"))
PREFIX = "args."


@dataclass(frozen=True, slots=True)
class Argument:
    """One argument, with the kinds of value that the policy's use of it permits."""

    name: str
    """With its prefix, as in `args.order.total`."""
    kinds: frozenset[Kind]

    @property
    def path(self) -> list[str]:
        return self.name.split(".")[1:]

    def find(self, args: Any) -> Value:
        return self.read(follow(args, self.path))

    def read(self, value: Any) -> Value:
        value = plain(value, self.name)
        if isinstance(value, bool):
            if "boolean" in self.kinds:
                return value
        elif isinstance(value, str) and "text" in self.kinds:
            return value
        elif "number" in self.kinds:
            return read_number(value, self.name)
        expected = " or ".join(kind if kind == "text" else f"a {kind}" for kind in sorted(self.kinds))
        raise InvalidValueError(f"{self.name} is {quote(value)}, not {expected}")
