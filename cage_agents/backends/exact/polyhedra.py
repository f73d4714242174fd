"""Polyhedra in rational arithmetic: no rounding, so no tolerance.

Everything rests on one routine, the point of a polyhedron nearest the origin, found by the dual active-set
method of Goldfarb and Idnani (1983).
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

Vector = list[Fraction]

_ZERO, _ONE = Fraction(0), Fraction(1)


class Constraint(NamedTuple):
    """normal . u >= bound, or > if strict."""

    normal: Vector
    bound: Fraction
    strict: bool = False

    def holds(self, point: Vector) -> bool:
        value = dot(self.normal, point)
        return value > self.bound if self.strict else value >= self.bound


def dot(left: Vector, right: Vector) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True) if a and b), _ZERO)


def step(start: Vector, length: Fraction, direction: Vector) -> Vector:
    return [a + length * b if b else a for a, b in zip(start, direction, strict=True)]


def nearest_point(constraints: Sequence[Constraint], size: int) -> Vector | None:
    """The point of the closure that is nearest the origin, or None if the closure is empty."""
    point = [_ZERO] * size
    active: list[Vector] = []
    multipliers: Vector = []
    while entering := next((c for c in constraints if dot(c.normal, point) < c.bound), None):
        gained = _ZERO
        while True:
            direction, shares = _split(entering.normal, active)
            blocking = min(((multipliers[i] / s, i) for i, s in enumerate(shares) if s > 0), default=None)
            slope = dot(direction, direction)
            needed = (entering.bound - dot(entering.normal, point)) / slope if slope else None
            if needed is not None and (blocking is None or needed <= blocking[0]):
                point = step(point, needed, direction)
                multipliers = [*step(multipliers, -needed, shares), gained + needed]
                active.append(entering.normal)
                break
            if blocking is None:
                return None
            length, leaving = blocking
            point, multipliers = step(point, length, direction), step(multipliers, -length, shares)
            gained += length
            del active[leaving], multipliers[leaving]
    return point


def _split(vector: Vector, basis: list[Vector]) -> tuple[Vector, Vector]:
    """The part of `vector` orthogonal to an independent basis, and the coordinates of the rest."""
    rows = [[*(dot(a, b) for b in basis), dot(a, vector)] for a in basis]
    for i in range(len(rows)):  # a Gram matrix needs no pivoting
        pivot = rows[i] = [entry / rows[i][i] for entry in rows[i]]
        rows = [row if row is pivot else step(row, -row[i], pivot) for row in rows]
    shares = [row[-1] for row in rows]
    for share, member in zip(shares, basis, strict=True):
        vector = step(vector, -share, member)
    return vector, shares


def any_point(constraints: Sequence[Constraint], size: int) -> Vector | None:
    """A point that meets every constraint, the strict ones strictly."""
    # With u = v / t and t >= 1, "strictly positive" can be scaled up to "at least 1".
    lifted = [Constraint([*c.normal, -c.bound], _ONE if c.strict else _ZERO) for c in constraints]
    found = nearest_point([Constraint([_ZERO] * size + [_ONE], _ONE), *lifted], size + 1)
    return None if found is None else [value / found[-1] for value in found[:-1]]


def point_in_ball(constraints: Sequence[Constraint], size: int) -> Vector | None:
    """A point of the polyhedron in the closed unit ball."""
    nearest = nearest_point(constraints, size)
    if nearest is None or (square := dot(nearest, nearest)) > 1:
        return None
    if all(constraint.holds(nearest) for constraint in constraints):
        return nearest
    if square == 1 or (inner := any_point(constraints, size)) is None:
        return None
    towards, length = step(inner, -_ONE, nearest), _ONE
    while dot(point := step(nearest, length, towards), point) >= 1:
        length /= 4
    return point


def point_in_box(constraints: Sequence[Constraint], size: int) -> Vector | None:
    """A point of the polyhedron in the closed unit box."""
    return any_point([*constraints, *(Constraint(face, -_ONE) for face in _faces(size))], size)


def ball_distance(constraints: Sequence[Constraint], size: int) -> Fraction | None:
    """The square of the distance from the origin, or None if the polyhedron is empty."""
    nearest = nearest_point(constraints, size)
    return None if nearest is None or any_point(constraints, size) is None else dot(nearest, nearest)


def box_distance(constraints: Sequence[Constraint], size: int) -> Fraction | None:
    """The square of the distance in the box norm, to a relative 1e-15."""
    if any_point(constraints, size) is None:
        return None
    # Minimise t^2 + |u / stretch|^2 over |u_i| <= t: the second term only breaks ties.
    stretch = Fraction(10**9)
    lifted = [Constraint([*(stretch * a for a in c.normal), _ZERO], c.bound) for c in constraints]
    lifted += [Constraint([*(stretch * a for a in face), _ONE], _ZERO) for face in _faces(size)]
    found = nearest_point(lifted, size + 1)
    return None if found is None else found[-1] ** 2


def _faces(size: int) -> list[Vector]:
    return [
        [sign if i == axis else _ZERO for i in range(size)] for axis in range(size) for sign in (_ONE, -_ONE)
    ]
