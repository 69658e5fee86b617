"""What every shape offers; boxes; and a shape with holes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..core import EPS, Array, assign, reals, show, whole
from ..errors import ProblemError
from .symmetry import AXIS, Symmetry

STRETCH = 30.0  # unbounded faces are parametrised by sinh(STRETCH·s), which reaches 5e12 lengths
ON_BOUNDARY = 1e-9  # points nearer than this share of a shape's size count as on its boundary
FEW_SHAPES = 8  # with more, it pays to compare their bounds with those of the points first
BOUNDS_PAD = 1e-5  # of a shape's size and coordinates: more than any slack
ROUNDING = 1e-4  # of that slack: what rounding alone does to a point on a surface


@dataclass(frozen=True, eq=False)
class NearField:
    """Where a problem is, and how large."""

    center: Array
    length: float

    def distance(self, x: Array) -> Array:
        """From the centre to each point. A time coordinate is ignored."""
        return np.linalg.norm(x[: len(self.center)] - self.center[:, None], axis=0)


class Wall(NamedTuple):
    """A finite face of a box. `sign` is that of its outward normal."""

    axis: int
    sign: float
    position: float
    name: str

    def overlap(self, shape: Shape) -> float:
        """How far a shape reaches beyond it; negative if it stays short."""
        return float(self.sign * (shape.bounds[self.sign > 0][self.axis] - self.position))


class Hits(NamedTuple):
    """Where segments meet a surface: their numbers, the fractions along them, the unit normals."""

    segment: Array
    fraction: Array
    normal: Array


class Shape(ABC):
    """A closed set in one, two or three dimensions. Its normals point out of it."""

    name: str | None
    thin: ClassVar[bool] = False  # whether it has no inside, and the domain on both sides

    @property
    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """The corners of the smallest box around it."""

    @abstractmethod
    def contains(self, x: Array, margin: float = 0.0) -> Array:
        """Which points are inside by more than `margin`; a negative margin widens the shape."""

    @abstractmethod
    def cross(self, start: Array, end: Array) -> Hits:
        """Where the segments from `start` to `end` meet its surface."""

    @property
    @abstractmethod
    def pieces(self) -> int:
        """How many smooth pieces its surface has."""

    @abstractmethod
    def surface(self, piece: Array, s: Array, near_field: NearField) -> tuple[Array, Array]:
        """Points at s in [0, 1]^(d−1) on the pieces, and their normals times the area element."""

    @property
    def corners(self) -> Array:
        """The points at which its surface is not smooth, in two dimensions."""
        return np.empty((self.dim, 0))

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name or type(self).__name__.lower(),)

    def face(self, normal: Array) -> Array:
        """For each normal of its surface, the position in `names` of the face that has it."""
        return np.zeros(normal.shape[1], int)

    @cached_property
    def dim(self) -> int:
        return len(self.bounds[0])

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).all())

    @cached_property
    def size(self) -> float:
        """Its largest finite extent, or 0."""
        extent = self.bounds[1] - self.bounds[0]
        return float(extent[np.isfinite(extent)].max(initial=0))

    def slack(self, eps: float = EPS) -> float:
        """How far from its surface a point on it may seem to be, with coordinates good to `eps`."""
        ends = np.concatenate(self.bounds)
        return ON_BOUNDARY * self.size + 8 * eps * np.abs(ends[np.isfinite(ends)]).max(initial=0)

    def near(self, other: Shape) -> bool:
        """Whether the boxes around the two touch."""
        slack = self.slack() + other.slack()
        (lo, hi), (start, end) = self.bounds, other.bounds
        return bool((lo <= end + slack).all() and (start <= hi + slack).all())

    def __sub__(self, hole: Shape) -> Domain:
        return Domain(self) - hole

    def with_boundaries(self, parts: Mapping[str, Shape]) -> Domain:
        """See `Domain.with_boundaries`."""
        return Domain(self).with_boundaries(parts)

    def holds(self, x: Array) -> Array:
        """Which points are in it, counting those that rounding has moved just off its surface."""
        return self.contains(x[: self.dim], -ROUNDING * self.slack())


@lru_cache(maxsize=64)
def _padded_bounds(shapes: tuple[Shape, ...]) -> Array:
    pads = np.array(
        [
            BOUNDS_PAD
            * (shape.size + np.abs(np.nan_to_num(shape.bounds, posinf=0, neginf=0)).max())
            for shape in shapes
        ]
    )
    return np.array([shape.bounds for shape in shapes]) + pads[:, None, None] * np.array(
        [[-1], [1]]
    )


def among(shapes: tuple[Shape, ...], x: Array) -> Sequence[Shape]:
    """The shapes, without some that are clear of all these points."""
    if len(shapes) < FEW_SHAPES or not x.shape[1]:
        return shapes
    bounds = _padded_bounds(shapes)
    x = x[: bounds.shape[2]]
    clear = ((bounds[:, 0] > x.max(1)) | (bounds[:, 1] < x.min(1))).any(1)
    return [shapes[i] for i in np.flatnonzero(~clear)]


def checked_name(name: Any) -> str | None:
    if name is not None and not (isinstance(name, str) and name):
        raise ProblemError(f"A boundary's name must be text, such as 'wall', but is {name!r}.")
    return name


def checked_point(value: Any, what: str, infinite: bool = False) -> Array:
    point = np.atleast_1d(reals(value, what, infinite))
    if point.ndim != 1 or not 1 <= len(point) <= 3:
        raise ProblemError(f"{what} must have 1, 2 or 3 coordinates, but is {value!r}.")
    return point


@dataclass(frozen=True, eq=False, init=False)
class Box(Shape):
    """An interval, a rectangle or a cuboid, which may reach infinity.

    Parameters
    ----------
    lo, hi
        The bounds on each axis.
    name
        One name for all finite faces, in place of xmin, xmax, ymin, ...

    Examples
    --------
    >>> ground = dd.Box((-np.inf, -np.inf), (np.inf, 0))
    """

    lo: Array
    hi: Array
    name: str | None

    def __init__(self, lo: Any, hi: Any, name: str | None = None) -> None:
        lo, hi = checked_point(lo, "A box's lo", True), checked_point(hi, "A box's hi", True)
        if lo.shape != hi.shape:
            raise ProblemError(f"lo = {show(lo)} and hi = {show(hi)} differ in dimension.")
        if not (lo < hi).all():
            raise ProblemError(
                f"The box from {show(lo)} to {show(hi)} is empty. Give lo < hi on every axis."
            )
        assign(self, lo=lo, hi=hi, name=checked_name(name))

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.lo, self.hi

    @cached_property
    def walls(self) -> list[Wall]:
        return [
            Wall(j, sign, float(ends[j]), self.name or "xyz"[j] + suffix)
            for j in range(self.dim)
            for sign, ends, suffix in ((-1.0, self.lo, "min"), (1.0, self.hi, "max"))
            if np.isfinite(ends[j])
        ]

    @cached_property
    def open_axes(self) -> tuple[int, ...]:
        """The axes along which it is unbounded."""
        return tuple(np.flatnonzero(np.isinf(self.hi - self.lo)).tolist())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(wall[3] for wall in self.walls)

    @property
    def pieces(self) -> int:
        return len(self.walls)

    @property
    def corners(self) -> Array:
        if self.dim != 2:
            return super().corners
        points = np.array(
            [(x, y) for x in (self.lo[0], self.hi[0]) for y in (self.lo[1], self.hi[1])]
        )
        return points[np.isfinite(points).all(1)].T

    def face(self, normal: Array) -> Array:
        return np.argmax([sign * normal[j] for j, sign, _, _ in self.walls], axis=0)

    def contains(self, x: Array, margin: float = 0.0) -> Array:
        within: Any = (x >= self.lo[:, None] + margin) & (x <= self.hi[:, None] - margin)
        return within.all(0)

    def cross(self, start: Array, end: Array) -> Hits:
        hits = [Hits(np.empty(0, int), np.empty(0), np.empty((self.dim, 0)))]
        for j, sign, position, _ in self.walls:
            ahead, behind = end[j] - position, start[j] - position
            index = np.flatnonzero((ahead * behind <= 0) & (ahead != behind))
            fraction = behind[index] / (behind - ahead)[index]
            x = start[:, index] + fraction * (end - start)[:, index]
            x[j] = position
            keep = self.contains(x)
            normal = np.repeat(sign * np.eye(self.dim)[:, j, None], keep.sum(), axis=1)
            hits.append(Hits(index[keep], fraction[keep], normal))
        return Hits(*(np.concatenate(parts, axis=-1) for parts in zip(*hits, strict=True)))

    def surface(self, piece: Array, s: Array, near_field: NearField) -> tuple[Array, Array]:
        x, area = np.empty((self.dim, len(piece))), np.zeros((self.dim, len(piece)))
        for number, (j, sign, position, _) in enumerate(self.walls):
            here = piece == number
            x[j, here], area[j, here] = position, sign
            for k, t in zip(np.delete(np.arange(self.dim), j), s[:, here], strict=True):
                if k in self.open_axes:
                    ends = np.array([self.lo[k], self.hi[k]]) - near_field.center[k]
                    a, b = np.clip(np.arcsinh(ends / near_field.length), -STRETCH, STRETCH)
                    x[k, here] = near_field.center[k] + near_field.length * np.sinh(a + (b - a) * t)
                    area[j, here] *= near_field.length * (b - a) * np.cosh(a + (b - a) * t)
                else:
                    x[k, here] = self.lo[k] + (self.hi[k] - self.lo[k]) * t
                    area[j, here] *= self.hi[k] - self.lo[k]
        return x, area


class Space(Box):
    """The whole line, plane or space.

    Parameters
    ----------
    d
        The dimension: 1, 2 or 3.

    Examples
    --------
    >>> outside = dd.Space(3) - dd.Ball((0, 0, 0), 1)
    """

    def __init__(self, d: int) -> None:
        if whole(d, "The dimension of a space") > 3:
            raise ProblemError(f"A space has dimension 1, 2 or 3, not {d}.")
        super().__init__([-np.inf] * d, [np.inf] * d)


@dataclass(frozen=True, eq=False)
class BoundaryPart:
    """What lies inside `shape`, of the surfaces of the `bodies`."""

    name: str
    shape: Shape
    bodies: tuple[Shape, ...]


@dataclass(frozen=True, eq=False)
class Domain:
    """A shape with holes, as `shape - hole - hole` makes it. The first of the `parts` wins.

    With a `symmetry`, it ends at x = 0 and stands for a set of higher dimension.
    """

    outer: Shape
    holes: tuple[Shape, ...] = ()
    parts: tuple[BoundaryPart, ...] = ()
    symmetry: Symmetry | None = None

    def __sub__(self, hole: Shape) -> Domain:
        if not isinstance(hole, Shape):
            raise ProblemError(f"A hole must be a shape, such as a Ball, but is {hole!r}.")
        if hole.dim != self.dim:
            raise ProblemError(
                f"A hole of dimension {hole.dim} cannot be cut from a domain of dimension "
                f"{self.dim}. Give every point {self.dim} coordinates."
            )
        return replace(self, holes=(*self.holes, hole))

    def with_boundaries(self, parts: Mapping[str, Shape]) -> Domain:
        """The same domain, in which the part of the boundary inside each shape takes that name.

        Parameters
        ----------
        parts
            A mapping from names to shapes. Where shapes overlap, the first wins. The rest of the
            boundary keeps its names, as do holes that are cut later.

        Examples
        --------
        >>> bath = dd.Box((-np.inf, 0), (np.inf, np.inf))
        >>> bath = bath.with_boundaries({"electrode": dd.Ball((0, 0), 1e-3)})
        """
        if not isinstance(parts, Mapping) or not all(isinstance(s, Shape) for s in parts.values()):
            raise ProblemError(
                "with_boundaries takes a dictionary from names to shapes, such as "
                f"{{'electrode': dd.Ball((0, 0), 1)}}, but got {parts!r}."
            )
        if any(shape.dim != self.dim for shape in parts.values()):
            raise ProblemError(
                f"The shapes in with_boundaries must have the domain's dimension, {self.dim}."
            )
        added = (
            BoundaryPart(checked_name(name or "") or "", shape, self.shapes)
            for name, shape in parts.items()
        )
        return replace(self, parts=(*added, *self.parts))

    @property
    def dim(self) -> int:
        return self.outer.dim

    @property
    def full_dim(self) -> int:
        """That of the space which it stands for."""
        return self.symmetry.dim if self.symmetry else self.dim

    @property
    def far_dim(self) -> int:
        """In how many dimensions of that space it is unbounded."""
        axes = self.box.open_axes
        return len(axes) + (self.full_dim - self.dim) * (0 in axes)

    @property
    def order(self) -> int:
        """That of the harmonic which goes with a field on it."""
        return self.symmetry.order if self.symmetry else 0

    def measure(self, x: Array) -> Array:
        """What turns a length or an area at these points into that of the full space."""
        return self.symmetry.measure(x[0]) if self.symmetry else np.ones(1)

    @property
    def walls(self) -> list[Wall]:
        """Those of the box, apart from an axis."""
        return [wall for wall in self.box.walls if wall.name != AXIS]

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return (self.outer, *self.holes)

    @cached_property
    def box(self) -> Box:
        """`outer` if that is a box, or else a box that holds it with room to spare."""
        if isinstance(self.outer, Box):
            return self.outer
        lo, hi = self.outer.bounds
        return Box(lo - 0.0131 * self.outer.size, hi + 0.0173 * self.outer.size)

    @property
    def names(self) -> tuple[str, ...]:
        own = (name for shape in self.shapes for name in shape.names)
        return tuple(dict.fromkeys([*own, *(part.name for part in self.parts)]))

    def parts_of(self, body: Shape) -> list[BoundaryPart]:
        """The parts whose shapes come near enough to a body to rename some of its surface."""
        return [part for part in self.parts if body in part.bodies and body.near(part.shape)]

    def bodies(self, name: str) -> list[Shape]:
        """The shapes on which a boundary may lie."""
        return [
            shape
            for shape in self.shapes
            if name in shape.names or any(part.name == name for part in self.parts_of(shape))
        ]

    def is_bounded(self, name: str) -> bool:
        """Whether a boundary is known to stay clear of infinity."""
        for body in (body for body in self.bodies(name) if not body.bounded):
            assert isinstance(body, Box)
            for axis, _, position, own in body.walls:
                lo, hi = np.where(np.arange(self.dim) == axis, position, body.bounds)
                spans = [(lo, hi)] * (own == name)
                parts = self.parts_of(body) if own != AXIS else ()
                for part in (part for part in parts if part.name == name):
                    start, end = part.shape.bounds
                    spans.append((np.maximum(lo, start), np.minimum(hi, end)))
                if any((a <= b).all() and np.isinf([a, b]).any() for a, b in spans):
                    return False
        return True

    def named(self, body: Shape, own: str, x: Array) -> Iterator[tuple[str, Array]]:
        """Each name among points on the face `own` of a body, with the numbers of its points."""
        left = np.arange(x.shape[1])
        for part in self.parts_of(body) if own != AXIS else ():
            inside = part.shape.holds(x[:, left])
            if inside.any():
                yield part.name, left[inside]
            left = left[~inside]
        if len(left):
            yield own, left

    def has_name(self, body: Shape, own: str, name: str, x: Array) -> Array:
        """Which points on the face `own` of a body belong to the boundary `name`."""
        found = np.zeros(x.shape[1], bool)
        for other, index in self.named(body, own, x):
            found[index] = other == name
        return found

    def touches(self, x: Array) -> Array:
        """Which points are in it or on its boundary. A time coordinate is ignored."""
        return self.contains(x[: self.dim], EPS)

    def contains(self, x: Array, eps: float | None = None) -> Array:
        """Which points are in it. With `eps`, those within rounding of its boundary are too."""
        inside = self.outer.contains(x, 0 if eps is None else -self.outer.slack(eps))
        for hole in among(self.holes, x):
            inside &= ~hole.contains(x, 0 if eps is None else hole.slack(eps))
        return inside
