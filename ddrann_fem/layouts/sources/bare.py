"""The layout for point sources with no surface but mirrors, where nothing is left to fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...assembly.batches import Errors, PointBatch, Subnet, Weights
from ...geometry.partition import ShapePartition
from ...methods.plan import Plan
from ...networks.mapped import Affine, Enveloped
from ...networks.waves import Waves
from ..base import Layout, Request


class BareLayout(Layout):
    """One idle network, so that the solution is checked and reported like any other."""

    def __init__(self, request: Request) -> None:
        self.pointwise = request.pointwise
        near_field = self.pointwise.near_field
        dim = self.pointwise.dim
        idle = Enveloped(Waves(np.ones((1, dim))))
        self.subnets = [Subnet(Affine(idle, near_field.center, np.eye(dim) / near_field.length), 0)]
        x = self.pointwise.near_points
        self.fit = [PointBatch("equation", (self.subnets[0],), x[:, ::2])]
        self.fresh = [PointBatch("equation", (self.subnets[0],), x[:, 1::2])]

    def partition(self) -> ShapePartition:
        return ShapePartition.by_material(self.pointwise.problem.geometry, [0])

    def settings(self, tol: float) -> dict[str, Any]:
        return {"plan": Plan("bare", self.pointwise.dim, tol, {})}

    def refined(self, errors: Errors, target: float, weights: Weights) -> None:
        return None
