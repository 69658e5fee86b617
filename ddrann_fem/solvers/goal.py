"""Refine until a goal has settled: level by level on panels, and else by ever tighter solves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ..checks.goals import GOAL_TUNING, by_levels, by_twins
from ..core import Array, assign
from ..errors import LimitError, ProblemError
from ..layouts.panels.layout import PanelLayout
from ..layouts.panels.surfaces import FlatSurfaces
from ..layouts.panels.tuning import PANEL_TUNING
from ..linalg.workers import Workers
from ..result import Solution
from ..solution.report import Report
from .monitor import Monitor
from .outcome import Outcome, bare_record
from .search import Search
from .steady import LinearFitter, auditor_of_cases, steady_fields

LEVELS = (1.5, 2.0, 3.0, 4.0, 5.5, 7.5, 10.0, 13.0, 17.0)  # each has about twice the unknowns
COARSE_TOL = 3e-4  # below this, the first level is not worth solving
FIRST_SHARE = 3.0  # of the goal's tolerance: that of the first field,
INTEGRAL_SHARE = 60.0  # or this for a flux or a far field, in which the field's errors cancel
TIGHTER = 20.0  # from one field's tolerance to the next
AMPLE = 1e-3  # of that tolerance: a first field this good need not be bettered
TIGHTEST = 1e-13
LOOSEST = 0.03
FINER_ALGEBRA = 0.02  # a goal may be a small part of the field, such as an anomaly
BEST_RATE = 1.5  # no error falls faster than this power of the unknowns
DEAR = 3500  # unknowns, beyond which no level is tried that this rate shows to be futile

Goal = Callable[[list[Solution]], Array]  # from the solutions of all cases to a row for each


class Watched(Solution):
    """A solution that notes whether it was `sampled` at points, and not just integrated."""

    sampled = False

    def __call__(self, x: Any, t: Any = None) -> Any:
        assign(self, sampled=True)
        return super().__call__(x, t)

    def grad(self, x: Any, t: Any = None) -> Array:
        assign(self, sampled=True)
        return super().grad(x, t)


def for_each(goal: Any) -> Goal:
    """The user's function of one solution."""
    if not callable(goal):
        raise ProblemError(
            f"goal must be a function of the solution, such as lambda u: u.flux('a'), not {goal!r}."
        )

    def values(solution: Solution) -> Array:
        result = goal(solution)
        array = np.asarray(result)
        if array.dtype.kind not in "iufc" or not array.size or not np.isfinite(array).all():
            raise ProblemError(
                f"The goal must return a finite number or an array of them, but gave {result!r}. "
                "Values are NaN outside the domain."
            )
        return array.ravel()

    return lambda solutions: np.array([values(solution) for solution in solutions])


def solve_by_levels(
    surfaces: FlatSurfaces, goal: Goal, workers: Workers, monitor: Monitor
) -> Outcome:
    """Only the last level is checked and audited, as that costs as much as its fit."""
    request = surfaces.request
    tol = request.tol
    fitter = LinearFitter(request, workers, monitor)
    fitter.factors[0].accuracy *= FINER_ALGEBRA
    start = int(tol < COARSE_TOL)
    history: list[tuple[int, float]] = []
    with monitor.stage("refine"):
        layout = PanelLayout(surfaces, LEVELS[start], PANEL_TUNING.goal_power)
    fitted = fitter.solved(layout)

    values: list[Array] = []
    while True:
        fields = steady_fields(request, layout, fitted.weights)
        reports = [Report(tol, layout.unknowns, tol=tol)] * len(fields)
        solutions = list(map(Watched, map(bare_record, request.cases, fields, reports)))
        with monitor.stage("goal"):
            values.append(goal([*solutions]))
        integral = not any(solution.sampled for solution in solutions)
        estimate = by_levels(LEVELS[start:][: len(values)], values, integral) + layout.lumping
        history.append((layout.unknowns, min(estimate, 1.0)))
        monitor.update(estimate, layout.unknowns)
        if estimate <= tol:
            shortfall = ""
            break
        shortfall = "It does not settle as the panels are refined; it may be zero, or singular."
        if start + len(values) == len(LEVELS) or _futile(layout, estimate / tol):
            break
        try:
            with monitor.stage("refine"):
                finer = layout.following(LEVELS[start + len(values)], fitted.weights)
            layout, fitted = finer, fitter.solved(finer)
        except LimitError as error:
            shortfall = str(error)
            break
    attempt = fitter.judged(layout, fitted)
    with monitor.stage("audit"):
        verdict = auditor_of_cases(request)(attempt)
    if verdict.rough or not fitted.system.factorization.determined:
        estimate = max(estimate, verdict.error, attempt.estimate)
        shortfall = "The panels do not follow the data, or their system is singular." * (
            estimate > tol
        )
    search = Search(
        replace(attempt, assessment=attempt.assessment.audited(verdict)), tuple(history), shortfall
    )
    first, *others = fields
    return Outcome(first, search, others=tuple(others), goal_estimate=min(estimate, 1.0))


def _futile(layout: PanelLayout, excess: float) -> bool:
    """Whether the most unknowns would not do to cut the estimate by this factor, if it is known."""
    forecast = np.isfinite(excess) and layout.unknowns > DEAR
    growth = max(excess ** (1 / BEST_RATE), 2) if forecast else 2
    return growth * layout.unknowns > layout.most_unknowns


def solve_by_twins(
    attempt: Callable[[float, int], list[Solution]], goal: Goal, tol: float
) -> tuple[list[Solution], float]:
    """The best solutions and the goal's estimate. `attempt` takes a tolerance and a round's number.

    It returns its best, whether or not that is good enough.
    """
    aim = min(FIRST_SHARE * tol, LOOSEST)
    scouted = min(INTEGRAL_SHARE * tol, LOOSEST)
    best = attempt(scouted, 0)
    watched = [Watched(solution._record) for solution in best]
    values = goal([*watched])
    if not any(solution.sampled for solution in watched):
        aim = scouted
    elif _field_estimate(best) > aim:
        best = attempt(aim, 0)
        values = goal(best)
    estimate = np.inf
    for number in count(1):
        reached = _field_estimate(best)
        ample = number == 1 and reached < AMPLE * tol
        aim = max((aim if ample else min(aim, reached * GOAL_TUNING.gain)) / TIGHTER, TIGHTEST)
        finer = attempt(aim, number)
        later = goal(finer)
        estimate = by_twins(values, later, (reached, _field_estimate(finer)), estimate)
        if _field_estimate(finer) < reached:
            best, values = finer, later
        beyond_rounding = _field_estimate(best) * tol < TIGHTEST * min(estimate, 1)
        if estimate <= tol or beyond_rounding or aim == TIGHTEST or _field_estimate(finer) > aim:
            break
    return best, min(estimate, 1.0)


def _field_estimate(solutions: list[Solution]) -> float:
    return max(solution.report.error_estimate for solution in solutions)
