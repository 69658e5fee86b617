"""Balls and ellipsoids."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core import FARTHEST, Array, assign, lattice, positive, reals, show
from ..errors import ProblemError
from .shapes import Hits, NearField, Shape, checked_name, checked_point


@dataclass(frozen=True, eq=False, init=False)
class Ellipsoid(Shape):
    """An ellipse or ellipsoid.

    Parameters
    ----------
    center, semi_axes
        One number for each axis.
    rotation
        An angle in 2D, or a matrix whose columns are the axes.
    name
        What its boundary is called in `conditions` and `flux`; `ellipsoid` by default.

    Examples
    --------
    >>> strut = dd.Ellipsoid((0, 0), (0.3, 0.04), rotation=np.pi / 12)
    """

    center: Array
    semi_axes: Array
    rotation: Array
    name: str | None

    def __init__(
        self, center: Any, semi_axes: Any, rotation: Any = None, name: str | None = None
    ) -> None:
        center, semi_axes = (
            checked_point(center, "The center"),
            checked_point(semi_axes, "semi_axes"),
        )
        dim = len(center)
        if len(semi_axes) != dim or (semi_axes <= 0).any():
            raise ProblemError(
                f"A center of dimension {dim} needs {dim} positive semi_axes, not "
                f"{show(semi_axes)}."
            )
        turn = np.eye(dim) if rotation is None else reals(rotation, "rotation")
        if turn.ndim == 0 and dim == 2:
            turn = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        if turn.shape != (dim, dim) or not np.allclose(turn.T @ turn, np.eye(dim), atol=1e-5):
            raise ProblemError(
                f"rotation must be an angle (in 2D) or a {dim} × {dim} matrix with orthonormal "
                f"columns, but is {rotation!r}."
            )
        left, _, right = np.linalg.svd(turn)
        name = checked_name(name)
        assign(self, center=center, semi_axes=semi_axes, rotation=left @ right, name=name)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        half = np.linalg.norm(self.rotation * self.semi_axes, axis=1)
        return self.center - half, self.center + half

    @cached_property
    def _to_ball(self) -> Array:
        return (self.rotation / self.semi_axes).T

    @property
    def pieces(self) -> int:
        return 2 * self.dim

    def contains(self, x: Array, margin: float = 0.0) -> Array:
        y = self._to_ball @ (x - self.center[:, None])
        return np.linalg.norm(y, axis=0) <= 1 - margin / self.semi_axes.min()

    def cross(self, start: Array, end: Array) -> Hits:
        y, step = self._to_ball @ (start - self.center[:, None]), self._to_ball @ (end - start)
        square = (step * step).sum(0)
        nearest = -(y * step).sum(0) / square
        gap = (1 - ((y + nearest * step) ** 2).sum(0)) / square
        index = np.flatnonzero(gap > 0)
        root = np.sqrt(gap[index])
        fraction = np.concatenate([nearest[index] - root, nearest[index] + root])
        keep = (fraction >= 0) & (fraction <= 1)
        index, fraction = np.tile(index, 2)[keep], fraction[keep]
        normal = self._to_ball.T @ (y[:, index] + fraction * step[:, index])
        return Hits(index, fraction, normal / np.linalg.norm(normal, axis=0))

    def surface(self, piece: Array, s: Array, near_field: NearField) -> tuple[Array, Array]:
        # Each piece is a face of a cube, projected at equal angles on the unit sphere.
        slopes = np.tan(np.pi / 2 * (s - 0.5))
        local = np.vstack([1.0 - 2 * (piece % 2), slopes])
        norm = np.linalg.norm(local, axis=0)
        area = (np.pi / 2 * (1 + slopes**2)).prod(0) / norm**self.dim * self.semi_axes.prod()
        rolled = (np.arange(self.dim)[:, None] - piece // 2) % self.dim
        y = np.take_along_axis(local, rolled, 0) / norm
        x = self.center[:, None] + (self.rotation * self.semi_axes) @ y
        return x, self._to_ball.T @ y * area


class Ball(Ellipsoid):
    """An interval, a disk or a ball.

    Parameters
    ----------
    center, radius
        The centre has one number for each axis.
    name
        What its boundary is called in `conditions` and `flux`; `ball` by default.

    Examples
    --------
    >>> air = dd.Space(2) - dd.Ball((0, 0.5), 0.01, name="wire")
    """

    def __init__(self, center: Any, radius: float, name: str | None = None) -> None:
        dim = len(checked_point(center, "A ball's center"))
        super().__init__(center, [positive(radius, "A ball's radius")] * dim, name=name)


@dataclass(frozen=True, eq=False)
class Balls:
    """Neighbourhoods of the points centers[:, i]."""

    centers: Array
    radii: Array

    def __len__(self) -> int:
        return len(self.radii)

    def hold(self, x: Array, share: float = 1.0) -> Array:
        """Which points are within a share of the radius of some ball. Time is ignored."""
        inside = np.zeros(x.shape[1], bool)
        for center, radius in zip(self.centers.T, self.radii, strict=True):
            inside |= np.linalg.norm(x[: len(center)] - center[:, None], axis=0) <= share * radius
        return inside

    def spheres(self, count: int, shares: Array) -> Array:
        """`count` points around each centre, at each of these shares of the radius."""
        units = unit_vectors(count, len(self.centers))
        offsets = self.radii[:, None, None] * shares[:, None] * units[:, None, None]
        return (self.centers[:, :, None, None] + offsets).reshape(len(units), -1)


@dataclass(frozen=True, eq=False)
class Tubes(Balls):
    """Neighbourhoods of the segments centers ± halves, at which these boundaries meet others."""

    halves: Array
    names: tuple[str, ...]

    def hold(self, x: Array, share: float = 1.0) -> Array:
        from scipy.spatial import KDTree

        lengths = np.linalg.norm(self.halves, axis=0)
        tree = KDTree(x[:3].T.clip(-FARTHEST, FARTHEST))
        inside = np.zeros(x.shape[1], bool)
        for i, near in enumerate(tree.query_ball_point(self.centers.T, lengths + self.radii)):
            offsets = x[:3, near] - self.centers[:, [i]]
            along = (self.halves[:, i] @ offsets / lengths[i] ** 2).clip(-1, 1)
            gaps = np.linalg.norm(offsets - self.halves[:, [i]] * along, axis=0)
            inside[near] |= gaps <= share * self.radii[i]
        return inside


NO_BALLS = Balls(np.empty((0, 0)), np.empty(0))


def unit_vectors(count: int, dim: int) -> Array:
    """Evenly spread directions in the plane or in space, along no axis."""
    if dim == 1:
        return np.array([[1.0, -1.0]])
    u = lattice(count, 2, np.random.default_rng(0))
    if dim == 2:
        return np.array([np.cos(2 * np.pi * u[0]), np.sin(2 * np.pi * u[0])])
    height = 2 * u[0] - 1
    ring = np.sqrt(1 - height**2)
    return np.array([ring * np.cos(2 * np.pi * u[1]), ring * np.sin(2 * np.pi * u[1]), height])
