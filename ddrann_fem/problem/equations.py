"""The equations, each a way to fill in the coefficients of one general form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..core import Array
from ..errors import ProblemError
from ..geometry.shapes import Shape
from .convert import as_data, as_source
from .data import ZERO, Constant, Data, Piecewise, Product, is_symbolic
from .point_sources import PointLoad, SourceSum, terms_of

ONE = Constant(np.ones(()))
MINUS_ONE = Constant(np.full((), -1.0))


@dataclass(frozen=True, eq=False)
class Coefficients:
    """mass·u_t − ∇·(β∇u + drift·u − preflux) + velocity·∇u + γu + reaction(x, u) = source.

    The bracket is the flux. `radiating` asks for outgoing waves where γ is negative far away.
    If `polarized`, the preflux counts in `u.flux` too; that of a linear form does not.
    The `points` are added to the source.
    """

    beta: Data = ONE
    gamma: Data = ZERO
    source: Data = ZERO
    velocity: Data = ZERO
    drift: Data = ZERO
    preflux: Data = ZERO
    mass: complex = 0
    reaction: Callable[[Array, Array], Any] | None = None
    radiating: bool = False
    polarized: bool = False
    points: tuple[PointLoad, ...] = ()

    @property
    def data(self) -> dict[str, Data]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Data)}

    @property
    def polarization(self) -> Data:
        return self.preflux if self.polarized else ZERO

    @property
    def operator_data(self) -> tuple[Data, ...]:
        return self.beta, self.gamma, self.velocity, self.drift

    @property
    def flux_data(self) -> tuple[Data, ...]:
        """What stands under the divergence, and so may jump only between materials."""
        return self.beta, self.drift, self.preflux

    def rebuilt(self, change: Callable[[Data], Data]) -> Coefficients:
        changed: dict[str, Any] = {name: change(data) for name, data in self.data.items()}
        return replace(self, **changed)

    def within(self, shapes: frozenset[Shape]) -> Coefficients:
        return self.rebuilt(lambda data: data.within(shapes))


def _require_positive(value: Any, what: str, complex_rule: str) -> None:
    """Catch the constants that are wrong before a domain is known."""
    if isinstance(value, Piecewise):
        for piece in (*value.pieces.values(), value.default):
            _require_positive(piece, what, complex_rule)
    elif isinstance(value, int | float | complex | np.number):
        number = complex(value)
        wrong = number.imag < 0 or number.real < 0 if what == "k" else False
        if wrong or (not number.imag and not number.real > 0):
            raise ProblemError(f"{what} must be positive{complex_rule}, but is {value!r}.")


def _vector(value: Any, what: str, dim: int) -> Data:
    return ZERO if value is None else as_data(value, what, dim, (1,))


class Equation(ABC):
    """A scalar second-order equation."""

    @abstractmethod
    def coefficients(self, dim: int) -> Coefficients:
        """The equation in the general form."""


@dataclass(frozen=True, eq=False)
class Elliptic(Equation):
    """−∇·(β∇u − polarization) + velocity·∇u + γu + reaction(x, u) = source.

    Parameters
    ----------
    beta, gamma, source
        Data: a number, a SymPy expression, a function of the points, or `Piecewise`. β may be a
        matrix, and the source may hold a `PointSource`.
    velocity
        Data for each axis.
    reaction
        A function of the points and of u.
    polarization
        Data for each axis, such as the magnetisation of a magnet. The flux is β∇u − polarization,
        across interfaces, in conditions and in `u.flux`.

    Examples
    --------
    >>> double_layer = dd.Elliptic(reaction=lambda x, u: np.sinh(u))
    """

    beta: Any = 1
    gamma: Any = 0
    velocity: Any = None
    source: Any = 0
    reaction: Callable[[Array, Array], Any] | None = None
    polarization: Any = None

    def __post_init__(self) -> None:
        _require_positive(self.beta, "beta", "")
        if self.reaction is not None and (
            not callable(self.reaction) or is_symbolic(self.reaction)
        ):
            raise ProblemError(
                f"reaction must be a function such as `lambda x, u: u**3`, not {self.reaction!r}."
            )

    def coefficients(self, dim: int) -> Coefficients:
        source, points = as_source(self.source, dim)
        return Coefficients(
            as_data(self.beta, "beta", dim, (0, 2)),
            as_data(self.gamma, "gamma", dim),
            source,
            _vector(self.velocity, "velocity", dim),
            preflux=_vector(self.polarization, "polarization", dim),
            reaction=self.reaction,
            polarized=self.polarization is not None,
            points=points,
        )


@dataclass(frozen=True, eq=False)
class Helmholtz(Equation):
    """−∇·(β∇u) − βk²u = source, with waves that go out as e^(ikr).

    Parameters
    ----------
    k, source
        Data: a number, a SymPy expression, a function of the points, or `Piecewise`. Far away, k
        must be constant.
    beta
        Scalar data; for sound, the inverse of the density.

    Examples
    --------
    >>> air = dd.Helmholtz(2 * np.pi * 440 / 343)
    """

    k: Any
    source: Any = 0
    beta: Any = 1

    def __post_init__(self) -> None:
        _require_positive(self.k, "k", ", or complex with no negative part")
        _require_positive(self.beta, "beta", "")

    def coefficients(self, dim: int) -> Coefficients:
        k = as_data(self.k, "k", dim)
        beta = as_data(self.beta, "beta", dim)
        gamma = Product((MINUS_ONE, beta, k, k))
        source, points = as_source(self.source, dim)
        return Coefficients(beta, gamma, source, radiating=True, points=points)


@dataclass(frozen=True, eq=False)
class Schrodinger(Equation):
    """i u_t + Δu − potential·u = source.

    Parameters
    ----------
    potential, source
        Data: a number, a SymPy expression, a function of the points, or `Piecewise`.

    Examples
    --------
    >>> well = dd.Schrodinger(dd.Piecewise({dd.Box(-1, 1): -10}, 0))
    """

    potential: Any = 0
    source: Any = 0

    def coefficients(self, dim: int) -> Coefficients:
        potential = as_data(self.potential, "the potential", dim)
        source, points = as_source(-SourceSum(terms_of(self.source)), dim)
        return Coefficients(ONE, potential, source, mass=-1j, points=points)


@dataclass(frozen=True, eq=False)
class Heat(Equation):
    """u_t − ∇·(β∇u) + velocity·∇u + γu = source.

    Parameters
    ----------
    beta, gamma, source
        Data: a number, a SymPy expression, a function of the points, or `Piecewise`. All may depend
        on `t`.
    velocity
        Data for each axis.

    Examples
    --------
    >>> steel = dd.Heat(beta=1.2e-5)
    """

    beta: Any = 1
    gamma: Any = 0
    source: Any = 0
    velocity: Any = None

    def __post_init__(self) -> None:
        _require_positive(self.beta, "beta", "")

    def coefficients(self, dim: int) -> Coefficients:
        steady = Elliptic(self.beta, self.gamma, self.velocity, self.source)
        return replace(steady.coefficients(dim), mass=1)
