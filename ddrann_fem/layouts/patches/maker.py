"""Build the networks and points of each cell, and the links between cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...analysis.infinity import Infinity
from ...analysis.pointwise import PointwiseProblem, padded
from ...assembly.batches import PointBatch, Subnet
from ...assembly.hats import patch_hats
from ...core import Array
from ...geometry.cells import Compactification, MappedCell
from ...geometry.cuts import Cutter
from ...geometry.materials import Contact
from ...geometry.shapes import Shape
from ...networks.base import Joined, Network, Radial
from ...networks.mapped import Affine, Projective
from ...networks.waves import Waves
from .corners import Sector, contacts_towards, sectors_near
from .style import PatchStyle
from .tuning import PATCH_TUNING, PatchTuning


@dataclass(frozen=True, eq=False)
class CellPatch:
    """A cell's subnets by label, their boxes, and the batches that involve no other cell.

    It is `cut` if a surface runs through it, or it has the functions of some corners' `sectors`.
    """

    cell: MappedCell
    subnets: dict[int, Subnet]
    boxes: dict[int, MappedCell]
    cut: bool
    sectors: Sequence[Sector] = ()
    fit: list[PointBatch] = field(default_factory=list)
    fresh: list[PointBatch] = field(default_factory=list)

    @cached_property
    def size(self) -> tuple[float, ...] | None:
        """What congruent cells have in common; None if this one is like no other."""
        if self.cut or not self.cell.near:
            return None
        return tuple(float(f"{b - a:.12g}") for a, b in zip(*self.cell, strict=True))


@dataclass(eq=False)
class PatchMaker:
    """Builds patches and the links between them, once each."""

    pointwise: PointwiseProblem
    infinity: Infinity
    mapping: Compactification
    style: PatchStyle
    sectors: Sequence[Sector] = ()
    _patches: dict[MappedCell, CellPatch] = field(default_factory=dict, init=False)
    _links: dict[tuple[MappedCell, MappedCell], tuple[list[PointBatch], list[PointBatch]]] = field(
        default_factory=dict, init=False
    )

    @cached_property
    def cutter(self) -> Cutter:
        return Cutter(self.pointwise.problem.geometry, self.mapping)

    @cached_property
    def waves(self) -> Waves:
        rng = np.random.default_rng(self.style.seed)
        return Waves.draw(self.style.width, len(self.mapping.lo), self.style.bandwidth, rng)

    @property
    def tuning(self) -> PatchTuning:
        return PATCH_TUNING[len(self.mapping.lo)]

    @property
    def _grids(self) -> tuple[tuple[int, float], tuple[int, float]]:
        """The node count and inset of the fitted grids, and of the fresh ones."""
        count = self.style.points
        return (count, 0.5), (count + self.tuning.fresh_surplus, self.tuning.fresh_inset)

    def keep_only(self, cells: set[MappedCell]) -> None:
        self._patches = {cell: patch for cell, patch in self._patches.items() if cell in cells}
        self._links = {pair: link for pair, link in self._links.items() if cells.issuperset(pair)}

    def patch(self, cell: MappedCell) -> CellPatch:
        if cell not in self._patches:
            self._patches[cell] = self._new_patch(cell)
        return self._patches[cell]

    def _new_patch(self, cell: MappedCell) -> CellPatch:
        boxes, surfaces = self.cutter.parts(cell)
        subnets = {label: self._subnet(cell, box, label) for label, box in boxes.items()}
        sectors = []
        if cell.near and self.sectors:
            lo, hi = self.mapping.hull(cell)
            sectors = [
                s for s in sectors_near(self.sectors, lo, hi, self.tuning) if s.label in boxes
            ]
            for label in {sector.label for sector in sectors}:
                own = (s.network((hi - lo).max()) for s in sectors if s.label == label)
                subnets[label] = Subnet(Joined((subnets[label].network, *own)), label)
        bare = CellPatch(cell, subnets, boxes, bool(surfaces or sectors), sectors)
        fit, fresh = (self._own_batches(bare, surfaces, *grid) for grid in self._grids)
        if not sectors and any(self._holds_corner(cell, shape) for shape in surfaces):
            fresh = [replace(batch, emphasis=self.tuning.corner_safety) for batch in fresh]
        # A share so thin that no grid point falls in it is left to its neighbours' networks.
        used = {subnet for batch in fit for subnet in batch.subnets}
        return replace(
            bare,
            subnets={label: subnet for label, subnet in subnets.items() if subnet in used},
            fit=fit,
            fresh=[batch for batch in fresh if used.issuperset(batch.subnets)],
        )

    def _own_batches(
        self, patch: CellPatch, surfaces: dict[Shape, MappedCell], count: int, inset: float
    ) -> list[PointBatch]:
        """The conditions on the surfaces that cut a cell, in its volume, and on its walls."""
        tuning = self.tuning
        size = self.mapping.sides(patch.cell).min()
        contacts: list[Contact] = []
        if patch.sectors:
            count = round(tuning.sector_points * count)
            last = [tuning.last_rung] * (not any(sector.jumps for sector in patch.sectors))
            stagger = tuning.fresh_ladder if inset == tuning.fresh_inset else 1
            shares = stagger * np.array([*tuning.ladder, *last])
            hull = self.mapping.hull(patch.cell)
            contacts += contacts_towards(self.cutter.geometry, patch.sectors, *hull, shares)
        for shape, box in surfaces.items():
            contacts += self.cutter.contacts(box, shape, count, inset, size)
        contacts = [c for c in contacts if patch.subnets.keys() >= set(c.labels)]
        rims: dict[int, list[Array]] = {label: [] for label in patch.subnets}
        for contact in contacts:  # just off the surface, where a function of x may jump too
            step = padded(
                self.cutter.geometry.step_off(contact.x, contact.normal, size), len(contact.x)
            )
            for label, x in zip(contact.labels, (contact.x - step, contact.x + step), strict=False):
                rims[label].append(x)
        batches = [PointBatch.on(contact, patch.subnets) for contact in contacts]
        batches.extend(self._equations(patch, rims, count, inset))
        batches.extend(self._walls(patch, count, inset))
        return batches

    def _holds_corner(self, cell: MappedCell, shape: Shape) -> bool:
        lo, hi = (end[: shape.dim, None] for end in self.mapping.hull(cell))
        return bool(((shape.corners >= lo) & (shape.corners <= hi)).all(0).any())

    def _subnet(self, cell: MappedCell, box: MappedCell, label: int) -> Subnet:
        mapping, infinity = self.mapping, self.infinity
        ends = np.array([cell.lo, box.lo, box.hi, cell.hi])
        if cell.last:
            ends[1, -1] = 0
        elif not cell.near:
            ends[:, -1] = np.log(ends[:, -1])
        half = np.maximum(ends[2] - ends[1], self.tuning.thinnest * (ends[3] - ends[0])) / 2
        middle = (ends[1] + ends[2]) / 2
        if cell.near:
            center = mapping.center + mapping.scale * middle[:-1]
            return Subnet(
                Affine(self.waves, center, np.diag(1 / (mapping.scale * half[:-1]))), label
            )
        axis, axes = cell.chart, tuple(np.flatnonzero(mapping.open).tolist())
        for values in (middle, half):
            values[:-1] *= np.where(mapping.open, 1, mapping.scale)
            values[axis] = values[-1]
        far_dim = self.pointwise.problem.domain.far_dim
        if infinity.wavenumber:
            decay = (far_dim - 1) / 2
        else:  # a factor 1/r forces decay in the last cell, and makes a 3D monopole constant
            decay = float(cell.last or (far_dim == 3 and not infinity.screened))
        network: Network = Projective(
            inner=self.waves,
            center=mapping.center,
            axes=axes,
            reach=mapping.length / cell.hi[-1],
            decay=decay,
            wavenumber=infinity.wavenumber.real,
            middle=middle[:-1],
            half=half[:-1],
            axis=axis,
            sign=cell.lo[axis],
            length=mapping.length,
            logarithmic=not cell.last,
            rotation=self.style.rotation,
        )
        if cell.last and infinity.limit:
            limit = Radial(infinity.limit, mapping.center, infinity.unit, axes)
            return Subnet(Joined((network, limit)), label, limiting=True)
        return Subnet(network, label)

    def _equations(
        self, patch: CellPatch, rims: dict[int, list[Array]], count: int, inset: float
    ) -> Iterator[PointBatch]:
        cell = patch.cell
        for label, subnet in patch.subnets.items():
            pattern = (patch.size,) if patch.size else ()
            if patch.cut:
                x = np.hstack(
                    [self.cutter.fill(patch.boxes[label], label, count, inset), *rims[label]]
                )
                if x.shape[1]:
                    yield PointBatch("equation", (subnet,), x)
            elif self.weak(patch) and inset != self.tuning.fresh_inset:
                x, tests = self._hats(cell)
                yield PointBatch("equation", (subnet,), x, tests=tests, pattern=pattern)
            else:
                x = self.mapping.points(cell, self.cutter.grid(cell, count, inset))
                yield PointBatch("equation", (subnet,), x, pattern=pattern)

    def weak(self, patch: CellPatch) -> bool:
        """Whether a patch has test functions. They cannot follow a hole, or reach infinity."""
        return bool(self.style.quadrature and patch.subnets) and not (patch.cut or patch.cell.last)

    def _hats(self, cell: MappedCell) -> tuple[Array, tuple[Any, ...]]:
        u, (value, *slopes) = patch_hats(
            self.style.points, len(self.mapping.lo), self.style.quadrature
        )
        jacobian = self.mapping.jacobian(cell, u)
        volume = np.abs(np.linalg.det(jacobian))
        inverse = np.linalg.inv(jacobian) * volume[:, None, None]
        gradients = (
            sum(slope.multiply(inverse[:, k, j]) for k, slope in enumerate(slopes))
            for j in range(len(u))
        )
        return self.mapping.points(cell, u), (value.multiply(volume), *gradients)

    def _on_face(
        self, face: MappedCell, patches: tuple[CellPatch, ...], count: int, inset: float
    ) -> Iterator[tuple[tuple[Subnet, ...], Array]]:
        """The points of each label on a face, with that label's subnets."""
        count = round(self.tuning.face_points * count)
        if any(patch.cut for patch in patches):
            boxes = self.cutter.parts(face)[0].items()
            shares = [(label, self.cutter.fill(box, label, count, inset)) for label, box in boxes]
        else:
            x = self.mapping.points(face, self.cutter.grid(face, count, inset))
            shares = [(label, x) for label in patches[0].subnets]
        for label, x in shares:
            if x.shape[1] and all(label in patch.subnets for patch in patches):
                yield tuple(patch.subnets[label] for patch in patches), x

    def _walls(self, patch: CellPatch, count: int, inset: float) -> Iterator[PointBatch]:
        """The conditions on the faces of a cell that lie on a wall, or at the start of time."""
        geometry = self.pointwise.problem.geometry
        domain = geometry.domain
        names = {wall[:2]: wall[3] for wall in domain.box.walls if domain.box is domain.outer}
        for axis, sign, face in self.mapping.walls(patch.cell):
            pattern = ((patch.size, axis, sign),) if patch.size else ()
            for subnets, x in self._on_face(face, (patch,), count, inset):
                x[axis] = (self.mapping.lo if sign < 0 else self.mapping.hi)[axis]
                if axis == domain.dim and sign < 0:
                    yield PointBatch("initial", subnets, x, pattern=pattern)
                elif (axis, sign) in names:
                    normal = np.repeat(sign * np.eye(domain.dim)[:, axis, None], x.shape[1], axis=1)
                    size = self.mapping.sides(patch.cell).min()
                    x = x[:, geometry.owns(domain.outer, x, normal, size)]
                    for name, own in domain.named(domain.outer, names[axis, sign], x):
                        whole = len(own) == normal.shape[1]
                        where = x[:, own], normal[:, own], name
                        yield PointBatch("boundary", subnets, *where, pattern=pattern * whole)

    def link(
        self, a: MappedCell, b: MappedCell, face: MappedCell
    ) -> tuple[list[PointBatch], list[PointBatch]]:
        """The fitted and the fresh batches that join two cells."""
        if (a, b) not in self._links:
            patches = self.patch(a), self.patch(b)
            normal = self.mapping.normal(face)[: self.pointwise.dim, None]
            template = PointBatch("interface", (), np.empty(0), normal if normal.any() else None)
            if patches[0].size and patches[1].size:
                sizes = patches[0].size, patches[1].size
                pattern = tuple(
                    (sizes, side, _placement(face, cell)) for side, cell in enumerate((a, b))
                )
                template = replace(template, pattern=pattern)
            fit, fresh = (
                [replace(template, subnets=z, x=x) for z, x in self._on_face(face, patches, *grid)]
                for grid in self._grids
            )
            self._links[a, b] = fit, fresh
        return self._links[a, b]


def _placement(face: MappedCell, cell: MappedCell) -> tuple[float, ...]:
    """Where a face lies on a cell, in shares of the cell's sides."""
    return tuple(
        round((end[j] - cell.lo[j]) / (cell.hi[j] - cell.lo[j]), 9)
        for end in face
        for j in cell.free
    )
