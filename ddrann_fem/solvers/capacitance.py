"""The capacitance matrix of a set of conductors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.reading import DEFAULT_MARGIN
from ..core import Array
from ..errors import ConvergenceError, ProblemError
from ..problem.conditions import Bounded, Dirichlet, Floating, Logarithmic, Robin
from ..problem.data import ZERO
from ..problem.equations import Coefficients, Equation
from ..problem.problem import Problem, require_name
from ..result import Solution
from .arguments import check_arguments, checked_method
from .cases import Options, solve_cases


@dataclass(frozen=True, eq=False, repr=False)
class Capacitance:
    """matrix[i, j] is the flux through names[i] in solutions[j], which has names[j] at 1.

    `error_estimate` is that of the entries, relative to the largest.
    """

    matrix: Array
    names: tuple[str, ...]
    solutions: tuple[Solution, ...]
    error_estimate: float

    def __repr__(self) -> str:
        digits = int(np.clip(1 - np.log10(max(self.error_estimate, 1e-12)), 3, 12))
        rows = [["", *self.names]]
        rows += [
            [name, *(f"{value:.{digits}g}" for value in row)]
            for name, row in zip(self.names, self.matrix, strict=True)
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in rows)
        return "\n".join([*lines, f"error estimate {self.error_estimate:.1e} of the largest entry"])


def capacitance(
    problem: Problem,
    names: Iterable[str] | None = None,
    *,
    tol: float = 1e-3,
    seed: int = 0,
    progress: bool | None = None,
) -> Capacitance:
    """The matrix of fluxes, with one boundary at a time at 1 and all other data at 0.

    Parameters
    ----------
    problem
        A steady linear problem, with β the permittivity or conductivity. Its data is ignored.
    names
        The Dirichlet boundaries to drive; by default all that do not reach infinity. The others
        are grounded, and floating ones carry no charge.
    tol
        A bound on the error of the entries, relative to the largest.
    seed, progress
        As in `solve`.

    Examples
    --------
    >>> air = dd.Space(3) - dd.Ball((0, 0, 0), 1, name="a") - dd.Ball((4, 0, 0), 1, name="b")
    >>> print(dd.capacitance(dd.Problem(air, dd.Elliptic(), dd.Dirichlet(0))).matrix.round(1))
    [[13.5 -3.4]
     [-3.4 13.5]]
    """
    checked = check_arguments(problem, tol, seed) or 1e-3
    chosen = _conductors(problem, names)
    problems = [_driven(problem, name) for name in chosen]

    def fluxes(solutions: list[Solution]) -> Array:
        return np.array([[u.flux(name) for u in solutions] for name in chosen]).reshape(1, -1)

    options = Options(
        checked_method(problem, None, None),
        checked,
        seed,
        DEFAULT_MARGIN,
        fluxes,
        progress=progress,
    )
    solutions, failure = solve_cases(problems, options)
    estimate = max(u.report.goal_estimate or 0 for u in solutions)
    result = Capacitance(
        fluxes(solutions).reshape(len(chosen), -1), chosen, tuple(solutions), estimate
    )
    if failure is not None:
        raise ConvergenceError(str(failure), result, failure.history)
    return result


def _conductors(problem: Problem, names: Iterable[str] | None) -> tuple[str, ...]:
    if problem.coefficients.mass or problem.coefficients.reaction:
        raise ProblemError(
            "A capacitance needs a steady linear equation, such as dd.Elliptic(eps)."
        )
    fixed = [name for name, condition in problem.boundary.items() if condition.fixed]
    if problem.domain.order:
        raise ProblemError("A capacitance needs a symmetry of order 0, as no other has a flux.")
    if names is None:
        names = [name for name in fixed if problem.dim == 1 or problem.domain.is_bounded(name)]
    chosen = (names,) if isinstance(names, str) else tuple(names)
    for name in chosen:
        require_name(name, problem.domain.names)
    if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(fixed):
        raise ProblemError(
            f"A capacitance needs one or more distinct boundaries with Dirichlet conditions, but "
            f"got {list(chosen)}. Those that have one are {fixed}."
        )
    return chosen


def _driven(problem: Problem, driven: str) -> Problem:
    """The problem with no source, and with the data 1 on one boundary and 0 elsewhere."""
    conditions: dict[str, Any] = {}
    for name, condition in problem.boundary.items():
        if condition.alpha is not None:
            conditions[name] = Robin(condition.alpha, 0)
        else:
            conditions[name] = Floating() if condition.floating else Dirichlet(int(name == driven))
    limit = {None: 0, "constant": Bounded(), "log": Logarithmic()}[problem.limit[1]]
    if problem.limit[1] is None and _ungrounded_plane(problem):
        limit = Bounded()
    equation = _Unforced(problem.coefficients)
    return replace(problem, equation=equation, conditions=conditions, at_infinity=limit)


def _ungrounded_plane(problem: Problem) -> bool:
    """Whether infinity cannot be a ground, so that the charges must cancel."""
    domain = problem.domain
    far = (own for name, own in problem.boundary.items() if not domain.is_bounded(name))
    c = problem.coefficients
    potential = domain.full_dim == 2 and c.gamma.zero and c.velocity.zero
    return potential and not domain.outer.bounded and all(own.insulating for own in far)


@dataclass(frozen=True, eq=False)
class _Unforced(Equation):
    """The operator of an equation, with none of its sources."""

    whole: Coefficients

    def coefficients(self, dim: int) -> Coefficients:
        return replace(self.whole, source=ZERO, preflux=ZERO, points=())
