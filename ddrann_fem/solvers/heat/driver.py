"""Add poles and refine their steady solutions until the sum meets the tolerance."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np

from ...analysis.inventory import Clues
from ...analysis.local import local_coefficients
from ...analysis.pointwise import PointwiseProblem
from ...checks.audit.auditor import Auditor
from ...checks.residuals import Assessment, combined
from ...core import EPS
from ...layouts.base import Layout, Request
from ...layouts.patches.layout import first_patches
from ...layouts.sources.layout import SOURCES
from ...linalg.workers import Workers
from ...methods.plan import Plan
from ...solution.field import Field
from ..krylov import Krylov, Resolvent
from ..monitor import Monitor
from ..outcome import Outcome, audit_of, factorer_for
from ..quiet import Quiet
from ..search import Refiner, Search
from .bands import Band, BandFit, BandProblem, bands_of
from .forcing import separate_data
from .poles import Expansion, expand
from .spectrum_bound import SpectrumBound, bound_from_coefficients
from .superposition import Superposition, superpose
from .tuning import HEAT_TUNING


def solve_heat(request: Request, tol: float | None, workers: Workers, monitor: Monitor) -> Outcome:
    with monitor.stage("survey"):
        heat = HeatSolver(request, workers, monitor)
    return heat.solve(tol or request.tol)


@dataclass(frozen=True)
class Resolution:
    """The fastest rate that is right, and the relative accuracies in time and in space."""

    fastest: float
    fit_accuracy: float
    space_tol: float


class Pass(NamedTuple):
    """The solution at one resolution. `space` has the errors of its steady solutions alone."""

    resolution: Resolution
    total: Superposition
    space: Assessment
    search: Search[BandFit]


class HeatSolver:
    """Keeps the layout of each band from one pass to the next."""

    def __init__(self, request: Request, workers: Workers, monitor: Monitor) -> None:
        self.end = request.problem.t_end or 0.0
        self.request = replace(request, shift=1 / self.end)
        self.workers = workers
        self.monitor = monitor
        self.quiet, self.left_out, self.breaks = Quiet.of(request.analysis, request.tol)
        self.auditor = Auditor.of(request.analysis, self.quiet)
        self.real = _is_real(request.pointwise)
        self.on_sources = next(SOURCES.candidates(self.request), None) is not None
        self.layouts: dict[complex, Layout] = {}
        self.bound = self._spectrum_bound()
        first = self._first_layout(self.request)
        assert first is not None
        self.forcing = separate_data(self.request, first, self.breaks)

    def solve(self, tol: float) -> Outcome:
        tuning = HEAT_TUNING
        resolution = Resolution(
            self._first_rate(), tuning.fit_share * tol, tuning.space_share * tol
        )
        passes: list[Pass] = []
        while True:
            passes.append(self._pass(resolution, passes[-1].total.scale if passes else 0.0, tol))
            search = passes[-1].search
            if not search.shortfall or search.missed or len(passes) == tuning.most_passes:
                break
            if (finer := self._finer(passes, tol)) is None:
                break
            resolution = finer

        field = passes[-1].total.field
        best = replace(search.best, assessment=self._audited(field, search.best.assessment))
        history = tuple(entry for one in passes for entry in one.search.history)
        # Each band has a layout of its own, so the plan holds only the accuracy to search for.
        plan = Plan("heat", self.request.problem.dim, max(tol, best.estimate), {})
        search = Search(best, history, search.shortfall)
        return Outcome(field, search, {"plan": plan}, left_out=self.left_out)

    def _finer(self, passes: list[Pass], tol: float) -> Resolution | None:
        """The resolution that should mend what the last pass lacks, if any can."""
        tuning = HEAT_TUNING
        resolution, total, space, search = passes[-1]
        if space.estimate > max(tol, total.reach_error) and len(passes) > 1:
            return None  # the steady problems are out of reach, even with the size of u known
        fastest, fit_accuracy, space_tol = astuple(resolution)
        if total.spacing_error > max(tuning.spacing_share * tol, total.reach_error / 10):
            fit_accuracy *= tuning.fit_share * tol / total.spacing_error
        if total.reach_error > tuning.time_share * tol:
            power = 1.0  # of the fastest rate, with which that error falls
            if len(passes) > 1 and (gain := fastest / passes[-2].resolution.fastest) > 1:
                seen = np.log(passes[-2].total.reach_error / total.reach_error) / np.log(gain)
                power = max(seen, tuning.slowest_decay)
            needed = (2 * total.reach_error / (tuning.time_share * tol)) ** (1 / power)
            fastest *= float(np.clip(needed, *tuning.extension))
        elif search.best.assessment.audit is not None:
            space_tol = max(space.estimate, 0.01 * space_tol) * max(
                0.5 * tol / search.best.estimate, 0.01
            )
        finer = Resolution(
            min(fastest, tuning.fastest / self.end), max(fit_accuracy, 100 * EPS), space_tol
        )
        return finer if finer != resolution or len(passes) == 1 else None

    def _pass(self, resolution: Resolution, scale: float, tol: float) -> Pass:
        with self.monitor.stage("fit"):
            accuracies = resolution.fastest, resolution.fit_accuracy
            expansion = expand(
                self.forcing.amplitudes, self.bound, *accuracies, self.quiet, self.real
            )
        single = self.on_sources or bool(self.request.analysis.sites)
        bands = bands_of(expansion, self.bound.growth, single)
        searches: list[Search[BandFit]] = []
        for band in bands:
            sizes = [search.best.extra.own.scale for search in searches]
            share = resolution.space_tol / np.sqrt(len(bands))
            search = self._solve_band(band, expansion, scale or max(sizes, default=0), share, sizes)
            if search is None:  # sources do not suit the problem after all
                self.on_sources = False
                return self._pass(resolution, scale, tol)
            searches.append(search)
            self.monitor.update(
                tol ** (len(searches) / (len(bands) + 1)), search.best.layout.unknowns
            )

        attempts = [search.best for search in searches]
        with self.monitor.stage("check"):
            total = superpose(self.request, expansion, bands, attempts)
        space = combined([attempt.extra.own for attempt in attempts], total.scale)
        in_time = total.reach_error + total.spacing_error + self.forcing.error
        assessment = space.at_least(space.estimate + in_time)
        if assessment.estimate <= tol:
            assessment = self._audited(total.field, assessment)
        shortfall = ""
        if assessment.estimate > tol:
            reasons = [search.shortfall for search in searches if space.estimate > in_time]
            shortfall = next(
                filter(None, reasons), "The instants after a change were not resolved."
            )
        best = replace(attempts[0], assessment=assessment)
        history = ((total.field.unknowns, assessment.estimate),)
        return Pass(resolution, total, space, Search(best, history, shortfall))

    def _solve_band(
        self, band: Band, expansion: Expansion, scale: float, tol: float, sizes: list[float]
    ) -> Search[BandFit] | None:
        """`sizes` are those of the slower bands. A band that adds little to u may be crude."""
        tuning = HEAT_TUNING
        own_tol = min(tol * scale / sizes[-1], tuning.crudest) if sizes and self.on_sources else tol
        request = replace(self.request, shift=band.shift, tol=max(own_tol, tol))
        layout = self.layouts.get(band.shift) or self._first_layout(request)
        if layout is None:
            return None
        factor = factorer_for(replace(request, tol=tol), self.workers, forced=False)
        problem = BandProblem(band, factor, self.forcing, expansion, scale, tol, self.monitor)
        search = Refiner(problem.fit, tol, Monitor()).run([layout])
        best = search.best
        if (
            self.on_sources
            and best.estimate > tuning.hopeless * tol
            and not best.layout.last_resort
        ):
            self.layouts.clear()
            return None
        self.layouts[band.shift] = best.layout
        return search

    def _first_layout(self, request: Request) -> Layout | None:
        if self.on_sources:
            return next(SOURCES.candidates(request), None)
        return first_patches(_with_layers(request), request.pointwise.mapping)

    def _audited(self, field: Field, assessment: Assessment) -> Assessment:
        if assessment.audit is not None:
            return assessment
        with self.monitor.stage("audit"):
            return assessment.audited(audit_of(self.request, self.auditor, field, assessment))

    def _first_rate(self) -> float:
        """A guess at the fastest rate that matters, from the shortest times and lengths."""
        tuning = HEAT_TUNING
        inventory = self.request.analysis.inventory
        rates = [tuning.rate_over_end / self.end]
        rates += [tuning.rate_over_margin / (until - start) for start, until in self.quiet]
        rates += [tuning.rate_over_pulse / m.duration for m in inventory.moments if m.duration]
        if len(inventory.widths) and not self.quiet:
            marks = self.request.problem.with_time(inventory.marks)
            beta = np.abs(local_coefficients(self.request.pointwise, marks)[0])
            folds = -np.log(self.request.tol)
            rates.append(
                tuning.rate_over_detail * folds * float((beta / inventory.widths**2).max())
            )
        return min(max(rates), tuning.fastest / self.end)

    def _spectrum_bound(self) -> SpectrumBound:
        """From the coefficients. If those allow much growth, the true growth is measured."""
        tuning = HEAT_TUNING
        bound = bound_from_coefficients(self.request.analysis)
        if bound.growth * self.end <= tuning.mild_growth:
            return bound
        request = replace(self.request, shift=bound.growth + tuning.clearance / self.end)
        near_field = request.pointwise.near_field
        layout = first_patches(_with_layers(request), request.pointwise.mapping)
        resolvent = Resolvent(factorer_for(request, self.workers, forced=False)(layout))
        start = np.exp(-near_field.distance(resolvent.x) / near_field.length) + 0j
        krylov = Krylov(resolvent, resolvent.roots * start[:, None], tuning.growth_vectors, 1e-12)
        krylov.grow(tuning.growth_vectors)
        largest = np.abs(np.linalg.eigvals(krylov.h[: krylov.size, : krylov.size])).max()
        measured = max(request.shift.real - 1 / largest, 0) * tuning.growth_safety + 1 / self.end
        return replace(bound, growth=min(bound.growth, measured))


def _with_layers(request: Request) -> Request:
    """On a line, cells for a layer at each surface are cheaper than finding the need for them."""
    analysis = request.analysis
    geometry = request.problem.geometry
    ends = np.array([bound for shape in geometry.shapes for bound in shape.bounds]).T
    ends = ends[:, np.isfinite(ends).all(0)]
    if request.problem.dim > 1 or not ends.size:
        return request
    beta = np.abs(local_coefficients(request.pointwise, request.problem.with_time(ends))[0])
    inventory = analysis.inventory.with_marks(Clues(ends, 0.5 * np.sqrt(beta / abs(request.shift))))
    return replace(request, analysis=replace(analysis, inventory=inventory))


def _is_real(pointwise: PointwiseProblem) -> bool:
    """Whether the operator and all data are real, so that the poles come in conjugate pairs."""
    x = pointwise.problem.with_time(pointwise.near_points, 0.37)
    normal = np.ones((pointwise.dim, x.shape[1]))
    values = [data(x) for data in pointwise.problem.volume_data]
    values += [data(x, normal) for data in pointwise.problem.boundary_data]
    leaves = (part for data in pointwise.problem.all_data() for part in data.walk())
    values += [part.constant for part in leaves if part.constant is not None]
    return not any(np.iscomplexobj(part) for part in values)
