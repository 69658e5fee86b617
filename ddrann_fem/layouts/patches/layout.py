"""Patches on a set of cells: how they start, and how they are refined."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...analysis.infinity import decay_length
from ...analysis.inventory import NEAR_FIELD_ROOM, Inventory
from ...assembly.batches import Errors, PointBatch, Subnet, Weights, largest_error
from ...assembly.hats import patch_mesh
from ...budget import require
from ...core import Array
from ...geometry.cells import Compactification, MappedCell, neighbours
from ...geometry.partition import CellPartition
from ...methods.least_squares import PetrovGalerkin
from ...methods.plan import Plan
from ..base import Layout, LayoutKind, Request
from .corners import sectors_of
from .maker import CellPatch, PatchMaker
from .splitting import (
    CornerHistory,
    blame,
    divisible,
    feature_axes,
    graded,
    left_behind,
    rough_axes,
    shell_axes,
    subdivide,
)
from .style import PatchStyle
from .tuning import PATCH_TUNING


class PatchLayout(Layout):
    separable = True

    def __init__(
        self,
        maker: PatchMaker,
        inventory: Inventory,
        cells: list[MappedCell],
        corners: CornerHistory | None = None,
    ) -> None:
        require("unknowns", len(cells) * maker.style.width, f"A layout of {len(cells)} patches")
        self.maker = maker
        self.inventory = inventory
        self.cells = sorted(cells)
        self.corners = corners or {}
        self.most_unknowns = maker.tuning.most_unknowns
        if inventory.seams and maker.pointwise.dim == 3:
            self.most_unknowns = maker.tuning.most_with_seams
        self.patience = maker.tuning.patience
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

    def settings(self, tol: float) -> dict[str, Any]:
        maker = self.maker
        values = {
            "atlas": maker.mapping,
            "style": asdict(maker.style),
            "cells": np.array(self.cells),
        }
        return {"plan": Plan(PATCHES.name, maker.pointwise.dim, tol, values)}

    @cached_property
    def _patch_of(self) -> dict[Subnet, CellPatch]:
        return {subnet: patch for patch in self.patches for subnet in patch.subnets.values()}

    def measure(self, batch: PointBatch) -> Array:
        maker = self.maker
        (subnet,) = batch.subnets
        patch = self._patch_of[subnet]
        count = batch.x.shape[1]
        if patch.cut or batch.tests:
            return np.full(count, maker.mapping.sides(patch.boxes[subnet.label]).prod() / count)
        u = maker.cutter.grid(patch.cell, maker.style.points, 0.5)
        weights = (np.pi * np.sqrt(u * (1 - u))).prod(0) / count
        volume = np.abs(np.linalg.det(maker.mapping.jacobian(patch.cell, u)))
        largest = maker.tuning.largest_volume * maker.mapping.length ** len(u)
        return weights * volume.clip(max=largest)

    def reseeded(self) -> PatchLayout:
        """The same cells, with other random features."""
        style = replace(self.maker.style, seed=self.maker.style.seed + 1)
        return PatchLayout(replace(self.maker, style=style), self.inventory, self.cells)

    def reaching_further(self) -> PatchLayout:
        """The same layout, with one more shell of cells before infinity."""
        mapping = self.maker.mapping
        cells = []
        for cell in self.cells:
            outwards = [len(mapping.lo)] if cell.last else []
            cells += mapping.split(cell, divisible(self.maker, cell, outwards))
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

    def refined(self, errors: Errors, target: float, weights: Weights) -> PatchLayout | None:
        maker = self.maker
        if self._held_up_by_floor(errors, target):
            return self._with_lower_floor(target)
        shares = blame(self.subnets, errors, maker.tuning.echo_share)
        by_patch = [max((shares[s] for s in p.subnets.values()), default=0) for p in self.patches]
        threshold = max(target, maker.tuning.pollution_share * max(by_patch))
        failing = {subnet for subnet, share in shares.items() if share > threshold}
        coarse = left_behind(errors, failing, maker.tuning.most_mismatch)
        cells = []
        flagged = {}
        for patch, error in zip(self.patches, by_patch, strict=True):
            axes = rough_axes(maker, patch, weights) if error > threshold else []
            if coarse.intersection(patch.subnets.values()):
                axes = list(patch.cell.free)
            if axes := divisible(maker, patch.cell, axes):
                flagged[patch.cell] = error
            cells += maker.mapping.split(patch.cell, axes, maker.cutter.planes)
        if not flagged:
            return None
        shapes = maker.pointwise.problem.geometry.shapes
        corners = np.hstack([self.inventory.singular, *(shape.corners for shape in shapes)])
        cells, history = graded(maker, cells, corners, flagged, self.corners, target)
        return PatchLayout(maker, self.inventory, cells, history)

    def _held_up_by_floor(self, errors: Errors, target: float) -> bool:
        """Whether the errors are near those with which the features fit even a constant."""
        floor = self.maker.style.floor
        tuning = self.maker.tuning
        near_floor = largest_error(errors) < tuning.floor_reach * floor
        return (
            near_floor and target < tuning.floor_clearance * floor and floor > tuning.lowest_floor
        )

    def _with_lower_floor(self, target: float) -> PatchLayout:
        style = self.maker.style
        finer = PatchStyle.choose(len(self.maker.mapping.lo), target / 3, style.seed, style.width)
        style = replace(style, bandwidth=finer.bandwidth, floor=finer.floor)
        maker = replace(self.maker, style=style)
        return PatchLayout(maker, self.inventory, self.cells, self.corners)


def first_patches(
    request: Request, mapping: Compactification, wavenumber: float = 0.0, rotation: float = 0.0
) -> PatchLayout:
    """Cells that are small enough to see every feature, and waves up to `wavenumber`."""
    method = request.method
    dim = len(mapping.lo)
    wavenumber = max(wavenumber, abs(request.analysis.infinity.wavenumber))
    width = method.features
    if wavenumber and dim == 2 and width is None:
        tighter = PATCH_TUNING[dim].wave_digits * request.tol
        width = PatchStyle.choose(dim, tighter, request.seed).width
    style = replace(PatchStyle.choose(dim, request.tol, request.seed, width), rotation=rotation)
    if isinstance(method, PetrovGalerkin):
        style = replace(style, quadrature=method.quadrature or _gauss_points(dim, request.tol))
    return _resolving(request, mapping, style, mapping.roots(), wavenumber)


def _gauss_points(dim: int, tol: float) -> int:
    """Per axis in each cell of the test grid: enough to keep the rule's error below tol."""
    return 7 if dim == 1 else 3 + (tol < 1e-4) + (tol < 1e-7)


