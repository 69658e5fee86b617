"""A solution with a symmetry, as cells and fields in the full space."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.readers.blocks import Block
from ..geometry.readers.merging import split
from ..geometry.symmetry import Symmetry
from .view import orient

SEGMENTS = 32  # of a turn, and more for a harmonic:
PER_ORDER = 12
PLANE_FACTOR = 4  # a disk can afford this many times as many


class Revolved(NamedTuple):
    """Points in the full space. Each is a turned copy of the point `origin` of the domain."""

    symmetry: Symmetry
    points: Array
    origin: Array

    def radius(self) -> Array:
        return np.linalg.norm(self.points[: self.symmetry.angles + 1], axis=0)

    def own_points(self) -> Array:
        """Where the points are in the domain."""
        return np.vstack([self.radius(), self.points[self.symmetry.angles + 1 :]])

    def harmonic(self) -> tuple[Array, Array, Array]:
        """Its values, its gradient times the radius, and the unit vector away from the axis."""
        order = self.symmetry.order
        radius = self.radius()
        x = self.points[: self.symmetry.angles + 1]
        pole = np.eye(len(x))[:, [0 if len(x) == 2 else 2]]
        unit = np.where(radius > 0, x / np.where(radius > 0, radius, 1), pole)
        if len(x) == 2:
            angle = order * np.arctan2(unit[1], unit[0])
            return np.cos(angle), order * np.sin(angle) * np.array([unit[1], -unit[0]]), unit
        legendre = np.polynomial.Legendre.basis(order)
        return legendre(unit[2]), legendre.deriv()(unit[2]) * (pole - unit[2] * unit), unit

    def fields(self, values: Array, gradient: Array) -> tuple[Array, Array]:
        """The value and gradient in space, from those in the domain."""
        values, gradient = values[self.origin], gradient[:, self.origin]
        harmonic, turning, unit = self.harmonic()
        radius = self.radius()
        with np.errstate(invalid="ignore"):  # u may be infinite, or undefined outside the domain
            over_radius = np.where(
                radius > 0, values / np.where(radius > 0, radius, 1), gradient[0]
            )
            across = harmonic * gradient[0] * unit + over_radius * turning
            return harmonic * values, np.vstack([across, harmonic * gradient[1:]])


def revolved(symmetry: Symmetry, points: Array, cells: Array) -> tuple[Revolved, Array]:
    """Simplices in the full space, from those of the domain."""
    count = max(SEGMENTS, PER_ORDER * symmetry.order)
    origin = np.arange(points.shape[1])
    if symmetry.angles == 2:  # first a half disk, from pole to pole
        angles = np.linspace(-np.pi / 2, np.pi / 2, count // 2 + 1)
        points, origin, cells = _swept(points, cells, angles, closed=False)
        points[0, np.abs(points[0]) < 1e-15 * np.abs(points[1])] = 0
        count = SEGMENTS
    count *= PLANE_FACTOR if symmetry.dim == 2 else 1
    points, turned, cells = _swept(points, cells, 2 * np.pi * np.arange(count) / count, closed=True)
    backwards = orient(points, cells) < 0
    cells[backwards, :2] = cells[backwards, 1::-1]
    return Revolved(symmetry, points, origin[turned]), cells


def _swept(points: Array, cells: Array, angles: Array, closed: bool) -> tuple[Array, Array, Array]:
    """The points at each angle, where each came from, and the simplices between them."""
    radius = points[0]
    copies = np.where(radius > 0, len(angles), 1)
    origin = np.repeat(np.arange(len(radius)), copies)
    first = np.cumsum(copies) - copies
    angle = angles[np.arange(len(origin)) - first[origin]]
    x = np.vstack(
        [radius[origin] * np.cos(angle), radius[origin] * np.sin(angle), points[1:, origin]]
    )
    steps = np.arange(len(angles) - (not closed))[:, None, None]
    before, after = (first[cells] + (steps + k) % copies[cells] for k in (0, 1))
    kind, after = ("quad", after[..., ::-1]) if len(points) == 1 else ("wedge", after)
    swept = np.concatenate([before, after], axis=2).reshape(-1, 2 * cells.shape[1])
    return x, origin, split(Block(kind, swept, {}, {})).cells
