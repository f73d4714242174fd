"""The `records` section: what a tool result is read as, and how wrong it may be."""

import math
from typing import Annotated, Literal, Self

import jmespath
from jmespath.functions import Functions
from pydantic import AfterValidator, Field, model_validator

from cage_agents.errors import quote, suggest
from cage_agents.spec.base import Category, Duration, Flag, Name, Number, Spec


def _jmespath(path: str) -> str:
    try:
        nodes = [jmespath.compile(path).parsed]
    except (ValueError, RecursionError):
        raise ValueError(
            f'{quote(path)} is not JMESPath. Write it like data.scores[0].risk, with odd names in "quotes".'
        ) from None
    for node in nodes:
        nodes += [child for child in node["children"] if isinstance(child, dict)]
        if node["type"] == "function_expression" and node["value"] not in Functions.FUNCTION_TABLE:
            hint = suggest(node["value"], Functions.FUNCTION_TABLE)
            raise ValueError(f"JMESPath has no function {quote(node['value'])}. {hint}")
    return path


ResultPath = Annotated[Name, AfterValidator(_jmespath)]
Radius = Annotated[Number, Field(ge=0)]


class Budget(Spec):
    swaps: Annotated[int, Field(strict=True, ge=0)] = 1
    """How many categorical fields may be wrong at once."""
    epsilon: Radius = 0.10
    """How far the numbers may have drifted, as a share of each field's range."""
    norm: Literal["l2", "linf"] = "l2"
    """l2 is a ball or an ellipsoid; linf is a box."""


class FieldSpec(Spec):
    """A categorical field has `values`; a numeric one has `min` and `max`."""

    path: ResultPath | None = None
    """JMESPath into the result. Default: the field's name."""
    exact: Flag = False
    """Never swaps, never drifts."""
    values: Annotated[list[Category], Field(min_length=1)] | None = None
    """The categories."""
    may_be: dict[Category, list[Category]] | None = None
    """What each observed value may really be. An unlisted value never swaps. Default: any value."""
    from_tool: Flag = False
    """The value is the name of the tool that answered."""
    min: Number | None = None
    """The least valid value."""
    max: Number | None = None
    """The greatest valid value."""
    scale: Literal["linear", "log"] = "linear"
    """log measures drift on log1p(x)."""
    drift: Radius | None = None
    """This field's own radius, in raw units."""
    epsilon: Radius | None = None
    """This field's own radius, in normalised units."""

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.values is None:
            self._check_numeric()
        else:
            self._check_categorical(self.values)
        if self.exact and (self.may_be or self.drift or self.epsilon):
            raise ValueError(
                "An exact field never swaps or drifts. Remove exact, or may_be, drift and epsilon."
            )
        return self

    def _check_numeric(self) -> None:
        if self.min is None or self.max is None:
            raise ValueError("A field needs either values, or both min and max.")
        if self.may_be is not None or self.from_tool:
            raise ValueError("may_be and from_tool belong to a field with values. Remove them here.")
        if not self.min < self.max or math.isinf(self.max - self.min):
            raise ValueError(f"min ({self.min}) must be below max ({self.max}), by a finite amount.")
        if self.drift is not None and self.epsilon is not None:
            raise ValueError("drift and epsilon both set this field's radius. Keep one.")
        if self.scale == "log" and self.min < 0:
            raise ValueError("scale: log needs min >= 0. Raise min, or use the linear scale.")
        if self.scale == "log" and self.drift is not None:
            raise ValueError("drift is for linear fields. Give a log-scaled field an epsilon instead.")

    def _check_categorical(self, values: list[Category]) -> None:
        if self.scale == "log" or any(v is not None for v in (self.min, self.max, self.drift, self.epsilon)):
            raise ValueError("A field with values takes no min, max, scale, drift or epsilon. Remove them.")
        if len(set(values)) < len(values):
            raise ValueError("values lists a category twice (1 and true count as one). Remove the repeat.")
        if self.from_tool and self.path:
            raise ValueError("from_tool takes the value from the tool's name. Remove path.")
        declared = {(type(value), value) for value in values}
        for observed, actuals in (self.may_be or {}).items():
            for value in (observed, *actuals):
                if (type(value), value) not in declared:
                    raise ValueError(
                        f"may_be names the unknown category {quote(value)}. {suggest(value, values)}"
                    )


class RecordSpec(Spec):
    tools: list[Name] = []
    """The tools whose results become this record."""
    key: Name | None = None
    """Which entity a record describes. With none, a scope holds one current record."""
    key_path: ResultPath | None = None
    """Where the key is in the result. Default: the key's name."""
    key_arg: Name | None = None
    """The reading tool's argument that asks for the key. Default: the key's name."""
    max_age: Duration = 60.0
    """How long a reading counts as evidence."""
    observed_at: ResultPath | None = None
    """Path to the source's own timestamp. Given, it is required, and age counts from it."""
    hide_text: Flag = False
    """Show the model the typed record only."""
    budget: Budget = Budget()
    """How wrong a reading may be."""
    fields: Annotated[dict[Name, FieldSpec], Field(min_length=1)]
    """The only parts of a result that can change a decision."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.key is None and (self.key_path or self.key_arg):
            raise ValueError("key_path and key_arg need a key. Add one, or remove them.")
        if len(set(self.tools)) < len(self.tools):
            raise ValueError("tools lists a tool twice. Remove the repeat.")
        if any(name.partition(".")[0] == "args" for name in self.fields):
            raise ValueError("args means the action's arguments. Rename the field, and give it path: args.")
        for name, field in self.fields.items():
            for tool in self.tools if field.from_tool else ():
                if tool not in (field.values or ()):
                    raise ValueError(f"{name} is from_tool, so add {quote(tool)} to its values.")
        return self
