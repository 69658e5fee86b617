"""The layout for piecewise constant coefficients: one network of sources for each material."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...analysis.infinity import Infinity
from ...analysis.inventory import Inventory
from ...analysis.pointwise import PointwiseProblem
from ...assembly.batches import Errors, PointBatch, Subnet, Weights
from ...budget import require
from ...core import Array, tensor_grid
from ...errors import ProblemError
from ...geometry.centers import behind
from ...geometry.materials import Contact
from ...geometry.panels import Panels, Surface, SurfacePoints
from ...geometry.partition import ShapePartition, groups
from ...geometry.shapes import Shape
from ...methods.plan import Plan
from ...networks.base import Network
from ...networks.kernels import Kernel, Mirror
from ..base import Layout
from ..free_space import constant_source, mirrors, screening, source_subnet
from .creases import Creases, InSubnet

FIT_PER_SOURCE = 2.2  # boundary points
FRESH_PER_SOURCE = 1.3
SMOOTH_GAIN = 0.4  # while each round cuts the error by this factor, edges are left alone
FEWEST_FRESH = {2: 1000, 3: 3000}  # on boundaries with varying data, to see a narrow bump in it
EDGE_FLOOR = 3e-4  # the error that singular edges leave, at best
MOST_ENDS = 12_000
PANEL_SITES = {2: 10, 3: 90}  # a panel with more sources is split, so that refinement can be local
DEEPEST = {2: 8.0, 3: 5.5}  # spacings; deeper sources cannot be told apart
# A global fit spreads its error. Only what is above this share of the largest marks its origin.
POLLUTION = 0.03


@dataclass(frozen=True, eq=False)
class SourcePlan:
    """Sources lie `depth` spacings behind panels, with `levels[i]` more at crease i."""

    inventory: Inventory
    panels: Panels
    spacing: Array
    levels: Array
    depth: float
    seed: int

    def build(self, pointwise: PointwiseProblem, infinity: Infinity) -> Layout:
        images = source_images(pointwise)
        found = [] if images is None else _creases(pointwise)
        pieces = [shape.pieces for shape in _surfaces(pointwise)]
        same = sum(pieces) == len(np.unique([self.panels.shape, self.panels.piece], axis=1).T)
        if images is None or not same or sum(len(c.reach) for c in found) != len(self.levels):
            raise ProblemError(
                "These settings are for a problem with the same shapes, constant coefficients and "
                "no source. Leave out the method, to have new ones chosen."
            )
        return SourceLayout(pointwise, infinity, images, found, self)

    def __repr__(self) -> str:
        return f"<fundamental solutions behind {len(self.panels)} panels>"


def _surfaces(pointwise: PointwiseProblem) -> tuple[Shape, ...]:
    geometry = pointwise.problem.geometry
    return geometry.shapes if geometry.domain.outer.bounded else geometry.cutters


def _creases(pointwise: PointwiseProblem) -> list[Creases]:
    wavenumber = abs(screening(pointwise, 0) or 0)
    found = (Creases.of(shape, pointwise.near_field, wavenumber) for shape in _surfaces(pointwise))
    return [creases for creases in found if creases is not None]


def source_images(pointwise: PointwiseProblem) -> tuple[Mirror, ...] | None:
    """The images for the domain's walls, or None if the problem does not suit sources."""
    geometry, shapes = pointwise.problem.geometry, _surfaces(pointwise)
    if not shapes or not all(shape.bounded for shape in shapes) or screening(pointwise, 0) is None:
        return None
    labels = {0}
    for shape in geometry.materials:
        labels.update(
            k
            for contact in geometry.probe(shape, pointwise.near_field, 200)
            for k in contact.labels
        )
    if any(
        screening(pointwise, k) is None or constant_source(pointwise, k) is None for k in labels
    ):
        return None
    if not geometry.domain.outer.bounded:
        lo, hi = geometry.domain.box.bounds
        on_wall = any(((s.bounds[0] <= lo) | (s.bounds[1] >= hi)).any() for s in geometry.materials)
        if on_wall or constant_source(pointwise, 0):
            return None
    return mirrors(pointwise)


