import os
import sys

import pytest

from cage_agents import Gate
from tests.tables.households import compare

# A stand-in, not OpenFisca: the same names for its parameters, and made-up numbers.
STAND_IN = """
from types import SimpleNamespace as Node

class CountryTaxBenefitSystem:
    def parameters(self, date):
        print("Loading...")
        if date < "2024":
            raise KeyError(date)
        rise = 500 * (int(date[:4]) - 2024)
        zones = {
            f"zone_{z}": dict(nb_personnes_1=one + rise, nb_personnes_2=two, nb_personnes_supplementaires=n)
            for z, one, two, n in [("A", 30000, 50000, 10000), ("C", 25000, 40000, 7000.5)]
        }
        general = Node(zones_abc_eligibles=["A", "C"], nombre_personnes_maximum=2)
        scheme = Node(parametres_generaux=general, plafonds_par_zones=zones)
        return Node(prestations_sociales=Node(bail_reel_solidaire=scheme))
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    (tmp_path / "openfisca_france.py").write_text(STAND_IN)
    (tmp_path / "openfisca_france-0.1.dist-info").mkdir()
    (tmp_path / "openfisca_france-0.1.dist-info/METADATA").write_text(
        "Name: openfisca-france\nVersion: 0.1\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)


def test_the_gate_has_the_installed_ceilings_of_that_month(cage, stand_in):
    ran = cage("openfisca", "gate.yaml", "--month", "2025-03", "--max-persons", 4, "--epsilon", 0.05)
    assert (ran.code, "openfisca-france 0.1" in ran.out) == (0, True)
    gate = Gate.from_file("gate.yaml")
    assert gate.spec.tables["ceiling"]["C"] == {1: 25500, 2: 40000, 3: 47000.5, 4: 54001}

    def reason(income):
        return gate.certify("grant_lease", {"zone": "A", "persons": 1, "income": income}).reason

    # Income runs to 80,000, so it may drift by 4,000.
    assert [reason(income) for income in (21500, 21501, 25501, 30501)] == [
        "certified",
        "joint_gap",
        "unsafe_if_swapped",
        "unsafe_as_observed",
    ]


def test_a_file_is_replaced_only_on_request(cage, stand_in, tmp_path):
    (tmp_path / "gate.yaml").write_text("mine")
    assert "--force" in cage("openfisca", "gate.yaml").err
    assert (tmp_path / "gate.yaml").read_text() == "mine"
    assert (
        cage("openfisca", "gate.yaml", "--force", "--python", sys.executable, "--epsilon", "1e-5").code == 0
    )
    assert Gate.from_file("gate.yaml").records["household"].budget.epsilon == 1e-5


@pytest.mark.parametrize(
    ("options", "module", "message"),
    [
        (["--month", "2025-13"], STAND_IN, "YYYY-MM"),
        (["--month", "2020-01"], STAND_IN, "later --month"),
        (["--epsilon", "nan"], STAND_IN, "from 0 to 1"),
        (["--max-income", "1000"], STAND_IN, "below the highest ceiling"),
        (["--python", "no-such-folder/python"], STAND_IN, "Cannot run"),
        (
            [],
            "raise ModuleNotFoundError(\"No module named 'openfisca_france'\")",
            "pip install openfisca-france",
        ),
        ([], STAND_IN.replace("30000", "float('nan')"), "no ceilings"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_unusable_input_writes_nothing(cage, stand_in, tmp_path, options, module, message):
    (tmp_path / "openfisca_france.py").write_text(module)
    ran = cage("openfisca", "gate.yaml", *options)
    assert (ran.code, message in ran.err) == (2, True)
    assert not (tmp_path / "gate.yaml").exists()


def test_openfisca_itself_agrees_with_the_gate(tmp_path):
    if not (python := os.environ.get("CAGE_OPENFISCA_PYTHON")):
        pytest.skip("set CAGE_OPENFISCA_PYTHON to an interpreter that has openfisca-france")
    counts = compare(python, tmp_path, households=2000, epsilons=[0.10], max_persons=10)[0.10]
    assert counts["disagreements"] == 0
    assert all(counts[category] for category in "UABCR")
