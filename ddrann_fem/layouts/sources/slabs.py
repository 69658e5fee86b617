"""Strips of charge under the sides of a thin polygon: a plate, or with an axis a rod or a tube.

Point sources in it would have to be closer together than it is thick, all along it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from ...core import Array
from ...geometry.corners import Corners
from ...geometry.ellipsoids import Ellipsoid, unit_vectors
from ...geometry.shapes import NearField, Shape
from ...networks.base import Network
from ...networks.kernels import Kernel
from ...networks.strips import Strip
from ..base import Request
from ..point_sources import deepest_point
from .creases import InSubnet, OnShape
from .strips import Segment, StripCreases

THIN = 25.0  # length over thickness, from which strips beat point sources
MOST_SIDES = 24  # of a polygon, each of which gets its own strips
PROBES = np.linspace(0.1, 0.9, 5)  # where along a side its thickness is measured
EVEN = 2.0  # the median of those over the least; a wedge has more, and is left to its poles
DEPTH = 0.3  # of the thickness
REACH = 4.0  # a strip is at most this many times as long as the way to the nearest detail,
SHORTEST = 1.5  # but no shorter than this many depths
SHARPEST = 1.9  # the turn at a corner, in radians, beyond which a mitre would use up that length
DEGREE_PER_DIGIT = 1.5
OUTLINE = 64  # points that stand for a round neighbour
BESIDE = 1e-3  # of the depth: a step off a side
STRAIGHT = 1e-9  # of its length, for the bow of a side


@dataclass(frozen=True, eq=False)
class Side:
    """A straight side, or the part of it beside one material. Points are complex numbers."""

    start: complex
    end: complex
    normal: complex
    depth: float

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    def at(self, shares: Array) -> Array:
        return self.start + (self.end - self.start) * shares

    def part(self, lo: float, hi: float) -> Side:
        start, end = self.at(np.array([lo, hi]))
        return Side(start, end, self.normal, self.depth)

    def graded(self, details: Array) -> Iterator[Side]:
        """Its parts, which shrink towards the details."""
        offsets = (details - self.start) / (self.end - self.start)
        distances = np.abs(offsets - offsets.real.clip(0, 1))
        if REACH * distances.min() >= 1 or self.length < 2 * SHORTEST * self.depth:
            yield self
            return
        nearest = offsets.real[distances.argmin()]
        least = max(1 / (1 + REACH), SHORTEST * self.depth / self.length)
        cut = np.clip(nearest, least, 1 - least)
        yield from self.part(0, cut).graded(details)
        yield from self.part(cut, 1).graded(details)


@dataclass(frozen=True, eq=False)
class SlabStrips(StripCreases):
    """Each of the `sides` has a strip under it."""

    sides: tuple[Side, ...]
    corners: Corners
    rate: float

    most_step = 2  # a digit costs a degree on every side
    fit_inset = 0.25  # neighbouring strips must be held together where they meet
    fit_oversampling = 2.2

    @staticmethod
    def of(shape: Shape, request: Request, rate: float) -> Iterator[SlabStrips]:
        if not shape.corners.size or shape.pieces > MOST_SIDES:
            return
        geometry = request.problem.geometry
        others = [s for s in geometry.cutters if s is not shape and s.bounded and s.near(shape)]
        if others and not {shape, *others}.isdisjoint(geometry.materials):
            return  # with strips, refinement stalls where three materials meet
        near_field = request.pointwise.near_field
        sides = _sides_if_thin(shape, near_field)
        parts = [part for side in sides for part in _in_domain(side, shape, request)]
        if parts and (corners := Corners.of(shape, near_field)).turn.max() < SHARPEST:
            details = _details(parts, request)
            graded = tuple(side for part in parts for side in part.graded(details))
            yield SlabStrips(shape, graded, corners, rate)

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """What is right at a corner is for its poles to mend."""
        slack = self.shape.slack()
        on_it = self.shape.contains(x, -slack) & ~self.shape.contains(x, slack)
        gaps = np.abs(_complex(x)[:, None] - _complex(self.shape.corners)).min(1)
        clear = gaps > min(side.depth for side in self.sides)
        return np.where(on_it & clear, 0, np.inf), np.zeros(x.shape[1], int)

    def _degree(self, side: Side, level: int) -> int:
        return int(1 + DEGREE_PER_DIGIT * level + self.rate * side.length / 2)

    def points(self, levels: Array, fresh: bool) -> Iterator[OnShape]:
        segments = [
            Segment(s.start, s.end, s.normal, self._degree(s, levels[0]), s.depth / 100)
            for s in self.sides
        ]
        yield self._points_on(segments, fresh)

    def _strips(self, in_subnet: InSubnet, direction: int) -> Iterator[tuple[Side, Array]]:
        """The sides that a subnet touches, with the ends of the strip behind each.

        The `direction` is −1 for strips in the polygon, and 1 for those that serve its inside.
        """
        ends = np.array([[side.start, side.end] for side in self.sides])
        depths = np.array([[side.depth] for side in self.sides])
        normals = np.array([[side.normal] for side in self.sides])
        beside = ends.mean(1) - direction * BESIDE * (depths * normals)[:, 0]
        gaps = np.abs(ends[:, :, None] - _complex(self.corners.x))
        mitres = _complex(self.corners.bisector) / np.cos(self.corners.turn / 2)
        at_corner = gaps.min(2) < BESIDE * depths
        ends += direction * depths * np.where(at_corner, mitres[gaps.argmin(2)], normals)
        astray = [in_subnet(_real(z)) for z in (*ends.T, ends.mean(1))]
        wanted = in_subnet(_real(beside)) & ~np.any(astray, axis=0)
        return compress(zip(self.sides, ends, strict=True), wanted)

    def serves(self, in_subnet: InSubnet) -> bool:
        return any(self._strips(in_subnet, -1))

    def sources(
        self, levels: Array, in_subnet: InSubnet, cloud: Array, kernel: Kernel
    ) -> list[Network]:
        return [
            Strip(ends, np.zeros(2, bool), self._degree(side, levels[0]), kernel)
            for direction in (-1, 1)
            for side, ends in self._strips(in_subnet, direction)
        ]


def _complex(x: Array) -> Array:
    return x[0] + 1j * x[1]


def _real(z: Array) -> Array:
    return np.array([z.real, z.imag])


def _unit(z: Array) -> Array:
    return z / np.abs(z)


def _sides_if_thin(shape: Shape, near_field: NearField) -> list[Side]:
    """All sides, if they are straight, and thin ones make up most of the outline."""
    sides = []
    thin = 0.0
    for piece in range(shape.pieces):
        x, area = shape.surface(np.full(3, piece), np.array([[0, 0.5, 1]]), near_field)
        start, middle, end = _complex(x)
        side = Side(start, end, _unit(_complex(area))[1], 0)
        if abs(middle - (start + end) / 2) > STRAIGHT * side.length + shape.slack():
            return []
        thickness = _thickness(shape, side)
        even = np.median(thickness) < EVEN * thickness.min()
        thin += side.length * (even and side.length > THIN * np.median(thickness))
        sides.append(Side(start, end, side.normal, DEPTH * min(thickness.min(), side.length)))
    return sides if thin > sum(side.length for side in sides) / 2 else []


def _thickness(shape: Shape, side: Side) -> Array:
    """How far the shape reaches behind the probes of a side, up to the side's length."""
    start = side.at(PROBES) - 10 * shape.slack() * side.normal
    probe, share, _ = shape.cross(_real(start), _real(start - side.length * side.normal))
    shares = np.ones(len(PROBES))
    np.minimum.at(shares, probe, share)
    return shares * side.length


