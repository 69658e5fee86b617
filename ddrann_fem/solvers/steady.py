"""One least-squares system for the whole problem: steady, or in space and time at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..checks.audit.auditor import Auditor, Verdict
from ..checks.residuals import Assessment, Fit, assess
from ..errors import ProblemError
from ..layouts.base import Layout, Request
from ..layouts.choice import KINDS, given_layout
from ..linalg.workers import Workers
from ..solution.field import Field
from .monitor import Monitor
from .outcome import Outcome, audit_of, factorer_for, steady_field
from .search import Attempt, Refiner

RELIABLE = 1e-2  # an estimate below which the term on trial at infinity can be judged
CLEAR = 30.0  # times that estimate: a term on trial this large is not zero

Fitter = Callable[[Layout], Attempt[Any]]


def solve_linear(
    request: Request, tol: float | None, workers: Workers, monitor: Monitor, budget: float = np.inf
) -> Outcome:
    factor = factorer_for(request, workers)

    def fit(layout: Layout) -> Attempt[None]:
        with monitor.stage("fit"):
            fitted = Fit.of(
                factor(layout), lambda batch: factor.assembler.block(batch).rhs[:, None]
            )
        with monitor.stage("check"):
            return Attempt(layout, fitted.weights, assess(fitted), None)

    return search_steady(request, fit, tol, monitor, budget)


def search_steady(
    request: Request, fit: Fitter, tol: float | None, monitor: Monitor, budget: float = np.inf
) -> Outcome:
    """Try the layouts in turn, with any way to fit one."""
    auditor = Auditor.of(request.analysis)

    def field(attempt: Attempt[Any]) -> Field:
        return steady_field(request, attempt.layout, attempt.weights)

    def audit(attempt: Attempt[Any]) -> Verdict:
        return audit_of(request, auditor, field(attempt), attempt.assessment)

    def checked(layout: Layout) -> Attempt[Any]:
        attempt = fit(layout)
        _require_decay(request, attempt.assessment)
        return attempt

    search = Refiner(checked, tol, monitor, audit, budget).run(first_layouts(request, fit))
    return Outcome(field(search.best), search)


def first_layouts(request: Request, fit: Fitter) -> Iterator[Layout]:
    """The user's layout, and unless it was set by hand, one of each kind that suits the problem."""
    if (given := given_layout(request)) is not None:
        yield given
    if request.method.by_hand:
        return
    for kind in KINDS:
        if kind.promising is None:
            yield from kind.candidates(request)
        elif (pilot := _best_pilot(kind.candidates(request), fit, kind.promising)) is not None:
            yield pilot


def _best_pilot(pilots: Iterable[Layout], fit: Fitter, promising: float) -> Layout | None:
    best = None
    least = np.inf
    for layout in pilots:
        estimate = fit(layout).estimate
        if estimate < least:
            best, least = layout, estimate
        elif least < promising:
            break
    return best if least < promising else None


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
