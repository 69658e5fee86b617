"""The whole interval of time, by a reduced model.

With the resolvent T = (σ + L/m)⁻¹ of a least-squares fit in space, m·u_t + Lu = f becomes
u = T(σu − u_t) + p(t), where p is the fit to the data at time t. One factorisation gives a Krylov
space of T, and in that space the equation is a small system of ordinary differential equations.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.probes import search_times
from ...assembly.batches import PointBatch, Weights
from ...checks.residuals import Fit, assess
from ...core import Array
from ...geometry.panels import GOLDEN
from ...layouts.base import Layout, Request
from ...linalg.workers import Workers
from ...networks.jets import IDENTITY
from ...solution.field import Timeline
from ..krylov import Krylov, Resolvent
from ..monitor import Monitor
from ..outcome import factorer_for
from ..search import Attempt
from ..time_series import data_at, first_breaks, forcing_changes, initial_at, inner_nodes, tabulate
from .radau import integrate
from .tuning import SCHRODINGER_TUNING


class Motion(NamedTuple):
    """u = Σ shapes·timeline(t)."""

    shapes: Weights
    timeline: Timeline


class ReducedModel:
    """`rate` is the largest that matters. Modes that grow faster than `growth` are spurious."""

    def __init__(
        self, request: Request, rate: float, growth: float, workers: Workers, monitor: Monitor
    ) -> None:
        tuning = SCHRODINGER_TUNING
        problem = request.problem
        self.request = request
        self.monitor = monitor
        self.end = problem.t_end or 0.0
        self.mass = problem.coefficients.mass
        self.growth = growth + tuning.spurious_growth / self.end
        self.shift = max(tuning.shift * rate, tuning.least_shift / self.end) + 2 * growth
        factor = factorer_for(replace(request, shift=self.mass * self.shift), workers, forced=False)
        joints = factor.assembler.interface_weight * (tuning.joints if problem.dim == 1 else 1)
        factor = replace(factor, assembler=replace(factor.assembler, interface_weight=joints))
        self.factor = replace(factor, ridge=max(factor.ridge, tuning.ridge * request.tol))
        self.size = tuning.first_vectors

    def _rhs(self, batch: PointBatch, times: Array) -> Array:
        """The weighted right-hand side of a batch, with a last axis of times."""
        assembler = self.factor.assembler
        return assembler.block(batch).weight[:, None] * data_at(assembler, batch, times)

    def one_step(self, layout: Layout) -> Attempt[None]:
        """One implicit Euler step from the start, and steady solves for the data at later times."""
        times = np.unique(
            search_times(self.request.problem, self.request.analysis.inventory.moments)
        )

        def rhs(batch: PointBatch) -> Array:
            if batch.role != "equation":
                return self._rhs(batch, times)
            start = initial_at(self.request.pointwise, batch)
            source = self.mass * self.shift * start[:, None] * (times == 0)
            block = self.factor.assembler.block(batch)
            return self._rhs(batch, times) + block.load(batch, {batch: source})

        fitted = Fit.of(self.factor(layout), rhs)
        return Attempt(layout, fitted.weights, assess(fitted, together=True), None)

    def _forcing(self, layout: Layout) -> tuple[Timeline, Array, float]:
        """The right-hand sides as amplitudes in time times a few fixed vectors; and their error."""

        def rhs(times: Array) -> Array:
            return np.vstack([self._rhs(batch, times) for batch in layout.fit])

        if not forcing_changes(self.request.problem):
            return Timeline(np.array([0, self.end]), np.ones((1, 1, 1))), rhs(np.zeros(1)), 0.0
        tol = SCHRODINGER_TUNING.data_error * self.request.tol / np.sqrt(self.shift * self.end)
        breaks = first_breaks(self.request.analysis.inventory.moments, self.end)
        table, error = tabulate(lambda times: rhs(times).T, breaks, tol)
        series = table.series
        left, sizes, right = np.linalg.svd(series.reshape(-1, series.shape[2]), full_matrices=False)
        rank = max(1, int((sizes > tol * sizes[0]).sum()))
        amplitudes = Timeline(table.breaks, left[:, :rank].reshape(*series.shape[:2], rank))
        return amplitudes, right[:rank].T * sizes[:rank], error

    def _reduce(
        self, resolvent: Resolvent, start: Array, forcing: Timeline, images: Array
    ) -> tuple[Krylov, Timeline, float]:
        """Grow the Krylov space until the solution in it stops changing."""
        tuning = SCHRODINGER_TUNING
        tol = self.request.tol
        vectors = np.hstack([start, images]).astype(complex)
        if not vectors.any():
            vectors = np.hstack([vectors, resolvent.roots])
        most = min(tuning.most_vectors, len(start) // 2)
        krylov = Krylov(resolvent, vectors, most, tuning.drop * tol)
        times = np.union1d(self.end * np.linspace(0, 1, 50) ** 2, forcing.breaks)
        previous = None
        change = np.inf
        slow = 0
        krylov.grow(self.size)
        while True:
            n = krylov.size
            inner = krylov.coordinates(vectors)[:n]
            system = (
                krylov.h[:n, :n],
                self.shift,
                inner[:, 0],
                forcing,
                inner[:, 1 : 1 + images.shape[1]],
            )
            y, z, error = integrate(*system, self.growth, tuning.step_error * tol)
            values = y(times)
            older = change
            if previous is not None:
                gap = values - np.pad(previous, [(0, 0), (0, n - previous.shape[1])])
                size = max(np.linalg.norm(values, axis=1).max(), 1e-300)
                change = np.linalg.norm(gap, axis=1).max() / size
            # On a layout that is too coarse the change stalls, and its residuals show where.
            slow = slow + 1 if older < tuning.converging and change > older / 2 else 0
            if change < tuning.settled * tol or krylov.exhausted or slow > tuning.most_stalls:
                self.size = max(tuning.first_vectors, int(tuning.restart_share * n))
                invariant = krylov.size == krylov.known
                return krylov, z, max(error, 0 if invariant else change / (1 if slow else 3))
            previous = values
            krylov.grow(int(tuning.vector_growth * n) + 4)

    def fit(self, layout: Layout) -> Attempt[Motion]:
        pointwise = self.request.pointwise
        with self.monitor.stage("fit"):
            system = self.factor(layout)
            resolvent = Resolvent(system, self.mass)
            start = np.concatenate([initial_at(pointwise, piece) for piece in resolvent.pieces])
            forcing, loads, data_error = self._forcing(layout)
            particular = system.solve(loads)[0]
            images = resolvent.values(particular)
            krylov, z, doubt = self._reduce(
                resolvent, start[:, None] * resolvent.roots, forcing, images
            )
            shapes = np.hstack([krylov.weights[: krylov.size].T, resolvent.stack(particular)])
            timeline = _joined(z, forcing)
        with self.monitor.stage("check"):
            times = _check_times(timeline.breaks)
            amplitudes = timeline(times).T
            weights = resolvent.unstack(shapes @ amplitudes)
            slopes = timeline(times, slope=True).T
            rates = resolvent.unstack(shapes @ (self.shift * amplitudes - slopes))
            vectors = krylov.basis[: krylov.size].T @ amplitudes[: krylov.size]
            rhs = resolvent.rhs(vectors) + loads @ amplitudes[krylov.size :]
            misfit = partial(self._misfit, weights, rates, times, timeline.step_at(times))
            fitted = Fit(system, weights, system.solve(rhs)[1], misfit)
            assessment = assess(fitted, together=True).times(SCHRODINGER_TUNING.accumulation)
            assessment = assessment.at_least(
                max(SCHRODINGER_TUNING.doubt_safety * doubt, data_error)
            )
        return Attempt(layout, weights, assessment, Motion(resolvent.unstack(shapes), timeline))

    def _misfit(
        self, weights: Weights, rates: Weights, times: Array, steps: Array, batch: PointBatch
    ) -> Array:
        """The residuals at the times; in the volume at the first, that of the initial value."""
        block = self.factor.assembler.block(batch)
        residual = block.misfit(weights, self._rhs(batch, times))
        if batch.role != "equation":
            return residual
        (subnet,) = batch.subnets
        columns = np.hstack([rates[subnet], weights[subnet][:, :1]])
        values = subnet.network.combine(batch.x, IDENTITY, columns)
        residual = residual + block.load(batch, {batch: self.mass * values[:, :-1]})
        response_time = (block.weight * block.unit)[:, None]
        # A residual that lasts only for a short step has no time to do its full harm.
        residual = residual * np.minimum(1, steps / response_time)
        residual[:, 0] = (values[:, -1] - initial_at(self.request.pointwise, batch)) / block.unit
        return residual


def _joined(z: Timeline, forcing: Timeline) -> Timeline:
    """Both sets of amplitudes, on the finer breaks of `z`."""
    nodes, to_series = inner_nodes()
    steps = zip(z.breaks, np.diff(z.breaks), strict=False)
    resampled = np.array([to_series @ forcing(start + length * nodes) for start, length in steps])
    return Timeline(z.breaks, np.concatenate([z.series, resampled], axis=2))


def _check_times(breaks: Array) -> Array:
    """Both ends, and times that are spread evenly over the steps, whatever their lengths."""
    count = int(np.clip(2 * len(breaks), *SCHRODINGER_TUNING.check_times))
    positions = (np.arange(count) + GOLDEN) / count * (len(breaks) - 1)
    return np.concatenate([[0], np.interp(positions, np.arange(len(breaks)), breaks), breaks[-1:]])
