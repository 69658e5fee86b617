"""Which problems a tensor grid suits, and the grid that they start from."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...analysis.infinity import FARTHER
from ...analysis.local import local_coefficients
from ...budget import allows
from ...geometry.shapes import Box
from ...methods.plan import Plan
from ...networks.chains import Chain
from ...problem.data import shape_groups
from ..base import Layout, LayoutKind, Request
from .first import OUTLINE, FirstGrid, Outline, planes_of, singular_along
from .layout import PLAN, TensorLayout
from .tails import singular_ends
from .tuning import TENSOR_TUNING


def suits(request: Request) -> bool:
    """Whether a grid can stand for the problem's box, whatever holes and point sources it has."""
    problem = request.problem
    analysis = request.analysis
    method = request.method
    domain = problem.domain
    if problem.dim == 1 or domain.outer is not domain.box or not domain.box.open_axes:
        return False
    if method.by_hand or method.features or getattr(method, "quadrature", None):
        return False
    if problem.coefficients.radiating or domain.parts_of(domain.box):
        return False
    walls = [problem.boundary[name] for name in domain.box.names]
    if shape_groups([problem.limit[0], *(data for wall in walls for data in wall.data)]):
        return False
    if any(seam.name in domain.box.names for seam in analysis.inventory.seams):
        return False
    if any(wall.floating for wall in walls) or (analysis.margins and walls):
        return False
    return _has_simple_materials(request) and not _has_wake(request)


def _has_simple_materials(request: Request) -> bool:
    """Boxes, and for β only layers: at the edge of any other, u is singular."""
    problem = request.problem
    materials = problem.geometry.materials
    if not all(isinstance(shape, Box) for shape in materials):
        return False
    blocks = np.prod([len(planes_of(request, axis)) + 1 for axis in range(problem.dim)])
    box = problem.domain.box
    layers = [s for group in shape_groups(problem.coefficients.flux_data) for s in group]
    cut = [((s.bounds[0] > box.lo) | (s.bounds[1] < box.hi)) for s in layers]
    uniform_background = not materials or problem.limit[0].constant is not None
    flat = np.any(cut, axis=0).sum() <= 1
    return bool(flat and uniform_background and blocks <= TENSOR_TUNING[problem.dim].most_blocks)


def _has_wake(request: Request) -> bool:
    """Whether a flow outweighs all else far away, so that no iteration would converge."""
    pointwise = request.pointwise
    if request.problem.coefficients.velocity.zero:
        return False
    far = request.problem.with_time(pointwise.far_points(FARTHER))
    beta, speed, gamma = local_coefficients(pointwise, far)
    most = TENSOR_TUNING[pointwise.dim].most_peclet
    return bool((speed**2 > most**2 * np.abs(beta * (gamma + request.shift))).any())


def first_grid(request: Request, outline: Outline = OUTLINE) -> TensorLayout | None:
    """None if the problem has so many peaks that patches are cheaper."""
    tuning = TENSOR_TUNING[request.problem.dim]
    chains = FirstGrid(request, request.tol, outline).chains()
    sizes = [chain.size for chain in chains]
    forecast = math.prod(sizes) / tuning.overestimate
    if request.tol < tuning.first_accuracy:
        chains = FirstGrid(request, tuning.first_accuracy, outline).chains()
    layout = TensorLayout(request, chains, outline.trim)
    if max(sizes) > tuning.most_functions or forecast > layout.most_unknowns:
        return None
    unknowns = max(forecast, layout.unknowns)
    allowed = allows("grid_unknowns", unknowns) and allows("memory", tuning.bytes_each * unknowns)
    return layout if allowed else None


def stands_alone(request: Request) -> bool:
    """Whether a grid is all that the problem needs."""
    analysis = request.analysis
    more = request.problem.domain.holes or analysis.sites or analysis.infinity.limit
    return not more and suits(request)


def _candidates(request: Request) -> Iterator[Layout]:
    if not request.problem.t_end and stands_alone(request) and (layout := first_grid(request)):
        yield layout


def _from_plan(request: Request, plan: Plan) -> Layout | None:
    """The grid must have this problem's walls and faces, and be fine enough at its peaks."""
    chains: tuple[Chain, ...] = plan.values["chains"]
    if request.problem.t_end or not stands_alone(request):
        return None
    bounds = np.array(request.problem.domain.box.bounds)
    inventory = request.analysis.inventory
    for axis, chain in enumerate(chains):
        same_walls = np.array_equal(chain.breaks[[0, -1]], bounds[:, axis])
        if not (same_walls and np.isin(planes_of(request, axis), chain.breaks).all()):
            return None
        resolution = chain.frequency(inventory.marks[axis]) * inventory.widths
        if (resolution < TENSOR_TUNING[len(chains)].least_resolution).any():
            return None
        if not all(singular_ends(chain, x).any() for x in singular_along(request, axis)[:, None]):
            return None
    return TensorLayout(request, chains)


TENSOR = LayoutKind(PLAN, _candidates, _from_plan)
