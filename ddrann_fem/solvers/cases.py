"""Take problems from their analysis to their solutions: choose the tolerance, and a driver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..analysis.inventory import Clues
from ..analysis.reading import analyse
from ..errors import ConvergenceError, ProblemError
from ..geometry.ellipsoids import Ellipsoid
from ..layouts.base import Request, asks_for_patches
from ..layouts.choice import given_layout
from ..layouts.panels.surfaces import FlatSurfaces
from ..layouts.sources.placement import Surfaces
from ..linalg.threads import blas_threads
from ..linalg.workers import Workers
from ..methods.least_squares import Collocation, Method, PetrovGalerkin
from ..problem.problem import FreeSheets, Problem, Unfollowed
from ..result import Solution, reporting
from ..solution.report import Report
from ..solution.statement import Statement
from .arguments import DEFAULT_TOL
from .evolution.driver import evolve_on_grid
from .goal import Goal, solve_by_levels, solve_by_twins
from .heat.driver import solve_heat
from .monitor import Monitor
from .newton import Start, solve_nonlinear
from .outcome import Outcome, better, record_of, shortfall_error
from .particular import GridSolver, carrying, solve_steady
from .schrodinger.driver import solve_schrodinger
from .sharing import joined, sharing_groups
from .steady import solve_linear

MOST_STARTS = 4  # each starts with what the audits of those before it have found
LOOSEST_PLAN = 0.1  # the accuracy that layouts are made for, if a plan only reached less
EDGE_TOL = 1e-2  # the default where u is singular along an edge in space,
EDGE_GOAL_TOL = 1e-3  # and that of a goal there
GOAL_GRID_SHARE = 0.01  # of a goal's tolerance, for a grid that carries the source
SMOOTH_GOAL_TOL = 1e-5  # below this, data that may be smooth at the edges is worth trying as such


@dataclass(frozen=True)
class Options:
    """The arguments of `solve`, checked."""

    method: Method
    tol: float | None
    seed: int
    margin: float
    goal: Goal | None = None
    guess: Any = None
    workers: Workers = field(default_factory=Workers)
    progress: bool | None = None


class Result(NamedTuple):
    """Solutions, and the error to raise with them if they are not good enough."""

    solutions: list[Solution]
    failure: ConvergenceError | None = None


def solve_cases(problems: Sequence[Problem], options: Options) -> Result:
    """Problems that can share their factors do. The failure is the first, if there is any."""
    method = options.method
    problems = [Unfollowed.of(problem) if method.by_hand else problem for problem in problems]
    aim = options.tol or (method.plan.tol if method.plan else None)
    accuracy = options.tol or min(aim or DEFAULT_TOL, LOOSEST_PLAN)
    solutions: dict[int, Solution] = {}
    failures = []
    with Monitor(options.progress, accuracy) as monitor, blas_threads(1):
        cases = [_first_case(problem, options, accuracy, monitor) for problem in problems]
        for members in sharing_groups([case.request for case in cases]):
            result = Group([cases[i] for i in members], options, monitor).solve()
            solutions.update(zip(members, result.solutions, strict=True))
            failures += [result.failure] if result.failure else []
    return Result([solutions[i] for i in range(len(problems))], next(iter(failures), None))


class Case(NamedTuple):
    """An analysed problem, with where Newton's method starts and all clues so far."""

    request: Request
    start: Start
    clues: Clues

    @staticmethod
    def of(
        problem: Problem,
        options: Options,
        accuracy: float,
        monitor: Monitor,
        clues: Clues | None = None,
    ) -> Case:
        method = options.method
        weak = isinstance(method, PetrovGalerkin) and method.by_hand
        with monitor.stage("survey"):
            start = Start.of(problem, options.guess)
            clues = start.clues(problem.dim) if clues is None else clues
            analysis = analyse(problem, accuracy, clues, weak, options.margin)
        return Case(Request(analysis, method, accuracy, options.seed), start, clues)


