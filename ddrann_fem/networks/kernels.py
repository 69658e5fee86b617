"""Fundamental solutions, as objects that networks of sources are built from.

Points have shape (d, n), and sources (d, m). Results have a row for each source.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core import Array, chunks, dot
from .base import Inside
from .bessel import scaled_bessel_k
from .jets import Jet, Operator
from .sums import decay, point_sums

SCREENED_COSTS = {2: 10.0, 3: 1.7}  # with a κ, as multiples of the time without; measured
SEGMENT_RULE = ((-np.sqrt(0.6), 5 / 18), (0.0, 4 / 9), (np.sqrt(0.6), 5 / 18))  # Gauss, on [−1, 1]


Offsets = Sequence[Array]  # from sources to points, for each axis; they broadcast to (..., n)


class Kernel(ABC):
    """The field of a point source, which near it is 1/r or −ln r, if it is `plain`."""

    plain = False  # whether it is a function of the distance alone, apart from mirror images
    error = 0.0  # its own, as a share of the field

    @property
    @abstractmethod
    def screening(self) -> complex:
        """κ, if the field solves −ΔG + κ²G = 0 near its source, once it is made isotropic."""

    @property
    def rate(self) -> float:
        """The inverse of the length over which the field varies, however far from the source."""
        return abs(self.screening)

    @property
    def free(self) -> Kernel:
        """The kernel without its mirror images."""
        return self

    def metric(self, dim: int) -> Array:
        """The matrix that takes offsets to those in which the field near a source is round."""
        return np.eye(dim)

    def reflections(self, dim: int) -> Iterator[tuple[float, Array, Array]]:
        """For a source at x and for each image: its sign, and its place as shift + turn·x."""
        yield 1.0, np.ones((dim, 1)), np.zeros((dim, 1))

    def cost(self, dim: int) -> float:
        """That of one source at one point, in the units of `Network.point_cost`."""
        return 1.0

    def grows(self, dim: int) -> bool:
        """Whether the field grows like ln r."""
        return False

    def strength(self, dim: int) -> float:
        """The flux that leaves a source, over the conductance of its medium."""
        return 2 * np.pi * (dim - 1)

    @abstractmethod
    def between(
        self, operator: Operator, x: Array, z: Offsets, moments: Offsets | None = None
    ) -> Array:
        """An operator at the points x, on the field of a source at x − z, or of a dipole there."""

    def on_solutions(self, operator: Operator, x: Array) -> Operator:
        """The same of first order, if its second derivatives are those of the kernel's equation."""
        return operator.on_solutions(complex(self.screening))

    def apply(
        self, operator: Operator, x: Array, centers: Array, moments: Array | None = None
    ) -> Array:
        """An operator applied to the field of each source or, with `moments`, of each dipole."""
        z = [x[j].copy() - centers[j, :, None] for j in range(len(x))]
        return self.between(operator, x, z, None if moments is None else list(moments[:, :, None]))

    def sum(self, operator: Operator, x: Array, centers: Array, charges: Array) -> Array:
        """`apply(...).T @ charges` in space, for an operator of order 0 or 1."""
        parts = chunks(x.shape[1], centers.shape[1])
        return np.vstack([self.apply(operator[s], x[:, s], centers).T @ charges for s in parts])

    def apply_to_segments(self, operator: Operator, x: Array, centers: Array, half: Array) -> Array:
        """`apply` for the mean over sources from centers − half to centers + half, in 3D."""
        return np.sum([w * self.apply(operator, x, centers + s * half) for s, w in SEGMENT_RULE], 0)

    def far_field(self, directions: Array, centers: Array, moments: Array | None = None) -> Array:
        """The amplitude of each source's outgoing wave. A field that is no wave has none."""
        return np.zeros((centers.shape[1], directions.shape[1]))

    def outflow(self, inside: Inside, centers: Array) -> Array | None:
        """The flux out of a set for each source, over the conductance, if Gauss's law gives it."""
        return None if self.screening else -self.strength(len(centers)) * inside(centers)


