"""Check the arguments that all solvers take."""

from __future__ import annotations

from typing import Any

from ..core import reals, whole
from ..errors import ProblemError
from ..methods.least_squares import Collocation, Method, PetrovGalerkin
from ..problem.equations import Schrodinger
from ..problem.problem import Problem
from ..problem.weak_form import WeakForm

DEFAULT_TOL = 1e-6
MARGINS = (1e-10, 0.5)  # the least is what rounding leaves of a place or a time


def check_arguments(problem: Any, tol: Any, seed: Any) -> float | None:
    """The tolerance as a float, once all three arguments are known to be sound."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"Expected a dd.Problem(domain, equation, ...), but got {problem!r}.")
    whole(seed, "seed", 0)
    if tol is not None and (reals(tol, "tol").ndim or not 1e-16 <= float(tol) < 1):
        raise ProblemError(
            f"tol = {tol!r} is impossible: it is a relative error in double precision. Choose a "
            "tol between 1e-12 and 0.1."
        )
    return None if tol is None else float(tol)


def checked_margin(margin: Any) -> float:
    if reals(margin, "margin").ndim or not MARGINS[0] <= float(margin) <= MARGINS[1]:
        raise ProblemError(
            f"margin must be a share from {MARGINS[0]:g} to {MARGINS[1]:g}, but is {margin!r}. At "
            "a jump itself no maximum error can be small."
        )
    return float(margin)


def checked_method(problem: Problem, method: Any, guess: Any) -> Method:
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
    on_grid = isinstance(method, PetrovGalerkin) and method.by_hand
    if on_grid and (problem.coefficients.points or problem.domain.parts):
        raise ProblemError(
            "A Petrov–Galerkin grid takes no point sources or named parts. Use PetrovGalerkin() "
            "with no grid and no regions, or Collocation."
        )
    if guess is not None and problem.coefficients.reaction is None:
        raise ProblemError(
            "guess= is for equations with a reaction, and this one is linear. Drop it."
        )
    if (
        isinstance(method, Collocation)
        and method.window
        and not isinstance(problem.equation, Schrodinger)
    ):
        raise ProblemError(
            "Only Schrodinger needs a window; this solution holds everywhere. Drop it."
        )
    if method.plan and method.plan.dim != problem.dim:
        raise ProblemError("These settings are for a problem of another dimension. Leave them out.")
    return method
