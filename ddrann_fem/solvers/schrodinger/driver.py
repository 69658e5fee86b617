"""Time-dependent problems: in one space-time solve if that is small, and else span by span.

Waves keep their time scale, and take one span. Heat slows down, and takes spans that grow
geometrically from the start.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...analysis.infinity import local_coefficients
from ...analysis.pointwise import PointwiseProblem
from ...assembly.batches import PointBatch
from ...checks.residuals import Attempt
from ...core import Array, show
from ...errors import ConvergenceError, ProblemError
from ...layouts.base import Layout
from ...result import Solution
from ...solution.field import Timeline
from ..job import Job
from ..progress import Progress
from ..search import Search
from ..steady import linear_fit, solve_steady, space_time
from .reduced import Outcome, Span
from .window import ROTATION, stage

SHORT = 8_000  # unknowns up to which one space-time solve is the quicker way
STEP_BUDGET = 30_000  # unknowns to spend on resolving the data, before time is looked at
RATIO = 40.0  # between the ends of two spans; one shift serves about this range of rates
ACCUMULATION = (1.5, 4.0)  # of errors over time, measured: for heat, and for waves


def solve_in_time(job: Job) -> Solution:
    problem, method = job.pointwise.problem, job.method
    window, end = getattr(method, "window", None), problem.t_end or 0.0
    alphas = [c.alpha for c in problem.boundary.values() if c.alpha is not None]
    changing = any(data.timed for data in (*problem.coefficients.operator_data, *alphas))
    if (
        changing
        or method.by_hand
        or (method.plan and len(method.plan.values["atlas"].lo) > problem.dim)
    ):
        if window is not None:
            raise ProblemError("A window needs automatic regions and a steady potential. Drop it.")
        return solve_steady(job, None)
    with job.search.stage("survey"):
        evolution = Evolution(job, window)
    if (
        problem.dim == 1
        and not (window or method.plan or evolution.jump)
        and evolution.rate * end < 10
    ):
        job.search.run(
            [job.patches(space_time(job.pointwise.mapping, end))], linear_fit(job), SHORT
        )
    if not job.search.done:
        job.search.run([job.given_layout() or evolution.first_layout()], evolution.fit)
    best = job.search.best
    assert best is not None
    if "outcomes" in best.extras:
        solution = evolution.solution(best)
    else:
        solution = job.solution(best, {subnet: w[:, 0] for subnet, w in best.weights.items()})
    if evolution.jump:
        raise ConvergenceError(
            f"The initial value and the boundary value disagree {evolution.jump}, so u jumps "
            "there and no tolerance can hold at the first instant. This error's `.solution` has "
            f"an estimated error of {best.estimate:.1e} from t = {evolution.spans[0].length:.2g} "
            "on. Use it, or let the boundary value start from the initial one.",
            solution,
        )
    job.require_converged(best, solution)
    return solution


def _jump(pointwise: PointwiseProblem, tol: float) -> str:
    """Where the initial value differs from a Dirichlet value, if it does."""
    problem, geometry = pointwise.problem, pointwise.problem.geometry
    scale = np.abs(pointwise.initial(problem.with_time(pointwise.near_points), 0)).max(initial=0)
    for contact in (
        c for s in geometry.domain.shapes for c in geometry.probe(s, pointwise.near_field, 400)
    ):
        if contact.name is not None and problem.boundary[contact.name].alpha is None:
            x, label = problem.with_time(contact.x), contact.labels[0]
            given = pointwise.condition_value(contact.name, x, contact.normal, label)
            gap = np.abs(given - pointwise.initial(x, label)) + np.zeros(x.shape[1])
            if gap.max() > tol * max(scale, np.abs(given).max()) + 1e-14:
                return f"on '{contact.name}' at {show(contact.x[:, gap.argmax()])}"
    return ""


class Evolution:
    def __init__(self, job: Job, window: Any) -> None:
        self.job, pointwise, problem = job, job.pointwise, job.pointwise.problem
        end, mass = problem.t_end or 0.0, problem.coefficients.mass
        self.stage, self.waves = stage(pointwise, job.tol, window), bool(complex(mass).imag)
        beta, _, gamma = local_coefficients(pointwise, problem.with_time(pointwise.near_points))
        self.rate = float(np.median(np.abs(beta))) * self.stage.typical**2
        self.growth = max(0.0, (-gamma / mass).real.max())
        self.jump = "" if self.waves else _jump(pointwise, job.tol)
        if self.waves:  # the Krylov space is smallest for a shift amid the rates that matter
            self.spans = [Span(job, 0, end, 0.5 * self.stage.wavenumber**2, self.growth)]
            return
        count = max(int(np.log(max(self.rate * end / 3, 1)) / np.log(RATIO)), 2 * bool(self.jump))
        edges = [0, *(end * RATIO ** np.arange(-count, 1.0))]
        self.spans = [self._span(start, stop) for start, stop in pairwise(edges)]

    def _span(self, start: float, stop: float) -> Span:
        fastest = 1 / start if start else max(self.rate, RATIO / stop)
        shift = 3 * np.sqrt(fastest / stop)
        return Span(self.job, start, stop, shift, self.growth, bool(self.jump) and not start)

    def _initial(self, batch: PointBatch) -> Array:
        pointwise = self.job.pointwise
        values = pointwise.initial(pointwise.problem.with_time(batch.x), batch.subnets[0].label)
        return values + np.zeros(batch.x.shape[1])

    def first_layout(self) -> Layout:
        """A Krylov space on patches that do not resolve the data is large, and of no use."""
        rotation = ROTATION if self.stage.window else 0.0
        layout: Layout = self.job.patches(self.stage.mapping, 0.5 * self.stage.wavenumber, rotation)
        with self.job.search.stage("refine"):
            for span in self.spans:
                search = Search(self.job.tol, Progress(False, None))
                layout = search.run(
                    [layout], partial(span.one_step, self._initial), STEP_BUDGET
                ).layout
        return layout

    def fit(self, layout: Layout) -> Attempt:
        outcomes: list[Outcome] = []
        for span in self.spans:
            outcomes.append(span.advance(outcomes[-1].final if outcomes else self._initial, layout))
        attempts, starts = [outcome.attempt for outcome in outcomes], [s.start for s in self.spans]
        scale = max(attempt.scale for attempt in attempts)
        shares = [attempt.scale / scale for attempt in attempts]
        estimates = [share * a.estimate for share, a in zip(shares, attempts, strict=True)]
        worst = attempts[int(np.argmax(estimates))]
        errors = {
            batch: np.max(
                [s * a.errors[batch] for s, a in zip(shares, attempts, strict=True)], axis=0
            )
            for batch in worst.errors
        }
        factor = ACCUMULATION[self.waves]
        # Data that disagrees with the equation on the boundary makes a thin layer at the start.
        first = self.spans[0].length
        if (
            outcomes[0].early
            and not self.waves
            and factor * estimates[0] > self.job.tol
            and len(starts) < 8
        ):
            self.spans[:1] = self._span(0, first / RATIO), self._span(first / RATIO, first)
        extras: dict[str, object] = {"outcomes": list(zip(starts, outcomes, strict=True))}
        return replace(worst, errors=errors, estimate=factor * max(estimates), extras=extras)

    def solution(self, attempt: Attempt) -> Solution:
        spans: Any = attempt.extras["outcomes"]
        shapes = {
            z: np.hstack([outcome.shapes[z] for _, outcome in spans]) for z in attempt.weights
        }
        ends = np.cumsum([0] + [outcome.timeline.series.shape[2] for _, outcome in spans])
        series = [
            np.pad(outcome.timeline.series, [(0, 0), (0, 0), (before, ends[-1] - after)])
            for (_, outcome), (before, after) in zip(spans, pairwise(ends), strict=True)
        ]
        breaks = np.concatenate(
            [[0], *(start + outcome.timeline.breaks[1:] for start, outcome in spans)]
        )
        timeline, window = Timeline(breaks, np.concatenate(series)), self.stage.window
        near_field = (
            self.job.pointwise.mapping.near_field if window else self.stage.mapping.near_field
        )
        solution = self.job.solution(
            attempt, shapes, timeline=timeline, window=window, near_field=near_field
        )
        report = replace(solution.report, settings=replace(solution.report.settings, window=window))
        if self.jump:  # over the whole interval, the jump itself is the error
            report = replace(report, error_estimate=max(report.error_estimate, 1.0))
        return Solution(replace(solution._record, report=report))
