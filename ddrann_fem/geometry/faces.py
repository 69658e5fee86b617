"""The flat faces of shapes in space, however they were triangulated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core import Array
from .ellipsoids import Ellipsoid
from .facets import Faceted, vertex_numbers
from .graphs import components
from .shapes import Box, NearField, Shape
from .trapezoids import straightened

COPLANAR = 1e-6  # of a shape's size and coordinates: what single precision leaves of a flat face
FLATTEST_BEND = 0.01  # radians; two triangles that bend more are not in one face
HUGE = 1e3  # sizes of the near field, at which an unbounded box is cut off


class Bends(NamedTuple):
    """Segments of shape (2, 3, n), and the angle by which the surface bends at each."""

    segments: Array
    bends: Array


@dataclass(frozen=True, eq=False)
class Plane:
    """The rows of `frame` are two axes in the plane, and its normal."""

    origin: Array
    frame: Array

    @staticmethod
    def along(origin: Array, direction: Array, normal: Array) -> Plane:
        first = direction - (direction @ normal) * normal
        first = first / np.linalg.norm(first)
        return Plane(origin, np.array([first, np.cross(normal, first), normal]))

    def local(self, x: Array) -> Array:
        """For points with the coordinates on the second axis from the end."""
        return self.frame @ (x - self.origin[:, None])

    def in_space(self, y: Array) -> Array:
        return self.frame[:2].T @ y + self.origin[:, None]


def triangles_of(shape: Shape, near_field: NearField) -> Array:
    """Outward triangles, with shape (3, 3, n). A smooth shape has none."""
    if isinstance(shape, Faceted):
        return shape.facets
    found = []
    reach = HUGE * near_field.length
    bounds = np.clip(shape.bounds, near_field.center - reach, near_field.center + reach)
    for axis, sign, position, _ in shape.walls if isinstance(shape, Box) else ():
        ends = bounds[:, [(axis + 1) % 3, (axis + 2) % 3]]
        a, b, c, d = (
            np.roll([position, ends[i, 0], ends[j, 1]], axis) for i, j in product((0, 1), repeat=2)
        )
        found += [(a, c, d)[:: int(sign)], (a, d, b)[:: int(sign)]]
    return np.reshape(found, (-1, 3, 3)).transpose(1, 2, 0)


@dataclass(frozen=True, eq=False)
class FlatFaces:
    """Triangles, of which neighbours in one plane make a face. Sides are numbered k·n + i."""

    triangles: Array

    @cached_property
    def slack(self) -> float:
        """How far the points may be from where they were meant, as in an STL file."""
        size = np.ptp(self.triangles, axis=(0, 2)).max()
        single = np.array_equal(self.triangles, self.triangles.astype(np.float32))
        exact = 1e-3 if self.triangles.shape[2] <= 12 else 1  # a box
        return float(COPLANAR * exact * (size + single * exact * np.abs(self.triangles).max()))

    @cached_property
    def radius(self) -> float:
        """Around the centroid of the surface, and so the same however the shape is turned."""
        areas = np.linalg.norm(self.areas, axis=0)
        middle = self.triangles.mean(0) @ areas / areas.sum()
        return float(np.linalg.norm(self.triangles - middle[:, None], axis=1).max())

    @cached_property
    def sides(self) -> Array:
        return np.array([np.hstack(list(np.roll(self.triangles, -k, axis=0))) for k in (0, 1)])

    @cached_property
    def areas(self) -> Array:
        """As vectors along the normals."""
        a, b, c = self.triangles
        return np.cross(b - a, c - a, axis=0) / 2

    @cached_property
    def _twins(self) -> Array:
        """For each side, the one that it is shared with; -1 if there is not exactly one."""
        number = vertex_numbers(self.triangles)[1]
        ends = np.sort([number.ravel(), np.roll(number, -1, axis=0).ravel()], axis=0)
        twins = np.full(ends.shape[1], -1)
        _, edge, counts = np.unique(ends[0] * ends.size + ends[1], False, True, True)
        shared = np.flatnonzero(counts[edge] == 2)
        a, b = shared[np.argsort(edge[shared], kind="stable")].reshape(-1, 2).T
        twins[a], twins[b] = b, a
        return twins

    @cached_property
    def _bends(self) -> tuple[Array, Array]:
        """The angle at each side, and whether the face goes on across it."""
        start, end = self.sides
        unit = (end - start) / np.linalg.norm(end - start, axis=0)
        inward = np.hstack(list(np.roll(self.triangles, -2, axis=0))) - start
        inward -= (inward * unit).sum(0) * unit
        heights = np.linalg.norm(inward, axis=0)
        inward /= heights
        twins = self._twins
        chord = np.linalg.norm(inward + inward[:, twins], axis=0)
        bends = np.where(twins < 0, np.pi, 2 * np.arcsin((chord / 2).clip(max=1)))
        flat = (bends < FLATTEST_BEND) & (bends * np.minimum(heights, heights[twins]) < self.slack)
        return bends, flat

    @cached_property
    def face_of(self) -> Array:
        """The number of each triangle's face."""
        count = self.triangles.shape[2]
        flat = np.flatnonzero(self._bends[1])
        return components(count, flat % count, self._twins[flat] % count)

    @cached_property
    def _on_rim(self) -> Array:
        faces = np.tile(self.face_of, 3)
        return (self._twins < 0) | (faces != faces[self._twins])

    @cached_property
    def creases(self) -> Bends:
        once = np.flatnonzero(self._on_rim & (self._twins < np.arange(len(self._twins))))
        segments, members = straightened(self.sides[:, :, once], self.slack)
        return Bends(segments, self._bends[0][once[members]])

    def outline(self, members: Array) -> tuple[Plane, Array]:
        """The plane of the face with these triangles, and its rim in that plane's coordinates."""
        sides = (members + self.triangles.shape[2] * np.arange(3)[:, None]).ravel()
        rim, _ = straightened(self.sides[:, :, sides[self._on_rim[sides]]], self.slack)
        areas = self.areas[:, members]
        largest = areas[:, np.linalg.norm(areas, axis=0).argmax()]
        normal = areas @ np.sign(largest @ areas)  # those of a sheet may face either way
        steps = rim[1] - rim[0]
        longest = steps[:, np.linalg.norm(steps, axis=0).argmax()]
        plane = Plane.along(rim.mean((0, 2)), longest, normal / np.linalg.norm(normal))
        return plane, plane.local(rim)[:, :2]

    def simple_pieces(self) -> tuple[Array, Array]:
        """Corners (4, 3, n) of the faces of one triangle or a convex pair, and their numbers."""
        count = self.triangles.shape[2]
        sizes = np.bincount(self.face_of)[self.face_of]
        alone = np.flatnonzero(sizes == 1)
        lengths = np.linalg.norm(self.sides[1] - self.sides[0], axis=0).reshape(3, -1)
        turns = (lengths[:, alone].argmin(0) + np.array([0, 1, 2, 2])[:, None]) % 3
        singles = self.triangles[turns, :, alone].transpose(0, 2, 1)
        inner = np.flatnonzero(~self._on_rim & np.tile(sizes == 2, 3))
        inner = inner[inner < self._twins[inner]]
        tips = np.hstack(list(np.roll(self.triangles, -2, axis=0)))
        start, end = self.sides[:, :, inner]
        pairs = np.array([start, tips[:, self._twins[inner]], end, tips[:, inner]])
        steps = np.roll(pairs, -1, axis=0) - pairs
        turning = np.cross(steps, np.roll(steps, -1, axis=0), axis=1)
        area = self.areas[:, inner % count]
        convex = ((turning * area).sum(1) > FLATTEST_BEND * (area * area).sum(0)).all(0)
        faces = self.face_of[np.concatenate([alone, inner[convex] % count])]
        return np.concatenate([singles, pairs[:, :, convex]], axis=2), faces


