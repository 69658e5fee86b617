"""Which walls mirror images can stand for, and what data they leave to other means."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from ..analysis.media import flat_layers, medium_of
from ..analysis.pointwise import PointwiseProblem
from ..analysis.walls import wall_signal
from ..core import lattice
from ..geometry.materials import MaterialGeometry
from ..geometry.partition import first_holder
from ..geometry.shapes import Shape, Wall
from ..networks.wrappers import Mirror
from ..problem.data import shape_groups, smooth_parts
from ..problem.problem import Problem
from .free_space import outer_labels, piecewise_constant

WALL_PROBES = 400  # in the box around each shape on a wall


def touch_a_wall(geometry: MaterialGeometry) -> bool:
    """Whether some bounded material reaches a wall of an unbounded domain."""
    walls = [] if geometry.domain.outer.bounded else geometry.domain.walls
    bounded = (shape for shape in geometry.materials if shape.bounded)
    return any(wall.overlap(shape) >= 0 for shape in bounded for wall in walls)


def shapes_on_wall(problem: Problem, wall: Wall) -> list[Shape]:
    """Those that may give some of a wall another condition, or other data."""
    axis, _, position, name = wall
    shapes = [part.shape for part in problem.domain.parts_of(problem.domain.box)]
    shapes += chain.from_iterable(shape_groups(problem.boundary[name].data))
    return [
        s
        for s in shapes
        if s.bounds[0][axis] - s.slack() <= position <= s.bounds[1][axis] + s.slack()
    ]


@lru_cache(maxsize=8)
def wall_patches(pointwise: PointwiseProblem) -> dict[Shape, complex]:
    """For a potential on a half-space: the constant that each shape adds to the wall's value.

    It is empty unless that is all there is on the wall. Solid angles then meet its condition.
    """
    problem = pointwise.problem
    box = problem.domain.box
    if problem.dim < 3 or problem.t_end or box is not problem.domain.outer or len(box.walls) != 1:
        return {}
    (wall,) = box.walls
    shapes = list(dict.fromkeys(shapes_on_wall(problem, wall)))
    names = {wall[3], *(part.name for part in problem.domain.parts_of(box))}
    conditions = [problem.boundary[name] for name in names]
    if not shapes or any(not own.fixed or next(smooth_parts(own.g), None) for own in conditions):
        return {}
    labels = piecewise_constant(pointwise, 0)
    bounds = np.delete([shape.bounds for shape in shapes], wall[0], axis=2)
    media = [medium_of(pointwise, label) for label in labels or ()]
    if not media or not all(own and own.plain and not own.kappa for own in media):
        return {}
    if np.isinf(bounds).any() or flat_layers(pointwise):
        return {}
    u = lattice(WALL_PROBES, 2, np.random.default_rng(0))
    x = np.hstack([lo[:, None] + (hi - lo)[:, None] * u for lo, hi in bounds])
    x = np.insert(x, wall[0], wall[2], axis=0)
    x = x[:, problem.domain.contains(x)]
    held = np.array([shape.contains(x, -shape.slack()) for shape in shapes], float).T
    signal = np.real_if_close(wall_signal(pointwise, wall)(x))
    steps = np.linalg.lstsq(held, signal, rcond=None)[0]
    if np.abs(held @ steps - signal).max(initial=0) > 1e-12 * np.abs(signal).max(initial=0):
        return {}  # some overlap in part
    return dict(zip(shapes, steps.tolist(), strict=True))


def mirrors(
    pointwise: PointwiseProblem,
    pieces: Sequence[Shape] = (),
    carried: bool = False,
    shift: complex = 0,
) -> tuple[Mirror, ...] | None:
    """The images that meet the conditions on the domain's walls, if any can. A Robin wall has the
    sign 0.

    They need not do so within the `pieces`, nor meet data that is `carried` by other means.
    """
    problem = pointwise.problem
    box = problem.domain.box
    if box is not problem.domain.outer or not box.open_axes:
        return ()
    if len(box.open_axes) < pointwise.dim:
        return None
    far = (pointwise.far_points(distance) for distance in (10, 1e3))
    points = np.hstack([pointwise.near_points, *far]) if problem.domain.walls else np.empty(0)
    pieces = [*pieces, *wall_patches(pointwise)]
    found = []
    for wall in problem.domain.walls:
        axis, _, position, name = wall
        if any(shape not in pieces for shape in shapes_on_wall(problem, wall)):
            return None
        if (sign := image_sign(pointwise, wall, shift)) is None:
            return None
        found.append((axis, position, sign))
        g = problem.boundary[name].g.within(frozenset())
        if carried:
            continue
        # Data that is not known to be constant could hide a narrow bump, unless it is u∞ itself.
        if g.constant is None and pointwise.background.constant is not None:
            return None
        x = np.where(np.arange(pointwise.dim)[:, None] == axis, position, points)
        x = problem.with_time(x[:, first_holder(tuple(pieces), x, generous=True) == len(pieces)])
        if wall_signal(pointwise, wall)(x).any():
            return None
    return tuple(found) if sum(not sign for _, _, sign in found) <= 1 else None


def image_sign(pointwise: PointwiseProblem, wall: Wall, shift: complex) -> float | None:
    """−1 if u is given on a wall, 1 if its flux is, 0 for Robin's; or None if no images fit."""
    axis, _, _, name = wall
    problem = pointwise.problem
    medium = medium_of(pointwise, outer_labels(pointwise, shift)[0], shift)
    if (medium and not medium.has_mirror(axis)) or (problem.symmetry and axis == 0):
        return None
    alpha = problem.boundary[name].alpha
    alpha = alpha and alpha.within(frozenset())
    if alpha is None or alpha.zero:
        return -1.0 if alpha is None else 1.0
    layers = flat_layers(pointwise, shift)
    if alpha.constant is None or alpha.constant.imag or alpha.constant.real < 0:
        return None
    if not medium or not medium.plain or medium.kappa.imag or (layers and layers.axis != axis):
        return None
    return None if touch_a_wall(problem.geometry) else 0.0
