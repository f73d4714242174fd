"""One decision, as the log holds it."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from cage_agents.errors import CageError
from cage_agents.records.arguments import PREFIX

MASKED = "***"

Ending = Literal["refused", "asked", "running", "paused", "done", "unknown", "not_run"]
UNSETTLED: tuple[Ending, ...] = ("running", "paused", "unknown")

# From the first mark that could open a quoted value, to the last words that are surely ours.
_QUOTED = re.compile(r"""b?['"{\[(<](?:.*(?=, not |, which | appears twice)|.*)""", re.DOTALL)


class LogRow(NamedTuple):
    """All of it is plain JSON. A decimal that no float holds is its digits."""

    id: str
    time: float
    thread: str | None
    action: str
    verdict: str
    reason: str
    outcome: Ending
    """`running` is what a crash leaves behind."""
    gate: str
    """The gate's digest."""
    key: str | None = None
    call_id: str | None = None
    category: str | None = None
    certificate: str | None = None
    backend: str | None = None
    budget: dict[str, Any] | None = None
    record: dict[str, Any] | None = None
    """The reading that decided."""
    other_records: list[dict[str, Any]] | None = None
    """Any further readings of this key, which had to pass as well."""
    args: dict[str, Any] | None = None
    counterexample: dict[str, Any] | None = None
    problem: str | None = None
    """Why it was refused, where the policy is not the reason."""
    shadow: bool = False
    review: str | None = None
    """The reviewer's answer: approve, edit or reject."""
    note: str | None = None
    """What a person wrote when rejecting or settling."""
    settled_at: float | None = None
    label: bool | None = None
    """Attached later: whether the action turned out to be safe."""
    claim: str | None = None
    """The store's own reference to what this call holds."""

    @property
    def is_unsettled(self) -> bool:
        return self.claim is not None and self.outcome in UNSETTLED

    def to_dict(self) -> dict[str, Any]:
        fields = self._asdict()
        del fields["claim"]
        return fields


def without_display_text(problem: str) -> str:
    """Why a result is unusable, less whatever it quotes from that result."""
    return _QUOTED.sub("...", problem)


class Mask:
    """Hides named fields and arguments. `x` hides both; `args.x` and `args.x.y` hide an argument."""

    def __init__(self, names: Iterable[str]) -> None:
        if isinstance(names, str):
            raise CageError(f"mask takes a list of names. Write mask=[{names!r}].")
        self.names = frozenset(names)
        self._arguments = [name.removeprefix(PREFIX).split(".") for name in self.names]

    def apply(self, row: LogRow, key_names: Iterable[str | None]) -> LogRow:
        args = row.args
        for path in self._arguments:
            args = _hide(args, path)
        hides_key = row.key is not None and any([name] in self._arguments for name in key_names)
        for name in key_names if hides_key else ():
            args = _hide(args, [name or ""])
        return row._replace(
            key=MASKED if hides_key else row.key,
            record=row.record and self._fields(row.record),
            other_records=row.other_records and [self._fields(record) for record in row.other_records],
            counterexample=row.counterexample and self._fields(row.counterexample),
            args=args,
            # A problem may quote any value.
            problem=row.problem and MASKED,
        )

    def _fields(self, record: Mapping[str, Any]) -> dict[str, Any]:
        return {name: MASKED if name in self.names else value for name, value in record.items()}


def _hide(value: Any, path: list[str]) -> Any:
    if isinstance(value, list):
        return [_hide(item, path) for item in value]
    if not isinstance(value, dict) or path[0] not in value:
        return value
    return {**value, path[0]: _hide(value[path[0]], path[1:]) if path[1:] else MASKED}
