"""Messages that a server could read differently from the gate.

Go's JSON decoder matches keys whatever their case, pydantic takes snake_case for camelCase, and JavaScript
rounds every number to a double.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from cage_agents.errors import quote
from cage_agents.gate import Gate
from cage_agents.records.arguments import PREFIX
from cage_integrations.mcp.framing import INVALID_PARAMS, INVALID_REQUEST, Message, ProtocolError, is_id

CALL = "tools/call"

_NOT_A_LETTER = re.compile(r"[\W_]+")
_PLAIN_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,15})(\.[0-9]{1,30})?")
_LARGEST_EXACT_INTEGER = 2**53


def check_envelope(message: Message) -> None:
    """Raise unless every server would agree on whether this calls a tool, and which."""
    _check_spelling(message, ("method", "params", "id"))
    method = message.get("method", "")
    if not isinstance(method, str) or (method != CALL and _fold(method) == _fold(CALL)):
        raise ProtocolError(INVALID_REQUEST, f"{quote(method)} is not a method.")
    if method != CALL:
        return
    if not is_id(message.get("id")):
        raise ProtocolError(INVALID_REQUEST, f"{CALL} needs an id that is a string or an integer.")
    params = message.get("params")
    if not isinstance(params, dict) or not isinstance(params.get("name"), str):
        raise ProtocolError(INVALID_PARAMS, f"{CALL} needs params with a name.")
    _check_spelling(params, ("name", "arguments", "task", "requestState", "inputResponses"))
    if not isinstance(params.get("arguments"), dict | None):
        raise ProtocolError(INVALID_PARAMS, "arguments must be an object.")


def check_tool_call(gate: Gate, tool: str, args: Mapping[str, Any]) -> None:
    """Raise if the server could take this for another tool, or for other values than the gate would read."""
    named = {*gate.actions, *(name for record in gate.records.values() for name in record.spec.tools)}
    if tool not in named and tool not in gate.spec.unguarded:
        _check_spelling((tool,), named)
    for path, is_number in _arguments_read(gate, tool):
        value: Any = args
        for name in path:
            if not isinstance(value, Mapping) or name not in value:
                break
            _check_spelling(value, (name,))
            value = value[name]
        else:
            _check_number(".".join(path), value, is_number)


def _arguments_read(gate: Gate, tool: str) -> Iterable[tuple[list[str], bool]]:
    """The path of each, and whether the gate would take text there for a number."""
    keys = [record.spec.key_arg or record.spec.key for record in gate.records_read_by(tool)]
    if action := gate.actions.get(tool):
        keys.append(action.key_arg)
        yield from ((argument.path, "text" not in argument.kinds) for argument in action.arguments)
        sums = (limit.sum for limit in action.spec.limits if limit.sum and limit.sum.startswith(PREFIX))
        yield from ((name.split(".")[1:], True) for name in sums)
    yield from (([key], False) for key in keys if key)


def _check_number(name: str, value: Any, is_number: bool) -> None:
    if isinstance(value, str) and is_number:
        # "010" is 8 to some parsers, and "1e3" is 1 to others.
        is_clear = _PLAIN_DECIMAL.fullmatch(value) and Decimal(repr(float(value))) == Decimal(value)
    elif isinstance(value, int):
        is_clear = abs(value) <= _LARGEST_EXACT_INTEGER
    else:
        is_clear = not isinstance(value, Decimal)  # which is how a number that no double holds is read
    if not is_clear:
        raise ProtocolError(
            INVALID_PARAMS,
            f"a server could read {name} = {quote(value)} as another number. Send an amount as a plain "
            "number of at most 15 digits, and a long id as text.",
        )


def _check_spelling(found: Iterable[str], names: Iterable[str]) -> None:
    spellings = {_fold(name): name for name in names}
    for key in found:
        if (name := spellings.get(_fold(key), key)) != key:
            raise ProtocolError(INVALID_PARAMS, f"a server could take {quote(key)} for {quote(name)}.")


def _fold(name: str) -> str:
    # C stops at NUL, and Java equates the dotted and dotless i with the plain one.
    name = unicodedata.normalize("NFKD", name.partition("\0")[0]).upper().casefold()
    return _NOT_A_LETTER.sub("", name)
