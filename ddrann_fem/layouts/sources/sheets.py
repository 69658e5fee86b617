"""Strips of charge on a sheet in the plane, which shrink towards its bends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...core import EPS, Array
from ...geometry.materials import MaterialGeometry
from ...geometry.sheet import Sheet
from ...networks.base import Network
from ...networks.kernels import Kernel
from ...networks.strips import Strip
from .creases import InSubnet, OnShape
from .strips import Segment, StripCreases

RATIO = 0.2  # between the lengths of neighbouring strips at a bend
SHORTEST = 1e5  # roundings of the coordinates
DEGREE_PER_DIGIT = 1.5  # of a strip, for the digits that its own charge must have
FREE_GROWTH = 5.0  # a longest strip's degree grows as the square of the level, over this


@dataclass(frozen=True, eq=False)
class SheetStrips(StripCreases):
    """`rate` is |κ| around it."""

    shape: Sheet
    geometry: MaterialGeometry
    rate: float

    most_step = 4
    fit_inset = 0.5
    fit_oversampling = 2.0

    @cached_property
    def _vertices(self) -> Array:
        x, y = self.shape.corners
        return x + 1j * y

    @cached_property
    def _turns(self) -> Array:
        """The angle at each vertex; 0 at a free tip. An end on a wall meets its own image."""
        steps = np.diff(self._vertices)
        ends = self.shape.corners[:, [0, -1]]
        on_wall = ~self.geometry.domain.box.contains(ends, self.shape.slack())
        bends = np.abs(np.angle(steps[1:] / steps[:-1]))
        return np.concatenate([on_wall[:1] * np.pi / 2, bends, on_wall[1:] * np.pi / 2])

    def nearest(self, x: Array) -> tuple[Array, Array]:
        on_it = self.shape.contains(x, -self.shape.slack())
        return np.where(on_it, 0, np.inf), np.zeros(x.shape[1], int)

    def _digits_at(self, vertex: int, length: float, level: int) -> float:
        """Those that the singular part at a bend has, on a strip of this length."""
        turn = self._turns[vertex]
        exponent = np.pi / (np.pi + turn)
        return level + np.log10(min(turn, 1) * (length / self.shape.size) ** exponent + 1e-300)

    def _strips(self, level: int) -> Iterator[tuple[Array, Array, int]]:
        """The ends, the free tips and the degree of each."""
        vertices = self._vertices
        shortest = SHORTEST * EPS * max(np.abs(vertices).max(), self.shape.size)
        for i, (start, end) in enumerate(pairwise(vertices)):
            length = abs(end - start)
            cuts: list[list[float]] = [[], []]
            for own, vertex in zip(cuts, (i, i + 1), strict=True):
                share = RATIO
                while (
                    share * length > shortest and self._digits_at(vertex, share * length, level) > 0
                ):
                    own.append(share)
                    share *= RATIO
            marks = [0, *cuts[0][::-1], *(1 - share for share in cuts[1]), 1]
            for a, b in pairwise(marks):
                digits = self._digits_at(i + int(a > 0.5), (b - a) * length, level)
                if a < 0.5 < b:
                    share = (length / self.shape.size) ** 0.5
                    digits = max(digits, share * level * max(level / FREE_GROWTH, 1))
                degree = 2 + DEGREE_PER_DIGIT * max(digits, 0) + self.rate * (b - a) * length / 2
                tips = np.array([a == 0, b == 1]) & (self._turns[i : i + 2] == 0)
                yield start + (end - start) * np.array([a, b]), tips, int(degree)

    def points(self, levels: Array, fresh: bool) -> Iterator[OnShape]:
        segments = [
            Segment(a, b, -1j * (b - a) / abs(b - a), degree, abs(b - a) / 1e3)
            for (a, b), _, degree in self._strips(int(levels[0]))
        ]
        yield self._points_on(segments, fresh)

    def serves(self, in_subnet: InSubnet) -> bool:
        return bool(in_subnet(self.shape.facets[2]).any())

    def sources(
        self, levels: Array, in_subnet: InSubnet, cloud: Array, kernel: Kernel
    ) -> list[Network]:
        strips = self._strips(int(levels[0])) if self.serves(in_subnet) else ()
        return [Strip(*strip, kernel) for strip in strips]