def _in_domain(side: Side, shape: Shape, request: Request) -> Iterator[Side]:
    """The parts of a side between the walls and other shapes that it crosses."""
    geometry = request.problem.geometry
    box = geometry.domain.box
    ends = _real(np.array([[side.start], [side.end]])).transpose(1, 0, 2)
    others = (other for other in (box, *geometry.cutters) if other is not shape)
    shares = np.concatenate([[0, 1], *(other.cross(*ends).fraction for other in others)])
    for lo, hi in pairwise(np.unique(shares)):
        part = side.part(lo, hi)
        beside = _real(part.at(np.array([0.5])) + 10 * shape.slack() * side.normal)
        if part.length > SHORTEST * side.depth and geometry.label(beside)[0] >= 0:
            yield part


def _details(sides: list[Side], request: Request) -> Array:
    """The places near which the charge varies quickly."""
    problem = request.problem
    shapes = problem.geometry.cutters
    points = [
        *(shape.corners for shape in shapes),
        *(_outline(shape) for shape in shapes if isinstance(shape, Ellipsoid)),
        *(point.position[:, None] for point in problem.coefficients.points),
        request.inventory.marks,
    ]
    charged = problem.coefficients.points or request.particulars
    if charged and (sink := deepest_point(request.pointwise)):
        points.append(sink[0][:, None])
    ends = np.array([[side.start, side.end] for side in sides]).ravel()
    found = np.concatenate([ends, _complex(np.hstack(points))])
    return found[np.isfinite(found)]


def _outline(shape: Ellipsoid) -> Array:
    return shape.center[:, None] + (shape.rotation * shape.semi_axes) @ unit_vectors(OUTLINE, 2)
