"""Domains that stand for a space of higher dimension, by turning about an axis or a centre."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..core import Array, assign, whole
from ..errors import ProblemError

AXIS = "the axis"  # the name of the wall x = 0, whose condition follows from the symmetry


class Symmetry:
    """x is the radius in a space of `dim` dimensions, and u goes with a harmonic of this order."""

    own_dim: ClassVar[int]
    dim: int
    order: int

    @property
    def angles(self) -> int:
        """How many dimensions the turning adds."""
        return self.dim - self.own_dim

    @property
    def barrier(self) -> int:
        """The harmonic adds this times β/r² to γ."""
        return self.order * (self.order + self.angles - 1)

    @property
    def mean_square(self) -> float:
        """That of the harmonic: cos(order·θ), or on a sphere Legendre's polynomial."""
        if self.angles == 2:
            return 1 / (2 * self.order + 1)
        return 0.5 if self.order else 1.0

    def measure(self, radius: Array) -> Array:
        """The size of the circle or sphere that each point stands for."""
        return 2 * np.pi * self.angles * radius**self.angles


@dataclass(frozen=True)
class Axisymmetric(Symmetry):
    """A 2D domain is the half plane (r, z) = (x, y), and the field is u(r, z)·cos(order·θ).

    Only x ≥ 0 counts, and the axis takes no condition. Equations, fluxes, norms, point sources and
    far fields are those of space. A point source off the axis is a ring of that total strength.

    Parameters
    ----------
    order
        0 for a field that is the same at all angles.

    Examples
    --------
    >>> air = dd.Space(2) - dd.Ball((0, 0), 1)
    >>> problem = dd.Problem(air, dd.Elliptic(), dd.Dirichlet(1), symmetry=dd.Axisymmetric())
    >>> print(round(dd.solve(problem).flux("ball") / np.pi, 5))
    4.0
    """

    order: int = 0
    own_dim = 2
    dim = 3

    def __post_init__(self) -> None:
        assign(self, order=whole(self.order, "order", 0))


@dataclass(frozen=True)
class Radial(Symmetry):
    """A 1D domain is the radius in the plane or in space, and u goes with a harmonic.

    Only x ≥ 0 counts, and the centre takes no condition. Equations, fluxes, norms, point sources
    and far fields are those of the full space. A point source off the centre is a ring or a shell.

    Parameters
    ----------
    dim
        2 or 3.
    order
        The field is u(r)·cos(order·θ) in the plane, and u(r)·P_order(cos θ) in space.

    Examples
    --------
    >>> atom = dd.Elliptic(0.5, -1 / sympy.Symbol("x"))
    >>> problem = dd.Problem(dd.Space(1), atom, symmetry=dd.Radial(3, order=1))
    >>> print(dd.eigensolve(problem, 1).values.round(6))
    [-0.125]
    """

    dim: int
    order: int = 0
    own_dim = 1

    def __post_init__(self) -> None:
        assign(self, dim=whole(self.dim, "dim"), order=whole(self.order, "order", 0))
        if self.dim not in (2, 3):
            raise ProblemError(f"Radial takes the dimension 2 or 3, not {self.dim}.")
