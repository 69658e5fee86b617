"""Gauss rules in cells, which follow the surfaces that cut them."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core import Array
from .cells import MappedCell
from .cuts import SCOUTS, Cutter, chebyshev
from .panels import gauss
from .shapes import Shape

VOLUME_ORDERS = {
    1: (12, 19),
    2: (8, 13),
    3: (5, 8),
    4: (3, 5),
}  # of the two rules that are compared
MOST_ROUNDS = 30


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


def cell_rules(
    cutter: Cutter, cells: Sequence[MappedCell], order: int
) -> tuple[Array, Array, Array]:
    """Points, weights, and the number of each point's cell."""
    rules = [cell_rule(cutter, cell, order) for cell in cells]
    owner = np.repeat(np.arange(len(cells)), [len(weights) for _, weights in rules])
    return np.hstack([x for x, _ in rules]), np.concatenate([w for _, w in rules]), owner


class CellSums(NamedTuple):
    """Integrals with shape (integrands, cells), and how much a coarser rule differs on each."""

    cells: list[MappedCell]
    sums: Array
    gaps: Array

    @property
    def doubts(self) -> Array:
        """Of each total. The gaps of different cells are unrelated, and partly cancel."""
        return np.linalg.norm(self.gaps, axis=1)


def integrate_cells(
    cutter: Cutter,
    fresh: list[MappedCell],
    integrands: Callable[[Array], Array],
    allowed: Callable[[CellSums], Array],
    budget: int,
) -> CellSums:
    """Split the cells on which two Gauss rules differ most, until the totals are sure enough."""
    axes = len(cutter.mapping.lo)
    found: CellSums | None = None
    spent = 0
    for _ in range(MOST_ROUNDS):
        by_order = []
        for order in VOLUME_ORDERS[axes]:
            x, weights, owner = cell_rules(cutter, fresh, order)
            values = integrands(x) * weights
            sums = np.zeros((len(values), len(fresh)), values.dtype)
            np.add.at(sums.T, owner, values.T)
            by_order.append(sums)
            spent += len(weights)
        new = CellSums(fresh, by_order[1], np.abs(by_order[1] - by_order[0]))
        if found is not None:
            new = CellSums(
                found.cells + fresh, *map(np.hstack, zip(found[1:], new[1:], strict=True))
            )
        excess = (new.gaps / allowed(new)[:, None]).max(0)
        affordable = (budget - spent) * len(fresh) // (2 * len(weights) + 1) >> axes
        if excess.sum() < 1 or affordable < 1:
            break
        rough = np.argsort(-excess)[: min(affordable, int((excess > 0.1 * excess.max()).sum()))]
        parents = (new.cells[i] for i in rough)
        fresh = [part for c in parents for part in cutter.mapping.split(c, c.free, cutter.planes)]
        kept = np.delete(np.arange(len(new.cells)), rough)
        found = CellSums([new.cells[i] for i in kept], new.sums[:, kept], new.gaps[:, kept])
    return new
