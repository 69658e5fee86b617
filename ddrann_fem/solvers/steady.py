"""One least-squares system for the whole problem: steady, or in space and time at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..checks.residuals import Attempt, assess
from ..errors import ProblemError
from ..geometry.cells import Compactification
from ..layouts.base import Layout
from ..layouts.packet.layout import pilot_packets
from ..layouts.sources.layout import NoRoom, first_sources
from ..methods.least_squares import PetrovGalerkin
from ..result import Solution
from .job import Job
from .newton import Newton

PROMISING = 0.02  # the error of a pilot solve below which its design is worth refining
Fit = Callable[[Layout], Attempt]


def solve_steady(job: Job, guess: Any) -> Solution:
    fit = Newton(job, guess) if job.pointwise.problem.coefficients.reaction else linear_fit(job)

    def checked(layout: Layout) -> Attempt:
        attempt = fit(layout)
        _require_decay(job, attempt)
        return attempt

    best = job.search.run(_first_layouts(job, fit), checked)
    solution = job.solution(best, {subnet: w[:, 0] for subnet, w in best.weights.items()})
    if isinstance(fit, Newton):
        fit.require_converged(best, solution)
    job.require_converged(best, solution)
    return solution


def linear_fit(job: Job) -> Fit:
    factor = job.factorer()

    def fit(layout: Layout) -> Attempt:
        with job.search.stage("fit"):
            system = factor(layout)
            weights, residuals = system.solve(system.rhs)

        def misfit(batch: Any) -> Any:
            block = factor.assembler.block(batch)
            return block.misfit(weights, block.rhs[:, None])

        with job.search.stage("check"):
            return assess(system, factor.assembler, job.infinity, weights, residuals, misfit)

    return fit


def _first_layouts(job: Job, fit: Fit) -> Iterator[Layout]:
    """Where to start, from the cheapest layout that suits the problem to the most general."""
    pointwise, t_end = job.pointwise, job.pointwise.problem.t_end
    if (given := job.given_layout()) is not None:
        yield given
        return
    if not isinstance(job.method, PetrovGalerkin) and job.method.features is None:
        try:
            sources = first_sources(pointwise, job.infinity, job.inventory, job.tol, job.seed)
        except NoRoom:
            sources = None
        if sources is not None:
            yield sources
            if pointwise.dim == 3 and job.search.history[-1][0] > 500:
                # What defeats many sources in 3D, such as an edge, defeats patches too.
                return
        elif (packet := _best_packet(job, fit)) is not None:
            yield packet
    yield job.patches(pointwise.mapping if t_end is None else space_time(pointwise.mapping, t_end))


def space_time(mapping: Compactification, t_end: float) -> Compactification:
    return Compactification.around(
        np.append(mapping.lo, 0), np.append(mapping.hi, t_end), mapping.near_field
    )


def _best_packet(job: Job, fit: Fit) -> Layout | None:
    """Tune the bandwidth of a wave packet on small solves, and keep it if they show promise."""
    best, least = None, np.inf
    for layout in pilot_packets(job.pointwise, job.infinity, job.inventory, job.tol, job.seed):
        estimate = fit(layout).estimate
        if estimate < least:
            best, least = layout, estimate
        elif least < PROMISING:
            break
    return best if least < PROMISING else None


def _require_decay(job: Job, attempt: Attempt) -> None:
    """Name the problem as ill posed once the term on trial at infinity is clearly not zero."""
    doubt = attempt.estimate - attempt.surplus
    if doubt < 1e-2 and attempt.surplus > max(30 * doubt, job.tol):
        log = job.infinity.limit == "log"
        does = "grows like ln r, as its sources do not cancel" if log else "has another limit"
        raise ProblemError(
            f"This Laplace problem has no solution that decays to at_infinity: in "
            f"{job.pointwise.dim}D it {does}. Use at_infinity=dd.Bounded() for a constant, or "
            "at_infinity=dd.Logarithmic() for a net charge or current in 2D."
        )
