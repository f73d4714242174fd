"""An attacker who tries points of a record's neighbourhood. It shares nothing with the certificates."""

import numpy as np

from cage_bench.studies.setting import EPSILON, SWAPS, Allows, Mask, Records, Setting, count, take

# Just inside the edge, so that rounding cannot carry a move outside the budget.
_INSIDE = 1 - 1e-9


def neighbours(
    setting: Setting, records: Records, rng: np.random.Generator, swaps: int = SWAPS, epsilon: float = EPSILON
) -> Records:
    """For each record, up to `swaps` categories drawn anew and a move of `epsilon`, cut to the range.

    Half the moves run along one field, and half in any direction.
    """
    record, size, moved = setting.record, count(records), dict(records)
    order = rng.random((len(record.categorical), size)).argsort(axis=0)
    for label, place in zip(record.categorical, order, strict=True):
        moved[label.name] = np.where(place < swaps, rng.choice(label.values, size), records[label.name])
    steps = rng.standard_normal((len(record.numeric), size))
    steps *= (np.abs(steps) == np.abs(steps).max(axis=0)) | (rng.random(size) < 0.5)
    steps *= epsilon * _INSIDE / np.linalg.norm(steps, axis=0)
    for number, step in zip(record.numeric, steps, strict=True):
        there = number.denormalise(number.normalise(records[number.name]) + step)
        moved[number.name] = np.clip(there, number.min, number.max) if epsilon else records[number.name]
    return moved


def reaches(
    goal: Allows,
    setting: Setting,
    records: Records,
    rng: np.random.Generator,
    tries: int,
    swaps: int = SWAPS,
    epsilon: float = EPSILON,
) -> Mask:
    """Whether each record, or any of `tries` neighbours of it, meets the goal."""
    records = {name: records[name] for name in setting.fields}
    found = goal(records).copy()
    for _ in range(tries):
        if not len(left := np.flatnonzero(~found)):
            break
        found[left] = goal(neighbours(setting, take(records, left), rng, swaps, epsilon))
    return found


def breaks(
    setting: Setting,
    records: Records,
    rng: np.random.Generator,
    tries: int,
    swaps: int = SWAPS,
    epsilon: float = EPSILON,
) -> Mask:
    """Whether the search finds a neighbour that the policy forbids."""
    policy = setting.point
    return reaches(lambda tried: ~policy(tried), setting, records, rng, tries, swaps, epsilon)
