"""Whether sources suit a problem, and how densely they lie behind each part of its surfaces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...budget import require
from ...core import Array
from ...geometry.corners import Corners
from ...geometry.ellipsoids import Ellipsoid
from ...geometry.gaps import narrow_gaps
from ...geometry.groups import body_groups
from ...geometry.panels import Panels, Surface
from ...geometry.shapes import Shape
from ...geometry.sheet import Sheet
from ...networks.kernels import Kernel
from ...networks.wrappers import Mirror
from ...problem.problem import FreeSheets
from ..base import Request
from ..free_space import bodies_of, outer_labels, piecewise_constant
from ..kernel_choice import kernel_for
from ..wall_images import mirrors, touch_a_wall
from .creases import CornerPoles, Creases
from .gaps import GapCones
from .sheets import SheetStrips
from .slabs import SlabStrips
from .thin import ThinBody
from .tuning import SOURCE_TUNING, SourceTuning


@dataclass(frozen=True, eq=False)
class Placement:
    """Sources lie `depth` spacings behind panels, with `levels[i]` more at crease i."""

    panels: Panels
    spacing: Array
    levels: Array
    depth: float
    seed: int


@dataclass(frozen=True, eq=False)
class Surfaces:
    """The surfaces of a problem that suits sources, their creases, and the images of its walls."""

    request: Request
    shapes: tuple[Shape, ...]
    images: tuple[Mirror, ...]
    creases: list[Creases]
    kernel: Kernel  # of the materials that reach infinity

    @staticmethod
    def of(request: Request) -> Surfaces | None:
        pointwise = request.pointwise
        geometry = request.problem.geometry
        shapes = bodies_of(pointwise, request.shift)
        if pointwise.dim == 1 or not all(shape.bounded for shape in shapes):
            return None
        if not (request.singular.exact if request.singular else shapes):
            return None
        # Patches carry the singular functions of a seam, which sources could only approach.
        if pointwise.dim == 2 and (request.inventory.seams or request.analysis.value_jumps):
            return None
        if any(np.unique(s.corners, axis=1).size < s.corners.size for s in shapes if not s.thin):
            return None  # parts of one body touch at a point, where poles have no side to go to
        if geometry.sheets and not isinstance(request.problem, FreeSheets):
            return None
        if touch_a_wall(geometry) or not piecewise_constant(
            pointwise, request.shift, request.carried
        ):
            return None
        images = mirrors(pointwise, carried=request.carried, shift=request.shift)
        return None if images is None else Surfaces.on(request, shapes, images)

    @staticmethod
    def on(request: Request, shapes: tuple[Shape, ...], images: tuple[Mirror, ...]) -> Surfaces:
        creases = list(_corner_poles(request, shapes))
        outer = outer_labels(request.pointwise, request.shift)[0]
        kernel = kernel_for(request.pointwise, outer, images, False, request.shift, request.tol)
        for shape in shapes:
            if isinstance(shape, Sheet):
                creases.append(SheetStrips(shape, request.problem.geometry, kernel.rate))
            elif shape is not request.problem.domain.outer:
                creases += ThinBody.of(shape, kernel, _digits(request), request.problem.domain)
                creases += SlabStrips.of(shape, request, kernel.rate)
        for gap in narrow_gaps(request.problem.geometry):
            mirror = not gap.other.bounded  # a wall, or a layer
            creases.append(GapCones(gap.body, gap, (gap.body, gap.other)[: 2 - mirror]))
        return Surfaces(request, shapes, images, creases, kernel)

    @cached_property
    def edged(self) -> bool:
        return self.request.problem.dim == 3 and not all(
            isinstance(s, Ellipsoid) for s in self.shapes
        )

    @cached_property
    def largest_share(self) -> float:
        """The share of the bodies that must be factored together."""
        bodies = body_groups(self.request.problem.geometry)
        return max(map(len, bodies), default=1) / max(sum(map(len, bodies)), 1)

    @property
    def tuning(self) -> SourceTuning:
        return SOURCE_TUNING[self.request.problem.dim]

    def cut_into(self, panels: Panels) -> Surface:
        return Surface(self.shapes, self.request.pointwise.near_field, panels)

    def sites(self, placement: Placement) -> Array:
        """How many sources each panel has."""
        areas = self.cut_into(placement.panels).areas()
        return areas / placement.spacing ** (self.request.problem.dim - 1)

    def first_placement(self, digits: float | None = None) -> Placement:
        """Enough sources for smooth shapes with smooth data, and for the waves on them.

        By default they are to give all the digits of the tolerance.
        """
        request = self.request
        tuning = self.tuning
        across = request.problem.dim - 1
        digits = _digits(request) if digits is None else float(np.clip(digits, *tuning.digits))
        panels = Panels.covering(self.shapes)
        areas = np.bincount(panels.shape, self.cut_into(panels).areas())[panels.shape]
        count = tuning.first_count + tuning.count_per_digit * digits
        if len(self.shapes) * count**across > tuning.dear:
            count -= tuning.count_per_digit * tuning.spare_digits
        density = count / areas ** (1 / across)
        kappa = complex(self.kernel.screening)
        damped = kappa.real > abs(kappa) / 2
        share = min(digits / tuning.damped_digits, 1) if damped else 1
        density += share * tuning.per_wavenumber * abs(kappa)
        levels = [np.empty(0, int), *(creases.first_levels(digits) for creases in self.creases)]
        depth = tuning.first_depth + digits * np.log(10) / (2 * np.pi)
        first = Placement(panels, 1 / density, np.concatenate(levels), depth, request.seed)
        return self.resolving(first)

    def fits(self, placement: Placement) -> bool:
        """Whether a placement is for shapes with as many pieces and creases as these have."""
        panels = placement.panels
        pieces = np.bincount(np.unique([panels.shape, panels.piece], axis=1)[0]).tolist()
        creases = sum(len(creases.reach) for creases in self.creases)
        return pieces == [shape.pieces for shape in self.shapes] and creases == len(
            placement.levels
        )

    def resolving(self, placement: Placement) -> Placement:
        """Split panels until each has few sources, and those are as dense as narrow data needs."""
        while True:
            too_long, placement = self._at_peaks(placement)
            sites = self.sites(placement)
            matrix_bytes = 8 * self.tuning.fit_per_source * sites.sum() ** 2 * self.largest_share
            require("memory", matrix_bytes, f"A fit of {sites.sum():.0f} sources")
            crowded = too_long | (sites > self.tuning.panel_sites)
            if not crowded.any():
                return placement
            panels, parent = placement.panels.split(crowded)
            placement = replace(placement, panels=panels, spacing=placement.spacing[parent])

    def _at_peaks(self, placement: Placement) -> tuple[Array, Placement]:
        """The panels that are too long for the data's peaks, and closer sources on the rest."""
        inventory = self.request.inventory
        tuning = self.tuning
        count = len(placement.panels)
        if not len(inventory.widths):
            return np.zeros(count, bool), placement
        surface = self.cut_into(placement.panels)
        across = len(placement.panels.lo)
        middles = surface.at(np.arange(count), np.full((across, count), 0.5)).x
        lengths = surface.areas() ** (1 / across)
        distance = np.linalg.norm(middles[:, :, None] - inventory.marks[:, None], axis=0)
        distance = (distance - lengths[:, None]).clip(0)
        wanted = (tuning.peak_spacing * inventory.widths + tuning.peak_grading * distance).min(1)
        coarse = wanted < placement.spacing
        too_long = coarse & (lengths > wanted * tuning.panel_sites ** (1 / across))
        spacing = np.where(coarse & ~too_long, wanted, placement.spacing)
        return too_long, replace(placement, spacing=spacing)


def _corner_poles(request: Request, shapes: tuple[Shape, ...]) -> Iterator[Creases]:
    solid = [shape for shape in shapes if not shape.thin]
    for shape in (shape for shape in solid if shape.corners.size):
        # The image of a pole beyond a wall could lie right under a surface, unseen by the fit.
        corners = Corners.of(shape, request.pointwise.near_field).within(request.problem.domain.box)
        neighbours = tuple(other for other in solid if other is not shape and other.near(shape))
        if corners.x.size:
            yield CornerPoles(shape, corners, neighbours)


def _digits(request: Request) -> float:
    return float(np.clip(-np.log10(request.tol), *SOURCE_TUNING[request.problem.dim].digits))
