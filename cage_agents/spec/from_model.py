"""A record's fields, read off a pydantic model."""

import json
from collections.abc import Mapping
from decimal import Decimal
from enum import Enum
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cage_agents.errors import GateFileError, quote, suggest

_BOUNDS = {"gt": "min", "ge": "min", "lt": "max", "le": "max"}


def fields_of(
    model: type[BaseModel], overrides: Mapping[str, Mapping[str, Any]], skip: set[str | None]
) -> dict[str, dict[str, Any]]:
    """Literals, enums and booleans become categories, and numbers take their bounds. The rest is text."""
    for name in overrides.keys() - model.model_fields.keys():
        raise GateFileError(
            f"{model.__name__} has no field {quote(name)}. {suggest(name, model.model_fields)}"
        )
    fields = {}
    for name, info in model.model_fields.items():
        override = dict(overrides.get(name, {}))
        inferred = None if name in skip else _infer(info)
        if inferred is None and not override:
            continue
        field = override if "values" in override else (inferred or {}) | override
        if "values" not in field and not {"min", "max"} <= field.keys():
            raise GateFileError(
                f"{model.__name__}.{name} has no range. Declare it with Field(ge=..., le=...), "
                f"or pass fields={{{name!r}: {{'min': ..., 'max': ...}}}}."
            )
        if not field.get("from_tool") and (path := path_of(model, name)):
            field.setdefault("path", path)
        fields[name] = field
    return fields


def path_of(model: type[BaseModel], name: Any) -> str | None:
    """Where a field with an alias is found: wherever the model itself would look for it."""
    if name not in model.model_fields or (alias := model.model_fields[name].alias) in (None, name):
        return None
    if alias in model.model_fields:
        raise GateFileError(f"The alias of {model.__name__}.{name} is another field's name. Change it.")
    if model.model_config.get("validate_by_name") or model.model_config.get("populate_by_name"):
        return f"not_null({json.dumps(alias)}, {json.dumps(name)})"
    return json.dumps(alias)


def _infer(info: FieldInfo) -> dict[str, Any] | None:
    annotation = info.annotation
    if get_origin(annotation) is Literal:
        return {"values": [v.value if isinstance(v, Enum) else v for v in get_args(annotation)]}
    if annotation is bool:
        return {"values": [False, True]}
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return {"values": [member.value for member in annotation]}
    if annotation not in (int, float, Decimal):
        return None
    return {
        key: float(bound)
        for constraint in info.metadata
        for attribute, key in _BOUNDS.items()
        if (bound := getattr(constraint, attribute, None)) is not None
    }
