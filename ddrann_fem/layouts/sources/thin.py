"""Features of their own for ellipsoids that are too thin for point sources."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array, tensor_grid
from ...geometry.ellipsoids import Ellipsoid, unit_vectors
from ...geometry.shapes import Domain, Shape
from ...networks.base import Network
from ...networks.flat_harmonics import FlatHarmonics
from ...networks.kernels import Kernel
from ...networks.meridians import CORE, Meridians
from .creases import Creases, InSubnet, OnShape

THIN = {2: 12.0, 3: 4.0}  # length over thickness, from which these features beat point sources
ROUND = 2.0  # width over thickness, up to which a body in space is a needle,
NOT_FLAT = 8.0  # or up to which it must do as one, where the equation is not Laplace's
FEWEST_CURVES = 6
DEGREE_GROWTH = (1.3, 1.7)  # the least and the most in one round
GROWTH_PER_FOLD = 0.08  # of the error
MOST_DEGREE = 40  # of harmonics, whose cost grows as its fifth power
OVERSAMPLING = {False: 1.7, True: 1.3}  # points for each feature along a direction, if fresh or not
RIM_RATIO = 2.0  # between the distances of the points that crowd towards a tip or a rim
SPARE_RINGS = 6  # of sources for the inside, beyond the degree
FATNESS = 5.0  # their confocal coordinate is this over √rings: nearer ones carry finer detail
AXIS_CORE = 0.1  # the height of the ellipse that carries rings, over that of the body
AXIS_COUNT = 1.3  # rings on it, for each digit and each thickness of the length
ON_SURFACE = 1e-6


@dataclass(frozen=True, eq=False)
class ThinBody(Creases):
    """Its one level is the degree of the features. `rate` and `plain` are those of its kernel."""

    shape: Ellipsoid
    rate: float
    digits: float
    plain: bool
    leaves_panels_alone = False

    @staticmethod
    def of(shape: Shape, kernel: Kernel, digits: float, domain: Domain) -> Iterator[ThinBody]:
        if not isinstance(shape, Ellipsoid):
            return
        on_axis = domain.symmetry is not None and shape.bounds[0][0] < 0
        body = (ThinOnAxis if on_axis else ThinBody)(shape, kernel.rate, digits, kernel.plain)
        if body.axes[0] > THIN[shape.dim] * body.axes[-1] and not (body.flat and not body.harmonic):
            yield body

    @property
    def harmonic(self) -> bool:
        return self.plain and not self.rate

    @cached_property
    def _order(self) -> Array:
        return np.argsort(-self.shape.semi_axes, kind="stable")

    @property
    def axes(self) -> Array:
        return self.shape.semi_axes[self._order]

    @property
    def rotation(self) -> Array:
        return self.shape.rotation[:, self._order]

    @property
    def flat(self) -> bool:
        return bool(self.axes[1] > (ROUND if self.harmonic else NOT_FLAT) * self.axes[-1])

    @property
    def reach(self) -> Array:
        return self.axes[:1]

    def first_levels(self, digits: float) -> Array:
        return np.array([int(2 + digits * (0.5 if self.flat else 2) + self.rate * self.axes[0])])

    def grown(self, levels: Array, excess: Array) -> Array:
        more = np.ceil(levels * np.clip(1 + GROWTH_PER_FOLD * excess, *DEGREE_GROWTH)).astype(int)
        return more.clip(max=MOST_DEGREE) if self.flat else more

    def _curve_count(self, degree: int) -> int:
        """Enough for their ripples on the surface to be below the tolerance."""
        if len(self.axes) == 2:
            return 2
        _, width, height = self.axes
        core = np.sqrt(width**2 - (1 - CORE**2) * height**2) + CORE * height
        digits = self.digits + 1 + np.log2(max(degree / self.first_levels(self.digits)[0], 1))
        return max(2 * int(digits / np.log10((width + height) / core) / 2 + 1), FEWEST_CURVES)

    def nearest(self, x: Array) -> tuple[Array, Array]:
        slack = ON_SURFACE * self.axes[-1]
        on_it = self.shape.contains(x, -slack) & ~self.shape.contains(x, slack)
        return np.where(on_it, 0, np.inf), np.zeros(x.shape[1], int)

    def _units(self, degree: int, fresh: bool) -> Array:
        """Points on the unit sphere: even in two angles, and crowded where the normal turns."""
        shift = 0.17 if fresh else 0.5
        count = int(OVERSAMPLING[fresh] * (degree + 1)) + 2
        even = np.pi * (np.arange(count) + shift) / count
        sharpest = self.axes[-1] / self.axes[0] / (4 if fresh else 3)
        steps = int(np.log(2 / degree / sharpest) / np.log(RIM_RATIO)) + 1
        crowd = sharpest * RIM_RATIO ** np.arange(max(steps, 0))
        if self.flat:
            polar = np.concatenate([even, np.pi / 2 - crowd, np.pi / 2 + crowd])
            return self._on_sphere(polar, 2 * count, shift)
        polar = np.concatenate([even, crowd, np.pi - crowd])
        return self._on_sphere(polar, int(OVERSAMPLING[fresh] * self._curve_count(degree)), shift)

    def _on_sphere(self, polar: Array, count: int, shift: float = 0.0) -> Array:
        """`count` points on each ring around the axis of a needle, or the thin one of a disk."""
        around = 2 * np.pi * (np.arange(count) + shift) / count
        polar, around = tensor_grid(
            [polar, around if len(self.axes) == 3 else np.array([0, np.pi])]
        )
        units = np.array([np.cos(polar), *np.sin(polar) * [np.cos(around), np.sin(around)]])
        return np.roll(units, -1, axis=0) if self.flat else units[: len(self.axes)]

    def points(self, levels: Array, fresh: bool) -> Iterator[OnShape]:
        units = self._units(int(levels[0]), fresh)
        normal = (self.rotation / self.axes) @ units
        x = self.shape.center[:, None] + (self.rotation * self.axes) @ units
        normal /= np.linalg.norm(normal, axis=0)
        yield OnShape(self.shape, x, normal, np.full(x.shape[1], self.axes[-1] / 100))

    def _held_by(self, in_subnet: InSubnet) -> tuple[bool, bool]:
        """Whether a material, or its image, has points just inside the body, and just outside."""
        spokes = (self.rotation * self.axes) @ unit_vectors(200, len(self.axes))
        inner, outer = (self.shape.center[:, None] + share * spokes for share in (0.99, 1.001))
        return bool(in_subnet(inner).any()), bool(in_subnet(outer).any())

    def serves(self, in_subnet: InSubnet) -> bool:
        inside, outside = self._held_by(in_subnet)
        return inside != outside

    def centers(self, levels: Array, in_subnet: InSubnet) -> Array:
        """For the inside: on a fat confocal ellipsoid, which also closes around the tips."""
        if self._held_by(in_subnet) != (True, False):
            return super().centers(levels, in_subnet)
        degree = int(levels[0])
        count = degree + SPARE_RINGS
        height = self.axes[0] * np.sinh(FATNESS / np.sqrt(count))
        units = self._on_sphere(
            np.pi * (np.arange(count) + 0.5) / count,
            2 * count if self.flat else self._curve_count(degree),
        )
        axes = np.sqrt(self.axes**2 + height**2)
        x = self.shape.center[:, None] + (self.rotation * axes) @ units
        return x[:, ~in_subnet(x)]

    def sources(
        self, levels: Array, in_subnet: InSubnet, cloud: Array, kernel: Kernel
    ) -> list[Network]:
        if self._held_by(in_subnet) != (False, True) or (
            self.flat and (kernel.rate or not kernel.plain)
        ):
            return []
        degree = int(levels[0])
        body = self.shape.center, self.axes, self.rotation, kernel, degree
        return [FlatHarmonics(*body) if self.flat else Meridians(*body, self._curve_count(degree))]


@dataclass(frozen=True, eq=False)
class ThinOnAxis(ThinBody):
    """A needle or a disk around an axis of symmetry. It gets rings just off its focal segment."""

    def first_levels(self, digits: float) -> Array:
        count = AXIS_COUNT * digits * self.axes[0] / self.axes[1]
        return np.array([int(count + self.rate * self.axes[0])])

    def centers(self, levels: Array, in_subnet: InSubnet) -> Array:
        if self._held_by(in_subnet) == (True, False):
            return super().centers(levels * self.axes[1] // self.axes[0] * 4, in_subnet)
        count = int(levels[0]) * self.serves(in_subnet)
        units = self._on_sphere(np.pi * (np.arange(count) + 0.5) / max(count, 1), 2)
        core = np.sqrt(self.axes**2 - (1 - AXIS_CORE**2) * self.axes[1] ** 2)
        x = self.shape.center[:, None] + (self.rotation * core) @ units
        return x[:, x[0] >= 0]

    def sources(
        self, levels: Array, in_subnet: InSubnet, cloud: Array, kernel: Kernel
    ) -> list[Network]:
        return []
