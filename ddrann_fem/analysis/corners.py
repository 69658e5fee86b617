"""Points of the plane at which u is singular: corners, and where a condition or its data changes.

Near such a point u is a sum of terms r^λ f(θ), and the exponents λ follow from the angles, the
materials and the kinds of condition alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..core import EPS, Array
from ..geometry.fans import Fan, fans_at
from ..geometry.junctions import BESIDE, junctions
from ..geometry.shapes import Shape
from .boundaries import Seam
from .pointwise import PointwiseProblem

ROUNDINGS = 1e6  # of its coordinates: the least distance at which a point is looked at
MOST_POINTS = 64  # a shape with more corners stands for a smooth one, and each is only weak
HIGHEST = 4.0  # higher exponents are as good as smooth
EXPONENT_GRID = np.append(np.geomspace(1e-4, 0.1, 60), np.linspace(0.1031, HIGHEST, 800))
HALVINGS = 45  # of a step of that grid, to reach rounding
ROUND = 1e-5  # an exponent this near to a multiple of ½ is one; curved sides blur the angles
LASTING = 0.1  # a gap between two values that changes less than this with the distance is a jump
LEAST_JUMP = 1e-11  # of the values


@dataclass(frozen=True, eq=False)
class Corner:
    """A fan, the map that makes β isotropic in it, and the exponents that are no integers.

    If it is a `seam`, a condition or its data changes there. If `jumps`, u does too.
    """

    fan: Fan
    transform: Array
    exponents: tuple[float, ...]
    seam: bool
    jumps: bool
    size: float


def isotropic_map(beta: Array) -> tuple[Array, complex] | None:
    """The map with determinant 1 under which a matrix β becomes a number, and that number."""
    number = np.trace(beta) / len(beta)
    shape = (beta + beta.T) / (2 * number) if number else beta
    if not number or np.abs(np.imag(shape)).max() > 1e-12:
        return None
    sizes, axes = np.linalg.eigh(np.real(shape))
    mean = sizes.prod() ** (1 / len(sizes))
    return (axes * np.sqrt(mean / sizes)) @ axes.T, number * mean


def common_isotropy(
    pointwise: PointwiseProblem, x: Array, labels: Sequence[int]
) -> tuple[Array, Array] | None:
    """One such map for all materials at a point, if there is one, and each one's number."""
    point = pointwise.problem.with_time(x[:, None])
    found = [isotropic_map(pointwise.beta(point, label)[:, :, 0]) for label in labels]
    maps = [pair for pair in found if pair is not None]
    if len(maps) < len(found) or not all(np.allclose(m, maps[0][0], 0, 1e-12) for m, _ in maps):
        return None
    return maps[0][0], np.array([number for _, number in maps])


def local_size(pointwise: PointwiseProblem) -> float:
    """A length against which all features are large or alike."""
    shapes = pointwise.problem.geometry.shapes
    return min([pointwise.near_field.length, *(shape.size for shape in shapes if shape.size)])


def find_corners(
    pointwise: PointwiseProblem, seams: Sequence[Seam], shapes: Sequence[Shape]
) -> list[Corner]:
    """The singular ones among the seams, and the corners and junctions of these shapes."""
    if pointwise.dim != 2:
        return []
    near_field = pointwise.near_field
    size = local_size(pointwise)
    places = [(x, True, seam.size) for seam in seams for x in seam.x.T]
    clouds = [shape.corners for shape in shapes if shape.corners.shape[1] <= MOST_POINTS]
    for a, b in combinations(shapes, 2):
        if a.near(b):
            clouds.append(junctions(b, a, near_field))
    places += [(x, False, 0.0) for cloud in clouds for x in cloud.T]
    corners = []
    seen = np.empty((2, 0))
    for x, seam, extent in places:
        radius = BESIDE * min(size, extent or size) + ROUNDINGS * EPS * np.abs(x).max()
        far = near_field.distance(x[:, None])[0] > 1e6 * near_field.length
        if far or (np.abs(seen - x[:, None]).max(0) < radius).any():
            continue
        seen = np.column_stack([seen, x])
        for fan in fans_at(pointwise.problem.geometry, x, radius):
            if corner := _corner(pointwise, fan, seam, min(size, extent or size)):
                corners.append(corner)
    return corners