def first_sources(
    pointwise: PointwiseProblem, infinity: Infinity, inventory: Inventory, tol: float, seed: int
) -> SourceLayout | None:
    """Enough sources for a smooth shape with smooth data, and three for each wavelength."""
    images = source_images(pointwise)
    if images is None:
        return None
    shapes, dim, digits = _surfaces(pointwise), pointwise.dim, float(np.clip(-np.log10(tol), 2, 13))
    panels = Panels.covering(shapes)
    areas = Surface(shapes, pointwise.near_field, panels).areas()
    count = 16 + 5 * digits if dim == 2 else (4 + 1.9 * digits) ** 2
    spacing = (np.bincount(panels.shape, areas) / count)[panels.shape] ** (1 / (dim - 1))
    wavenumber = abs(screening(pointwise, 0) or 0)
    spacing = 1 / (1 / spacing + wavenumber * (0.4 if dim == 2 else 0.2))
    found = _creases(pointwise)
    levels = np.concatenate(
        [np.empty(0, int), *(creases.first_levels(digits) for creases in found)]
    )
    # Sources δ spacings deep leave ripples of e^(−2πδ), and of more if they are uneven.
    depth = (2.5 if dim == 2 else 1.2) + digits * np.log(10) / (2 * np.pi)
    plan = SourcePlan(inventory, panels, spacing, levels, depth, seed)
    return SourceLayout(pointwise, infinity, images, found, _with_small_panels(pointwise, plan))


def _with_small_panels(pointwise: PointwiseProblem, plan: SourcePlan) -> SourcePlan:
    while True:
        sites = Surface(
            _surfaces(pointwise), pointwise.near_field, plan.panels
        ).areas() / plan.spacing ** (pointwise.dim - 1)
        require(
            "memory", 8 * FIT_PER_SOURCE * sites.sum() ** 2, f"A fit of {sites.sum():.0f} sources"
        )
        if not (crowded := sites > PANEL_SITES[pointwise.dim]).any():
            return plan
        panels, parent = plan.panels.split(crowded)
        plan = replace(plan, panels=panels, spacing=plan.spacing[parent])


