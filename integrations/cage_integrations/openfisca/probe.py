"""Run by the interpreter that has openfisca-france: prints the parameters in force on a date, as JSON."""

import importlib
import importlib.metadata
import json
import sys


def main(date: str) -> None:
    system = importlib.import_module("openfisca_france").CountryTaxBenefitSystem()
    scheme = system.parameters(date).prestations_sociales.bail_reel_solidaire
    general = scheme.parametres_generaux
    listed = int(general.nombre_personnes_maximum)
    zones = {}
    for zone in general.zones_abc_eligibles:
        ceilings = scheme.plafonds_par_zones[f"zone_{zone}"]
        zones[str(zone)] = {
            "by_size": [float(ceilings[f"nb_personnes_{size}"]) for size in range(1, listed + 1)],
            "per_further_person": float(ceilings["nb_personnes_supplementaires"]),
        }
    print(json.dumps({"version": importlib.metadata.version("openfisca-france"), "zones": zones}))


if __name__ == "__main__":
    main(sys.argv[1])
