"""Sample points in cells and on faces that holes and materials may cut.

Everything rests on one question that each shape answers: where do these segments cross you?
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..core import Array, tensor_grid
from .cells import Compactification, MappedCell
from .materials import OUTSIDE, Contact, MaterialGeometry
from .shapes import Shape

SCOUTS = 9  # lines per axis that look for surfaces in a cell
LANDMARKS = 2000  # points on a shape that do the same
DENSEST = 2.5  # how much finer along an axis a grid may become, to make up for points in holes


@cache
def chebyshev(count: int, dim: int, inset: float = 0.5, checkered: bool = False) -> Array:
    """A tensor grid on [0, 1]^dim that clusters at the edges, and ends `inset` steps from them.

    A `checkered` grid has every other point, which still fixes a polynomial of that total degree.
    """
    angles = (np.arange(count) + inset) / (count - 1 + 2 * inset)
    grid = tensor_grid([(1 - np.cos(np.pi * angles)) / 2] * dim)
    return grid[:, tensor_grid([np.arange(count)] * dim).sum(0) % 2 == 0] if checkered else grid


@dataclass(frozen=True, eq=False)
class Cutter:
    """A geometry on a mapping, which may have time as a last axis."""

    geometry: MaterialGeometry
    mapping: Compactification

    @cached_property
    def _bounds(self) -> Array:
        bounds = [shape.bounds for shape in self.geometry.cutters]
        return np.array(bounds).reshape(-1, 2, self.geometry.domain.dim)

    @cached_property
    def planes(self) -> list[Array]:
        """For each axis, where shapes may have flat faces. Cells must not end exactly there."""
        corners = [shape.corners.T for shape in self.geometry.cutters]
        return list(np.vstack([*self._bounds, *corners]).T) if corners else []

    def nearby(self, cell: MappedCell) -> list[Shape]:
        """The shapes whose boxes overlap a cell's."""
        if not len(self._bounds):
            return []
        lo, hi = (end[: self.geometry.domain.dim] for end in self.mapping.hull(cell))
        overlap = ((self._bounds[:, 0] <= hi) & (self._bounds[:, 1] >= lo)).all(1)
        return [self.geometry.cutters[i] for i in np.flatnonzero(overlap)]

    def crossings(
        self, cell: MappedCell, shape: Shape, across: Array
    ) -> tuple[Array, Array, Array]:
        """Points and normals where grid lines of a cell meet a surface, and how squarely."""
        dim, free = self.geometry.domain.dim, cell.free
        along = [k for k, j in enumerate(free) if j < dim or j == len(self.mapping.lo)]
        if not along:
            return np.empty((len(self.mapping.lo), 0)), np.empty((dim, 0)), np.empty(0)
        start, end = (
            self.mapping.points(cell, np.hstack([np.insert(across, k, u, axis=0) for k in along]))
            for u in (0.0, 1.0)
        )
        if not cell.near:  # measure from the inner end, which is known to many more digits
            flip = np.abs(start[:dim]).sum(0) > np.abs(end[:dim]).sum(0)
            start, end = np.where(flip, end, start), np.where(flip, start, end)
        segment, fraction, normal = shape.cross(start[:dim], end[:dim])
        step = (end - start)[:, segment]
        squareness = np.abs((normal * step[:dim]).sum(0)) / np.linalg.norm(step, axis=0)
        return start[:, segment] + fraction * step, normal, squareness

    def _around(self, cell: MappedCell, x: Array) -> MappedCell:
        """The smallest part of a cell that holds the points."""
        logical, lo, hi = self.mapping.logical(x), np.array(cell.lo), np.array(cell.hi)
        pad = 1e-6 * (hi - lo)
        return MappedCell.between(
            np.clip(logical.min(1) - pad, lo, hi), np.clip(logical.max(1) + pad, lo, hi)
        )

    @cached_property
    def _landmarks(self) -> dict[Shape, tuple[Array, Array]]:
        found = {}
        for shape in (shape for shape in self.geometry.cutters if shape.bounded):
            surface = self.geometry.surface(shape, self.mapping.near_field)
            areas = surface.areas()
            found[shape] = surface.scatter(
                LANDMARKS * areas / areas.sum(), np.random.default_rng(0)
            )[:2]
        return found

    def _with_landmarks(
        self, cell: MappedCell, shape: Shape, x: Array, normal: Array
    ) -> tuple[Array, Array]:
        """Add the shape's own points. In space, a thin body could slip between all lines."""
        if not (cell.near and shape.bounded and len(cell.free) == len(x) == shape.dim == 3):
            return x, normal
        (points, normals), (lo, hi) = self._landmarks[shape], self.mapping.hull(cell)
        inside = ((lo < points.T) & (hi > points.T)).all(1)
        return np.hstack([x, points[:, inside]]), np.hstack([normal, normals[:, inside]])

    def parts(self, cell: MappedCell) -> tuple[dict[int, MappedCell], dict[Shape, MappedCell]]:
        """The box around each label's share of a cell or face, and around each surface in it."""
        dim, surfaces, clouds, labels = len(cell.free), {}, [], []
        for shape in self.nearby(cell) if dim else ():
            x, normal, _ = self.crossings(cell, shape, chebyshev(SCOUTS, dim - 1, 0.0))
            x, normal = self._with_landmarks(cell, shape, x, normal)
            if x.shape[1]:
                sides = np.array(self.geometry.sides(x, normal, self.mapping.sides(cell).min()))
                if (visible := sides[0] != sides[1]).any():
                    surfaces[shape] = self._around(cell, x[:, visible])
                    clouds += [x[:, visible]] * 2
                    labels += list(sides[:, visible])
        if not surfaces:
            label = int(self.geometry.label(self.inside_box(cell, np.full((dim, 1), 0.5)))[0])
            return ({} if label == OUTSIDE else {label: cell}), {}
        grid = self.inside_box(cell, chebyshev(SCOUTS, dim, 0.0))
        cloud, owner = (
            np.hstack([*clouds, grid]),
            np.concatenate([*labels, self.geometry.label(grid)]),
        )
        present = [label for label in np.unique(owner).tolist() if label != OUTSIDE]
        return {label: self._around(cell, cloud[:, owner == label]) for label in present}, surfaces

    def inside_box(self, cell: MappedCell, u: Array) -> Array:
        """Points of a cell, with those on a wall moved a hair inwards, clear of shapes on it."""
        x = self.mapping.points(cell, u)
        hair = 1e-9 * self.mapping.sides(cell).min(initial=self.mapping.length)
        hair = hair + 4 * np.spacing(np.abs(self.mapping.center) + self.mapping.scale)
        return np.clip(x, (self.mapping.lo + hair)[:, None], (self.mapping.hi - hair)[:, None])

    def grid(self, box: MappedCell, count: int, inset: float) -> Array:
        """The sample grid of a cell or face. In space, a full one has too many points."""
        return chebyshev(count, len(box.free), inset, len(self.mapping.lo) > 2)

    def fill(self, box: MappedCell, label: int, count: int, inset: float) -> Array:
        """About count^dim points with a label, from a grid on the box around its share."""
        dim = len(box.free)
        u = self.grid(box, count, inset)
        keep = self.geometry.label(self.inside_box(box, u)) == label
        if dim and keep.mean() < 0.9:
            u = self.grid(box, round(count * max(keep.mean(), DENSEST**-dim) ** (-1 / dim)), inset)
            keep = self.geometry.label(self.inside_box(box, u)) == label
        return self.mapping.points(box, u[:, keep])

    def contacts(
        self, box: MappedCell, shape: Shape, count: int, inset: float, size: float
    ) -> Iterator[Contact]:
        """About count^(dim − 1) points or more on a surface, within the box around it."""
        across = chebyshev(count, len(box.free) - 1, inset, len(box.free) > 2)
        x, normal, squareness = self.crossings(box, shape, across)
        keep = squareness > (0.4 if len(box.free) > 2 else 0.0)
        return self.geometry.contacts(shape, x[:, keep], normal[:, keep], size)
