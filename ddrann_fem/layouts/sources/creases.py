"""Extra sources where a surface is not smooth: at corners in the plane, and along edges in space.

Each crease of a shape has a number of levels. Every level comes a step nearer to the crease.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array
from ...geometry.corners import Corners
from ...geometry.edges import TAPER, Edges
from ...geometry.shapes import NearField, Shape
from ...networks.base import Network
from ...networks.kernels import Kernel
from ...networks.sources import Segments, Sources

InSubnet = Callable[[Array], Array]

POLE_RATE = 0.6  # with n poles of taper σ, the error at a corner is e^(−POLE_RATE·σ√n)
POLE_STEP = (0.3, 1.6)  # the least and the most that √n grows in one round
LINE_RATE = 0.5  # the same two for the lines along an edge
LINE_STEP = (0.1, 0.9)
LONGEST_LINE = 0.7  # times 1/κ: the Gauss rule of a segment then has a small defect
EDGE_REACH = (0.2, 0.4)  # of its length: the depth of the first line, with a vertex and without
LEAN = 0.2  # levels lean to the two faces in turn, which gives the odd singularities too
# Points beside a segment: a fraction along it, and a distance from the edge in depths.
FITTED_PATTERN = ((0.03, 0.05), (0.3, 1.0), (0.7, 0.35), (0.97, 0.6))
FRESH_PATTERN = ((0.0, 0.7), (0.55, 0.02))


@dataclass(frozen=True, eq=False)
class Creases(ABC):
    shape: Shape

    @staticmethod
    def of(shape: Shape, near_field: NearField, wavenumber: float) -> Creases | None:
        if shape.dim == 2:
            return CornerPoles(shape, Corners.of(shape, near_field)) if shape.corners.size else None
        edges = Edges.of(shape)
        return (
            None
            if edges is None
            else EdgeLines(shape, edges, LONGEST_LINE / (wavenumber or 1e-300))
        )

    @property
    @abstractmethod
    def reach(self) -> Array:
        """How far from each crease its sources go."""

    @abstractmethod
    def first_levels(self, digits: float) -> Array: ...

    @abstractmethod
    def grown(self, levels: Array, excess: Array) -> Array:
        """Levels that should reduce errors by the factor e^excess."""

    @abstractmethod
    def nearest(self, x: Array) -> tuple[Array, Array]:
        """The distance to the nearest crease, and its number."""

    @abstractmethod
    def points(self, levels: Array, fresh: bool) -> tuple[Array, Array, Array]:
        """Points on the surface that resolve the levels, their normals, and their scales."""

    @abstractmethod
    def sources(
        self, levels: Array, in_subnet: InSubnet, cloud: Array, kernel: Kernel
    ) -> list[Network]:
        """The sources for a subnet whose boundary has the points of `cloud`."""


@dataclass(frozen=True, eq=False)
class CornerPoles(Creases):
    """Sources and dipoles on each bisector, which give the even and the odd singularities."""

    corners: Corners

    @property
    def reach(self) -> Array:
        return self.corners.reach

    def first_levels(self, digits: float) -> Array:
        return np.round(self.corners.turn * digits / 2).astype(int)

    def grown(self, levels: Array, excess: Array) -> Array:
        gain = np.clip(excess / (POLE_RATE * self.corners.taper) + POLE_STEP[0] / 2, *POLE_STEP)
        return np.ceil((np.sqrt(levels) + gain) ** 2).astype(int)

    def nearest(self, x: Array) -> tuple[Array, Array]:
        from scipy.spatial import KDTree

        return KDTree(self.corners.x.T).query(x.T)

    def points(self, levels: Array, fresh: bool) -> tuple[Array, Array, Array]:
        corner, distance = self.corners.distances(levels, *((2, 0.05) if fresh else (3, 0.5)))
        return *self.corners.along_sides(corner, distance), np.tile(distance, 2)

    def sources(
        self, levels: Array, in_subnet: InSubnet, cloud: Array, kernel: Kernel
    ) -> list[Network]:
        from scipy.spatial import KDTree

        corners, tree = self.corners, KDTree(cloud.T)
        corner, distance = corners.distances(levels)
        step = corners.bisector[:, corner] * distance
        step = np.where(in_subnet(corners.x[:, corner] + 0.01 * step), -step, step)
        x = corners.x[:, corner] + step
        clear = tree.query(x.T)[0] > 0.5 * np.cos(corners.turn / 2)[corner] * distance
        keep = in_subnet(corners.x[:, corner] - 0.01 * step) & ~in_subnet(x) & clear
        return [
            Sources(x[:, keep], kernel),
            Sources(x[:, keep], kernel, np.array([-step[1], step[0]])[:, keep]),
        ]


@dataclass(frozen=True, eq=False)
class EdgeLines(Creases):
    """Segments beside each edge, at most `longest` long. Points would have to be far too many."""

    edges: Edges
    longest: float

    @cached_property
    def reach(self) -> Array:
        edges = self.edges
        reach = edges.length * np.where(edges.pointed.any(0), *EDGE_REACH)
        sharp = np.flatnonzero(edges.sharp)
        middle = (edges.start + edges.step / 2)[:, sharp]
        for side in (1, -1) if len(sharp) else ():  # at most a third of the way across
            step = side * 3 * (edges.bisector * reach)[:, sharp]
            hit, fraction, _ = self.shape.cross(middle + 1e-6 * step, middle + step)
            np.minimum.at(reach, sharp[hit], fraction * np.linalg.norm(step, axis=0)[hit] / 3)
        return reach

    def first_levels(self, digits: float) -> Array:
        return np.zeros(len(self.reach), int)  # they are costly, and smooth data needs none

    def grown(self, levels: Array, excess: Array) -> Array:
        gain = np.clip(
            excess / (LINE_RATE * TAPER), LINE_STEP[0], np.where(self.edges.sharp, *LINE_STEP[::-1])
        )
        least = np.where(self.edges.sharp, 2 + 4 * self.edges.pointed.any(0), 1)
        return np.maximum(np.ceil((np.sqrt(levels) + gain) ** 2).astype(int), least)

    def nearest(self, x: Array) -> tuple[Array, Array]:
        return self.edges.nearest(x)

    def points(self, levels: Array, fresh: bool) -> tuple[Array, Array, Array]:
        edges = self.edges
        edge, _, depth, (first, last) = edges.segments(levels, self.reach, self.longest)
        pattern = FRESH_PATTERN if fresh else FITTED_PATTERN
        clouds = []
        for face, sign in (0, 1), (1, -1):
            for along, away in pattern:
                fraction = (first + last) / 2 + sign * (along - 0.5) * (last - first)
                x = edges.start[:, edge] + fraction * edges.step[:, edge]
                x = x + away * depth * edges.inward[face][:, edge]
                clouds.append(np.vstack([x, edges.normals[face][:, edge], depth]))
        table = np.hstack(clouds)
        return table[:3], table[3:6], table[6]

    def sources(
        self, levels: Array, in_subnet: InSubnet, cloud: Array, kernel: Kernel
    ) -> list[Network]:
        edges = self.edges
        edge, level, depth, spans = edges.segments(levels, self.reach, self.longest)
        ends = edges.start[:, None, edge] + spans * edges.step[:, None, edge]
        lean = LEAN * (-1) ** level
        tilt = (
            (edges.normals[0] - edges.normals[1])[:, edge]
            * np.linalg.norm(edges.normals.sum(0), axis=0)[edge]
            / 2
        )
        step, middle = (edges.bisector[:, edge] + lean * tilt) * depth, ends.mean(1)
        step = np.where(in_subnet(middle + 0.01 * step), -step, step)
        keep = in_subnet(middle - 0.01 * step)
        for point in ends[:, 0], middle, ends[:, 1]:
            keep &= ~in_subnet(point + step + 0.01 * (middle - point))
        return [Segments((middle + step)[:, keep], kernel, (ends[:, 1] - middle)[:, keep])]
