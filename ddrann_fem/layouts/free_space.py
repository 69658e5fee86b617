"""When a material has a fundamental solution, and so needs no equation rows."""

from __future__ import annotations

import numpy as np

from ..analysis.media import flat_layers, medium_of
from ..analysis.pointwise import PointwiseProblem
from ..geometry.shapes import Shape

MATERIAL_PROBES = 200  # points on each shape, at which the materials beside it are looked up


def screening(pointwise: PointwiseProblem, label: int, shift: complex = 0) -> complex | None:
    """κ, if a material in 2D or 3D has a fundamental solution. Waves have κ = −ik."""
    medium = medium_of(pointwise, label, shift) if pointwise.dim > 1 else None
    return None if medium is None else medium.kappa


def outer_labels(pointwise: PointwiseProblem, shift: complex = 0) -> tuple[int, ...]:
    """The materials that reach infinity, if they have one kernel. The first stands for all."""
    layers = flat_layers(pointwise, shift)
    return tuple(dict.fromkeys(layers.labels)) if layers else (0,)


def bodies_of(pointwise: PointwiseProblem, shift: complex = 0) -> tuple[Shape, ...]:
    """The shapes whose conditions no kernel meets by itself."""
    geometry = pointwise.problem.geometry
    layers = flat_layers(pointwise, shift)
    shapes = geometry.shapes if geometry.domain.outer.bounded else geometry.cutters
    return tuple(shape for shape in shapes if not layers or shape not in layers.shapes)


def has_source(pointwise: PointwiseProblem, label: int) -> bool | None:
    """Whether the networks of a material see a source, or None if that varies in space.

    An initial value counts as a source.
    """
    problem = pointwise.problem
    source = pointwise.coefficients(label).source
    if not source.uniform:
        return None
    if problem.start is not None:
        start = problem.start.within(problem.geometry.inside(label)).constant
        level = pointwise.background_in(label).constant
        if start is None or level is None:
            return None
        gamma = pointwise.coefficients(label).gamma
        return bool(start != level or not source.zero or (level and not gamma.zero))
    if pointwise.background.zero or not pointwise.lifted(label):
        return not source.zero
    if pointwise.background_in(label).constant is None and not pointwise.background_is_free:
        return None
    values = pointwise.source(np.hstack([pointwise.near_points, pointwise.far_points(20)]), label)
    return bool(values[0]) if (values == values[0]).all() else None


def piecewise_constant(
    pointwise: PointwiseProblem, shift: complex, carried: bool = False
) -> dict[int, bool] | None:
    """Whether each material has a source, if all have a fundamental solution.

    It is None too if a source varies, or is unbounded, unless it is `carried` by other means.
    """
    geometry = pointwise.problem.geometry
    outer = outer_labels(pointwise, shift)
    if screening(pointwise, outer[0], shift) is None:
        return None
    if carried:
        return None if geometry.materials else {0: False}
    labels = set(outer)
    for shape in geometry.materials:
        for contact in geometry.probe(shape, pointwise.near_field, MATERIAL_PROBES):
            labels.update(contact.labels)
    sourced = {}
    for label in sorted(labels):
        medium = medium_of(pointwise, label, shift)
        if medium is None or (own := has_source(pointwise, label)) is None:
            return None
        unbounded = label in outer and not geometry.domain.outer.bounded
        if own and (unbounded or geometry.domain.order or not medium.plain):
            return None
        sourced[label] = own
    return sourced
