"""Where a learned gate's autonomy goes: to the network, or to the certificate on top of it."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from cage_agents.backends.milp import verify
from cage_agents.gate import Gate
from cage_agents.learning.examples import checked_columns
from cage_agents.learning.scores import network_of
from cage_agents.records.values import Value

Outcome = Literal["allowed", "lost_to_certificate", "lost_to_network", "unknown"]


class Audited(NamedTuple):
    allowed: bool
    """By the learned backend alone, without any allow_if beside it."""
    network: Literal["certified", "refuted", "unknown"]
    counterexample: dict[str, Value] | None
    """A neighbour that the network scores as unsafe. The policy may or may not agree."""

    @property
    def outcome(self) -> Outcome:
        if self.allowed:
            return "allowed"
        if self.network == "unknown":
            return "unknown"
        return "lost_to_certificate" if self.network == "certified" else "lost_to_network"


def audit(gate: Gate, action: str, columns: Mapping[str, Any], *, timeout: float = 10.0) -> Iterator[Audited]:
    """Verify the network completely around each row, for at most `timeout` seconds a row."""
    guarded = gate.action(action)
    network, checked = network_of(guarded), checked_columns(guarded.record, columns)
    for point in map(checked.point, range(checked.size)):
        yield Audited(guarded.backends[-1].judge(point) == "certified", *verify(network, point, timeout))
