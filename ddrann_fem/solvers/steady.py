"""One least-squares system for the whole problem: steady, or in space and time at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..analysis.inventory import Clues
from ..assembly.batches import Weights
from ..assembly.system import Factorer
from ..checks.audit.auditor import Auditor, Verdict
from ..checks.residuals import Assessment, Fit, assess
from ..errors import ProblemError
from ..layouts.base import Layout, Request
from ..layouts.choice import given_layout, kinds_for
from ..layouts.tensor.layout import TensorLayout
from ..linalg.workers import Workers
from ..problem.data import smooth_parts
from ..solution.field import Field
from .grid.linear import GridFitter
from .monitor import Monitor
from .outcome import Outcome, audit_of, factorer_for, steady_field
from .search import Attempt, Refiner

RELIABLE = 1e-2  # an estimate below which the term on trial at infinity can be judged
CLEAR = 30.0  # times that estimate: a term on trial this large is not zero

Fitter = Callable[[Layout], Attempt[Any]]


@dataclass(frozen=True, eq=False)
class LinearFitter:
    """Fits all cases of a request on any layout."""

    request: Request
    workers: Workers
    monitor: Monitor

    @cached_property
    def factors(self) -> list[Factorer]:
        return [factorer_for(case, self.workers) for case in self.request.cases]

    def solved(self, layout: Layout) -> Fit:
        with self.monitor.stage("fit"):
            return Fit.of_cases(self.factors[0](layout), [own.assembler for own in self.factors])

    def judged(self, layout: Layout, fitted: Fit) -> Attempt[None]:
        with self.monitor.stage("check"):
            return Attempt(layout, fitted.weights, assess(fitted), None)

    @cached_property
    def _on_grid(self) -> GridFitter:
        return GridFitter(self.request, self.monitor)

    def __call__(self, layout: Layout) -> Attempt[None]:
        if isinstance(layout, TensorLayout):
            return self._on_grid(layout)
        return self.judged(layout, self.solved(layout))


def solve_linear(
    request: Request, tol: float | None, workers: Workers, monitor: Monitor, budget: float = np.inf
) -> Outcome:
    return search_steady(request, LinearFitter(request, workers, monitor), tol, monitor, budget)


def search_steady(
    request: Request, fit: Fitter, tol: float | None, monitor: Monitor, budget: float = np.inf
) -> Outcome:
    """Try the layouts in turn, with any way to fit one."""

    def checked(layout: Layout) -> Attempt[Any]:
        attempt = fit(layout)
        _require_decay(request, attempt.assessment)
        return attempt

    refiner = Refiner(checked, tol, monitor, auditor_of_cases(request), budget)
    search = refiner.run(first_layouts(request))
    first, *others = steady_fields(request, search.best.layout, search.best.weights)
    return Outcome(first, search, others=tuple(others))


def steady_fields(request: Request, layout: Layout, weights: Weights) -> list[Field]:
    return [steady_field(case, layout, weights, k) for k, case in enumerate(request.cases)]


def auditor_of_cases(request: Request) -> Callable[[Attempt[Any]], Verdict]:
    """The worst verdict on any case, with the features that any has missed.

    The first case answers for the shared layout. Others are audited if their data could hide any.
    """
    cases = request.cases
    chosen = [k for k, case in enumerate(cases) if not k or _may_hide_features(case)]
    auditors = {k: Auditor.of(cases[k].analysis) for k in chosen}

    def audit(attempt: Attempt[Any]) -> Verdict:
        assessment = attempt.assessment
        verdicts = []
        for k, auditor in auditors.items():
            field = steady_field(cases[k], attempt.layout, attempt.weights, k)
            scale = assessment.scale if assessment.scales is None else assessment.scales[k]
            verdicts.append(audit_of(request, auditor, field, replace(assessment, scale=scale)))
        missed = reduce(Clues.__or__, (verdict.rough for verdict in verdicts))
        return max(verdicts, key=lambda verdict: verdict.error)._replace(rough=missed)

    return audit


def _may_hide_features(case: Request) -> bool:
    """Constants cannot, and nor can an incident field that solves the equation."""
    problem = case.problem
    given = [problem.coefficients.source, *(own.g for own in problem.boundary.values())]
    if not case.analysis.inventory.background_is_free:
        given.append(case.pointwise.background)
    return any(next(smooth_parts(data), None) for data in given)


def first_layouts(request: Request) -> Iterator[Layout]:
    """The user's layout, and unless it was set by hand, one of each kind that suits the problem."""
    if (given := given_layout(request)) is not None:
        yield given
    if request.method.by_hand:
        return
    for kind in kinds_for(request):
        yield from kind.candidates(request)


def _require_decay(request: Request, assessment: Assessment) -> None:
    """Name the problem as ill posed once the term on trial at infinity is clearly not zero."""
    doubt = assessment.estimate - assessment.surplus
    if doubt < RELIABLE and assessment.surplus > max(CLEAR * doubt, request.tol):
        log = request.analysis.infinity.limit == "log"
        does = "grows like ln r, as its sources do not cancel" if log else "has another limit"
        raise ProblemError(
            "This Laplace problem has no solution that decays to at_infinity: in "
            f"{request.problem.dim}D it {does}. Use at_infinity=dd.Bounded() for an unknown "
            "constant, or at_infinity=dd.Logarithmic() for a net charge or current in 2D."
        )
