"""Estimate the error of a fit from its residuals.

The estimate is the larger of two things. One is the residual on fresh points, scaled so that it is
the error that it causes locally. The other is how much the system magnifies residuals: it is solved
again for its own residuals with random signs. A sign for each row shows resonances and floating
conductors. A sign for each batch keeps a residual that is smooth, and so shows errors that add up
over many patches, and singularities that the fit has flattened.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..analysis.pointwise import PointwiseProblem
from ..assembly.batches import Errors, PointBatch, Weights, largest_error
from ..assembly.rows import Assembler
from ..assembly.system import System
from ..core import EPS, Array
from .audit.auditor import Verdict
from .sizes import largest, largest_outside_balls

Misfit = Callable[[PointBatch], Array]


@dataclass(frozen=True)
class EstimateTuning:
    local_safety: float = 2.0  # fresh points miss the very peak of a residual
    response_safety: float = 2.0  # two trials of each kind are a small sample
    trials: int = 2
    panel_thinning: int = 5  # panels are dear to evaluate, so fewer points show their size
    image_thinning: int = 4  # and so are the many images of layers
    # On a line the degree is so high that an equation's residual has almost none of the slow
    # variation of white noise. This factor was measured.
    line_noise: float = 0.2
    # A fit that responds this strongly has missed some mode altogether, and so does its response.
    # On slender bodies, responses of 0.1 went with errors of 0.8.
    saturation: float = 0.03
    roundings: float = 40.0  # of one evaluation, in units of the last place


ESTIMATE_TUNING = EstimateTuning()


class Fit(NamedTuple):
    """Weights and their residuals on the fitted rows, both with a last axis of cases.

    `misfit` gives the weighted residuals on any fresh batch. `strengths` are those of the point
    sources in each case, unless they are the problem's own. With `cases`, each column is for a
    problem of its own.
    """

    system: System
    weights: Weights
    residuals: Array
    misfit: Misfit
    strengths: Array | None = None
    cases: Sequence[Assembler] = ()

    @staticmethod
    def of_cases(system: System, cases: Sequence[Assembler]) -> Fit:
        """Solve for problems that differ in their data. The system is that of the first."""

        def rhs(batch: PointBatch) -> Array:
            block = system.assembler.block(batch)
            return np.column_stack([block.rhs, *(case.rhs_in(block, batch) for case in cases[1:])])

        totals = np.hstack([system.floating.totals(np.zeros(1), case) for case in cases])
        return Fit.of(system, rhs, totals)._replace(cases=cases)

    @staticmethod
    def of(system: System, rhs: Callable[[PointBatch], Array], totals: Array | None = None) -> Fit:
        """Solve for the right-hand sides that `rhs` gives on each batch."""
        parts = [rhs(batch) for batch in system.layout.fit]
        weights, residuals = system.solve(system.stacked(parts, totals))

        def misfit(batch: PointBatch) -> Array:
            return system.assembler.block(batch).misfit(weights, rhs(batch))

        return Fit(system, weights, residuals, misfit)


@dataclass(frozen=True, eq=False)
class Assessment:
    """`errors` (on fresh batches), `fit` (on fitted ones) and `estimate` are relative to `scale`.

    The fresh errors must fall by as much as `estimate`, or by `steering` if that is given.
    `surplus` is the part of the estimate that comes from a term on trial at infinity. `magnified`
    says that the system's response set it. `audit` is there once the result has been audited.
    """

    errors: Errors
    fit: Errors
    estimate: float
    scale: float
    surplus: float = 0.0
    steering: float | None = None
    magnified: bool = False
    audit: Verdict | None = None
    scales: Array | None = None  # of each case, if they differ

    @property
    def local(self) -> float:
        return largest_error(self.errors)

    @property
    def worst(self) -> tuple[PointBatch, Array]:
        """The batch and the point with the largest fresh residual."""
        batch = max(self.errors, key=lambda batch: self.errors[batch].max())
        return batch, batch.x[:, int(self.errors[batch].argmax()) % batch.x.shape[1]]

    @property
    def blamed(self) -> Errors:
        """The errors. If the audit set the estimate, the largest is also put where it pointed."""
        volumes = [batch for batch in self.errors if batch.role == "equation" and batch.x.size]
        if self.audit is None or self.audit.error < self.estimate or not volumes:
            return self.errors
        point = self.audit.point[:, None]
        dim = min(len(point), len(volumes[0].x))
        nearest = min(volumes, key=lambda b: np.abs(b.x[:dim] - point[:dim]).max(0).min())
        return {**self.errors, nearest: np.full_like(self.errors[nearest], self.local)}

    def target(self, tol: float) -> float:
        """The fresh error at which the estimate should be `tol`."""
        return tol * self.local / max(self.steering or self.estimate, 1e-300)

    def at_least(self, error: float) -> Assessment:
        """With another error counted, such as that of an iteration."""
        if error <= self.estimate:
            return self
        return replace(self, estimate=float(np.nan_to_num(error, nan=np.inf)), steering=None)

    def times(self, factor: float) -> Assessment:
        """For a result that magnifies the error of the fit by this factor."""
        steering = self.steering and self.steering * factor
        return replace(self, estimate=self.estimate * factor, steering=steering)

    def audited(self, verdict: Verdict) -> Assessment:
        return replace(self.at_least(verdict.error), audit=verdict)


def assess(fit: Fit, together: bool = False, least_scale: float = 0.0) -> Assessment:
    """Each case is measured against its own size or, if they go `together`, against the largest."""
    tuning = ESTIMATE_TUNING
    system = fit.system
    layout = system.layout
    sizes, response = _sizes_and_response(fit, together)
    scale = np.maximum(sizes, max(least_scale, 1e-300))
    response *= sizes[0] / scale[0]

    errors = fresh_errors(system.assembler, layout.fresh, fit.misfit, scale)
    on_rows = np.abs(fit.residuals / scale).max(1) * system.unit
    fitted = {batch: on_rows[rows] for batch, rows in zip(layout.fit, system.rows, strict=True)}
    local = max(tuning.local_safety * largest_error(errors), _rounding(system.assembler.pointwise))
    magnified = tuning.response_safety * response
    saturated = magnified
    if layout.separable:
        saturated = min(magnified * (1 + response / tuning.saturation), 1 + magnified)

    defect = max(np.max(s.network.defect(fit.weights[s]) / scale) for s in layout.subnets)
    surplus = _surplus(fit, scale)
    extra = float(defect) + surplus
    estimate = layout.caution * max(local, saturated) + extra
    steering = layout.caution * max(local, magnified) + extra
    found = Assessment(
        errors, fitted, estimate, scale.max(), surplus, steering, magnified > local, scales=scale
    )
    found = found.at_least(float(np.max(layout.drift(fit.weights) / scale)))
    defects = (case.singular.defect for case in fit.cases if case.singular is not None)
    found = found.at_least(max(defects, default=0.0) + layout.defect)
    return found if system.factorization.determined else found.at_least(1.0)


def assess_given(assembler: Assembler, fresh: Sequence[PointBatch], weights: Weights) -> Assessment:
    """For weights that no least-squares system gave: the fresh residuals alone."""

    def misfit(batch: PointBatch) -> Array:
        block = assembler.block(batch)
        return block.misfit(weights, block.rhs[:, None])

    scale = largest([assembler], fresh[:1], weights).clip(1e-300)
    errors = fresh_errors(assembler, fresh, misfit, scale)
    return Assessment(errors, {}, ESTIMATE_TUNING.local_safety * largest_error(errors), scale[0])


def combined(parts: Sequence[Assessment], scale: float, copies: float = 1.0) -> Assessment:
    """For a sum of fits whose errors are unrelated, each of which stands for `copies` like it."""
    shares = [np.sqrt(copies) * part.scale / scale for part in parts]

    def total(values: Sequence[Any]) -> Any:
        return reduce(np.hypot, (share * v for share, v in zip(shares, values, strict=True)))

    def merged(tables: Sequence[Errors]) -> Errors:
        result: dict[PointBatch, Array] = {}
        for share, table in zip(shares, tables, strict=True):
            for batch, values in table.items():
                result[batch] = np.hypot(result.get(batch, 0), share * values)
        return result

    estimates = [part.estimate for part in parts]
    return Assessment(
        merged([part.errors for part in parts]),
        merged([part.fit for part in parts]),
        float(total(estimates)),
        scale,
        steering=float(total([part.steering or part.estimate for part in parts])),
        magnified=parts[int(np.argmax(np.multiply(shares, estimates)))].magnified,
    )


def fresh_errors(
    assembler: Assembler, fresh: Sequence[PointBatch], misfit: Misfit, scale: Array
) -> Errors:
    errors = {}
    for batch in (batch for batch in fresh if batch.role != "probe"):
        values = (np.abs(misfit(batch)) / scale).max(1) * assembler.block(batch).unit
        errors[batch] = np.where(np.isnan(values), np.inf, values)
        if assembler.margins:
            errors[batch][np.resize(assembler.margins.hold(batch.x), len(values))] = 0
    return errors


def _sizes_and_response(fit: Fit, together: bool) -> tuple[Array, float]:
    """max|u − u∞| for each case, and the relative size of the response to random residuals."""
    system = fit.system
    layout = system.layout
    count = fit.residuals.shape[1]
    cases = fit.cases or [system.assembler] * count
    batches = [b for b in layout.fresh if b.role == "equation" or not layout.separable]
    thinning = ESTIMATE_TUNING.image_thinning if layout.defect else 1
    if layout.galerkin is not None and not fit.residuals.any():
        sizes = largest(cases, batches, fit.weights, thinning=ESTIMATE_TUNING.panel_thinning)
        echo = 0.0
    else:
        balance = np.ones(1)
        if count > 1 and not together:
            balance = largest(cases, batches, fit.weights).clip(1e-300)
        echoes, _ = system.solve(_with_random_signs(system, fit.residuals / balance), roughly=True)
        both = {s: np.hstack([fit.weights[s], echoes[s]]) for s in layout.subnets}
        sizes, responses = np.split(largest(cases, batches, both, thinning), [count])
        echo = responses.max() * balance[0]
    if fit.strengths is not None and system.assembler.singular is not None:
        sizes = largest_outside_balls(system.assembler, layout, batches, fit.weights, fit.strengths)
    for k, case in enumerate(cases if fit.strengths is None else ()):
        if case.singular is not None:
            own = {subnet: columns[:, [k]] for subnet, columns in fit.weights.items()}
            (sizes[k],) = largest_outside_balls(case, layout, batches, own, case.steady_strengths)
    sizes = (np.full(count, sizes.max()) if together else sizes).clip(1e-300)
    return sizes, float(echo / sizes[0])


def _with_random_signs(system: System, residuals: Array) -> Array:
    tuning = ESTIMATE_TUNING
    rng = np.random.default_rng(0)
    by_row = np.abs(residuals).max(1)[:, None] * rng.normal(size=(len(residuals), tuning.trials))
    for batch, rows in zip(system.layout.fit, system.rows, strict=True):
        if batch.role == "equation" and len(batch.x) == 1:
            by_row[rows] *= tuning.line_noise
    if not system.layout.separable:
        return by_row
    by_batch = np.zeros(by_row.shape, residuals.dtype)
    signs = rng.choice([-1.0, 1.0], (len(system.rows), tuning.trials))
    for rows, sign in zip(system.rows, signs, strict=True):
        by_batch[rows] = residuals[rows, np.abs(residuals[rows]).max(0).argmax(), None] * sign
    return np.hstack([by_row, by_batch])


def _rounding(pointwise: PointwiseProblem) -> float:
    """The least error there can be. Far from the origin, the points themselves are rounded."""
    offset = np.abs(pointwise.near_field.center).max() / pointwise.detail
    return float(EPS * (ESTIMATE_TUNING.roundings + offset))


def _surplus(fit: Fit, scale: Array) -> float:
    """The size of the term on trial at infinity, which the solution will go without."""
    if not fit.system.assembler.infinity.on_trial:
        return 0.0
    limiting = (subnet for subnet in fit.system.layout.subnets if subnet.limiting)
    return max((float((np.abs(fit.weights[s][-1]) / scale).max()) for s in limiting), default=0.0)
