"""Plan, then apply: the record describes the workload that a request would leave behind.

A plan holds the request itself, so the model has nothing to restate when it applies one.
"""

from copy import deepcopy
from dataclasses import asdict
from typing import Any

from cage_agents.errors import CageError, quote
from cage_integrations.kubernetes.cluster import Change, Cluster, Json, Kind, checked_name
from cage_integrations.kubernetes.footprint import footprint_of
from cage_integrations.snapshots import Snapshots
from cage_integrations.toolkit import RejectedError


class Planner:
    """The docstrings of the public methods are what the model reads."""

    def __init__(self, cluster: Cluster, tier_config_map: str, tier_key: str) -> None:
        namespace, _, name = tier_config_map.rpartition("/")
        self._registry = checked_name(namespace or cluster.namespace), checked_name(name)
        self._cluster, self._tier_key = cluster, tier_key
        self._plans: Snapshots[Change] = Snapshots()

    def plan_create(self, manifest: dict[str, Any]) -> Json:
        """Plan a new Deployment or StatefulSet from its manifest. Nothing changes until apply_plan."""
        metadata = _metadata(manifest)
        if metadata.get("namespace", self._cluster.namespace) != self._cluster.namespace:
            raise CageError(f"These tools work in the namespace {self._cluster.namespace} only.")
        change = Change("create", manifest.get("kind", ""), metadata.get("name", ""), deepcopy(manifest))
        return self._record(change, self._cluster.send(change, dry_run=True))

    def plan_patch(self, name: str, patch: dict[str, Any], kind: Kind = "Deployment") -> Json:
        """Plan a strategic merge patch to a workload. Nothing changes until apply_plan."""
        for key in (*patch, *_metadata(patch)):
            if key.startswith("$"):
                raise CageError(
                    f"{quote(key)} could remove the patch's precondition. Use it under spec only."
                )
        change = Change("patch", kind, name, _pinned(patch, self._cluster.read(kind, name)))
        return self._record(change, self._cluster.send(change, dry_run=True))

    def plan_scale(self, name: str, replicas: int, kind: Kind = "Deployment") -> Json:
        """Plan a new number of replicas for a workload. Nothing changes until apply_plan."""
        # A Scale has no pod template, so its size comes from the workload that it belongs to.
        current = self._cluster.read(kind, name)
        change = Change("scale", kind, name, _pinned({"spec": {"replicas": replicas}}, current))
        scale = self._cluster.send(change, dry_run=True)
        return self._record(
            change, {"spec": current["spec"] | {"replicas": scale["spec"].get("replicas", 0)}}
        )

    def apply_plan(self, plan_id: int) -> Json:
        """Carry out a plan. If the workload has changed since, this fails, and it must be planned again."""
        if (change := self._plans.get(plan_id)) is None:
            raise RejectedError(f"There is no plan {plan_id} in this process. Plan the change again.")
        stored = self._cluster.send(change)
        return {"applied": change.operation, "kind": change.kind, "name": change.name} | {
            "replicas": stored["spec"].get("replicas", 0)
        }

    def _record(self, change: Change, workload: Json) -> Json:
        footprint = footprint_of(workload, self._cluster.limit_ranges())
        registry = self._cluster.config_map(*self._registry)
        if self._tier_key not in registry:
            raise CageError(f"The ConfigMap {'/'.join(self._registry)} has no key {quote(self._tier_key)}.")
        return {
            "plan_id": self._plans.add(change),
            "operation": change.operation,
            "kind": change.kind,
            "name": change.name,
            "tier": registry[self._tier_key],
            **asdict(footprint),
        }


def _metadata(body: Json) -> Json:
    metadata = body.get("metadata", {})
    if not isinstance(metadata, dict):
        raise CageError(f"metadata is {quote(metadata)}, not an object.")
    return metadata


def _pinned(patch: Json, current: Json) -> Json:
    """With a resourceVersion in it, a patch applies to the workload that was measured, or not at all."""
    version = {"resourceVersion": current["metadata"]["resourceVersion"]}
    return deepcopy(patch) | {"metadata": deepcopy(_metadata(patch)) | version}
