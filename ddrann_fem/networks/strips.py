"""Charge along straight segments in the plane, for sheets, with any kernel.

A segment is the curve cos θ, for θ from 0 to π. Its densities per unit of θ are waves, which are
polynomials per unit of length, times the inverse square root of the distance from each free tip.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..core import Array
from .base import Inside, Network
from .jets import Operator
from .kernels import Kernel
from .spread import by_folds, graded_rule, with_images

LEAST_HEIGHT = 1e-11  # in the elliptic coordinate; a point on a segment counts as this far off
WORK = 1000  # numbers in memory, for each point
FOLD_STEP = 3  # points whose rules differ by less share one
FAR_HEIGHTS = (0.3, 1.0, 3.0)  # beyond each, all points share one Gauss rule,
FAR_FOLDS = 30.0  # whose error is e^(−this)


@dataclass(frozen=True, eq=False)
class Strip(Network):
    """`ends` are complex numbers, and `tips` says which of them are free."""

    ends: Array
    tips: Array
    degree: int
    kernel: Kernel

    @property
    def width(self) -> int:
        return self.degree + 1

    @property
    def _half(self) -> complex:
        return complex(self.ends[0] - self.ends[1]) / 2

    @cached_property
    def _to_unit(self) -> Array:
        """The row that takes offsets from the middle to complex numbers, with the ends at ±1."""
        row = np.array([1, 1j]) @ self.kernel.metric(2)
        return row / (row @ [self._half.real, self._half.imag])

    @cached_property
    def _from_unit(self) -> Array:
        return np.linalg.inv([self._to_unit.real, self._to_unit.imag])

    def _angles(self, x: Array) -> Array:
        """The complex w of points that are at cos w, in the kernel's metric."""
        middle = self.ends.mean()
        w = np.arccos(self._to_unit @ (x - [[middle.real], [middle.imag]]))
        return w.real + 1j * np.copysign(np.abs(w.imag).clip(LEAST_HEIGHT), w.imag)

    def _densities(self, angles: Array) -> Iterator[Array]:
        shift = 1 - self.tips.mean()
        wave = np.cos if self.tips[0] else np.sin
        twice, last, now = 2 * np.cos(angles), wave((shift - 1) * angles), wave(shift * angles)
        for _ in range(self.width):
            yield now
            last, now = now, twice * now - last

    @property
    def _waves(self) -> float:
        return self.degree + self.kernel.rate * abs(self._half)

    def matrix(self, x: Array, operator: Operator) -> Array:
        return with_images(self.kernel, self._unmirrored, x, operator)

    def _unmirrored(self, x: Array, operator: Operator) -> Array:
        w = self._angles(x)

        def rows(own: Array, folds: int) -> Array:
            if folds > 0:
                return self._rows(x[:, own], w[own, None], operator[own], folds)
            centers, charges = self._far_rules[-folds]
            return (charges @ self.kernel.free.apply(operator[own], x[:, own], centers)).T

        height = np.abs(w.imag)
        far = np.searchsorted(FAR_HEIGHTS, height) - 1
        near = FOLD_STEP * np.ceil(np.log1p(1 / height) / FOLD_STEP)
        return by_folds(np.where(far < 0, near, -far), rows, self.width, WORK)

    def _rows(self, x: Array, w: Array, operator: Operator, folds: int) -> Array:
        steps, weights = graded_rule(w.real, np.abs(w.imag), folds, self._waves)
        angles = w.real + steps
        # cos w − cos θ, without cancellation
        offsets = -2 * np.sin((w + angles) / 2) * np.sin((1j * w.imag - steps) / 2)
        z = [a * offsets.real.T + b * offsets.imag.T for a, b in self._from_unit]
        values = self.kernel.free.between(operator, x, z).T * weights
        return np.array([np.einsum("pq,pq->p", values, own) for own in self._densities(angles)]).T

    def frequency(self, x: Array) -> Array | float:
        return self.width / np.abs(self._half * np.sin(self._angles(x))) + self.kernel.rate

    @cached_property
    def _far_rules(self) -> list[tuple[Array, Array]]:
        """For each of the far heights: points, and the charge that each feature has at each."""
        return [self._gauss_rule(height) for height in FAR_HEIGHTS]

    def _gauss_rule(self, height: float) -> tuple[Array, Array]:
        phase = self.kernel.rate * abs(self._half)
        count = self.degree / 2 + FAR_FOLDS / (2 * height) + phase + 3 * np.cbrt(phase)
        powers = -0.5 * self.tips
        nodes, weights = _jacobi(int(count) + 1, *powers.tolist())
        weights = weights / ((1 - nodes) ** (powers[0] + 0.5) * (1 + nodes) ** (powers[1] + 0.5))
        z = self.ends.mean() + self._half * nodes
        charges = weights * np.array(list(self._densities(np.arccos(nodes))))
        return np.array([z.real, z.imag]), charges

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        x, charges = self._far_rules[-1]
        return weights @ charges @ self.kernel.far_field(directions, x)

    def outflow(self, inside: Inside) -> Array | None:
        x, charges = self._far_rules[-1]
        shares = self.kernel.outflow(inside, x)
        return None if shares is None else charges @ shares

    def jump(self, on: Inside) -> Array:
        x, charges = self._far_rules[-1]
        return self.kernel.strength(2) * charges.sum(1) * on(x).all()


@cache
def _jacobi(count: int, first: float, second: float) -> tuple[Array, Array]:
    from scipy import special

    return special.roots_jacobi(count, first, second)
