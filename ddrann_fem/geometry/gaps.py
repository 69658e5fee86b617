"""Narrow gaps between a round body and any other surface, where u varies on a small scale."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core import Array, lattice
from .ellipsoids import Ellipsoid, unit_vectors
from .materials import MaterialGeometry
from .shapes import Shape

NARROW = 0.1  # of the body's least semi-axis
PROBES = 200  # in each step of the zoom
ZOOM = 0.4
ZOOM_STEPS = 10
TOUCHING = 1e-7  # of that semi-axis
WIDEST = 0.5  # of the longest: a gap that does not double within this is an even layer


class Gap(NamedTuple):
    """It is narrowest at `middle`, across `axis`, and twice as wide at the distance `reach`."""

    body: Ellipsoid
    other: Shape
    middle: Array
    axis: Array
    reach: float


@lru_cache(maxsize=16)
def narrow_gaps(geometry: MaterialGeometry) -> list[Gap]:
    pairs = _neighbours(geometry) if geometry.domain.dim > 1 else ()
    return [gap for pair in pairs for gap in _narrowest(*pair)]


def _neighbours(geometry: MaterialGeometry) -> Iterator[tuple[Ellipsoid, Shape]]:
    shapes = [shape for shape in geometry.shapes if shape.pieces]
    lo, hi = np.reshape([shape.bounds for shape in shapes], (-1, 2, geometry.domain.dim)).swapaxes(
        0, 1
    )
    for i, body in enumerate(shapes):
        if isinstance(body, Ellipsoid):
            reach = NARROW * body.semi_axes.min()
            for j in np.flatnonzero(((lo <= hi[i] + reach) & (hi >= lo[i] - reach)).all(1)):
                other = shapes[j]
                if not isinstance(other, Ellipsoid) or (other.size, j) > (body.size, i):
                    yield body, other


def _widths(body: Ellipsoid, other: Shape, units: Array) -> tuple[Array, Array]:
    """Points of the body, and the signed distance along the normal to the other surface."""
    x = body.center[:, None] + (body.rotation * body.semi_axes) @ units
    normal = (body.rotation / body.semi_axes) @ units
    step = normal * (body.semi_axes.min() / np.linalg.norm(normal, axis=0))
    hits = other.cross(x - step, x + step)
    offsets = 2 * hits.fraction - 1
    order = np.argsort(-np.abs(offsets))
    widths = np.full(x.shape[1], np.inf)
    widths[hits.segment[order]] = offsets[order]
    return x + step * np.nan_to_num(widths, posinf=0) / 2, widths


def _narrowest(body: Ellipsoid, other: Shape) -> Iterator[Gap]:
    """Each local minimum of the width, unless the surfaces meet."""
    units = unit_vectors(5 * PROBES, body.dim)
    places, widths = _widths(body, other, units)
    sides = other.contains(body.center[:, None] + (body.rotation * body.semi_axes) @ units)
    if sides.any() and not sides.all():
        return
    spacing = 4 * (5 * PROBES) ** (-1 / (body.dim - 1))
    left = np.abs(widths) < NARROW
    while left.any():
        best = units[:, np.where(left, np.abs(widths), np.inf).argmin()]
        left &= best @ units < np.cos(np.pi / 3)
        offsets = 2 * lattice(PROBES, body.dim, np.random.default_rng(0)) - 1
        seen = []
        for scale in 2 * spacing * ZOOM ** np.arange(ZOOM_STEPS):
            trials = best[:, None] + np.column_stack([0 * best, scale * offsets])
            trials /= np.linalg.norm(trials, axis=0)
            seen.append(_widths(body, other, trials))
            least = np.abs(seen[-1][1]).argmin()
            best = trials[:, least]
        middle, width = seen[-1][0][:, least], seen[-1][1][least]
        x, around = (np.hstack(part) for part in zip(*seen, (places, widths), strict=True))
        distance = np.linalg.norm(x - middle[:, None], axis=0)
        reach = distance[np.abs(around) > 2 * abs(width)].min(initial=np.inf)
        crossed = (around[distance < 2 * reach] * width < 0).any()
        if abs(width) > TOUCHING and reach < WIDEST * body.semi_axes.max() and not crossed:
            axis = (body.rotation / body.semi_axes) @ best
            yield Gap(body, other, middle, axis / np.linalg.norm(axis), float(reach))
