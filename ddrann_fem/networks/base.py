"""What every network offers, and the networks that are built from others."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..core import Array, chunks
from .jets import Jet, Operator

Inside = Callable[[Array], Array]  # says which points are in a set


class Network(ABC):
    """A fixed set of features. Only their output weights are ever solved for."""

    always_real = False  # True spares a trial evaluation

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of features."""

    @property
    def unknowns(self) -> int:
        """How many weights have been solved for, those within its features included."""
        return self.width

    @property
    def effort(self) -> int:
        """How many features of a patch it is as dear as. The audit is sized by that."""
        return self.width

    @property
    def point_cost(self) -> float:
        """How many sines a value and gradient are as dear as. A default view is sized by that."""
        return self.width

    @property
    def horizon(self) -> float:
        """Beyond about this distance the features just die out, whatever the solution does."""
        return np.inf

    @abstractmethod
    def matrix(self, x: Array, operator: Operator) -> Array:
        """The operator applied to each feature at each point, with shape (points, features)."""

    @abstractmethod
    def frequency(self, x: Array) -> Array | float:
        """The inverse of the length over which the features vary near the points."""

    def term(self, x: Array, operator: Operator) -> Term:
        """`matrix`, put off until it is needed."""
        size = operator.size(self.frequency(x) if operator.order else 1.0)
        return Term(self, x, operator, np.broadcast_to(size, x.shape[1:]))

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        """`matrix(x, operator) @ weights`, in little memory."""
        parts = chunks(x.shape[1], self.width)
        return np.concatenate([self.matrix(x[:, s], operator[s]) @ weights for s in parts])

    def gradient(self, x: Array, weights: Array) -> Array:
        """For one column of weights, with the shape of x."""
        axes = (Operator.derivative(axis, len(x)) for axis in range(len(x)))
        return np.array([self.combine(x, operator, weights) for operator in axes])

    def stretched_radius(self, x: Array) -> Array | None:
        """The complex first coordinate of the points, if the network absorbs waves by one."""
        return None

    def select(self, columns: Array) -> Network:
        """Some of the features, in rising order."""
        return self if len(columns) == self.width else Selected(self, columns)

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        """The amplitude of the outgoing wave e^(ikr), or None if the features have none."""
        return None

    def defect(self, weights: Array) -> Array | float:
        """For features that stand in for solutions of the equation: the error that this causes."""
        return 0.0

    def outflow(self, inside: Inside) -> Array | None:
        """∮∇u·n of each feature around a set, if Gauss's law gives it without integration."""
        return None

    def jump(self, on: Inside) -> Array:
        """The flux of each feature into both sides of a sheet in the plane, on which it may lie."""
        return np.zeros(self.width)