def _first_case(problem: Problem, options: Options, accuracy: float, monitor: Monitor) -> Case:
    """Sheets in the plane carry charge if sources suit the problem, and else part patches."""
    automatic = not (options.method.by_hand or asks_for_patches(options.method))
    if automatic and (free := FreeSheets.of(problem)) is not None:
        case = Case.of(free, options, accuracy, monitor)
        if Surfaces.of(case.request) is not None:
            return case
    return Case.of(problem, options, accuracy, monitor)


@dataclass(eq=False)
class Group:
    """Cases that share their layouts."""

    cases: list[Case]
    options: Options
    monitor: Monitor

    def solve(self) -> Result:
        options = self.options
        method = options.method
        if options.goal is not None:
            return self._to_goal(options.goal)
        if options.tol is not None or method.complete:
            return self._to_tolerance(options.tol)
        if self._singular_at_edges:
            return self._to_tolerance(EDGE_TOL)
        if not self._has_edges:
            return self._to_tolerance(DEFAULT_TOL)
        return self._smooth_or_not()

    @cached_property
    def _flat(self) -> FlatSurfaces | None:
        request = self.cases[0].request
        return None if request.method.by_hand else FlatSurfaces.of(carrying(request) or request)

    @property
    def _singular_at_edges(self) -> bool:
        return self._flat is not None and self._flat.surely_singular

    @property
    def _has_edges(self) -> bool:
        request = self.cases[0].request
        problem = request.problem
        shapes = (
            s
            for s in problem.geometry.shapes
            if s.bounded or np.isfinite(s.bounds).any(0).sum() > 1
        )
        edged = any(not isinstance(shape, Ellipsoid) for shape in shapes)
        return problem.dim == 3 and (edged or bool(request.inventory.seams))

    def _smooth_or_not(self) -> Result:
        """Data that varies may leave u smooth at the edges, which only a solve can tell."""
        strict = self._to_tolerance(DEFAULT_TOL, panels=False)
        if strict.failure is None:
            return strict
        if max(u.report.error_estimate for u in strict.solutions) <= EDGE_TOL:
            return Result([reporting(u, tol=EDGE_TOL) for u in strict.solutions])
        return strict if self._flat is None else self._to_tolerance(EDGE_TOL)

    def _to_tolerance(self, tol: float | None, seed: int = 0, panels: bool = True) -> Result:
        plan = self.options.method.plan
        aim = tol or (plan.tol if plan else None)

        def drive(request: Request) -> Outcome:
            start = self.cases[0].start
            return _drive(request, start, aim, self.options.workers, self.monitor)

        changes = {"tol": tol or self.cases[0].request.tol, "seed": self.options.seed + seed}
        request, outcome = self._with_restarts(drive, smooth_only=not panels, **changes)
        solutions = self._solutions(request, outcome, tol)
        if outcome.failure is not None or not outcome.search.shortfall or aim is None:
            return Result(solutions, outcome.failure)
        # With no tol, settings that are used again need only keep half of their digits.
        if tol is None and outcome.search.best.estimate <= np.sqrt(aim):
            return Result(solutions)
        return Result(solutions, shortfall_error(request, outcome.search, aim, None))

    def _to_goal(self, goal: Goal) -> Result:
        options = self.options
        tol = options.tol or (EDGE_GOAL_TOL if self._has_edges else DEFAULT_TOL)
        if self._flat is None or not (self._singular_at_edges or tol >= SMOOTH_GOAL_TOL):
            solutions, estimate = solve_by_twins(self._twin, goal, tol)
            changes = {"goal_estimate": estimate, "tol": tol, "timings": self.monitor.timings}
            solutions = [reporting(solution, **changes) for solution in solutions]
            reason = "Tighter solves do not settle it; it may be zero, or a singular value."
        else:

            def drive(request: Request) -> Outcome:
                assert self._flat is not None
                if self._flat.request.carried:
                    grid = GridSolver(replace(request, carried=True), self.monitor)
                    request = grid.solve(GOAL_GRID_SHARE * tol).request
                return solve_by_levels(
                    replace(self._flat, request=request), goal, options.workers, self.monitor
                )

            request, outcome = self._with_restarts(drive, tol=tol)
            solutions = self._solutions(request, outcome, tol)
            reason = outcome.search.shortfall
        return Result(solutions, goal_shortfall(solutions[0].report, reason))

    def _twin(self, tol: float, number: int) -> list[Solution]:
        solutions, failure = self._to_tolerance(tol, number)
        if failure is not None and not number and solutions[0].report.error_estimate > 0.5:
            failure.solution = solutions if len(solutions) > 1 else solutions[0]
            raise failure
        return solutions

    def _with_restarts(
        self, drive: Callable[[Request], Outcome], **changes: Any
    ) -> tuple[Request, Outcome]:
        """Start again for as long as the audit finds features that the inventory lacks."""
        for left in reversed(range(MOST_STARTS)):
            request = replace(joined([case.request for case in self.cases]), **changes)
            outcome = drive(request)
            missed = outcome.search.missed
            if not (outcome.search.shortfall and missed and left):
                break
            self.cases = [
                Case.of(own.problem, self.options, own.tol, self.monitor, clues | missed)
                for own, _, clues in self.cases
            ]
        return request, outcome

    def _solutions(self, request: Request, outcome: Outcome, tol: float | None) -> list[Solution]:
        first = record_of(request, outcome, tol=tol, timings=self.monitor.timings)
        records = [first]
        for case, own in zip(request.cases[1:], outcome.others, strict=True):
            statement = Statement.of(case.pointwise, case.analysis.inventory.seams)
            records.append(replace(first, field=own, statement=statement))
        return list(map(Solution, records))


