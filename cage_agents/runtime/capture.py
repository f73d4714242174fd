"""Turning what a reading tool did into evidence, and into what the model may see."""

import json
import threading
import time
from typing import Any

from cage_agents.action import describe
from cage_agents.errors import CageError
from cage_agents.records.record_type import Reading
from cage_agents.runtime.call import Call
from cage_agents.runtime.evidence import Evidence, Read
from cage_agents.runtime.plain import as_json
from cage_agents.runtime.rules import Rules
from cage_agents.runtime.stores import Store
from cage_agents.runtime.telemetry import logger

Found = list[tuple[Evidence, dict[str | None, list[Reading]]]]

MOST_MISSED_READS = 10_000
_UNRECORDED = [Reading(problem="a later read could not be recorded")]


class HiddenToolError(CageError):
    """Stands for the exception of a tool with hide_text, whose own message may hold display text."""


class Recorder:
    def __init__(self, rules: Rules, store: Store) -> None:
        self._store = store
        self.records: dict[str, list[Evidence]] = {}
        """By reading tool."""
        for evidence in rules.evidence.values():
            for tool in evidence.record.spec.tools:
                self.records.setdefault(tool, []).append(evidence)
        self._reread = {tool for tool, found in self.records.items() if any(e.is_reread for e in found)}
        hiding = [record for record in rules.gate.records.values() if record.spec.hide_text]
        self.hidden = set() if rules.shadow else {tool for record in hiding for tool in record.spec.tools}
        self.missed: list[tuple[str, Read, Found]] = []
        """Reads that the store failed to take. They still withdraw older readings, once it is back."""
        self._missed_lock = threading.Lock()

    def read(self, call: Call, started: float, *, is_reread: bool = False) -> Read:
        given = None
        if call.tool in self._reread:
            given = as_json(call.args if call.given is None else call.given)
        return Read(call.tool, call.args, started, time.time(), given, is_reread)

    def parse(self, read: Read, result: Any, error: BaseException | None = None) -> Found:
        found = []
        for evidence in self.records[read.tool]:
            try:
                if error is None:
                    readings = evidence.record.readings(result, read.tool)
                else:
                    readings = [Reading(problem=f"{read.tool} raised {type(error).__name__}")]
            except Exception as failure:
                readings = [Reading(problem=describe(failure))]
            found.append((evidence, evidence.by_key(read, readings)))
        return found

    def save(self, scope: str, read: Read, found: Found) -> bool:
        try:
            self.catch_up()
            with self._store.transaction() as tx:
                for evidence, by_key in found:
                    evidence.capture(tx, scope, read, by_key)
        except Exception as error:
            logger.warning("A result of %r could not be recorded: %s", read.tool, describe(error))
            withdrawals = [(evidence, dict.fromkeys(by_key, _UNRECORDED)) for evidence, by_key in found]
            with self._missed_lock:
                self.missed.append((scope, read._replace(args={}), withdrawals))
                del self.missed[:-MOST_MISSED_READS]
            return False
        return True

    def catch_up(self) -> None:
        if not self.missed:
            return
        with self._missed_lock:
            while self.missed:
                scope, read, found = self.missed[0]
                with self._store.transaction() as tx:
                    for evidence, by_key in found:
                        evidence.capture(tx, scope, read, by_key)
                del self.missed[0]


def typed_text(found: Found) -> str:
    """The typed records alone, as JSON. A bad one's problem is left out: it may quote the result."""
    shown = []
    for evidence, by_key in found:
        key_name = evidence.record.spec.key
        for key, readings in by_key.items():
            heading = {key_name: key} if key_name and key else {}
            unusable = {"error": "The result is not a usable record."}
            shown += [heading | (as_json(reading.values) or unusable) for reading in readings]
    return json.dumps(shown[0] if len(shown) == 1 else shown, ensure_ascii=False)


def reports_an_error(result: Any) -> bool:
    """Whether this is, or holds, an error ToolMessage or an MCP error result. They are known by shape."""
    if type(result) in (str, dict) or result is None:
        return False
    if isinstance(result, list | tuple):
        return any(map(reports_an_error, result))
    if hasattr(result, "goto") and hasattr(result, "update"):
        update = result.update
        return reports_an_error(list(update.values()) if isinstance(update, dict) else update)
    if hasattr(result, "tool_call_id"):
        return getattr(result, "status", None) == "error"
    return getattr(result, "is_error", None) is True or getattr(result, "isError", None) is True