def section(shape: Shape, plane: Plane, near_field: NearField, sides: int, slack: float) -> Array:
    """Where a shape's surface meets or leaves a plane, as segments in its coordinates.

    An ellipse becomes a polygon of the same area, with this many `sides`.
    """
    if isinstance(shape, Ellipsoid):
        return _ellipse(shape, plane, sides)
    local = plane.local(triangles_of(shape, near_field))
    found = []
    for level in slack, -slack:  # so that a face in the plane leaves its rim
        above = local[:, 2] > level
        cut = local[:, :, above.any(0) & ~above.all(0)]
        start, end = cut, np.roll(cut, -1, axis=0)
        i, k = np.nonzero(((start[:, 2] > level) != (end[:, 2] > level)).T)
        a, b = start[k, :, i].T, end[k, :, i].T
        share = (a[2] / (a[2] - b[2])).clip(0, 1)
        found.append((a + share * (b - a))[:2].reshape(2, -1, 2).transpose(2, 0, 1))
    return straightened(np.concatenate(found, axis=2), slack)[0]


def _ellipse(shape: Ellipsoid, plane: Plane, sides: int) -> Array:
    to_ball = (shape.rotation / shape.semi_axes).T
    span = to_ball @ plane.frame[:2].T
    offset = to_ball @ (plane.origin - shape.center)
    middle = np.linalg.lstsq(span, -offset, rcond=None)[0]
    square = 1 - np.sum((offset + span @ middle) ** 2)
    if square <= 0:
        return np.empty((2, 2, 0))
    _, sizes, axes = np.linalg.svd(span)
    step = 2 * np.pi / sides
    angles = step * (np.arange(sides) + 0.5)
    ring = np.sqrt(square * step / np.sin(step)) * np.array([np.cos(angles), np.sin(angles)])
    loop = middle[:, None] + axes.T @ (ring / sizes[:, None])
    return np.array([loop, np.roll(loop, -1, axis=1)])


@lru_cache(maxsize=64)
def flat_faces(shape: Shape) -> FlatFaces | None:
    """Those of a bounded shape in space, or None if it is smooth."""
    triangles = triangles_of(shape, NearField(np.mean(shape.bounds, axis=0), shape.size))
    return FlatFaces(triangles) if triangles.size else None


def creases_of(shape: Shape) -> Array:
    """The edges of a shape in space, as segments. An unbounded one counts as having none."""
    faces = flat_faces(shape) if shape.bounded else None
    return np.empty((2, 3, 0)) if faces is None else faces.creases.segments


def wall_plane(axis: int, sign: float, position: float, near_field: NearField) -> Plane:
    """With the normal `sign` along the axis."""
    units = np.eye(3)
    origin = np.where(units[axis], position, near_field.center)
    return Plane.along(origin, units[(axis + 1) % 3], sign * units[axis])
