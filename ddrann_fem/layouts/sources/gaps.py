"""Sources on both sides of a narrow gap.

The images of two close bodies in each other lie along the axis of the gap, and end at a depth of
about its reach. Rings of sources on a cone enclose them, in steps that grow with the depth.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array
from ...geometry.ellipsoids import Ellipsoid
from ...geometry.gaps import Gap
from ...geometry.shapes import Shape
from .creases import Creases, InSubnet, OnShape

SHALLOWEST = 0.65  # of the gap's reach
DEEPEST = 0.75  # of the body's radius
CLEARANCE = 2.0  # times its depth: the least thickness of a flat body that holds a source
SLOPE = 0.3  # of the cone
RINGS_PER_LEVEL = 0.5  # for each factor e of depth
WIDEST = 0.8  # of that radius, for the points around the gap
OVERSAMPLING = {False: 1.8, True: 1.3}  # points for each source along a direction, if fresh or not


@dataclass(frozen=True, eq=False)
class GapCones(Creases):
    """Its one level is the number of sources in a ring. `sides` are the shapes that need points."""

    gap: Gap
    sides: tuple[Shape, ...]

    @cached_property
    def reach(self) -> Array:
        body = self.gap.body
        least = body.semi_axes.min() ** 2 / body.semi_axes.max()
        return np.array([max(least, 2 * self.gap.reach)])

    @cached_property
    def _across(self) -> Array:
        """Columns of unit vectors across the axis."""
        return np.linalg.svd(self.gap.axis[:, None])[0][:, 1:]

    def first_levels(self, digits: float) -> Array:
        return np.array([int(3 + 1.3 * digits)])

    def grown(self, levels: Array, excess: Array) -> Array:
        return levels + np.clip(np.ceil(excess), 2, 5).astype(int)

    def nearest(self, x: Array) -> tuple[Array, Array]:
        return np.linalg.norm(x - self.gap.middle[:, None], axis=0), np.zeros(x.shape[1], int)

    def _rings(self, radii: Array, count: float) -> Array:
        """Offsets across the axis, with a last axis around it. Each ring is turned a little."""
        turns = np.arange(int(count)) / int(count) + 0.38 * np.arange(len(radii))[:, None]
        units = np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
        units = units if len(self.gap.axis) == 3 else np.array([[[1.0, -1.0]]])
        return np.tensordot(self._across, units * radii[:, None], 1)

    def centers(self, levels: Array, in_subnet: InSubnet) -> Array:
        first, last = SHALLOWEST * self.gap.reach, DEEPEST * self.reach[0]
        count = int(RINGS_PER_LEVEL * levels[0] * np.log(last / first)) + 2
        depths = np.geomspace(first, last, count)
        # The cone closes towards its tip.
        radii = SLOPE * np.sqrt(depths**2 - (0.97 * first) ** 2)
        along = self.gap.axis[:, None, None] * depths[:, None]
        offsets = np.hstack([self._rings(radii, levels[0]) + side * along for side in (1, -1)])
        offsets = offsets.reshape(len(offsets), -1)
        x = self.gap.middle[:, None] + offsets
        clear = ~in_subnet(x) & ~in_subnet(x + 0.2 * offsets)
        if not isinstance(self.gap.other, Ellipsoid):  # it may be thin
            clear &= self.gap.body.contains(x) | ~in_subnet(x + (CLEARANCE - 1) * offsets)
        return x[:, clear]

    def points(self, levels: Array, fresh: bool) -> Iterator[OnShape]:
        """Where lines along the axis meet each side."""
        gap = self.gap
        density = OVERSAMPLING[fresh] * levels[0]
        step = 1 / (RINGS_PER_LEVEL * density)
        unit = SHALLOWEST * gap.reach
        radii = unit * np.sinh(np.arange(step / 3, np.arcsinh(WIDEST * self.reach[0] / unit), step))
        feet = gap.middle[:, None] + self._rings(radii, density).reshape(len(gap.axis), -1)
        half = gap.axis[:, None] * self.reach[0] * CLEARANCE * DEEPEST
        for shape in self.sides:
            line, fraction, normal = shape.cross(feet - half, feet + half)
            x = feet[:, line] + (2 * fraction - 1) * half
            yield OnShape(shape, x, normal, np.full(len(line), gap.reach**2 / self.reach[0] / 100))
