"""The layout for a solution with a Gaussian envelope: one network for the whole domain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..core import Array, lattice
from ..errors import ProblemError
from ..geometry.partition import ShapePartition
from ..geometry.samplers import directions
from ..methods.plan import Plan
from ..networks.mapped import Affine, Enveloped
from ..networks.waves import Waves
from ..problem.infinity import Infinity
from ..problem.model import Model
from ..problem.survey import Survey
from .layout import Batch, Errors, Layout, Weights, Zone

BANDWIDTHS = (1.0, 1.5, 2.2, 3.2, 4.6, 6.6, 9.5)  # of the pilots, per width of the envelope
PILOT_WIDTH = 260
POINTS_PER_FEATURE = 2.0


@dataclass(frozen=True, eq=False)
class PacketPlan:
    """Sines times e^(−|y|²), with y = transform·(x − center), fitted out to |y| = radius."""

    survey: Survey
    center: Array
    transform: Array
    radius: float
    bandwidth: float
    width: int
    seed: int

    def build(self, model: Model, infinity: Infinity) -> Layout:
        if not _suits(model, infinity):
            raise ProblemError(
                "These settings are for a steady problem with no walls or materials. Leave out the "
                "method, to have new ones chosen."
            )
        return PacketLayout(model, self)

    def __repr__(self) -> str:
        return f"<{self.width} sine features under a Gaussian envelope>"


def _suits(model: Model, infinity: Infinity) -> bool:
    problem = model.problem
    plain = not (problem.scene.groups or problem.domain.box.walls or problem.t_end)
    linear = not (problem.coefficients.reaction or infinity.limit or infinity.wavenumber)
    return plain and linear and model.dim > 1 and all(hole.bounded for hole in problem.domain.holes)


def _in_ball(count: int, model: Model, rng: np.random.Generator, power: float) -> Array:
    u = lattice(count, model.dim, rng)
    return directions(u[1:], model.atlas) * u[0] ** power


def pilot_packets(
    model: Model, infinity: Infinity, survey: Survey, tol: float, seed: int
) -> Iterator[Layout]:
    """Small networks of rising bandwidth, if the logarithm of the source's tail is a paraboloid."""
    if survey.reach is None or not _suits(model, infinity):
        return
    dim, frame = model.dim, replace(survey.frame, length=survey.reach)
    y = 4 * _in_ball(3000, model, np.random.default_rng(0), 1 / dim)
    x = frame.center[:, None] + frame.length * y
    inside = model.problem.domain.contains(x)
    y, size = y[:, inside], np.abs(model.source(x[:, inside], 0)) + 0 * y[0, inside]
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
        frame.center - frame.length * np.linalg.solve(curvature, fitted[len(pairs) :][:dim]) / 2
    )
    transform = np.linalg.cholesky(curvature).T / frame.length
    radius = float(np.sqrt(5 - np.log(tol)))
    for bandwidth in BANDWIDTHS:
        yield PacketLayout(
            model, PacketPlan(survey, center, transform, radius, bandwidth, PILOT_WIDTH, seed)
        )


class PacketLayout(Layout):
    patience = 2
    most_unknowns = 4000

    def __init__(self, model: Model, plan: PacketPlan) -> None:
        self.model, self.plan, rng = model, plan, np.random.default_rng(plan.seed)
        waves = Waves.draw(plan.width, model.dim, plan.bandwidth, rng)
        self.zones = [Zone(Affine(Enveloped(waves), plan.center, plan.transform), 0)]
        count = round(POINTS_PER_FEATURE * plan.width)
        self.fit = list(
            self._batches(plan.radius * _in_ball(count, model, rng, 1.3 / model.dim), rng)
        )
        near = 1.3 * plan.radius * _in_ball(count, model, rng, 1.6 / model.dim)
        # The data's own peaks, and points far beyond the envelope, show whatever the packet misses.
        others = [plan.survey.marks, model.near_points, *(model.far_points(r, 16) for r in (3, 30))]
        beyond = plan.transform @ (np.hstack(others) - plan.center[:, None])
        self.fresh = list(self._batches(np.hstack([near, beyond]), rng))

    def _batches(self, y: Array, rng: np.random.Generator) -> Iterator[Batch]:
        scene, plan = self.model.problem.scene, self.plan
        x = plan.center[:, None] + np.linalg.solve(plan.transform, y)
        yield Batch("equation", (self.zones[0],), x[:, scene.domain.contains(x)])
        count = round(4 * plan.width ** (1 - 1 / len(y)))
        for hole in scene.domain.holes:
            for contact in scene.probe(hole, self.model.frame, count, int(rng.integers(2**32))):
                yield Batch.on(contact, {0: self.zones[0]})

    def partition(self) -> ShapePartition:
        return ShapePartition(self.model.problem.scene, np.zeros(1, int), np.zeros(1, int), ())

    def settings(self) -> dict[str, Any]:
        values = vars(self.plan) | {"survey": vars(self.plan.survey)}
        return {"plan": Plan("packet", self.model.dim, self.plan.survey.tol, values)}

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        error = min(max(float(values.max()) for values in errors.values()), 0.1)
        growth = np.clip((np.log(target) / np.log(error)) ** (0.4 * self.model.dim), 1.4, 2.2)
        return PacketLayout(
            self.model, replace(self.plan, width=2 * round(self.plan.width * growth / 2))
        )
