"""What a file cannot say about itself. Each option is a flag of the same name, or says which it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Percent = Literal["fraction", "number"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    fill: Mapping[str, str] = field(default_factory=dict)
    """--set: the value of a column that the file lacks."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """--column: the file's header for a column, or its position as "#3"."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """--alias: a spelling in the file, and the category or boolean that it means."""
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    percent: Percent | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
