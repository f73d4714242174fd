"""Questions put to a person, and their answers. An answer is bound to one call and what was read for it."""

import json
import time
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypedDict

from cage_agents.decision import Decision
from cage_agents.records.values import show
from cage_agents.runtime.call import Call, Question, Seat
from cage_agents.runtime.stores.transaction import Group, Transaction

KEPT_FOR = 30 * 86_400.0
# An abandoned question stops counting towards the cap after this long. It can still be answered.
OPEN_FOR = 86_400.0
MOST_ANSWERS_KEPT = 200


class Answer(NamedTuple):
    type: Literal["approve", "edit", "reject"]
    message: str | None = None
    tool: str | None = None
    args: dict[str, Any] | None = None


AnswersTo = Callable[[int, list[Question]], Sequence[Answer] | None]


class Review(TypedDict):
    id: str
    """The id of the log row that asked."""
    opened: float
    tool: str
    key: str | None
    args: dict[str, Any]
    description: str
    reason: Any
    snapshot: list[str]
    """What had been read."""
    about: str
    """The fingerprint of the call that the person sees."""
    proposed: str
    """The fingerprint of the call that the model made, which differs after an edit."""
    place: str | None
    step: str
    call_id: str | None
    seat: Sequence[Any] | None
    answer: str | None
    message: str | None
    edit: dict[str, Any] | None
    is_spent: bool


class Docket:
    """One thread's reviews, oldest first."""

    def __init__(self, tx: Transaction, scope: str) -> None:
        self._tx = tx
        self._group: Group = ("reviews", scope)
        oldest = time.time() - KEPT_FOR
        self.reviews: list[Review] = [r for r in tx.get(self._group) or () if r["opened"] > oldest]

    @property
    def waiting(self) -> list[Review]:
        return [review for review in self.reviews if review["answer"] is None]

    def is_full(self, most: int, now: float) -> bool:
        return sum(review["opened"] > now - OPEN_FOR for review in self.waiting) >= most

    def asked_at(self, call: Call) -> list[Review]:
        return [review for review in self.reviews if review["place"] == call.place]

    def rejection(self, about: str, snapshot: list[str]) -> Review | None:
        rejected = (review for review in self.reviews if review["answer"] == "reject")
        return next((r for r in rejected if r["about"] == about and r["snapshot"] == snapshot), None)

    def file(self, review: Review) -> None:
        """Add a review as the latest, in place of any with its id."""
        self._save([*(other for other in self.reviews if other["id"] != review["id"]), review])

    def change(self, review_id: str, **changes: Any) -> None:
        changed: list[Any] = [{**r, **changes} if r["id"] == review_id else r for r in self.reviews]
        self._save(changed)

    def withdraw(self, review: Review) -> None:
        self._save([other for other in self.reviews if other["id"] != review["id"]])

    def collect(self, place: str, answers_to: AnswersTo) -> int | None:
        """Store the answers to the last pause at this place, if they have come. The first answer is final.

        `answers_to` takes the pause and its questions. Returns the last pause that has answers.
        """
        seated = [(Seat(*r["seat"]), r) for r in self.reviews if r["place"] == place and r["seat"]]
        shown = [(seat, r) for seat, r in seated if seat.showing == seated[-1][0].showing]
        answered = {seat.pause for seat, review in seated if review["answer"]}
        if shown and shown[0][1]["answer"] is None:
            pause = shown[0][0].pause
            if (answers := answers_to(pause, [question_of(review) for _, review in shown])) is not None:
                answered.add(pause)
                for seat, review in shown:
                    self._record(review, answers[seat.position])
        return max(answered, default=None)

    def _record(self, review: Review, answer: Answer) -> None:
        if answer.type == "edit" and answer.tool != review["tool"]:
            answer = Answer("reject", "The reviewer asked for a different tool, which an edit cannot do.")
        edit = answer.args if answer.type == "edit" else review["edit"]
        self.change(review["id"], answer=answer.type, message=answer.message, edit=edit)
        self._tx.update_row(review["id"], review=answer.type, note=answer.message)

    def _save(self, reviews: list[Review]) -> None:
        surplus = [review["id"] for review in reviews if review["answer"]][:-MOST_ANSWERS_KEPT]
        self.reviews = [review for review in reviews if review["id"] not in surplus]
        self._tx.put(self._group, "", self.reviews or None, time.time() + KEPT_FOR)


def question_of(review: Review) -> Question:
    return Question(review["tool"], review["args"], review["description"])


def describe(decisions: Sequence[Decision], key: str | None) -> str:
    """For the reviewer: each reading and, where it falls short, its counterexample, in raw units."""
    about = "" if key is None else f" for {json.dumps(key)}"
    lines = [f"{decisions[0].action}{about} could not be certified."]
    for decision in decisions:
        lines += ["", f"Record: {_listed(decision.record or {})}"]
        if not decision.allowed:
            if counterexample := decision.counterexample:
                lines.append(f"Counterexample: {_listed(counterexample)}")
            lines.append(decision.explain())
    return "\n".join(lines)


def _listed(record: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {show(value)}" for name, value in record.items())
