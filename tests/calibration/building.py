import csv

import numpy as np

from cage_agents import Gate
from cage_agents.calibration import Pairs

SHARE = {"min": 0, "max": 1}


def record_of(fields, **keys):
    return Gate.from_dict(
        {"version": 1, "records": {"r": {"fields": fields, **keys}}, "actions": {}}
    ).records["r"]


def noisy(rng, size, **sigmas):
    """Observed and actual columns, apart by Gaussian noise."""
    observed = {name: rng.uniform(0.2, 0.8, size) for name in sigmas}
    return observed, {name: rng.normal(observed[name], sigma) for name, sigma in sigmas.items()}


def noisy_pairs(rng, size, **sigmas):
    return Pairs.from_columns(record_of(dict.fromkeys(sigmas, SHARE)), *noisy(rng, size, **sigmas))


def write_csv(path, columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [columns, *zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True)]
        )
    return path


def write_pairs(path, observed, actual, **others):
    sides = {"observed": observed, "actual": actual}
    return write_csv(
        path, {f"{side}.{n}": c for side, part in sides.items() for n, c in part.items()} | others
    )
