import json
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

from cage_agents import Gate
from cage_agents.learning import train
from tests.calibration.building import SHARE, noisy, write_csv, write_pairs

EXAMPLE = Path(__file__).parents[2] / "examples" / "gate.yaml"


@pytest.fixture
def pairs(tmp_path):
    rng = np.random.default_rng(0)
    observed, actual = noisy(rng, 2_000, risk_score=0.03)
    observed["source"] = rng.choice(["credit_check", "sanctions_screen"], 2_000)
    actual["source"] = np.where(rng.random(2_000) < 0.1, "sanctions_screen", observed["source"])
    return write_pairs(tmp_path / "pairs.csv", observed, actual)


def gate_file(tmp_path, fields, action, **keys):
    spec = {
        "version": 1,
        "records": {"r": {"fields": fields, **keys}},
        "actions": {"go": {"record": "r", **action}},
    }
    (tmp_path / "gate.json").write_text(json.dumps(spec))
    return tmp_path / "gate.json"


def result(cage, *words):
    ran = cage("calibrate", *words, "--format", "json")
    assert ran.code == 0, ran.err
    return json.loads(ran.out)


def test_the_contract(cage, pairs):
    found = result(cage, EXAMPLE, pairs, "--record", "screening", "--coverage", "0.9")
    assert found["swaps"] == 1
    assert found["epsilon"] == pytest.approx(0.03 * 1.645, rel=0.05)
    assert found["holdout_coverage"] == pytest.approx(0.9, abs=0.05)
    assert found["may_be"] == {"source": {"credit_check": ["sanctions_screen"]}}
    assert "--set args.amount=VALUE" in found["notes"][0]


@pytest.mark.parametrize("geometry", ["ball", "ellipsoid", "cube", "box"])
def test_the_printed_lines_give_the_gate_whose_autonomy_is_printed(cage, tmp_path, geometry):
    observed, actual = noisy(np.random.default_rng(0), 600, x=0.01, y=0.05)
    observed["k"], actual["k"] = ["no", "1.0"] * 300, ["no", "no"] * 300
    fields = {
        "k": {"values": ["no", "1.0"]},
        "x": {"min": -1, "max": 1, "drift": 0.5},
        "y": {**SHARE, "path": "a.y"},
    }
    gate = gate_file(tmp_path, fields, {"allow_if": "x + y <= 1"})
    found = result(cage, gate, write_pairs(tmp_path / "p.csv", observed, actual), "--geometry", geometry)

    spec = json.loads(gate.read_text())
    spec["records"]["r"] |= YAML(typ="safe").load(found["gate_lines"])["records"]["r"]
    pasted = Gate.from_dict(spec)
    assert (
        pasted.certify_many("go", observed).sum()
        == found["autonomy"]["go"]["k"]
        > found["declared"]["autonomy"]["go"]["k"]
    )
    assert found["radii"]["x"]["raw"] == pytest.approx(2 * pasted.records["r"].fields["x"].radius)
    assert spec["records"]["r"]["fields"]["y"]["path"] == "a.y"
    assert len(found["alternatives"]) == 3


def test_people_get_radii_autonomy_and_lines(cage, pairs):
    ran = cage("calibrate", EXAMPLE, pairs, "--set", "args.amount=100")
    for text in ("Radii in raw units", "autonomy: approve_transaction", "budget: {swaps: 1, epsilon: 0.0"):
        assert text in ran.out


@pytest.mark.parametrize("action", [{"model": "untrained.json"}, {"scorer": "theirs"}])
def test_a_gate_with_no_model_yet_can_be_calibrated(cage, tmp_path, action):
    data = write_pairs(tmp_path / "p.csv", *noisy(np.random.default_rng(0), 500, x=0.02))
    found = result(cage, gate_file(tmp_path, {"x": SHARE}, action), data)
    assert found["epsilon"] > 0
    assert "No autonomy is given for go" in found["notes"][0]


def test_a_trained_gate_gets_its_autonomy_under_the_fitted_budget(cage, tmp_path):
    observed, actual = noisy(np.random.default_rng(0), 500, x=0.02)
    gate = gate_file(tmp_path, {"x": SHARE}, {"model": "go.model"})
    train(gate, "go", observed, observed["x"] < 0.6, hidden_layers=0, steps=100)
    found = result(cage, gate, write_pairs(tmp_path / "p.csv", observed, actual))
    assert found["autonomy"]["go"]["k"] > found["declared"]["autonomy"]["go"]["k"] > 0


