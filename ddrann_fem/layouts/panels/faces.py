"""The panels of each boundary and interface, and the network that a material makes of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis.inventory import Clues, seam_marks
from ...analysis.pointwise import PointwiseProblem
from ...core import Array
from ...geometry.gaps import narrow_gaps
from ...geometry.partition import groups
from ...geometry.shapes import Shape, among
from ...networks.kernels import Kernel
from ...networks.layers import Layered
from ...networks.panels import PanelNetwork
from ...networks.wrappers import Mirrored
from ...solution.gauss_law import lone_surface
from .densities import Densities, densities_on
from .grading import Attractors, Grading
from .surfaces import FlatSurfaces, Pieces
from .tuning import PANEL_TUNING


@dataclass(frozen=True, eq=False)
class Face:
    """All panels between these `labels`, or of this `name`, with their features.

    `hosts` are the labels of the subnets on its sides.
    """

    labels: tuple[int, ...]
    name: str | None
    pieces: Pieces
    densities: Densities
    tiny: Array
    reach: Array
    hosts: tuple[int, ...]

    @property
    def width(self) -> int:
        return self.densities.anchors.shape[1]


def cut_faces(surfaces: FlatSurfaces, level: float, power: float) -> tuple[list[Face], float]:
    """The faces at a level, and the error from their tiny panels."""
    tuning = PANEL_TUNING
    request = surfaces.request
    step = 0.5**power / level
    pieces, rims = surfaces.pieces(round(tuning.ellipse_sides * level**2))
    labels = {label for own, _ in pieces.kinds for label in own}
    rate = max(_rate(surfaces.kernel(label)) for label in labels)
    attractors = Attractors.of(
        rims, _peaks(surfaces), tuning.faint * step, power, request.analysis.margins
    )
    grading = Grading(attractors, step, power, rate)
    panels, extents = grading.cut(pieces)
    wide = extents > tuning.thin * step**2
    tiny, lumping = _lumped(panels, ~wide.any(0), request.tol)
    reach = np.where(tiny, tuning.tiny_reach, tuning.reach) + tuning.reach_per_level * level
    faces = []
    for kind, own in groups(panels.kind):
        densities = densities_on(panels.select(own), wide[:, own], grading)
        sides, name = panels.kinds[kind]
        hosts = tuple(map(surfaces.host, sides))
        faces.append(Face(sides, name, panels.select(own), densities, tiny[own], reach[own], hosts))
    return faces, lumping


def _rate(kernel: Kernel) -> float:
    """Panels must be short against a wave, and against the distance to images that are nodes."""
    layers = kernel.free
    thinnest = np.diff(layers.faces).min() if isinstance(layers, Layered) else np.inf
    return max(kernel.rate, PANEL_TUNING.layer_rate / thinnest)


def _lumped(panels: Pieces, small: Array, tol: float) -> tuple[Array, float]:
    """Which of the small panels get one node, and the error that this causes."""
    tuning = PANEL_TUNING
    quads = panels.quads
    error = tuning.lumping_factor * (quads.area * quads.radius**2) @ small / quads.area.sum() ** 2
    worthwhile = small.sum() > tuning.many_tiny and error < tuning.lumping_share * tol
    return small & worthwhile, float(error * worthwhile)


def _peaks(surfaces: FlatSurfaces) -> Clues:
    """Those of the data, and round bodies, which draw a peak on any face near them."""
    inventory = surfaces.request.inventory
    seams = seam_marks(inventory.seams, 3)
    own = ~np.isin(inventory.widths, seams.widths)  # a seam is an edge here
    peaks = Clues(inventory.marks[:, own], inventory.widths[own])
    for shape in surfaces.smooth:
        if shape is not surfaces.request.problem.domain.outer:
            width = PANEL_TUNING.round_width * shape.size / 2
            peaks |= Clues(np.mean(shape.bounds, axis=0)[:, None], np.array([width]))
    for gap in narrow_gaps(surfaces.request.problem.geometry):
        peaks |= Clues(gap.middle[:, None], np.array([gap.reach]))
    return peaks


def closed_names(pointwise: PointwiseProblem) -> tuple[str, ...]:
    """The boundaries that consist of whole holes, so that Gauss's law gives their flux."""
    geometry = pointwise.problem.geometry
    domain = geometry.domain

    def is_whole(body: Shape) -> bool:
        if body is domain.outer or len(set(body.names)) > 1 or domain.parts_of(body):
            return False
        lo, hi = body.bounds
        inside = (
            domain.outer.contains(np.array([lo, hi]).T, body.slack()).all()
            and domain.outer is domain.box
        )
        others = (
            other for other in among(geometry.cutters, np.array([lo, hi]).T) if other is not body
        )
        alone = inside and not any(other.near(body) for other in others)
        return alone or lone_surface(geometry, pointwise.near_field, body) is not None

    return tuple(name for name in domain.names if all(map(is_whole, domain.bodies(name))))


def panel_network(
    faces: Sequence[Face], label: int, kernel: Kernel, closed: tuple[str, ...]
) -> PanelNetwork:
    counts = [len(face.tiny) for face in faces]
    starts = np.cumsum([[0, 0], *([3 * len(face.tiny), face.width] for face in faces)], axis=0)
    entries = [
        face.densities.entries + start[:, None] for face, start in zip(faces, starts, strict=False)
    ]
    sides = [face.pieces.facing * (-1 if face.hosts[0] == label else 1) for face in faces]
    return PanelNetwork(
        corners=np.concatenate([face.pieces.corners for face in faces], axis=2),
        side=np.concatenate(sides),
        slack=np.concatenate([face.pieces.slack for face in faces]),
        tiny=np.concatenate([face.tiny for face in faces]),
        reach=np.concatenate([face.reach for face in faces]),
        entries=np.hstack(entries),
        values=np.concatenate([face.densities.values for face in faces]),
        kappa=complex(kernel.screening),
        mirrors=kernel.mirrors if isinstance(kernel, Mirrored) else (),
        names=tuple(face.name for face in faces),
        owner=np.repeat(np.arange(len(faces)), counts),
        closed=closed,
        layers=kernel.free if isinstance(kernel.free, Layered) else None,
    )
