import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import torch

from cage_agents import CageError, Gate
from cage_agents.learning import point_scores, train
from cage_agents.learning.offset import lowest_cut
from cage_agents.records.columns import Columns
from cage_bench.studies.learned_autonomy import EITHER
from cage_bench.studies.setting import ACTION
from cage_bench.studies.settings import FINANCE
from tests.gate.building import FIELDS, UNIT, gate_of
from tests.learning.building import QUICK, draw, is_safe, spec_of, write_csv

POLICY = "x <= (0.6 if source == 'loose' else 0.5)"
FLAGS = ("--action", "act", "--hidden-layers", 0, "--steps", 200)


@pytest.fixture
def model(tmp_path):
    return tmp_path / "gate.model"


@pytest.fixture
def spec(model):
    return spec_of({"model": str(model)})


@pytest.fixture
def gate_file(tmp_path):
    spec = spec_of({"model": "models/act.model"})
    spec["actions"]["other"] = {"record": "r", "model": "not-trained-yet.model"}
    (path := tmp_path / "gate.json").write_text(json.dumps(spec))
    return path


def kept_and_false(spec, exact, fresh):
    allowed, robust = Gate.from_dict(spec).certify_many("act", fresh), exact.certify_many("act", fresh)
    return allowed[robust].mean(), (~robust[allowed]).mean()


@pytest.mark.parametrize(
    ("setting", "labels", "options", "least_kept", "most_false"),
    [
        (FINANCE, 20_000, {"hidden_layers": 0, "steps": 400}, 0.95, 0.0005),
        (FINANCE, 1_500, {"hidden_layers": 0, "steps": 400}, 0.80, 0.002),
        # No set of planes can follow an `or`, so here the hidden layers have to win.
        (EITHER, 20_000, {"steps": 500}, 0.85, 0.001),
    ],
)
def test_labels_alone_keep_most_of_the_robust_safe_set(
    model, setting, labels, options, least_kept, most_false
):
    rng, spec = np.random.default_rng(0), setting.spec(action={"model": str(model)})
    past = setting.draw(rng, labels)
    train(spec, ACTION, past, setting.point(past), **options)
    kept, false = kept_and_false(spec, setting.gate(), setting.draw(rng, 50_000))
    assert kept >= least_kept
    assert false <= most_false


@pytest.mark.parametrize(
    ("fields", "budget", "policy"),
    [
        (FIELDS, {"norm": "linf"}, "x + y <= 1.2 and x <= 0.8"),
        ({**FIELDS, "y": {**UNIT, "drift": 0.01}}, {}, "x <= 0.7 and y <= 0.7"),
        ({**FIELDS, "y": {**UNIT, "exact": True}}, {}, "x <= 0.4 + 0.4 * y"),
        ({**FIELDS, "x": {**UNIT, "scale": "log"}}, {}, POLICY),
        (FIELDS, {"epsilon": 0}, POLICY),
        ({"source": FIELDS["source"]}, {"swaps": 0}, "source == 'loose'"),
        ({"x": UNIT}, {}, "x <= 0.5"),
    ],
)
def test_every_kind_of_budget_can_be_learnt(model, fields, budget, policy):
    spec, past = spec_of({"model": str(model)}, fields, **budget), draw(8_000)
    train(spec, "act", past, gate_of(policy, fields, swaps=0, epsilon=0).certify_many("act", past), **QUICK)
    kept, false = kept_and_false(spec, gate_of(policy, fields, **budget), draw(10_000, 1))
    assert kept > 0.85
    assert false < 0.002


@pytest.mark.parametrize("options", [{"hidden_layers": 2}, {"hidden_layers": 0}, {"backend": "rs"}])
def test_numpy_serves_what_torch_trained(model, options):
    fields = {**FIELDS, "y": {**UNIT, "exact": True}, "z": {"min": 0, "max": 9_000, "scale": "log"}}
    spec, past = spec_of({"model": str(model)}, fields), draw(2_000)
    past["z"] = past["y"][::-1] * 9_000
    trained = train(spec, "act", past, is_safe(past), steps=100, **options)
    gate = Gate.from_dict(spec)
    arrays = trained.module.inputs.arrays(Columns(gate.records["r"], (), past, {}))
    expected = trained.module(*map(torch.tensor, arrays)).detach().numpy() - trained.report.offset
    assert point_scores(gate, "act", past) == pytest.approx(expected, abs=1e-4)
    assert gate.certify("act", {"source": "loose", "x": 0.02, "y": 0.5, "z": 4_000}).allowed


def test_a_seed_fixes_the_model_and_the_callers_torch_is_left_alone(spec, model):
    past, state, done = draw(500), torch.get_rng_state(), []
    train(spec, "act", past, is_safe(past), hidden_layers=0, steps=50, on_progress=done.append)
    first = model.read_bytes()
    assert train(spec, "act", past, is_safe(past), hidden_layers=0, steps=50).previous is None
    assert (
        train(spec, "act", past, is_safe(past), hidden_layers=0, steps=50, seed=1).previous.read_bytes()
        == first
    )
    assert model.read_bytes() != first
    assert torch.equal(state, torch.get_rng_state())
    assert done[-1] == 1


