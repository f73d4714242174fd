"""From one action of a gate file to the backends that must all certify it."""

import hashlib
from collections.abc import Mapping
from typing import Any

from cage_agents.backends.exact import ExactBackend
from cage_agents.backends.lipschitz import LipschitzBackend
from cage_agents.backends.network import Inputs, Model, Network
from cage_agents.backends.protocol import Backend
from cage_agents.backends.smoothing import SmoothingBackend
from cage_agents.backends.smoothing.scorers import black_box
from cage_agents.errors import CageError, quote, suggest
from cage_agents.limits import MAX_BRANCHES
from cage_agents.policy import tree
from cage_agents.policy.analysis import Analysis
from cage_agents.policy.expression import parse_expression
from cage_agents.policy.formats import PolicyRequest, load_policy
from cage_agents.records.arguments import Argument
from cage_agents.records.record_type import RecordType
from cage_agents.spec.gate import GateSource
from cage_agents.spec.learned import Smoothing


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
    if spec.is_learned:
        try:
            backends.append(_learned(name, source, record, scorers))
        except CageError as error:
            key = "model" if spec.scorer is None else "scorer"
            raise source.document.error(("actions", name, key), str(error)) from None
    return backends, arguments


def network_backend(
    model: Model, record: RecordType, smoothing: Smoothing | None
) -> LipschitzBackend | SmoothingBackend:
    network, fingerprint = Network(model, record), hashlib.sha256(model.to_bytes()).hexdigest()
    check_branches(network.inputs)
    if model.kind == "rs":
        return SmoothingBackend.of_network(network, smoothing or Smoothing(), fingerprint)
    if smoothing is not None:
        raise CageError("A Lipschitz model takes no smoothing. Remove smoothing, or run `cage train` again.")
    return LipschitzBackend(network, fingerprint)


def check_branches(inputs: Inputs) -> None:
    if inputs.most_branches > MAX_BRANCHES:
        raise CageError(
            f"A record can have {inputs.most_branches:,} branches, over the limit of {MAX_BRANCHES:,}. "
            "Lower swaps, narrow them with may_be or exact, or train on fewer fields."
        )


def _learned(name: str, source: GateSource, record: RecordType, scorers: Mapping[str, Any]) -> Backend:
    spec = source.spec.actions[name]
    if spec.scorer is not None:
        if spec.scorer not in scorers:
            raise CageError(
                f"No scorer {quote(spec.scorer)} was given. {suggest(spec.scorer, scorers)} "
                "Pass it as Gate.from_file(path, scorers={name: scorer}), or give `cage check`, `replay` or "
                "`audit` the flag --scorer NAME=MODULE:ATTRIBUTE."
            )
        inputs, votes = black_box(scorers[spec.scorer], record)
        check_branches(inputs)
        return SmoothingBackend(inputs, votes, spec.smoothing or Smoothing(), spec.scorer)
    path = source.folder / str(spec.model)
    fix = f"Run `cage train {source.document.file or 'GATE'} DATA --action {name} --label COLUMN`."
    try:
        model = Model.from_file(path)
        model.check_record(record)
    except FileNotFoundError:
        raise CageError(f"{path} does not exist yet. {fix}") from None
    except (OSError, ValueError) as error:
        raise CageError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    except CageError as error:
        raise CageError(f"{path} {error}. {fix}") from None
    return network_backend(model, record, spec.smoothing)


def _exact(name: str, source: GateSource, record: RecordType) -> tuple[ExactBackend, dict[str, Argument]]:
    spec, document = source.spec.actions[name], source.document

    def origin(key: str) -> tree.Origin:
        return tree.Origin(document.file, document.line(("actions", name, key)))

    parts: list[tree.Expr] = []
    texts: dict[str, str] = {}
    if spec.allow_if is not None:
        text, is_folded = str(spec.allow_if), ("actions", name, "allow_if") in document.folded
        parts.append(
            parse_expression(text, record, source.spec.tables, origin("allow_if"), is_folded=is_folded)
        )
    if spec.policy is not None:
        parts.append(load_policy(PolicyRequest(spec.policy, record, source.folder, origin("policy"), texts)))
    policy = parts[0] if len(parts) == 1 else tree.And(tuple(parts), origin=origin("policy"))
    analysis = Analysis(policy, record)
    # A policy from elsewhere may rightly know of more categories than this gate does.
    if spec.allow_if is not None:
        analysis.check_categories(parts[0])
    fingerprint = hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest()
    return ExactBackend(policy, analysis, fingerprint), analysis.arguments
