"""The layout for piecewise constant coefficients: one network of sources for each material."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from ...analysis.pointwise import PointwiseProblem
from ...assembly.batches import Errors, PointBatch, Subnet, Weights
from ...budget import require
from ...core import Array, tensor_grid
from ...errors import ProblemError
from ...geometry.centers import behind
from ...geometry.ellipsoids import Ellipsoid
from ...geometry.materials import Contact, just_beside
from ...geometry.panels import SurfacePoints
from ...geometry.partition import ShapePartition, groups
from ...methods.plan import Plan
from ...networks.base import Network
from ...networks.kernels import Kernel
from ..base import Layout, LayoutKind, Request, asks_for_patches
from ..free_space import outer_labels
from ..kernel_choice import kernel_for, source_subnet
from ..wall_images import touch_a_wall
from .bare import BareLayout
from .creases import InSubnet
from .placement import Placement, Surfaces


class NoRoom(ProblemError):
    """A material's surroundings are too thin to hold sources at this spacing."""


class SourceLayout(Layout):
    def __init__(self, surfaces: Surfaces, placement: Placement, before: float = np.inf) -> None:
        """`before` is the largest error times the unknowns, of the first layout of the search."""
        self.surfaces = surfaces
        self.placement = placement
        self.first_effort = before
        self.pointwise = surfaces.request.pointwise
        self.geometry = self.pointwise.problem.geometry
        self.outer = outer_labels(self.pointwise, surfaces.request.shift)
        self.surface = surfaces.cut_into(placement.panels)
        self.sites = surfaces.sites(placement)
        ends = np.cumsum([len(creases.reach) for creases in surfaces.creases])
        self.creases = list(zip(surfaces.creases, np.split(placement.levels, ends), strict=False))
        require("unknowns", self.sites.sum() + 2 * placement.levels.sum(), "The fit of sources")

        rng = np.random.default_rng(placement.seed)
        fitted = self._fitted_contacts(rng)
        checked = self._fresh_contacts(rng)
        self.by_label = self._subnets([contact for contact, _ in fitted], rng)
        self.subnets = list(dict.fromkeys(self.by_label.values()))
        self.defect = surfaces.kernel.error
        self.panel_of = dict(self._batches(checked))
        bounds = [shape.bounds for shape in surfaces.shapes]
        self.fresh = [
            *self.panel_of,
            *probes_around(self.pointwise, bounds, self.by_label, placement.seed),
        ]
        self.fit = [batch for batch, _ in self._batches(fitted)]
        self.fit += self._constant_source_rows()

        tuning = surfaces.tuning
        in_space = self.pointwise.dim == 3
        self.most_unknowns = int(
            min(tuning.most_unknowns / surfaces.largest_share, tuning.most_in_all)
        )
        large = in_space and (self.unknowns > tuning.beyond_patches or bool(self.creases))
        self.last_resort = (large and not surfaces.edged) or bool(self.geometry.sheets)

    def _fitted_contacts(self, rng: np.random.Generator) -> list[tuple[Contact, Array]]:
        tuning = self.surfaces.tuning
        least = min(tuning.facet_points, tuning.facet_share * self.sites.mean())
        scattered = self.surface.scatter((tuning.fit_per_source * self.sites).clip(least), rng)
        return [*self._sorted(scattered), *self._at_creases(fresh=False)]

    def _fresh_contacts(self, rng: np.random.Generator) -> list[tuple[Contact, Array]]:
        tuning = self.surfaces.tuning
        density = tuning.fresh_per_source
        if not all(condition.g.uniform for condition in self.pointwise.problem.boundary.values()):
            density = max(density, tuning.fewest_fresh / self.sites.sum())
        scattered = self._sorted(self.surface.scatter((density * self.sites).clip(1), rng))
        return [*scattered, *self._sorted(self._panel_ends(rng)), *self._at_creases(fresh=True)]

    def _panel_ends(self, rng: np.random.Generator) -> SurfacePoints:
        """The error of a fit peaks on edges and vertices, where few random points fall."""
        tuning = self.surfaces.tuning
        marks = np.array([tuning.end_inset, 0.5, 1 - tuning.end_inset])
        ends = tensor_grid([marks] * (self.pointwise.dim - 1))
        panel = np.repeat(np.arange(len(self.placement.panels)), ends.shape[1])
        pick = rng.permutation(len(panel))[: tuning.most_ends]  # neighbours share their ends
        return self.surface.at(panel[pick], ends[:, pick % ends.shape[1]])

    def _sorted(self, points: SurfacePoints) -> Iterator[tuple[Contact, Array]]:
        """Contacts, each with the panels of its points."""
        for number, index in groups(self.placement.panels.shape[points.panel]):
            part = points.select(index)
            size = self.placement.spacing[part.panel]
            for contact in self.geometry.contacts(
                self.surfaces.shapes[number], part.x, part.normal, size
            ):
                yield contact, part.panel[contact.origin]

    def _at_creases(self, fresh: bool) -> Iterator[tuple[Contact, Array]]:
        for creases, levels in self.creases:
            for shape, x, normal, scale in creases.points(levels, fresh):
                for contact in self.geometry.contacts(shape, x, normal, 1e2 * scale):
                    yield contact, np.full(len(contact.origin), -1)

    def _batches(self, contacts: list[tuple[Contact, Array]]) -> Iterator[tuple[PointBatch, Array]]:
        merged = defaultdict(list)
        for contact, panels in contacts:
            merged[contact.labels, contact.name].append((contact.x, contact.normal, panels))
        for (labels, name), parts in merged.items():
            if self.by_label.keys() >= set(labels):
                x, normal, panels = (np.concatenate(p, axis=-1) for p in zip(*parts, strict=True))
                x = just_beside(x, -normal if labels[0] in self.outer else normal)
                yield PointBatch.on(Contact(labels, name, x, normal, panels), self.by_label), panels

    def _labels(self, label: int) -> tuple[int, ...]:
        """Those that share a subnet with this one."""
        return self.outer if label in self.outer else (label,)

    def _in_subnet(self, label: int, x: Array) -> Array:
        """Whether the points, or their images, are in the materials of a subnet."""
        domain = self.geometry.domain
        x = x.copy()
        x[0] = np.abs(x[0]) if domain.symmetry else x[0]
        for axis, position, _ in self.surfaces.images:
            side = 1 if np.isinf(domain.box.hi[axis]) else -1
            x[axis] = position + side * np.abs(x[axis] - position)
        return np.isin(self.geometry.label(x), self._labels(label))

    def _crease_sources(self, in_subnet: InSubnet, cloud: Array, kernel: Kernel) -> list[Network]:
        found = (c.sources(levels, in_subnet, cloud, kernel) for c, levels in self.creases)
        return [part for parts in found for part in parts]

    def _subnets(self, fitted: list[Contact], rng: np.random.Generator) -> dict[int, Subnet]:
        request = self.surfaces.request
        sites = list(self._sorted(self.surface.scatter(self.sites, rng)))
        subnets: dict[int, Subnet] = {}
        found = {self._labels(label)[0] for contact in fitted for label in contact.labels}
        for label in sorted(found, key=lambda label: (label not in self.outer, label)):
            labels = set(self._labels(label))
            cloud = np.hstack([own.x for own in fitted if labels.intersection(own.labels)])
            centers = self._centers(label, sites, cloud, rng)
            outer = label in self.outer and not self.geometry.domain.outer.bounded
            images = self.surfaces.images if touch_a_wall(self.geometry) else ()
            kernel = self.surfaces.kernel
            if not outer:
                kernel = kernel_for(self.pointwise, label, images, True, request.shift)
            extras = self._crease_sources(partial(self._in_subnet, label), cloud, kernel)
            infinity = request.analysis.infinity if outer else None
            subnet = source_subnet(self.pointwise, infinity, label, kernel, centers, extras)
            subnets |= dict.fromkeys(self._labels(label), subnet)
        return subnets

    def _centers(
        self, label: int, sites: list[tuple[Contact, Array]], cloud: Array, rng: np.random.Generator
    ) -> Array:
        """Points outside a material, behind those of the sites that lie on its boundary."""
        placement = self.placement
        labels = set(self._labels(label))
        forbidden = partial(self._in_subnet, label)
        served = [creases.shape for creases, _ in self.creases if creases.serves(forbidden)]
        own = [(cloud[:, :0], cloud[:, :0], np.empty(0, int))]
        for contact, panels in sites:
            shape = self.surfaces.shapes[placement.panels.shape[panels[0]]]
            if labels.intersection(contact.labels) and shape not in served:
                outward = contact.normal * (1 if contact.labels[0] in labels else -1)
                own.append((contact.x, outward, panels))
        x, normal, panel = (np.concatenate(part, axis=-1) for part in zip(*own, strict=True))
        sizes = np.array([shape.size for shape in self.surfaces.shapes])[placement.panels.shape]
        spacing = placement.spacing[panel]
        depth = np.minimum(placement.depth * spacing, sizes[panel])
        if self.pointwise.dim == 3:
            # Seen from inside a round body, sources spread apart with their depth, and need more.
            inner = self.geometry.inside(label) | {self.geometry.domain.outer}
            round_ = np.array(
                [isinstance(s, Ellipsoid) and s in inner for s in self.surfaces.shapes]
            )
            depth *= (
                1
                + self.surfaces.tuning.convex_depth
                * round_[placement.panels.shape[panel]]
                * depth
                / sizes[panel]
            )
        centers = behind(x, normal, spacing, depth, cloud, forbidden, rng)
        centers = np.hstack([centers, *(c.centers(own, forbidden) for c, own in self.creases)])
        if served:
            return centers
        if centers.shape[1] < 2:  # a body thinner than the spacing: start with anything in it
            centers = cloud + rng.normal(size=cloud.shape) * 1e-3 * sizes.min()
            stride = int(2 * self.surfaces.tuning.fit_per_source)
            centers = centers[:, ~forbidden(centers)][:, ::stride]
        if centers.shape[1] < 2:
            raise NoRoom("A shape is too thin to hold sources.")
        return centers

    def _constant_source_rows(self) -> list[PointBatch]:
        """A few rows of the equation in each bounded material, for its polynomial feature."""
        batches = []
        for label, subnet in self.by_label.items():
            bounded = label not in self.outer or self.geometry.domain.outer.bounded
            if bounded and not self.geometry.domain.order:
                x = np.hstack([batch.x for batch in self.fit if subnet in batch.subnets])
                frequency = subnet.network.frequency(x) + np.zeros(x.shape[1])
                calm = np.argsort(frequency)[:8]
                # Only that feature responds, and its error spreads over the whole material.
                emphasis = 3 * (frequency[calm].max() * np.ptp(x, axis=1).max()) ** 2
                batches.append(PointBatch("equation", (subnet,), x[:, calm], emphasis=emphasis))
        return batches

    def partition(self) -> ShapePartition:
        return ShapePartition.by_material(self.geometry, [own.label for own in self.subnets])

    def settings(self, tol: float) -> dict[str, Any]:
        return {"plan": Plan(SOURCES.name, self.pointwise.dim, tol, vars(self.placement))}

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        placement = self.placement
        tuning = self.surfaces.tuning
        in_space = self.pointwise.dim == 3
        panel = np.concatenate(list(self.panel_of.values()))
        x = np.hstack([batch.x for batch in self.panel_of])
        error = np.concatenate([errors[b].reshape(-1, b.x.shape[1]).max(0) for b in self.panel_of])
        threshold = min(max(target, tuning.pollution_share * error.max()), 0.5 * error.max())

        levels, cornered = self._more_levels(x, panel, error, threshold, target)
        effort = float(error.max()) * self.unknowns
        if self.surfaces.edged and effort > self.first_effort:
            return None  # the error falls so slowly that u is singular, which is a case for panels

        worst = np.zeros(len(placement.panels))
        np.maximum.at(worst, panel[~cornered], error[~cornered])
        # The error falls exponentially with the density of the sources.
        growth = tuning.growth_safety * np.log(target) / np.log(worst.clip(1e-300, 0.5))
        least = tuning.least_growth_with_creases if self.creases else tuning.least_growth
        growth = np.where(worst > threshold, growth.clip(least, tuning.most_growth), 1)
        if in_space and error.max() > tuning.unresolved:
            growth = growth.clip(least)
        depth = min(placement.depth + tuning.depth_step, tuning.deepest)
        denser = replace(placement, spacing=placement.spacing / growth, levels=levels, depth=depth)

        first = effort if np.isinf(self.first_effort) else self.first_effort
        return built(self.surfaces, self.surfaces.resolving(denser), first)

    def _more_levels(
        self, x: Array, panel: Array, error: Array, threshold: float, target: float
    ) -> tuple[Array, Array]:
        """New levels, and which errors are the creases' alone to mend."""
        tuning = self.surfaces.tuning
        grown = [np.empty(0, int)]
        theirs = panel < 0
        for creases, levels in self.creases:
            hole = creases.shape in self.geometry.domain.holes
            distance, number = creases.nearest(x)
            share = distance / creases.reach[number]
            unresolved = (panel < 0) | (distance < 2 * self.placement.spacing[panel])
            near = (share < tuning.crease_reach) & unresolved
            core = (share < tuning.crease_core) | (levels[number] < tuning.few_levels)
            theirs |= near & core & (creases.leaves_panels_alone or hole)
            worst = np.full(len(levels), target)
            np.maximum.at(worst, number[near], error[near])
            more = creases.grown(levels, np.log(worst / target))
            grown.append(np.where(worst > threshold, more, levels))
        return np.concatenate(grown), theirs


