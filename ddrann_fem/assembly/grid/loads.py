"""The right-hand side on a tensor grid: sources, and the data on the walls."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.pointwise import PointwiseProblem
from ...core import Array
from ...linalg.kronecker import along, along_all
from .rules import Sampled
from .system import GridSystem


class Load(NamedTuple):
    """What the `free` amplitudes must meet, and those of the Dirichlet data unless that is zero."""

    free: Array
    lift: Array | None


def load_of(system: GridSystem, data: PointwiseProblem, source: Sampled, time: float = 0.0) -> Load:
    """`data` is a problem with the system's operator, and `time` a share of its t_end."""
    rule = system.rule
    total = system.tested(system.sample(source, time=time))
    if not all(data.coefficients(block.label).preflux.zero for block in rule.blocks):
        for axis, part in enumerate(system.sample(partial(_preflux, data), time=time)):
            if part.any():
                whole = np.broadcast_to(part, [len(x) for x in rule.points])
                total = total + system.tested(along(system.adjoint(axis), whole, axis))
    for wall in system.walls(fixed=False):
        given = partial(data.condition_value, wall[3], weak=True)
        if (values := system.on_wall(wall, given, rule.points, time)).any():
            total = total + system.tested_on(wall, values)
    if (lift := _lift(system, data, time)) is not None:
        total = total - system.beyond_diagonal(lift) - system.coupled(lift)
    return Load(total, lift)


def _preflux(data: PointwiseProblem, x: Array, label: int) -> Array:
    values = data.values(data.coefficients(label).preflux, x, "preflux")
    return values + np.zeros((data.dim, 1))


def _lift(system: GridSystem, data: PointwiseProblem, time: float) -> Array | None:
    """Walls agree on the edges that they share, as the interpolation is exact at the breaks."""
    nodes = [axis.nodes for axis in system.rule.axes]
    faces = {
        wall: system.on_wall(wall, partial(data.condition_value, wall[3]), nodes, time)
        for wall in system.walls(fixed=True)
    }
    if not any(values.any() for values in faces.values()):
        return None
    shape = [own.weights.shape[1] for own in system.modes]
    lift = np.zeros(shape, np.result_type(*faces.values()))
    pairs = zip(system.modes, system.rule.axes, strict=True)
    onto = [own.coordinates @ axis.interpolation for own, axis in pairs]
    for (axis, sign, _, _), values in faces.items():
        sizes = zip(onto, values.shape, strict=True)
        matrices = [matrix if size > 1 else matrix.sum(1)[:, None] for matrix, size in sizes]
        matrices[axis] = np.ones((1, 1))
        row = -1 if sign > 0 else system.shape[axis]
        lift.swapaxes(0, axis)[row] = along_all(matrices, values).swapaxes(0, axis)[0]
    return lift
