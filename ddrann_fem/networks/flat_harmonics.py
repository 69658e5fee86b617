"""Solutions of Laplace's equation outside a flat ellipsoid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Array, unit_gauss
from .jets import Operator
from .slender import BodyFeatures
from .spread import FEWEST_NODES, NODES_PER_DEGREE, NODES_PER_FOLD

TILT = 0.8  # over the degree; the least zero of a Legendre function is twice as far from the plane


@dataclass(frozen=True, eq=False)
class FlatHarmonics(BodyFeatures):
    """The harmonic functions outside a flat ellipsoid in space that are polynomials on it.

    With z = y/a on the confocal ellipsoids of semi-axes a, each is an integral from the point's own
    ellipsoid outwards of the n-th derivative of (1 − |z|²)ⁿ along some direction (Ferrers and
    Dyson). By Rodrigues's formula that is a Legendre polynomial. The directions lie on a cone.
    """

    @property
    def width(self) -> int:
        return (self.degree + 1) ** 2

    @cached_property
    def _azimuths(self) -> Array:
        return 2 * np.pi * np.arange(2 * self.degree + 1) / (2 * self.degree + 1)

    @cached_property
    def _directions(self) -> Array:
        tilt = TILT / (self.degree + 1)
        units = np.cos(self._azimuths), np.sin(self._azimuths), tilt + 0 * self._azimuths
        return self.axes[:, None] * np.array(units) / np.hypot(1, tilt)

    @cached_property
    def _around(self) -> Array:
        """Waves over the directions. Degree n takes the first 2n + 1."""
        number = np.arange(len(self._azimuths))
        phases = np.pi / 2 * (number % 2)
        return np.cos(np.outer(self._azimuths, (number + 1) // 2) - phases) / len(number)

    def _heights(self, height: Array, folds: int) -> tuple[Array, Array]:
        """A rule from each height to infinity: in its logarithm at first, and then in its inverse.

        The first node is the height itself, with no weight.
        """
        height = height[:, None]
        turn = height + 2 * self.axes[0]
        span = np.log(turn / height)
        count = FEWEST_NODES + NODES_PER_FOLD * folds + NODES_PER_DEGREE * self.degree * (folds > 2)
        nodes, weights = unit_gauss(int(count))
        near = height * np.exp(span * nodes)
        inverse, far = unit_gauss(FEWEST_NODES + self.degree // 2)
        rule = [0 * height, weights * span * near, far * turn / inverse**2]
        return np.hstack([height, near, turn / inverse]), np.hstack(rule)

    def _rows(self, y: Array, height: Array, operator: Operator, folds: int) -> Array:
        heights, weights = self._heights(height, folds)
        inverse = 1 / (self._focal[:, :, None] + heights**2)
        measure = self.axes[0] * np.sqrt(inverse[0] * inverse[1])
        normal = y[:, :, None] * inverse

        def along(vectors: Array, directions: Array) -> Array:
            return vectors.transpose(1, 2, 0) @ directions

        p = along(normal, self._directions)
        speed = along(inverse, self._directions**2)
        q = p * p + speed * (1 - (normal * y[:, :, None]).sum(0))[:, :, None]
        by_value = weights * measure * (0 if operator.value is None else operator.value[:, None])
        if operator.gradient is not None:
            gradient = operator.gradient[:, :, None]
            dp = along(gradient * inverse, self._directions)
            half_dq = p * dp - speed * (gradient * normal).sum(0)[:, :, None]
            rise = (operator.gradient * self._height_gradient(y, height)).sum(0)
            by_value = by_value - (rise * measure[:, 0])[:, None] * np.eye(1, heights.shape[1])
        # With ρ² = q, the values are ρⁿPₙ(p/ρ), and the slopes their derivatives in p.
        value, last_value, slope, last_slope = np.ones_like(p), 0 * p, 0 * p, 0 * p
        rows = []
        for n in range(self.degree + 1):
            total = by_value[:, None] @ value
            if operator.gradient is not None:
                total = total + (weights * measure)[:, None] @ (slope * dp - last_slope * half_dq)
                slope, last_slope = (2 * n + 1) * value + q * last_slope, slope
            rows.append(total[:, 0] @ self._around[:, : 2 * n + 1])
            value, last_value = ((2 * n + 1) * p * value - n * q * last_value) / (n + 1), value
        return np.hstack(rows)

    def _rate(self, semi_axes: Array) -> Array:
        return (self.degree + 1) / semi_axes[1]

    def _charges(self) -> Array:
        return self.axes[0] * np.eye(1, self.width)[0]
