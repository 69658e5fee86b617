"""Flat quadrilaterals in space, and the potentials of linear densities on them in closed form.

Each has three densities: 1, and two linear ones along its sides, all divided by its area.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Array, unit_gauss
from .polygon_integrals import View, edges_seen

TOUCHING = 1e-13  # of a quadrilateral's radius: the least height of a point above it
EVALUATIONS = 1 << 13  # at a time, so that some twenty work arrays stay in cache


def _at(values: Array, index: Any) -> Array:
    """values[..., index], with the last axis contiguous, which plain indexing would not leave."""
    return values[..., index] if isinstance(index, slice) else values.take(index, axis=-1)


def bilinear(corners: Array, s: Array, t: Array) -> Array:
    """Points at parameters from 0 to 1, which broadcast against the last axis of the corners."""
    a, b, c, d = (
        corner.reshape(len(corner), *[1] * (np.ndim(s + t) - 1), -1) for corner in corners
    )
    return a + s * (b - a) + t * (d - a + s * (a - b + c - d))


@dataclass(frozen=True, eq=False)
class Quads:
    """`corners` has shape (4, 3, n). Within `slack`, a point counts as just on the `side` ±1."""

    corners: Array
    side: Array
    slack: Array

    def __len__(self) -> int:
        return len(self.side)

    @cached_property
    def _spans(self) -> Array:
        """Half of the two lines through the middles of opposite sides."""
        a, b, c, d = self.corners
        return np.array([b + c - a - d, c + d - a - b]) / 4

    @cached_property
    def area(self) -> Array:
        return 4 * np.linalg.norm(np.cross(self._spans[0], self._spans[1], axis=0), axis=0)

    @cached_property
    def normal(self) -> Array:
        return 4 * np.cross(self._spans[0], self._spans[1], axis=0) / self.area

    @cached_property
    def center(self) -> Array:
        """The centroid."""
        x, weights = self._nodes(slice(None), (2, 2))
        return (x * weights).sum(1)

    @cached_property
    def radius(self) -> Array:
        return np.linalg.norm(self.corners - self.center, axis=1).max(0)

    @cached_property
    def lengths(self) -> Array:
        """Along the two parameters."""
        return 2 * np.linalg.norm(self._spans, axis=1)

    @cached_property
    def _frame(self) -> Array:
        """Rows along its length, across it, and along the normal."""
        along = np.where(self.lengths[0] > self.lengths[1], *self._spans)
        along = along / np.linalg.norm(along, axis=0)
        return np.array([along, np.cross(self.normal, along, axis=0), self.normal])

    @cached_property
    def _vertices(self) -> Array:
        return np.einsum("abn,kbn->kan", self._frame[:2], self.corners - self.center)

    @cached_property
    def _edges(self) -> Array:
        """For each side, its unit tangent and its length."""
        steps = np.roll(self._vertices, -1, axis=0) - self._vertices
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        return np.concatenate([steps / lengths.clip(1e-300), lengths], axis=1)

    @cached_property
    def _slopes(self) -> Array:
        """The gradients of the two linear densities, in the frame."""
        spans = np.einsum("abn,kbn->nak", self._frame[:2], self._spans)
        return np.linalg.inv(spans).transpose(1, 2, 0)

    def _nodes(self, index: Any, orders: tuple[int, int]) -> tuple[Array, Array]:
        (s, by_s), (t, by_t) = map(unit_gauss, orders)
        s, t = np.repeat(s, len(t))[:, None], np.tile(t, len(s))[:, None]
        a, b, c, d = corners = _at(self.corners, index)
        twist = a - b + c - d
        normal = _at(self.normal, index) / self.area[index]
        base, by_first, by_second = (
            (np.cross(*pair, axis=0) * normal).sum(0)
            for pair in ((b - a, d - a), (b - a, twist), (twist, d - a))
        )
        jacobian = base + s * by_first + t * by_second
        return bilinear(corners, s, t), jacobian * np.outer(by_s, by_t).reshape(-1, 1)

    def rule(self, index: Any, orders: tuple[int, int]) -> tuple[Array, Array]:
        """Gauss nodes (3, q, m), and the weights (3, q, m) that integrate against each density."""
        x, weights = self._nodes(index, orders)
        local = self._local(index, x)[:2]
        linear = (_at(self._slopes, index)[:, :, None] * local).sum(1)
        return x, np.array([weights, *(weights * linear)])

    def densities(self, index: Array, x: Array) -> Array:
        """The three densities at one point of each."""
        linear = (_at(self._slopes, index) * self._local(index, x[:, None])[:2, 0]).sum(1)
        return np.array([np.ones(len(index)), *linear]) / self.area[index]

    def _local(self, index: Any, x: Array) -> Array:
        offsets = x - _at(self.center, index)[:, None]
        return np.einsum("abm,bqm->aqm", _at(self._frame, index), offsets)

    def distance(self, index: Array, x: Array) -> Array:
        """From the points (3, m) to boxes around the quadrilaterals."""
        local = self._local(index, x[:, None])[:, 0]
        lo, hi = self._vertices.min(0)[:, index], self._vertices.max(0)[:, index]
        local[:2] -= local[:2].clip(lo, hi)
        return np.linalg.norm(local, axis=0)

    def fields(self, index: Array, x: Array, direction: Array | None, bend: complex) -> Array:
        """∫ density·(1/r + bend·r) at points (3, q, m), or its slope along directions (3, m)."""
        step = max(EVALUATIONS // x.shape[1], 1)
        parts = []
        for start in range(0, max(len(index), 1), step):
            s = slice(start, start + step)
            view = self._seen_from(index[s], x[:, :, s])
            if direction is None:
                total = view.inverse + bend * view.distance() if bend else view.inverse
            else:
                along = np.einsum("abm,bm->am", _at(self._frame, index[s]), direction[:, s])
                total = view.inverse_slope(along)
                total = total + bend * view.distance_slope(along) if bend else total
            parts.append(total / self.area[index[s]])
        return np.concatenate(parts, axis=2)

    def gradients(self, index: Array, x: Array, densities: Array, bend: complex) -> Array:
        """That of ∫ (1/r + bend·r) times one mixture (3, m) of the densities, at points (3, m)."""
        parts = []
        for start in range(0, max(len(index), 1), EVALUATIONS):
            s = slice(start, start + EVALUATIONS)
            view = self._seen_from(index[s], x[:, None, s])
            along = _at(self._frame, index[s])  # the three axes take the place of the points
            total = view.inverse_slope(along)
            total = total + bend * view.distance_slope(along) if bend else total
            parts.append((total * densities[:, None, s]).sum(0) / self.area[index[s]])
        return np.concatenate(parts, axis=1)

    def _seen_from(self, index: Array, x: Array) -> View:
        px, py, h = self._local(index, x)
        sign = np.where(np.abs(h) > self.slack[index], np.sign(h), self.side[index])
        height = np.maximum(np.abs(h), TOUCHING * self.radius[index])
        slopes = _at(self._slopes, index)[:, :, None]
        offsets = [(vx - px, vy - py) for vx, vy in _at(self._vertices, index)]
        edges = list(edges_seen(offsets, _at(self._edges, index), height))
        return View(edges, height, sign, slopes, slopes[:, 0] * px + slopes[:, 1] * py)