def _resolving(
    request: Request,
    mapping: Compactification,
    style: PatchStyle,
    cells: list[MappedCell],
    wavenumber: float,
) -> PatchLayout:
    analysis = request.analysis
    sectors = sectors_of(analysis.pointwise, analysis.corners) if len(mapping.lo) == 2 else []
    maker = PatchMaker(analysis.pointwise, analysis.infinity, mapping, style, sectors)
    axes = feature_axes(maker, request.inventory, wavenumber, from_roots=cells == mapping.roots())
    cells = subdivide(maker, cells, axes)
    if not wavenumber:
        length = decay_length(analysis.pointwise, request.shift)
        cells = subdivide(maker, cells, shell_axes(maker, length))
    return PatchLayout(maker, request.inventory, cells)


def _natural_mapping(request: Request) -> Compactification:
    """Space, or space and time if those are solved for at once."""
    mapping = request.pointwise.mapping
    t_end = request.problem.t_end
    if t_end is None or request.shift:
        return mapping
    lo, hi = np.append(mapping.lo, 0), np.append(mapping.hi, t_end)
    return Compactification.around(lo, hi, mapping.near_field)


def _candidates(request: Request) -> Iterator[Layout]:
    yield first_patches(request, _natural_mapping(request))


def _from_plan(request: Request, plan: Plan) -> Layout | None:
    """The plan's cells, split further for any feature that they would miss."""
    mapping = plan.values["atlas"]
    if not _covers(mapping, _natural_mapping(request)):
        return None
    cells = [MappedCell.between(lo, hi) for lo, hi in plan.values["cells"]]
    wavenumber = abs(request.analysis.infinity.wavenumber)
    return _resolving(request, mapping, PatchStyle(**plan.values["style"]), cells, wavenumber)


def _covers(given: Compactification, needed: Compactification) -> bool:
    """Whether a mapping is one of the same box, and its cube holds the features of the problem."""
    if not np.array_equal([given.lo, given.hi], [needed.lo, needed.hi]):
        return False
    reach = np.abs(given.center - needed.center).max() + needed.length / NEAR_FIELD_ROOM
    return bool(reach <= given.length * (1 + 1e-9))


PATCHES = LayoutKind("patches", _candidates, _from_plan)
