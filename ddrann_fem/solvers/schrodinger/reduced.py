"""One span of time, by a reduced model.

With the resolvent T = (σ + L/m)⁻¹ of a least-squares fit in space, m·u_t + Lu = f becomes
u = T(σu − u_t) + p(t), where p is the fit to the data at time t. One factorisation gives a Krylov
space of T, and in that space the equation is a small system of ordinary differential equations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...assembly.batches import PointBatch, Subnet
from ...assembly.system import System
from ...checks.residuals import Attempt, assess
from ...core import Array
from ...layouts.base import Layout
from ...networks.jets import IDENTITY
from ...solution.field import Timeline
from ..job import Job
from ..krylov import Krylov, Resolvent
from .radau import integrate, scheme, tabulate

CHECK_TIMES = 24
MOST_VECTORS = 1200

State = Callable[[PointBatch], Array]  # the networks' share of u at the points of an equation batch


class Outcome(NamedTuple):
    """u = Σ shapes·timeline(t − start). `early` says that the error is largest near the start."""

    attempt: Attempt
    shapes: dict[Subnet, Array]
    timeline: Timeline
    early: bool

    def final(self, batch: PointBatch) -> Array:
        subnet = batch.subnets[0]
        return subnet.network.combine(batch.x, IDENTITY, self.attempt.weights[subnet][:, -1])


class Span:
    """The time from `start` to `stop`. Modes that grow faster than `growth` are spurious.

    If it is `rough`, only its end is wanted.
    """

    def __init__(
        self, job: Job, start: float, stop: float, shift: float, growth: float, rough: bool = False
    ) -> None:
        self.job, self.start, self.length, self.rough = job, start, stop - start, rough
        self.mass, self.growth = job.pointwise.problem.coefficients.mass, growth + 4 / self.length
        self.shift = max(shift, 6 / self.length) + 2 * growth
        self.factor = job.factorer(self.mass * self.shift, forced=False)
        # Krylov vectors are rough, and would get huge weights that then cancel.
        self.factor.ridge = max(self.factor.ridge, 1e-7 * job.tol)
        self.size = 24
        problem = job.pointwise.problem
        self.data = [problem.coefficients.source, problem.limit[0]]
        self.data += [condition.g for condition in problem.boundary.values()]

    def _rhs(self, batch: PointBatch, times: Array) -> Array:
        """The weighted right-hand side of a batch, with a last axis of times."""
        assembler, count = self.factor.assembler, batch.x.shape[1]
        weight = assembler.block(batch).weight[:, None]
        if all(datum.zero for datum in self.data):
            return np.zeros((len(weight), len(times)))
        x = np.vstack([np.tile(batch.x, len(times)), np.repeat(self.start + times, count)])
        normal = None if batch.normal is None else np.tile(batch.normal + 0 * batch.x, len(times))
        values = assembler.data(replace(batch, normal=normal), x).reshape(-1, len(times), count)
        return weight * np.hstack(list(values)).T

    def one_step(self, state: State, layout: Layout) -> Attempt:
        """One implicit Euler step from the state, and steady solves for the data at later times."""
        assembler, system = self.factor.assembler, self.factor(layout)
        times = self.length * np.array([0, 0.1, 0.5, 1])

        def rhs(batch: PointBatch) -> Array:
            if batch.role != "equation":
                return self._rhs(batch, times)
            source = self.mass * self.shift * state(batch)[:, None] * (times == 0)
            return self._rhs(batch, times) + assembler.block(batch).load(batch, {batch: source})

        def misfit(batch: PointBatch) -> Array:
            return assembler.block(batch).misfit(weights, rhs(batch))

        weights, residuals = system.solve(np.vstack([rhs(batch) for batch in layout.fit]))
        return assess(system, assembler, self.job.infinity, weights, residuals, misfit, True)

    def _forcing(self, system: System) -> tuple[Timeline, Array]:
        """The right-hand sides as amplitudes in time, times a few fixed vectors."""

        def rhs(times: Array) -> Array:
            return np.vstack([self._rhs(batch, times) for batch in system.layout.fit])

        if not any(datum.timed for datum in self.data):
            return Timeline(np.array([0, self.length]), np.ones((1, 1, 1))), rhs(np.zeros(1))
        tol = 0.01 * self.job.tol / np.sqrt(self.shift * self.length)
        breaks, tables = tabulate(lambda times: rhs(times).T, self.length, tol)
        series = np.array([scheme()[2] @ table for table in tables])
        left, sizes, right = np.linalg.svd(series.reshape(-1, series.shape[2]), full_matrices=False)
        rank = max(1, int((sizes > tol * sizes[0]).sum()))
        amplitudes = Timeline(breaks, left[:, :rank].reshape(*series.shape[:2], rank))
        return amplitudes, right[:rank].T * sizes[:rank]

    def _reduce(
        self, resolvent: Resolvent, start: Array, forcing: Timeline, images: Array
    ) -> tuple[Krylov, Timeline, float]:
        """Grow the Krylov space until the solution in it stops changing."""
        tol, vectors = self.job.tol, np.hstack([start, images])
        if any(block.complex_ for block in resolvent.system.blocks):
            vectors = vectors.astype(complex)
        if not vectors.any():
            vectors = np.hstack([vectors, resolvent.roots])
        krylov = Krylov(resolvent, vectors, min(MOST_VECTORS, len(start) // 2), 1e-4 * tol)
        times = self.length * (np.ones(1) if self.rough else np.linspace(0, 1, 50) ** 2)
        previous, change, slow = None, np.inf, 0
        krylov.grow(self.size)
        while True:
            n, inner = krylov.size, krylov.coordinates(vectors)[: krylov.size]
            into = inner[:, 1 : 1 + images.shape[1]]
            y, z, error = integrate(
                krylov.h[:n, :n], self.shift, inner[:, 0], forcing, into, self.growth, 0.05 * tol
            )
            values, older = y(times), change
            if previous is not None:
                gap = np.linalg.norm(
                    values - np.pad(previous, [(0, 0), (0, n - previous.shape[1])]), axis=1
                )
                change = gap.max() / max(np.linalg.norm(values, axis=1).max(), 1e-300)
            # On a layout that is too coarse the change stalls, and its residuals show where.
            slow = slow + 1 if older < 0.02 and change > 0.5 * older else 0
            if change < 0.2 * tol or krylov.exhausted or slow > 1:
                self.size = max(24, int(n / 1.7))
                doubt = 0 if krylov.size == krylov.known else change / (1 if slow else 3)
                return krylov, z, max(0 if self.rough else error, doubt)
            previous = values
            krylov.grow(int(1.25 * n) + 4)

    def advance(self, state: State, layout: Layout) -> Outcome:
        job, assembler = self.job, self.factor.assembler
        with job.search.stage("fit"):
            system = self.factor(layout)
            resolvent = Resolvent(system, self.mass)
            start = (
                np.concatenate([state(piece) for piece in resolvent.pieces])[:, None]
                * resolvent.roots
            )
            forcing, loads = self._forcing(system)
            particular = system.solve(loads)[0]
            krylov, z, doubt = self._reduce(resolvent, start, forcing, resolvent.values(particular))
            shapes = np.hstack([krylov.weights[: krylov.size].T, resolvent.stack(particular)])
            timeline = _joined(z, forcing, real=not np.iscomplexobj(shapes))
        with job.search.stage("check"):
            times = (
                self.length * np.array([0.7, 1]) if self.rough else _check_times(timeline.breaks)
            )
            amplitudes = timeline(times).T
            weights = resolvent.unstack(shapes @ amplitudes)
            rates = resolvent.unstack(
                shapes @ (self.shift * amplitudes - timeline(times, slope=True).T)
            )
            vectors = krylov.basis[: krylov.size].T @ amplitudes[: krylov.size]
            rhs = resolvent.rhs(vectors) + loads @ amplitudes[krylov.size :]
            steps = np.diff(timeline.breaks)[np.searchsorted(timeline.breaks[1:-1], times)]
            by_time = np.zeros(len(times))

            def misfit(batch: PointBatch) -> Array:
                block, subnet = assembler.block(batch), batch.subnets[0]
                residual = block.misfit(weights, self._rhs(batch, times))
                if batch.role == "equation":
                    values = subnet.network.combine(
                        batch.x, IDENTITY, np.hstack([rates[subnet], weights[subnet][:, :1]])
                    )
                    residual = residual + block.load(batch, {batch: self.mass * values[:, :-1]})
                    # A residual that lasts only for a short step has no time to do its full harm.
                    residual = residual * np.minimum(
                        1, steps / (block.weight * block.unit)[:, None]
                    )
                    if not self.rough:
                        residual[:, 0] = (values[:, -1] - state(batch)) / block.unit
                np.maximum(by_time, np.abs(residual).max(0), out=by_time)
                return residual

            attempt = assess(
                system, assembler, job.infinity, weights, system.solve(rhs)[1], misfit, True
            )
        attempt.estimate = max(attempt.estimate, doubt)
        late = times > 0.05 * self.length
        early = by_time[~late].max(initial=0) > 10 * by_time[late].max()
        return Outcome(attempt, resolvent.unstack(shapes), timeline, bool(early))


def _joined(z: Timeline, forcing: Timeline, real: bool) -> Timeline:
    """Both sets of amplitudes, on the finer breaks of `z`."""
    nodes, _, to_series = scheme()
    steps = zip(z.breaks, np.diff(z.breaks), strict=False)
    resampled = np.array([to_series @ forcing(start + length * nodes) for start, length in steps])
    series = np.concatenate([z.series, resampled], axis=2)
    return Timeline(z.breaks, series.real.copy() if real else series)


def _check_times(breaks: Array) -> Array:
    """Both ends, and times that are spread evenly over the steps, whatever their lengths."""
    count = max(CHECK_TIMES, min(2 * len(breaks), 100))
    positions = (np.arange(count) + 0.618) / count * (len(breaks) - 1)
    return np.concatenate([[0], np.interp(positions, np.arange(len(breaks)), breaks), breaks[-1:]])
