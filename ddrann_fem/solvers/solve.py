"""The library's one verb."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from ..analysis.reading import DEFAULT_MARGIN
from ..checks.goals import relative_change
from ..errors import ConvergenceError, ProblemError
from ..linalg.workers import Workers, workers_for
from ..methods.spectral import Spectral
from ..problem.problem import Problem, Unfollowed
from ..result import Solution, reporting
from .arguments import check_arguments, checked_margin, checked_method
from .cases import Options, Result, goal_shortfall, solve_cases
from .goal import for_each
from .sharing import require_same_operator
from .spectral.driver import solve_spectral

REFERENCE_GAIN = 3.0  # a solve that judges another is this much tighter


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
    goal: Callable[[Solution], Any] | None = None,
) -> Solution:
    """Solve a problem to a tolerance, or raise `ConvergenceError` with the best solution found.

    Parameters
    ----------
    problem
        What to solve.
    method
        `Collocation`, `PetrovGalerkin`, `Laguerre` or `Hermite`; automatic by default.
    tol
        A bound on max|u_h − u| / max|u − u∞| over the whole domain; 1e-6 by default. Where u is
        singular along an edge in 3D it is 1e-2, or 1e-3 for a goal. Without it, a method that is
        set fully by hand is solved once, and `report.settings` aim at the accuracy that
        they gave before.
    seed
        Fixes all random choices.
    guess
        Where Newton's method starts: data, or an earlier solution.
    executor
        A `concurrent.futures.Executor` or a Dask `Client`, to factor patches or bodies on.
    progress
        True or False; by default a long solve shows a bar, on a terminal only.
    margin
        Where u jumps, `tol` holds only beyond this share of the size of the part that has the
        jump, and from this share of `t_end` after it. The report names what was left out.
    goal
        A function of the solution that returns a number or an array, such as a flux. `tol` then
        bounds its largest error over its largest value, in place of the field's.

    Examples
    --------
    >>> air = dd.Space(3) - dd.Ball((0, 0, 0), 1, name="sphere")
    >>> u = dd.solve(dd.Problem(air, dd.Elliptic(), dd.Dirichlet(1)), tol=1e-8)
    >>> print(u([4, 0, 0]).round(6))
    0.25
    """
    tol = check_arguments(problem, tol, seed)
    margin = checked_margin(margin)
    own_goal = None if goal is None else for_each(goal)
    if not isinstance(method, Spectral):
        method = checked_method(problem, method, guess)
    if isinstance(method, Spectral) or (own_goal and method.complete):
        return _by_fixed_method(problem, method, tol, goal, seed=seed, guess=guess, margin=margin)
    options = Options(method, tol, seed, margin, own_goal, guess, workers_for(executor), progress)
    (solution,), failure = solve_cases([problem], options)
    if failure is not None:
        raise ConvergenceError(str(failure), solution, failure.history)
    return solution


def solve_many(
    problems: Iterable[Problem],
    method: Any = None,
    *,
    tol: float | None = None,
    seed: int = 0,
    guess: Any = None,
    executor: Any = None,
    progress: bool | None = None,
    margin: float = DEFAULT_MARGIN,
    goal: Callable[[Solution], Any] | None = None,
) -> list[Solution]:
    """Solve problems that differ only in their data, on shared factorisations.

    If one falls short, the `ConvergenceError` has the list of all solutions.

    Parameters
    ----------
    problems
        They have the same domain, coefficients and kinds of condition. Sources, boundary values and
        `at_infinity` may differ. Those in time or with a reaction share nothing.
    method, tol, seed, guess, progress, margin, goal
        As in `solve`. The tolerance holds for each problem.
    executor
        It factors the shared system, or else takes whole problems.

    Examples
    --------
    >>> ground = dd.Box((-np.inf, -np.inf, 0), (np.inf, np.inf, np.inf))
    >>> equations = [dd.Elliptic(source=dd.PointSource((a, 0, 0), 2 * np.pi)) for a in (1, 2)]
    >>> solutions = dd.solve_many([dd.Problem(ground, e, dd.Neumann(0)) for e in equations])
    >>> print([float(u([0, 0, 0]).round(6)) for u in solutions])
    [1.0, 0.5]
    """
    if isinstance(problems, Problem) or not isinstance(problems, Iterable):
        raise ProblemError(f"solve_many takes a list of problems, but got {problems!r}.")
    problems = list(problems)
    for problem in problems:
        tol = check_arguments(problem, tol, seed)
    if not problems:
        return []
    require_same_operator(problems)
    first = problems[0]
    workers = workers_for(executor)
    fixed = isinstance(method, Spectral) or checked_method(first, method, guess).complete
    if fixed or first.t_end or first.coefficients.reaction:
        alone = partial(
            solve, method=method, tol=tol, seed=seed, guess=guess, margin=margin, goal=goal
        )
        run = Workers().ask if executor is None else workers.run
        results = run(_caught, [(alone, problem) for problem in problems])
        solutions = [result.solutions[0] for result in results]
        failure = next((result.failure for result in results if result.failure), None)
    else:
        own_goal = None if goal is None else for_each(goal)
        arguments = tol, seed, checked_margin(margin), own_goal, guess, workers, progress
        solutions, failure = solve_cases(
            problems, Options(checked_method(first, method, guess), *arguments)
        )
    if failure is not None:
        raise ConvergenceError(str(failure), solutions, failure.history)
    return solutions


def _caught(alone: Callable[[Problem], Solution], problem: Problem) -> Result:
    try:
        return Result([alone(problem)])
    except ConvergenceError as failure:  # raised again by the caller, with all solutions
        return Result([failure.solution], failure)


def _by_fixed_method(
    problem: Problem, method: Any, tol: float | None, goal: Any, **options: Any
) -> Solution:
    """A method that cannot be refined. Its goal is judged against an automatic solve."""
    own_tol = tol if goal is None else None
    if isinstance(method, Spectral):
        solution = solve_spectral(Unfollowed.of(problem), method, own_tol)
    else:
        solution = solve(problem, method, **options)
    if goal is None:
        return solution
    (reference,), _ = _caught(
        partial(solve, tol=tol and tol / REFERENCE_GAIN, goal=goal, **options), problem
    )
    values = for_each(goal)([solution, reference])
    estimate = relative_change(values[:1], values[1:]) + (reference.report.goal_estimate or 0)
    solution = reporting(solution, goal_estimate=estimate, tol=tol)
    if tol is not None and (failure := goal_shortfall(solution.report, "This method is fixed.")):
        raise ConvergenceError(str(failure), solution)
    return solution
