"""`cage replay`: which past decisions a changed gate would flip."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import typer

from cage_agents.cli.formats import FormatOption
from cage_agents.cli.output import print_json_lines, print_rows, printable, to_json
from cage_agents.cli.stored import iso, logged_rows, pairs, reason_for_people
from cage_agents.cli.user_code import ScorerOption, load_gate, prints_to_stderr
from cage_agents.decision import SEVERITY
from cage_agents.errors import InvalidValueError
from cage_agents.gate import Gate
from cage_agents.records.results import follow
from cage_agents.runtime import LogRow
from cage_agents.runtime.log import MASKED

# These rest on what the store held at the time, not on the policy.
_CIRCUMSTANCES = ("invalid_record", "no_record", "stale_record", "already_used", "over_limit", "error")
_FLIPS_FOR_PEOPLE = 50


class Ruling(NamedTuple):
    verdict: str
    reason: str
    explanation: str
    certificate: str | None = None


class NotReplayableError(Exception):
    pass


class Tally:
    def __init__(self) -> None:
        self.verdicts: Counter[tuple[str, str]] = Counter()
        self.skipped: Counter[str] = Counter()

    @property
    def flipped(self) -> dict[tuple[str, str], int]:
        return {(was, now): count for (was, now), count in sorted(self.verdicts.items()) if was != now}


def replay(
    log: Annotated[str, typer.Argument(metavar="LOG", help="A store, or an export from cage log.")],
    new_gate: Annotated[Path, typer.Argument(metavar="NEW_GATE", help="The changed gate file.")],
    fail_on: Annotated[
        Literal["flip", "new-allow"] | None, typer.Option(help="Exit 1 if a decision would change so.")
    ] = None,
    output: FormatOption = "table",
    scorers: ScorerOption = None,
) -> None:
    """Show which logged decisions a changed gate would flip. Nothing is run, and nothing is written."""
    tally = Tally()
    flips = _flips(load_gate(new_gate, scorers), logged_rows(log), tally)
    if output == "jsonl":
        print_json_lines(flips)
    elif output == "json":
        found = list(flips)
        print(to_json({"replayed": tally.verdicts.total(), "not_replayed": tally.skipped, "flips": found}))
    else:
        _print_flips([flip for number, flip in enumerate(flips) if number < _FLIPS_FOR_PEOPLE], tally)
    if fail_on and any(fail_on == "flip" or now == "allow" for _, now in tally.flipped):
        raise typer.Exit(1)


def _flips(gate: Gate, rows: Iterable[LogRow], tally: Tally) -> Iterator[dict[str, Any]]:
    for row in rows:
        if row.review in ("approve", "reject") and row.outcome != "asked":
            continue  # the row that asked stands for it
        try:
            with prints_to_stderr():
                ruling = _rule(gate, row)
        except NotReplayableError as why:
            tally.skipped[str(why)] += 1
            continue
        tally.verdicts[row.verdict, ruling.verdict] += 1
        if ruling.verdict != row.verdict:
            names = ("id", "time", "thread", "action", "key", "record", "args")
            was = {"verdict": row.verdict, "reason": row.reason, "certificate": row.certificate}
            yield {name: getattr(row, name) for name in names} | {"was": was, "now": ruling._asdict()}


def _rule(gate: Gate, row: LogRow) -> Ruling:
    if row.reason in _CIRCUMSTANCES or (row.reason == "invalid_arguments" and row.record is None):
        raise NotReplayableError(f"refused as {row.reason}, before the policy had a say")
    if row.reason == "not_certified" and row.problem is not None:
        raise NotReplayableError("withheld by the monitor or the alpha budget, or not put to a person")
    if (action := gate.actions.get(row.action)) is None:
        if gate.is_unguarded(row.action) or gate.records_read_by(row.action):
            return Ruling("allow", "unguarded", "The new gate lets this tool run unchecked.")
        return Ruling("deny", "unknown_action", "The new gate does not mention this tool.")
    if any(
        MASKED in (follow(row.args, a.path[: n + 1]) for n in range(len(a.path))) for a in action.arguments
    ):
        raise NotReplayableError("an argument that the policy reads is masked")
    rulings = []
    for logged in [row.record or {}, *(row.other_records or [])]:
        for name in action.record.fields:
            if logged.get(name, MASKED) == MASKED:
                raise NotReplayableError(f"the field {name} is masked or was not logged")
        try:
            decision = action.decide(action.record.typed(logged), row.args)
        except InvalidValueError as error:
            decision = action.refusal("invalid_record", str(error))
        rulings.append(decision)
    worst = max(rulings, key=lambda decision: SEVERITY[decision.verdict])
    explanation = "" if worst.verdict == row.verdict else worst.explain()
    return Ruling(worst.verdict, worst.reason, explanation, worst.certificate)


def _ruling_for_people(ruling: dict[str, Any]) -> str:
    return f"{ruling['verdict']} ({reason_for_people(ruling['reason'], ruling['certificate'])})"


def _print_flips(flips: list[dict[str, Any]], tally: Tally) -> None:
    if flips:
        cells = [
            (
                iso(flip["time"]),
                flip["action"],
                flip["key"],
                *(_ruling_for_people(flip[when]) for when in ("was", "now")),
                pairs(flip["record"]),
                pairs(flip["args"]),
            )
            for flip in flips
        ]
        print_rows(["time", "action", "key", "was", "now", "record", "args"], cells)
        print()
    total = sum(tally.flipped.values())
    more = f" The first {len(flips)} are shown; --format jsonl lists all." if total > len(flips) else ""
    print(f"{total:,} of {tally.verdicts.total():,} decisions would flip.{more}")
    for (was, now), count in tally.flipped.items():
        print(printable(f"  {count:,} from {was} to {now}"))
    for why, count in tally.skipped.most_common():
        print(printable(f"{count:,} not replayed: {why}."))
