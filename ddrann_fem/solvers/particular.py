"""Constant coefficients, bodies and a source: a grid for the source, and a fit on the bodies.

The grid ignores the bodies, and meets the data on the walls. What it leaves on the bodies has no
source, and so suits sources or panels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..analysis.inventory import Clues
from ..analysis.pointwise import PointwiseProblem
from ..assembly.grid.iteration import NoHeadway
from ..assembly.grid.loads import Load
from ..assembly.grid.system import GridSystem
from ..core import Array, lattice
from ..layouts.base import Layout, Request, asks_for_patches
from ..layouts.free_space import piecewise_constant
from ..layouts.point_sources import deepest_point
from ..layouts.tensor.extension import ExtendedSource, defined_within
from ..layouts.tensor.kind import first_grid, suits
from ..layouts.tensor.layout import TensorLayout
from ..layouts.wall_images import mirrors
from ..linalg.kronecker import outer
from ..linalg.workers import Workers
from ..networks.base import Weighted
from .grid.linear import GridFitter
from .monitor import Monitor
from .outcome import Outcome, better
from .search import Attempt, Refiner, Search
from .steady import solve_linear

GRID_SHARE = 0.35  # of the tolerance; the rest is for the bodies
EXTENSION_SLACK = 100.0  # an error of the source at a surface does this much less harm to u
NOISY = 30.0  # times the grid's error: a fit that stalls below this has met the grid's roughness
TIGHTER = 8.0  # at least, for the next pass
LOOSEST_EXTENSION = 1e-3  # a worse one leaves a jump in the source, which a grid follows slowly
MOST_PASSES = 3
SINK_DEPTHS = 6.0  # a Gaussian this many widths inside a body is below rounding outside it
WALL_PROBES = 200


def carrying(request: Request) -> Request | None:
    """The request for the bodies alone, if a grid is needed and can carry the rest."""
    problem = request.problem
    pointwise = request.pointwise
    domain = problem.domain
    plan = request.method.plan
    if not (domain.holes or request.analysis.sites) or not all(h.bounded for h in domain.holes):
        return None
    if problem.t_end or asks_for_patches(request.method) or (plan and plan.kind == "patches"):
        return None
    if _suits_sources(pointwise, carried=False) or not _suits_sources(pointwise, carried=True):
        return None
    if not suits(request):
        return None
    if request.singular is not None and not request.singular.exact:
        return None
    if request.analysis.infinity.limit and deepest_point(pointwise) is None:
        return None
    return replace(request, carried=True) if all(map(_walls_are_whole, request.cases)) else None


def _suits_sources(pointwise: PointwiseProblem, carried: bool) -> bool:
    materials = piecewise_constant(pointwise, 0, carried)
    return bool(materials) and mirrors(pointwise, carried=carried) is not None


def _walls_are_whole(request: Request) -> bool:
    """Whether the data on the walls goes on where holes cut them."""
    problem = request.problem
    u = lattice(WALL_PROBES, problem.dim, np.random.default_rng(0))
    for axis, _, position, name in problem.domain.box.walls:
        for lo, hi in (np.array(hole.bounds)[:, :, None] for hole in problem.domain.holes):
            if lo[axis] < position < hi[axis]:
                x = np.where(np.arange(problem.dim)[:, None] == axis, position, lo + (hi - lo) * u)
                if not np.isfinite(defined_within(problem.boundary[name].g, x)).all():
                    return False
    return True


@dataclass(eq=False)
class NeutralFitter(GridFitter):
    """In the plane, only a source with no net charge has a potential that decays.

    A Gaussian `sink` in a body takes up that charge.
    """

    sink: Clues | None = None

    def load(self, system: GridSystem, case: int) -> Load:
        load, lift = super().load(system, case)
        if self.sink is None:
            return Load(load, lift)
        offsets = (x - c for x, c in zip(system.rule.points, self.sink.x[:, 0], strict=True))
        bump = system.tested(outer([np.exp(-((x / self.sink.widths) ** 2)) for x in offsets]))
        chains = (axis.chain for axis in system.rule.axes)
        hats = [np.isin(np.arange(c.size), c.hats[np.isfinite(c.breaks)]) for c in chains]
        one = system.amplitudes(outer(hats) * 1.0)
        return Load(load - bump * np.vdot(one, load) / np.vdot(one, bump), lift)


class Carrier(NamedTuple):
    """The request with its particular solutions, their absolute errors, and their search."""

    request: Request
    errors: Array
    search: Search[None]


class GridSolver:
    """Keeps its grid from one tolerance to the next."""

    def __init__(self, request: Request, monitor: Monitor) -> None:
        self.request = request
        self.monitor = monitor
        accuracy = min(EXTENSION_SLACK * GRID_SHARE * request.tol, LOOSEST_EXTENSION)
        with monitor.stage("fit"):
            self.sources = [
                ExtendedSource.of(c.pointwise, accuracy, request.seed) for c in request.cases
            ]
        self.sink = None
        marks = self.sources[0].marks
        for source in self.sources[1:]:
            marks |= source.marks
        if request.analysis.infinity.limit and (deepest := deepest_point(request.pointwise)):
            self.sink = Clues(deepest[0][:, None], np.array([deepest[1] / SINK_DEPTHS]))
            marks |= self.sink
        self.analysis = replace(
            request.analysis, inventory=request.analysis.inventory.with_marks(marks)
        )
        self.fitter = NeutralFitter(request, monitor, self.sources, self.sink)
        self.best: Attempt[None] | None = None

    def solve(self, tol: float) -> Carrier:
        request = replace(self.request, analysis=self.analysis, tol=tol)
        fitter = self.fitter
        fitter.request = request
        earlier = self.best

        def fit(layout: Layout) -> Attempt[None]:
            assert isinstance(layout, TensorLayout)
            return earlier if earlier and layout is earlier.layout else fitter(layout)

        layout = earlier.layout if earlier else first_grid(request)
        search = Refiner(fit, tol, Monitor()).run([layout] if layout else [])
        best = self.best = search.best
        assert isinstance(best.layout, TensorLayout) and best.assessment.scales is not None
        (columns,) = best.weights.values()
        known = tuple(Weighted(best.layout.network, np.ascontiguousarray(own)) for own in columns.T)
        return Carrier(
            replace(self.request, particulars=known), best.estimate * best.assessment.scales, search
        )


def solve_steady(
    request: Request, tol: float | None, workers: Workers, monitor: Monitor
) -> Outcome:
    """With a grid for the source if that suits, and in any other case as a whole."""
    if (carried := carrying(request)) is None:
        return solve_linear(request, tol, workers, monitor)
    try:
        outcome = _around_bodies(carried, tol, workers, monitor)
    except NoHeadway:
        return solve_linear(request, tol, workers, monitor)
    search = outcome.search
    if not search.shortfall or search.missed or search.best.layout.last_resort:
        return outcome
    return better(outcome, solve_linear(request, tol, workers, monitor))


def _around_bodies(
    request: Request, tol: float | None, workers: Workers, monitor: Monitor
) -> Outcome:
    """The size of u is known only after the fit on the bodies, so the grid may have to be finer."""
    grid = GridSolver(request, monitor)
    aim = tol or request.tol
    grid_tol = GRID_SHARE * aim
    for left in reversed(range(MOST_PASSES)):
        carrier = grid.solve(grid_tol)
        outcome = solve_linear(carrier.request, tol and (1 - GRID_SHARE) * tol, workers, monitor)
        best = outcome.search.best
        assert best.assessment.scales is not None
        own = float((carrier.errors / best.assessment.scales).max())
        estimate = best.estimate + own
        stuck = carrier.search.shortfall or outcome.search.missed
        to_blame = best.estimate < NOISY * own and not stuck
        if estimate <= aim or not (to_blame and left):
            break
        grid_tol = carrier.search.best.estimate * min(GRID_SHARE * aim / own, 1 / TIGHTER)
    shortfall = carrier.search.shortfall or outcome.search.shortfall or best.layout.dead_end
    best = replace(best, assessment=best.assessment.at_least(estimate))
    history = carrier.search.history + outcome.search.history
    return replace(outcome, search=Search(best, history, shortfall * bool(tol and estimate > tol)))
