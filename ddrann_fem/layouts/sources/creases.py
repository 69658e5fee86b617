"""Extra sources where u is nearly singular: at corners in the plane, in thin bodies, at gaps.

Each crease of a shape has a number of levels. Every level comes a step nearer to the crease.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import Array
from ...geometry.corners import Corners
from ...geometry.junctions import LOOP_SIDES, loops
from ...geometry.shapes import Shape
from ...networks.base import Network
from ...networks.kernels import Kernel
from ...networks.sources import Sources

InSubnet = Callable[[Array], Array]

POLE_RATE = 0.6  # with n poles of taper σ, the error at a corner is e^(−POLE_RATE·σ√n)
POLE_STEP = (0.3, 1.6)  # the least and the most that √n grows in one round


class OnShape(NamedTuple):
    """Points, their normals, and the distance from each to the next detail."""

    shape: Shape
    x: Array
    normal: Array
    scale: Array


@dataclass(frozen=True, eq=False)
class Creases(ABC):
    shape: Shape
    leaves_panels_alone = True  # whether errors right at a crease call for nothing but its levels

    def serves(self, in_subnet: InSubnet) -> bool:
        """Whether a subnet needs no other sources behind this shape."""
        return False

    def centers(self, levels: Array, in_subnet: InSubnet) -> Array:
        """Plain sources for a subnet."""
        return np.empty((self.shape.dim, 0))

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
    def points(self, levels: Array, fresh: bool) -> Iterator[OnShape]:
        """Points on the surfaces that resolve the levels."""

    def sources(
        self, levels: Array, in_subnet: InSubnet, cloud: Array, kernel: Kernel
    ) -> list[Network]:
        """Other features, for a subnet whose boundary has the points of `cloud`."""
        return []


@dataclass(frozen=True, eq=False)
class CornerPoles(Creases):
    """Sources and dipoles on each bisector, which give the even and the odd singularities.

    The `neighbours` may touch a corner, and then need points as close to it as its own sides.
    """

    corners: Corners
    neighbours: tuple[Shape, ...]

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

    def points(self, levels: Array, fresh: bool) -> Iterator[OnShape]:
        corner, distance = self.corners.distances(levels, *((2, 0.05) if fresh else (3, 0.5)))
        yield OnShape(self.shape, *self.corners.along_sides(corner, distance), np.tile(distance, 2))
        start, end = loops(np.zeros(2), distance)
        centers = np.repeat(self.corners.x[:, corner], LOOP_SIDES, axis=1)
        for other in self.neighbours:
            segment, fraction, normal = other.cross(centers + start, centers + end)
            x = (centers + start)[:, segment] + fraction * (end - start)[:, segment]
            yield OnShape(other, x, normal, distance[segment // LOOP_SIDES])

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