@dataclass(frozen=True, eq=False)
class Term:
    """An operator applied to a network at points, in the network's own coordinates.

    `strength` is the size of the result for a function of size one. Rows divided by it measure
    errors in the units of u, whatever the operator and the scale.
    """

    network: Network
    x: Array
    operator: Operator
    strength: Array

    def __call__(self, out: Array | None = None) -> Array:
        """The matrix, which is written to `out` if that is given."""
        count, width = self.x.shape[1], self.network.width
        if out is None:
            out = np.empty(
                (count, width), self.network.matrix(self.x[:, :1], self.operator[:1]).dtype, "F"
            )
        for s in chunks(count, width // 3):
            out[s] = self.network.matrix(self.x[:, s], self.operator[s])
        return out

    def __matmul__(self, weights: Array) -> Array:
        return self.network.combine(self.x, self.operator, weights)

    def __mul__(self, factor: Array | complex) -> Term:
        return Term(self.network, self.x, self.operator * factor, self.strength * np.abs(factor))


@dataclass(frozen=True, eq=False)
class Selected(Network):
    """Some features of a network that has no quicker way to give them."""

    inner: Network
    columns: Array

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def point_cost(self) -> float:
        return self.inner.point_cost

    def matrix(self, x: Array, operator: Operator) -> Array:
        return self.inner.matrix(x, operator)[:, self.columns]

    def frequency(self, x: Array) -> Array | float:
        return self.inner.frequency(x)

    def outflow(self, inside: Inside) -> Array | None:
        shares = self.inner.outflow(inside)
        return None if shares is None else shares[self.columns]

    def jump(self, on: Inside) -> Array:
        return self.inner.jump(on)[self.columns]


@dataclass(frozen=True, eq=False)
class Weighted(Network):
    """One feature: a network with its output weights."""

    inner: Network
    weights: Array

    @property
    def width(self) -> int:
        return 1

    @property
    def unknowns(self) -> int:
        return self.inner.unknowns

    @property
    def effort(self) -> int:
        return self.inner.effort

    @property
    def point_cost(self) -> float:
        return self.inner.point_cost

    @property
    def horizon(self) -> float:
        return self.inner.horizon

    def matrix(self, x: Array, operator: Operator) -> Array:
        return self.inner.combine(x, operator, self.weights)[:, None]

    def frequency(self, x: Array) -> Array | float:
        return self.inner.frequency(x)


@dataclass(frozen=True, eq=False)
class Joined(Network):
    """The features of several networks, side by side."""

    parts: tuple[Network, ...]

    @property
    def width(self) -> int:
        return sum(part.width for part in self.parts)

    @property
    def unknowns(self) -> int:
        return sum(part.unknowns for part in self.parts)

    @property
    def effort(self) -> int:
        return sum(part.effort for part in self.parts)

    @property
    def point_cost(self) -> float:
        return sum(part.point_cost for part in self.parts)

    @property
    def horizon(self) -> float:
        return min(part.horizon for part in self.parts)

    def split(self, weights: Array) -> list[tuple[Network, Array]]:
        """Each part with its share of the weights."""
        ends = np.cumsum([part.width for part in self.parts])[:-1]
        return list(zip(self.parts, np.split(weights, ends), strict=True))

    def select(self, columns: Array) -> Network:
        pairs = self.split(np.isin(np.arange(self.width), columns))
        return Joined(tuple(part.select(np.flatnonzero(own)) for part, own in pairs if own.any()))

    def matrix(self, x: Array, operator: Operator) -> Array:
        return np.vstack([part.matrix(x, operator).T for part in self.parts]).T

    def frequency(self, x: Array) -> Array | float:
        return reduce(np.maximum, (part.frequency(x) for part in self.parts))

    def term(self, x: Array, operator: Operator) -> Term:
        quick = (part for part in self.parts if not isinstance(part, Radial | Regular))
        sizes = [part.term(x, operator).strength for part in quick]
        return Term(self, x, operator, reduce(np.maximum, sizes, np.zeros(x.shape[1])))

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        return np.sum([part.combine(x, operator, w) for part, w in self.split(weights)], axis=0)

    def gradient(self, x: Array, weights: Array) -> Array:
        return np.sum([part.gradient(x, w) for part, w in self.split(weights)], axis=0)

    def defect(self, weights: Array) -> Array | float:
        return sum(part.defect(w) for part, w in self.split(weights))

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        shares = [part.far_field(directions, w, k) for part, w in self.split(weights)]
        known = [share for share in shares if share is not None]
        return np.sum(known, axis=0) if len(known) == len(shares) else None

    def outflow(self, inside: Inside) -> Array | None:
        shares = [part.outflow(inside) for part in self.parts]
        known = [share for share in shares if share is not None]
        return np.concatenate(known) if len(known) == len(shares) else None

    def jump(self, on: Inside) -> Array:
        return np.concatenate([part.jump(on) for part in self.parts])


@dataclass(frozen=True, eq=False)
class Neutral(Network):
    """The later features of `inner`, each less its `share` of the first, which cancels its charge.

    Far away in the plane, a sum of logarithms decays only then.
    """

    inner: Network
    shares: Array

    @staticmethod
    def of(inner: Network) -> Neutral:
        charges = inner.outflow(lambda x: np.ones(x.shape[1], bool))
        assert charges is not None
        return Neutral(inner, charges[1:] / charges[0])

    @property
    def width(self) -> int:
        return len(self.shares)

    @property
    def point_cost(self) -> float:
        return self.inner.point_cost

    def matrix(self, x: Array, operator: Operator) -> Array:
        rows = self.inner.matrix(x, operator).T
        return (rows[1:] - self.shares[:, None] * rows[0]).T

    def frequency(self, x: Array) -> Array | float:
        return self.inner.frequency(x)

    def defect(self, weights: Array) -> Array | float:
        return self.inner.defect(np.concatenate([-(self.shares @ weights)[None], weights]))

    def outflow(self, inside: Inside) -> Array | None:
        charges = self.inner.outflow(inside)
        return None if charges is None else charges[1:] - self.shares * charges[0]

    def jump(self, on: Inside) -> Array:
        charges = self.inner.jump(on)
        return charges[1:] - self.shares * charges[0]


@dataclass(frozen=True, eq=False)
class Radial(Network):
    """One feature of ρ = |x − center| / length: the "constant" 1, the "square" ρ², or "log" ρ.

    `axes` lists the coordinates that enter ρ.
    """

    kind: str
    center: Array
    length: float
    axes: tuple[int, ...]

    @property
    def width(self) -> int:
        return 1

    def matrix(self, x: Array, operator: Operator) -> Array:
        coordinates = Jet.coordinates(x)
        feature = coordinates[0] * 0.0
        if self.kind == "constant":
            return operator(feature + 1.0)[:, None]
        for j in self.axes:
            offset = (coordinates[j] + -self.center[j]) * (1 / self.length)
            feature = feature + offset * offset
        return operator(feature.log() * 0.5 if self.kind == "log" else feature)[:, None]

    def frequency(self, x: Array) -> Array | float:
        return 1 / self.length

    def outflow(self, inside: Inside) -> Array | None:
        return np.zeros(1) if self.kind == "constant" else None


SERIES_TERMS = 16  # for κr up to 4 they reach rounding


@dataclass(frozen=True, eq=False)
class Regular(Network):
    """What 1 and ρ² become under −Δ + κ², with ρ = |x − center| / length and κ·length small.

    The first feature solves the equation and, `with_source`, a second gives a constant in it.
    """

    center: Array
    length: float
    kappa_squared: complex
    with_source: bool
    angles: int = 0  # the dimensions that a symmetry adds

    @property
    def width(self) -> int:
        return 1 + self.with_source

    def matrix(self, x: Array, operator: Operator) -> Array:
        dim = len(x) + self.angles
        offsets = Jet.coordinates(x - self.center[:, None])
        square = reduce(Jet.__add__, (offset * offset for offset in offsets)) * self.length**-2
        factor = self.kappa_squared * self.length**2
        m = np.arange(1, SERIES_TERMS)
        coefficients = factor ** (m - 1) / np.cumprod(2.0 * m * (2 * m + dim - 2))
        series = np.polynomial.Polynomial([0, *coefficients])
        rise = square.chain(*(series.deriv(order)(square.value) for order in range(3)))
        return np.array([operator(rise * factor + 1.0), operator(rise)][: self.width]).T

    def frequency(self, x: Array) -> Array | float:
        return 1 / self.length

    def outflow(self, inside: Inside) -> Array | None:
        return None if self.kappa_squared or self.with_source else np.zeros(1)
