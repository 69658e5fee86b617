"""All that is read from a problem before it is solved."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.shapes import NearField
from ..problem.problem import Problem
from .infinity import Infinity, read_infinity
from .inventory import INVENTORY_TUNING, Clues, Inventory, take_inventory
from .pointwise import PointwiseProblem
from .probes import PeakSearch
from .volumes import require_regular_background, require_smooth_flux


@dataclass(frozen=True, eq=False)
class Analysis:
    pointwise: PointwiseProblem
    inventory: Inventory
    infinity: Infinity


def analyse(
    problem: Problem, tol: float, clues: Clues | None = None, weak: bool = False
) -> Analysis:
    """Take the inventory and classify the far field. Raises `ProblemError` if ill posed.

    Only a `weak` form on the user's own grid may have a β that jumps between no materials.
    """
    inventory = take_inventory(problem, tol, clues)
    pointwise = inventory.pointwise(problem)
    if not weak:
        require_smooth_flux(pointwise)
    require_regular_background(pointwise)
    return Analysis(pointwise, inventory, read_infinity(pointwise))


def at_known_scale(problem: Problem, near_field: NearField, detail: float) -> PointwiseProblem:
    """For methods that bring their own scale, and so need no inventory."""
    pointwise = PointwiseProblem(problem, near_field, detail)
    if pointwise.free_operator is None:
        return pointwise
    lo, hi = np.multiply(near_field.length, INVENTORY_TUNING.radii)
    search = PeakSearch(problem, near_field.center, (lo, hi), np.zeros(1))
    return replace(pointwise, background_is_free=search.find_background_source(pointwise) is None)
