"""Time-dependent problems: in one space-time solve if that is small, and else by a reduced model.

With the resolvent T = (σ + L/m)⁻¹ of a least-squares fit in space, m·u_t + Lu = f becomes
u = T(σu − u_t) + p(t), where p is the fit to the data at time t. One factorisation gives a Krylov
space of T, and in that space the equation is a small system of ordinary differential equations.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Array
from ..discretization.layout import Batch, Layout
from ..discretization.system import System
from ..errors import ProblemError
from ..networks.jets import IDENTITY
from ..problem.infinity import by_material, local_coefficients
from ..solution.field import Timeline
from ..solution.solution import Solution
from .assess import Attempt, assess
from .job import Job
from .krylov import Krylov, Resolvent
from .radau import integrate, scheme, tabulate
from .steady import linear_fit, solve_steady, space_time
from .window import ROTATION, stage

SHORT = 12_000  # unknowns up to which one space-time solve is the quicker way
CHECK_TIMES = 40
ACCUMULATION = (
    1.5,
    4.0,
)  # of errors over time, measured: for heat, which damps them, and for waves


def solve_in_time(job: Job) -> Solution:
    problem, method = job.model.problem, job.method
    window, end = getattr(method, "window", None), problem.t_end or 0.0
    alphas = [c.alpha for c in problem.boundary.values() if c.alpha is not None]
    changing = any(data.timed for data in (*problem.coefficients.operator_data, *alphas))
    if changing or method.by_hand or (method.plan and len(method.plan.atlas.lo) > problem.dim):
        if window is not None:
            raise ProblemError("A window needs automatic regions and a steady potential. Drop it.")
        return solve_steady(job, None)
    with job.search.stage("survey"):
        evolution = Evolution(job, window)
    if problem.dim == 1 and window is None and method.plan is None and evolution.periods < 10:
        job.search.run([job.patches(space_time(job.model.atlas, end))], linear_fit(job), SHORT)
    if not job.search.done:
        job.search.run([job.given_layout() or evolution.first_layout()], evolution.fit)
    best = job.search.best
    assert best is not None
    if "timeline" in best.extras:
        solution = evolution.solution(best)
    else:
        solution = job.solution(best, {zone: w[:, 0] for zone, w in best.weights.items()})
    job.require_converged(best, solution)
    return solution


class Evolution:
    def __init__(self, job: Job, window: Any) -> None:
        self.job, model = job, job.model
        self.end, self.mass = model.problem.t_end or 0.0, model.problem.coefficients.mass
        self.stage = stage(model, job.tol, window)
        beta, _, gamma = local_coefficients(model, model.problem.with_time(model.near_points))
        rate = float(np.median(np.abs(beta))) * self.stage.typical**2
        self.periods = rate * self.end
        waves = bool(complex(self.mass).imag)
        # The Krylov space is smallest for a shift amid the rates that matter.
        self.shift = max(
            0.5 * self.stage.wavenumber**2 if waves else 3 * np.sqrt(rate / self.end), 6 / self.end
        )
        self.growth = 4 / self.end + max(0.0, (-gamma / self.mass).real.max())
        self.shift += 2 * self.growth - 8 / self.end
        self.factor = job.factorer(self.mass * self.shift, forced=False)
        # Krylov vectors are rough, and would get huge weights that then cancel.
        self.factor.ridge = max(self.factor.ridge, 1e-7 * job.tol)
        self.size = 24

    def first_layout(self) -> Layout:
        rotation = ROTATION if self.stage.window else 0.0
        return self.job.patches(self.stage.atlas, 0.5 * self.stage.wavenumber, rotation)

    def _data(self, batches: list[Batch], times: Array) -> list[Array]:
        """The weighted right-hand sides of batches, with a last axis of times."""
        assembler, columns = self.factor.assembler, []
        for batch in batches:
            count = batch.x.shape[1]
            x = np.vstack([np.tile(batch.x, len(times)), np.repeat(times, count)])
            normal = (
                None if batch.normal is None else np.tile(batch.normal + 0 * batch.x, len(times))
            )
            values = assembler.data(replace(batch, normal=normal), x).reshape(-1, len(times), count)
            columns.append(assembler.block(batch).weight[:, None] * np.hstack(list(values)).T)
        return columns

    def _forcing(self, system: System) -> tuple[Timeline, Array]:
        """The right-hand sides as amplitudes in time, times a few fixed vectors."""
        problem, fit = self.job.model.problem, system.layout.fit
        data = [
            problem.coefficients.source,
            problem.limit[0],
            *(c.g for c in problem.boundary.values()),
        ]
        self.forced = not all(datum.zero for datum in data)
        if not any(datum.timed for datum in data):
            return Timeline(np.array([0, self.end]), np.ones((1, 1, 1))), np.vstack(
                self._data(fit, np.zeros(1))
            )
        tol = 0.01 * self.job.tol / max(1, np.sqrt(self.shift * self.end))
        breaks, tables = tabulate(lambda t: np.vstack(self._data(fit, t)).T, self.end, tol)
        series = np.array([scheme()[2] @ table for table in tables])
        left, sizes, right = np.linalg.svd(series.reshape(-1, series.shape[2]), full_matrices=False)
        rank = max(1, int((sizes > tol * sizes[0]).sum()))
        amplitudes = Timeline(breaks, left[:, :rank].reshape(*series.shape[:2], rank))
        return amplitudes, right[:rank].T * sizes[:rank]

    def _reduce(
        self, resolvent: Resolvent, forcing: Timeline, images: Array
    ) -> tuple[Krylov, Timeline, float]:
        """Grow the Krylov space until the solution in it stops changing."""
        model, tol = self.job.model, self.job.tol
        start = by_material(model, model.problem.with_time(resolvent.x), model.initial)[:, None]
        start = (start if start.imag.any() else start.real) * resolvent.roots
        vectors = np.hstack([start, images])
        if any(block.complex_ for block in resolvent.system.blocks):
            vectors = vectors.astype(complex)
        if not vectors.any():
            vectors = np.hstack([vectors, resolvent.roots])
        krylov = Krylov(resolvent, vectors, min(1200, len(start) // 2), 1e-4 * tol)
        times, previous, change = self.end * np.linspace(0, 1, 50) ** 2, None, np.inf
        krylov.grow(self.size)
        while True:
            n, inner = krylov.size, krylov.coordinates(vectors)[: krylov.size]
            into = inner[:, 1 : 1 + images.shape[1]]
            y, z, error = integrate(
                krylov.h[:n, :n], self.shift, inner[:, 0], forcing, into, self.growth, 0.05 * tol
            )
            values, older = y(times), change
            if previous is not None:
                gap = values - np.pad(previous, [(0, 0), (0, n - previous.shape[1])])
                change = np.linalg.norm(gap, axis=1).max() / max(
                    np.linalg.norm(values, axis=1).max(), 1e-300
                )
            # On a layout that is too coarse the change stalls, and its residuals show where.
            stalled = older < 0.02 and change > 0.5 * older
            if change < 0.3 * tol or krylov.exhausted or stalled:
                self.size = max(24, int(n / 1.7))
                return (
                    krylov,
                    z,
                    max(
                        error, 0 if krylov.size == krylov.known else change / (1 if stalled else 3)
                    ),
                )
            previous = values
            krylov.grow(int(1.25 * n) + 4)

    def fit(self, layout: Layout) -> Attempt:
        job, model, assembler = self.job, self.job.model, self.factor.assembler
        with job.search.stage("fit"):
            system = self.factor(layout)
            resolvent = Resolvent(system, self.mass)
            forcing, loads = self._forcing(system)
            particular = system.solve(loads)[0]
            krylov, z, doubt = self._reduce(resolvent, forcing, resolvent.values(particular))
            shapes = np.hstack([krylov.weights[: krylov.size].T, resolvent.stack(particular)])
            timeline = _joined(z, forcing, real=not np.iscomplexobj(shapes))
        with job.search.stage("check"):
            times = _check_times(timeline.breaks)
            amplitudes = timeline(times).T
            weights = resolvent.unstack(shapes @ amplitudes)
            rates = resolvent.unstack(
                shapes @ (self.shift * amplitudes - timeline(times, slope=True).T)
            )
            vectors = krylov.basis[: krylov.size].T @ amplitudes[: krylov.size]
            rhs = resolvent.rhs(vectors) + loads @ amplitudes[krylov.size :]
            steps = np.diff(timeline.breaks)[np.searchsorted(timeline.breaks[1:-1], times)]

            def misfit(batch: Batch) -> Array:
                block, zone = assembler.block(batch), batch.zones[0]
                data = self._data([batch], times)[0] if self.forced else np.zeros(1)
                if batch.role != "equation":
                    return block.misfit(weights, data)
                values = zone.network.combine(
                    batch.x, IDENTITY, np.hstack([rates[zone], weights[zone][:, :1]])
                )
                residual = block.misfit(
                    weights, data + block.load(batch, {batch: self.mass * values[:, :-1]})
                )
                # A residual that lasts only for a short step has no time to do its full harm.
                residual = residual * np.minimum(1, steps / (block.weight * block.unit)[:, None])
                initial = model.initial(model.problem.with_time(batch.x), zone.label)
                residual[:, 0] = (values[:, -1] - initial) / block.unit
                return residual

            attempt = assess(
                system, assembler, job.infinity, weights, system.solve(rhs)[1], misfit, True
            )
        attempt.estimate = max(
            ACCUMULATION[bool(complex(self.mass).imag)] * attempt.estimate, doubt
        )
        attempt.extras.update(timeline=timeline, shapes=resolvent.unstack(shapes))
        return attempt

    def solution(self, attempt: Attempt) -> Solution:
        shapes: Any = attempt.extras["shapes"]
        window = self.stage.window
        frame = self.job.model.atlas.frame if window else self.stage.atlas.frame
        solution = self.job.solution(
            attempt, shapes, timeline=attempt.extras["timeline"], window=window, frame=frame
        )
        settings = replace(solution.report.settings, window=window)
        return replace(solution, report=replace(solution.report, settings=settings))


def _joined(z: Timeline, forcing: Timeline, real: bool) -> Timeline:
    """Both sets of amplitudes, on the finer breaks of `z`."""
    nodes, _, to_series = scheme()
    spans = zip(z.breaks, np.diff(z.breaks), strict=False)
    resampled = np.array([to_series @ forcing(start + length * nodes) for start, length in spans])
    series = np.concatenate([z.series, resampled], axis=2)
    return Timeline(z.breaks, series.real.copy() if real else series)


def _check_times(breaks: Array) -> Array:
    """Zero, and times that are spread evenly over the steps, whatever their lengths."""
    positions = (np.arange(CHECK_TIMES) + 0.618) / CHECK_TIMES * (len(breaks) - 1)
    return np.concatenate([[0], np.interp(positions, np.arange(len(breaks)), breaks), breaks[-1:]])
