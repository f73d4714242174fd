import json

import numpy as np
import pytest

from cage_agents import Gate
from cage_agents.backends.milp import verify
from cage_agents.learning.scores import network_of
from cage_bench.studies.setting import rows
from tests.learning.building import draw, random_layers, spec_of, write_csv, write_model

CENTRE = {"source": "loose", "x": 0.5, "y": 0.5}


def network(path, layers, kind="rs", offset=0.0, **budget):
    spec = spec_of(write_model(path / "gate.model", layers, kind=kind, offset=offset), **budget)
    spec["actions"]["act"]["smoothing"] = {"sigma": 0.2} if kind == "rs" else None
    return network_of(Gate.from_dict(spec).action("act"))


def diamond(size):
    """size - |x - 0.5| - |y - 0.5|, whose slope averages to nothing around the centre."""
    return [
        {"weights": [[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]], "bias": [-0.5, 0.5, -0.5, 0.5]},
        {"weights": [[-1.0] * 4], "bias": [size]},
    ]


@pytest.mark.parametrize(
    ("size", "norm", "status"),
    [
        (0.1416, "l2", "certified"),
        (0.1412, "l2", "refuted"),
        (0.19, "linf", "refuted"),
        (0.201, "linf", "certified"),
    ],
)
def test_a_counterexample_counts_only_inside_the_ball(tmp_path, size, norm, status):
    assert verify(network(tmp_path, diamond(size), norm=norm), CENTRE).status == status


@pytest.mark.parametrize("scale", [1e-10, 1e12])
def test_the_size_of_the_hidden_units_changes_nothing(tmp_path, scale):
    for size, status in ((0.14, "refuted"), (0.15, "certified")):
        hidden, last = diamond(size)
        hidden = {name: (np.array(values) * scale).tolist() for name, values in hidden.items()}
        layers = [hidden, last | {"weights": [[-1 / scale] * 4]}]
        assert verify(network(tmp_path, layers), CENTRE).status == status


def test_a_minimum_too_close_to_zero_is_unknown(tmp_path):
    assert verify(network(tmp_path, diamond(0.2 + 1e-7), norm="linf"), CENTRE).status == "unknown"


def test_a_timeout_is_unknown(tmp_path):
    assert verify(network(tmp_path, diamond(0.15)), CENTRE, timeout=0).status == "unknown"


@pytest.mark.parametrize("kind", ["lip", "rs"])
def test_it_agrees_with_a_dense_grid_to_within_the_grid(tmp_path, kind):
    angles, radii = np.meshgrid(np.linspace(0, 2 * np.pi, 400), np.linspace(0, 0.1, 30))
    disc = np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1).reshape(-1, 2)
    for seed, record in enumerate(rows(draw(8))):
        layers, centre = random_layers(np.random.default_rng(seed)), np.array([record["x"], record["y"]])
        least = float(network(tmp_path, layers, kind).grid(np.array([[0], [1]]), centre + disc).min())
        assert verify(network(tmp_path, layers, kind, least - 1e-3), record).status == "certified"

        broken = network(tmp_path, layers, kind, least + 1e-4)
        status, found = verify(broken, record)
        assert status == "refuted"
        assert np.hypot(found["x"] - record["x"], found["y"] - record["y"]) <= 0.1
        state = broken.inputs.branches(broken.inputs.state(found))[:1]
        assert broken.scores(state, broken.inputs.numbers(found)[None]) <= 0


def test_audit_tells_the_networks_loss_from_the_certificates(tmp_path, cage):
    # The score is 0.5 - x, but an unused steep unit doubles the Lipschitz bound. The policy's limit is 0.7.
    layers = [
        {"weights": [[-1.0, 0.0], [0.0, 2.0]], "bias": [0.5, -9.0]},
        {"weights": [[1.0, 0.0]], "bias": [0.0]},
    ]
    (gate := tmp_path / "gate.json").write_text(json.dumps(spec_of(write_model(tmp_path / "m", layers))))
    (policy := tmp_path / "policy.json").write_text(json.dumps(spec_of({"allow_if": "x <= 0.7"})))
    columns = {"source": ["loose"] * 4, "x": [0.1, 0.35, 0.5, 0.9], "y": [0.5] * 4, "ok": [0, 1, 1, 0]}
    command = ("audit", gate, write_csv(tmp_path / "rows.csv", columns), "--action", "act")

    found = json.loads(cage(*command, "--reference", policy, "--format", "json").out)
    assert [row["outcome"] for row in found["rows"]] == ["allowed", "lost_to_certificate", "lost_to_network"]
    assert found["rows"][2]["counterexample"]["x"] == pytest.approx(0.6)
    assert (found["allows_refuted"]["k"], found["allows_refuted"]["n"]) == (0, 1)
    late = json.loads(cage(*command, "--label", "ok", "--timeout", 0, "--format", "json").out)
    assert [row["outcome"] for row in late["rows"]] == ["unknown"] * 2
    assert "not the policy" in cage(*command).out
    policy.write_text(json.dumps(spec_of({"allow_if": "x <= args.limit"})))
    limited = cage(*command, "--reference", policy, "--set", "args.limit=0.5", "--format", "json")
    assert [row["line"] for row in json.loads(limited.out)["rows"]] == [2, 3]
    assert "has no model" in cage("audit", policy, *command[2:]).err
