"""The edges of shapes in space, and segments that cluster towards them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from ..core import Array
from .facets import Faceted
from .shapes import Box, Shape

FLAT = 0.02  # the angle between two normals below which there is no edge
SHARP = 0.45  # and from which the edge is part of the shape, not of its meshing
TAPER = 3.6  # σ in the depths e^(−σ(√n − √j))
# The ratio of neighbouring segments' lengths at the first level, and its rise with each level.
GRADING = (1.7, 0.25)


def _triangles(shape: Shape) -> Array:
    """Outward triangles, with shape (3, 3, n)."""
    if isinstance(shape, Faceted):
        return shape.facets
    found = []
    for axis, sign, position, _ in shape.walls if isinstance(shape, Box) else ():
        ends = np.array(shape.bounds)[:, [(axis + 1) % 3, (axis + 2) % 3]]
        a, b, c, d = (
            np.roll([position, ends[i, 0], ends[j, 1]], axis) for i, j in product((0, 1), repeat=2)
        )
        found += [(a, c, d)[:: int(sign)], (a, d, b)[:: int(sign)]]
    return np.reshape(found, (-1, 3, 3)).transpose(1, 2, 0)


def _joined(ends: Array, normals: Array, points: Array) -> tuple[Array, Array]:
    """Pairs of vertex numbers and of normals, with straight runs of one edge made one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    kind = np.unique(np.round(normals.sum(0), 5) + 0, axis=1, return_inverse=True)[1].ravel()
    node = np.unique(kind * len(points.T) + ends, return_inverse=True)[1].reshape(ends.shape)
    graph = coo_array((np.ones(len(kind)), tuple(node)), shape=(node.max() + 1,) * 2)
    run = connected_components(graph, directed=False)[1][node[0]]
    _, first, run = np.unique(run, return_index=True, return_inverse=True)
    direction = (points[:, ends[1]] - points[:, ends[0]])[:, first][:, run]
    order = np.lexsort(((points[:, ends] * direction[:, None]).sum(0).ravel(), np.tile(run, 2)))
    stops = np.cumsum(2 * np.bincount(run))
    return ends.ravel()[order][[np.append(0, stops[:-1]), stops - 1]], normals[:, :, first]


@dataclass(frozen=True, eq=False)
class Edges:
    """Edge i runs from start[:, i] along step[:, i], between faces with `normals[:, :, i]`.

    `inward` points from it into each face. `pointed` says which of its two ends are vertices of the
    shape, at which solutions are singular too.
    """

    start: Array
    step: Array
    normals: Array
    inward: Array
    pointed: Array

    @staticmethod
    def of(shape: Shape) -> Edges | None:
        triangles = _triangles(shape)
        if not triangles.size:
            return None
        corners = triangles.transpose(1, 0, 2).reshape(3, -1)
        rounded = np.round((corners - corners[:, :1]) / shape.size + np.pi, 9)
        _, first, number = np.unique(rounded, axis=1, return_index=True, return_inverse=True)
        points, number = corners[:, first], number.reshape(3, -1)
        normal = np.cross(triangles[1] - triangles[0], triangles[2] - triangles[0], axis=0)
        normal = np.tile(normal / np.linalg.norm(normal, axis=0), 3)
        ends = np.array([number.ravel(), np.roll(number, -1, axis=0).ravel()])
        keys = ends.min(0) * len(first) + ends.max(0)
        order = np.argsort(keys, kind="stable")
        twin = np.flatnonzero(np.diff(keys[order]) == 0)
        one, other = order[twin], order[twin + 1]
        bend = np.linalg.norm(normal[:, one] - normal[:, other], axis=0)
        one, other = one[(bend > FLAT) & (bend < 1.999)], other[(bend > FLAT) & (bend < 1.999)]
        if not len(one):
            return None
        ends, normals = _joined(ends[:, one], np.array([normal[:, one], normal[:, other]]), points)
        step = points[:, ends[1]] - points[:, ends[0]]
        unit = step / np.linalg.norm(step, axis=0)
        # A triangle lies to the left of its edges, and the second one runs the other way.
        inward = (
            np.cross(normals, unit, axisa=1, axisb=0, axisc=1) * np.array([1, -1])[:, None, None]
        )
        sharp, pull = (
            np.linalg.norm(normals[0] - normals[1], axis=0) > SHARP,
            np.zeros((len(first), 3)),
        )
        np.add.at(pull, ends[:, sharp], np.array([unit.T[sharp], -unit.T[sharp]]))
        pointed = sharp & (np.linalg.norm(pull, axis=1) > SHARP)[ends]
        return Edges(points[:, ends[0]], step, normals, inward, pointed)

    @cached_property
    def length(self) -> Array:
        return np.linalg.norm(self.step, axis=0)

    @property
    def sharp(self) -> Array:
        return np.linalg.norm(self.normals[0] - self.normals[1], axis=0) > SHARP

    @property
    def bisector(self) -> Array:
        total = self.normals.sum(0)
        return total / np.linalg.norm(total, axis=0)

    def segments(self, levels: Array, deepest: Array, longest: float) -> tuple[Array, ...]:
        """Each segment's edge, level and depth, and its two ends as fractions of the edge.

        Towards a pointed end, the segments of a level shrink to its depth, and stop short by it.
        """
        rows = []
        for edge in np.flatnonzero(levels):
            length = self.length[edge]
            for level in range(levels[edge]):
                # Levels nearer to the edge carry less, so they may be sparser and cruder.
                depth = deepest[edge] * np.exp(
                    TAPER * ((levels[edge] - level) ** 0.5 - levels[edge] ** 0.5)
                )
                steps = depth / length * (GRADING[0] + GRADING[1] * level) ** np.arange(40.0)
                left, right = (
                    steps[steps < 0.4] if end else np.zeros(1) for end in self.pointed[:, edge]
                )
                middle = [0.5] if self.pointed[:, edge].any() else []
                marks = np.concatenate([left, middle, 1 - right[::-1]])
                parts = np.ceil(np.diff(marks) * length / longest).clip(1).astype(int)
                pieces = (
                    np.linspace(a, b, n + 1)[1:]
                    for a, b, n in zip(marks, marks[1:], parts, strict=False)
                )
                marks = np.concatenate([marks[:1], *pieces])
                rows += [(edge, level, depth, a, b) for a, b in pairwise(marks)]
        table = np.array(rows, float).reshape(-1, 5).T
        return table[0].astype(int), table[1], table[2], table[3:]

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """The distance from each point to the nearest edge, and that edge's number."""
        from scipy.spatial import KDTree

        longest = np.argsort(-self.length)[:12]  # their middles may be far from a point beside them
        tree = KDTree((self.start + self.step / 2).T)
        near = tree.query(x.T, k=np.arange(1, min(8, len(self.length)) + 1))[1]
        near = np.hstack([near, np.broadcast_to(longest, (len(near), len(longest)))])
        offset, step = x[:, :, None] - self.start[:, near], self.step[:, near]
        along = np.clip((offset * step).sum(0) / self.length[near] ** 2, 0, 1)
        distance = np.linalg.norm(offset - along * step, axis=0)
        return distance.min(1), near[np.arange(len(near)), distance.argmin(1)]
