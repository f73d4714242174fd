"""The transactions around an action. A failure in one is a refusal, or leaves a claim held."""

import time
from contextlib import suppress
from dataclasses import replace

from cage_agents.action import describe
from cage_agents.errors import CageError, InvalidValueError
from cage_agents.runtime import claims
from cage_agents.runtime.admission import Admission, Permit
from cage_agents.runtime.call import Outcome
from cage_agents.runtime.capture import Recorder
from cage_agents.runtime.evidence import Dossier
from cage_agents.runtime.hearing import Edit, Objection
from cage_agents.runtime.log import Ending, LogRow
from cage_agents.runtime.rules import Rules
from cage_agents.runtime.stores import Store, StoreError
from cage_agents.runtime.telemetry import logger


class Clerk:
    def __init__(self, rules: Rules, store: Store, recorder: Recorder) -> None:
        self._rules, self._store, self._recorder = rules, store, recorder

    def look(self, admission: Admission) -> Dossier:
        with self._store.transaction() as tx:
            return admission.dossier(tx)

    def admit(self, admission: Admission, is_trial: bool = False) -> Permit | Outcome:
        try:
            self._recorder.catch_up()
            if admission.is_learned and admission.call.scope is not None:
                with suppress(InvalidValueError):
                    admission.prepare(self.look(admission))
            with self._store.transaction() as tx:
                ruling = admission.decide(tx, is_trial=is_trial)
            return self._admit_edited(admission, ruling, is_trial) if isinstance(ruling, Edit) else ruling
        except Exception as error:
            is_ours = isinstance(error, CageError)
            logger.error(
                "The gate failed on %r: %s", admission.call.tool, describe(error), exc_info=not is_ours
            )
            outcome = admission.failure(error)
            assert outcome.row is not None
            # Asking a database that has just failed would only double the wait.
            if not is_trial and not (self._store.blocks and isinstance(error, StoreError)):
                self.log(outcome.row)
            return Permit(outcome.row) if self._rules.shadow else outcome

    def _admit_edited(self, admission: Admission, edit: Edit, is_trial: bool) -> Permit | Outcome:
        call = admission.call
        try:
            if call.revise is None:
                raise CageError("this call cannot be edited")
            admission.revise(replace(call, args=call.revise(edit.args), is_edited=True))
        except Exception as error:
            objection = Objection(
                "invalid_arguments", f"the edit is unusable: {describe(error)}", answer="edit"
            )
            return self._refuse(admission, objection, is_logged=not is_trial)
        return self.admit(admission, is_trial)

    def refuse_unread(self, admission: Admission) -> Outcome:
        return self._refuse(admission, Objection("invalid_record", "it could not be read again"))

    def _refuse(self, admission: Admission, objection: Objection, *, is_logged: bool = True) -> Outcome:
        outcome = admission.refusal(objection, time.time())
        if is_logged and outcome.row is not None:
            self.log(outcome.row)
        return outcome

    def log(self, row: LogRow) -> None:
        """For a row on which no enforced effect depends."""
        try:
            with self._store.transaction() as tx:
                tx.add_row(row)
        except Exception as error:
            logger.warning("A decision on %r could not be logged: %s", row.action, describe(error))

    def finish(self, permit: Permit, ending: Ending) -> LogRow:
        row, receipt, now = permit.row, permit.receipt, time.time()
        try:
            with self._store.transaction() as tx:
                if receipt is not None and row.claim is not None:
                    has_marks = bool(receipt["dossier"] or receipt["review"])
                    is_open = claims.settle(tx, row, ending, now, has_marks=has_marks)
                    if not is_open and ending != "not_run" and (settled := tx.row(row.id)):
                        # A person settled it while it ran. If they freed its key, that was too soon.
                        if settled.outcome != "not_run":
                            return settled
                        claims.hold(tx, row.claim, row.id, receipt, now)
                        claims.settle(tx, row, ending, now, has_marks=has_marks)
                tx.update_row(row.id, outcome=ending)
        except Exception as error:
            logger.warning("The outcome of call %s could not be recorded: %s", row.id, describe(error))
        return row._replace(outcome=ending)
