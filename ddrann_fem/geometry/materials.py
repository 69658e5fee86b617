"""Which material a point is in, and what lies on each side of a surface."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..core import EPS, Array
from ..errors import ProblemError
from .panels import Panels, Surface, SurfacePoints
from .shapes import Domain, NearField, Shape, among

OUTSIDE = -1
NUDGE = 1e-7  # the step off a surface that tells its sides apart, as a share of the local size


def just_beside(x: Array, direction: Array) -> Array:
    """The next floating-point numbers that way, so that a point on a plane has a side."""
    moved = x.copy()
    own = moved[: len(direction)]
    np.nextafter(own, np.where(direction == 0, own, np.copysign(np.inf, direction)), out=own)
    return moved


class Contact(NamedTuple):
    """Points of a surface between two labels, or between a label and a named boundary.

    The normals point away from the first label. `origin` refers to the points that were sorted.
    """

    labels: tuple[int, ...]
    name: str | None
    x: Array
    normal: Array
    origin: Array


@dataclass(frozen=True, eq=False)
class MaterialGeometry:
    """A domain, and the shapes in which its data differs.

    A point's label is 0 outside all `materials`. Otherwise it numbers, from 1, the first shape
    that holds the point in each list of `groups`, as digits of one integer. A group is the shapes
    of one `Piecewise`.
    """

    domain: Domain
    groups: tuple[tuple[Shape, ...], ...] = ()

    def __post_init__(self) -> None:
        if np.prod([len(group) + 1.0 for group in self.groups]) > 2**62:
            raise ProblemError("There are too many different Piecewise data. Merge some of them.")

    @cached_property
    def materials(self) -> tuple[Shape, ...]:
        return tuple(dict.fromkeys(shape for group in self.groups for shape in group))

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        return tuple(dict.fromkeys((*self.domain.shapes, *self.materials)))

    @cached_property
    def cutters(self) -> tuple[Shape, ...]:
        """The shapes whose surfaces run through the domain's box."""
        return tuple(shape for shape in self.shapes if shape is not self.domain.box)

    @cached_property
    def sheets(self) -> tuple[Shape, ...]:
        return tuple(hole for hole in self.domain.holes if hole.thin)

    def material(self, x: Array) -> Array:
        """The label that each point would have if there were no holes."""
        labels = np.zeros(x.shape[1], int)
        for group in self.groups:
            digit = np.zeros(x.shape[1], int)
            for shape in reversed(among(group, x)):
                digit[shape.contains(x[: self.domain.dim])] = group.index(shape) + 1
            labels = labels * (len(group) + 1) + digit
        return labels

    def label(self, x: Array) -> Array:
        """Each point's label, or OUTSIDE. A time coordinate is ignored."""
        return np.where(self.domain.contains(x[: self.domain.dim]), self.material(x), OUTSIDE)

    def inside(self, label: int) -> frozenset[Shape]:
        """The shapes that decide the data at a label."""
        shapes: set[Shape] = set()
        for group in reversed(self.groups):
            label, digit = divmod(label, len(group) + 1)
            shapes.update(group[digit - 1 : digit] if digit else ())
        return frozenset(shapes)

    def step_off(self, x: Array, normal: Array, size: Array | float) -> Array:
        """A step along the normal that takes a point off its surface, but not across another."""
        x = x[: self.domain.dim]
        return (NUDGE * size + 16 * EPS * np.abs(x).max(0)) * normal[: len(x)]

    def sides(self, x: Array, normal: Array, size: Array | float) -> tuple[Array, Array]:
        """The labels behind and ahead of surface points. `size` is the local length scale."""
        x = x[: self.domain.dim]
        step = self.step_off(x, normal, size)
        behind, ahead = np.split(self.label(np.hstack([x - step, x + step])), 2)
        return behind, ahead

    def owns(self, shape: Shape, x: Array, outward: Array, size: Array | float) -> Array:
        """Which points of a shape's boundary take its condition. Normals point out of the domain.

        Where faces are flush, a hole wins over the outer shape, and the first hole over later ones.
        """
        beyond = x[: self.domain.dim] + self.step_off(x, outward, size)
        owned = np.ones(x.shape[1], bool)
        holes = self.domain.holes
        earlier = set(takewhile(lambda hole: hole is not shape, holes))
        for hole in earlier.intersection(among(holes, beyond)):
            owned &= ~hole.contains(beyond)
        for sheet in self.sheets:
            owned &= ~sheet.contains(x[: self.domain.dim], -sheet.slack())
        return owned

    def contacts(
        self, shape: Shape, x: Array, normal: Array, size: Array | float
    ) -> Iterator[Contact]:
        """Sort points on a shape's surface into boundaries and interfaces. Drop hidden ones."""
        if not x.shape[1]:
            return
        behind, ahead = self.sides(x, normal, size)
        if shape.thin:
            yield from self._both_sides(shape, x, normal, behind, ahead)
            return
        for sheet in self.sheets:  # it takes the place of an interface
            ahead = np.where(sheet.contains(x[: self.domain.dim], -sheet.slack()), behind, ahead)
        faces = shape.face(normal)
        is_hole = shape in self.domain.holes
        outward = -normal if is_hole else normal
        inner = ahead if is_hole else behind
        bounding = np.zeros(len(faces), bool)
        if is_hole or shape is self.domain.outer:
            bounding = (inner != OUTSIDE) & self.owns(shape, x, outward, size)
        kinds = zip(behind.tolist(), ahead.tolist(), faces.tolist(), strict=True)
        for a, b, face in sorted(set(kinds)):
            here = (behind == a) & (ahead == b) & (faces == face)
            if OUTSIDE not in (a, b):
                if a != b:
                    yield Contact((a, b), None, x[:, here], normal[:, here], np.flatnonzero(here))
            elif len(index := np.flatnonzero(here & bounding)):
                for name, marked in self.domain.named(shape, shape.names[face], x[:, index]):
                    own = index[marked]
                    yield Contact((max(a, b),), name, x[:, own], outward[:, own], own)

    def _both_sides(
        self, sheet: Shape, x: Array, normal: Array, behind: Array, ahead: Array
    ) -> Iterator[Contact]:
        for labels, outward in (behind, normal), (ahead, -normal):
            for label in np.unique(labels[labels != OUTSIDE]).tolist():
                index = np.flatnonzero(labels == label)
                for name, own in self.domain.named(sheet, sheet.names[0], x[:, index]):
                    yield Contact(
                        (label,), name, x[:, index[own]], outward[:, index[own]], index[own]
                    )

    def contacts_along(
        self, start: Array, end: Array, size: float, shapes: Sequence[Shape] | None = None
    ) -> Iterator[tuple[Shape, Contact]]:
        """Where segments meet surfaces. `origin` has the numbers of the segments."""
        for shape in self.shapes if shapes is None else shapes:
            segment, fraction, normal = shape.cross(start, end)
            x = start[:, segment] + fraction * (end - start)[:, segment]
            for contact in self.contacts(shape, x, normal, size):
                yield shape, contact._replace(origin=segment[contact.origin])

    def surface(self, shape: Shape, near_field: NearField) -> Surface:
        """A shape's surface, in panels that are small enough to sample or integrate on."""
        panels = Panels.covering([shape])
        for _ in range(0 if shape.bounded else 5):
            panels, _ = panels.split(np.ones(len(panels), bool))
        return Surface([shape], near_field, panels)

    def scattered(
        self, shape: Shape, near_field: NearField, count: int, seed: int = 0
    ) -> SurfacePoints:
        """About `count` points spread over a shape's surface, hidden parts included."""
        surface = self.surface(shape, near_field)
        weights = surface.areas() if shape.bounded else np.ones(len(surface.panels))
        expected = count * weights / weights.sum() if shape.dim > 1 else np.ones(len(weights))
        return surface.scatter(expected, np.random.default_rng(seed))

    def probe(
        self, shape: Shape, near_field: NearField, count: int, seed: int = 0
    ) -> Iterator[Contact]:
        """Those points, sorted as by `contacts`."""
        if shape.pieces:
            x, normal, _, _ = self.scattered(shape, near_field, count, seed)
            yield from self.contacts(shape, x, normal, shape.size or near_field.length)

    @cached_property
    def near_field(self) -> NearField | None:
        """The centre and half-width of the finite part of the geometry, if that has a size."""
        ends = np.array([bound for shape in self.shapes for bound in shape.bounds])
        ends = np.where(np.isfinite(ends), np.clip(ends, *self.domain.box.bounds), np.nan)
        lo, hi = np.nan_to_num(np.fmin.reduce(ends)), np.nan_to_num(np.fmax.reduce(ends))
        return NearField((lo + hi) / 2, float((hi - lo).max() / 2)) if (hi > lo).any() else None
