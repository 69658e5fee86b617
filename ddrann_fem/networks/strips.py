"""Charge along straight segments in the plane, for sheets, with any kernel.

A segment is the curve cos θ, for θ from 0 to π. Its densities per unit of θ are waves, which are
polynomials per unit of length, times the inverse square root of the distance from each free tip.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core import Array, chunks, unit_gauss
from .base import Inside, Network
from .jets import Operator
from .kernels import Kernel
from .slender import FEWEST_NODES, NODES_PER_DEGREE, NODES_PER_FOLD

LEAST_HEIGHT = 1e-11  # in the elliptic coordinate; a point on a segment counts as this far off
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

    def _rule(self, folds: int) -> tuple[Array, Array]:
        waves = self.degree + self.kernel.rate * abs(self._half)
        return unit_gauss(int(FEWEST_NODES + 2 * NODES_PER_FOLD * folds + NODES_PER_DEGREE * waves))

    def matrix(self, x: Array, operator: Operator) -> Array:
        operator = operator.on_solutions(complex(self.kernel.screening))
        images = []
        for sign, turn, shift in self.kernel.reflections(2):
            turned = None if operator.gradient is None else turn * operator.gradient
            images.append(
                sign * self._unmirrored(shift + turn * x, Operator(operator.value, turned))
            )
        return np.sum(images, axis=0)

    def _unmirrored(self, x: Array, operator: Operator) -> Array:
        w = self._angles(x)
        folds = np.log1p(1 / np.abs(w.imag))
        folds = np.where(folds < 1, np.round(folds), FOLD_STEP * np.ceil(folds / FOLD_STEP)).astype(
            int
        )
        order = np.argsort(folds, kind="stable")
        blocks = [np.empty((0, self.width))]
        for own in np.split(order, np.flatnonzero(np.diff(folds[order])) + 1) if len(order) else ():
            nodes, weights = self._rule(folds[own[0]])
            for part in (own[s] for s in chunks(len(own), 10 * len(nodes))):
                blocks.append(self._rows(w[part, None], operator[part], nodes, weights))
        return np.vstack(blocks)[np.argsort(order)]

    def _rows(self, w: Array, operator: Operator, nodes: Array, weights: Array) -> Array:
        """By a rule that is even in asinh of the distance from the nearest angle."""
        gap = np.abs(w.imag)
        start, end = np.arcsinh(-w.real / gap), np.arcsinh((np.pi - w.real) / gap)
        u = start + (end - start) * nodes
        steps = gap * np.sinh(u)
        angles = w.real + steps
        # cos w − cos θ, without cancellation
        offsets = -2 * self._half * np.sin((w + angles) / 2) * np.sin((1j * w.imag - steps) / 2)
        each = operator[np.repeat(np.arange(len(w)), len(nodes))]
        points = np.array([offsets.real.ravel(), offsets.imag.ravel()])
        values = self.kernel.free.apply(each, points, np.zeros((2, 1))).reshape(angles.shape)
        values = values * (weights * (end - start) * gap * np.cosh(u))
        return np.array([np.einsum("pq,pq->p", values, own) for own in self._densities(angles)]).T

    def frequency(self, x: Array) -> Array | float:
        return self.width / np.abs(self._half * np.sin(self._angles(x))) + self.kernel.rate

    def _as_sources(self) -> tuple[Array, Array]:
        """Points, and the charge that each feature has at each, as seen from far away."""
        nodes, weights = self._rule(0)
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
        return 2 * np.pi * charges.sum(1) * on(x).all()
