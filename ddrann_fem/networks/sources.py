"""Fundamental solutions of −Δu + κ²u = 0 as features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..core import Array
from .base import Network
from .jets import Operator
from .waves import cos_sin

Mirror = tuple[int, float, float]  # axis, position of the plane, sign of the image


def _kernel(dim: int, kappa: complex, r: Array, slope: bool) -> Array:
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
    if dim == 2:
        alive = kappa.real * r < 700  # beyond that it underflows, and scipy may return NaN
        values = special.kv(int(slope), kappa * np.where(alive, r, 1)) * alive
        return -kappa * values if slope else values
    if kappa == 0:
        return -1 / (r * r) if slope else 1 / r
    values = np.exp(-kappa.real * r) / r if kappa.real else 1 / r
    if kappa.imag:
        cos, sin = cos_sin(-0.5 * kappa.imag * r, np.empty((2, *r.shape)))
        values = values * cos + 1j * (values * sin)
    return -values * ((kappa if kappa.imag else kappa.real) + 1 / r) if slope else values


@dataclass(frozen=True, eq=False)
class Sources(Network):
    """Point sources at `centers`, or dipoles if `moments` are given, both with shape (d, m).

    `mirrors` adds the images that make the features vanish, or have no flux, on planes. A
    `sink` is a point whose source is subtracted from all others, so that logarithms decay.
    `real` keeps the real part, which is enough in a bounded region.
    """

    centers: Array
    kappa: complex
    moments: Array | None = None
    mirrors: tuple[Mirror, ...] = ()
    sink: Array | None = None
    real: bool = False

    @property
    def width(self) -> int:
        return self.centers.shape[1]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.centers.T)

    def frequency(self, x: Array) -> Array | float:
        return 1 / self._tree.query(x.T)[0] + abs(self.kappa)

    @cached_property
    def images(self) -> list[tuple[float, Sources]]:
        """Signs and mirror-free copies, whose sum is this network."""
        images = []
        for flips in product([False, True], repeat=len(self.mirrors)):
            sign, centers = 1.0, self.centers.copy()
            moments = None if self.moments is None else self.moments.copy()
            for flip, (axis, position, parity) in zip(flips, self.mirrors, strict=True):
                if flip:
                    sign *= parity
                    centers[axis] = 2 * position - centers[axis]
                    if moments is not None:
                        moments[axis] *= -1
            images.append((sign, replace(self, centers=centers, moments=moments, mirrors=())))
        return images

    def matrix(self, x: Array, operator: Operator) -> Array:
        if self.mirrors:
            rows: Any = sum(sign * image._rows(x, operator) for sign, image in self.images)
        else:
            rows = self._rows(x, operator)
        if self.sink is not None:
            rows -= replace(self, centers=self.sink[:, None], sink=None).matrix(x, operator).T
        return rows.T

    def _rows(self, x: Array, operator: Operator) -> Array:
        dim, kappa = len(x), complex(self.kappa)
        z = [x[j].copy() - self.centers[j, :, None] for j in range(dim)]
        square = z[0] * z[0]
        for offset in z[1:]:
            square += offset * offset
        r = np.sqrt(square)
        dipole = int(self.moments is not None)
        order = operator.order + dipole
        # g[n] = (r⁻¹ d/dr)ⁿ G, so that ∂ᵢ g[n] = zᵢ g[n + 1]. The equation gives the recurrence.
        wanted = operator.value is not None or order > 1
        g: list[Any] = [_kernel(dim, kappa, r, False) if wanted else None]
        if order:
            g.append(_kernel(dim, kappa, r, True) / r)
        if self.real:
            g = [None if part is None else part.real for part in g]
        kappa2 = (kappa**2).real if (kappa**2).imag == 0 else kappa**2
        for n in range(order - 1):
            g.append((kappa2 * g[n] - (dim + 2 * n) * g[n + 1]) / square)

        def dot(a: Any, b: Any) -> Any:
            return sum(p * q for p, q in zip(a, b, strict=True))

        value, gradient, hessian = operator.parts
        rows: Any = 0 if value is None else value * g[dipole]
        if gradient is not None:
            rows = rows + dot(gradient, z) * g[dipole + 1]
        if hessian is not None:
            bent = [dot(row, z) for row in hessian]
            rows = rows + np.trace(hessian) * g[dipole + 1] + dot(bent, z) * g[dipole + 2]
        if self.moments is not None:  # the feature is (moment·z) g[1]
            moments = self.moments[:, :, None]
            rows = rows * dot(moments, z)
            if gradient is not None:
                rows = rows + dot(gradient, moments) * g[1]
            if hessian is not None:
                rows = rows + 2 * dot(bent, moments) * g[2]
        return rows

    def outflow(self, inside: Callable[[Array], Array], weights: Array) -> complex | None:
        if self.kappa:
            return None
        if self.moments is not None:
            return 0
        charge = sum(sign * weights[inside(image.centers)].sum() for sign, image in self.images)
        total: complex = -2 * np.pi * (len(self.centers) - 1) * charge
        if self.sink is not None:
            sink = replace(self, centers=self.sink[:, None], sink=None)
            total -= sink.outflow(inside, weights.sum(keepdims=True)) or 0
        return total

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        total: Any = 0
        for sign, image in self.images:
            waves = np.exp(self.kappa * (directions.T @ image.centers))
            if image.moments is not None:
                waves *= -self.kappa * (directions.T @ image.moments)
            total = total + sign * (waves @ weights)
        return total * (np.sqrt(np.pi / (2 * self.kappa)) if len(directions) == 2 else 1)
