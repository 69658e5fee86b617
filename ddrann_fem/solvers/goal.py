"""Refine until a goal has settled: level by level on panels, and else by ever tighter solves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ..assembly.batches import Weights
from ..checks.goals import GOAL_TUNING, by_levels, by_twins
from ..core import Array
from ..errors import LimitError, ProblemError
from ..layouts.panels.layout import PanelLayout
from ..layouts.panels.surfaces import FlatSurfaces
from ..layouts.panels.tuning import PANEL_TUNING
from ..linalg.workers import Workers
from ..networks.panels import split_off_panels
from ..result import Solution
from ..solution.report import Report
from .monitor import Monitor
from .outcome import Outcome, bare_record
from .search import Search
from .steady import LinearFitter, auditor_of_cases, steady_fields

LEVELS = (1.5, 2.0, 3.0, 4.0, 5.5, 7.5, 10.0, 13.0, 17.0)  # each has about twice the unknowns
COARSE_TOL = 3e-4  # below this, the first level is not worth solving
FIRST_SHARE = 3.0  # of the goal's tolerance: that of the first field
TIGHTER = 20.0  # from one field's tolerance to the next
AMPLE = 1e-3  # of that tolerance: a first field this good need not be bettered
TIGHTEST = 1e-13
LOOSEST = 0.03
BEST_RATE = 1.5  # no error falls faster than this power of the unknowns
DEAR = 3500  # unknowns, beyond which no level is tried that this rate shows to be futile

Goal = Callable[[list[Solution]], Array]  # from the solutions of all cases to a row for each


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
    start = int(tol < COARSE_TOL)
    values: list[Array] = []
    history: list[tuple[int, float]] = []
    with monitor.stage("refine"):
        layout = PanelLayout(surfaces, LEVELS[start], PANEL_TUNING.goal_power)
    fitted = fitter.solved(layout)

    def goal_of(weights: Weights) -> Array:
        fields = steady_fields(request, layout, weights)
        reports = [Report(tol, layout.unknowns, tol=tol)] * len(fields)
        with monitor.stage("goal"):
            return goal(list(map(Solution, map(bare_record, request.cases, fields, reports))))

    of_charges = np.allclose(
        goal_of(_charges_alone(fitted.weights)), goal_of(fitted.weights), 1e-9, 0
    )
    while True:
        values.append(goal_of(fitted.weights))
        estimate = by_levels(LEVELS[start:][: len(values)], values, of_charges)
        history.append((layout.unknowns, min(estimate, 1.0)))
        monitor.update(estimate, layout.unknowns)
        if estimate <= tol:
            shortfall = ""
            break
        shortfall = "It does not settle as the panels are refined; it may be zero, or singular."
        needed = layout.unknowns * max(estimate / tol, 1) ** (1 / BEST_RATE)
        futile = len(values) > 2 and layout.unknowns > DEAR and needed > layout.most_unknowns
        if (
            futile
            or start + len(values) == len(LEVELS)
            or 2 * layout.unknowns > layout.most_unknowns
        ):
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
        shortfall = "The audit failed." * (estimate > tol)
    search = Search(
        replace(attempt, assessment=attempt.assessment.audited(verdict)), tuple(history), shortfall
    )
    first, *others = steady_fields(request, layout, fitted.weights)
    return Outcome(first, search, others=tuple(others), goal_estimate=min(estimate, 1.0))


def _charges_alone(weights: Weights) -> Weights:
    """Without the densities that only move charge within a panel."""
    kept = {subnet: columns.copy() for subnet, columns in weights.items()}
    for subnet, columns in kept.items():
        if (panels := split_off_panels(subnet.network)[0]) is not None:
            columns[: panels.width][panels.charges(np.ones(len(panels.side), bool)) == 0] = 0
    return kept


def solve_by_twins(
    attempt: Callable[[float, int], list[Solution]], goal: Goal, tol: float
) -> tuple[list[Solution], float]:
    """The best solutions and the goal's estimate. `attempt` takes a tolerance and a round's number.

    It returns its best, whether or not that is good enough.
    """
    aim = min(FIRST_SHARE * tol, LOOSEST)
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
        if estimate <= tol or aim == TIGHTEST or _field_estimate(finer) > aim:
            break
    return best, min(estimate, 1.0)


def _field_estimate(solutions: list[Solution]) -> float:
    return max(solution.report.error_estimate for solution in solutions)
