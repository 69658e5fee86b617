"""Gauss rules in cells, which follow the surfaces that cut them."""

from itertools import product

import numpy as np

from ..core import Array
from .cells import MappedCell
from .cuts import SCOUTS, Cutter, chebyshev
from .panels import gauss
from .shapes import Shape


def cell_rule(cutter: Cutter, cell: MappedCell, order: int) -> tuple[Array, Array]:
    """Points in the domain and their weights."""
    mapping, dim = cutter.mapping, len(cell.free)
    shapes = cutter.nearby(cell)
    lines = chebyshev(SCOUTS, dim - 1, 0.0)
    normals = [cutter.crossings(cell, shape, lines)[1] for shape in shapes if cell.near]
    if any(normal.size for normal in normals):
        u, weights = _nested(cutter, cell, shapes, np.abs(np.hstack(normals)).mean(1), order)
    else:
        u, weights = gauss(order, dim)
    x = mapping.points(cell, u)
    volume = (
        mapping.sides(cell).prod()
        if cell.near
        else np.abs(np.linalg.det(mapping.jacobian(cell, u)))
    )
    keep = cutter.geometry.label(x) >= 0 if shapes else slice(None)
    return x[:, keep], (weights * volume)[keep]


def _nested(
    cutter: Cutter, cell: MappedCell, shapes: list[Shape], facing: Array, order: int
) -> tuple[Array, Array]:
    """Integrate axis by axis, innermost along the normal, and break each line at its kinks.

    The integral over the inner axes has a kink wherever a surface passes one of their ends.
    """
    mapping, dim, space = cutter.mapping, len(cell.free), len(facing)
    axes = [*range(space, dim), *np.argsort(facing).tolist()]
    (nodes,), factors = gauss(order)
    lo, hi = (end[:space, None] for end in mapping.hull(cell))
    corners = (np.hstack([shape.corners for shape in shapes]) - lo) / (hi - lo)
    corners = corners[:, ((corners > 0) & (corners < 1)).all(0)]
    u, weights = np.zeros((dim, 1)), np.ones(1)
    for depth, axis in enumerate(axes):
        inner, every = axes[depth + 1 :], np.arange(len(weights))
        fixed = [0.0, 1.0, *(corners[axis] if inner and axis < space else ())]
        line, position = [np.repeat(every, len(fixed))], [np.tile(fixed, len(every))]
        for ends in product([0.0, 1.0], repeat=len(inner)) if axis < space else ():
            start, end = u.copy(), u.copy()
            start[inner] = end[inner] = np.array(ends)[:, None]
            start[axis], end[axis] = 0, 1
            for shape in shapes:
                hits = shape.cross(*(mapping.points(cell, point)[:space] for point in (start, end)))
                line.append(hits.segment)
                position.append(hits.fraction)
        owner, breaks = np.concatenate(line), np.concatenate(position)
        ranks = np.lexsort((breaks, owner))
        owner, breaks = owner[ranks], breaks[ranks]
        span = np.flatnonzero((owner[:-1] == owner[1:]) & (np.diff(breaks) > 1e-14))
        lengths = np.diff(breaks)[span, None]
        u = np.repeat(u[:, owner[span]], order, axis=1)
        u[axis] = (breaks[span, None] + lengths * nodes).ravel()
        weights = (weights[owner[span], None] * lengths * factors).ravel()
    return u, weights
