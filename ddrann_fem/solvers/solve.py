"""The library's one verb."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..analysis.reading import DEFAULT_MARGIN, analyse
from ..errors import ConvergenceError, ProblemError
from ..layouts.base import Request
from ..layouts.choice import given_layout
from ..linalg.threads import blas_threads
from ..linalg.workers import Workers, workers_for
from ..methods.least_squares import Collocation, PetrovGalerkin
from ..methods.spectral import Spectral
from ..problem.problem import Problem, Unfollowed
from ..result import Solution
from .arguments import DEFAULT_TOL, check_arguments, checked_margin, checked_method
from .heat.driver import solve_heat
from .monitor import Monitor
from .newton import Start, solve_nonlinear
from .outcome import Outcome, record_of, shortfall_error
from .schrodinger.driver import solve_schrodinger
from .spectral.driver import solve_spectral
from .steady import solve_linear

MOST_STARTS = 4  # each starts with what the audits of those before it have found
LOOSEST = 0.1  # the accuracy that layouts are made for, if a plan only reached less


def solve(
    problem: Problem,
    method: Any = None,
    *,
    tol: float | None = None,
    seed: int = 0,
    guess: Any = None,
    executor: Any = None,
    progress: bool | None = None,
    margin: float = DEFAULT_MARGIN,
) -> Solution:
    """Solve a problem to a tolerance, or raise `ConvergenceError` with the best solution found.

    Parameters
    ----------
    problem
        What to solve.
    method
        `Collocation`, `PetrovGalerkin`, `Laguerre` or `Hermite`; automatic by default.
    tol
        A bound on max|u_h − u| / max|u − u∞| over the whole domain; 1e-6 by default. Without it,
        a method that is set fully by hand is solved once, and `report.settings` aim at the
        accuracy that they gave before.
    seed
        Fixes all random choices.
    guess
        Where Newton's method starts: data, or an earlier solution.
    executor
        A `concurrent.futures.Executor` or a Dask `Client`, to factor patches on.
    progress
        True or False; by default a long solve shows a bar, on a terminal only.
    margin
        Where u jumps, `tol` holds only beyond this share of the size of the part that has the
        jump, and from this share of `t_end` after it. The report names what was left out.

    Examples
    --------
    >>> air = dd.Space(3) - dd.Ball((0, 0, 0), 1, name="sphere")
    >>> u = dd.solve(dd.Problem(air, dd.Elliptic(), dd.Dirichlet(1)), tol=1e-8)
    >>> print(u([4, 0, 0]).round(6))
    0.25
    """
    tol = check_arguments(problem, tol, seed)
    margin = checked_margin(margin)
    if isinstance(method, Spectral):
        return solve_spectral(Unfollowed.of(problem), method, tol)
    method = checked_method(problem, method, guess)
    problem = Unfollowed.of(problem) if method.by_hand else problem
    tol = tol if method.complete else tol or DEFAULT_TOL
    aim = tol or (method.plan.tol if method.plan else None)
    accuracy = min(aim, LOOSEST) if aim and not tol else aim or DEFAULT_TOL
    weak = isinstance(method, PetrovGalerkin) and method.by_hand
    workers = workers_for(executor)

    with Monitor(progress, aim) as monitor, blas_threads(1):
        start = Start.of(problem, guess)
        clues = start.clues(problem.dim)
        for _ in range(MOST_STARTS):
            with monitor.stage("survey"):
                analysis = analyse(problem, accuracy, clues, weak, margin)
            request = Request(analysis, method, accuracy, seed)
            outcome = _drive(request, start, aim, workers, monitor)
            if not (outcome.search.shortfall and outcome.search.missed):
                break
            clues |= outcome.search.missed
        solution = Solution(record_of(request, outcome, tol=tol, timings=monitor.timings))
    _require_converged(request, outcome, solution, tol, aim)
    return solution


def _drive(
    request: Request, start: Start, tol: float | None, workers: Workers, monitor: Monitor
) -> Outcome:
    problem = request.problem
    if problem.coefficients.reaction is not None:
        return solve_nonlinear(request, start, tol, workers, monitor)
    if problem.t_end is None:
        return solve_linear(request, tol, workers, monitor)
    at_once = _needs_space_time(request)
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


def _require_converged(
    request: Request, outcome: Outcome, solution: Solution, tol: float | None, aim: float | None
) -> None:
    if outcome.failure is not None:
        raise ConvergenceError(str(outcome.failure), solution, outcome.failure.history)
    if not outcome.search.shortfall or aim is None:
        return
    # With no tol, settings that are used again need only keep half of the digits that they gave.
    if tol is not None or outcome.search.best.estimate > np.sqrt(aim):
        raise shortfall_error(request, outcome.search, aim, solution)
