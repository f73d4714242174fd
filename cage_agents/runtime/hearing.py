"""How a thread's reviews bear on one call."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from cage_agents.backends.protocol import Reason
from cage_agents.decision import Decision
from cage_agents.runtime.call import Call, Question, Seat
from cage_agents.runtime.evidence import Dossier
from cage_agents.runtime.plain import as_json, digest
from cage_agents.runtime.reviews import Docket, Review, describe, question_of


class Objection(Exception):
    """Grounds for refusing a call. `case` picks the advice for the model, where the reason is too coarse."""

    def __init__(
        self,
        reason: Reason,
        problem: str | None = None,
        case: str | None = None,
        *,
        tools: Sequence[str] = (),
        answer: str | None = None,
        note: str | None = None,
    ) -> None:
        self.reason: Reason = reason
        self.problem, self.case, self.tools, self.answer, self.note = problem, case, tools, answer, note


class Edit(NamedTuple):
    """The call must be made with these arguments instead."""

    args: dict[str, Any]


def fingerprint(call: Call) -> str:
    return digest(call.tool, as_json(call.args, reveal=True))


class Hearing:
    def __init__(self, docket: Docket, proposal: Call, call: Call, key: str | None, dossier: Dossier) -> None:
        self._docket, self._call, self._key, self._dossier = docket, call, key, dossier
        self._proposed, self._about = fingerprint(proposal), fingerprint(call)
        self._here = docket.asked_at(call)
        own = [r for r in self._here if r["call_id"] == call.id and r["proposed"] == self._proposed]
        self._own = own[-1] if own else None

    def edit(self) -> Edit | None:
        own = self._own
        if own is None or own["edit"] is None or own["answer"] == "reject" or self._call.is_edited:
            return None
        return Edit(own["edit"])

    def check_answers(self) -> str | None:
        """`approve` or `edit`, if a person approved this call on what is now known. A rejection raises."""
        own, snapshot = self._own, self._dossier.snapshot
        if own is not None and own["answer"] == "reject":
            _rejected(own)
        if (earlier := self._docket.rejection(self._about, snapshot)) is not None:
            _rejected(earlier)
        if own is None or own["answer"] is None:
            return None
        if own["is_spent"]:
            raise Objection("already_used", "its approval has been used", "done")
        if own["key"] != self._key:
            raise Objection(
                "invalid_arguments", "an edit cannot move a call to another key", answer=own["answer"]
            )
        if own["answer"] == "approve" and own["about"] != self._about:
            raise _changed()
        return own["answer"] if own["snapshot"] == snapshot else None

    def repeat_question(self) -> Question | None:
        """An open question stays open until it is answered, even if the call could now be certified."""
        call, desk = self._call, self._call.desk
        review = next((r for r in self._docket.waiting if r["about"] == self._about), None)
        if review is None:
            # The state was rewritten during a pause, and then the old question was answered.
            for old in self._docket.waiting if desk is not None else ():
                is_rewritten = old["call_id"] == call.id and old["place"] != call.place
                if is_rewritten and desk is not None and desk.take_stray_answer():
                    self._docket.withdraw(old)
                    raise _changed()
            return None
        is_own = review is self._own
        if desk is None or (not is_own and review["step"] == desk.step):
            raise Objection(review["reason"], "the same call is waiting for review", "waiting")
        try:
            seat = self._seat(review["reason"])
        except Objection:
            if is_own:
                self._docket.change(review["id"], seat=None)
            raise
        desk.take_stray_answer()
        self._docket.file(self._seated(review, seat))
        return question_of(review)

    def open(self, row_id: str, decisions: Sequence[Decision], most: int, now: float) -> Question:
        call, reason = self._call, decisions[0].reason
        if call.desk is None:
            raise Objection(reason, "nobody can be asked from here")
        if self._docket.is_full(most, now):
            raise Objection(reason, f"this thread already has {most} open reviews", "too_many_reviews")
        if self._own is None and call.id and any(r["call_id"] == call.id and r["answer"] for r in self._here):
            raise _changed()
        self._check_turn(reason)
        if call.desk.take_stray_answer():
            raise _changed()
        question = Question(call.tool, as_json(call.args), describe(decisions, self._key))
        review: Any = {
            "id": row_id,
            "opened": now,
            **question._asdict(),
            "key": self._key,
            "reason": reason,
            "snapshot": self._dossier.snapshot,
            "about": self._about,
            "answer": None,
            "message": None,
            "is_spent": False,
        }
        self._docket.file(self._seated(review, self._seat(reason)))
        return question

    def spend(self) -> str | None:
        """An answer lets a call run once. Returns the review that was spent."""
        if self._own is None:
            return None
        self._docket.change(self._own["id"], is_spent=True)
        return self._own["id"]

    def _check_turn(self, reason: Reason) -> None:
        # Pausing again for a second call would make the host run the first again.
        assert self._call.desk is not None
        if self._here and self._own is None and not self._call.desk.takes_several:
            raise _out_of_turn(reason)

    def _seat(self, reason: Reason) -> Seat:
        assert self._call.desk is not None
        self._check_turn(reason)
        # A resume that raced another may not know of every answer, and must not sit where one already lies.
        answered = [Seat(*r["seat"]).pause for r in self._here if r["answer"] and r["seat"]]
        if (seat := self._call.desk.seat(max(answered, default=-1) + 1)) is None:
            raise _out_of_turn(reason)
        return seat

    def _seated(self, review: Review, seat: Seat) -> Review:
        assert self._call.desk is not None
        return {
            **review,
            "proposed": self._proposed,
            "edit": self._own["edit"] if self._own else None,
            "place": self._call.place,
            "step": self._call.desk.step,
            "call_id": self._call.id,
            "seat": seat,
        }


def _rejected(review: Review) -> NoReturn:
    raise Objection(
        review["reason"], "a person rejected it", "rejected", answer="reject", note=review["message"]
    )


def _changed() -> Objection:
    return Objection("invalid_arguments", "its arguments changed while it waited for review", "changed")


def _out_of_turn(reason: Reason) -> Objection:
    return Objection(reason, "no review can start in this step", "one_at_a_time")
