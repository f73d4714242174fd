"""The JSON Schema on an input or output node. The engine fails on data that breaks it."""

from decimal import Decimal
from typing import Any

from cage_agents.errors import GateFileError, quote
from cage_agents.policy import tree
from cage_agents.policy.tree import Expr, Origin
from cage_integrations.decision_tables.inputs import Undeclared, read_at
from cage_integrations.decision_tables.logic import TRUE, both, either, same
from cage_integrations.decision_tables.values import SAMPLES, Kind, Value, equal, literal
from cage_integrations.zen.located_json import parse_json

_ANNOTATIONS = {"$schema", "$id", "$comment", "title", "description", "default", "examples"}
_BOUNDS: dict[str, tree.Comparator] = {
    "minimum": ">=",
    "maximum": "<=",
    "exclusiveMinimum": ">",
    "exclusiveMaximum": "<",
}
_TYPES: dict[str, Kind] = {
    "string": "text",
    "number": "number",
    "integer": "number",
    "boolean": "boolean",
    "object": "object",
    "array": "list",
    "null": "null",
}


def conforms(value: Value, text: str, origin: Origin) -> Expr:
    try:
        schema = parse_json(text, "").data
    except GateFileError as error:
        raise origin.error(error.message) from None
    return _conforms(value, schema, origin)


def _conforms(value: Value, schema: Any, origin: Origin) -> Expr:
    if not isinstance(schema, dict):
        raise origin.unsupported("part of the schema is not an object")
    return both(
        *(_keyword(value, key, setting, origin) for key, setting in schema.items() if key not in _ANNOTATIONS)
    )


def _keyword(value: Value, key: str, setting: Any, origin: Origin) -> Expr:
    listed = setting if isinstance(setting, list) else [setting]
    are_names = all(isinstance(name, str) for name in listed)
    if "argument" in value.when and (
        key in ("required", "properties") or (key, setting) == ("type", "object")
    ):
        raise origin.unsupported("the schema describes an argument that is an object")
    if key == "type" and are_names and set(listed) <= _TYPES.keys():
        return either(*(_has_type(value, name, origin) for name in listed))
    if key == "required" and are_names:
        members = [read_at(value.member(name), origin) for name in listed]
        return either(value.is_not("object"), both(*(m.is_not("absent") for m in members)))
    if key == "properties" and isinstance(setting, dict):
        parts = [(value.member(name), inner) for name, inner in setting.items()]
        return both(
            *(
                either(member.is_a("absent"), _conforms(member, inner, origin))
                for member, inner in parts
                if member.is_a("absent") is not TRUE and not isinstance(member, Undeclared)
            )
        )
    options = listed if key == "enum" else [setting]
    if key in ("enum", "const") and not any(isinstance(option, dict | list) for option in options):
        return either(*(equal(value, literal(_constant(option, origin).value), origin) for option in options))
    if key in _BOUNDS and isinstance(setting, Decimal):
        number = value.narrowed("number")
        within = tree.Compare(_BOUNDS[key], number.term("number"), _constant(setting, origin), origin=origin)
        return either(number.is_not("number"), within)
    if key == "additionalProperties" and setting is True:
        return TRUE
    raise origin.unsupported(f"the schema uses {quote(key)}")


def _has_type(value: Value, name: str, origin: Origin) -> Expr:
    kind = _TYPES[name]
    if kind in ("text", "number", "boolean"):
        value = value.narrowed(kind)
    if name != "integer":
        return value.is_a(kind)
    fraction = tree.Arithmetic("%", value.term("number"), tree.constant(1), origin=origin)
    return both(value.is_a(kind), same(fraction, SAMPLES["number"], origin))


def _constant(setting: Any, origin: Origin) -> tree.Const:
    if isinstance(setting, Decimal) and max(abs(setting.adjusted()), len(setting.as_tuple().digits)) > 28:
        raise origin.unsupported("a number in the schema has more than the engine's 28 digits")
    return tree.constant(str(setting) if isinstance(setting, str) else setting, origin)
