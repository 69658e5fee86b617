"""Which cells carry patches, and how they are split."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...analysis.infinity import Infinity
from ...analysis.inventory import Inventory
from ...analysis.pointwise import PointwiseProblem
from ...assembly.batches import Errors, PointBatch, Subnet, Weights
from ...assembly.hats import patch_mesh
from ...budget import require
from ...core import EPS, Array
from ...geometry.cells import Compactification, MappedCell, neighbours
from ...geometry.cuts import chebyshev
from ...geometry.partition import CellPartition
from ...methods.plan import Plan
from ...networks.base import Joined
from ...networks.jets import IDENTITY
from ..base import Layout
from .maker import CellPatch, PatchMaker, PatchStyle

# Pairs are for the plane and for space, where each split costs far more.
POLLUTION = (1e-3, 1e-2)  # errors below this share of the largest may come from it, and wait
ECHO = 0.03  # and so do those below this share of a neighbour's
ANISOTROPY = (0.07, 0.25)  # an axis whose spectrum has decayed this much further is not split
PEAK_CELLS = 0.45  # a cell at a peak spans at most this many half-widths for each grid node
SHAPE_CELLS = 4.0  # and one at a shape, this many of its sizes
MOST_UNKNOWNS = {1: 15_000, 2: 300_000, 3: 180_000}  # what takes seconds in 1D, and minutes beyond
FINEST = 2000 * EPS  # cells end at this share of their coordinates
FARTHEST = 1e-40  # and at this q


@dataclass(frozen=True, eq=False)
class PatchPlan:
    """All that is needed to build a patch layout again."""

    inventory: Inventory
    mapping: Compactification
    style: PatchStyle
    cells: Array

    def build(self, pointwise: PointwiseProblem, infinity: Infinity) -> Layout:
        cells = [MappedCell.between(lo, hi) for lo, hi in self.cells]
        return PatchLayout(
            PatchMaker(pointwise, infinity, self.mapping, self.style), self.inventory, cells
        )

    def __repr__(self) -> str:
        return f"<{len(self.cells)} patches of {self.style.width} sine features>"


def first_patches(maker: PatchMaker, inventory: Inventory, wavenumber: float = 0.0) -> PatchLayout:
    """Cells that are small enough to see every shape, peak and wave."""
    mapping, dim = maker.mapping, maker.pointwise.dim
    wavenumber = max(wavenumber, abs(maker.infinity.wavenumber))
    wave = maker.style.bandwidth / wavenumber if wavenumber else np.inf
    times = np.repeat(mapping.center[dim:, None], len(inventory.widths), axis=1)
    marks = mapping.logical(np.vstack([inventory.marks, times]))
    spatial = [j for j in range(len(mapping.lo) + 1) if j < dim or j == len(mapping.lo)]

    def axes(cell: MappedCell) -> list[int]:
        free = [
            (j, side)
            for j, side in zip(cell.free, mapping.sides(cell), strict=True)
            if j in spatial
        ]
        lo, hi = np.array(cell)[:, spatial, None]
        here = ((marks[spatial] >= lo) & (marks[spatial] <= hi)).all(0)
        if cell.near and len(inventory.widths):  # a peak just outside a cell counts too
            start, end = (corner[:dim, None] for corner in mapping.hull(cell))
            here |= (
                np.maximum(start - inventory.marks, inventory.marks - end) < inventory.widths
            ).all(0)
        sizes = [
            shape.size * SHAPE_CELLS
            for shape in maker.cutter.nearby(cell)
            if shape.bounded and cell.near
        ]
        limit = min(
            [*sizes, *(PEAK_CELLS * maker.style.points * inventory.widths[here])],
            default=np.inf,
        )
        absorbing = bool(maker.style.rotation) and cell.hi[-1] == 1
        if cell.near:
            limit = min(limit, 1.9 * min(side for _, side in free), mapping.length * 1.01, wave)
        elif cell.last and (here.any() or absorbing):
            return [len(mapping.lo)]
        elif absorbing:
            limit = min(limit, 2 * wave)
        return [j for j, side in free if side > limit]

    return PatchLayout(maker, inventory, _subdivide(maker, mapping.roots(), axes))


def _subdivide(
    maker: PatchMaker, cells: Iterable[MappedCell], axes: Callable[[MappedCell], list[int]]
) -> list[MappedCell]:
    """Split cells along `axes(cell)` until there are none."""
    done: list[MappedCell] = []
    waiting = list(cells)
    while waiting:
        cell = waiting.pop()
        if chosen := _divisible(maker.mapping, cell, axes(cell)):
            waiting += maker.mapping.split(cell, chosen, maker.cutter.planes)
            require(
                "unknowns", (len(done) + len(waiting)) * maker.style.width, "Resolving the problem"
            )
        else:
            done.append(cell)
    return done


def _divisible(mapping: Compactification, cell: MappedCell, axes: list[int]) -> list[int]:
    offsets = np.append(np.abs(mapping.center) / mapping.scale, 0)
    return [
        j
        for j in axes
        if cell.hi[j] - cell.lo[j] > max(FINEST * (offsets[j] + abs(cell.hi[j])), FARTHEST)
    ]


class PatchLayout(Layout):
    separable = True

    def __init__(
        self,
        maker: PatchMaker,
        inventory: Inventory,
        cells: list[MappedCell],
        corners: dict[int, tuple[float, float]] | None = None,
    ) -> None:
        """`corners` remembers the cell size and the error at each corner, a round earlier."""
        require("unknowns", len(cells) * maker.style.width, f"A layout of {len(cells)} patches")
        self.maker, self.inventory, self.cells, self.corners = (
            maker,
            inventory,
            sorted(cells),
            corners or {},
        )
        self.most_unknowns = MOST_UNKNOWNS.get(len(maker.mapping.lo), 50_000)
        self.patience = 10 if len(maker.mapping.lo) == 1 else 4
        maker.keep_only(set(cells))
        self.patches = [maker.patch(cell) for cell in self.cells]
        self.subnets = [subnet for patch in self.patches for subnet in patch.subnets.values()]
        self.fit = [batch for patch in self.patches for batch in patch.fit]
        self.fresh = [batch for patch in self.patches for batch in patch.fresh]
        for a, b, face in neighbours(self.cells):
            fit, fresh = maker.link(self.cells[a], self.cells[b], face)
            self.fit += fit
            self.fresh += fresh

    def partition(self) -> CellPartition:
        regions = [(i, label) for i, patch in enumerate(self.patches) for label in patch.subnets]
        boxes = np.array([self.patches[i].boxes[label] for i, label in regions])
        tiles, labels = np.array(regions).T
        geometry = self.maker.pointwise.problem.geometry
        return CellPartition(
            geometry, tiles, labels, self.maker.mapping, np.array(self.cells), boxes
        )

    def settings(self) -> dict[str, Any]:
        values = {"atlas": self.maker.mapping, "style": asdict(self.maker.style)}
        values |= {"survey": vars(self.inventory), "cells": np.array(self.cells)}
        return {"plan": Plan("patches", self.maker.pointwise.dim, self.inventory.tol, values)}

    @cached_property
    def _patch_of(self) -> dict[Subnet, CellPatch]:
        return {subnet: patch for patch in self.patches for subnet in patch.subnets.values()}

    def measure(self, batch: PointBatch) -> Array:
        patch, mapping, count = (
            self._patch_of[batch.subnets[0]],
            self.maker.mapping,
            batch.x.shape[1],
        )
        if patch.cut or batch.tests:
            return np.full(count, mapping.sides(patch.boxes[batch.subnets[0].label]).prod() / count)
        u = self.maker.cutter.grid(patch.cell, self.maker.style.points, 0.5)
        weights = (np.pi * np.sqrt(u * (1 - u))).prod(0) / count
        # Capped far out, where the volume would otherwise drown the near field in rounding.
        volume = np.abs(np.linalg.det(mapping.jacobian(patch.cell, u)))
        return weights * volume.clip(max=1e4 * mapping.length ** len(u))

    def reaching_further(self) -> PatchLayout:
        """The same layout, with one more shell of cells before infinity."""
        mapping = self.maker.mapping
        cells = [part for c in self.cells for part in mapping.split(c, [len(mapping.lo)] * c.last)]
        return PatchLayout(self.maker, self.inventory, cells, self.corners)

    def test_mesh(self) -> Any:
        cells = [patch.cell for patch in self.patches if self.maker.weak(patch)]
        if not cells:
            return None
        mesh = patch_mesh(self.maker.style.points, len(self.maker.mapping.lo))
        points = np.hstack([self.maker.mapping.points(cell, mesh.p) for cell in cells])
        return type(mesh)(
            points, np.hstack([mesh.t + i * mesh.nvertices for i in range(len(cells))])
        )

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        style = self.maker.style
        if (
            target < 20 * style.floor
            and style.floor > 1e-15
            and _largest(errors) < 1e3 * style.floor
        ):
            finer = PatchStyle.choose(
                len(self.maker.mapping.lo), 0.3 * target, style.seed, style.width
            )
            style = replace(style, bandwidth=finer.bandwidth, floor=finer.floor)
            return PatchLayout(
                replace(self.maker, style=style), self.inventory, self.cells, self.corners
            )
        worst = _blame(self.subnets, errors)
        by_patch = [
            max((worst[subnet] for subnet in p.subnets.values()), default=0) for p in self.patches
        ]
        threshold = max(target, POLLUTION[len(self.maker.mapping.lo) > 2] * max(by_patch))
        cells, flagged = [], {}
        for patch, error in zip(self.patches, by_patch, strict=True):
            axes = self._rough_axes(patch, weights) if error > threshold else []
            if axes := _divisible(self.maker.mapping, patch.cell, axes):
                flagged[patch.cell] = error
            cells += self.maker.mapping.split(patch.cell, axes, self.maker.cutter.planes)
        if not flagged:
            return None
        cells, corners = self._graded(cells, flagged, target)
        return PatchLayout(self.maker, self.inventory, cells, corners)

    def _rough_axes(self, patch: CellPatch, weights: Weights) -> list[int]:
        """The axes along which the Chebyshev coefficients of a patch's solution decay slowest."""
        cell, dim = patch.cell, len(self.maker.mapping.lo)
        if patch.cut or dim == 1:
            sides = self.maker.mapping.sides(cell)
            same_units = cell.near and dim == self.maker.pointwise.dim
            return [
                j
                for j, s in zip(cell.free, sides, strict=True)
                if s > 0.6 * sides.max() or not same_units
            ]
        (subnet,) = patch.subnets.values()
        own = weights[subnet][: -1 if isinstance(subnet.network, Joined) else None]
        count = self.maker.style.points
        u = chebyshev(count, dim)
        envelope = u[cell.chart] if cell.last and not self.maker.infinity.wavenumber else np.ones(1)
        values = self.maker.waves.combine(2 * u - 1, IDENTITY * envelope, own)
        values = values.reshape((count,) * dim + (-1,))
        tails = np.array(
            [np.abs(np.tensordot(_upper_modes(count), values, (1, j))).max() for j in range(dim)]
        )
        axes = [dim if j == cell.chart else j for j in range(dim)]
        share = ANISOTROPY[dim > 2 or cell.last]
        return [j for j, tail in zip(axes, tails, strict=True) if tail >= share * tails.max()]

    def _graded(
        self, cells: list[MappedCell], flagged: dict[MappedCell, float], target: float
    ) -> tuple[list[MappedCell], dict[int, tuple[float, float]]]:
        """Where a corner's error falls only as a power of the size, split many levels at once."""
        mapping, geometry = self.maker.mapping, self.maker.pointwise.problem.geometry
        points = np.hstack([self.inventory.singular, *(shape.corners for shape in geometry.shapes)])
        if not points.size or len(points) != len(mapping.lo):
            return cells, {}

        def beside(cell: MappedCell) -> Array:
            lo, hi = (end[:, None] for end in mapping.hull(cell))
            return (np.maximum(lo - points, points - hi) <= 0.25 * (hi - lo)).all(0) & cell.near

        seen: dict[int, tuple[float, float]] = {}
        for cell, error in sorted(flagged.items(), key=lambda item: item[1]):
            seen.update(
                dict.fromkeys(
                    np.flatnonzero(beside(cell)).tolist(), (mapping.sides(cell).max(), error)
                )
            )
        wanted = np.full(points.shape[1], np.inf)
        for corner in seen.keys() & self.corners.keys():
            (size, error), (old_size, old_error) = seen[corner], self.corners[corner]
            if size < old_size and error > old_error * (size / old_size) ** 2.5:
                power = max(np.log(old_error / error) / np.log(old_size / size), 0.6)
                wanted[corner] = size * max(
                    (0.5 * target / error) ** (1 / power), (size / old_size) ** 2 / 8
                )

        def axes(cell: MappedCell) -> list[int]:
            limit = wanted[beside(cell)].min(initial=np.inf)
            return [
                j for j, side in zip(cell.free, mapping.sides(cell), strict=True) if side > limit
            ]

        return _subdivide(self.maker, cells, axes) if np.isfinite(
            wanted
        ).any() else cells, self.corners | seen


def _blame(subnets: list[Subnet], errors: Errors) -> dict[Subnet, float]:
    """The error that each subnet causes. Least squares spreads it, so neighbours are cleared."""
    own = dict.fromkeys(subnets, 0.0)
    largest = {batch: float(values.max()) for batch, values in errors.items()}
    for batch, error in largest.items():
        if len(batch.subnets) == 1:
            own[batch.subnets[0]] = max(own[batch.subnets[0]], error)
    blame, cleared = own.copy(), set()
    for batch, error in largest.items():
        if len(batch.subnets) == 2:
            better, worse = sorted(batch.subnets, key=own.__getitem__)
            blame[worse] = max(blame[worse], error)
            if own[better] < ECHO * own[worse]:
                cleared.add(better)
    return blame | dict.fromkeys(cleared, 0.0)


def _largest(errors: Errors) -> float:
    return max(float(values.max()) for values in errors.values())


@cache
def _upper_modes(count: int) -> Array:
    """From values at Chebyshev nodes to the coefficients of the upper degrees."""
    degrees = np.arange(int(0.6 * count), count)
    return np.cos(np.pi * degrees[:, None] * (np.arange(count) + 0.5) / count)
