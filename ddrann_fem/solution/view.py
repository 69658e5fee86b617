"""Simplices that follow the holes and reach into the far field, to look at a solution on."""

from __future__ import annotations

from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np

from ..budget import require
from ..core import EPS, Array, positive, tensor_grid, whole
from ..errors import ProblemError
from ..geometry.shapes import Box
from .field import Field

RESOLUTION = {1: 400, 2: 120, 3: 24}  # cells across the near field
GROWTH = {1: 1.03, 2: 1.08, 3: 1.3}  # of the cells beyond it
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


def view_box(field: Field, extent: Any, reach: float) -> tuple[Array, Array]:
    """The corners of what is shown: `extent`, or `reach` times the near field."""
    if isinstance(extent, list | tuple | np.ndarray) and len(extent) == 2:
        extent = Box(*extent)
    if isinstance(extent, Box):
        if not extent.bounded or extent.dim != field.dim:
            raise ProblemError(f"extent must be a finite Box in {field.dim}D, or a half-width.")
        lo, hi = extent.bounds
    elif extent is None and field.window is not None:
        lo, hi = field.window.bounds
    else:
        half = reach * field.near_field.length if extent is None else positive(extent, "extent")
        lo, hi = field.near_field.center - half, field.near_field.center + half
    for box in (field.geometry.domain.box, field.window or field.geometry.domain.box):
        lo, hi = np.maximum(lo, box.lo), np.minimum(hi, box.hi)
    if not (lo < hi).all():
        raise ProblemError("The extent lies outside the domain. Choose one that overlaps it.")
    return lo, hi


def view_axes(field: Field, lo: Array, hi: Array, resolution: int | None, dim: int) -> list[Array]:
    """Nodes that are even in the near field, dense across small shapes, and graded further out."""
    count = whole(RESOLUTION[dim] if resolution is None else resolution, "resolution", 2)
    require("memory", 1500 * (2.0 * count) ** dim, f"A view of resolution {count}")
    axes = []
    for j in range(field.dim):
        reach = np.inf if field.window else field.near_field.length
        a, b = np.clip(field.near_field.center[j] + np.array([-reach, reach]), lo[j], hi[j])
        a, b = (a, b) if b - a > 0.4 * min(hi[j] - lo[j], reach) else (lo[j], hi[j])
        step = (b - a) / count
        longest = 0.5 / abs(field.wavenumber) if field.wavenumber and dim < 3 else np.inf
        if resolution is None and longest < step:
            step = max(longest, step / 4)
        steps = (step * GROWTH[dim] ** np.arange(1, 2000.0).clip(max=900)).clip(
            max=max(longest, (hi[j] - lo[j]) / count / 4, step)
        )
        nodes = [
            np.linspace(a, b, round((b - a) / step) + 1),
            a - np.cumsum(steps),
            b + np.cumsum(steps),
        ]
        for shape in field.geometry.cutters:
            if shape.bounded and shape.size < 10 * step:
                nodes.append(shape.bounds[0][j] + shape.size * np.linspace(-0.21, 1.23, 13))
            nodes.append(shape.corners[j, :40] if shape.corners.shape[1] <= 40 else np.empty(0))
        line = np.unique(np.concatenate([[lo[j], hi[j]], *nodes]).clip(lo[j], hi[j]))
        axes.append(line[np.append(np.diff(line) > 1e-9 * step, True)])
    return axes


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
    for _ in range(36):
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