def _corner(pointwise: PointwiseProblem, fan: Fan, seam: bool, size: float) -> Corner | None:
    isotropy = common_isotropy(pointwise, fan.x, fan.labels)
    if isotropy is None or np.abs(np.angle(isotropy[1] / isotropy[1][0])).max() > 1e-12:
        return None
    transform, betas = isotropy
    fixed = None
    jumps = False
    if not fan.closed:
        first, last = (pointwise.problem.boundary[str(end.name)] for end in fan.ends)
        fixed = first.alpha is None, last.alpha is None
        jumps = first.fixed and last.fixed and _value_jumps(pointwise, fan)
    exponents = _exponents(np.diff(fan.angles(transform)), np.abs(betas), fixed)
    if not (exponents or seam or jumps or (fan.closed and _is_charged(pointwise, fan))):
        return None
    return Corner(fan, transform, exponents, seam, jumps, size)


def _is_charged(pointwise: PointwiseProblem, fan: Fan) -> bool:
    """Whether a polarization differs there. The charge on a face then ends, which brings ln r."""
    first, *others = (pointwise.coefficients(label).preflux for label in fan.labels)
    return any(
        own is not first and (own.constant is None or np.any(own.constant != first.constant))
        for own in others
    )


def _value_jumps(pointwise: PointwiseProblem, fan: Fan) -> bool:
    problem = pointwise.problem
    values = []
    for end in fan.ends:
        x = fan.x[:, None] + (end.x - fan.x[:, None]) * np.array([1, 2, 1, 2])
        x = problem.with_time(x, np.array([0.37, 0.37, 1, 1]))
        g = problem.boundary[str(end.name)].g
        normal = np.repeat(end.normal, 4, axis=1)
        values.append(pointwise.values(g, x, f"the data on '{end.name}'", normal) + np.zeros(4))
    near, further = np.subtract(*values).reshape(2, 2).T
    lasting = np.abs(further - near) < LASTING * np.abs(near)
    return bool((lasting & (np.abs(near) > LEAST_JUMP * np.abs(values).max())).any())


def _exponents(openings: Array, betas: Array, fixed: tuple[bool, bool] | None) -> tuple[float, ...]:
    """`fixed` says on which of the two boundaries u is given; it is None if there are none."""

    def mismatch(exponents: Array) -> Array:
        """Carry f and βf′/λ through the sectors, and see how they miss the last condition."""
        transfer = np.eye(2)
        for opening, beta in zip(openings, betas / betas.max(), strict=True):
            cos, sin = np.cos(exponents * opening), np.sin(exponents * opening)
            transfer = np.array([[cos, -beta * sin], [sin / beta, cos]]).T @ transfer
        if fixed is None:
            return np.trace(transfer, axis1=1, axis2=2) - 2
        return transfer[:, int(not fixed[1]), int(fixed[0])]

    signs = np.sign(mismatch(EXPONENT_GRID))
    change = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    lo, hi = EXPONENT_GRID[change], EXPONENT_GRID[change + 1]
    for _ in range(HALVINGS if len(change) else 0):
        middle = (lo + hi) / 2
        same = np.sign(mismatch(middle)) == signs[change]
        lo, hi = np.where(same, middle, lo), np.where(same, hi, middle)
    roots = np.where(np.abs(lo - np.round(2 * lo) / 2) < ROUND, np.round(2 * lo) / 2, lo)
    return tuple(root for root in roots.tolist() if root % 1)


def clear_run(pointwise: PointwiseProblem, x: Array, direction: Array, label: int) -> float:
    """How far a ray from a point of a material's surface goes before it is in that material."""
    geometry = pointwise.problem.geometry
    unit = (direction / np.linalg.norm(direction))[:, None]
    near = BESIDE * local_size(pointwise) + ROUNDINGS * EPS * np.abs(x).max()
    far = 100 * pointwise.near_field.length
    start, end = x[:, None] + near * unit, x[:, None] + far * unit
    runs = near + (far - near) * np.concatenate(
        [[0], *(s.cross(start, end).fraction for s in geometry.shapes)]
    )
    return float(
        runs[geometry.label(x[:, None] + (runs + near) * unit) == label].min(initial=np.inf)
    )
