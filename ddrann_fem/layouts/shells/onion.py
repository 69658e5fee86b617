"""Problems whose surfaces are one ellipsoid at several sizes, and the shells that they need."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core import Array
from ...geometry.ellipsoids import Ball, Ellipsoid
from ...geometry.shapes import Box
from ...problem.data import shape_groups
from ..base import Request, asks_for_patches
from .tuning import SHELL_TUNING

SAME = 1e-12  # relative; shapes that agree to this are alike


class Shell(NamedTuple):
    """Its radii, in units of the body, and the degree of its harmonics."""

    lo: float
    hi: float
    degree: int

    def halves(self) -> list[Shell]:
        if np.isinf(self.hi):
            middle = self.lo * max(SHELL_TUNING.first_ratio, np.sqrt(self.lo))
        else:
            middle = np.sqrt(self.lo * self.hi) if self.lo else self.hi / SHELL_TUNING.first_ratio
        return [self._replace(hi=float(middle)), self._replace(lo=float(middle))]


@dataclass(frozen=True, eq=False)
class Onion:
    """The smallest shape is the `body`. The others are that times the `sizes`, which start at 1."""

    request: Request
    body: Ellipsoid
    sizes: tuple[float, ...]

    @staticmethod
    def of(request: Request) -> Onion | None:
        problem = request.problem
        shapes = [s for s in problem.geometry.cutters if isinstance(s, Ellipsoid)]
        if len(shapes) < len(problem.geometry.cutters) or not _is_plain(request):
            return None
        if not (shapes := shapes or _around_a_peak(request)):
            return None
        body = min(shapes, key=lambda shape: shape.semi_axes.max())
        sizes = [float(shape.semi_axes.max() / body.semi_axes.max()) for shape in shapes]
        aspect = body.semi_axes.max() / body.semi_axes.min()
        if aspect > (1 + SAME if problem.coefficients.radiating else SHELL_TUNING.most_aspect):
            return None
        if not all(_is_scaled(s, body, size) for s, size in zip(shapes, sizes, strict=True)):
            return None
        if any(hole is not body for hole in problem.domain.holes):
            return None
        return Onion(request, body, tuple(sorted(set(sizes))))

    @property
    def transform(self) -> Array:
        """It takes offsets from the centre to those in which the body is the unit ball."""
        return (self.body.rotation / self.body.semi_axes).T

    def first_shells(self) -> list[Shell]:
        tuning = SHELL_TUNING
        near_field = self.request.pointwise.near_field
        reach = max(near_field.length / self.body.semi_axes.min(), self.sizes[-1])
        core = [] if self.request.problem.domain.holes else [0.0]
        radii = [*core, *self.sizes, float(tuning.reach * reach), np.inf]
        return self.resolving([Shell(lo, hi, tuning.first_degree) for lo, hi in pairwise(radii)])

    def resolving(self, shells: list[Shell]) -> list[Shell]:
        """These shells, thin and rich enough to see each detail of the data, and the waves."""
        tuning = SHELL_TUNING
        inventory = self.request.inventory
        offsets = self.transform @ (inventory.marks - self.body.center[:, None])
        radii = np.linalg.norm(offsets, axis=0)
        widths = inventory.widths / self.body.semi_axes.max()
        waves = abs(self.request.analysis.infinity.wavenumber) * self.body.semi_axes.max()
        digits = max(1.0, -np.log10(self.request.tol))
        done = []
        waiting = list(shells)
        while waiting:
            lo, hi, degree = shell = waiting.pop()
            here = (radii + widths > lo) & (radii - widths < hi)
            thickest = tuning.detail_widths * widths[here].min(initial=np.inf)
            long = 0 < lo < hi / tuning.first_ratio**2 and np.isfinite(hi)
            if long or hi - lo > thickest:
                waiting += shell.halves()
                continue
            sharpness = (radii / widths)[here].max(initial=0)
            for_details = tuning.degree_per_width * np.sqrt(digits) * sharpness
            for_waves = waves * self.sizes[-1] + digits if waves else 0
            needed = max(for_details, for_waves)
            done.append(shell._replace(degree=max(degree, int(needed))))
        return sorted(done)


def _around_a_peak(request: Request) -> list[Ellipsoid]:
    """A ball round the one peak of a wave problem. Without waves, a grid is quicker."""
    inventory = request.inventory
    near_field = inventory.near_field
    central = near_field.distance(inventory.marks) < SHELL_TUNING.central * inventory.widths
    suits = request.problem.coefficients.radiating and central.size and central.all()
    return [Ball(near_field.center, near_field.length)] if suits else []


def _is_plain(request: Request) -> bool:
    """Whether the problem fills space, and has no breaks or wake that harmonics would miss."""
    problem = request.problem
    domain = problem.domain
    box = domain.outer
    whole = problem.dim == 3 and isinstance(box, Box) and not box.walls
    if not whole or problem.t_end or domain.parts or asks_for_patches(request.method):
        return False
    inventory = request.inventory
    breaks = ~request.analysis.source_balls.hold(inventory.singular, SAME)
    if inventory.seams or breaks.any() or shape_groups(problem.boundary_data):
        return False
    infinity = request.analysis.infinity
    return problem.coefficients.velocity.zero and not (infinity.limit or infinity.wavenumber.imag)


def _is_scaled(shape: Ellipsoid, body: Ellipsoid, size: float) -> bool:
    own, wanted = ((s.rotation * s.semi_axes**2) @ s.rotation.T for s in (shape, body))
    length = shape.semi_axes.max()
    same_center = np.abs(shape.center - body.center).max() <= SAME * length
    return bool(same_center and np.abs(own - size**2 * wanted).max() <= SAME * length**2)
