"""Put a finished solution through all trials, and give one verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...analysis.boundaries import NARROW_DETAIL, Seam
from ...analysis.infinity import Infinity
from ...analysis.inventory import Clues
from ...analysis.local import local_coefficients
from ...analysis.moments import Moment
from ...analysis.pointwise import PointwiseProblem, padded
from ...analysis.reading import Analysis
from ...core import EPS, Array
from ...geometry.ellipsoids import Balls
from ...geometry.partition import groups
from ...geometry.shapes import Shape
from ...networks.jets import Operator
from ...solution.field import Field, growth
from ...solution.statement import Statement
from .balance import imbalance
from .conditions import Misses, at_infinity, floating_fluxes, misses
from .tears import tears
from .trials import RoughData, Trial, plain_trials, rough_trial, scan_data, source_trials
from .tuning import AUDIT_TUNING


class Verdict(NamedTuple):
    """The largest relative error that the audit found, in `what` and at which `point`.

    `rough` has the narrow features of the data at which the error is unexpected.
    """

    error: float
    what: str
    point: Array
    rough: Clues


@dataclass(frozen=True, eq=False)
class Auditor:
    """`narrow` has places at which the data is known to be rough, for the balance to keep clear of.

    Nothing is tested during the `quiet` intervals of time.
    """

    pointwise: PointwiseProblem
    infinity: Infinity
    narrow: Clues
    quiet: tuple[tuple[float, float], ...] = ()
    seams: tuple[Seam, ...] = ()
    _scans: list[tuple[int, list[RoughData]]] = field(default_factory=list, init=False)

    @staticmethod
    def of(analysis: Analysis, quiet: tuple[tuple[float, float], ...] = ()) -> Auditor:
        inventory = analysis.inventory
        singular = Clues(inventory.singular, np.zeros(inventory.singular.shape[1]))
        narrow = Clues(inventory.marks, inventory.widths) | singular
        return Auditor(analysis.pointwise, analysis.infinity, narrow, quiet, inventory.seams)

    def rough_data(self, unknowns: int) -> list[RoughData]:
        """The scan of the data, which is made again only for a much larger solution."""
        if not self._scans or unknowns > 4 * self._scans[-1][0]:
            self._scans.append((unknowns, list(scan_data(self.pointwise, unknowns))))
        return self._scans[-1][1]

    def verdict(self, u: Field, scale: float, tol: float, effort: int | None = None) -> Verdict:
        """`scale` is max|u − u∞|. The audit is sized by the unknowns, or by `effort`."""
        pointwise = self.pointwise
        unknowns = effort or u.effort
        rough = [data for data in self.rough_data(unknowns) if len(data.spots.piece)]
        trials = [
            *plain_trials(pointwise),
            *source_trials(pointwise.problem, u.sources),
            *(rough_trial(data, pointwise.problem) for data in rough),
        ]
        found = [
            miss
            for trial in _merged([self._where_valid(trial, u) for trial in trials])
            for miss in misses(pointwise, u, trial)
        ]
        found += at_infinity(pointwise, self.infinity, u)
        if not self.is_quiet(np.array([pointwise.problem.t_end or 0])).any():
            found += tears(pointwise, u, 1.0)
            if pointwise.problem.totals:
                statement = Statement.of(pointwise, self.seams)
                found += floating_fluxes(statement, u, max(scale, 1e-300), tol)
        found += self._broken_fluxes(u, rough)
        found += self._imbalances(u, rough, unknowns > AUDIT_TUNING.large, tol * scale)
        found = [miss._replace(errors=self._relative(miss, scale, u.margins)) for miss in found]
        if not found:
            return Verdict(0.0, "nothing", pointwise.near_field.center, Clues.none(pointwise.dim))
        worst = max(found, key=lambda miss: miss.errors.max())
        point = worst.x[:, int(worst.errors.argmax())]
        return Verdict(float(worst.errors.max()), worst.what, point, self._clues(found, tol))

    def _relative(self, miss: Misses, scale: float, margins: Balls) -> Array:
        errors = np.where(np.isnan(miss.errors), np.inf, miss.errors) / max(scale, 1e-300)
        errors[margins.hold(miss.x)] = 0
        if self.infinity.logarithmic:
            return errors / growth(
                miss.x, self.pointwise.problem.geometry, self.pointwise.near_field
            )
        return errors

    def is_quiet(self, times: Array) -> Array:
        starts, stops = np.reshape(self.quiet, (-1, 2)).T[:, :, None]
        return ((times >= starts) & (times < stops)).any(0)

    def _where_valid(self, trial: Trial, u: Field) -> Trial:
        """The part of a trial in which the solution claims to hold."""
        keep = ~u.sources.hold(trial.x, 0.0)
        if u.window is not None:
            keep &= u.window.contains(trial.x[: u.dim])
        if self.quiet:
            keep &= ~self.is_quiet(trial.x[-1])
        normal = None if trial.normal is None else trial.normal[:, keep]
        return trial._replace(x=trial.x[:, keep], extents=trial.extents[:, keep], normal=normal)

    def _broken_fluxes(self, u: Field, rough: list[RoughData]) -> Iterator[Misses]:
        """A jump under the divergence leaves no residual at a point, but tears the flux."""
        pointwise = self.pointwise
        for data in (data for data in rough if data.flux and data.spots.jumps.any()):
            spots = data.spots.select(data.spots.jumps)
            extents = np.maximum(spots.widths, EPS * pointwise.near_field.length)
            for _, index in groups(pointwise.problem.geometry.material(spots.x)):
                x = spots.x[:, index]
                units = np.eye(pointwise.dim)[:, :, None]
                pairs = [
                    u.share_and_strength(x, Operator(gradient=padded(e, len(x))), x) for e in units
                ]
                slopes, frequencies = np.abs(pairs).max(0)
                beta = np.abs(local_coefficients(pointwise, x)[0]).clip(1e-300)
                errors = spots.height[index] / beta * slopes / frequencies
                yield Misses("continuity of the flux", x, errors, extents[:, index])

    def _imbalances(
        self, u: Field, rough: list[RoughData], large: bool, harmless: float
    ) -> Iterator[Misses]:
        pointwise = self.pointwise
        problem = pointwise.problem
        shells_fit = all(shape.bounded for shape in problem.geometry.cutters)
        waves = bool(self.infinity.wavenumber) or u.window is not None
        if waves or not shells_fit or not problem.domain.box.open_axes:
            return
        narrow = self.narrow
        for spots in (data.spots for data in rough if data.role != "initial"):
            narrow |= Clues(spots.x[: u.dim], spots.widths[: u.dim].min(0))
        distance = pointwise.mapping.near_field.distance(narrow.x)
        avoided = narrow.x[:, narrow.widths < AUDIT_TUNING.narrow * distance]
        what = "the balance of heat or mass" if problem.t_end else "Gauss's law"
        for time in AUDIT_TUNING.times[1:] if problem.t_end else (0.0,):
            if not self.is_quiet(np.array([time * (problem.t_end or 0)])).any():
                error, point = imbalance(pointwise, u, time, avoided, large, harmless)
                yield Misses(what, point[:, None], np.array([error]), np.full((1, 1), np.inf))

    def _clues(self, found: list[Misses], tol: float) -> Clues:
        dim = self.pointwise.dim
        timed = self.pointwise.problem.t_end is not None
        clues = Clues.none(dim)
        for miss in found:
            for i in np.flatnonzero((miss.errors > tol) & np.isfinite(miss.extents).any(0)):
                width = miss.extents[: len(miss.extents) - timed, i].min(initial=np.inf)
                if np.isfinite(width):
                    clues |= Clues(miss.x[:dim, [i]], np.array([width]))
                if timed and np.isfinite(miss.extents[-1, i]):
                    pulse = Moment(float(miss.x[-1, i]), float(miss.extents[-1, i]))
                    clues = clues._replace(moments=(*clues.moments, pulse))
        return clues


def _merged(trials: list[Trial]) -> Iterator[Trial]:
    """One trial for each condition, as every call of a network has a price."""
    alike: dict[tuple[str, Shape | None, int], list[Trial]] = {}
    for trial in (trial for trial in trials if trial.x.shape[1]):
        alike.setdefault((trial.role, trial.shape, len(trial.extents)), []).append(trial)
    for same in alike.values():
        normals = [trial.normal for trial in same if trial.normal is not None]
        yield same[0]._replace(
            x=np.hstack([trial.x for trial in same]),
            extents=np.hstack([trial.extents for trial in same]),
            normal=np.hstack(normals) if normals else None,
        )


def narrow_features(pointwise: PointwiseProblem) -> Clues:
    """All narrow features that the densest scan of the data finds, whatever u is."""
    clues = Clues.none(pointwise.dim)
    for data in scan_data(pointwise, AUDIT_TUNING.unknowns_without_u):
        x = data.spots.x
        widths = data.spots.widths.min(0)
        reach = np.maximum(pointwise.near_field.distance(x), pointwise.near_field.length)
        notable = data.spots.height > AUDIT_TUNING.faint * data.spots.height.max(initial=0)
        narrow = notable & (widths < NARROW_DETAIL * reach)
        clues |= Clues(x[:, narrow], widths[narrow])
    return clues
