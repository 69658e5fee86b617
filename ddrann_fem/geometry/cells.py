"""An unbounded box as a finite set of cells: a cube, and a pyramid beyond each of its open faces.

A point has d + 1 logical coordinates (z, q). In the cube q = 1 and z = (x − center) / scale. Beyond
it, z is where the ray from the centre leaves the cube, and q in [0, 1) is how much of the way to
the point that is. So x = center + scale·z / q along unbounded axes, and infinity is q = 0. Cells
and their faces are all boxes in these coordinates, and straight lines stay straight.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ..core import Array, chunks, tensor_grid
from .shapes import NearField

NEARLY_INFINITE = 1e-9  # a cell that ends at q = 0 is sampled down to this share of its largest q


class MappedCell(NamedTuple):
    """A box in logical coordinates. Its free axes are those along which it has extent."""

    lo: tuple[float, ...]
    hi: tuple[float, ...]

    @staticmethod
    def between(lo: Array, hi: Array) -> MappedCell:
        return MappedCell(tuple(lo.tolist()), tuple(hi.tolist()))

    @property
    def free(self) -> list[int]:
        return [j for j, (lo, hi) in enumerate(zip(self.lo, self.hi, strict=True)) if lo < hi]

    @property
    def near(self) -> bool:
        return self.lo[-1] == 1

    @property
    def last(self) -> bool:
        """Whether it reaches infinity."""
        return self.lo[-1] == 0

    @property
    def chart(self) -> int:
        """The fixed axis of a full cell: that of q in the cube, or else its pyramid's."""
        return next(j for j, (lo, hi) in enumerate(zip(self.lo, self.hi, strict=True)) if lo == hi)

    def narrowed(self, axis: int, lo: float, hi: float) -> MappedCell:
        return MappedCell(
            (*self.lo[:axis], lo, *self.lo[axis + 1 :]), (*self.hi[:axis], hi, *self.hi[axis + 1 :])
        )

    def at(self, u: Array) -> Array:
        """Logical points from u in [0, 1] on the free axes. q is geometric unless it ends at 0."""
        free, lo, hi = self.free, np.array(self.lo), np.array(self.hi)
        logical = np.repeat(lo[:, None], u.shape[1], axis=1).astype(u.dtype)
        logical[free] += (hi - lo)[free, None] * u
        if self.last:
            logical[-1] += NEARLY_INFINITE * hi[-1] * (1 - u[-1])
        elif lo[-1] < hi[-1]:
            logical[-1] = lo[-1] * (hi[-1] / lo[-1]) ** u[-1]
        return logical


@dataclass(frozen=True, eq=False)
class Compactification:
    """Logical coordinates for the box from `lo` to `hi`, with a cube of half-width `length`."""

    lo: Array
    hi: Array
    center: Array
    length: float

    @staticmethod
    def around(lo: Array, hi: Array, near_field: NearField) -> Compactification:
        """One whose cube holds the near field. Its centre is on the wall of a half-line axis."""
        wanted = np.zeros(len(lo))
        wanted[: len(near_field.center)] = near_field.center
        ends = np.array([lo, hi])
        walls = np.isfinite(ends).sum(0)
        center = np.where(
            walls, np.where(np.isfinite(ends), ends, 0).sum(0) / walls.clip(1), wanted
        )
        reach = np.abs(wanted - center)[walls < 2].max(initial=0)
        return Compactification(lo, hi, center, near_field.length + float(reach))

    @property
    def near_field(self) -> NearField:
        return NearField(self.center, self.length)

    @cached_property
    def open(self) -> Array:
        return np.isinf(self.hi - self.lo)

    @cached_property
    def scale(self) -> Array:
        return np.where(self.open, self.length, (self.hi - self.lo) / 2)

    @cached_property
    def cube(self) -> MappedCell:
        lo, hi = np.where(self.lo == self.center, 0, -1.0), np.where(self.hi == self.center, 0, 1.0)
        return MappedCell.between(np.append(lo, 1), np.append(hi, 1))

    def roots(self) -> list[MappedCell]:
        """The cube and its pyramids."""
        beyond = self.cube.narrowed(len(self.lo), 0.0, 1.0)
        return [self.cube] + [
            beyond.narrowed(j, sign, sign)
            for j in range(len(self.lo))
            for sign, end in ((-1.0, self.lo[j]), (1.0, self.hi[j]))
            if np.isinf(end)
        ]

    def physical(self, logical: Array) -> Array:
        stretch = np.where(self.open[:, None], logical[-1], 1)
        return self.center[:, None] + self.scale[:, None] * logical[:-1] / stretch

    def logical(self, x: Array) -> Array:
        z = (x - self.center[:, None]) / self.scale[:, None]
        distance = np.abs(z[self.open]).max(0, initial=1)
        z[self.open] /= distance
        return np.vstack([z, 1 / distance])

    def points(self, cell: MappedCell, u: Array) -> Array:
        return self.physical(cell.at(u))

    def jacobian(self, cell: MappedCell, u: Array) -> Array:
        """∂x/∂u with shape (n, d, free axes), by the complex step."""
        steps = 1e-30j * np.eye(len(u))[:, :, None]
        return np.array([self.points(cell, u + step).imag * 1e30 for step in steps]).T

    def hull(self, cell: MappedCell) -> tuple[Array, Array]:
        """The physical box around a cell."""
        if cell.near:
            return self.center + self.scale * cell.lo[:-1], self.center + self.scale * cell.hi[:-1]
        x = self.points(cell, tensor_grid([np.array([0.0, 1.0])] * len(cell.free)))
        return x.min(1), x.max(1)

    def sides(self, cell: MappedCell) -> Array:
        """The physical lengths of the free axes, at the cell's end nearest to the centre."""
        lo, hi = np.array(cell.lo), np.array(cell.hi)
        lengths = (hi - lo)[:-1] * self.scale / np.where(self.open, hi[-1], 1)
        radial = self.length * (1 / max(lo[-1], hi[-1] / 2) - 1 / hi[-1])
        return np.append(lengths, radial)[cell.free]

    def normal(self, face: MappedCell) -> Array:
        """A unit normal of a flat face between two cells."""
        fixed = [j for j in range(len(self.lo)) if face.lo[j] == face.hi[j]]
        normal = np.zeros(len(self.lo))
        normal[fixed[0]] = 1
        if len(fixed) == 2:
            a, b = fixed
            if self.open[a] and self.open[b]:  # the plane through the centre with z_a : z_b fixed
                normal[a], normal[b] = face.lo[b], -face.lo[a]
            elif self.open[a]:
                normal[a], normal[b] = 0, 1
        return normal / np.linalg.norm(normal)

    def walls(self, cell: MappedCell) -> Iterator[tuple[int, float, MappedCell]]:
        """The axis, outward sign and face of each place where a cell meets a wall of the box."""
        for j in range(len(self.lo)):
            if np.isfinite(self.lo[j]) and cell.lo[j] == self.cube.lo[j]:
                yield j, -1.0, cell.narrowed(j, cell.lo[j], cell.lo[j])
            if np.isfinite(self.hi[j]) and cell.hi[j] == self.cube.hi[j]:
                yield j, 1.0, cell.narrowed(j, cell.hi[j], cell.hi[j])

    def split(
        self, cell: MappedCell, axes: Sequence[int], planes: Sequence[Array] = ()
    ) -> list[MappedCell]:
        """Halve a cell along `axes`, but never along the physical `planes[axis]`."""
        pieces = []
        for j in axes:
            lo, hi = cell.lo[j], cell.hi[j]
            middle = (lo + hi) / 2
            if j == len(self.lo):
                # Ever larger steps towards infinity reach the slowest tails in a few splits.
                middle = (lo * hi) ** 0.5 if lo else hi * min(0.5, 0.6 * hi**0.9)
            elif j < len(planes):
                position = self.center[j] + self.scale[j] * middle
                if (np.abs(planes[j] - position) < 1e-4 * self.scale[j] * (hi - lo)).any():
                    middle += 0.0371 * (hi - lo)
            pieces.append([(j, a, b) for a, b in pairwise((lo, middle, hi))])
        children = []
        for choice in product(*pieces):
            child = cell
            for piece in choice:
                child = child.narrowed(*piece)
            children.append(child)
        return children


