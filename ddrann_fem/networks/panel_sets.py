"""Sets of panels with their nodes, and copies of them that stand for images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..core import FARTHEST, Array
from .quads import Quads


class Nodes(NamedTuple):
    """Points, the panel of each, and a sparse matrix from features to their charges."""

    x: Array
    panel: Array
    charges: Any


class Copies(NamedTuple):
    """Panels that carry `factors` times the charge of the panels `origin`."""

    corners: Array
    origin: Array
    factors: Array

    def moved(self, which: Array, axis: int, shift: float, turn: float, factor: complex) -> Copies:
        corners = self.corners[:, :, which]
        corners[:, axis] = shift + turn * corners[:, axis]
        return Copies(corners, self.origin[which], factor * self.factors[which])

    @staticmethod
    def joined(parts: Sequence[Copies]) -> Copies:
        return Copies(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class PanelSet:
    """Panels with the sparse `basis` from features to their three densities each.

    `tiny` ones have one node, and so a longer `reach`: the distance up to which they count as near.
    """

    quads: Quads
    basis: Any
    tiny: Array
    reach: Array

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """Four nodes for each panel, as in `Quads.rule`. Those of a tiny one coincide."""
        x, weights = self.quads.rule(slice(None), (2, 2))
        x[:, :, self.tiny] = self.quads.center[:, None, self.tiny]
        weights[:, :, self.tiny] = np.array([0.25, 0, 0])[:, None, None]
        return x, weights

    @cached_property
    def nodes(self) -> Nodes:
        from scipy.sparse import csr_array

        x, weights = self.rule
        panel, node = np.nonzero(~self.tiny[:, None] | (np.arange(4) == 0))
        values = weights[:, node, panel] * np.where(self.tiny[panel], 4, 1)
        places = np.tile(np.arange(len(panel)), 3), (3 * panel + np.arange(3)[:, None]).ravel()
        by_density = csr_array((values.ravel(), places), (len(panel), 3 * len(self.quads)))
        return Nodes(x[:, node, panel], panel, by_density @ self.basis)

    def near(self, x: Array, extra: Array | None = None) -> tuple[Array, Array]:
        """The pairs of a point and a panel within whose reach it is.

        Each point may have an `extra` reach, of which up to the panel's radius counts.
        """
        from scipy.spatial import KDTree

        centers = self.quads.center
        reach = self.reach if extra is None else self.reach + self.quads.radius
        lists = KDTree(x.T.clip(-FARTHEST, FARTHEST)).query_ball_point(
            centers.T, reach, return_sorted=False
        )
        panel = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        point = np.fromiter(chain.from_iterable(lists), int, len(panel))
        if extra is None:
            return point, panel
        gaps = np.linalg.norm(x.take(point, 1) - centers.take(panel, 1), axis=0)
        keep = gaps < self.reach[panel] + extra[point]
        return point[keep], panel[keep]