class SourceLayout(Layout):
    most_unknowns = 7000
    error_before = np.inf

    def __init__(
        self,
        pointwise: PointwiseProblem,
        infinity: Infinity,
        images: tuple[Mirror, ...],
        found: list[Creases],
        plan: SourcePlan,
    ) -> None:
        self.pointwise, self.infinity, self.images, self.plan = pointwise, infinity, images, plan
        self.geometry, self.shapes = pointwise.problem.geometry, _surfaces(pointwise)
        self.surface = Surface(self.shapes, pointwise.near_field, plan.panels)
        ends = np.cumsum([len(creases.reach) for creases in found])
        self.creases = list(zip(found, np.split(plan.levels, ends), strict=False))
        rng = np.random.default_rng(plan.seed)
        self.sites = self.surface.areas() / plan.spacing ** (pointwise.dim - 1)
        require("unknowns", self.sites.sum() + 2 * plan.levels.sum(), "The fit of sources")
        least = min(2.0, 8 * self.sites.sum() / len(self.sites))  # points on each small facet
        fitted = [
            *self._sorted(self.surface.scatter((FIT_PER_SOURCE * self.sites).clip(least), rng)),
            *self._at_creases(fresh=False),
        ]
        density = FRESH_PER_SOURCE
        if any(condition.g.constant is None for condition in pointwise.problem.boundary.values()):
            density = max(density, FEWEST_FRESH[pointwise.dim] / self.sites.sum())
        checked = [
            *self._sorted(self.surface.scatter((density * self.sites).clip(1), rng)),
            *self._sorted(self._panel_ends(rng)),
            *self._at_creases(fresh=True),
        ]
        self.by_label = self._subnets([contact for contact, _ in fitted], rng)
        self.subnets = list(self.by_label.values())
        self.fit = [batch for batch, _ in self._batches(fitted)]
        self.panel_of = dict(self._batches(checked))
        self.fresh = list(self.panel_of)
        self._add_inner_points()
        if pointwise.dim == 3 and plan.levels.any():
            self.most_unknowns = 4000  # each segment brings eight rows

    def _panel_ends(self, rng: np.random.Generator) -> SurfacePoints:
        """The error of a fit peaks on edges and vertices, where few random points fall."""
        ends = tensor_grid([np.array([1e-4, 0.5, 1 - 1e-4])] * (self.pointwise.dim - 1))
        panel = np.repeat(np.arange(len(self.plan.panels)), ends.shape[1])
        pick = rng.permutation(len(panel))[:MOST_ENDS]  # neighbouring facets share their ends
        return self.surface.at(panel[pick], ends[:, pick % ends.shape[1]])

    def _sorted(self, points: SurfacePoints) -> Iterator[tuple[Contact, Array]]:
        """Contacts, each with the panels of its points."""
        for number, index in groups(self.plan.panels.shape[points.panel]):
            part = points.select(index)
            size = self.plan.spacing[part.panel]
            for contact in self.geometry.contacts(self.shapes[number], part.x, part.normal, size):
                yield contact, part.panel[contact.origin]

    def _at_creases(self, fresh: bool) -> Iterator[tuple[Contact, Array]]:
        for creases, levels in self.creases:
            x, normal, scale = creases.points(levels, fresh)
            for contact in self.geometry.contacts(creases.shape, x, normal, 1e2 * scale):
                yield contact, np.full(len(contact.origin), -1)

    def _batches(self, contacts: list[tuple[Contact, Array]]) -> Iterator[tuple[PointBatch, Array]]:
        merged = defaultdict(list)
        for contact, panels in contacts:
            merged[contact.labels, contact.name].append((contact.x, contact.normal, panels))
        for (labels, name), parts in merged.items():
            if self.by_label.keys() >= set(labels):
                x, normal, panels = (np.concatenate(p, axis=-1) for p in zip(*parts, strict=True))
                yield PointBatch.on(Contact(labels, name, x, normal, panels), self.by_label), panels

    def _in_subnet(self, label: int, x: Array) -> Array:
        """Whether the points, or their images, are in a material."""
        x = x.copy()
        for axis, position, _ in self.images if label == 0 else ():
            side = 1 if np.isinf(self.geometry.domain.box.hi[axis]) else -1
            x[axis] = position + side * np.abs(x[axis] - position)
        return self.geometry.label(x) == label

    def _subnets(self, fitted: list[Contact], rng: np.random.Generator) -> dict[int, Subnet]:
        plan, sites = self.plan, list(self._sorted(self.surface.scatter(self.sites, rng)))
        sizes = np.array([shape.size for shape in self.shapes])[plan.panels.shape]
        subnets = {}
        for label in sorted({label for contact in fitted for label in contact.labels}):
            cloud = np.hstack([contact.x for contact in fitted if label in contact.labels])
            own = [
                (c.x, c.normal * (1 if c.labels[0] == label else -1), p)
                for c, p in sites
                if label in c.labels
            ]
            own = own or [(cloud[:, :0], cloud[:, :0], np.empty(0, int))]
            x, normal, panel = (np.concatenate(part, axis=-1) for part in zip(*own, strict=True))
            spacing, forbidden = plan.spacing[panel], partial(self._in_subnet, label)
            depth = np.minimum(plan.depth * spacing, sizes[panel])
            centers = behind(x, normal, spacing, depth, cloud, forbidden, rng)
            if centers.shape[1] < 2:  # a body thinner than the spacing: start with anything in it
                centers = cloud + rng.normal(size=cloud.shape) * 1e-3 * sizes.min()
                centers = centers[:, ~forbidden(centers)][:, :: int(2 * FIT_PER_SOURCE)]
            if centers.shape[1] < 2:
                raise NoRoom("A shape is too thin for these settings. Leave out the method.")
            extras = partial(self._crease_sources, forbidden, cloud)
            outer = label == 0 and not self.geometry.domain.outer.bounded
            infinity, images = (self.infinity, self.images) if outer else (None, ())
            subnets[label] = source_subnet(self.pointwise, infinity, label, images, centers, extras)
        return subnets

    def _crease_sources(self, in_subnet: InSubnet, cloud: Array, kernel: Kernel) -> list[Network]:
        found = (c.sources(levels, in_subnet, cloud, kernel) for c, levels in self.creases)
        return [part for parts in found for part in parts]

    def _add_inner_points(self) -> None:
        """Points at which to look at the solution, and to fit the feature of a constant source."""
        pointwise, rng = self.pointwise, np.random.default_rng(self.plan.seed)
        boxes = [shape.bounds for shape in self.shapes]
        clouds = [
            lo[:, None] + (hi - lo)[:, None] * rng.random((pointwise.dim, 40)) for lo, hi in boxes
        ]
        points = np.hstack([*clouds, pointwise.near_points[:, ::4], pointwise.far_points(1e3, 8)])
        for label, index in groups(self.geometry.label(points)):
            if subnet := self.by_label.get(label):
                self.fresh.append(PointBatch("probe", (subnet,), points[:, index]))
        for label, subnet in self.by_label.items():
            if label or self.geometry.domain.outer.bounded:
                # Only the polynomial feature responds, and its error spreads over the whole subnet.
                x = np.hstack([batch.x for batch in self.fit if subnet in batch.subnets])
                frequency = subnet.network.frequency(x) + np.zeros(x.shape[1])
                calm = np.argsort(frequency)[:8]
                emphasis = 3 * (frequency[calm].max() * np.ptp(x, axis=1).max()) ** 2
                self.fit.append(PointBatch("equation", (subnet,), x[:, calm], emphasis=emphasis))

    def partition(self) -> ShapePartition:
        labels = np.array(list(self.by_label))
        return ShapePartition(self.geometry, np.zeros(len(labels), int), labels, ())

    def settings(self) -> dict[str, Any]:
        values = vars(self.plan) | {"survey": vars(self.plan.inventory)}
        del values["inventory"]
        return {"plan": Plan("sources", self.pointwise.dim, self.plan.inventory.tol, values)}

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        plan = self.plan
        panel = np.concatenate([self.panel_of[batch] for batch in self.panel_of])
        x = np.hstack([batch.x for batch in self.panel_of])
        error = np.concatenate([errors[b].reshape(-1, b.x.shape[1]).max(0) for b in self.panel_of])
        threshold = min(max(target, POLLUTION * error.max()), 0.5 * error.max())
        levels, cornered = self._more_levels(x, panel, error, threshold, target)
        if (
            self.pointwise.dim == 3
            and not plan.levels.any()
            and error.max() < SMOOTH_GAIN * self.error_before
        ):
            levels, cornered = plan.levels, panel < 0
        worst = np.zeros(len(plan.panels))
        np.maximum.at(worst, panel[~cornered], error[~cornered])
        # The error falls exponentially with the density of the sources.
        factor = 1.05 * np.log(target) / np.log(worst.clip(1e-300, 0.5))
        factor = np.where(
            worst > threshold,
            factor.clip(1.3 if self.creases else 1.15, 1.8 if self.pointwise.dim == 2 else 1.4),
            1,
        )
        depth = min(plan.depth + 0.4, DEEPEST[self.pointwise.dim])
        plan = replace(plan, spacing=plan.spacing / factor, levels=levels, depth=depth)
        plan = _with_small_panels(self.pointwise, plan)
        layout = SourceLayout(
            self.pointwise, self.infinity, self.images, [c for c, _ in self.creases], plan
        )
        layout.error_before = float(error.max())
        if self.pointwise.dim == 3 and levels.any() and target < EDGE_FLOOR:
            layout.most_unknowns = 3000  # the tolerance is out of reach; get a fair result and stop
        return layout

    def _more_levels(
        self, x: Array, panel: Array, error: Array, threshold: float, target: float
    ) -> tuple[Array, Array]:
        """New levels, and which errors are the creases' alone to mend."""
        grown, theirs = [np.empty(0, int)], panel < 0
        for creases, levels in self.creases:
            distance, number = creases.nearest(x)
            share = distance / creases.reach[number]
            near = (share < 0.5) & ((panel < 0) | (distance < 2 * self.plan.spacing[panel]))
            theirs |= near & ((share < 0.05) | (levels[number] < 3))
            worst = np.full(len(levels), target)
            np.maximum.at(worst, number[near], error[near])
            grown.append(
                np.where(worst > threshold, creases.grown(levels, np.log(worst / target)), levels)
            )
        return np.concatenate(grown), theirs


class NoRoom(ProblemError):
    """A material's surroundings are too thin to hold sources at this spacing."""
