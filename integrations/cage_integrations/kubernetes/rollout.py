"""A workload's template is not always the one that its new pods are made from."""

from collections.abc import Sequence

from cage_agents.errors import CageError
from cage_integrations.kubernetes.footprint import Footprint, Json, footprint_of


def footprint_after(current: Json, changed: Json, limit_ranges: Sequence[Json]) -> Footprint:
    """Added replicas may start from the old template, and stay so if the rollout stalls."""
    new = footprint_of(changed, limit_ranges)
    if new.replicas <= current["spec"].get("replicas", 1):
        return new
    if (reason := _unsettled(current)) is not None:
        raise CageError(
            f"Added replicas could be made from an older template, of unknown size: {reason}. "
            "Let the rollout finish first."
        )
    old = footprint_of(with_replicas(current, new.replicas), limit_ranges)
    return Footprint(new.replicas, max(new.cpu_cores, old.cpu_cores), max(new.memory_gib, old.memory_gib))


def with_replicas(workload: Json, replicas: int) -> Json:
    return {"spec": workload["spec"] | {"replicas": replicas}}


def _unsettled(workload: Json) -> str | None:
    spec, status = workload["spec"], workload.get("status") or {}
    if spec.get("paused"):
        return "the workload is paused"
    if ((spec.get("updateStrategy") or {}).get("rollingUpdate") or {}).get("partition"):
        return "its update has a partition"
    if status.get("observedGeneration", 0) < workload["metadata"].get("generation", 0):
        return "its controller has not seen the last change"
    if status.get("updatedReplicas", 0) < status.get("replicas", 0):
        return "some of its pods are not yet updated"
    return None
