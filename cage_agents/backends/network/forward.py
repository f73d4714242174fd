"""The forward pass, in a form that suits both numpy and a solver.

Every layer becomes `maximum(h @ weights + bias, floor)`, where a floor is 0 for a ReLU and -inf for a unit
that passes through. MaxMin fits too: with r = relu(a - b), max(a, b) is b + r and min(a, b) is a - r.
"""

import math
from typing import NamedTuple

import numpy as np

from cage_agents.backends.network.inputs import Codes, Floats, Inputs
from cage_agents.backends.network.model import Model
from cage_agents.records.record_type import RecordType

# How many (branch, record) pairs go through at once. Small enough to stay in the processor's cache.
_BATCH = 1_024


class Stage(NamedTuple):
    weights: Floats
    bias: Floats
    shifts: Floats
    floor: Floats


class Network:
    def __init__(self, model: Model, record: RecordType) -> None:
        self.model, self.inputs = model, Inputs(record, model.reads)
        self.stages: list[Stage] = []
        gather = np.eye(len(self.inputs.numeric))
        for layer in model.layers:
            size, is_last = len(layer.bias), layer is model.layers[-1]
            weights, bias = gather @ np.array(layer.weights).T, np.array(layer.bias)
            shifts = np.array(layer.shifts) if layer.shifts else np.zeros((self.inputs.category_count, size))
            if is_last:
                self.stages.append(Stage(weights, bias - model.offset, shifts, np.full(size, -np.inf)))
            else:
                spread, floor, gather = _max_min(size) if model.kind == "lip" else _relu(size)
                self.stages.append(Stage(weights @ spread, bias @ spread, shifts @ spread, floor))

    def biases(self, states: Codes) -> list[Floats]:
        """For each stage, its bias in each of these states."""
        rows = states + self.inputs.first_codes
        return [stage.bias + stage.shifts[rows].sum(axis=-2) for stage in self.stages]

    def scores(self, states: Codes, numbers: Floats) -> Floats:
        """The score of each record, given one state and one row of numbers for each."""
        scores = np.empty(len(numbers))
        for start in range(0, len(numbers), _BATCH):
            rows = slice(start, start + _BATCH)
            scores[rows] = self._forward(self.biases(states[rows]), numbers[rows])
        return scores

    def grid(self, states: Codes, numbers: Floats) -> Floats:
        """The score of every row of numbers in every state, with the shape (states, numbers)."""
        biases = [bias[:, None] for bias in self.biases(states)]
        scores = np.empty((len(states), len(numbers)))
        step = max(1, _BATCH // len(states))
        for start in range(0, len(numbers), step):
            scores[:, start : start + step] = self._forward(biases, numbers[start : start + step])
        return scores

    def _forward(self, biases: list[Floats], numbers: Floats) -> Floats:
        hidden: Floats = numbers @ self.stages[0].weights + biases[0]
        for before, stage, bias in zip(self.stages, self.stages[1:], biases[1:], strict=False):
            hidden = np.maximum(hidden, before.floor, out=hidden) @ stage.weights
            hidden += bias
        least: Floats = hidden.min(axis=-1)
        return least

    def rounding_error(self) -> float:
        """A generous bound on how far a computed score of a valid record can be from the true one.

        Each operation errs by at most 2**-53 of the magnitudes involved, which this tracks through the stored
        layers. MaxMin's rewriting can make them six times as large.
        """
        ends = [(field.min, field.max) for field in self.inputs.numeric]
        largest = np.abs(np.array(ends).reshape(-1, 2)).max(axis=1)
        largest[self.inputs.logs] = np.log1p(largest[self.inputs.logs])
        operations = 16
        for layer in self.model.layers:
            shift = np.abs(layer.shifts).max(initial=0) * len(self.inputs.categorical)
            operations += 2 * len(largest) + len(self.inputs.categorical) + 4
            sums = np.abs(np.array(layer.weights)) @ largest + np.abs(layer.bias) + shift
            largest = np.full(len(layer.bias), 6 * sums.max())
        return math.ldexp(operations * (float(largest[0]) + abs(self.model.offset)), -52)


def _relu(size: int) -> tuple[Floats, Floats, Floats]:
    return np.eye(size), np.zeros(size), np.eye(size)


def _max_min(size: int) -> tuple[Floats, Floats, Floats]:
    """The map from (a, b) to (a, b, a - b), their floors, and the map from those to (max, min)."""
    one, zero = np.eye(size // 2), np.zeros((size // 2, size // 2))
    spread = np.block([[one, zero, one], [zero, one, -one]])
    gather = np.block([[zero, one], [one, zero], [one, -one]])
    return spread, np.repeat([-np.inf, -np.inf, 0.0], size // 2), gather
