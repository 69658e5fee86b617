"""Conditions on boundaries and at infinity."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..errors import ProblemError
from .convert import as_data
from .data import ZERO, Data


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
    """Any boundary condition: u = g if `alpha` is None, and else flux + alpha·u = g."""

    g: Data
    alpha: Data | None

    @property
    def insulating(self) -> bool:
        return self.alpha is not None and self.alpha.zero

    @property
    def data(self) -> tuple[Data, ...]:
        return (self.g,) if self.alpha is None else (self.g, self.alpha)


def as_condition(condition: Any, name: str, dim: int) -> Condition:
    """The user's condition on the boundary `name`."""
    if not isinstance(condition, Dirichlet | Neumann | Robin):
        raise ProblemError(
            f"The condition on '{name}' must be Dirichlet(g), Neumann(g) or Robin(alpha, g), but "
            f"is {condition!r}."
        )
    g = as_data(condition.g, f"the data on '{name}'", dim)
    if isinstance(condition, Robin):
        return Condition(g, as_data(condition.alpha, f"alpha on '{name}'", dim))
    return Condition(g, ZERO if isinstance(condition, Neumann) else None)


def as_limit(at_infinity: Any, dim: int) -> tuple[Data, str | None]:
    """The known part u∞, and the kind of the unknown part: "constant", "log" or None."""
    if at_infinity is Bounded or at_infinity is Logarithmic:
        at_infinity = at_infinity()
    if isinstance(at_infinity, Bounded | Logarithmic):
        kind = "constant" if isinstance(at_infinity, Bounded) else "log"
        return as_data(at_infinity.background, "at_infinity", dim), kind
    return as_data(at_infinity, "at_infinity", dim), None