def neighbours(cells: Sequence[MappedCell]) -> Iterator[tuple[int, int, MappedCell]]:
    """Each pair of cells that share a face, with that face."""
    lo, hi = np.array(cells).transpose(1, 2, 0)
    for part in chunks(len(cells), len(cells)):
        touch = ((lo[:, part, None] <= hi[:, None]) & (hi[:, part, None] >= lo[:, None])).all(0)
        a, b = np.nonzero(np.triu(touch, part.start + 1))
        a += part.start
        low, high = np.maximum(lo[:, a], lo[:, b]), np.minimum(hi[:, a], hi[:, b])
        for k in np.flatnonzero((low < high).sum(0) == len(lo) - 2):
            yield int(a[k]), int(b[k]), MappedCell.between(low[:, k], high[:, k])


class Locator:
    """Finds the cell that holds each point, by the planes that made the cells."""

    def __init__(self, mapping: Compactification, bounds: Array) -> None:
        """`bounds` is the array of all cells, with shape (cells, 2, d + 1)."""
        self.mapping, self.lo, self.hi = mapping, bounds[:, 0], bounds[:, 1]
        axis = np.argmax(self.lo == self.hi, axis=1)
        charts = 2 * axis + (self.lo[np.arange(len(axis)), axis] > 0)
        self.trees = {int(c): self._tree(np.flatnonzero(charts == c)) for c in np.unique(charts)}

    def _tree(self, cells: Array) -> Any:
        if len(cells) == 1:
            return int(cells[0])
        best = (len(cells), 0, 0.0)
        for axis in range(self.lo.shape[1]):
            order = cells[np.argsort(self.lo[cells, axis])]
            lo, reached = self.lo[order, axis], np.maximum.accumulate(self.hi[order, axis])
            for cut in np.flatnonzero((reached[:-1] <= lo[1:]) & (lo[:-1] < lo[1:])) + 1:
                best = min(best, (abs(2 * int(cut) - len(cells)), axis, float(lo[cut])))
        _, axis, position = best
        upper = self.lo[cells, axis] >= position
        return axis, position, self._tree(cells[~upper]), self._tree(cells[upper])

    def __call__(self, x: Array) -> Array:
        z, found = self.mapping.logical(x), np.zeros(x.shape[1], int)
        axis = np.where(
            z[-1] < 1, np.argmax(np.abs(z[:-1]) * self.mapping.open[:, None], 0), len(x)
        )
        charts = 2 * axis + (z[axis, np.arange(len(axis))] > 0)
        stack = [(tree, np.flatnonzero(charts == chart)) for chart, tree in self.trees.items()]
        while stack:
            tree, points = stack.pop()
            if isinstance(tree, int):
                found[points] = tree
            elif len(points):
                upper = z[tree[0], points] >= tree[1]
                stack += [(tree[2], points[~upper]), (tree[3], points[upper])]
        return found