def test_a_field_that_was_filled_in_keeps_its_protection(cage, tmp_path):
    data = write_pairs(tmp_path / "p.csv", *noisy(np.random.default_rng(0), 500, x=0.02))
    gate = gate_file(tmp_path, {"k": {"values": ["a", "b"]}, "x": SHARE, "y": SHARE}, {"allow_if": "x < 1"})
    found = result(cage, gate, data, "--set", "k=a", "--set", "y=0.5")
    assert (found["swaps"], found["may_be"], found["radii"]["y"]["epsilon"]) == (1, {}, 0.1)


def test_readings_that_the_gate_would_refuse_are_left_out_aloud(cage, tmp_path):
    observed, actual = noisy(np.random.default_rng(0), 100, x=0.02)
    observed["x"][4], actual["x"][5] = 1.2, 1.2
    gate = gate_file(tmp_path, {"x": SHARE}, {"allow_if": "x < 1"})
    ran = cage("calibrate", gate, write_pairs(tmp_path / "p.csv", observed, actual), "--format", "json")
    assert json.loads(ran.out)["pairs"] == 99
    assert "line 6" in ran.err


def test_the_report_has_charts_and_keeps_names_as_text(cage, tmp_path):
    name = "<img src=x>\x1b[2J"
    observed, actual = noisy(np.random.default_rng(0), 100, x=0.02)
    observed["k"], actual["k"] = [name] * 100, ["b"] * 100
    gate = gate_file(tmp_path, {"k": {"values": [name, "b"]}, "x": SHARE}, {"allow_if": "x < 0.5"})
    ran = cage(
        "calibrate", gate, write_pairs(tmp_path / "p.csv", observed, actual), "--report", tmp_path / "r.html"
    )
    page = (tmp_path / "r.html").read_text()
    assert page.count('role="img"') == 3
    assert "<img" not in page
    assert "&lt;img" in page
    assert "\x1b" not in ran.out


def test_no_file_is_replaced_unasked(cage, pairs, tmp_path):
    (report := tmp_path / "r.html").write_text("mine")
    assert cage("calibrate", EXAMPLE, pairs, "--report", report).code == 2
    assert report.read_text() == "mine"
    assert cage("calibrate", EXAMPLE, pairs, "--report", pairs, "--force").code == 2
    assert cage("calibrate", EXAMPLE, pairs, "--report", report, "--force").code == 0
    assert "<svg" in report.read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--coverage", "1"], "between 0 and 1"),
        (["--coverage", "nan"], "between 0 and 1"),
        (["--coverage", "0.9999"], "Too little data"),
        (["--record", "screen"], "Did you mean 'screening'"),
        (["--key", "id"], "--time"),
        (["--time", "when"], "has no column"),
    ],
)
def test_unusable_input_exits_2_with_the_cause(cage, pairs, words, message):
    ran = cage("calibrate", EXAMPLE, pairs, *words)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_a_bad_cell_is_never_skipped(cage, pairs):
    with pairs.open("a") as file:
        file.write("0.5,credit_check,,credit_check\n")
    ran = cage("calibrate", EXAMPLE, pairs)
    assert ran.code == 2
    assert "pairs.csv:2002" in ran.err


@pytest.fixture
def series(tmp_path):
    """Two hosts whose load climbs by 0.003 a second."""
    seconds = np.repeat(np.arange(150), 2)
    columns = {"at": seconds, "host": ["a", "b"] * 150, "x": (0.003 * seconds + [0, 0.5] * 150).round(3)}
    gate = gate_file(tmp_path, {"x": SHARE}, {"allow_if": "x < 0.5"}, key="host", max_age="1m")
    return gate, write_csv(tmp_path / "s.csv", columns)


def test_a_series_gives_the_largest_max_age_and_the_budget_for_the_declared_one(cage, series):
    found = result(cage, *series, "--time", "at", "--time-unit", "s")
    assert found["freshness"]["max_age"] == 30
    assert found["epsilon"] == pytest.approx(0.18, abs=2e-4)
    assert "max_age: 1m" in found["gate_lines"]
    assert "not exchangeable" in cage("calibrate", *series, "--time", "at", "--time-unit", "s").out


def test_a_series_read_the_wrong_way_names_the_flag(cage, series):
    assert "--time." in cage("calibrate", *series).err
    assert "--time-unit" in cage("calibrate", *series, "--time", "at").err


def test_nab_gives_a_freshness_curve(cage, tmp_path, shared_data):
    gate = gate_file(tmp_path, {"value": {"min": 0, "max": 100}}, {"allow_if": "value < 40"})
    files = sorted((shared_data / "nab").glob("*.csv"))
    found = result(cage, gate, *files, "--time", "timestamp", "--report", tmp_path / "r.html")["freshness"]
    assert (found["curve"][0]["age"], found["max_age"]) == (300, None)
    assert found["curve"][0]["inside"]["rate"] == pytest.approx(0.896, abs=0.001)
    assert "Drift against staleness" in (tmp_path / "r.html").read_text()
