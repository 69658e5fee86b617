"""Bodies that are so close that they must be solved for together."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .ellipsoids import Ellipsoid
from .graphs import components
from .materials import MaterialGeometry
from .partition import groups
from .shapes import Shape

CLOSE = 0.1  # of the smaller one's size, between the boxes around two bodies


@lru_cache(maxsize=16)
def body_groups(geometry: MaterialGeometry) -> list[list[Shape]]:
    """The groups of bounded shapes in space. In the plane, and in a container, all are one."""
    shapes = [shape for shape in geometry.shapes if shape.bounded]
    if geometry.domain.dim < 3 or len(shapes) < 2:
        return [shapes]
    lo, hi = np.array([shape.bounds for shape in shapes]).transpose(1, 0, 2)
    sizes = (hi - lo).max(1)
    gaps = np.linalg.norm(np.maximum(lo[:, None] - hi, lo - hi[:, None]).clip(0), axis=2)
    # The boxes of balls overlap long before the balls do.
    middles = (lo + hi) / 2
    radii = np.array([s.semi_axes.max() if isinstance(s, Ellipsoid) else np.inf for s in shapes])
    gaps = np.maximum(
        gaps, np.linalg.norm(middles[:, None] - middles, axis=2) - radii - radii[:, None]
    )
    number = components(len(shapes), *np.nonzero(gaps < CLOSE * np.minimum(sizes, sizes[:, None])))
    return [[shapes[i] for i in members] for _, members in groups(number)]
