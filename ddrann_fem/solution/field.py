"""Networks with their output weights: a function on the whole domain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.pointwise import PointwiseProblem, apply_finite
from ..core import FARTHEST, Array, chunks, multiply
from ..errors import ProblemError
from ..geometry.ellipsoids import NO_BALLS, Balls
from ..geometry.materials import MaterialGeometry, just_beside
from ..geometry.partition import Partition, ShapePartition, groups
from ..geometry.shapes import Box, NearField
from ..linalg.workers import Workers
from ..networks.base import Network
from ..networks.jets import IDENTITY, Operator
from ..problem.data import Data

PIECE = 4096  # points that one thread evaluates at a time


@dataclass(frozen=True, eq=False)
class Timeline:
    """Chebyshev series between `breaks`, with shape (intervals, degrees, amplitudes)."""

    breaks: Array
    series: Array

    def step_at(self, t: Array) -> Array:
        """The length of the interval that holds each time."""
        return np.diff(self.breaks)[np.searchsorted(self.breaks[1:-1], t)]

    def __call__(self, t: Array, slope: bool = False) -> Array:
        """The amplitudes or their time derivatives, with shape (times, amplitudes)."""
        result = np.empty((len(t), self.series.shape[2]), self.series.dtype)
        interval = np.searchsorted(self.breaks[1:-1], t)
        for i, index in groups(interval):
            start, end = self.breaks[i : i + 2]
            series = self.series[i]
            if slope:
                series = np.polynomial.chebyshev.chebder(series) * 2 / (end - start)
            local = 2 * (t[index] - start) / (end - start) - 1
            result[index] = np.polynomial.chebyshev.chebvander(local, len(series) - 1) @ series
        return result


@dataclass(frozen=True, eq=False)
class Field:
    """In region i, networks[i] with weights[i], plus `background` if lifted[i].

    With a `timeline`, the networks depend on space alone and have one column of weights for each of
    its amplitudes. `step` is for finite differences of the background. `logarithmic` marks growth
    at infinity, and `wavenumber` radiation. Outside a `window`, the values are not those of the
    solution. The networks of the fields in `more` are added, each on its own regions.
    u is infinite at the centres of the `sources`, and jumps at those of the `margins`.
    """

    partition: Partition
    networks: tuple[Network, ...]
    weights: tuple[Array, ...]
    lifted: Array
    background: Data
    near_field: NearField
    step: float
    complex_: bool
    t_end: float | None = None
    timeline: Timeline | None = None
    window: Box | None = None
    logarithmic: bool = False
    wavenumber: complex = 0
    more: tuple[Field, ...] = ()
    sources: Balls = NO_BALLS
    margins: Balls = NO_BALLS

    @staticmethod
    def of_one(
        pointwise: PointwiseProblem, network: Network, weights: Array, label: int = 0
    ) -> Field:
        """One network for the whole domain of a steady problem."""
        lifted = np.ones(1, bool)
        partition = ShapePartition.by_material(pointwise.problem.geometry, [label])
        known = pointwise.background(pointwise.near_field.center[:, None])
        complex_ = np.iscomplexobj(weights) or np.iscomplexobj(known)
        return Field(
            partition,
            (network,),
            (weights,),
            lifted,
            pointwise.background,
            pointwise.near_field,
            pointwise.step,
            complex_,
        )

    @property
    def geometry(self) -> MaterialGeometry:
        return self.partition.geometry

    @property
    def dim(self) -> int:
        return self.geometry.domain.dim

    @property
    def summands(self) -> tuple[Field, ...]:
        return self, *self.more

    @property
    def unknowns(self) -> int:
        return sum(network.unknowns for part in self.summands for network in part.networks)

    @property
    def effort(self) -> int:
        return sum(network.effort for part in self.summands for network in part.networks)

    @property
    def horizon(self) -> float:
        return min(network.horizon for part in self.summands for network in part.networks)

    def locate(self, x: Array) -> Array:
        return self.partition.locate(x if self.timeline is None else x[: self.dim])

    def known(self, x: Array, operator: Operator = IDENTITY) -> Array:
        """An operator applied to u∞."""
        if self.background.zero:
            return np.zeros(x.shape[1])
        return apply_finite(operator, self.background, x, self.step, self.near_field)

    def __call__(self, x: Array, operator: Operator = IDENTITY, side: Array | None = None) -> Array:
        """An operator applied to u. The points in `side`, if given, choose the regions."""
        result = np.empty(
            x.shape[1], complex if self.complex_ or operator.dtype.kind == "c" else float
        )
        for s in chunks(x.shape[1], 1):
            y, local, values = x[:, s], operator[s], result[s]
            near = self._within_range(y if side is None else just_beside(y, side[:, s] - y))
            region = self.locate(near if side is None else side[:, s])
            pieces = _pieces(region)
            jobs = [(i, near[:, index], local[index]) for i, index in pieces]
            for (_, index), part in zip(pieces, _run(self._in_region, jobs), strict=True):
                values[index] = part if np.iscomplexobj(values) else part.real
            lifted = np.flatnonzero(self.lifted[region])
            if len(lifted) and not self.background.zero:
                known = self.known(y[:, lifted], local[lifted])
                values[lifted] += known if np.iscomplexobj(values) else known.real
        return sum((part(x, operator, side) for part in self.more), result)

    def gradient(self, x: Array) -> Array:
        """That in space. Networks that can, give all its components in one pass."""
        axes = [Operator.derivative(axis, len(x)) for axis in range(self.dim)]
        if self.t_end is not None:
            return np.array([self(x, operator) for operator in axes])
        result = np.empty(x.shape, complex)
        near = self._within_range(x)
        region = self.locate(near)
        pieces = _pieces(region)
        jobs = [(self.networks[i], near[:, index], self.weights[i]) for i, index in pieces]
        for (_, index), part in zip(pieces, _run(_gradient, jobs), strict=True):
            result[:, index] = part
        if (lifted := self.lifted[region]).any() and not self.background.zero:
            result[:, lifted] += [self.known(x[:, lifted], operator) for operator in axes]
        own = result if self.complex_ else result.real
        return sum((part.gradient(x) for part in self.more), own)

    def columns(self, x: Array) -> Array:
        """The networks' share for each column of the weights, at points in space."""
        kind = np.result_type(self.weights[0], complex if self.complex_ else float)
        values = np.zeros((x.shape[1], self.weights[0].shape[1]), kind)
        for i, index in groups(self.partition.locate(x)):
            values[index] = self.networks[i].combine(x[:, index], IDENTITY, self.weights[i])
        return sum((part.columns(x) for part in self.more), values)

    def share_and_strength(self, x: Array, operator: Operator, side: Array) -> tuple[Array, Array]:
        """An operator applied to the networks' share of u, and its size on a function of size one.

        The second is as large as the finest variation that u is capable of there.
        """
        values = np.zeros(x.shape[1], complex)
        strength = np.zeros(x.shape[1])
        for i, index in groups(self.locate(side)):
            y = just_beside(x[:, index], side[:, index] - x[:, index])
            network = self.networks[i]
            if self.timeline is None:
                term = network.term(y, operator[index])
                values[index] = term @ self.weights[i]
                strength[index] = term.strength
                continue
            spatial, rate = _split_off_time(operator[index])
            values[index] = self._in_region(i, y, operator[index])
            strength[index] = network.term(y[:-1], spatial).strength
            if rate is not None:
                strength[index] += np.abs(rate) / self.timeline.step_at(y[-1])
        for part in self.more:
            share, size = part.share_and_strength(x, operator, side)
            values += share
            strength = np.maximum(strength, size)
        return values if self.complex_ or operator.dtype.kind == "c" else values.real, strength

    def _within_range(self, x: Array) -> Array:
        """Points whose squares would overflow, drawn in to where all that decays is long gone."""
        excess = np.abs(x).max(0) / FARTHEST
        if excess.max(initial=0) <= 1:
            return x
        if self.logarithmic:
            raise ProblemError(
                f"A logarithmic solution can be evaluated out to {FARTHEST:.0e} only."
            )
        return np.where(np.abs(x) > 1e-40 * FARTHEST, x / excess.clip(1), x)

    def _in_region(self, i: int, x: Array, operator: Operator) -> Array:
        network, weights = self.networks[i], self.weights[i]
        if self.timeline is None:
            return network.combine(x, operator, weights)
        t, x = x[-1], x[:-1]
        spatial, rate = _split_off_time(operator)
        parts = [(spatial, False)] + ([] if rate is None else [(Operator(rate), True)])
        total = np.zeros(len(t), complex)
        for part, slope in parts:
            if (t == t[0]).all():
                amplitudes = self.timeline(t[:1], slope).T
                total += network.combine(x, part, multiply(weights, amplitudes)[:, 0])
                continue
            for s in chunks(len(t), weights.shape[1] // 8):
                shapes = network.combine(x[:, s], part[s], weights)
                total[s] += np.einsum("nk,nk->n", shapes, self.timeline(t[s], slope))
        return total


def _pieces(region: Array) -> list[tuple[int, Array]]:
    """The points of each region, in shares for one thread."""
    return [(i, own[k : k + PIECE]) for i, own in groups(region) for k in range(0, len(own), PIECE)]


def _run(function: Callable[..., Array], jobs: list[tuple[Any, Array, Any]]) -> list[Array]:
    many = sum(x.shape[1] for _, x, _ in jobs) > PIECE
    return (Workers().run if many else Workers().ask)(function, jobs)


def _gradient(network: Network, x: Array, weights: Array) -> Array:
    return network.gradient(x, weights)


def _split_off_time(operator: Operator) -> tuple[Operator, Array | None]:
    """The part of an operator that acts in space, and the factor of its time derivative."""
    value, gradient, hessian = operator.parts
    if gradient is None:
        return operator, None
    spatial = Operator(value, gradient[:-1], None if hessian is None else hessian[:-1, :-1])
    return spatial, gradient[-1] if gradient[-1].any() else None


def growth(x: Array, geometry: MaterialGeometry, near_field: NearField) -> Array:
    """1 + ln(1 + r/L): what errors are relative to, where the solution grows like a logarithm."""
    near_field = geometry.near_field or near_field
    return 1 + np.log1p(near_field.distance(x) / near_field.length)
