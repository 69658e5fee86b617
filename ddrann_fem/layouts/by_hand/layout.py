"""The layout of the paper: a few large regions, each a shape with the user's own network."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...analysis.pointwise import PointwiseProblem
from ...assembly.batches import Errors, PointBatch, Subnet, Weights
from ...budget import require
from ...core import Array
from ...errors import ProblemError
from ...geometry.cells import Compactification
from ...geometry.materials import OUTSIDE, Contact, MaterialGeometry
from ...geometry.partition import ShapePartition, groups
from ...geometry.samplers import Sampler, Spread, Uniform
from ...geometry.shapes import Box, NearField, Shape
from ...methods.grid import Grid, anchor, near_box
from ...methods.least_squares import Method, PetrovGalerkin
from ...methods.regions import FarFeatures, Region, SineFeatures
from ..base import Layout, Request
from .grid_rows import grid_batch
from .networks import Site, subnet_for


@dataclass(frozen=True)
class HandTuning:
    """Defaults for what the user leaves out."""

    first_counts: tuple[int, ...] = (24, 200, 500, 800)  # features of a region, by its axes
    growth: float = 1.5  # of those counts, in each round
    points_per_feature: int = 4  # in the volume; random points need more than grids do
    surface_points: int = 8  # per axis, times the features that a surface would hold
    initial_points: int = 3  # times the share of the volume's points that one time would hold
    most_fresh: int = 8000  # points in the volume
    tests_per_feature: int = 2  # hat functions inside the cut, before the next factor
    spare_cells: float = 1.3  # along each axis
    least_visible: float = 0.02  # a surface that shows less of itself gets fewer points


HAND_TUNING = HandTuning()


def _filled_in(method: Method, pointwise: PointwiseProblem, growth: float) -> Any:
    """The method with its regions, their counts and its grid all given."""
    box, mapping, timed = (
        pointwise.problem.domain.box,
        pointwise.mapping,
        pointwise.problem.t_end is not None,
    )
    changes: dict[str, Any] = {}
    near = Box(*mapping.hull(mapping.cube))
    if isinstance(method, PetrovGalerkin):
        first = method.regions[0].shape if method.regions else None
        hull = first if isinstance(first, Box) and first.bounded else near
        reach = np.abs(np.array(hull.bounds) - anchor(box))[:, list(box.open_axes)]
        changes["cut"] = method.cut or float(reach.max(initial=0)) or 1.0
        near = near_box(box, changes["cut"])
    regions = method.regions or ([Region(near), Region()] if box.open_axes else [Region()])
    changes["regions"] = []
    for region in regions:
        bounded = (region.shape or box).bounded or box.bounded
        features = region.features or (SineFeatures() if bounded else FarFeatures())
        count = (
            features.count
            or method.features
            or round(HAND_TUNING.first_counts[pointwise.dim + timed - 1] * growth)
        )
        changes["regions"].append(Region(region.shape, replace(features, count=count)))
    if isinstance(method, PetrovGalerkin) and method.cells is None:
        widest = max(region.features.count for region in changes["regions"])
        changes["cells"] = (
            int(
                np.ceil(
                    HAND_TUNING.spare_cells
                    * (HAND_TUNING.tests_per_feature * widest) ** (1 / pointwise.dim)
                )
            ),
        ) * 2
    return replace(method, **changes)


class HandLayout(Layout):
    """There is a subnet for each label, with the regions' shapes counted as materials."""

    def __init__(self, request: Request, growth: float = 1.0) -> None:
        self.request = request
        self.growth = growth
        self.pointwise = pointwise = request.pointwise
        self.infinity = request.analysis.infinity
        self.method = _filled_in(request.method, pointwise, growth)
        self.regions: tuple[Region, ...] = self.method.regions
        self.counts = [region.features.count for region in self.method.regions]
        require("unknowns", sum(self.counts), "The regions")
        require(
            "memory", 16 * sum(self.counts) ** 2, f"A dense system of {sum(self.counts)} unknowns"
        )
        problem = pointwise.problem
        self.shapes = tuple(region.shape for region in self.regions if region.shape is not None)
        if any(shape.dim != pointwise.dim for shape in self.shapes):
            raise ProblemError(
                f"The regions' shapes must have the domain's dimension, {pointwise.dim}."
            )
        self.geometry = MaterialGeometry(problem.domain, (*problem.geometry.groups, self.shapes))
        near_field = self.geometry.near_field or pointwise.near_field
        self.mapping = Compactification.around(
            problem.domain.box.lo, problem.domain.box.hi, near_field
        )
        networks, fitted, checked = np.random.default_rng(request.seed).spawn(3)
        fit, fresh = self._points(fitted, False), self._points(checked, True)
        self.by_label = self._subnets(fit + fresh, networks)
        self.subnets = list(self.by_label.values())
        self.grid: Grid | None = None
        batches = list(self._batches(fit))
        self.fit = [batch for batch in batches if self._is_fitted(batch)]
        self.fresh = list(self._batches(fresh))
        if isinstance(self.method, PetrovGalerkin):
            self._add_weak_rows([batch for batch in batches if batch not in self.fit])

    def _region(self, label: int) -> int:
        number = (label % (len(self.shapes) + 1) - 1) % (len(self.shapes) + 1)
        if number >= len(self.regions):
            raise ProblemError(
                "The regions do not cover the domain. End the list with Region(None, ...), which "
                "takes all that is left."
            )
        return number

    def _points(self, rng: np.random.Generator, fresh: bool) -> list[tuple[str, Contact]]:
        """Each role's points, sorted by label. Fresh points also cover what the samplers miss."""
        problem, total = self.pointwise.problem, HAND_TUNING.points_per_feature * sum(self.counts)
        points = [
            ("equation", x) for x in self._volume("interior", total, problem.t_end, rng, fresh)
        ]
        if problem.t_end is not None:
            count = round(
                total ** (self.pointwise.dim / (self.pointwise.dim + 1))
                * HAND_TUNING.initial_points
            )
            starts = self._volume("initial", count, None, rng, fresh)
            points += [("initial", problem.with_time(x)) for x in starts]
        if fresh and not self.infinity.limit:
            points.append(("infinity", problem.with_time(self.pointwise.far_points(1e30), 0.5)))
        sorted_ = [
            (role, Contact((label,), None, x[:, index], np.empty(0), index))
            for role, x in points
            for label, index in groups(self.geometry.label(x))
            if label != OUTSIDE
        ]
        rims = [contact for shape in self.geometry.shapes for contact in self._surface(shape, rng)]
        return sorted_ + [("rim", contact) for contact in rims]

    def _volume(
        self, name: str, default: int, t_end: float | None, rng: np.random.Generator, fresh: bool
    ) -> Iterator[Array]:
        given = getattr(self.method, name, None)
        count = given.count if isinstance(given, Sampler) else given or default
        count = min(count, HAND_TUNING.most_fresh) if fresh else count
        samplers = [replace(given, count=count)] if isinstance(given, Sampler) else []
        if fresh or not samplers:
            boxes = [
                shape.bounds
                for shape in self.geometry.shapes[1 + len(self.geometry.domain.holes) :]
                if shape.bounded
            ]
            share = max(count // (len(boxes) + 2), 1)
            samplers.append(
                Spread(count - share * len(boxes) if count > len(boxes) else 1, sequence="halton")
            )
            samplers += [Uniform(share, lo, hi, sequence="halton") for lo, hi in boxes]
        for sampler in samplers:
            yield sampler.draw(
                self.mapping, t_end, lambda x: self.geometry.label(x) != OUTSIDE, rng
            )

    def _surface(self, shape: Shape, rng: np.random.Generator) -> Iterator[Contact]:
        problem, dim = self.pointwise.problem, self.pointwise.dim
        given = self.method.boundary if shape in problem.domain.shapes else self.method.interface
        axes = dim + (problem.t_end is not None)
        default = round(HAND_TUNING.surface_points * axes * max(self.counts) ** (1 - 1 / axes))
        count = given.count if isinstance(given, Sampler) else given or (default if axes > 1 else 1)
        size = shape.size or self.mapping.length
        if isinstance(shape, Box) and not shape.bounded and dim > 1:
            sampler = given if isinstance(given, Sampler) else Spread(count, sequence="halton")
            for axis, sign, position, _ in shape.walls:
                x = sampler.draw(
                    self.mapping, problem.t_end, partial(_onto, shape, axis, position), rng
                )
                normal = np.repeat(sign * np.eye(dim)[:, axis, None], x.shape[1], axis=1)
                yield from self.geometry.contacts(shape, x, normal, size)
        elif shape.pieces:
            near_field = NearField(self.mapping.center, self.mapping.length)
            seen = sum(c.x.shape[1] for c in self.geometry.probe(shape, near_field, 400)) / 400
            seed = int(rng.integers(2**32))
            for contact in self.geometry.probe(
                shape, near_field, round(count / max(seen, HAND_TUNING.least_visible)), seed
            ):
                copies = np.repeat(np.arange(contact.x.shape[1]), count if dim == 1 < axes else 1)
                x = problem.with_time(contact.x[:, copies], rng.random(len(copies)))
                yield contact._replace(x=x, normal=contact.normal[:, copies])

    def _subnets(
        self, points: list[tuple[str, Contact]], rng: np.random.Generator
    ) -> dict[int, Subnet]:
        subnets, axes = {}, len(points[0][1].x)
        far = set(self.geometry.label(self.pointwise.far_points(1e9)).tolist())
        for label in sorted({label for _, contact in points for label in contact.labels}):
            region = self.regions[self._region(label)]
            assert region.features is not None and region.features.count is not None
            own = [(role, c) for role, c in points if label in c.labels]
            inner = np.hstack(
                [np.empty((axes, 0)), *(c.x for role, c in own if role == "equation")]
            )
            rims = [
                c for role, c in own if role == "rim" and (label not in far or not self._is_wall(c))
            ]
            rim = np.hstack([np.empty((axes, 0)), *(c.x for c in rims)])
            normal = np.hstack(
                [
                    rim[: self.pointwise.dim, :0],
                    *(c.normal * (1 if c.labels[0] == label else -1) for c in rims),
                ]
            )
            material = label // (len(self.shapes) + 1)

            def holds(x: Array, label: int = label) -> Array:
                return self.geometry.label(x) == label

            site = Site(
                self.pointwise,
                self.infinity,
                material,
                label not in far,
                inner,
                rim,
                normal,
                holds,
                rng,
            )
            subnets[label] = subnet_for(region.features, region.features.count, site)
        return subnets

    def _is_wall(self, contact: Contact) -> bool:
        return (
            contact.name in self.geometry.domain.box.names
            and not self.geometry.domain.outer.bounded
        )

    def _batches(self, points: list[tuple[str, Contact]]) -> Iterator[PointBatch]:
        for role, contact in points:
            if role == "rim":
                yield PointBatch.on(contact, self.by_label)
            else:
                yield PointBatch(role, (self.by_label[contact.labels[0]],), contact.x)

    def _is_fitted(self, batch: PointBatch) -> bool:
        weak = isinstance(self.method, PetrovGalerkin)
        if batch.name is not None:
            return not weak or self.pointwise.problem.boundary[batch.name].alpha is None
        if batch.role != "equation":
            return True
        label = next(label for label, subnet in self.by_label.items() if subnet is batch.subnets[0])
        features: Any = self.regions[self._region(label)].features
        return not (weak or features.solves_equation)

    def _add_weak_rows(self, unused: list[PointBatch]) -> None:
        problem = self.pointwise.problem
        if problem.domain.holes or problem.domain.box is not problem.domain.outer:
            raise ProblemError(
                "A Petrov–Galerkin grid needs a Box with no holes. Use PetrovGalerkin() with no "
                "grid and no regions, or Collocation."
            )
        if problem.geometry.groups and self.pointwise.background.constant is None:
            raise ProblemError(
                "A Petrov–Galerkin grid cannot take materials together with a varying at_infinity. "
                "Use PetrovGalerkin() with no grid and no regions, or Collocation."
            )
        self.grid = self.method.grid_on(problem.domain.box)
        self.fit.append(grid_batch(self.grid, problem, self.subnets, self.partition().locate))
        if self.method.scale_rows:  # the grid ends somewhere; sample points go on to infinity
            covered = Box(*np.array([(axis[0], axis[-1]) for axis in self.grid.axes]).T)
            for batch in unused:
                if (beyond := ~covered.contains(batch.x)).any():
                    normal = None if batch.normal is None else batch.normal[:, beyond]
                    self.fit.append(replace(batch, x=batch.x[:, beyond], normal=normal))

    def partition(self) -> ShapePartition:
        tiles = np.array([self._region(label) for label in self.by_label])
        labels = np.array([subnet.label for subnet in self.subnets])
        return ShapePartition(self.pointwise.problem.geometry, tiles, labels, self.shapes)

    def settings(self, tol: float) -> dict[str, Any]:
        names = ("regions", "cut", "cells") if self.grid else ("regions",)
        return {name: getattr(self.method, name) for name in names}

    def test_mesh(self) -> Any:
        return self.grid.basis.mesh if self.grid else None

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        if self.request.method.complete:
            return None
        return HandLayout(self.request, self.growth * HAND_TUNING.growth)


def _onto(box: Box, axis: int, position: float, x: Array) -> Array:
    """Move points onto a wall, in place, and say which land on the box."""
    x[axis] = position
    return box.contains(x[: box.dim])
