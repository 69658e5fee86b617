"""Conditions on boundaries and at infinity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProblemError
from .convert import as_amount, as_data
from .data import ZERO, Data, is_symbolic


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = g.

    Parameters
    ----------
    g
        Data. A function may also take the time `t` and the unit normal `n`.

    Examples
    --------
    >>> grounded = dd.Dirichlet(0)
    """

    g: Any


@dataclass(frozen=True, eq=False)
class Neumann:
    """β∇u·n = g, where n points out of the domain, and so into a hole.

    Parameters
    ----------
    g
        Data. A function may also take the time `t` and the unit normal `n`.

    Examples
    --------
    >>> moving_along_x = dd.Neumann(lambda x, n: n[0])
    """

    g: Any


@dataclass(frozen=True, eq=False)
class Robin:
    """β∇u·n + alpha·u = g, where n points out of the domain, and so into a hole.

    Parameters
    ----------
    alpha, g
        Data. A function may also take the time `t` and the unit normal `n`.

    Examples
    --------
    >>> cooled_by_air = dd.Robin(25, 25 * 293.15)
    """

    alpha: Any
    g: Any


@dataclass(frozen=True, eq=False)
class Floating:
    """u is an unknown constant, and the flux through the whole boundary is given.

    Parameters
    ----------
    flux
        What `u.flux` is there: the charge of a conductor, or the current that it feeds into the
        domain. For `Heat` it may be a SymPy expression or a function of `t`.

    Examples
    --------
    >>> air = dd.Space(3) - dd.Ball((0, 0, 0), 2)
    >>> u = dd.solve(dd.Problem(air, dd.Elliptic(), dd.Floating(4 * np.pi)))
    >>> print(u([2, 0, 0]).round(5))
    0.5
    """

    flux: Any = 0


@dataclass(frozen=True, eq=False)
class Bounded:
    """At infinity, u − background tends to an unknown constant.

    Parameters
    ----------
    background
        Data, such as a uniform field.

    Examples
    --------
    >>> wind = dd.Bounded(4 * sympy.Symbol("x"))
    """

    background: Any = 0


@dataclass(frozen=True, eq=False)
class Logarithmic:
    """At infinity, u − background = a·ln r + o(1) with an unknown a.

    Parameters
    ----------
    background
        Data, such as a uniform field.

    Examples
    --------
    >>> air = dd.Space(2) - dd.Ball((0, 0), 0.01)
    >>> wire = dd.Problem(air, dd.Elliptic(), dd.Dirichlet(1), at_infinity=dd.Logarithmic())
    """

    background: Any = 0


class Condition(NamedTuple):
    """Any boundary condition: u = g if `alpha` is None, and else flux + alpha·u = g.

    If the `total` flux is given, u = g holds only up to a constant.
    """

    g: Data
    alpha: Data | None
    total: Data | None = None

    @property
    def floating(self) -> bool:
        return self.total is not None

    @property
    def fixed(self) -> bool:
        return self.alpha is None and not self.floating

    @property
    def insulating(self) -> bool:
        """Whether it leaves the level of u free."""
        return self.floating or (self.alpha is not None and self.alpha.zero)

    @property
    def data(self) -> tuple[Data, ...]:
        return (self.g,) if self.alpha is None else (self.g, self.alpha)

    def rebuilt(self, change: Callable[[Data], Data]) -> Condition:
        return self._replace(g=change(self.g), alpha=self.alpha and change(self.alpha))


def as_condition(condition: Any, name: str, dim: int) -> Condition:
    """The user's condition on the boundary `name`."""
    if isinstance(condition, Floating):
        return Condition(ZERO, None, _total_flux(condition.flux, name, dim))
    if not isinstance(condition, Dirichlet | Neumann | Robin):
        raise ProblemError(
            f"The condition on '{name}' must be Dirichlet(g), Neumann(g), Robin(alpha, g) or "
            f"Floating(flux), but is {condition!r}."
        )
    g = as_data(condition.g, f"the data on '{name}'", dim)
    if isinstance(condition, Robin):
        return Condition(g, as_data(condition.alpha, f"alpha on '{name}'", dim))
    return Condition(g, ZERO if isinstance(condition, Neumann) else None)


def _total_flux(flux: Any, name: str, dim: int) -> Data:
    what = f"the flux through '{name}'"
    in_space = is_symbolic(flux) and {str(symbol) for symbol in flux.free_symbols} - {"t"}
    total = as_amount(flux, what, np.zeros(dim))
    if in_space or not (total.uniform or total.timed):
        raise ProblemError(
            f"{what} is a total, so it must be a number or depend on t alone, but is {flux!r}. "
            "For a flux that varies along the boundary, use Neumann."
        )
    return total


def as_limit(at_infinity: Any, dim: int) -> tuple[Data, str | None]:
    """The known part u∞, and the kind of the unknown part: "constant", "log" or None."""
    if at_infinity is Bounded or at_infinity is Logarithmic:
        at_infinity = at_infinity()
    if isinstance(at_infinity, Bounded | Logarithmic):
        kind = "constant" if isinstance(at_infinity, Bounded) else "log"
        return as_data(at_infinity.background, "at_infinity", dim), kind
    return as_data(at_infinity, "at_infinity", dim), None
