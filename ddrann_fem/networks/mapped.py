"""Networks seen through a change of coordinates, which may bring infinity to a finite place."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..core import Array
from .base import Network, Term
from .jets import IDENTITY, Jet, Operator
from .parametrix import Parametrix

# Far out, k²u cancels Δu to rounding. This share of k² stays in a row's strength, so that the
# rounding is never magnified beyond 1e-12.
CANCELLATION_FLOOR = 1e-4


@dataclass(frozen=True, eq=False)
class Mapped(Network):
    """An inner network in other coordinates. Subclasses translate points and operators."""

    inner: Network

    @property
    def width(self) -> int:
        return self.inner.width

    @property
    def point_cost(self) -> float:
        return self.inner.point_cost

    @abstractmethod
    def term(self, x: Array, operator: Operator) -> Term: ...

    def matrix(self, x: Array, operator: Operator) -> Array:
        term = self.term(x, operator)
        return term.network.matrix(term.x, term.operator)

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        return self.term(x, operator) @ weights

    def frequency(self, x: Array) -> Array | float:
        return self.term(x, Operator(gradient=np.ones((len(x), 1)))).strength


@dataclass(frozen=True, eq=False)
class Affine(Mapped):
    """`inner` at the coordinates transform·(x − center)."""

    center: Array
    transform: Array

    def term(self, x: Array, operator: Operator) -> Term:
        local = self.transform @ (x - self.center[:, None])
        return self.inner.term(local, operator.transformed(self.transform))

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        return np.zeros(directions.shape[1]) if isinstance(self.inner, Parametrix) else None


@dataclass(frozen=True, eq=False)
class Enveloped(Mapped):
    """`inner` times e^(−|x|²)."""

    def term(self, x: Array, operator: Operator) -> Term:
        x = x.clip(-1e3, 1e3)
        curvature = np.broadcast_to(-2 * np.eye(len(x))[:, :, None], (len(x), *x.shape))
        exponent = Jet(-(x * x).sum(0), -2 * x, curvature)
        term = self.inner.term(x, operator.conjugated(exponent))
        envelope = np.exp(exponent.value) * (exponent.value > -300)
        strength = np.broadcast_to(operator.size(1 + self.inner.frequency(x)), envelope.shape)
        return Term(term.network, term.x, term.operator * envelope, strength)


@dataclass(frozen=True, eq=False)
class Exterior(Mapped):
    """`inner` in coordinates that end at infinity, times the envelope (reach / r)^decay e^(ikr).

    r is the distance from `center` along the unbounded `axes`. The inner network receives
    (coordinates − middle) / half.
    """

    center: Array
    axes: tuple[int, ...]
    reach: float
    decay: float
    wavenumber: complex
    middle: Array
    half: Array

    @abstractmethod
    def _coordinates(self, offsets: list[Jet], radius: Jet) -> list[Jet]:
        """The new coordinates, from x − center and r."""

    def _offsets(self, x: Array) -> Array:
        return x - self.center[:, None]

    def _chart(self, offsets: Array) -> tuple[list[Jet], Jet]:
        jets = Jet.coordinates(offsets)
        radius = reduce(Jet.__add__, (jets[j] * jets[j] for j in self.axes)) ** 0.5
        raw = zip(self._coordinates(jets, radius), self.middle, self.half, strict=True)
        return [(jet + -middle) * (1 / half) for jet, middle, half in raw], radius

    def term(self, x: Array, operator: Operator) -> Term:
        coordinates, radius = self._chart(self._offsets(x))
        exponent = (radius * (1 / self.reach)).log() * -self.decay
        if self.wavenumber:
            exponent = exponent + radius * (1j * self.wavenumber)
        local = np.array([coordinate.value.real for coordinate in coordinates])
        term = self.inner.term(local, operator.conjugated(exponent).pulled_back(coordinates))
        strength = term.strength + CANCELLATION_FLOOR * operator.size(abs(self.wavenumber))
        return Term(term.network, term.x, term.operator * np.exp(exponent.value), strength)

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        if self.wavenumber != k:
            return None
        coordinates, _ = self._chart(directions * self.reach * 1e30)
        local = np.array([coordinate.value.real for coordinate in coordinates])
        shift = np.exp(-1j * self.wavenumber * (self.center @ directions))
        return self.inner.combine(local, IDENTITY, weights) * self.reach**self.decay * shift


@dataclass(frozen=True, eq=False)
class Inverted(Exterior):
    """Coordinates x/r and q = reach / r, for all that lies outside a box or a ball."""

    def _coordinates(self, offsets: list[Jet], radius: Jet) -> list[Jet]:
        inverse = radius**-1.0
        scaled = [jet * inverse if j in self.axes else jet for j, jet in enumerate(offsets)]
        return [*scaled, inverse * self.reach]


@dataclass(frozen=True, eq=False)
class Projective(Exterior):
    """Coordinates for the pyramid beyond one face of a cube: q or ln q, and the slopes xⱼ/s.

    s = sign·x[axis] is the distance along the pyramid and q = length / s. A `rotation` θ turns
    the ray beyond the cube into the complex plane, s → length + e^(iθ)(s − length), where outgoing
    waves decay. Derivatives are then taken along the complex coordinates.
    """

    axis: int
    sign: float
    length: float
    logarithmic: bool
    rotation: float = 0.0

    def stretched_radius(self, x: Array) -> Array | None:
        return self.center[0] + self._offsets(x)[0] if self.rotation else None

    def _offsets(self, x: Array) -> Array:
        offsets = super()._offsets(x)
        if not self.rotation:
            return offsets
        turn, distance = np.exp(1j * self.rotation), self.sign * offsets[self.axis]
        rotated = offsets.astype(complex)
        rotated[list(self.axes)] *= turn + (1 - turn) * self.length / distance
        return rotated

    def _coordinates(self, offsets: list[Jet], radius: Jet) -> list[Jet]:
        distance = offsets[self.axis] * self.sign
        inverse = distance**-1.0
        coordinates = [jet * inverse if j in self.axes else jet for j, jet in enumerate(offsets)]
        if self.rotation:
            real = (distance + -self.length) * np.exp(-1j * self.rotation) + self.length
            inverse = real**-1.0
        q = inverse * self.length
        coordinates[self.axis] = q.log() if self.logarithmic else q
        return coordinates
