"""The layout for bodies with flat faces in space: for each material, charge on all of its faces."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from ...analysis.boundaries import boundary_pieces
from ...assembly.batches import (
    Errors,
    PanelRows,
    PointBatch,
    Subnet,
    TestedRows,
    Weights,
    largest_error,
)
from ...core import Array, lattice
from ...geometry.ellipsoids import Ellipsoid
from ...geometry.junctions import junctions
from ...geometry.materials import Contact, just_beside
from ...geometry.partition import ShapePartition
from ...methods.plan import Plan
from ...networks.base import Joined, Network, Radial
from ...networks.jets import IDENTITY
from ...networks.panels import panels_of
from ...networks.quads import bilinear
from ...networks.sources import Sources
from ..base import Layout, LayoutKind, Request
from ..free_space import outer_labels, screening
from ..sources.layout import NoRoom, SourceLayout, probes_around
from ..sources.placement import Surfaces
from .faces import Face, closed_names, cut_faces, panel_network
from .surfaces import FlatSurfaces
from .tuning import PANEL_TUNING


class PanelLayout(Layout):
    """Smooth bodies keep their sources, from a layout whose networks join the panels'.

    `lumping` is the relative error from giving tiny panels one node, which no refinement shows.
    """

    most_unknowns = PANEL_TUNING.most_unknowns
    patience = 3
    dead_end = f"At its present rate, refinement would need over {most_unknowns} unknowns."

    def __init__(
        self, surfaces: FlatSurfaces, level: float, power: float, smooth: SourceLayout | None = None
    ) -> None:
        self.surfaces = surfaces
        self.level = level
        self.power = power
        self.pointwise = surfaces.request.pointwise
        self.geometry = self.pointwise.problem.geometry
        self.last_resort = surfaces.surely_singular
        self.smooth = smooth or self._smooth_part()
        self.earlier: dict[int, Array] = {}
        self.faces, self.lumping = cut_faces(surfaces, level, power)
        labels = {label for face in self.faces for label in face.hosts}
        self.dampers = {label: self._damper_places(label) for label in labels}
        labels |= {subnet.label for subnet in (self.smooth.subnets if self.smooth else ())}
        outer = outer_labels(self.pointwise)
        self.subnets = [self._subnet(k) for k in sorted(labels, key=lambda k: (k not in outer, k))]
        self.by_label = {subnet.label: subnet for subnet in self.subnets}
        if outer[0] in labels:
            self.by_label |= dict.fromkeys(outer, self.subnets[0])
        self.defect = surfaces.kernel(outer[0]).error
        rows = dict(self._tested(face) for face in self.faces)
        dampers = {self.by_label[label]: x for label, x in self.dampers.items() if x.size}
        self.galerkin = TestedRows(rows, dampers)
        self.fit = [*rows, *self._source_rows()]
        self.probes = list(probes_around(self.pointwise, self._bounds(), self.by_label, 0))
        self.fresh = [*map(self._fresh, self.faces), *self._on_true_rims(), *self.probes]
        self.moved = (
            {batch: self._moved(batch) for batch in self.smooth.fresh} if self.smooth else {}
        )
        self.fit += map(self._moved, self.smooth.fit if self.smooth else ())
        self.fresh += self.moved.values()

    def _smooth_part(self) -> SourceLayout | None:
        surfaces = self.surfaces
        if not surfaces.smooth:
            return None
        request = replace(surfaces.request, tol=PANEL_TUNING.smooth_error / self.level**4)
        round_ = Surfaces.on(request, surfaces.smooth, surfaces.images)
        return SourceLayout(round_, round_.first_placement())

    def _moved(self, batch: PointBatch) -> PointBatch:
        return replace(batch, subnets=tuple(self.by_label[own.label] for own in batch.subnets))

    def _bounds(self) -> list[tuple[Array, Array]]:
        corners = (face.pieces.corners for face in self.faces)
        return [(own.min((0, 2)), own.max((0, 2))) for own in corners]

    def _kappa(self, label: int) -> complex:
        return complex(screening(self.pointwise, label) or 0)

    def _subnet(self, label: int) -> Subnet:
        parts: list[Network] = []
        if own := [face for face in self.faces if label in face.hosts]:
            closed = () if self._kappa(label) else closed_names(self.pointwise)
            parts.append(panel_network(own, label, self.surfaces.kernel(label), closed))
        if self.smooth and label in self.smooth.by_label:
            parts.append(self.smooth.by_label[label].network)
        elif self.surfaces.sourced.get(label):
            middle = own[0].pieces.quads.center.mean(1)
            kind = "constant" if self._kappa(label) else "square"
            parts.append(Radial(kind, middle, self.pointwise.near_field.length, (0, 1, 2)))
        if own and self.dampers[label].size:
            parts.append(Sources(self.dampers[label], self.surfaces.kernel(label)))
        return Subnet(Joined(tuple(parts)) if len(parts) > 1 else parts[0], label)

    def _damper_places(self, label: int) -> Array:
        """Deep in each body that a wave could resonate in. Charge alone has no field then."""
        from scipy.spatial import KDTree

        tuning = PANEL_TUNING
        k = abs(self._kappa(label).imag)
        rng = np.random.default_rng(self.surfaces.request.seed)
        found = [np.empty((3, 0))]
        containers = {self.geometry.domain.outer, *self.geometry.inside(label)}
        for body in (body for body in self.surfaces.flat if k and body not in containers):
            count = tuning.dampers + int(k * body.size)
            lo, hi = np.array(body.bounds)[:, :, None]
            x = lo + (hi - lo) * lattice(100 * count, 3, rng)
            x = x[:, body.contains(x) & self.geometry.domain.box.contains(x)]
            x = x[:, self.geometry.label(x) != label]
            rim = [
                c.x
                for c in self.geometry.probe(body, self.pointwise.near_field, 3000)
                if label in map(self.surfaces.host, c.labels)
            ]
            if x.size and rim:
                depth = KDTree(np.hstack(rim).T).query(x.T)[0]
                deep = np.flatnonzero(
                    (depth > 0.6 * depth.max()) & (k * depth.max() > tuning.resonant)
                )
                found.append(x[:, rng.permutation(deep)[:count]])
        return np.hstack(found)

    def _batch(self, face: Face, x: Array, panel: Array) -> PointBatch:
        pieces = face.pieces
        normal = (pieces.quads.normal * np.where(pieces.facing, pieces.facing, -1))[:, panel]
        x = just_beside(x, -normal if face.hosts[0] == self.subnets[0].label else normal)
        return PointBatch.on(Contact(face.labels, face.name, x, normal, panel), self.by_label)

    def _tested(self, face: Face) -> tuple[PointBatch, PanelRows]:
        features, panels = [], []
        for label in face.hosts:
            before = [f for f in takewhile(lambda f: f is not face, self.faces) if label in f.hosts]
            start = sum(other.width for other in before)
            features.append(slice(start, start + face.width))
            start = sum(len(other.tiny) for other in before)
            panels.append(slice(start, start + len(face.tiny)))
        nodes = panels_of(self.by_label[face.labels[0]].network).own.nodes
        own = np.flatnonzero((nodes.panel >= panels[0].start) & (nodes.panel < panels[0].stop))
        tests = nodes.charges[own][:, features[0]].T.tocsr()
        batch = self._batch(face, nodes.x[:, own], nodes.panel[own] - panels[0].start)
        return batch, PanelRows(tests, tuple(features), tuple(panels), face.densities.anchors)

    def _fresh(self, face: Face) -> PointBatch:
        """The corners and the middle of each panel, or of as many as can be afforded."""
        tuning = PANEL_TUNING
        valued = face.name is not None and self.pointwise.problem.boundary[face.name].alpha is None
        inset = 1e-9 if valued else tuning.fresh_inset
        rng = np.random.default_rng(0)
        share = tuning.most_fresh / sum(len(other.tiny) for other in self.faces)
        panel = np.argsort(face.tiny + rng.random(len(face.tiny)))[
            : int(share * len(face.tiny)) + 1
        ]
        s, t = np.array([[0, 1, 1, 0, 0.5], [0, 0, 1, 1, 0.45]]).clip(inset, 1 - inset)[:, :, None]
        x = bilinear(face.pieces.corners[:, :, panel], s, t)
        return self._batch(face, x.reshape(3, -1), np.tile(panel, len(s)))

    def _on_true_rims(self) -> Iterator[PointBatch]:
        """An ellipse on a face is followed by a polygon, which leaves slivers without charge."""
        problem = self.pointwise.problem
        for name, shape, bodies in boundary_pieces(problem):
            for body in (
                bodies
                if isinstance(shape, Ellipsoid) and problem.boundary[name].alpha is None
                else ()
            ):
                rim = junctions(shape, body, self.pointwise.near_field)
                x = rim + 1e-9 * (rim.mean(1, keepdims=True) - rim) if rim.size else rim
                for face in (face for face in self.faces if face.name == name and x.size):
                    yield self._batch(face, x, np.zeros(x.shape[1], int))

    def _source_rows(self) -> Iterator[PointBatch]:
        """One row of the equation for each feature that carries a constant source."""
        for face in self.faces:
            for label in face.labels:
                first = next(other for other in self.faces if label in other.labels)
                smooth = self.smooth is not None and label in self.smooth.by_label
                if face is first and self.surfaces.sourced.get(label) and not smooth:
                    yield PointBatch(
                        "equation", (self.by_label[label],), face.pieces.quads.center[:, :1]
                    )

    def partition(self) -> ShapePartition:
        return ShapePartition.by_material(self.geometry, [own.label for own in self.subnets])

    def settings(self, tol: float) -> dict[str, Any]:
        return {"plan": Plan(PANELS.name, 3, tol, {"level": self.level, "power": self.power})}

    def _at(self, probes: Sequence[PointBatch], weights: Weights) -> dict[int, Array]:
        own = ((batch.x, self.by_label[batch.subnets[0].label]) for batch in probes)
        return {s.label: s.network.combine(x, IDENTITY, weights[s]) for x, s in own}

    def drift(self, weights: Weights) -> Array | float:
        if not self.earlier:
            return 0.0
        now = self._at(self.probes, weights)
        gaps = [np.abs(now[label] - values).max(0) for label, values in self.earlier.items()]
        return PANEL_TUNING.drift_share * np.max(gaps, axis=0)

    def following(
        self, level: float, weights: Weights, smooth: SourceLayout | None = None
    ) -> PanelLayout:
        """The layout of a higher level, which remembers this one's values."""
        layout = PanelLayout(self.surfaces, level, self.power, smooth)
        layout.earlier = self._at(layout.probes, weights)
        return layout

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        tuning = PANEL_TUNING
        smooth = self.smooth
        own = {batch: errors[moved] for batch, moved in self.moved.items() if moved in errors}
        if smooth is not None and largest_error(own) > target:
            denser = smooth.refined(own, target, {})
            smooth = denser if isinstance(denser, SourceLayout) else smooth
        flat = {batch: errors[batch] for batch in errors.keys() - self.moved.values()}
        growth = (largest_error(flat) / target) ** (1 / tuning.field_order)
        needed = self.unknowns * growth**2
        if self.unknowns > tuning.forecast_from and needed > tuning.hopeless * self.most_unknowns:
            return None
        level = self.level * float(np.clip(growth, *tuning.growth))
        return self.following(
            self.level if growth < 1 and smooth is not self.smooth else level, weights, smooth
        )


def _candidates(request: Request) -> Iterator[Layout]:
    tuning = PANEL_TUNING
    if (surfaces := FlatSurfaces.of(request)) is not None:
        level = (tuning.unit_error / request.tol) ** (1 / tuning.field_order)
        valued = any(condition.alpha is None for condition in request.problem.boundary.values())
        power = tuning.value_power if valued else tuning.flux_power
        with suppress(NoRoom):  # all flat faces are hidden, or a smooth body is too thin
            yield PanelLayout(surfaces, float(np.clip(level, *tuning.first_levels)), power)


def _from_plan(request: Request, plan: Plan) -> Layout | None:
    surfaces = FlatSurfaces.of(request)
    if surfaces is None:
        return None
    return PanelLayout(surfaces, plan.values["level"], plan.values["power"])


PANELS = LayoutKind("panels", _candidates, _from_plan)
