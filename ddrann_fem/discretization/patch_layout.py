"""Which cells carry patches, and how they are split."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..budget import require
from ..core import EPS, Array
from ..geometry.cells import Atlas, Cell, neighbours
from ..geometry.cuts import chebyshev
from ..geometry.partition import CellPartition
from ..methods.plan import Plan
from ..networks.base import Joined
from ..networks.jets import IDENTITY
from ..problem.infinity import Infinity
from ..problem.model import Model
from ..problem.survey import Survey
from .hats import patch_mesh
from .layout import Batch, Errors, Layout, Weights, Zone
from .patches import Patch, PatchMaker, PatchStyle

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

    survey: Survey
    atlas: Atlas
    style: PatchStyle
    cells: Array

    def build(self, model: Model, infinity: Infinity) -> Layout:
        cells = [Cell.between(lo, hi) for lo, hi in self.cells]
        return PatchLayout(PatchMaker(model, infinity, self.atlas, self.style), self.survey, cells)

    def __repr__(self) -> str:
        return f"<{len(self.cells)} patches of {self.style.width} sine features>"


def first_patches(maker: PatchMaker, survey: Survey, wavenumber: float = 0.0) -> PatchLayout:
    """Cells that are small enough to see every shape, peak and wave."""
    atlas, dim = maker.atlas, maker.model.dim
    wavenumber = max(wavenumber, abs(maker.infinity.wavenumber))
    wave = maker.style.bandwidth / wavenumber if wavenumber else np.inf
    times = np.repeat(atlas.center[dim:, None], len(survey.widths), axis=1)
    marks = atlas.logical(np.vstack([survey.marks, times]))
    spatial = [j for j in range(len(atlas.lo) + 1) if j < dim or j == len(atlas.lo)]

    def axes(cell: Cell) -> list[int]:
        free = [
            (j, side) for j, side in zip(cell.free, atlas.sides(cell), strict=True) if j in spatial
        ]
        lo, hi = np.array(cell)[:, spatial, None]
        here = ((marks[spatial] >= lo) & (marks[spatial] <= hi)).all(0)
        if cell.near and len(survey.widths):  # a peak just outside a cell counts too
            start, end = (corner[:dim, None] for corner in atlas.hull(cell))
            here |= (np.maximum(start - survey.marks, survey.marks - end) < survey.widths).all(0)
        sizes = [
            shape.size * SHAPE_CELLS
            for shape in maker.cutter.nearby(cell)
            if shape.bounded and cell.near
        ]
        limit = min(
            [*sizes, *(PEAK_CELLS * maker.style.points * survey.widths[here])],
            default=np.inf,
        )
        absorbing = bool(maker.style.rotation) and cell.hi[-1] == 1
        if cell.near:
            limit = min(limit, 1.9 * min(side for _, side in free), atlas.length * 1.01, wave)
        elif cell.last and (here.any() or absorbing):
            return [len(atlas.lo)]
        elif absorbing:
            limit = min(limit, 2 * wave)
        return [j for j, side in free if side > limit]

    return PatchLayout(maker, survey, _subdivide(maker, atlas.roots(), axes))


def _subdivide(
    maker: PatchMaker, cells: Iterable[Cell], axes: Callable[[Cell], list[int]]
) -> list[Cell]:
    """Split cells along `axes(cell)` until there are none."""
    done: list[Cell] = []
    waiting = list(cells)
    while waiting:
        cell = waiting.pop()
        if chosen := _divisible(maker.atlas, cell, axes(cell)):
            waiting += maker.atlas.split(cell, chosen, maker.cutter.planes)
            require(
                "unknowns", (len(done) + len(waiting)) * maker.style.width, "Resolving the problem"
            )
        else:
            done.append(cell)
    return done


def _divisible(atlas: Atlas, cell: Cell, axes: list[int]) -> list[int]:
    offsets = np.append(np.abs(atlas.center) / atlas.scale, 0)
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
        survey: Survey,
        cells: list[Cell],
        corners: dict[int, tuple[float, float]] | None = None,
    ) -> None:
        """`corners` remembers the cell size and the error at each corner, a round earlier."""
        require("unknowns", len(cells) * maker.style.width, f"A layout of {len(cells)} patches")
        self.maker, self.survey, self.cells, self.corners = (
            maker,
            survey,
            sorted(cells),
            corners or {},
        )
        self.most_unknowns = MOST_UNKNOWNS.get(len(maker.atlas.lo), 50_000)
        self.patience = 10 if len(maker.atlas.lo) == 1 else 4
        maker.keep_only(set(cells))
        self.patches = [maker.patch(cell) for cell in self.cells]
        self.zones = [zone for patch in self.patches for zone in patch.zones.values()]
        self.fit = [batch for patch in self.patches for batch in patch.fit]
        self.fresh = [batch for patch in self.patches for batch in patch.fresh]
        for a, b, face in neighbours(self.cells):
            fit, fresh = maker.link(self.cells[a], self.cells[b], face)
            self.fit += fit
            self.fresh += fresh

    def partition(self) -> CellPartition:
        regions = [(i, label) for i, patch in enumerate(self.patches) for label in patch.zones]
        boxes = np.array([self.patches[i].boxes[label] for i, label in regions])
        tiles, labels = np.array(regions).T
        scene = self.maker.model.problem.scene
        return CellPartition(scene, tiles, labels, self.maker.atlas, np.array(self.cells), boxes)

    def settings(self) -> dict[str, Any]:
        values = {"atlas": self.maker.atlas, "style": asdict(self.maker.style)}
        values |= {"survey": vars(self.survey), "cells": np.array(self.cells)}
        return {"plan": Plan("patches", self.maker.model.dim, self.survey.tol, values)}

    @cached_property
    def _patch_of(self) -> dict[Zone, Patch]:
        return {zone: patch for patch in self.patches for zone in patch.zones.values()}

    def measure(self, batch: Batch) -> Array:
        patch, atlas, count = self._patch_of[batch.zones[0]], self.maker.atlas, batch.x.shape[1]
        if patch.cut or batch.tests:
            return np.full(count, atlas.sides(patch.boxes[batch.zones[0].label]).prod() / count)
        u = self.maker.cutter.grid(patch.cell, self.maker.style.points, 0.5)
        weights = (np.pi * np.sqrt(u * (1 - u))).prod(0) / count
        # Capped far out, where the volume would otherwise drown the near field in rounding.
        volume = np.abs(np.linalg.det(atlas.jacobian(patch.cell, u)))
        return weights * volume.clip(max=1e4 * atlas.length ** len(u))

    def reaching_further(self) -> PatchLayout:
        """The same layout, with one more shell of cells before infinity."""
        atlas = self.maker.atlas
        cells = [part for c in self.cells for part in atlas.split(c, [len(atlas.lo)] * c.last)]
        return PatchLayout(self.maker, self.survey, cells, self.corners)

    def test_mesh(self) -> Any:
        cells = [patch.cell for patch in self.patches if self.maker.weak(patch)]
        if not cells:
            return None
        mesh = patch_mesh(self.maker.style.points, len(self.maker.atlas.lo))
        points = np.hstack([self.maker.atlas.points(cell, mesh.p) for cell in cells])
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
                len(self.maker.atlas.lo), 0.3 * target, style.seed, style.width
            )
            style = replace(style, bandwidth=finer.bandwidth, floor=finer.floor)
            return PatchLayout(
                replace(self.maker, style=style), self.survey, self.cells, self.corners
            )
        worst = _blame(self.zones, errors)
        by_patch = [
            max((worst[zone] for zone in p.zones.values()), default=0) for p in self.patches
        ]
        threshold = max(target, POLLUTION[len(self.maker.atlas.lo) > 2] * max(by_patch))
        cells, flagged = [], {}
        for patch, error in zip(self.patches, by_patch, strict=True):
            axes = self._rough_axes(patch, weights) if error > threshold else []
            if axes := _divisible(self.maker.atlas, patch.cell, axes):
                flagged[patch.cell] = error
            cells += self.maker.atlas.split(patch.cell, axes, self.maker.cutter.planes)
        if not flagged:
            return None
        cells, corners = self._graded(cells, flagged, target)
        return PatchLayout(self.maker, self.survey, cells, corners)

    def _rough_axes(self, patch: Patch, weights: Weights) -> list[int]:
        """The axes along which the Chebyshev coefficients of a patch's solution decay slowest."""
        cell, dim = patch.cell, len(self.maker.atlas.lo)
        if patch.cut or dim == 1:
            sides = self.maker.atlas.sides(cell)
            same_units = cell.near and dim == self.maker.model.dim
            return [
                j
                for j, s in zip(cell.free, sides, strict=True)
                if s > 0.6 * sides.max() or not same_units
            ]
        (zone,) = patch.zones.values()
        own = weights[zone][: -1 if isinstance(zone.network, Joined) else None]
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
        self, cells: list[Cell], flagged: dict[Cell, float], target: float
    ) -> tuple[list[Cell], dict[int, tuple[float, float]]]:
        """Where a corner's error falls only as a power of the size, split many levels at once."""
        atlas, scene = self.maker.atlas, self.maker.model.problem.scene
        points = np.hstack([self.survey.singular, *(shape.corners for shape in scene.shapes)])
        if not points.size or len(points) != len(atlas.lo):
            return cells, {}

        def beside(cell: Cell) -> Array:
            lo, hi = (end[:, None] for end in atlas.hull(cell))
            return (np.maximum(lo - points, points - hi) <= 0.25 * (hi - lo)).all(0) & cell.near

        seen: dict[int, tuple[float, float]] = {}
        for cell, error in sorted(flagged.items(), key=lambda item: item[1]):
            seen.update(
                dict.fromkeys(
                    np.flatnonzero(beside(cell)).tolist(), (atlas.sides(cell).max(), error)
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

        def axes(cell: Cell) -> list[int]:
            limit = wanted[beside(cell)].min(initial=np.inf)
            return [j for j, side in zip(cell.free, atlas.sides(cell), strict=True) if side > limit]

        return _subdivide(self.maker, cells, axes) if np.isfinite(
            wanted
        ).any() else cells, self.corners | seen


def _blame(zones: list[Zone], errors: Errors) -> dict[Zone, float]:
    """The error that each zone causes. Least squares spreads it, so neighbours must be cleared."""
    own = dict.fromkeys(zones, 0.0)
    largest = {batch: float(values.max()) for batch, values in errors.items()}
    for batch, error in largest.items():
        if len(batch.zones) == 1:
            own[batch.zones[0]] = max(own[batch.zones[0]], error)
    blame, cleared = own.copy(), set()
    for batch, error in largest.items():
        if len(batch.zones) == 2:
            better, worse = sorted(batch.zones, key=own.__getitem__)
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
