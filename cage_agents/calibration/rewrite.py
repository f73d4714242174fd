"""Changing values inside a tool result, leaving its shape and everything else in it as it was."""

import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jmespath
from pydantic import BaseModel, RootModel

from cage_agents.errors import CageError, quote
from cage_agents.records.results import as_mapping

Steps = Sequence[str | int]


def map_records(result: Any, change: Callable[[Any], Any]) -> Any:
    """The result with `change` applied to each record in it. What holds no record comes back as it is."""
    if isinstance(result, str | bytes):
        try:
            parsed = json.loads(result)
        except ValueError:
            return result
        if not isinstance(parsed, dict | list) or (changed := map_records(parsed, change)) == parsed:
            return result
        return json.dumps(changed) if isinstance(result, str) else json.dumps(changed).encode()
    if type(result) is tuple and len(result) == 2 and isinstance(result[0], str | list):
        content, artifact = result
        return (
            (map_records(content, change), None)
            if artifact is None
            else (content, map_records(artifact, change))
        )
    if isinstance(result, RootModel):
        return result.model_copy(update={"root": map_records(result.root, change)})
    if isinstance(result, BaseModel) and hasattr(result, "tool_call_id") and hasattr(result, "artifact"):
        part = "content" if result.artifact is None else "artifact"
        return result.model_copy(update={part: map_records(getattr(result, part), change)})
    if as_mapping(result) is not None:
        return change(result)
    if isinstance(result, list | tuple):
        return type(result)(map_records(item, change) for item in result)
    return result


def steps_to(name: str, path: str | None) -> Steps:
    """The keys and indices that lead to a field. A path that computes its value cannot be written to."""

    def walk(node: Mapping[str, Any]) -> list[str | int]:
        if node["type"] in ("field", "index"):
            return [node["value"]]
        if node["type"] in ("subexpression", "index_expression"):
            return [step for child in node["children"] for step in walk(child)]
        raise CageError(
            f"A fault cannot be written to {name}, whose path {quote(path)} is more than keys and indices. "
            "Name other fields, or wrap a function whose result holds the value plainly."
        )

    return [name] if path is None else walk(jmespath.compile(path).parsed)


def with_value(holder: Any, steps: Steps, value: Any) -> Any:
    """A copy of `holder` with the value at these steps replaced."""
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if isinstance(step, int):
        items = list(holder)
        items[step] = with_value(items[step], rest, value)
        return tuple(items) if isinstance(holder, tuple) else items
    change = {step: with_value((as_mapping(holder) or {})[step], rest, value)}
    if isinstance(holder, Mapping):
        return {**holder, **change}
    if isinstance(holder, BaseModel) and step in type(holder).model_computed_fields:
        raise CageError(f"A fault cannot be written to the computed field {step}. Return a dict instead.")
    if isinstance(holder, BaseModel):
        return holder.model_copy(update=change)
    return holder._replace(**change) if hasattr(holder, "_replace") else dataclasses.replace(holder, **change)
