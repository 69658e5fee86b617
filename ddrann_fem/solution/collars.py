"""Smooth cut-off functions around the places where the flux through a boundary is singular.

With such a function χ, the weak form gives the flux near those places from the field further off:
∮ χ β∇u·n = ∫ β∇u·∇χ + χ·(the other terms of the equation).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.cells import Compactification, MappedCell
from ..geometry.faces import creases_of
from ..geometry.junctions import junctions
from ..geometry.materials import MaterialGeometry
from ..geometry.shapes import NearField, Shape

MOST_CORNERS = 40  # with more, one collar goes around them all
CORNER_SHARE = 0.24  # of the distance to the next corner, so that collars do not overlap
SIZE_SHARE = 0.1  # of the size of the body, or of the near field
ON_SURFACE = 1e-8  # of that size
# From 0 to 1, with three derivatives.
RAMP = np.polynomial.Polynomial([0, 0, 0, 0, 35, -84, 70, -20])


class Collar(NamedTuple):
    """χ is 1 from `lo` to `hi`, and falls to 0 within `width` of that box."""

    lo: Array
    hi: Array
    width: float

    def cutoff(self, x: Array) -> tuple[Array, Array]:
        """χ and its gradient."""
        x = x[: len(self.lo)]
        beyond = x - x.clip(self.lo[:, None], self.hi[:, None])
        left = (1 - np.abs(beyond) / self.width).clip(0)
        factors = RAMP(left)
        slopes = -np.sign(beyond) * RAMP.deriv()(left) / self.width
        others = (np.delete(factors, j, axis=0).prod(0) for j in range(len(x)))
        return factors.prod(0), slopes * np.array(list(others))

    def cells(self, mapping: Compactification) -> list[MappedCell]:
        """The boxes on which χ is a polynomial, in a mapping of the collar's part of the domain."""
        edges = np.array([self.lo - self.width, self.lo, self.hi, self.hi + self.width])
        edges = (edges.clip(mapping.lo, mapping.hi) - mapping.center) / mapping.scale
        spans = [[(a, b) for a, b in pairwise(line) if b - a > 1e-9] for line in edges.T.tolist()]
        return [
            MappedCell(*((*end, 1.0) for end in zip(*box, strict=True))) for box in product(*spans)
        ]

    def reaches(self, centers: Array, radii: Array) -> Array:
        gaps = np.maximum(self.lo[:, None] - centers, centers - self.hi[:, None]).max(0)
        return gaps < radii + self.width


def collars_of(
    geometry: MaterialGeometry,
    near_field: NearField,
    name: str,
    seams: Array,
    sources: Sequence[Array],
) -> list[Collar]:
    """Collars that do not overlap, around the corners, edges, junctions and seams of a boundary.

    In the plane they keep clear of the point `sources`.
    """
    domain = geometry.domain
    bodies = domain.bodies(name)
    size = min([near_field.length, *(shape.size for shape in bodies if shape.bounded)])
    clouds = [seams]
    for body in bodies if domain.dim > 1 else ():
        for other in (shape for shape in geometry.cutters if shape is not body):
            if other.near(body):
                clouds.append(junctions(other, body, near_field))
        if body is not domain.box:
            clouds += [junctions(body, domain.box, near_field), _creases(body)]
    x = np.hstack(clouds)
    slack = ON_SURFACE * size
    on_it = np.any([b.contains(x, -slack) & ~b.contains(x, slack) for b in bodies], axis=0)
    x = x[
        :,
        on_it & (near_field.distance(x) < 1e3 * near_field.length) & domain.contains(x, ON_SURFACE),
    ]
    if not x.shape[1]:
        return []

    gaps = np.abs(x[:, :, None] - x[:, None]).max(0) if x.shape[1] <= 4 * MOST_CORNERS else None
    if domain.dim == 2 and gaps is not None:
        distinct = np.flatnonzero(~np.tril(gaps < 100 * slack, -1).any(1))
        nearest = np.where(gaps < 100 * slack, np.inf, gaps).min(1)
        for source in sources:
            nearest = np.minimum(nearest, np.abs(x - source[:, None]).max(0).clip(100 * slack))
        halves = np.minimum(CORNER_SHARE * nearest, SIZE_SHARE * size)
        if len(distinct) <= MOST_CORNERS:
            # Not centred, so that no cell ends on a face through the corner.
            return [
                Collar(x[:, i] - 0.87 * halves[i], x[:, i] + halves[i], halves[i]) for i in distinct
            ]
    room = SIZE_SHARE * float(np.ptp(x, axis=1).max() or size)
    return [Collar(x.min(1) - 0.87 * room, x.max(1) + room, 2 * room)]


def _creases(shape: Shape) -> Array:
    if shape.dim == 2:
        return shape.corners
    return np.hstack(list(creases_of(shape)))
