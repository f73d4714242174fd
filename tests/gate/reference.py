"""A slow, obvious certifier in rationals. It shares no code, and no method, with the product.

A comparison cuts space into three parts (<, =, >), and the policy is constant on each cell of all the cuts.
So a record is unsafe exactly when some failing cell meets its neighbourhood.
"""

from fractions import Fraction
from itertools import combinations, product

HOLDS_AT = {"<": {-1}, "<=": {-1, 0}, "==": {0}, "!=": {-1, 1}, ">=": {0, 1}, ">": {1}}


def rational(number):
    return Fraction(str(number))


def category(case, record, args):
    numbers = {
        name: rational(value) for name, value in (record | args).items() if name not in case.categories
    }
    observed = {name: record[name] for name in case.categories}
    for letter, swaps, drifts in [
        ("U", 0, False),
        ("A", case.swaps, False),
        ("B", 0, True),
        ("C", case.swaps, True),
    ]:
        if any(can_fail(case, state, numbers, drifts) for state in states(case, observed, swaps)):
            return letter
    return "R"


def states(case, observed, swaps):
    for values in product(*case.categories.values()):
        state = dict(zip(case.categories, values, strict=True))
        changed = [name for name in state if state[name] != observed[name]]
        if len(changed) <= swaps and all(case.may_be(name, observed[name], state[name]) for name in changed):
            yield state


def can_fail(case, state, numbers, drifts):
    # Each comparison as normal . u + offset, where u is the move in units of the radii.
    planes, options = [], []
    for atom in case.atoms:
        normal = [atom.weights.get(name, 0) * radius * drifts for name, radius in case.radii.items()]
        offset = sum(w * numbers[name] for name, w in atom.weights.items()) - atom.bounds[state[atom.by]]
        reach_squared = sum(map(abs, normal)) ** 2 if case.box else dot(normal, normal)
        planes.append((normal, offset))
        options.append((-1, 0, 1) if 0 < reach_squared >= offset**2 else ((offset > 0) - (offset < 0),))
    for signs in product(*options):
        if not holds(case.policy, case, state, signs):
            cuts = [
                (*plane, sign) for plane, sign, o in zip(planes, signs, options, strict=True) if len(o) > 1
            ]
            if meets_budget(cuts, len(case.radii), case.box):
                return True
    return False


def holds(node, case, state, signs):
    kind, *parts = node
    if kind == "atom":
        return signs[parts[0]] in HOLDS_AT[case.atoms[parts[0]].op]
    if kind == "is":
        return state[parts[0]] == parts[1]
    values = [holds(part, case, state, signs) for part in parts]
    if kind == "if":
        return values[0] if values[1] else values[2]
    return {"and": all(values), "or": any(values), "not": not values[0]}[kind]


def meets_budget(cuts, size, box):
    rows = [
        ([s * a for a in n], s * o, sign != 0) for n, o, sign in cuts for s in ([sign] if sign else [1, -1])
    ]
    if box:
        faces = [([s * (i == j) for j in range(size)], 1, False) for i in range(size) for s in (1, -1)]
        return is_feasible(rows + faces, size)
    if not is_feasible(rows, size):
        return False
    # The nearest point of a cell is the projection onto some of its planes.
    for count in range(size + 1):
        for chosen in combinations(cuts, count):
            point = projection(chosen, size)
            values = [(dot(normal, point) + offset, strict) for normal, offset, strict in rows]
            if all(value >= 0 for value, _ in values):
                on_open_face = any(strict and value == 0 for value, strict in values)
                if dot(point, point) < 1 or (dot(point, point) == 1 and not on_open_face):
                    return True
    return False


def is_feasible(rows, size):
    """Fourier-Motzkin elimination over normal . u + offset >= 0, or > 0 if strict."""
    for axis in range(size):
        pairs = product([r for r in rows if r[0][axis] > 0], [r for r in rows if r[0][axis] < 0])
        rows = [row for row in rows if row[0][axis] == 0] + [
            (
                [x * -b[axis] + y * a[axis] for x, y in zip(a, b, strict=True)],
                p * -b[axis] + q * a[axis],
                s or t,
            )
            for (a, p, s), (b, q, t) in pairs
        ]
    return all(offset > 0 if strict else offset >= 0 for _, offset, strict in rows)


def projection(planes, size):
    """Gram-Schmidt: each step meets one more plane without leaving the earlier ones."""
    point, done = [Fraction(0)] * size, []
    for normal, offset, _ in planes:
        fresh = normal
        for earlier in done:
            share = dot(fresh, earlier) / dot(earlier, earlier)
            fresh = [a - share * b for a, b in zip(fresh, earlier, strict=True)]
        if any(fresh):
            length = -(dot(normal, point) + offset) / dot(normal, fresh)
            point = [a + length * b for a, b in zip(point, fresh, strict=True)]
            done.append(fresh)
    return point


def dot(left, right):
    return sum(a * b for a, b in zip(left, right, strict=True))
