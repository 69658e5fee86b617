"""The corners of plane shapes, and points that cluster towards them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core import EPS, Array
from .shapes import NearField, Shape

TAPER = 4.0  # σ in the distances e^(−σ(√n − √j)), which is near the best for a right angle


@dataclass(frozen=True, eq=False)
class Corners:
    """Corner i is at x[:, i], where the ends `end[:, i]` (0 or 1) of the pieces `piece[:, i]` meet.

    `bisector` points out of the shape, `turn` is the angle between the two normals, and `reach` is
    how far along the bisector poles may go: the length of the pieces, or half of the way across.
    """

    shape: Shape
    near_field: NearField
    x: Array
    piece: Array
    end: Array
    bisector: Array
    turn: Array
    lengths: Array
    reach: Array

    @staticmethod
    def of(shape: Shape, near_field: NearField) -> Corners:
        from scipy.spatial import KDTree

        pieces, ends = np.tile(np.arange(shape.pieces), 2), np.repeat([0.0, 1.0], shape.pieces)
        x, area = shape.surface(pieces, ends[None], near_field)
        pair = KDTree(x.T).query(shape.corners.T, k=2)[1].T
        lengths = np.linalg.norm(area, axis=0)[pair]
        first, second = (area[:, pair] / lengths).swapaxes(0, 1)
        bisector = (first + second) / np.linalg.norm(first + second, axis=0)
        turn = 2 * np.arctan2(*(np.linalg.norm(first + s * second, axis=0) for s in (-1, 1)))
        reach, corners = lengths.mean(0), shape.corners
        for step in bisector * 2 * reach, -bisector * 2 * reach:
            segment, fraction, _ = shape.cross(corners + 1e-6 * step, corners + step)
            np.minimum.at(reach, segment, fraction * np.hypot(*step)[segment] / 2)
        return Corners(
            shape, near_field, corners, pieces[pair], ends[pair], bisector, turn, lengths, reach
        )

    def within(self, box: Shape) -> Corners:
        """Those in a box, or on its walls."""
        keep = box.contains(self.x, -self.shape.slack())
        arrays = self.x, self.piece, self.end, self.bisector, self.turn, self.lengths, self.reach
        return Corners(self.shape, self.near_field, *(array[..., keep] for array in arrays))

    @property
    def taper(self) -> Array:
        """Poles in a sharp wedge are close to its sides, and must be close to each other."""
        return TAPER * np.sqrt((np.pi - self.turn) / (np.pi / 2))

    def distances(
        self, counts: Array, per_pole: int = 1, offset: float = 1.0
    ) -> tuple[Array, Array]:
        """Corner numbers and distances: counts[i]·per_pole for corner i, down towards it."""
        totals = counts * per_pole
        corner = np.repeat(np.arange(len(counts)), totals)
        j = (np.arange(len(corner)) - (np.cumsum(totals) - totals)[corner] + offset) / per_pole
        distance = self.reach[corner] * np.exp(
            self.taper[corner] * (np.sqrt(j) - np.sqrt(counts[corner]))
        )
        keep = distance > 200 * EPS * np.abs(self.x[:, corner]).max(0, initial=0)
        return corner[keep], distance[keep]

    def along_sides(self, corner: Array, distance: Array) -> tuple[Array, Array]:
        """Points at these distances on the first sides and then on the second, with normals."""
        share = distance / self.lengths[:, corner]
        s = np.abs(self.end[:, corner] - np.where(share < 0.7, share, (7 * share) % 1 * 0.9 + 0.05))
        x, area = self.shape.surface(
            self.piece[:, corner].ravel(), s.reshape(1, -1), self.near_field
        )
        return x, area / np.linalg.norm(area, axis=0)
