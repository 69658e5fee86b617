"""The one refinement loop: fit, estimate, and enrich where fresh residuals are large."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ..analysis.inventory import Clues
from ..assembly.batches import Weights
from ..assembly.grid.iteration import NoHeadway
from ..checks.audit.auditor import Verdict
from ..checks.residuals import Assessment
from ..errors import LimitError
from ..layouts.base import Layout
from .monitor import Monitor


@dataclass(frozen=True)
class SearchTuning:
    most_rounds: int = 60
    rounding: float = 3e-14  # local residuals do not fall below this
    near_rounding: float = 1e-10  # below this, an estimate that stalls has met rounding
    settled: float = 1e-11  # and no other kind of layout would do better than this
    stalled: float = 0.7  # over two rounds
    aim: float = 0.8  # of the tolerance, so that the next round does not just miss it
    unresolved: float = 0.03  # while the estimate is above this, it says little about progress
    resolving_share: float = 1 / 8  # of a layout's most unknowns, and
    resolving_patience: int = 5  # this many times its patience, may be spent before it falls
    forecast_share: float = 1 / 4  # of the most unknowns, from which the rate is extrapolated
    forecast_growth: float = 1.5  # if they have grown this much in two rounds


SEARCH_TUNING = SearchTuning()
Own = TypeVar("Own")
History = tuple[tuple[int, float], ...]  # the unknowns and the estimate of each round


@dataclass(frozen=True, eq=False)
class Attempt(Generic[Own]):
    """A fit on one layout. Weights have a last axis of cases. `extra` is the driver's own."""

    layout: Layout
    weights: Weights
    assessment: Assessment
    extra: Own

    @property
    def estimate(self) -> float:
        return self.assessment.estimate


@dataclass(frozen=True, eq=False)
class Search(Generic[Own]):
    """The best attempt. `shortfall` says why refinement stopped, unless the tolerance was met."""

    best: Attempt[Own]
    history: History
    shortfall: str = ""

    @property
    def missed(self) -> Clues | None:
        """The features of the data that the audit found, and the inventory lacks."""
        audit = self.best.assessment.audit
        return audit.rough if audit is not None and audit.rough else None

    def followed_by(self, later: Search[Own]) -> Search[Own]:
        """Both searches as one. Missed data discredits the earlier attempts too."""
        improved = later.best.estimate < self.best.estimate or later.missed
        best = later.best if improved else self.best
        return Search(best, self.history + later.history, later.shortfall)


@dataclass(frozen=True, eq=False)
class Refiner(Generic[Own]):
    """Refines to `tol` within `budget` unknowns, or with no tol fits once.

    An attempt that seems good enough must pass the `audit` too, as must the best of a failure.
    """

    fit: Callable[[Layout], Attempt[Own]]
    tol: float | None
    monitor: Monitor
    audit: Callable[[Attempt[Own]], Verdict] | None = None
    budget: float = np.inf

    def run(self, starts: Iterable[Layout]) -> Search[Own]:
        """Refine each first layout in turn, until one meets the tolerance.

        Raises `NoHeadway` if none can be fitted at all, which patches always can.
        """
        found: Search[Own] | None = None
        try:
            for layout in starts:
                try:
                    latest, last = self._refine(layout)
                except NoHeadway:
                    continue
                found = latest if found is None else found.followed_by(latest)
                settled = found.best.estimate < SEARCH_TUNING.settled
                if not found.shortfall or found.missed or last.last_resort or settled:
                    break
        except LimitError as error:
            if found is None:
                raise
            found = replace(found, shortfall=str(error))
        if found is None:
            raise NoHeadway
        return replace(found, best=self._audited(found.best))

    def _refine(self, layout: Layout) -> tuple[Search[Own], Layout]:
        """The search from one first layout, and the last layout that it fitted."""
        found = self._round(layout)
        attempt = found.best
        while found.shortfall and self.tol is not None and not found.missed:
            if hopeless := _hopeless(found.history, self.tol, layout):
                return replace(found, shortfall=hopeless), layout
            try:
                if (finer := self._finer(attempt, self.tol)) is None:
                    break
                if finer.unknowns > min(finer.most_unknowns, self.budget):
                    shortfall = f"The next step would need {finer.unknowns} unknowns."
                    return replace(found, shortfall=shortfall), layout
                latest = self._round(finer)
            except LimitError as error:
                return replace(found, shortfall=str(error)), layout
            except NoHeadway:
                return replace(found, shortfall="An iteration did not converge."), layout
            layout, attempt = finer, latest.best
            found = found.followed_by(latest)
        return found, layout

    def _round(self, layout: Layout) -> Search[Own]:
        attempt = self.fit(layout)
        tol = self.tol or np.inf
        if attempt.estimate <= tol:
            attempt = self._audited(attempt)
        self.monitor.update(attempt.estimate, layout.unknowns)
        met = self.tol is None or attempt.estimate <= tol
        return Search(
            attempt, ((layout.unknowns, float(attempt.estimate)),), "" if met else layout.dead_end
        )

    def _finer(self, attempt: Attempt[Own], tol: float) -> Layout | None:
        target = max(attempt.assessment.target(SEARCH_TUNING.aim * tol), SEARCH_TUNING.rounding)
        with self.monitor.stage("refine"):
            return attempt.layout.refined(attempt.assessment.blamed, target, attempt.weights)

    def _audited(self, attempt: Attempt[Own]) -> Attempt[Own]:
        if self.audit is None or attempt.assessment.audit is not None:
            return attempt
        with self.monitor.stage("audit"):
            return replace(attempt, assessment=attempt.assessment.audited(self.audit(attempt)))


def _hopeless(history: History, tol: float, layout: Layout) -> str:
    """Why more refinement will not reach the tolerance, or an empty text if it may."""
    tuning = SEARCH_TUNING
    unknowns, estimates = np.array(history).T
    best = np.minimum.accumulate(estimates)
    if len(best) >= tuning.most_rounds:
        return f"{tuning.most_rounds} rounds of refinement were not enough."
    if len(best) < 3:
        return ""
    if tuning.stalled * best[-3] < best[-1] < tuning.near_rounding:
        return "The error is down to what rounding allows. Ask for a larger tol."

    patience = layout.patience
    share = unknowns[-1] / layout.most_unknowns
    early = share < tuning.resolving_share and len(best) < tuning.resolving_patience * patience
    resolving = early and best[-1] > tuning.unresolved
    if len(best) > patience and best[-1] > 0.5 * best[-1 - patience] and not resolving:
        return "Refinement has stopped reducing the error."

    if share > tuning.forecast_share and unknowns[-1] > tuning.forecast_growth * unknowns[-3]:
        rate = np.log(best[-3] / best[-1]) / np.log(unknowns[-1] / unknowns[-3])
        if best[-1] * share ** (2 * rate) > tol:  # even if the rate were to double
            most = layout.most_unknowns
            return f"At its present rate, refinement would need over {most} unknowns."
    return ""
