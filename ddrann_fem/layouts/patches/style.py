"""The width, bandwidth and grids that all patches of a layout share."""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial

import numpy as np

from .tuning import PATCH_TUNING


@dataclass(frozen=True, eq=False)
class PatchStyle:
    """What all patches share.

    Each has `width` features with frequencies up to `bandwidth` per half-width, and grids of
    `points` nodes per axis. No splitting takes errors below `floor`. `quadrature` is the number of
    Gauss points per axis for weak rows, or 0 for collocation. Beyond the cube, coordinates are
    turned into the complex plane by `rotation`.
    """

    width: int
    bandwidth: float
    points: int
    floor: float
    seed: int
    quadrature: int = 0
    rotation: float = 0.0

    @staticmethod
    def choose(dim: int, tol: float, seed: int, width: int | None = None) -> PatchStyle:
        """A width that suits tol, and the largest bandwidth whose floor is well below it."""
        tuning = PATCH_TUNING[dim]
        if width is None:  # as many features as there are polynomials of the wanted degree
            digits = float(np.clip(-np.log10(tol), *tuning.digits))
            wanted = tuning.degree + tuning.degree_per_digit * digits
            width = 2 * round(float(np.prod(1 + wanted / np.arange(1, dim + 1))) / 2)
        degree = max((width * factorial(dim)) ** (1 / dim) - (dim + 1) / 2, 2)
        floor = max(tuning.floor_share * tol, tuning.lowest_floor)
        band = 2 / np.e * (floor / tuning.floor_factor) ** (1 / degree)
        if band > tuning.widest_band:
            band = tuning.widest_band
            floor = tuning.floor_factor * (np.e * band / 2) ** degree
        points = max(3, round(tuning.points_per_degree * degree))
        return PatchStyle(width, degree * band, points, floor, seed)
