"""The errors that the package raises on purpose."""

import importlib
import reprlib
from collections.abc import Iterable
from difflib import get_close_matches
from types import ModuleType

_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxother = 2, 60


class CageError(Exception):
    """Unusable input or set-up. The message names the cause and the fix."""


class GateFileError(CageError):
    """A gate that cannot be loaded."""

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(message, file, line)
        self.message, self.file, self.line = message, file, line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.message}" if place else self.message


class UnsupportedPolicyError(GateFileError):
    """A policy that cannot be certified exactly."""


class InvalidValueError(CageError):
    """A record or an argument that cannot be read. The gate turns it into a denial."""


def quote(value: object, limit: int = 60) -> str:
    """A short, printable form of a value that may come from anyone."""
    try:
        text = repr(value[: limit + 1]) if isinstance(value, str | bytes) else _BRIEF.repr(value)
    except Exception:
        text = f"<{type(value).__name__}>"
    return text if len(text) <= limit else text[: limit - 3] + "..."


def suggest(name: object, known: Iterable[object]) -> str:
    """The sentence that follows "unknown name": the nearest valid one, or failing that a few of them."""
    options = {str(option): option for option in known}
    if nearest := get_close_matches(str(name)[:200], options, n=1, cutoff=0.5):
        return f"Did you mean {quote(options[nearest[0]])}?"
    if not options:
        return "None is declared."
    shown = ", ".join(quote(option) for option in list(options.values())[:12])
    return f"Expected one of: {shown}{', ...' if len(options) > 12 else '.'}"


def require(module: str, extra: str) -> ModuleType:
    """Import a module that an extra provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise CageError(
            f"{module} is not installed. From a clone of cage-agents, run: pip install '.[{extra}]' "
            f"(the extra is cage-agents[{extra}])."
        ) from error
