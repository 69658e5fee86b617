"""Schrödinger's equation: in one space-time solve if that is small, and else by a reduced model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.local import local_coefficients
from ...checks.audit.auditor import Auditor, Verdict
from ...checks.twins import with_twin
from ...layouts.base import Layout, Request
from ...layouts.choice import given_layout
from ...layouts.patches.layout import PatchLayout, first_patches
from ...linalg.workers import Workers
from ...methods.least_squares import Collocation
from ...solution.field import Field
from ..monitor import Monitor
from ..outcome import Outcome, audit_of, field_of
from ..search import Attempt, Refiner
from ..steady import solve_linear
from .reduced import Motion, ReducedModel
from .tuning import SCHRODINGER_TUNING
from .window import ROTATION, Stage, stage_for


def solve_schrodinger(
    request: Request, tol: float | None, workers: Workers, monitor: Monitor
) -> Outcome:
    tuning = SCHRODINGER_TUNING
    pointwise = request.pointwise
    problem = request.problem
    method = request.method
    window = method.window if isinstance(method, Collocation) else None
    with monitor.stage("survey"):
        stage = stage_for(request.analysis, request.tol, window)
    phase = stage.typical**2 * (problem.t_end or 0)
    if problem.dim == 1 and phase < tuning.short_phase and not (window or method.plan):
        short = solve_linear(request, tol, workers, monitor, tuning.short_unknowns)
        if not short.search.shortfall or short.search.missed:
            return short

    gamma = local_coefficients(pointwise, problem.with_time(pointwise.near_points))[2]
    growth = max(0.0, (-gamma / problem.coefficients.mass).real.max())
    model = ReducedModel(request, stage.wavenumber**2, growth, workers, monitor)
    other = ReducedModel(request, tuning.twin_shift * stage.wavenumber**2, growth, workers, monitor)
    auditor = Auditor.of(request.analysis)

    def field(attempt: Attempt[Motion]) -> Field:
        shapes, timeline = attempt.extra
        near_field = (pointwise.mapping if stage.window else stage.mapping).near_field
        changes = {"timeline": timeline, "window": stage.window, "near_field": near_field}
        return field_of(request.analysis, attempt.layout, shapes, **changes)

    def compared(attempt: Attempt[Motion]) -> Attempt[Motion]:
        assert isinstance(attempt.layout, PatchLayout)
        other.size = model.size
        twin = other.fit(attempt.layout.reseeded())
        return replace(
            attempt, assessment=with_twin(attempt.assessment, field(attempt), field(twin))
        )

    def fit(layout: Layout) -> Attempt[Motion]:
        attempt = model.fit(layout)
        return compared(attempt) if attempt.estimate <= (tol or np.inf) else attempt

    def audit(attempt: Attempt[Motion]) -> Verdict:
        return audit_of(request, auditor, field(attempt), attempt.assessment)

    search = Refiner(fit, tol, monitor, audit).run([_first_layout(request, stage, model)])
    if search.shortfall and search.best.estimate < 1:
        search = replace(search, best=compared(search.best))
    settings = search.best.layout.settings(max(request.tol, search.best.estimate))
    return Outcome(field(search.best), search, settings | {"window": stage.window})


def _first_layout(request: Request, stage: Stage, model: ReducedModel) -> Layout:
    """A Krylov space on patches that do not resolve the data is large, and of no use."""
    tuning = SCHRODINGER_TUNING
    rotation = ROTATION if stage.window else 0.0
    given = given_layout(replace(request, shift=model.shift))
    if isinstance(given, PatchLayout) and given.maker.style.rotation == rotation:
        mapping = given.maker.mapping
        same_center = np.allclose(mapping.center, stage.mapping.center, 0, 1e-3 * mapping.length)
        if same_center and np.isclose(mapping.length, stage.mapping.length, 1e-3, 0):
            return given
    wavenumber = tuning.cell_wavenumber * stage.wavenumber
    with model.monitor.stage("refine"):
        first = first_patches(request, stage.mapping, wavenumber, rotation)
        refiner = Refiner(model.one_step, request.tol, Monitor(), budget=tuning.step_budget)
        return refiner.run([first]).best.layout
