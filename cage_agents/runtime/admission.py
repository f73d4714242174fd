"""Whether one call may run now. It is decided, claimed and logged in one transaction."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from cage_agents.action import Action, describe
from cage_agents.decision import SEVERITY, Decision
from cage_agents.errors import InvalidValueError
from cage_agents.records.values import MISSING, Value, read_key
from cage_agents.runtime import advice, claims, learned, totals
from cage_agents.runtime.call import Call, Outcome
from cage_agents.runtime.evidence import CLOCK_SKEW, Dossier, Entry
from cage_agents.runtime.hearing import Edit, Hearing, Objection, fingerprint
from cage_agents.runtime.log import Ending, LogRow
from cage_agents.runtime.plain import as_json, digest
from cage_agents.runtime.reviews import Docket
from cage_agents.runtime.rules import Rules
from cage_agents.runtime.stores.transaction import Transaction

_OBSTACLES = {
    "done": "it has already run",
    "running": "an earlier call on this key is running, or was cut off and needs settling",
    "paused": "an earlier call on this key paused in its tool, and needs resuming or settling",
    "unknown": "the outcome of an earlier call on this key is unknown, and needs settling",
}


class Permit(NamedTuple):
    row: LogRow
    receipt: claims.Receipt | None = None
    approved: tuple[str, Any] | None = None


class Admission:
    """One proposal for one action. `call` changes if a reviewer edits it."""

    def __init__(self, rules: Rules, action: Action, call: Call, row_id: str) -> None:
        self.rules, self.action, self.call, self.proposal, self.row_id = rules, action, call, call, row_id
        self.evidence = rules.evidence[action.record.name]
        self.is_learned = action.backends[-1].certificate == "gate"
        # A shadow counts apart, so that it never holds up a hook that enforces.
        self._owner = f"shadow {action.name}" if rules.shadow else action.name
        self._key: str | None = None
        self._readings: list[Entry] = []
        self._decisions: list[Decision] = []
        self._prepared: dict[str, Decision] = {}
        self._answer: str | None = None

    def dossier(self, tx: Transaction) -> Dossier:
        """Raises InvalidValueError if the call has no usable key."""
        assert self.call.scope is not None
        if (key_arg := self.action.key_arg) is not None:
            self._key = read_key(self.call.args.get(key_arg, MISSING), f"args.{key_arg}")
        return self.evidence.dossier(tx, self.call.scope, self._key)

    def prepare(self, dossier: Dossier) -> None:
        """Certify ahead of the transaction, so that a slow backend holds no lock."""
        for entry in dossier.entries if dossier.problem is None else ():
            values = self.evidence.values(entry)
            self._prepared[repr(values)] = self.action.decide(values, self.call.args)

    def revise(self, call: Call) -> None:
        self.call, self._prepared = call, {}

    def decide(self, tx: Transaction, *, is_trial: bool = False) -> Permit | Outcome | Edit:
        """A trial claims nothing and logs nothing, but may open a review."""
        now = time.time()
        try:
            return self._decide(tx, now, is_trial)
        except InvalidValueError as error:
            objection = Objection("invalid_arguments", str(error))
        except totals.OverLimitError as error:
            objection = Objection("over_limit", str(error))
        except Objection as raised:
            objection = raised
        outcome = self.refusal(objection, now)
        assert outcome.row is not None
        if not is_trial:
            tx.add_row(outcome.row)
        return Permit(outcome.row) if self.rules.shadow and not is_trial else outcome

    def refusal(self, objection: Objection, now: float) -> Outcome:
        if not self._decisions and objection.reason not in ("invalid_arguments", "error"):
            # It never came to the policy, but the log still says what had been read.
            records = map(self.evidence.values, self._readings)
            self._decisions = [self.action.refusal(objection.reason, "", record) for record in records]
        if self._decisions and objection.reason == self._decisions[0].reason:
            decision = self._decisions[0]
        else:
            record = self._decisions[0].record if self._decisions else None
            decision = self.action.refusal(objection.reason, objection.problem or "", record)
        ending: Ending = "running" if self.rules.shadow else "refused"
        self._answer = objection.answer or self._answer
        row = self._row(now, decision, ending, problem=objection.problem, note=objection.note)
        tools = objection.tools or self.action.record.spec.tools
        text = advice.refusal(self.action.name, objection.case or objection.reason, tools, objection.note)
        return Outcome(refusal=text, row=row)

    def failure(self, error: Exception) -> Outcome:
        self._decisions = []
        return self.refusal(Objection("error", describe(error)), time.time())

    def _decide(self, tx: Transaction, now: float, is_trial: bool) -> Permit | Outcome | Edit:
        call, action, rules, scope = self.call, self.action, self.rules, self.call.scope
        if scope is None:
            problem = "there is no thread or scope; pass a thread_id, or call it inside `with scope():`"
            raise Objection("no_record", problem, "no_scope")
        dossier = self.dossier(tx)
        rules.check_arguments(call)
        self._readings = dossier.entries if dossier.problem is None else []
        hearing = None
        if rules.review and (docket := Docket(tx, scope)).reviews:
            hearing = Hearing(docket, self.proposal, call, self._key, dossier)
            if (edit := hearing.edit()) is not None:
                return edit
        claim = claims.name_of(self._owner, scope, self._key)
        held = tx.get(("claim", claim))
        if held and not is_trial and claims.release_paused(tx, held, call, now):
            return self._decide(tx, now, is_trial)
        replay = self._check_unused(held, dossier, now)
        if hearing is not None:
            self._answer = hearing.check_answers()
            if (question := hearing.repeat_question()) is not None:
                return Outcome(question=question)
        # A person may have approved this very call for an outer wrapper of the same gate.
        if call.approved is not None and call.approved == (rules.gate.digest, dossier.snapshot):
            self._answer = "approve"

        records = self._records(dossier, now)
        decision = self._certify(tx, records, is_trial)
        if decision.verdict == "deny":
            raise Objection(decision.reason)
        shares = []
        if action.spec.limits:
            shares = totals.shares_of(tx, action, self._owner, scope, self._key, records, call.args, now)
        if not decision.allowed and self._answer is None:
            if not rules.review:
                raise Objection(decision.reason)
            hearing = hearing or Hearing(docket, self.proposal, call, self._key, dossier)
            question = hearing.open(self.row_id, self._decisions, rules.max_reviews, now)
            tx.add_row(row := self._row(now, decision, "asked"))
            return Outcome(question=question, row=row)
        if is_trial:
            return Permit(self._row(now, decision, "not_run"))

        spends_reading = action.once == "per_reading"
        receipt: claims.Receipt = {
            "is_unknown": False,
            "window": action.spec.once_window if action.once == "per_key" else None,
            "owner": self._owner,
            "dossier": dossier.name if replay or spends_reading else None,
            "call": replay,
            "review": None if hearing is None else hearing.spend(),
            "shares": shares,
        }
        claims.take(tx, claim, self.row_id, receipt, dossier, spends_reading, now)
        tx.add_row(row := self._row(now, decision, "running", claim=claim))
        return Permit(row, receipt, (rules.gate.digest, dossier.snapshot) if self._answer else None)

    def _check_unused(self, held: dict[str, Any] | None, dossier: Dossier, now: float) -> str | None:
        """Returns the name by which a replay of this call would be known, if `once` alone would let it by."""
        once, proposal, replay = self.action.once, self.proposal, None
        obstacle = claims.obstacle(held, once, now) if held else None
        if obstacle is None and once != "per_key":
            which = proposal.turn if proposal.id is None else proposal.id
            if proposal.place is not None and which is not None:
                replay = digest(self._owner, proposal.place, which, fingerprint(proposal))[:16]
            is_spent = once and any(self._owner in entry["used"] for entry in self._current(dossier))
            obstacle = "done" if is_spent or replay in dossier.calls else None
        if obstacle is not None:
            raise Objection("already_used", _OBSTACLES[obstacle], obstacle)
        return replay

    def _current(self, dossier: Dossier) -> list[Entry]:
        """The readings that must be fresh and unspent. An action's own result cannot be read again, so once
        another tool has answered since, it need only pass."""
        if len(entries := dossier.entries) < 2:
            return entries
        actions = self.rules.gate.actions
        own = {tool for tool in self.action.record.spec.tools if tool in actions}
        own = {tool for tool in own if actions[tool].record is self.action.record}
        latest = max((entry["as_of"] for entry in entries if entry["tool"] not in own), default=0.0)
        return [entry for entry in entries if entry["tool"] not in own or entry["finished"] > latest]

    def _records(self, dossier: Dossier, now: float) -> list[dict[str, Value]]:
        if not dossier.entries:
            tools = self.action.record.spec.tools
            raise Objection("no_record", "nothing has been read about it", tools=[" or ".join(tools)])
        if dossier.problem is not None:
            raise Objection("invalid_record", dossier.problem, tools=dossier.doubted)
        records = [self.evidence.values(entry) for entry in dossier.entries]
        max_age = self.action.record.spec.max_age
        stale = [
            entry for entry in self._current(dossier) if not -CLOCK_SKEW <= now - entry["as_of"] <= max_age
        ]
        if stale and self._answer is None:
            problem = f"the reading is {now - stale[0]['as_of']:.3g}s old, and max_age is {max_age:g}s"
            raise Objection("stale_record", problem, tools=sorted({entry["tool"] for entry in stale}))
        return records

    def _certify(self, tx: Transaction, records: Sequence[dict[str, Value]], is_trial: bool) -> Decision:
        """The worst decision among the readings."""
        decisions = []
        for values in records:
            decision = self._prepared.get(repr(values)) if self._prepared else None
            if decision is None:
                decision = self.action.decide(values, self.call.args)
            if self.is_learned and not is_trial:
                decision = learned.oversee(tx, self.action, decision, shadow=self.rules.shadow)
            decisions.append(decision)
        if len(decisions) > 1:
            decisions.sort(key=lambda decision: -SEVERITY[decision.verdict])
        self._decisions = decisions
        return decisions[0]

    def _row(self, now: float, decision: Decision, outcome: Ending, **more: Any) -> LogRow:
        if not decision.allowed and more.get("problem") is None:
            more["problem"] = decision.problem
        if len(self._decisions) > 1:
            more["other_records"] = [as_json(other.record) for other in self._decisions[1:]]
        return self.rules.row(
            self.row_id, now, self.call, self._key, decision, outcome, review=self._answer, **more
        )
