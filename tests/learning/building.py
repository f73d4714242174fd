"""Gates with hand-set or random networks, so that most tests need no training."""

import csv

import numpy as np

from cage_agents import Gate
from cage_agents.backends.network.model import Layer, Model, schema_of
from cage_agents.records.record_type import RecordType
from cage_agents.spec.record import RecordSpec
from tests.gate.building import FIELDS

QUICK = {"hidden_layers": 0, "steps": 200}


def spec_of(action, fields=FIELDS, record=None, **budget):
    return {
        "version": 1,
        "records": {"r": {"budget": budget, "fields": fields, **(record or {})}},
        "actions": {"act": {"record": "r", **action}},
    }


def write_model(path, layers, fields=FIELDS, kind="lip", offset=0.0):
    schema = schema_of(RecordType("r", RecordSpec(fields=fields)))
    layers = [Layer(**layer) for layer in layers]
    path.write_bytes(
        Model(kind=kind, fields=schema, reads=list(fields), layers=layers, offset=offset).to_bytes()
    )
    return {"model": str(path)}


def plane(path, slope=1.0):
    """Safe while x is below 0.6, or 0.5 for the strict source."""
    layer = {"weights": [[-slope, 0.0]], "bias": [0.6 * slope], "shifts": [[0.0], [-0.1 * slope]]}
    return write_model(path, [layer])


def random_layers(rng, numbers=2, categories=2, widths=(6, 6, 3)):
    sizes = zip((numbers, *widths), widths, strict=False)
    return [
        {
            "weights": (rng.normal(size=(out, into)) / np.sqrt(out + into)).tolist(),
            "bias": rng.normal(0, 0.2, out).tolist(),
            "shifts": rng.normal(0, 0.03, (categories, out)).tolist(),
        }
        for into, out in sizes
    ]


def scorer_gate(scorer, smoothing=None, fields=FIELDS, allow_if=None, **budget):
    action = {"scorer": "s", "smoothing": smoothing, "allow_if": allow_if}
    return Gate.from_dict(spec_of(action, fields, **budget), scorers={"s": scorer})


def draw(size, seed=0):
    rng = np.random.default_rng(seed)
    return {"source": rng.choice(["loose", "strict"], size), "x": rng.random(size), "y": rng.random(size)}


def is_safe(columns):
    return columns["x"] <= np.where(columns["source"] == "loose", 0.6, 0.5)


def write_csv(path, columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path