def _without_decay(dim: int, kappa: complex, r: Array, slope: bool) -> Array:
    """`_radial` times e^(κr), which does not underflow."""
    from scipy import special

    if dim == 3:
        return -((kappa if kappa.imag else kappa.real) + 1 / r) / r if slope else 1 / r
    if not kappa.imag:
        return -kappa.real * special.k1e(kappa.real * r) if slope else special.k0e(kappa.real * r)
    values = scaled_bessel_k(int(slope), kappa, r)
    return -kappa * values if slope else values


def _radial(dim: int, kappa: complex, r: Array, slope: bool) -> Array:
    """The decaying or outgoing solution G(r), or G′(r) if `slope`. κ = −ik for a wave."""
    from scipy import special

    if dim == 2 and kappa == 0:
        return -1 / r if slope else -np.log(r)
    if dim == 2 and kappa.imag == 0:
        z = kappa.real * r
        return -kappa.real * special.k1(z) if slope else special.k0(z)
    if dim == 2 and kappa.real == 0:  # K₀(−ikr) = (iπ/2) H₀(kr)
        k = -kappa.imag
        z, values = k * r, np.empty(r.shape, complex)
        factor = np.pi / 2 * (-k if slope else 1)
        values.real = (special.y1(z) if slope else special.y0(z)) * -factor
        values.imag = (special.j1(z) if slope else special.j0(z)) * factor
        return values
    if kappa == 0:
        return -1 / (r * r) if slope else 1 / r
    return _without_decay(dim, kappa, r, slope) * decay(kappa, r)


