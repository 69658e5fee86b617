"""The one refinement loop: fit, estimate, and enrich where fresh residuals are large."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ..checks.residuals import Attempt
from ..errors import LimitError
from ..layouts.base import Layout
from .progress import Progress

MOST_ROUNDS = 60
ROUNDING = 3e-14  # local residuals do not fall below this


@dataclass(eq=False)
class Search:
    """The record of a solve: the best attempt so far, and why the search stopped."""

    tol: float | None
    progress: Progress
    best: Attempt | None = None
    history: list[tuple[int, float]] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    started: float = field(default_factory=time.perf_counter)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - start

    @property
    def done(self) -> bool:
        return self.best is not None and (self.tol is None or self.best.estimate <= self.tol)

    def run(
        self, starts: Iterable[Layout], fit: Callable[[Layout], Attempt], budget: float = np.inf
    ) -> Attempt:
        """Refine each first layout in turn, within `budget` unknowns, until one meets tol."""
        try:
            for layout in starts:
                self._refine(layout, fit, budget)
                if self.done or (self.best is not None and self.best.estimate < 300 * ROUNDING):
                    break
        except LimitError as error:
            if self.best is None:
                raise
            self.reason = str(error)
        assert self.best is not None
        return self.best

    def _refine(self, first: Layout, fit: Callable[[Layout], Attempt], budget: float) -> None:
        layout: Layout | None = first
        start = len(self.history)
        while layout is not None:
            attempt = fit(layout)
            self.history.append((layout.unknowns, attempt.estimate))
            self.progress.update(attempt.estimate, layout.unknowns)
            if self.best is None or attempt.estimate < self.best.estimate:
                self.best = attempt
            if self.done or self.tol is None:
                return
            self.reason = _hopeless(self.history[start:], self.tol, layout)
            if self.reason:
                return
            # The estimate exceeds the local residuals by some factor, and they must make up for it.
            target = max(0.8 * self.tol * attempt.local / attempt.estimate, ROUNDING)
            with self.stage("refine"):
                layout = layout.refined(attempt.errors, target, attempt.weights)
            self.reason = (
                "The settings or the floating-point precision allow no further refinement."
            )
            if layout is not None and layout.unknowns > min(layout.most_unknowns, budget):
                self.reason = f"The next step would need {layout.unknowns} unknowns."
                return


def _hopeless(history: list[tuple[int, float]], tol: float, layout: Layout) -> str:
    """Why more refinement will not reach the tolerance, or an empty text if it may."""
    unknowns, estimates = np.array(history).T
    best = np.minimum.accumulate(estimates)
    if len(best) >= MOST_ROUNDS:
        return f"{MOST_ROUNDS} rounds of refinement were not enough."
    if len(best) > 2 and best[-1] < 1e-10 and best[-1] > 0.7 * best[-3]:
        return "The error is down to what rounding allows. Ask for a larger tol."
    patience = layout.patience
    # While nothing is resolved yet, the estimate stays near 1 however well the refinement goes.
    resolving = (
        best[-1] > 0.03 and unknowns[-1] < layout.most_unknowns / 8 and len(best) < 5 * patience
    )
    if len(best) > patience and best[-1] > 0.5 * best[-1 - patience] and not resolving:
        return "Refinement has stopped reducing the error."
    if (
        len(best) > 2
        and unknowns[-1] > layout.most_unknowns / 4
        and unknowns[-1] > 1.5 * unknowns[-3]
    ):
        rate = np.log(best[-3] / best[-1]) / np.log(unknowns[-1] / unknowns[-3])
        if best[-1] * (unknowns[-1] / layout.most_unknowns) ** (2 * rate) > tol:
            return (
                f"At its present rate, refinement would need over {layout.most_unknowns} unknowns."
            )
    return ""
