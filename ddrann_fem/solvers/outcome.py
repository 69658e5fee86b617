"""What a driver returns, and how that becomes a solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.inventory import Clues
from ..analysis.reading import Analysis
from ..assembly.batches import Weights
from ..assembly.rows import Assembler
from ..assembly.system import Factorer
from ..checks.audit.auditor import Auditor, Verdict
from ..checks.diagnosis import cause_of_shortfall
from ..checks.report import report_on
from ..checks.residuals import Assessment
from ..errors import ConvergenceError
from ..layouts.base import Layout, Request
from ..linalg.workers import Workers
from ..solution.field import Field
from ..solution.record import Samples, SolutionRecord
from ..solution.report import Report
from ..solution.statement import Statement
from .search import Search

ROLES = ("equation", "boundary", "interface", "initial")
ALGEBRA_SHARE = 0.01  # of the tolerance, which the linear algebra may use up
UNEXPECTED = 3.0  # times the fit's own estimate: an error above this is one that it did not see
MANY_SOLVES = 100  # that to expect of a factorisation which serves an iteration


@dataclass(frozen=True, eq=False)
class Outcome:
    """A field, and the search that found it.

    `settings` are the arguments that make the method repeat it. If the driver knows why the
    search fell short, it has the `failure` to raise. `left_out` says where the estimate does not
    hold.
    """

    field: Field
    search: Search[Any]
    settings: Mapping[str, Any] | None = None
    failure: ConvergenceError | None = None
    left_out: tuple[str, ...] = ()
    others: tuple[Field, ...] = ()  # for the request's other cases
    goal_estimate: float | None = None


def better(earlier: Outcome | None, later: Outcome) -> Outcome:
    """The one with the smaller estimate, with the history of both."""
    if earlier is None:
        return later
    both = earlier.search.followed_by(later.search)
    return replace(earlier if both.best is earlier.search.best else later, search=both)


def factorer_for(request: Request, workers: Workers, forced: bool = True) -> Factorer:
    """Unless it is `forced`, right-hand sides are zero, and many others are to be expected."""
    method = request.method
    assembler = Assembler(
        request.pointwise,
        request.analysis.infinity,
        method.scale_rows,
        method.boundary_weight,
        method.interface_weight,
        request.shift,
        forced,
        request.singular,
        request.analysis.margins,
    )
    ridge = max(method.ridge, 1e-100)
    solves = len(request.cases) if forced else MANY_SOLVES
    corners = [c.fan.x for c in request.analysis.corners] if request.problem.totals else []
    places = np.reshape(corners, (-1, request.problem.dim)).T
    return Factorer(assembler, workers, ridge, ALGEBRA_SHARE * request.tol, solves, places)


def field_of(analysis: Analysis, layout: Layout, weights: Weights, **changes: Any) -> Field:
    """The function with these weights. `changes` are further fields of the `Field`."""
    pointwise = analysis.pointwise
    infinity = analysis.infinity
    values = [np.array(weights[subnet], order="C") for subnet in layout.subnets]
    for subnet, own in zip(layout.subnets, values, strict=True):
        if subnet.limiting and infinity.on_trial:  # the estimate has counted what this removes
            own[-1] = 0
    somewhere = pointwise.problem.with_time(layout.fit[0].x[: pointwise.dim, :1])
    complex_ = any(map(np.iscomplexobj, (*values, pointwise.background(somewhere))))
    field = Field(
        layout.partition(),
        tuple(subnet.network for subnet in layout.subnets),
        tuple(values),
        np.array([pointwise.lifted(subnet.label) for subnet in layout.subnets]),
        pointwise.background,
        pointwise.mapping.near_field,
        pointwise.step,
        complex_,
        pointwise.problem.t_end,
        logarithmic=infinity.logarithmic,
        wavenumber=infinity.wavenumber,
        sources=analysis.source_balls,
        margins=analysis.margins,
    )
    return replace(field, **changes)


def steady_field(request: Request, layout: Layout, weights: Weights, case: int = 0) -> Field:
    """The solution from one case of the weights, with the problem's point sources."""
    field = field_of(request.analysis, layout, case_of(weights, case))
    if request.singular is None:
        return field
    strengths = request.problem.amounts_at(np.zeros(1))[: len(request.analysis.sites), 0]
    return request.singular.added_to(field, strengths)


def case_of(weights: Weights, case: int = 0) -> Weights:
    return {subnet: columns[:, case] for subnet, columns in weights.items()}


def audit_of(request: Request, auditor: Auditor, field: Field, assessment: Assessment) -> Verdict:
    """The verdict, with only those rough features that a second start could do something about."""
    unexpected = max(request.tol, UNEXPECTED * assessment.estimate)
    verdict = auditor.verdict(field, assessment.scale, unexpected)
    missed = request.analysis.inventory.lacks(verdict.rough)
    return verdict._replace(rough=Clues.none(field.dim) if request.method.by_hand else missed)


def record_of(request: Request, outcome: Outcome, **provenance: Any) -> SolutionRecord:
    """`provenance` has further fields of the report."""
    best = outcome.search.best
    layout = best.layout
    settings = outcome.settings
    if settings is None:
        settings = layout.settings(max(request.tol, best.estimate))
    left_out = request.analysis.left_out + outcome.left_out
    provenance = {
        "history": outcome.search.history,
        "settings": replace(request.method, **settings),
        "seed": request.seed,
        "margin": request.analysis.margin if left_out else None,
        "_left_out": left_out,
        "goal_estimate": outcome.goal_estimate,
        **provenance,
    }
    report = report_on(best.assessment, layout.subnets, outcome.field, **provenance)
    return replace(
        bare_record(request, outcome.field, report),
        samples=_samples(layout),
        test_mesh=layout.test_mesh(),
    )


def bare_record(request: Request, field: Field, report: Report) -> SolutionRecord:
    """With all that values and fluxes need."""
    c = request.problem.coefficients
    statement = Statement.of(request.pointwise, request.analysis.inventory.seams)
    return SolutionRecord(report, field, c.beta, statement=statement, polarization=c.polarization)


def shortfall_error(
    request: Request, search: Search[Any], tol: float, result: Any
) -> ConvergenceError:
    """The error for a tolerance that was not met, with `result` in it."""
    cause = cause_of_shortfall(request.analysis, search.best.assessment)
    reason = "" if search.missed else f" {search.shortfall}"
    return ConvergenceError(
        f"The estimated error is {search.best.estimate:.1e}, above tol = {tol:.1e}.{reason} "
        f"{cause} The best result is in this error's `.solution`.",
        result,
        tuple(estimate for _, estimate in search.history),
    )


def _samples(layout: Layout) -> Samples:
    number = {subnet: i for i, subnet in enumerate(layout.subnets)}
    pieces = [piece for batch in layout.fit for piece in (batch, *batch.more)]
    counts = [piece.x.shape[1] for piece in pieces]
    roles = np.array([ROLES.index(piece.role) for piece in pieces], np.int8)
    regions = np.array([number[piece.subnets[0]] for piece in pieces], np.int32)
    x = np.hstack([piece.x for piece in pieces])
    return Samples(x, np.repeat(roles, counts), np.repeat(regions, counts), ROLES)
