"""From one action of a gate file to the backends that must all certify it."""

import hashlib
from collections.abc import Mapping
from typing import Any

from cage_agents.backends.exact import ExactBackend
from cage_agents.backends.protocol import Backend
from cage_agents.policy import tree
from cage_agents.policy.analysis import Analysis
from cage_agents.policy.expression import parse_expression
from cage_agents.policy.formats import PolicyRequest, load_policy
from cage_agents.records.arguments import Argument
from cage_agents.records.record_type import RecordType
from cage_agents.spec.gate import GateSource


def build_backends(
    name: str, source: GateSource, record: RecordType, scorers: Mapping[str, Any]
) -> tuple[list[Backend], dict[str, Argument]]:
    """The backends, the exact one first, and the arguments that they read."""
    spec = source.spec.actions[name]
    backends: list[Backend] = []
    arguments: dict[str, Argument] = {}
    if spec.allow_if is not None or spec.policy is not None:
        exact, arguments = _exact(name, source, record)
        backends.append(exact)
    if spec.model is not None or spec.scorer is not None:
        raise source.document.error(("actions", name), "Learned gates are not available.")
    return backends, arguments


def _exact(name: str, source: GateSource, record: RecordType) -> tuple[ExactBackend, dict[str, Argument]]:
    spec, document = source.spec.actions[name], source.document

    def origin(key: str) -> tree.Origin:
        return tree.Origin(document.file, document.line(("actions", name, key)))

    parts: list[tree.Expr] = []
    texts: dict[str, str] = {}
    if spec.allow_if is not None:
        parts.append(parse_expression(str(spec.allow_if), record, source.spec.tables, origin("allow_if")))
    if spec.policy is not None:
        parts.append(load_policy(PolicyRequest(spec.policy, record, source.folder, origin("policy"), texts)))
    policy = parts[0] if len(parts) == 1 else tree.And(tuple(parts), origin=origin("policy"))
    analysis = Analysis(policy, record)
    # A policy from elsewhere may rightly know of more categories than this gate does.
    if spec.allow_if is not None:
        analysis.check_categories(parts[0])
    fingerprint = hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest()
    return ExactBackend(policy, analysis, fingerprint), analysis.arguments
