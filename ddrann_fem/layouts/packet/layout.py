"""The layout for a solution with a Gaussian envelope: one network for the whole domain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ...analysis.pointwise import PointwiseProblem
from ...analysis.reading import Analysis
from ...assembly.batches import Errors, PointBatch, Subnet, Weights, largest_error
from ...core import Array, lattice
from ...geometry.partition import ShapePartition
from ...geometry.samplers import directions
from ...methods.plan import Plan
from ...networks.mapped import Affine, Enveloped
from ...networks.waves import Waves
from ..base import Layout, LayoutKind, Request, asks_for_patches


@dataclass(frozen=True)
class PacketTuning:
    bandwidths: tuple[float, ...] = (1.0, 1.5, 2.2, 3.2, 4.6, 6.6, 9.5)  # per width of the envelope
    pilot_width: int = 260  # features: a pilot takes a few milliseconds
    promising: float = 0.02  # the error of a pilot below which its design is worth refining
    most_unknowns: int = 4000  # beyond that, patches are quicker
    patience: int = 2  # the error falls quickly, or the tail is not Gaussian after all
    growth: tuple[float, float] = (1.4, 2.2)  # of the width, in one round
    growth_power: float = 0.4  # per dimension: the width grows as this power of the digits
    points_per_feature: float = 2.0
    points_per_hole: float = 4.0  # times the features along a line through the packet
    fit_crowding: float = 1.3  # above 1, points are denser at the centre than in a uniform ball
    fresh_crowding: float = 1.6
    fresh_reach: float = 1.3  # of the fitted radius
    spare_digits: float = 5.0  # e-folds below the tolerance at which the fitted points end

    scouts: int = 3000  # points at which the source's tail is read
    scout_reach: float = 4.0  # in radii of the source
    tail: tuple[float, float] = (1e-200, 1e-4)  # of the source's peak
    fewest_in_tail: int = 500
    scatter: float = 2.5  # sines and powers in front of a Gaussian scatter its logarithm by 1 or 2


PACKET_TUNING = PacketTuning()


@dataclass(frozen=True, eq=False)
class Envelope:
    """Sines times e^(−|y|²), with y = transform·(x − center), fitted out to |y| = radius."""

    center: Array
    transform: Array
    radius: float
    bandwidth: float
    width: int
    seed: int


def _suits(request: Request) -> bool:
    problem = request.problem
    infinity = request.analysis.infinity
    plain = not (problem.geometry.groups or problem.domain.box.walls or problem.t_end)
    plain = plain and not (
        request.others
        or problem.geometry.sheets
        or request.analysis.sites
        or request.inventory.seams
    )
    linear = not (problem.coefficients.reaction or infinity.limit or infinity.wavenumber)
    bounded_holes = all(hole.bounded for hole in problem.domain.holes)
    return plain and linear and bounded_holes and problem.dim > 1


def _in_ball(
    count: int, pointwise: PointwiseProblem, rng: np.random.Generator, crowding: float = 1.0
) -> Array:
    u = lattice(count, pointwise.dim, rng)
    return directions(u[1:], pointwise.mapping) * u[0] ** (crowding / pointwise.dim)


def _gaussian_tail(pointwise: PointwiseProblem, reach: float) -> tuple[Array, Array] | None:
    """The centre and transform of an envelope, if the logarithm of the source is a paraboloid."""
    tuning = PACKET_TUNING
    dim = pointwise.dim
    origin = pointwise.near_field.center
    y = tuning.scout_reach * _in_ball(tuning.scouts, pointwise, np.random.default_rng(0))
    y = y[:, pointwise.problem.domain.contains(origin[:, None] + reach * y)]
    size = np.abs(pointwise.source(origin[:, None] + reach * y, 0)) + np.zeros(y.shape[1])
    in_tail = (size > tuning.tail[0] * size.max()) & (size < tuning.tail[1] * size.max())
    if in_tail.sum() < tuning.fewest_in_tail:
        return None

    y = y[:, in_tail]
    exponent = -np.log(size[in_tail])
    squares = [y[i] * y[j] for i, j in combinations_with_replacement(range(dim), 2)]
    columns = np.array([*squares, *y, np.log((y * y).sum(0)), np.ones(len(exponent))])
    fitted = np.linalg.lstsq(columns.T, exponent, rcond=None)[0]
    curvature = np.zeros((dim, dim))
    curvature[np.triu_indices(dim)] = fitted[: len(squares)] / 2
    curvature += curvature.T
    if (
        np.std(fitted @ columns - exponent) > tuning.scatter
        or np.linalg.eigvalsh(curvature)[0] <= 0
    ):
        return None
    slope = fitted[len(squares) :][:dim]
    center = origin - reach * np.linalg.solve(curvature, slope) / 2
    return center, np.linalg.cholesky(curvature).T / reach


def _pilots(request: Request) -> Iterator[Layout]:
    """Small networks of rising bandwidth."""
    tuning = PACKET_TUNING
    reach = request.analysis.inventory.reach
    if reach is None or asks_for_patches(request.method) or not _suits(request):
        return
    if (tail := _gaussian_tail(request.pointwise, reach)) is None:
        return
    radius = float(np.sqrt(tuning.spare_digits - np.log(request.tol)))
    for bandwidth in tuning.bandwidths:
        envelope = Envelope(*tail, radius, bandwidth, tuning.pilot_width, request.seed)
        yield PacketLayout(request.analysis, envelope)


def _from_plan(request: Request, plan: Plan) -> Layout | None:
    envelope = Envelope(**{entry.name: plan.values[entry.name] for entry in fields(Envelope)})
    return PacketLayout(request.analysis, envelope) if _suits(request) else None


class PacketLayout(Layout):
    patience = PACKET_TUNING.patience
    most_unknowns = PACKET_TUNING.most_unknowns

    def __init__(self, analysis: Analysis, envelope: Envelope) -> None:
        self.analysis = analysis
        self.envelope = envelope
        tuning = PACKET_TUNING
        pointwise = analysis.pointwise
        rng = np.random.default_rng(envelope.seed)
        waves = Waves.draw(envelope.width, pointwise.dim, envelope.bandwidth, rng)
        self.subnets = [Subnet(Affine(Enveloped(waves), envelope.center, envelope.transform), 0)]

        count = round(tuning.points_per_feature * envelope.width)
        fitted = envelope.radius * _in_ball(count, pointwise, rng, tuning.fit_crowding)
        self.fit = list(self._batches(fitted, rng))

        near = _in_ball(count, pointwise, rng, tuning.fresh_crowding)
        near = tuning.fresh_reach * envelope.radius * near
        # The data's own peaks, and points far beyond the envelope, show whatever the packet misses.
        far = (pointwise.far_points(distance, 16) for distance in (3, 30))
        others = np.hstack([analysis.inventory.marks, pointwise.near_points, *far])
        beyond = envelope.transform @ (others - envelope.center[:, None])
        self.fresh = list(self._batches(np.hstack([near, beyond]), rng))

    def _batches(self, y: Array, rng: np.random.Generator) -> Iterator[PointBatch]:
        pointwise = self.analysis.pointwise
        geometry = pointwise.problem.geometry
        x = self.envelope.center[:, None] + np.linalg.solve(self.envelope.transform, y)
        yield PointBatch("equation", (self.subnets[0],), x[:, geometry.domain.contains(x)])
        count = round(PACKET_TUNING.points_per_hole * self.envelope.width ** (1 - 1 / len(y)))
        for hole in geometry.domain.holes:
            seed = int(rng.integers(2**32))
            for contact in geometry.probe(hole, pointwise.near_field, count, seed):
                yield PointBatch.on(contact, {0: self.subnets[0]})

    def partition(self) -> ShapePartition:
        return ShapePartition.by_material(self.analysis.pointwise.problem.geometry, [0])

    def settings(self, tol: float) -> dict[str, Any]:
        return {"plan": Plan(PACKET.name, self.analysis.pointwise.dim, tol, vars(self.envelope))}

    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        tuning = PACKET_TUNING
        digits = np.log(target) / np.log(min(largest_error(errors), 0.1))
        growth = np.clip(
            digits ** (tuning.growth_power * self.analysis.pointwise.dim), *tuning.growth
        )
        width = 2 * round(self.envelope.width * growth / 2)
        return PacketLayout(self.analysis, replace(self.envelope, width=width))


PACKET = LayoutKind("packet", _pilots, _from_plan, PACKET_TUNING.promising)
