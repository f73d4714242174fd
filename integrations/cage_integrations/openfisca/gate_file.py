"""The text of the Bail Réel Solidaire gate."""

import json
import math

from cage_agents.errors import CageError
from cage_integrations.openfisca.parameters import Parameters

_INCOME_STEP = 10_000

_GATE = """\
# Income ceilings of the Bail Réel Solidaire for {month}, from openfisca-france {version}.
# Written by `cage openfisca`. Run it again when the ceilings change.
version: 1
records:
  household:
    tools: [get_household]
    key: household_id
    budget: {{swaps: 1, epsilon: {epsilon}}}
    fields:
      zone: {{values: {zones}}}
      persons: {{values: {sizes}, exact: true}}
      income: {{min: 0, max: {max_income}}}  # revenu fiscal de référence of two years before, in euros
tables:
  ceiling:
{ceilings}
actions:
  grant_lease:
    record: household
    allow_if: income <= ceiling[zone][persons]
"""


def gate_text(
    parameters: Parameters, *, month: str, epsilon: float, max_persons: int, max_income: int | None
) -> str:
    sizes = list(range(1, max_persons + 1))
    highest = max(zone.ceiling(size) for zone in parameters.zones.values() for size in sizes)
    if max_income is None:
        max_income = (math.floor(highest / _INCOME_STEP) + 1) * _INCOME_STEP
    elif max_income < highest:
        raise CageError(
            f"--max-income is below the highest ceiling, {highest.normalize():f}, "
            "so the gate would refuse eligible households. Raise it."
        )
    rows = {
        name: ", ".join(f"{size}: {zone.ceiling(size).normalize():f}" for size in sizes)
        for name, zone in parameters.zones.items()
    }
    return _GATE.format(
        month=month,
        version=parameters.version,
        epsilon=epsilon,
        zones=json.dumps(list(parameters.zones)),
        sizes=sizes,
        max_income=max_income,
        ceilings="\n".join(f"    {json.dumps(name)}: {{{row}}}" for name, row in rows.items()),
    )
