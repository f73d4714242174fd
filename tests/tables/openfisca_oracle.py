"""Run by the interpreter that has openfisca-france: whether each household on standard input is eligible."""

import json
import sys

import numpy as np
from openfisca_core.simulations import SimulationBuilder
from openfisca_france import CountryTaxBenefitSystem

# Each group's role for the first member of a household, and for the others.
ROLES = {
    "menage": ("personne_de_reference", "enfant"),
    "famille": ("demandeur", "enfant"),
    "foyer_fiscal": ("declarant_principal", "personne_a_charge"),
}

month, households = sys.argv[1], json.load(sys.stdin)
homes = np.repeat(np.arange(len(households)), [household["persons"] for household in households])
is_first = np.diff(homes, prepend=-1) > 0

system, builder = CountryTaxBenefitSystem(), SimulationBuilder()
builder.create_entities(system)
builder.declare_person_entity("individu", np.arange(len(homes)))
for group, roles in ROLES.items():
    builder.join_with_persons(
        builder.declare_entity(group, np.arange(len(households))), homes, np.where(is_first, *roles)
    )
simulation = builder.build(system)
# Going by commune instead would take 0.3 s a household.
simulation.set_input("bail_reel_solidaire_zones_menage", month, np.array([h["zone"] for h in households]))
simulation.set_input("rfr", str(int(month[:4]) - 2), np.array([h["income"] for h in households]))
print(json.dumps(simulation.calculate("bail_reel_solidaire", month).tolist()))
