"""The layout for a solution with a Gaussian envelope: one network for the whole domain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ...analysis.infinity import Infinity
from ...analysis.inventory import Inventory
from ...analysis.pointwise import PointwiseProblem
from ...assembly.batches import Errors, PointBatch, Subnet, Weights
from ...core import Array, lattice
from ...errors import ProblemError
from ...geometry.partition import ShapePartition
from ...geometry.samplers import directions
from ...methods.plan import Plan
from ...networks.mapped import Affine, Enveloped
from ...networks.waves import Waves
from ..base import Layout

BANDWIDTHS = (1.0, 1.5, 2.2, 3.2, 4.6, 6.6, 9.5)  # of the pilots, per width of the envelope
PILOT_WIDTH = 260
POINTS_PER_FEATURE = 2.0


@dataclass(frozen=True, eq=False)
class PacketPlan:
    """Sines times e^(−|y|²), with y = transform·(x − center), fitted out to |y| = radius."""

    inventory: Inventory
    center: Array
    transform: Array
    radius: float
    bandwidth: float
    width: int
    seed: int

    def build(self, pointwise: PointwiseProblem, infinity: Infinity) -> Layout:
        if not _suits(pointwise, infinity):
            raise ProblemError(
                "These settings are for a steady problem with no walls or materials. Leave out the "
                "method, to have new ones chosen."
            )
        return PacketLayout(pointwise, self)

    def __repr__(self) -> str:
        return f"<{self.width} sine features under a Gaussian envelope>"


def _suits(pointwise: PointwiseProblem, infinity: Infinity) -> bool:
    problem = pointwise.problem
    plain = not (problem.geometry.groups or problem.domain.box.walls or problem.t_end)
    linear = not (problem.coefficients.reaction or infinity.limit or infinity.wavenumber)
    return (
        plain
        and linear
        and pointwise.dim > 1
        and all(hole.bounded for hole in problem.domain.holes)
    )


def _in_ball(
    count: int, pointwise: PointwiseProblem, rng: np.random.Generator, power: float
) -> Array:
    u = lattice(count, pointwise.dim, rng)
    return directions(u[1:], pointwise.mapping) * u[0] ** power


def pilot_packets(
    pointwise: PointwiseProblem, infinity: Infinity, inventory: Inventory, tol: float, seed: int
) -> Iterator[Layout]:
    """Small networks of rising bandwidth, if the logarithm of the source's tail is a paraboloid."""
    if inventory.reach is None or not _suits(pointwise, infinity):
        return
    dim, near_field = pointwise.dim, replace(inventory.near_field, length=inventory.reach)
    y = 4 * _in_ball(3000, pointwise, np.random.default_rng(0), 1 / dim)
    x = near_field.center[:, None] + near_field.length * y
    inside = pointwise.problem.domain.contains(x)
    y, size = y[:, inside], np.abs(pointwise.source(x[:, inside], 0)) + 0 * y[0, inside]
    tail = (size > 1e-200 * size.max()) & (size < 1e-4 * size.max())
    if tail.sum() < 500:
        return
    y, pairs = y[:, tail], list(combinations_with_replacement(range(dim), 2))
    columns = [*(y[i] * y[j] for i, j in pairs), *y, np.log((y * y).sum(0)), np.ones(tail.sum())]
    fitted = np.linalg.lstsq(np.array(columns).T, -np.log(size[tail]), rcond=None)[0]
    curvature = np.zeros((dim, dim))
    curvature[np.triu_indices(dim)] = fitted[: len(pairs)] / 2
    curvature += curvature.T
    # Sines and powers in front of the Gaussian scatter its logarithm by one or two.
    if np.std(fitted @ columns + np.log(size[tail])) > 2.5 or np.linalg.eigvalsh(curvature)[0] <= 0:
        return
    center = (
        near_field.center
        - near_field.length * np.linalg.solve(curvature, fitted[len(pairs) :][:dim]) / 2
    )
    transform = np.linalg.cholesky(curvature).T / near_field.length
    radius = float(np.sqrt(5 - np.log(tol)))
    for bandwidth in BANDWIDTHS:
        yield PacketLayout(
            pointwise,
            PacketPlan(inventory, center, transform, radius, bandwidth, PILOT_WIDTH, seed),
        )


class PacketLayout(Layout):
    patience = 2
    most_unknowns = 4000

    def __init__(self, pointwise: PointwiseProblem, plan: PacketPlan) -> None:
        self.pointwise, self.plan, rng = pointwise, plan, np.random.default_rng(plan.seed)
        waves = Waves.draw(plan.width, pointwise.dim, plan.bandwidth, rng)
        self.subnets = [Subnet(Affine(Enveloped(waves), plan.center, plan.transform), 0)]
        count = round(POINTS_PER_FEATURE * plan.width)
        self.fit = list(
            self._batches(plan.radius * _in_ball(count, pointwise, rng, 1.3 / pointwise.dim), rng)
        )
        near = 1.3 * plan.radius * _in_ball(count, pointwise, rng, 1.6 / pointwise.dim)
        # The data's own peaks, and points far beyond the envelope, show whatever the packet misses.
        others = [
            plan.inventory.marks,
            pointwise.near_points,
            *(pointwise.far_points(r, 16) for r in (3, 30)),
        ]
        beyond = plan.transform @ (np.hstack(others) - plan.center[:, None])
        self.fresh = list(self._batches(np.hstack([near, beyond]), rng))

    def _batches(self, y: Array, rng: np.random.Generator) -> Iterator[PointBatch]:
        geometry, plan = self.pointwise.problem.geometry, self.plan
        x = plan.center[:, None] + np.linalg.solve(plan.transform, y)
        yield PointBatch("equation", (self.subnets[0],), x[:, geometry.domain.contains(x)])
        count = round(4 * plan.width ** (1 - 1 / len(y)))
        for hole in geometry.domain.holes:
            for contact in geometry.probe(
                hole, self.pointwise.near_field, count, int(rng.integers(2**32))
            ):
                yield PointBatch.on(contact, {0: self.subnets[0]})

    def partition(self) -> ShapePartition:
        return ShapePartition(
            self.pointwise.problem.geometry, np.zeros(1, int), np.zeros(1, int), ()
        )

    def settings(self) -> dict[str, Any]:
        values = vars(self.plan) | {"survey": vars(self.plan.inventory)}
        del values["inventory"]
        return {"plan": Plan("packet", self.pointwise.dim, self.plan.inventory.tol, values)}

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        error = min(max(float(values.max()) for values in errors.values()), 0.1)
        growth = np.clip((np.log(target) / np.log(error)) ** (0.4 * self.pointwise.dim), 1.4, 2.2)
        return PacketLayout(
            self.pointwise, replace(self.plan, width=2 * round(self.plan.width * growth / 2))
        )
