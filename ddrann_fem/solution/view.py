"""Simplices that follow the holes and reach into the far field, to look at a solution on."""

from __future__ import annotations

from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np

from ..core import EPS, Array, tensor_grid
from ..errors import ProblemError
from .field import Field

BISECTIONS = 36  # of an edge that leaves the domain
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


def simplices(axes: list[Array], inside: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Points (d, n) and positive simplices (m, d + 1) on a tensor grid, clipped to a set."""
    dim, points = len(axes), tensor_grid(axes)
    numbers = np.arange(points.shape[1]).reshape([len(axis) for axis in axes])
    base, strides = (
        numbers[(slice(-1),) * dim].reshape(-1, 1),
        np.array(numbers.strides) // numbers.itemsize,
    )
    cells = np.vstack(
        [base + np.cumsum([0, *strides[list(order)]]) for order in permutations(range(dim))]
    )
    flags = inside(points)
    cells = np.take_along_axis(cells, np.argsort(~flags[cells], axis=1, kind="stable"), 1)
    count = flags[cells].sum(1)
    ends = [np.repeat(cells[count == dim + 1, :, None], 2, axis=2)]
    for k in range(1, dim + 1):
        edges, pieces = REMNANTS[dim, k]
        ends.append(cells[count == k][:, np.array(edges)[pieces]].reshape(-1, dim + 1, 2))
    pairs = np.vstack(ends)
    keys, cells = np.unique(pairs[..., 0] * len(flags) + pairs[..., 1], return_inverse=True)
    inner, outer = points[:, keys // len(flags)], points[:, keys % len(flags)]
    cut = np.flatnonzero((inner != outer).any(0))
    full = np.abs(orient(outer, cells.reshape(-1, dim + 1)))
    for _ in range(BISECTIONS):
        middle = (inner[:, cut] + outer[:, cut]) / 2
        good = inside(middle)
        inner[:, cut[good]], outer[:, cut[~good]] = middle[:, good], middle[:, ~good]
    cells = cells.reshape(-1, dim + 1)
    volume = orient(inner, cells)
    cells[volume < 0, :2] = cells[volume < 0, 1::-1]
    cells = cells[
        np.abs(volume)
        > 1e-6 * np.where(full > 0, full, np.median(np.abs(volume)) if len(volume) else 0)
    ]
    used, cells = np.unique(cells, return_inverse=True)
    if not len(used):
        raise ProblemError("The extent lies inside a hole. Choose a larger one.")
    return inner[:, used], cells.reshape(-1, dim + 1)


def holds(field: Field) -> Callable[[Array], Array]:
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
