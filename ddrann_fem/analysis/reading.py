"""All that is read from a problem before it is solved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core import show
from ..geometry.ellipsoids import NO_BALLS, Balls, Tubes
from ..geometry.shapes import NearField
from ..problem.problem import Problem
from .corners import Corner, find_corners
from .cusps import Cusps, find_cusps
from .infinity import Infinity, read_infinity
from .inventory import INVENTORY_TUNING, Clues, Inventory, take_inventory
from .jump_lines import jump_tubes
from .pointwise import PointwiseProblem
from .probes import PeakSearch
from .sites import SourceSite, find_sites, source_balls
from .volumes import require_regular_background, require_smooth_flux

DEFAULT_MARGIN = 1e-3


@dataclass(frozen=True, eq=False)
class Analysis:
    """`margin` is the share of a length, or of t_end, that is left out where u jumps."""

    pointwise: PointwiseProblem
    inventory: Inventory
    infinity: Infinity
    sites: tuple[SourceSite, ...] = ()
    margin: float = DEFAULT_MARGIN

    @cached_property
    def source_balls(self) -> Balls:
        return source_balls(self.sites, self.pointwise)

    @cached_property
    def cusps(self) -> Cusps:
        return find_cusps(self.pointwise, self.inventory.marks)

    @cached_property
    def corners(self) -> list[Corner]:
        shapes = self.pointwise.problem.geometry.shapes
        return find_corners(self.pointwise, self.inventory.seams, shapes)

    @cached_property
    def _may_jump(self) -> bool:
        problem = self.pointwise.problem
        given = (c.g for c in problem.boundary.values() if c.fixed)
        values = {g if g.constant is None else g.constant.item() for g in given}
        several = len(values) > 1 and isinstance(problem.conditions, Mapping)
        return several or bool(self.inventory.seams)

    @cached_property
    def value_jumps(self) -> list[Corner]:
        """Where Dirichlet data jumps, in the plane."""
        shapes = self.pointwise.problem.domain.shapes
        seams = self.inventory.seams
        corners = find_corners(self.pointwise, seams, shapes) if self._may_jump else []
        return [corner for corner in corners if corner.jumps]

    @cached_property
    def margins(self) -> Balls:
        """The neighbourhoods of those jumps, in which the tolerance does not hold."""
        if self.pointwise.dim == 3 and self._may_jump and not self.pointwise.problem.t_end:
            return jump_tubes(self.pointwise, self.margin)
        if not self.value_jumps:
            return NO_BALLS
        centers = np.array([corner.fan.x for corner in self.value_jumps]).T
        return Balls(centers, self.margin * np.array([corner.size for corner in self.value_jumps]))

    @property
    def left_out(self) -> tuple[str, ...]:
        if isinstance(self.margins, Tubes):
            radii = sorted({f"{radius:.3g}" for radius in self.margins.radii}, key=float)
            return (f"within {' or '.join(radii)} of the lines where the Dirichlet data jumps",)
        return tuple(
            f"within {radius:.3g} of {show(center)}, where the Dirichlet data jumps"
            for center, radius in zip(self.margins.centers.T, self.margins.radii, strict=True)
        )


def analyse(
    problem: Problem,
    tol: float,
    clues: Clues | None = None,
    weak: bool = False,
    margin: float = DEFAULT_MARGIN,
) -> Analysis:
    """Take the inventory and classify the far field. Raises `ProblemError` if ill posed.

    Only a `weak` form on the user's own grid may have a β that jumps between no materials.
    """
    inventory = take_inventory(problem, tol, clues)
    pointwise = inventory.pointwise(problem)
    if not weak:
        require_smooth_flux(pointwise)
    require_regular_background(pointwise)
    sites = tuple(find_sites(pointwise))
    return Analysis(pointwise, inventory, read_infinity(pointwise), sites, margin)


def at_known_scale(problem: Problem, near_field: NearField, detail: float) -> PointwiseProblem:
    """For methods that bring their own scale, and so need no inventory."""
    pointwise = PointwiseProblem(problem, near_field, detail)
    if not pointwise.background_varies:
        return pointwise
    lo, hi = np.multiply(near_field.length, INVENTORY_TUNING.radii)
    search = PeakSearch(problem, near_field.center, (lo, hi), np.zeros(1))
    return replace(pointwise, background_is_free=search.find_background_source(pointwise) is None)