@dataclass(frozen=True)
class FreeSpace(Kernel):
    """The solution of −ΔG + κ²G = 0 that decays or radiates. Waves have κ = −ik.

    `real` keeps its real part, which is enough in a bounded region. In a flow, the field is that
    times e^(drift·z), with z the offset from the source.
    """

    kappa: complex
    real: bool = False
    drift: tuple[float, ...] = ()

    @property
    def plain(self) -> bool:  # type: ignore[override]
        return not self.drift

    @property
    def screening(self) -> complex:
        return self.kappa

    def cost(self, dim: int) -> float:
        passes = dim if self.drift else 1
        return passes * (SCREENED_COSTS[max(dim, 2)] if self.kappa else 1.0)

    def grows(self, dim: int) -> bool:
        return dim == 2 and not self.kappa

    def on_solutions(self, operator: Operator, x: Array) -> Operator:
        reduced = operator.on_solutions(complex(self.kappa))
        if operator.hessian is None or not self.drift:
            return reduced
        drift = np.array(self.drift)[:, None]
        factor = np.trace(operator.hessian) / len(drift)
        return reduced + Operator(-(drift**2).sum() * factor, 2 * drift * factor)

    def ladder(self, dim: int, square: Array, order: int, with_value: bool) -> list[Any]:
        """g[n] = (r⁻¹ d/dr)ⁿ G up to `order`, so that ∂ᵢ g[n] = zᵢ g[n + 1]."""
        kappa = complex(self.kappa)
        g: list[Any]
        if self.grows(dim):
            g = [-0.5 * np.log(square) if with_value else 0.0, -1 / square if order else None]
        else:
            radial = partial(_without_decay if self.drift else _radial, dim, kappa)
            r = np.sqrt(square)
            g = [radial(r, False) if with_value or order > 1 else None]
            g.append(radial(r, True) / r if order else None)
        if self.real:
            g = [None if part is None else part.real for part in g]
        kappa2 = (kappa**2).real if (kappa**2).imag == 0 else kappa**2
        for n in range(order - 1):  # the equation gives this recurrence
            g.append((kappa2 * g[n] - (dim + 2 * n) * g[n + 1]) / square)
        return g

    def between(
        self, operator: Operator, x: Array, z: Offsets, moments: Offsets | None = None
    ) -> Array:
        square = z[0] * z[0]
        for offset in z[1:]:
            square = square + offset * offset
        if not self.drift:
            return self._isotropic(operator, z, square, moments)
        drift = np.array(self.drift)[:, None]
        slope = Jet(np.zeros(1), drift, np.zeros((len(z), len(z), 1)))
        kappa = complex(self.kappa)
        exponent = np.minimum(dot(drift, z) - kappa.real * np.sqrt(square), 0)
        if kappa.imag:
            exponent = exponent - 1j * kappa.imag * np.sqrt(square)
        return np.exp(exponent) * self._isotropic(operator.conjugated(slope), z, square, moments)

    def _isotropic(
        self, operator: Operator, z: Offsets, square: Array, moments: Offsets | None
    ) -> Array:
        dipole = int(moments is not None)
        value, gradient, hessian = operator.parts
        g = self.ladder(len(z), square, operator.order + dipole, value is not None and not dipole)

        rows: Any = 0 if value is None else value * g[dipole]
        if gradient is not None:
            rows = rows + dot(gradient, z) * g[dipole + 1]
        if hessian is not None:
            bent = [dot(row, z) for row in hessian]
            rows = rows + np.trace(hessian) * g[dipole + 1] + dot(bent, z) * g[dipole + 2]
        if moments is not None:  # the field is (moment·z) g[1]
            rows = rows * dot(moments, z)
            if gradient is not None:
                rows = rows + dot(gradient, moments) * g[1]
            if hessian is not None:
                rows = rows + 2 * dot(bent, moments) * g[2]
        return rows

    def sum(self, operator: Operator, x: Array, centers: Array, charges: Array) -> Array:
        if self.drift:
            return super().sum(operator, x, centers, charges)
        kappa = complex(self.kappa)
        total = point_sums(kappa, operator, x, centers, charges)
        if not self.real or not kappa:
            return total
        total = (total + point_sums(kappa.conjugate(), operator, x, centers, charges)) / 2
        return total if np.result_type(operator.dtype, charges).kind == "c" else total.real

    def apply_to_segments(self, operator: Operator, x: Array, centers: Array, half: Array) -> Array:
        """The singular part 1/r has a closed form. A Gauss rule sums the bounded rest."""
        rows = _laplace_segments(operator, x, centers, half)
        for node, weight in SEGMENT_RULE if self.kappa else ():
            at = centers + node * half
            rest = self.apply(operator, x, at) - FreeSpace(0j).apply(operator, x, at)
            rows = rows + weight * rest
        return rows

    def far_field(self, directions: Array, centers: Array, moments: Array | None = None) -> Array:
        waves = np.exp(self.kappa * (centers.T @ directions))
        if moments is not None:
            waves *= -self.kappa * (moments.T @ directions)
        return waves * (np.sqrt(np.pi / (2 * self.kappa)) if len(directions) == 2 else 1)


def _laplace_segments(operator: Operator, x: Array, centers: Array, half: Array) -> Array:
    """An operator applied to the mean of 1/r over each segment."""
    length = 2 * np.linalg.norm(half, axis=0)[:, None]
    ends = [np.ascontiguousarray(centers + side * half) for side in (1, -1)]
    offsets = [np.ascontiguousarray(x)[:, None] - end[:, :, None] for end in ends]
    radii = [np.sqrt(a * a + b * b + c * c) for a, b, c in offsets]
    total = radii[0] + radii[1]
    value = np.log1p(2 * length / (total - length)) / length
    if not operator.order:
        return value * operator.value
    units = [offset / radius for offset, radius in zip(offsets, radii, strict=True)]
    slope = -2 / ((total - length) * (total + length))  # of the value, against `total`
    gradient = units[0] + units[1]
    hessian: Any = None
    if operator.hessian is not None:
        eye = np.eye(3)[:, :, None, None]
        hessian = sum((eye - u[:, None] * u) / r for u, r in zip(units, radii, strict=True))
        hessian = slope * hessian + total * slope**2 * gradient[:, None] * gradient
    return operator(Jet(value, slope * gradient, hessian))