def probes_around(
    pointwise: PointwiseProblem,
    boxes: Sequence[tuple[Array, Array]],
    subnets: Mapping[int, Subnet],
    seed: int,
) -> Iterator[PointBatch]:
    """Points off the surfaces, at which to see how large the solution is."""
    rng = np.random.default_rng(seed)
    clouds = [lo[:, None] + (hi - lo)[:, None] * rng.random((len(lo), 40)) for lo, hi in boxes]
    points = np.hstack([*clouds, pointwise.near_points[:, ::4], pointwise.far_points(1e3, 8)])
    for label, index in groups(pointwise.problem.geometry.label(points)):
        if subnet := subnets.get(label):
            yield PointBatch("probe", (subnet,), points[:, index])


def built(surfaces: Surfaces, placement: Placement, before: float = np.inf) -> SourceLayout | None:
    try:
        return SourceLayout(surfaces, placement, before)
    except NoRoom:  # then sources do not suit the problem, and another kind of layout takes it
        return None


def _candidates(request: Request) -> Iterator[Layout]:
    surfaces = None if asks_for_patches(request.method) else Surfaces.of(request)
    if surfaces is None:
        return

    def first(digits: float | None = None) -> Layout | None:
        return built(surfaces, surfaces.first_placement(digits))

    if not surfaces.shapes:
        yield BareLayout(request)
    elif request.particulars and not request.problem.totals:
        yield BareLayout(request, first)
    elif layout := first():
        yield layout


def _from_plan(request: Request, plan: Plan) -> Layout | None:
    surfaces = Surfaces.of(request)
    placement = Placement(**{entry.name: plan.values[entry.name] for entry in fields(Placement)})
    if surfaces is None or not surfaces.fits(placement):
        return None
    if surfaces.sites(placement).sum() > surfaces.tuning.most_unknowns:  # the bodies are larger
        return None
    return built(surfaces, surfaces.resolving(placement))


SOURCES = LayoutKind("sources", _candidates, _from_plan)
