"""The layout with no sources: the known parts of u may leave nothing to fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...assembly.batches import Errors, PointBatch, Subnet, Weights, largest_error
from ...geometry.partition import ShapePartition
from ...methods.plan import Plan
from ...networks.mapped import Affine, Enveloped
from ...networks.waves import Waves
from ..base import Layout, Request
from ..free_space import outer_labels
from .tuning import SOURCE_TUNING

LEAST_POINTS = 100  # on each body


class BareLayout(Layout):
    """One idle network, so that the solution is checked and reported like any other.

    If the bodies do need sources, it gives way to what `following` makes for that many digits.
    """

    def __init__(
        self, request: Request, following: Callable[[float], Layout | None] | None = None
    ) -> None:
        self.following = following
        self.pointwise = request.pointwise
        near_field = self.pointwise.near_field
        dim = self.pointwise.dim
        # A residual of the flux is judged by the idle network's length, which is that of a body.
        length = max(
            (hole.size / 2 for hole in request.problem.domain.holes), default=near_field.length
        )
        labels = outer_labels(self.pointwise, request.shift)
        idle = Enveloped(Waves(np.ones((1, dim))))
        self.subnets = [Subnet(Affine(idle, near_field.center, np.eye(dim) / length), labels[0])]
        x = self.pointwise.near_points
        self.fit = [PointBatch("equation", (self.subnets[0],), x[:, ::2], target=np.zeros(1))]
        self.fresh = [PointBatch("equation", (self.subnets[0],), x[:, 1::2], target=np.zeros(1))]
        geometry = request.problem.geometry
        count = SOURCE_TUNING[dim].fewest_fresh
        for hole in geometry.domain.holes:
            contacts = geometry.probe(
                hole, near_field, max(count // len(geometry.cutters), LEAST_POINTS), request.seed
            )
            subnets = dict.fromkeys(labels, self.subnets[0])
            self.fresh += [PointBatch.on(contact, subnets) for contact in contacts]

    def partition(self) -> ShapePartition:
        return ShapePartition.by_material(self.pointwise.problem.geometry, [self.subnets[0].label])

    def settings(self, tol: float) -> dict[str, Any]:
        return {"plan": Plan("bare", self.pointwise.dim, tol, {})}

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        if self.following is None:
            return None
        return self.following(float(np.log10(largest_error(errors) / target)))
