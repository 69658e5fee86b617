"""Charge along curves from tip to tip of a thin ellipse or a needle."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Array, unit_gauss
from .jets import Operator
from .slender import BodyFeatures
from .spread import graded_rule, node_count

CORE = 0.3  # the height of the ellipsoid that carries the meridians, over that of the body

CURVE_COST = 40.0  # of a feature, which is an integral, in those of a point source; measured


@dataclass(frozen=True, eq=False)
class Meridians(BodyFeatures):
    """Charge along `count` curves from tip to tip: two for an ellipse, or a ring in a needle.

    Features are waves along the curves times waves around them, for any kernel.
    """

    count: int

    @property
    def width(self) -> int:
        return self.count * (self.degree + 1)

    @property
    def point_cost(self) -> float:
        return CURVE_COST * self.width

    @cached_property
    def _core(self) -> Array:
        return np.sqrt(self._focal[:, 0] + (CORE * self.axes[-1]) ** 2)

    @cached_property
    def _azimuths(self) -> Array:
        return 2 * np.pi * np.arange(self.count) / self.count

    @cached_property
    def _around(self) -> list[Array]:
        """The weights of the curves in the even waves around the body, and in the odd ones."""
        orders = (np.arange(self.count) + 1) // 2
        phases = np.pi / 2 * (np.arange(self.count) % 2 == 0) * (orders > 0)
        waves = np.cos(np.outer(self._azimuths, orders) - phases) / self.count
        return [waves[:, orders % 2 == parity] for parity in (0, 1)]

    def _curves(self, angles: Array) -> Array:
        """The points at these angles from a tip, with a last axis for the curves."""
        ring = np.array([np.cos(self._azimuths), np.sin(self._azimuths)])[: len(self.axes) - 1]
        along = self._core[0] * np.cos(angles)[..., None] + np.zeros(self.count)
        across = (np.sin(angles)[..., None] * row for row in self._core[1:, None] * ring)
        return np.array([along, *across])

    def _integrals(self, angles: Array, weights: Array, values: Array) -> Array:
        """Of the features' densities times `values` (points, nodes, curves), by a rule for each."""
        weights = weights * np.sin(angles) ** (len(self.axes) - 2)
        twice = 2 * np.cos(angles)
        waves = np.empty((self.degree + 2, 2, *angles.shape))  # cos nθ and sin (n + 1)θ
        waves[0] = np.ones_like(angles), np.sin(angles)
        waves[1] = twice / 2, twice * waves[0, 1]
        for n in range(1, self.degree):
            np.subtract(twice * waves[n], waves[n - 1], out=waves[n + 1])
        alongs = waves[:-1].transpose(1, 2, 0, 3)
        parts = (
            (along @ (weights[:, :, None] * (values @ around))).reshape(len(values), -1)
            for along, around in zip(alongs, self._around, strict=True)
        )
        return np.hstack(list(parts))

    @property
    def _waves(self) -> float:
        return self.degree + self.kernel.rate * self.axes[0]

    def _rows(self, y: Array, height: Array, operator: Operator, folds: int) -> Array:
        outer = np.sqrt(self._focal[:2] + height**2)
        nearest = np.arccos((y[0] / outer[0]).clip(-1, 1))[:, None]
        gap = np.abs(np.log(outer.sum(0) / self._core[:2].sum())).clip(1e-12)[:, None]
        steps, weights = graded_rule(nearest, gap, folds, self._waves)
        angles = nearest + steps
        offsets = y[:, :, None, None] - self._curves(angles)
        z = np.tensordot(self.rotation, offsets, 1).transpose(0, 3, 2, 1)
        x = self.center[:, None] + self.rotation @ y
        values = self.kernel.free.between(operator.transformed(self.rotation), x, list(z))
        return self._integrals(angles, weights, values.T)

    def _rate(self, semi_axes: Array) -> Array:
        around = self.count / 2 / semi_axes[1] if len(semi_axes) == 3 else 0
        return np.maximum((self.degree + 1) / semi_axes[0], around)

    def _plain_rule(self) -> tuple[Array, Array]:
        nodes, weights = unit_gauss(node_count(1, self._waves))
        return np.pi * nodes[None], np.pi * weights[None]

    def _charges(self) -> Array:
        angles, weights = self._plain_rule()
        return self._integrals(angles, weights, np.ones((*angles.shape, self.count)))[0]

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        angles, rule = self._plain_rule()
        y = self._curves(angles).reshape(len(self.axes), -1)
        waves = self.kernel.far_field(directions, self.center[:, None] + self.rotation @ y).T
        return self._integrals(angles, rule, waves.reshape(len(waves), -1, self.count)) @ weights
