"""What sheets and thin polygons share: strips of charge, refined by one number of digits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ...core import Array
from .creases import Creases, OnShape

FRESH_INSET = 0.05  # fresh points come this close to the ends of a segment, in steps
FRESH_OVERSAMPLING = 1.5  # points for each feature


class Segment(NamedTuple):
    """The surface that one strip serves, in complex numbers. `scale` is that of `OnShape`."""

    start: complex
    end: complex
    normal: complex
    degree: int
    scale: float


class StripCreases(Creases):
    """Its one level is a number of digits, which grows by at most `most_step` in a round."""

    most_step: ClassVar[int]
    fit_inset: ClassVar[float]
    fit_oversampling: ClassVar[float]

    @property
    def reach(self) -> Array:
        return np.array([self.shape.size])

    def first_levels(self, digits: float) -> Array:
        return np.array([int(np.ceil(digits))])

    def grown(self, levels: Array, excess: Array) -> Array:
        return levels + np.clip(np.ceil(excess / np.log(10)), 1, self.most_step).astype(int)

    def _points_on(self, segments: Sequence[Segment], fresh: bool) -> OnShape:
        """They crowd towards the ends of each segment, as Chebyshev's do."""
        inset = FRESH_INSET if fresh else self.fit_inset
        oversampling = FRESH_OVERSAMPLING if fresh else self.fit_oversampling
        places, normals, scales = [], [], []
        for start, end, normal, degree, scale in segments:
            count = int(oversampling * (degree + 1))
            angles = np.pi * (np.arange(count) + inset) / (count - 1 + 2 * inset)
            places.append(start + (end - start) * np.sin(angles / 2) ** 2)
            normals.append(np.full(count, normal))
            scales.append(np.full(count, scale))
        x, unit = (np.array([z.real, z.imag]) for z in map(np.concatenate, (places, normals)))
        return OnShape(self.shape, x, unit, np.concatenate(scales))
