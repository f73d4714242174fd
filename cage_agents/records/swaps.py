"""The discrete half of a neighbourhood: every way in which the categories may really be."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

from cage_agents.records.fields import CategoricalField
from cage_agents.records.values import Category

State = tuple[Category, ...]


def branches(fields: Sequence[CategoricalField], observed: State, swaps: int) -> Iterator[State]:
    """The observed state, then every state at most `swaps` changes away, nearest first."""
    yield observed
    options = {
        index: alternatives
        for index, field in enumerate(fields)
        if (alternatives := field.alternatives(observed[index]))
    }
    for size in range(1, min(swaps, len(options)) + 1):
        for changed in combinations(options, size):
            for values in product(*(options[index] for index in changed)):
                state = list(observed)
                for index, value in zip(changed, values, strict=True):
                    state[index] = value
                yield tuple(state)


def most_branches(fields: Sequence[CategoricalField], swaps: int) -> int:
    """The most branches that any observed state has."""
    by_size = [1] + [0] * min(swaps, len(fields))
    for field in fields:
        alternatives = field.most_alternatives
        for size in range(len(by_size) - 1, 0, -1):
            by_size[size] += by_size[size - 1] * alternatives
    return sum(by_size)
