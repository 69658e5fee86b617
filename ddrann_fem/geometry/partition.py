"""Which region holds a point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Array, chunks
from .cells import Compactification, Locator
from .materials import MaterialGeometry
from .shapes import Shape


def groups(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct key, with the positions that have it."""
    order = np.argsort(keys, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        if len(members):
            yield int(keys[members[0]]), members


@dataclass(frozen=True, eq=False)
class Partition(ABC):
    """Region i is the part of the tile `tiles[i]` that has the material `labels[i]`."""

    geometry: MaterialGeometry
    tiles: Array
    labels: Array

    @abstractmethod
    def tile(self, x: Array) -> Array:
        """The tile that holds each point."""

    def _stray(self, x: Array, tile: Array, label: Array) -> Array:
        """Regions for points in slivers too thin to have their own: any with the same label."""
        return np.argmax(
            2 * (self.labels == label[:, None]) + (self.tiles == tile[:, None]), axis=1
        )

    def locate(self, x: Array) -> Array:
        """The region of each point of the domain."""
        tile, label = self.tile(x), self.geometry.material(x)
        known, codes = np.unique(self.labels, return_inverse=True)
        table = np.full((max(self.tiles.max(), tile.max(initial=0)) + 1, len(known)), -1)
        table[self.tiles, codes] = np.arange(len(codes))
        code = np.searchsorted(known, label).clip(max=len(known) - 1)
        region = np.where(known[code] == label, table[tile, code], -1)
        lost = np.flatnonzero(region < 0)
        for part in chunks(len(lost), len(codes)):
            region[lost[part]] = self._stray(x[:, lost[part]], tile[lost[part]], label[lost[part]])
        return region


def first_holder(shapes: tuple[Shape, ...], x: Array, generous: bool = False) -> Array:
    """The number of the first shape that holds each point, or len(shapes) if none does.

    If `generous`, shapes also hold the points that rounding has moved just off their surfaces.
    """
    tile = np.full(x.shape[1], len(shapes))
    for number, shape in reversed(list(enumerate(shapes))):
        tile[shape.holds(x) if generous else shape.contains(x[: shape.dim])] = number
    return tile


@dataclass(frozen=True, eq=False)
class ShapePartition(Partition):
    """Tiles are shapes, of which the first that holds a point wins. One more tile is the rest."""

    shapes: tuple[Shape, ...]

    @staticmethod
    def by_material(geometry: MaterialGeometry, labels: Sequence[int]) -> ShapePartition:
        """One region for each of these materials."""
        return ShapePartition(geometry, np.zeros(len(labels), int), np.array(labels), ())

    def tile(self, x: Array) -> Array:
        return first_holder(self.shapes, x)


@dataclass(frozen=True, eq=False)
class CellPartition(Partition):
    """Tiles are cells of a mapping, and `boxes[i]` is the logical box around region i."""

    mapping: Compactification
    cells: Array
    boxes: Array

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mapping, self.cells)

    def tile(self, x: Array) -> Array:
        return self._locator(x)

    def _stray(self, x: Array, tile: Array, label: Array) -> Array:
        z, lo, hi = self.mapping.logical(x).T[:, None], self.boxes[:, 0], self.boxes[:, 1]
        distance = np.maximum(lo - z, z - hi).max(2) / (hi - lo).max(1)
        return np.argmin(distance + 1e6 * (self.labels != label[:, None]), axis=1)
