"""The harmonic function that is 1 on a polygon in a plane, and 0 on the rest of the plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core import Array, chunks
from .base import Inside, Network
from .jets import Operator


@dataclass(frozen=True, eq=False)
class SolidAngle(Network):
    """That of the polygon, over 2π. Its `segments` run anticlockwise around the `inward` normal."""

    segments: Array
    inward: Array

    @property
    def width(self) -> int:
        return 1

    def matrix(self, x: Array, operator: Operator) -> Array:
        operator = operator.on_solutions(0j)
        parts = chunks(x.shape[1], 30 * self.segments.shape[2])
        return np.concatenate([self._values(x[:, s], operator[s]) for s in parts])[:, None]

    def _values(self, x: Array, operator: Operator) -> Array:
        """As a sum of spherical triangles; and the gradient by the law of Biot and Savart."""
        first = np.cross(self.inward, np.roll(self.inward, 1))
        frame = np.array([first, np.cross(self.inward, first), self.inward])
        px, py, height = (frame @ (x - self.segments[0, :, :1]))[:, :, None]
        (sx, sy), (ex, ey) = frame[:2] @ (self.segments - self.segments[0, :, :1])
        height = np.abs(height)
        ax, ay, bx, by = px - sx, py - sy, px - ex, py - ey
        square = height * height
        a, b = np.sqrt(ax * ax + ay * ay + square), np.sqrt(bx * bx + by * by + square)
        twice_area = (ex - sx) * ay - (ey - sy) * ax
        bend = a * b + ax * bx + ay * by + square
        total = np.zeros(len(px))
        if operator.value is not None:
            total = operator.value * np.arctan2(twice_area, bend + height * (a + b)).sum(1) / np.pi
        if operator.gradient is not None:
            size = (a + b) / (a * b * bend).clip(1e-300) / (2 * np.pi)
            along = height[:, 0] * [size @ (sy - ey), size @ (ex - sx)]
            gradient = np.array([*along, -(size * twice_area).sum(1)])
            total = total + (frame @ operator.gradient * gradient).sum(0)
        return total

    def frequency(self, x: Array) -> Array | float:
        from scipy.spatial import KDTree

        return 1 / KDTree(self.segments.mean(0).T).query(x.T)[0].clip(1e-300)

    def outflow(self, inside: Inside) -> Array | None:
        return np.zeros(1)
