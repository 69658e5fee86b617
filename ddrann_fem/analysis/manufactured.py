"""Problems with a chosen solution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import Array
from ..errors import ProblemError
from ..geometry.shapes import NearField, Shape
from ..problem.conditions import Dirichlet, Neumann
from ..problem.convert import as_data
from ..problem.data import Data
from ..problem.equations import Coefficients, Schrodinger
from ..problem.formulas import coordinates, expression_of
from ..problem.problem import Problem, Unfollowed, as_domain, require_name
from ..problem.weak_form import WeakForm
from .local import by_material
from .pointwise import PointwiseProblem, apply_to


@dataclass(frozen=True, eq=False)
class Derived(Data):
    """The source, or the normal flux, that the function `exact` has under an unforced problem."""

    pointwise: PointwiseProblem
    exact: Data
    sign: float
    is_flux: bool = False
    label: int | None = None

    @property
    def children(self) -> tuple[Data, ...]:
        return (self.exact, *self.pointwise.problem.coefficients.operator_data)

    def within(self, shapes: frozenset[Shape]) -> Data:
        geometry, label = self.pointwise.problem.geometry, 0
        for group in geometry.groups:
            digit = next((i + 1 for i, shape in enumerate(group) if shape in shapes), 0)
            label = label * (len(group) + 1) + digit
        return replace(self, label=label)

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        pointwise = self.pointwise
        if self.is_flux and normal is not None:
            labels = pointwise.problem.geometry.sides(x, normal, pointwise.near_field.length)[
                0
            ].clip(0)
            values = np.zeros(x.shape[1], complex)
            for label in np.unique(labels).tolist():
                y, n = x[:, labels == label], normal[:, labels == label]
                values[labels == label] = apply_to(pointwise.flux(y, n, label), self.exact, y, 1.0)[
                    0
                ]
        elif self.label is None:
            values = by_material(pointwise, x, self._source)
        else:
            values = self._source(x, self.label)
        return values if np.nan_to_num(values.imag).any() else values.real

    def _source(self, x: Array, label: int) -> Array:
        values = apply_to(self.pointwise.equation(x, label), self.exact, x, 1.0)[0]
        return self.sign * (values + self.pointwise.reaction(x, self.exact(x))[0])


def _symbolic_source(c: Coefficients, u: Any, dim: int) -> Any:
    """The source as an expression, or None if some coefficient is not one."""
    beta, gamma, velocity = map(expression_of, (c.beta, c.gamma, c.velocity))
    if c.gamma.constant is not None:
        gamma = expression_of(as_data(c.gamma.constant, "gamma", dim))
    if c.reaction is not None or any(part is None for part in (beta, gamma, velocity)):
        return None
    *axes, t = coordinates(dim)
    slopes = [u.diff(axis) for axis in axes]
    source = gamma * u + expression_of(as_data(c.mass, "mass", dim)) * u.diff(t)
    for i, axis in enumerate(axes):
        flux = beta[i][0] * slopes[0] if isinstance(beta, list) else beta * slopes[i]
        for j in range(1, dim) if isinstance(beta, list) else ():
            flux += beta[i][j] * slopes[j]
        source -= flux.diff(axis)
        source += velocity[i] * slopes[i] if isinstance(velocity, list) else 0
    return source


def manufactured(
    domain: Any, equation: Any, exact: Any, neumann: Iterable[str] = (), t_end: float | None = None
) -> Problem:
    """The problem that has a chosen solution.

    Parameters
    ----------
    domain, equation
        As in `Problem`. The source is replaced.
    exact
        The solution, as a SymPy expression. If it tends to a constant, that becomes `at_infinity`.
    neumann
        The boundaries that get Neumann data; the others get Dirichlet data.
    t_end
        For an equation in time.

    Examples
    --------
    >>> exact = 1 / (1 + sympy.Symbol("x"))
    >>> problem = dd.manufactured(dd.Box(0, np.inf), dd.Elliptic(gamma=1), exact)
    >>> print(dd.solve(problem).error(exact, "max") < 1e-6)
    True
    """
    domain = as_domain(domain)
    solution = as_data(exact, "exact", domain.dim)
    if (u := expression_of(solution)) is None:
        raise ProblemError(f"exact must be a SymPy expression in x, y, z and t, but is {exact!r}.")
    if isinstance(equation, WeakForm):
        raise ProblemError("manufactured cannot write a linear form. Use Elliptic instead.")
    neumann = [neumann] if isinstance(neumann, str) else list(neumann)
    for name in neumann:
        require_name(name, domain.names)
    initial = None if t_end is None else u.subs(coordinates(domain.dim)[-1], 0)
    unforced = Unfollowed(domain, equation, Dirichlet(0), initial=initial, t_end=t_end)
    if unforced.coefficients.polarized:
        raise ProblemError("manufactured cannot take a polarization. Leave it out.")
    if unforced.coefficients.mass and t_end is None:
        raise ProblemError(f"{type(equation).__name__} needs t_end=, the end of the time interval.")
    near_field = unforced.geometry.near_field or NearField(
        np.clip(np.zeros(domain.dim), *domain.box.bounds), 1.0
    )
    pointwise, sign = (
        PointwiseProblem(unforced, near_field, near_field.length),
        -1 if isinstance(equation, Schrodinger) else 1,
    )
    source = _symbolic_source(unforced.coefficients, u, domain.dim)
    source = Derived(pointwise, solution, sign) if source is None else sign * source
    flux = Neumann(Derived(pointwise, solution, 1, is_flux=True))
    return Problem(
        domain,
        replace(equation, source=0 if _solves_unforced(pointwise, solution) else source),
        {name: flux if name in neumann else Dirichlet(u) for name in domain.names},
        at_infinity=_constant_limit(pointwise, solution),
        initial=initial,
        t_end=t_end,
    )


def _solves_unforced(pointwise: PointwiseProblem, exact: Data) -> bool:
    """Whether the source is only the rounding of terms that cancel."""
    problem = pointwise.problem
    if problem.geometry.groups:
        return False
    points = [pointwise.near_points, *(pointwise.far_points(r) for r in (3, 30, 300))]
    x = problem.with_time(np.hstack(points), 0.37)
    total, size = apply_to(pointwise.equation(x, 0), exact, x, 1.0)
    total = total + pointwise.reaction(x, exact(x))[0]
    finite = np.isfinite(size)
    cancels = (
        np.abs(total[finite]) <= 1e-10 * size[finite] + 1e-15 * size[finite].max(initial=0)
    ).all() and size[finite].any()
    if not cancels:
        return False
    # A narrow bump elsewhere would be missed by these points, but not by those at its centre.
    hints = [[*h, c] for h, c in zip(exact.hints(), pointwise.near_field.center, strict=False)]
    x = (
        np.array(np.meshgrid(*hints)).reshape(pointwise.dim, -1) * (1 + 1e-9)
        + 1e-9 * pointwise.near_field.length
    )
    x = problem.with_time(x[:, problem.domain.contains(x)], 0.37)
    if not x.shape[1]:
        return True
    total, size = apply_to(pointwise.equation(x, 0), exact, x, 1.0)
    total = total + pointwise.reaction(x, exact(x))[0]
    floor = np.abs(exact(x)) * 1e-10 / pointwise.near_field.length**2
    return not (np.abs(total) > 1e-10 * size + floor).any()


def _constant_limit(pointwise: PointwiseProblem, exact: Data) -> complex:
    values = exact(pointwise.problem.with_time(pointwise.far_points(1e30), 0.37))
    nearer = exact(pointwise.problem.with_time(pointwise.far_points(1e20), 0.71))
    values = np.concatenate([values, nearer])
    if len(values) and np.isfinite(values).all() and np.allclose(values, values[0], 1e-9, 0):
        return values[0].item()
    return 0
