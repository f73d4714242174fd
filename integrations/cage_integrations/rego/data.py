"""The `data` document: JSON and YAML files, merged at its root as `opa eval --data FILE` does."""

import json
import re
from decimal import Decimal
from pathlib import PurePath
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.tokens import ScalarToken

from cage_agents.errors import GateFileError, quote
from cage_agents.limits import MAX_FILE_DEPTH, MAX_FILE_VALUES, MAX_NUMBER_DIGITS
from cage_agents.policy.formats import PolicyRequest
from cage_agents.spec.document import parse_document
from cage_integrations.rego.lexer import as_go_reads

# OPA reads these as YAML 1.1 does: NO is false, and 010 is 8.
_TWO_MEANINGS = re.compile(r"[yYnN]|[yY]es|YES|[nN]o|NO|[oO]n|ON|[oO]ff|OFF|[-+]?0[0-9_]+")
_MAY_HOLD_ONE = re.compile(rf"(?<![\w.\"'])(?:{_TWO_MEANINGS.pattern})(?![\w\"'])")

_BUNDLE_FILES = ("data.json", "data.yaml", "data.yml")
_READS_DATA = re.compile(r"\bdata[.\[]")


def read_data(request: PolicyRequest) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for name in dict.fromkeys(_names(request)):
        text, file = request.read(name), str(request.path(name))
        document = _json(text, file) if name.lower().endswith(".json") else _yaml(text, file)
        if not isinstance(document, dict):
            raise GateFileError("A data file holds one object. Put its content under a key.", file)
        _merge(merged, _as_json(document, file), "data", file)
    return merged


def _names(request: PolicyRequest) -> list[str]:
    """Unless the gate file lists them, those beside the policy that a bundle would load."""
    if "data" in request.ref.model_fields_set:
        return request.ref.data
    if not any(_READS_DATA.search(source) for source in request.texts.values()):
        return []  # Then a file of that name is something else.
    beside = (PurePath(request.ref.file).with_name(name).as_posix() for name in _BUNDLE_FILES)
    return [name for name in beside if request.path(name).is_file()]


def _json(text: str, file: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise GateFileError(f"Duplicate key {quote(key)}. Keep one of the two.", file)
            found[key] = value
        return found

    try:
        return json.loads(text, parse_float=Decimal, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise GateFileError(f"This is not valid JSON: {error.msg}.", file, error.lineno) from None
    except RecursionError:
        raise _too_large(file) from None
    except (ArithmeticError, ValueError):
        raise _bad_number(file) from None


def _yaml(text: str, file: str) -> Any:
    data = parse_document(text, file).data if text.strip() else None
    for token in YAML(typ="safe", pure=True).scan(text) if _MAY_HOLD_ONE.search(text) else ():
        if isinstance(token, ScalarToken) and token.plain and _TWO_MEANINGS.fullmatch(token.value):
            raise GateFileError(
                f"{quote(token.value)} means one thing to OPA and another in YAML 1.2. "
                "Put it in quotes, or write true, false or a number with no leading zero.",
                file,
                token.start_mark.line + 1,
            )
    return data


def _as_json(document: dict[Any, Any], file: str) -> Any:
    """With every key as text, and within the limits."""
    count = 0

    def convert(value: Any, depth: int) -> Any:
        nonlocal count
        count += 1
        if count > MAX_FILE_VALUES or depth > MAX_FILE_DEPTH:
            raise _too_large(file)
        if isinstance(value, dict):
            found = {_key(key, file): convert(entry, depth + 1) for key, entry in value.items()}
            if len(found) < len(value):
                raise GateFileError("Two keys of one object are the same as text. Keep one of the two.", file)
            return found
        if isinstance(value, list):
            return [convert(entry, depth + 1) for entry in value]
        if isinstance(value, float | Decimal):
            _, digits, exponent = (value := Decimal(str(value))).as_tuple()
            if not isinstance(exponent, int) or max(len(digits), abs(exponent)) > MAX_NUMBER_DIGITS:
                raise _bad_number(file)
        if isinstance(value, int) and abs(value) >= 10**MAX_NUMBER_DIGITS:
            raise _bad_number(file)
        return as_go_reads(value) if isinstance(value, str) else value

    return convert(document, 0)


def _key(key: Any, file: str) -> str:
    if not isinstance(key, str | int):
        raise GateFileError(f"The key {quote(key)} is not text. Put it in quotes.", file)
    return as_go_reads(key) if isinstance(key, str) else json.dumps(key)


def _merge(merged: dict[str, Any], addition: dict[str, Any], path: str, file: str) -> None:
    for key, value in addition.items():
        if key not in merged:
            merged[key] = value
        elif isinstance(merged[key], dict) and isinstance(value, dict):
            _merge(merged[key], value, f"{path}.{key}", file)
        else:
            raise GateFileError(f"An earlier data file also sets {quote(f'{path}.{key}')}. Keep one.", file)


def _too_large(file: str) -> GateFileError:
    limits = f"{MAX_FILE_VALUES:,} values or {MAX_FILE_DEPTH} levels"
    return GateFileError(f"It is past the limit of {limits}. Make it smaller.", file)


def _bad_number(file: str) -> GateFileError:
    return GateFileError(f"A number is not finite, or has more than {MAX_NUMBER_DIGITS} digits.", file)
