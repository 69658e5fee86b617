"""Sort loose facets into closed surfaces. Facets have the shape (3, d, n) of a `Faceted`."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core import Array, dot, show
from ...errors import ProblemError
from ..facets import vertex_numbers, wedge
from ..graphs import components
from ..partition import groups


class Ridges(NamedTuple):
    """Ends in 2D and edges in 3D. `of_facet[j, i]` is that of facet i which lacks its vertex j."""

    points: Array
    vertices: Array  # of each facet
    ends: Array  # of each ridge
    of_facet: Array
    counts: Array

    @staticmethod
    def of(facets: Array) -> Ridges:
        points, vertices = vertex_numbers(facets)
        listed = np.hstack([np.delete(vertices, j, axis=0) for j in range(len(vertices))])
        ends, number, counts = np.unique(np.sort(listed, axis=0), False, True, True, axis=1)
        counts[(ends[0] == ends[-1]) & (len(ends) > 1)] = 2  # an edge of no length is never loose
        return Ridges(points, vertices, ends, number.reshape(vertices.shape), counts)

    def where(self, chosen: Array) -> Array:
        """With shape (vertices, d, ridges)."""
        return self.points[self.ends[:, chosen]].transpose(0, 2, 1)

    @property
    def loose(self) -> Array:
        return self.where(self.counts % 2 == 1)


def closed_surface(facets: Array) -> Array:
    """The numbers of the facets that are left without repeats and walls between parts."""
    kept = np.arange(facets.shape[2])
    ridges = Ridges.of(facets)
    if ridges.loose.size:
        kept = np.sort(np.unique(np.sort(ridges.vertices, axis=0), True, axis=1)[1])
        ridges = Ridges.of(facets[:, :, kept])
    if (loose := ridges.where(ridges.counts == 1)).size:
        raise ProblemError(
            "The mesh's curve or surface is open: it has a loose end or edge at "
            f"{show(loose[0, :, 0])}. Close it, or name a closed boundary."
        )
    return kept[_on_hull(ridges)] if ridges.loose.size else kept


def _on_hull(ridges: Ridges) -> Array:
    """Which facets have a side that faces out. Side i is ahead of facet i, and n + i behind it.

    Round a ridge, the two sides of each gap between facets bound one room.
    """
    dim, count = ridges.vertices.shape
    x = (ridges.points - ridges.points.mean(0))[ridges.vertices].transpose(0, 2, 1)
    step = x[1] - x[0]
    normal = wedge(step, x[2] - x[0]) if dim == 3 else np.array([step[1], -step[0]])
    ridge = ridges.of_facet.ravel()
    facet = np.tile(np.arange(count), dim)
    ends = ridges.where(ridge)
    away = ridges.points[ridges.vertices.ravel()].T - ends[0]
    first, second = _across(ends)
    angle = np.arctan2(dot(away, second), dot(away, first))
    ahead = dot(normal[:, facet], np.cos(angle) * second - np.sin(angle) * first) > 0
    order = np.lexsort((angle, ridge))
    following = np.roll(order, -1)
    last = np.append(np.diff(ridge[order]) > 0, True)
    following[last] = order[np.roll(last, 1)]
    leading = facet[order] + count * ~ahead[order]
    room = components(2 * count, leading, facet[following] + count * ahead[following])
    cones = dot(x[0], normal)
    outer = np.bincount(room, np.append(cones, -cones)) > 0  # its normals leave what it encloses
    return outer[room[:count]] | outer[room[count:]]


def _across(ends: Array) -> tuple[Array, Array]:
    """Two unit vectors at right angles to each other, and to each ridge."""
    if len(ends) == 1:
        return np.eye(2)[:, :1], np.eye(2)[:, 1:]
    frames = np.linalg.svd((ends[1] - ends[0]).T[:, None])[2]
    return frames[:, 1].T, frames[:, 2].T


def closed_parts(facets: Array) -> list[Array]:
    """The numbers of the facets of each part. Parts that share edges are told by their order.

    A file lists one solid after another, and each ends where all edges so far have been paired.
    """
    ridges = Ridges.of(facets)
    keys = np.random.default_rng(0).integers(2**63, size=len(ridges.counts))
    unpaired = np.bitwise_xor.accumulate(np.bitwise_xor.reduce(keys[ridges.of_facet]))
    stops = np.unique([0, *(np.flatnonzero(unpaired == 0) + 1), len(unpaired)])
    parts = []
    for start, stop in pairwise(stops):
        own = np.unique(ridges.of_facet[:, start:stop], return_inverse=True)[1]
        own = own.reshape(-1, stop - start)
        part = components(own.max() + 1, np.tile(own[0], len(own)), own.ravel())[own[0]]
        parts += [start + members for _, members in groups(part)]
    return parts
