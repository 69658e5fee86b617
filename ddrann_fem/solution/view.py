"""Simplices that follow the holes and reach into the far field, to look at a solution on."""

from __future__ import annotations

from itertools import permutations
from typing import Any

import numpy as np

from ..core import EPS, Array, bisected, tensor_grid
from ..errors import ProblemError
from ..networks.base import Inside
from .field import Field

BISECTIONS = 36  # of an edge that leaves the domain
SLIVER = 1e-6  # of a cell: a smaller remnant is dropped
# How to fill what is left of a simplex whose first k vertices are inside. (i, i) is vertex i, and
# (i, j) is where the edge from i to j leaves the domain.
_PRISM = [(0, 1, 2, 3), (1, 2, 3, 4), (2, 3, 4, 5)]
REMNANTS: dict[tuple[int, int], tuple[list[tuple[int, int]], list[Any]]] = {
    (1, 1): ([(0, 0), (0, 1)], [(0, 1)]),
    (2, 1): ([(0, 0), (0, 1), (0, 2)], [(0, 1, 2)]),
    (2, 2): ([(0, 0), (1, 1), (0, 2), (1, 2)], [(0, 1, 2), (1, 3, 2)]),
    (3, 1): ([(0, 0), (0, 1), (0, 2), (0, 3)], [(0, 1, 2, 3)]),
    (3, 2): ([(0, 0), (0, 2), (0, 3), (1, 1), (1, 2), (1, 3)], _PRISM),
    (3, 3): ([(0, 0), (1, 1), (2, 2), (0, 3), (1, 3), (2, 3)], _PRISM),
}


def orient(points: Array, cells: Array) -> Array:
    """Six or so times the signed volumes of simplices."""
    spans = points[:, cells[:, 1:]] - points[:, cells[:, :1]]
    return np.linalg.det(spans.transpose(1, 0, 2))


def simplices(axes: list[Array], inside: Inside) -> tuple[Array, Array]:
    """Points (d, n) and positive simplices (m, d + 1) on a tensor grid, clipped to a set."""
    nodes = tensor_grid(axes)
    flags = inside(nodes)
    cells = _grid_simplices([len(axis) for axis in axes])
    count = flags[cells].sum(1)
    whole = count == len(axes) + 1
    ends, remnants = _clipped(nodes, flags, cells[~whole & (count > 0)], inside)
    points = np.hstack([nodes, ends])
    cells = np.vstack([cells[whole], remnants])
    if not len(cells):
        raise ProblemError("The extent lies inside a hole. Choose a larger one.")
    used = np.zeros(points.shape[1], bool)
    used[cells] = True
    return points[:, used], (np.cumsum(used) - 1)[cells]


def _grid_simplices(shape: list[int]) -> Array:
    """One for each order in which to walk along the axes, from a cell's corner to the opposite."""
    dim = len(shape)
    numbers = np.arange(np.prod(shape)).reshape(shape)
    corners = numbers[(slice(-1),) * dim].reshape(-1, 1)
    strides = np.array(numbers.strides) // numbers.itemsize
    cells = []
    for order in map(list, permutations(range(dim))):
        walk = np.cumsum([0, *strides[order]])
        if np.linalg.det(np.eye(dim)[order]) < 0:
            walk[:2] = walk[1::-1]
        cells.append(corners + walk)
    return np.vstack(cells)


def _clipped(nodes: Array, flags: Array, cells: Array, inside: Inside) -> tuple[Array, Array]:
    """What is inside of cells that are cut: new points, numbered after the nodes, and simplices."""
    dim, total = nodes.shape
    cells = np.sort(cells, axis=1)  # so that neighbours split the face between them alike
    cells = np.take_along_axis(cells, np.argsort(~flags[cells], axis=1, kind="stable"), 1)
    count = flags[cells].sum(1)
    by_count = []
    for k in range(1, dim + 1):
        edges, pieces = REMNANTS[dim, k]
        by_count.append(cells[count == k][:, np.array(edges)[pieces]].reshape(-1, dim + 1, 2))
    start, end = np.vstack(by_count).transpose(2, 0, 1)
    cut = start != end
    keys, number = np.unique(start[cut] * total + end[cut], return_inverse=True)
    ends = bisected(nodes[:, keys // total], nodes[:, keys % total], inside, BISECTIONS)
    remnants = start.copy()
    remnants[cut] = total + number
    volume = orient(np.hstack([nodes, ends]), remnants)
    remnants[volume < 0, :2] = remnants[volume < 0, 1::-1]
    cell_size = np.ptp(nodes[:, np.hstack([start, end])], axis=2)
    return ends, remnants[np.abs(volume) > SLIVER * cell_size.prod(0)]


def holds(field: Field) -> Inside:
    """The domain, with a hair's tolerance at its walls and none to spare at its holes."""
    domain = field.geometry.domain

    def inside(x: Array) -> Array:
        kept = domain.outer.contains(
            x, 0 if domain.outer is not domain.box else -domain.outer.slack(EPS)
        )
        for hole in domain.holes:
            kept &= ~hole.contains(x)
        return kept

    return inside
