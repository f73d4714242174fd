"""Seeded random gates and records. Most numbers lie on a coarse grid, so that ties at an edge are common."""

import random
from dataclasses import dataclass
from fractions import Fraction

from cage_agents import Gate
from tests.gate.reference import rational


@dataclass
class Atom:
    weights: dict
    op: str
    by: str
    bounds: dict


class Case:
    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        self.categories = {"kind": ["a", "b", "c"][: pick.randint(2, 3)], "zone": [1, 2]}
        self.swaps, self.box = pick.choice([0, 1, 1, 1, 2]), pick.random() < 0.3
        self.epsilon = pick.choice([0.05, 0.1, 0.1, 0.25])
        self.fields = {name: {"values": values} for name, values in self.categories.items()}
        self.fields["kind"] |= pick.choice([{}, {}, {"may_be": {"a": ["b"]}}, {"exact": True}])
        self.radii = {}
        for name in ["x", "y", "z"][: pick.randint(1, 3)]:
            own = pick.choice([{}, {}, {}, {"drift": 0.15}, {"epsilon": 0.025}, {"exact": True}])
            self.fields[name] = {"min": -1, "max": 1, **own}
            epsilon = rational(own.get("epsilon", 0 if "exact" in own else self.epsilon))
            self.radii[name] = rational(own["drift"]) if "drift" in own else 2 * epsilon
        self.atoms = []
        self.policy = self._node(depth=0)

    def may_be(self, name, observed, actual):
        field = self.fields[name]
        return not field.get("exact") and actual in field.get("may_be", {observed: [actual]}).get(
            observed, []
        )

    def gate(self, **budget):
        budget = {"swaps": self.swaps, "epsilon": self.epsilon, "norm": "linf" if self.box else "l2"} | budget
        tables = {f"t{i}": {k: float(v) for k, v in atom.bounds.items()} for i, atom in enumerate(self.atoms)}
        return Gate.from_dict(
            {
                "version": 1,
                "records": {"r": {"budget": budget, "fields": self.fields}},
                "tables": tables,
                "actions": {"act": {"record": "r", "allow_if": self.text(self.policy)}},
            }
        )

    def sample(self):
        """A record, and its arguments under their names in the policy."""
        pick, on_grid = self.random, self.random.random() < 0.6
        numbers = {n: pick.randint(-20, 20) / 20 if on_grid else pick.uniform(-1, 1) for n in self.radii}
        categories = {name: pick.choice(values) for name, values in self.categories.items()}
        return categories | numbers, {"args.n": pick.randint(-5, 5) / 10}

    def text(self, node):
        kind, *parts = node
        if kind == "atom":
            atom = self.atoms[parts[0]]
            left = " + ".join(f"{float(weight)} * {name}" for name, weight in atom.weights.items())
            return f"{left} {atom.op} t{parts[0]}[{atom.by}]"
        if kind == "is":
            return f"{parts[0]} == {parts[1]!r}"
        texts = [f"({self.text(part)})" for part in parts]
        if kind == "if":
            return "{} if {} else {}".format(*texts)
        return f"not {texts[0]}" if kind == "not" else f" {kind} ".join(texts)

    def _node(self, depth):
        pick = self.random
        if depth and (depth == 3 or len(self.atoms) >= 3 or pick.random() < 0.5):
            if pick.random() < 0.15 or len(self.atoms) >= 6:
                name = pick.choice(list(self.categories))
                return ("is", name, pick.choice(self.categories[name]))
            self.atoms.append(self._atom())
            return ("atom", len(self.atoms) - 1)
        kind = pick.choice(["and", "and", "or", "or", "or", "not", "if"])
        count = {"not": 1, "if": 3}.get(kind) or pick.randint(2, 3)
        return (kind, *(self._node(depth + 1) for _ in range(count)))

    def _atom(self):
        pick = self.random
        op = pick.choice(["<", "<=", "<=", ">=", ">=", ">"] * 2 + ["==", "!="])
        if self.atoms and pick.random() < 0.2:  # the same plane again, as in x < 5 or x >= 5
            earlier = pick.choice(self.atoms)
            return Atom(earlier.weights, op, earlier.by, earlier.bounds)
        names = pick.sample(list(self.radii), pick.randint(1, len(self.radii)))
        names += ["args.n"] * (pick.random() < 0.2)
        weights = {name: rational(pick.choice([1, 1, -1, 2, 0.5, 0.6, -0.8])) for name in names}
        by = pick.choice(list(self.categories))
        return Atom(weights, op, by, {v: Fraction(pick.randint(-12, 12), 20) for v in self.categories[by]})