def goal_shortfall(report: Report, reason: str) -> ConvergenceError | None:
    assert report.goal_estimate is not None and report.tol is not None
    if report.goal_estimate <= report.tol:
        return None
    return ConvergenceError(
        f"The estimated error of the goal is {report.goal_estimate:.1e}, above tol = "
        f"{report.tol:.1e}. {reason} Ask for a larger tol. The best result is in this error's "
        "`.solution`.",
        history=tuple(estimate for _, estimate in report.history),
    )


def _drive(
    request: Request, start: Start, tol: float | None, workers: Workers, monitor: Monitor
) -> Outcome:
    problem = request.problem
    if (
        problem.dim == 3
        and problem.geometry.sheets
        and (request.method.by_hand or not FlatSurfaces.of(carrying(request) or request))
    ):
        raise ProblemError(
            "In 3D a Sheet needs a steady linear equation with constant coefficients, no source "
            "outside bounded materials, and automatic settings. Subtract a thin Box instead."
        )
    if problem.coefficients.reaction is not None:
        return solve_nonlinear(request, start, tol, workers, monitor)
    if problem.t_end is None:
        return solve_steady(request, tol, workers, monitor)
    at_once = _needs_space_time(request)
    on_grid = None if at_once else evolve_on_grid(request, tol or request.tol, monitor)
    if on_grid is not None and (not on_grid.search.shortfall or on_grid.search.missed):
        return on_grid
    return better(on_grid, _evolve(request, at_once, tol, workers, monitor))


def _evolve(
    request: Request, at_once: bool, tol: float | None, workers: Workers, monitor: Monitor
) -> Outcome:
    problem = request.problem
    if not (at_once or complex(problem.coefficients.mass).imag):
        return solve_heat(request, tol, workers, monitor)
    if request.analysis.sites or problem.totals:
        raise ProblemError(
            "In time, Floating and (beyond 1D) PointSource need Heat with automatic regions and "
            "coefficients that do not depend on t. Use a small hole with Neumann data instead."
        )
    return (solve_linear if at_once else solve_schrodinger)(request, tol, workers, monitor)


def _needs_space_time(request: Request) -> bool:
    """Whether the operator changes with time, or the settings make time one more axis."""
    problem = request.problem
    method = request.method
    alphas = [c.alpha for c in problem.boundary.values() if c.alpha is not None]
    changing = any(data.timed for data in (*problem.coefficients.operator_data, *alphas))
    if not (changing or method.by_hand or (method.plan and given_layout(request))):
        return False
    if isinstance(method, Collocation) and method.window is not None:
        raise ProblemError("A window needs automatic regions and a steady potential. Drop it.")
    return True
