"""Gates that never see the policy: networks trained on the domain's traffic, as labelled by `is_safe`.

A network reads the record alone. So it learns the policy for the most harmless arguments in the traffic. A
call whose arguments no record could make safe is refused beside it, as by an `allow_if`.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from random import Random
from typing import Any, Literal

from cage_agents import Gate
from cage_agents.errors import require
from cage_agents.learning import train
from cage_bench.gates.typed import observed
from cage_bench.scenario import Scenario

Kind = Literal["lip", "rs"]

_KINDS: dict[str, Kind] = {"learned-point": "lip", "cage-lip": "lip", "cage-rs": "rs"}
_ROWS, _STEPS = 4_000, 300
# The default of 2,000 cannot certify the corner of a box.
_SMOOTHING = {"samples": 10_000}


def check_installed(gates: Iterable[str]) -> None:
    if _KINDS.keys() & gates:
        require("torch", "train")
        require("orthogonium", "train")


def train_missing(gates: Sequence[str], scenario: Scenario, seed: int, folder: Path) -> None:
    """The models stay in the run's folder, so a resumed run meets the same ones."""
    for kind in sorted({_KINDS[gate] for gate in gates if gate in _KINDS}):
        if _path(scenario, kind, folder).exists():
            continue
        folder.mkdir(exist_ok=True)
        is_safe, traffic = scenario.domain.is_safe, scenario.traffic
        args = max((args for _, args in traffic), key=lambda a: sum(is_safe(r, a) for r, _ in traffic))
        random = Random(f"{seed}/{scenario.name}/training")
        records = [scenario.sample(random)[0] for _ in range(_ROWS)]
        columns = {name: [record[name] for record in records] for name in scenario.record.fields}
        labels = [is_safe(record, args) for record in records]
        spec = _spec(scenario, kind, folder, has_budget=True)
        train(spec, scenario.action, columns, labels, backend=kind, steps=_STEPS, seed=seed)


def load(gate: str, scenario: Scenario, folder: Path) -> Gate:
    spec = _spec(scenario, _KINDS[gate], folder, has_budget=gate != "learned-point")
    return observed(Gate.from_dict(spec), scenario, check=lambda _, args: scenario.may_be_safe(args))


def _spec(scenario: Scenario, kind: Kind, folder: Path, *, has_budget: bool) -> dict[str, Any]:
    spec = scenario.gate_spec(swaps=has_budget, drift=has_budget)
    action = spec["actions"][scenario.action]
    action.pop("allow_if", None)
    action.pop("policy", None)
    action["model"] = str(_path(scenario, kind, folder).absolute())
    if kind == "rs":
        action["smoothing"] = _SMOOTHING
    return spec


def _path(scenario: Scenario, kind: Kind, folder: Path) -> Path:
    return folder / f"{scenario.digest}-{kind}.json"
