"""Integrals of 1/r and r against linear densities on a flat polygon, as sums over its sides.

They follow from the divergence theorem in its plane. Results have a first axis of three: the
constant density, and the two linear ones.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..core import Array


class Edge(NamedTuple):
    """One side, seen from points. It runs from `start` to `end`, and r from `near` to `far`.

    `gap` is the distance to its line in the plane, and `aside` the square of that in space.
    """

    tangent: Array
    gap: Array
    aside: Array
    start: Array
    end: Array
    near: Array
    far: Array
    of_inverse: Array  # ∫1/r along it
    of_distance: Array  # ∫r

    def solid_angle(self, height: Array) -> Array:
        before, after = self.aside + height * self.near, self.aside + height * self.far
        sine = self.gap * (self.end * before - self.start * after)
        return np.arctan2(sine, before * after + self.gap * self.gap * self.start * self.end)

    def of_cube(self) -> Array:
        ends = self.end * self.far**3 - self.start * self.near**3
        return (ends + 3 * self.aside * self.of_distance) / 4

    def outward(self, x: Array, y: Array) -> Array:
        """A vector's component along the side's outward normal."""
        return x * self.tangent[1] - y * self.tangent[0]

    def forward(self, x: Array, y: Array) -> Array:
        return x * self.tangent[0] + y * self.tangent[1]


def edges_seen(
    offsets: Sequence[tuple[Array, Array]], sides: Array, height: Array
) -> Iterator[Edge]:
    """`offsets` lead from below the points to the vertices. A side is a tangent and a length."""
    square = height * height
    radii = [np.sqrt(dx * dx + dy * dy + square) for dx, dy in offsets]
    for k, (dx, dy) in enumerate(offsets):
        tx, ty, length = sides[k]
        near, far = radii[k], radii[(k + 1) % len(radii)]
        gap = dx * ty - dy * tx
        start = dx * tx + dy * ty
        end = start + length
        aside = gap * gap + square
        inverse = 1 / np.sqrt(aside)
        log = np.arcsinh(end * inverse) - np.arcsinh(start * inverse)
        of_distance = (end * far - start * near + aside * log) / 2
        yield Edge(sides[k, :2], gap, aside, start, end, near, far, log, of_distance)


def _total(terms: Iterable[Array]) -> Array:
    return reduce(np.add, terms)


@dataclass(frozen=True, eq=False)
class View:
    """A polygon from points at a `height` on the side `sign`.

    The linear densities have the gradients `slopes`, and the values `below` the points.
    """

    edges: list[Edge]
    height: Array
    sign: Array
    slopes: Array
    below: Array

    def _rise(self, edge: Edge) -> Array:
        return edge.outward(self.slopes[:, 0], self.slopes[:, 1])

    def _with_linear(self, constant: Array, rest: Array) -> Array:
        return np.array([constant, *(self.below * constant + rest)])

    @cached_property
    def _angle(self) -> Array:
        return _total(edge.solid_angle(self.height) for edge in self.edges)

    @cached_property
    def _of_inverse(self) -> Array:
        return _total(edge.gap * edge.of_inverse for edge in self.edges) - self.height * self._angle

    @cached_property
    def _of_distance(self) -> Array:
        rim = _total(edge.gap * edge.of_distance for edge in self.edges)
        return (rim + self.height**2 * self._of_inverse) / 3

    @property
    def inverse(self) -> Array:
        """∫ density/r."""
        rest = _total(self._rise(edge) * edge.of_distance for edge in self.edges)
        return self._with_linear(self._of_inverse, rest)

    def distance(self) -> Array:
        """∫ density·r."""
        rest = _total(self._rise(edge) * edge.of_cube() for edge in self.edges)
        return self._with_linear(self._of_distance, rest / 3)

    def inverse_slope(self, direction: Array) -> Array:
        up = direction[2] * self.sign
        rest = _total(self._rise(edge) * edge.of_inverse for edge in self.edges)
        lines = [(edge.of_inverse, edge.far - edge.near) for edge in self.edges]
        across = self._with_linear(-up * self._angle, up * self.height * rest)
        return across + self._in_plane(direction, self._of_inverse, lines)

    def distance_slope(self, direction: Array) -> Array:
        lines = [(edge.of_distance, (edge.far**3 - edge.near**3) / 3) for edge in self.edges]
        across = direction[2] * self.sign * self.height * self.inverse
        return across + self._in_plane(direction, self._of_distance, lines)

    def _in_plane(self, direction: Array, whole: Array, lines: list[tuple[Array, Array]]) -> Array:
        """The slope along the plane, by parts, for a kernel whose integral is `whole`.

        `lines` has its integral along each side, and its first moment there.
        """
        gx, gy, _ = direction
        sx, sy = self.slopes[:, 0], self.slopes[:, 1]
        rest = (sx * gx + sy * gy) * whole
        constant = np.zeros(rest.shape[1:])
        for edge, (plain, moment) in zip(self.edges, lines, strict=True):
            outward = edge.outward(gx, gy)
            constant -= outward * plain
            rest -= (outward * self._rise(edge)) * (edge.gap * plain)
            rest -= (outward * edge.forward(sx, sy)) * moment
        return self._with_linear(constant, rest)
