"""Charge along straight segments in the plane, for sheets, with any kernel.

A segment is the curve cos θ, for θ from 0 to π. Its densities per unit of θ are waves, which are
polynomials per unit of length, times the inverse square root of the distance from each free tip.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core import Array, unit_gauss
from .base import Inside, Network
from .jets import Operator
from .kernels import Kernel
from .spread import by_folds, graded_rule, node_count, with_images

LEAST_HEIGHT = 1e-11  # in the elliptic coordinate; a point on a segment counts as this far off
WORK = 1000  # numbers in memory, for each point
FOLD_STEP = 3  # points whose rules differ by less share one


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

    def _angles(self, x: Array) -> Array:
        """The complex w of points that are at cos w."""
        w = np.arccos((x[0] + 1j * x[1] - self.ends.mean()) / self._half)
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
            return self._rows(x[:, own], w[own, None], operator[own], folds)

        folds = np.log1p(1 / np.abs(w.imag))
        folds = np.where(folds < 1, np.round(folds), FOLD_STEP * np.ceil(folds / FOLD_STEP))
        return by_folds(folds, rows, self.width, WORK)

    def _rows(self, x: Array, w: Array, operator: Operator, folds: int) -> Array:
        steps, weights = graded_rule(w.real, np.abs(w.imag), folds, self._waves)
        angles = w.real + steps
        # cos w − cos θ, without cancellation
        offsets = -2 * self._half * np.sin((w + angles) / 2) * np.sin((1j * w.imag - steps) / 2)
        z = [offsets.real.T, offsets.imag.T]
        values = self.kernel.free.between(operator, x, z).T * weights
        return np.array([np.einsum("pq,pq->p", values, own) for own in self._densities(angles)]).T

    def frequency(self, x: Array) -> Array | float:
        return self.width / np.abs(self._half * np.sin(self._angles(x))) + self.kernel.rate

    def _as_sources(self) -> tuple[Array, Array]:
        """Points, and the charge that each feature has at each, as seen from far away."""
        nodes, weights = unit_gauss(node_count(0, self._waves))
        z = self.ends.mean() + self._half * np.cos(np.pi * nodes)
        charges = np.pi * weights * np.array(list(self._densities(np.pi * nodes)))
        return np.array([z.real, z.imag]), charges

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        x, charges = self._as_sources()
        return weights @ charges @ self.kernel.far_field(directions, x)

    def outflow(self, inside: Inside) -> Array | None:
        x, charges = self._as_sources()
        shares = self.kernel.outflow(inside, x)
        return None if shares is None else charges @ shares

    def jump(self, on: Inside) -> Array:
        x, charges = self._as_sources()
        return self.kernel.strength(2) * charges.sum(1) * on(x).all()
