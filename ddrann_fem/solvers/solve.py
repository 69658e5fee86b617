"""The library's one verb."""

from __future__ import annotations

from typing import Any

from ..analysis.infinity import analyse
from ..errors import ProblemError
from ..linalg.threads import blas_threads
from ..linalg.workers import workers_for
from ..methods.least_squares import Collocation, Method, PetrovGalerkin
from ..methods.spectral import Spectral
from ..problem.equations import Schrodinger
from ..problem.problem import Problem
from ..problem.weak_form import WeakForm
from ..result import Solution
from .job import DEFAULT_TOL, Job, check_arguments
from .progress import Progress
from .schrodinger.driver import solve_in_time
from .search import Search
from .spectral.driver import solve_spectral
from .steady import solve_steady


def solve(
    problem: Problem,
    method: Any = None,
    *,
    tol: float | None = None,
    seed: int = 0,
    guess: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Solution:
    """Solve a problem to a tolerance, or raise `ConvergenceError` with the best solution found.

    method: `Collocation`, `PetrovGalerkin`, `Laguerre` or `Hermite`; automatic by default.
    tol: a bound on max|u_h − u| / max|u − u∞| over the whole domain. It is 1e-6 by default, but a
        method that is set fully by hand and given no `tol` is solved once.
    seed: fixes all random choices.
    guess: where Newton's method starts; data or an earlier solution.
    executor: a `concurrent.futures.Executor` or a Dask `Client`, to factor patches on.
    progress: True or False; by default a long solve shows a bar, on a terminal only.
    """
    tol = check_arguments(problem, tol, seed)
    if isinstance(method, Spectral):
        return solve_spectral(problem, method, tol)
    method = _checked_method(problem, method, guess)
    tol = tol if method.complete else tol or DEFAULT_TOL
    workers = workers_for(executor)
    with Progress(progress, tol) as bar, blas_threads(1):
        job = Job.start(problem, method, seed, workers, Search(tol, bar), analyse)
        return solve_steady(job, guess) if problem.t_end is None else solve_in_time(job)


def _checked_method(problem: Problem, method: Any, guess: Any) -> Any:
    if method is None:
        method = PetrovGalerkin() if isinstance(problem.equation, WeakForm) else Collocation()
    if not isinstance(method, Method):
        raise ProblemError(
            "The method must be a value such as dd.Collocation() or dd.PetrovGalerkin(), but is "
            f"{method!r}. Give a tolerance by name: tol=1e-6."
        )
    if problem.coefficients.mass and problem.t_end is None:
        raise ProblemError(
            f"{type(problem.equation).__name__} needs initial= and t_end= in the Problem. For its "
            "bound states, use dd.eigensolve."
        )
    if problem.t_end is not None and isinstance(method, PetrovGalerkin):
        raise ProblemError("PetrovGalerkin is for steady problems. Use Collocation, or no method.")
    if guess is not None and problem.coefficients.reaction is None:
        raise ProblemError(
            "guess= is for equations with a reaction, and this one is linear. Drop it."
        )
    if getattr(method, "window", None) and not isinstance(problem.equation, Schrodinger):
        raise ProblemError(
            "Only Schrodinger needs a window; this solution holds everywhere. Drop it."
        )
    if method.plan and method.plan.dim != problem.dim:
        raise ProblemError("These settings are for a problem of another dimension. Leave them out.")
    return method
