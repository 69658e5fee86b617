"""Fundamental solutions as features: at points, as dipoles, and along segments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Array, chunks
from .base import Inside, Network
from .jets import Operator
from .kernels import SEGMENT_RULE, FreeSpace, Kernel
from .sums import point_fields

RULE_DEFECT = 0.02  # of κ²·length: twice what the Gauss rule of a segment misses beside it


@dataclass(frozen=True, eq=False)
class Sources(Network):
    """Point sources at `centers`, or dipoles if `moments` are given, both with shape (d, m).

    A `sink` is a point whose source is subtracted from all others, so that logarithms decay.
    """

    centers: Array
    kernel: Kernel
    moments: Array | None = None
    sink: Array | None = None

    @property
    def width(self) -> int:
        return self.centers.shape[1]

    @property
    def point_cost(self) -> float:
        return self.width * self.kernel.cost(len(self.centers))

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.centers.T)

    def frequency(self, x: Array) -> Array | float:
        return 1 / self._tree.query(x.T)[0] + self.kernel.rate

    def matrix(self, x: Array, operator: Operator) -> Array:
        return self._rows(x, operator).T

    def _rows(self, x: Array, operator: Operator) -> Array:
        rows = self.kernel.apply(operator, x, self.centers, self.moments)
        if self.sink is not None:
            rows -= self.kernel.apply(operator, x, self.sink[:, None])
        return rows

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        if len(x) < 3 or operator.order > 1 or self.moments is not None:
            return super().combine(x, operator, weights)
        total = self.kernel.sum(operator, x, self.centers, weights.reshape(self.width, -1))
        return total.reshape(-1, *weights.shape[1:])

    def gradient(self, x: Array, weights: Array) -> Array:
        kernel = self.kernel
        free = kernel.free
        simple = kernel.plain and isinstance(free, FreeSpace) and not (free.real and free.kappa)
        if not simple:
            return super().gradient(x, weights)
        if len(x) < 3 or self.moments is not None:
            return self._all_slopes(x, weights)
        signs, turns, shifts = zip(*kernel.reflections(3), strict=True)
        y = np.hstack(list(np.array(shifts) + np.array(turns) * self.centers))
        charges = np.outer(signs, weights).reshape(-1, 1)
        return point_fields(complex(kernel.screening), x, y, charges)[1][:, 0]

    def _all_slopes(self, x: Array, weights: Array) -> Array:
        """A stack of operators shares the radial functions, which are most of the work."""
        slopes = Operator(gradient=np.eye(len(x))[:, :, None, None])
        parts = chunks(x.shape[1], len(x) * self.width)
        return np.hstack([weights @ self._rows(x[:, s], slopes) for s in parts])

    def select(self, columns: Array) -> Network:
        moments = None if self.moments is None else self.moments[:, columns]
        return replace(self, centers=self.centers[:, columns], moments=moments)

    def outflow(self, inside: Inside) -> Array | None:
        shares = self.kernel.outflow(inside, self.centers)
        if shares is None:
            return None
        if self.sink is not None:
            shares = shares - self.kernel.outflow(inside, self.sink[:, None])
        return shares * (self.moments is None)

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        return weights @ self.kernel.far_field(directions, self.centers, self.moments)


@dataclass(frozen=True, eq=False)
class Segments(Network):
    """Sources spread evenly from centers − half to centers + half, as files of version 1 have."""

    centers: Array
    kernel: Kernel
    half: Array

    @property
    def width(self) -> int:
        return self.centers.shape[1]

    def frequency(self, x: Array) -> Array | float:
        x = np.ascontiguousarray(x)
        centers = np.ascontiguousarray(self.centers[:, :, None])
        half = np.ascontiguousarray(self.half[:, :, None])
        nearest = np.empty(x.shape[1])
        for s in chunks(x.shape[1], self.width):
            offset = x[:, None, s] - centers
            along = np.clip((offset * half).sum(0) / (half * half).sum(0), -1, 1)
            nearest[s] = np.linalg.norm(offset - along * half, axis=0).min(0)
        return 1 / nearest

    def matrix(self, x: Array, operator: Operator) -> Array:
        return self.kernel.apply_to_segments(operator, x, self.centers, self.half).T

    def defect(self, weights: Array) -> Array | float:
        lengths = 2 * np.linalg.norm(self.half, axis=0)
        return RULE_DEFECT * self.kernel.rate**2 * np.abs(weights.T * lengths).max(-1)

    def outflow(self, inside: Inside) -> Array | None:
        return self.kernel.outflow(inside, self.centers)

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        amplitudes = sum(
            share * self.kernel.far_field(directions, self.centers + node * self.half)
            for node, share in SEGMENT_RULE
        )
        return weights @ amplitudes