def test_noisy_labels_need_a_level_and_then_keep_their_autonomy(spec, model):
    past = draw(8_000)
    labels = is_safe(past) ^ (np.random.default_rng(5).random(8_000) < 0.05)
    with pytest.raises(CageError, match=r"vacuous.*noisy.*--false-allow-level"):
        train(spec, "act", past, labels, **QUICK)
    assert not model.exists()
    train(spec, "act", past, labels, false_allow_level=0.08, **QUICK)
    kept, false = kept_and_false(spec, gate_of(POLICY), draw(10_000, 1))
    assert kept > 0.85
    assert false < 0.005


def test_the_cut_is_the_lowest_that_meets_the_level():
    scores, safe = np.array([5.0, 4, 3, 3, 2, -1]), np.array([1, 1, 1, 0, 1, 0], dtype=bool)
    assert [lowest_cut(scores, safe, level) for level in (0, 0.1, 0.2, 0.9)] == [3, 3, 0, 0]
    assert lowest_cut(scores, ~safe, 0) == 5


def test_projection_leaves_out_the_fields_that_do_not_matter(spec):
    past = draw(3_000)
    assert list(train(spec, "act", past, is_safe(past), project=True, **QUICK).report.influence) == [
        "source",
        "x",
    ]
    assert list(train(spec, "act", past, is_safe(past), fields=["x"], **QUICK).report.influence) == ["x"]
    assert (
        len(set(point_scores(Gate.from_dict(spec), "act", {"source": "loose", "x": 0.2, "y": [0, 1]}))) == 1
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"labels": np.random.default_rng(9).random(600) < 0.5}, "no better than chance"),
        ({"labels": draw(600)["x"] < 0.06}, "vacuous"),
        ({"labels": np.ones(600)}, "0 unsafe labels"),
        ({"labels": np.full(600, 0.5)}, "must be 1 or true"),
        ({"labels": [True]}, "600 rows"),
        ({"labels": lambda record: "denied"}, "must return True or False"),
        ({"labels": lambda record: record["typo"]}, "raised KeyError"),
        ({"columns": {**draw(600), "source": "loose"}}, "too few rows with source 'strict'"),
        ({"columns": {**draw(600), "y": 7}}, "Record 1 .*outside its range"),
        ({"fields": ["sorce"]}, "Did you mean 'source'"),
        ({"false_allow_level": float("nan")}, "share from 0"),
        ({"action": "acts"}, "Did you mean 'act'"),
        ({"gate": spec_of({"allow_if": POLICY})}, "names no file to train"),
    ],
)
def test_nothing_is_written_for_a_gate_that_cannot_be_trusted(spec, model, change, message):
    given = {"gate": spec, "action": "act", "columns": draw(600), "labels": is_safe(draw(600))}
    with pytest.raises(CageError, match=message):
        train(**given | change, hidden_layers=0, steps=100)
    assert not model.exists()


def test_a_file_that_is_no_model_is_never_overwritten(spec, model):
    model.write_text("my notes")
    with pytest.raises(CageError, match="not a model file"):
        train(spec, "act", draw(600), is_safe(draw(600)), **QUICK)
    assert model.read_text() == "my notes"


def test_the_command_trains_while_other_models_are_missing(cage, gate_file, tmp_path):
    data = write_csv(tmp_path / "past.csv", {**draw(1_000), "ok": is_safe(draw(1_000))})
    ran = cage("train", gate_file, data, "--label", "ok", *FLAGS)
    assert ran.code == 0
    assert "do not certify the policy" in ran.out
    assert "not-trained-yet.model does not exist yet" in cage("check", gate_file, data, "--action", "act").err

    ran = cage("train", gate_file, data, "--label", "ok", *FLAGS[2:], "--action", "other", "--format", "json")
    assert sum(json.loads(ran.out)["rows"].values()) == 1_000
    decided = json.loads(cage("check", gate_file, data, "--action", "act", "--format", "json").out)
    assert {(row["verdict"], row["certificate"]) for row in decided} == {
        ("allow", "gate"),
        ("review", "gate"),
    }


def test_an_opaque_predicate_can_be_the_labeller(cage, gate_file, tmp_path):
    (rules := tmp_path / "rules.py").write_text("print('loading')\ndef ok(r): return r['x'] * r['y'] < 0.25")
    ran = cage("train", gate_file, "--labeller", f"{rules}:ok", "--sample", 3_000, *FLAGS, "--format", "json")
    gate = Gate.from_dict(spec_of({"model": json.loads(ran.out)["model"]}))
    columns = {"source": "loose", "x": [0.1, 0.49], "y": [0.2, 0.49]}
    assert gate.certify_many("act", columns).tolist() == [True, False]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("rows.csv",), "where the labels come from"),
        (("--label", "ok"), "where the records come from"),
        (("rows.csv", "--label", "x"), "cannot be the label"),
        (("--sample", 200, "--labeller", "rules.py"), "rules.py:is_safe"),
        (("--sample", 200, "--labeller", "absent.py:ok"), "Cannot load the labeller"),
        (("--sample", 200, "--labeller", "json:absent"), "has no 'absent'"),
        (("--sample", 200, "--labeller", "math:pi"), "is not a function"),
    ],
)
def test_the_command_says_what_it_lacks(cage, gate_file, words, message):
    ran = cage("train", gate_file, *words, *FLAGS)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_the_example_refunds_the_clear_case_only(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "learned_gate.py"), run_name="__main__")
    assert "Refunded: ['A-1']" in capsys.readouterr().out
