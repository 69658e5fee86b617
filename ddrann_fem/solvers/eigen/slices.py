"""Find and refine the states that one shift can tell apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.local import local_coefficients
from ...analysis.spectrum import wells
from ...assembly.batches import PointBatch
from ...assembly.system import Factorer
from ...checks.residuals import Fit, assess
from ...checks.twins import with_history
from ...core import Array
from ...layouts.base import Layout, Request
from ...layouts.patches.layout import PatchLayout
from ...linalg.workers import Workers
from ...networks.jets import IDENTITY
from ...solution.field import Field
from ..krylov import Resolvent
from ..monitor import Monitor
from ..outcome import case_of, factorer_for, field_of
from ..search import Attempt, Refiner, Search
from .landscape import floor_below
from .ritz import Wanted, is_real, ritz_pairs
from .tuning import EIGEN_TUNING


class Modes(NamedTuple):
    """Eigenvalues, in the order of the columns of the weights; the shift that found them; and the
    estimate from the residuals of the modes alone.
    """

    values: Array
    shift: complex
    own_estimate: float


class Slice(NamedTuple):
    """Where to look: a shift, a layout, which states, and functions to start from."""

    shift: complex
    layout: PatchLayout
    wanted: Wanted
    hints: tuple[Field, ...] = ()
    shells: int = 0  # how often the layout has been made to reach further


class SliceSolver:
    def __init__(self, request: Request, monitor: Monitor) -> None:
        self.request = request
        self.monitor = monitor
        self.factor = factorer_for(request, Workers(), forced=False)

    def locate(self, guess: Slice, lowest: bool) -> Slice | None:
        """Move the shift to just below the next states, and look further out until enough show.

        If they are to be the `lowest` of all, every shift is shown to be below the spectrum.
        """
        tuning = EIGEN_TUNING
        current = self._certified(guess, guess.wanted.unit) if lowest else guess
        wanted = current.wanted
        walks = 0
        while True:
            resolvent = Resolvent(self.factor.shifted(-current.shift)(current.layout))
            ritz = ritz_pairs(resolvent, wanted, self._start(resolvent, current), tuning.rough)
            values = ritz.values
            far_below = False
            if wanted.near is None:
                values = self._separable(wanted, values)
                step = self._step_up(current, values, ritz.following)
                most_of_the_way = abs(current.shift + step - ritz.following) < step / 2
                far_below = most_of_the_way and step > wanted.unit
                moved = current._replace(shift=np.real(current.shift) + step)
                clearance = max(abs(ritz.following - moved.shift), tuning.clearance * wanted.unit)
                current = self._certified(moved, clearance) if lowest and step else moved
            if far_below and walks < tuning.most_walks:
                walks += 1
                continue
            complete = len(ritz.values) == wanted.count or len(values) < len(ritz.values)
            if complete or not len(wanted.edges) or current.shells >= tuning.most_shells:
                found = current._replace(wanted=replace(wanted, count=len(values)))
                return found if len(values) else None
            further = current.layout.reaching_further()
            current = current._replace(layout=further, shells=current.shells + 1)

    def _certified(self, guess: Slice, step: float) -> Slice:
        floor = floor_below(
            self.request, self.factor, guess.layout, float(np.real(guess.shift)), step
        )
        hints = (floor.landscape,) if floor.landscape else guess.hints
        return guess._replace(shift=floor.shift, layout=floor.layout, hints=hints)

    def _depth(self, wanted: Wanted, values: Array) -> Array:
        """How far the values are from the continuum, or else from the typical potential."""
        pointwise = self.request.pointwise
        shallow = wanted.edges.real.min(initial=np.inf)
        if not len(wanted.edges):
            shallow = np.median(local_coefficients(pointwise, pointwise.near_points)[2].real)
        return np.abs(values.real - shallow)

    def _separable(self, wanted: Wanted, values: Array) -> Array:
        """The first values, up to a gap so wide that the later ones would crowd together."""
        crowded = np.diff(values.real) > EIGEN_TUNING.remote * self._depth(wanted, values[1:])
        return values[: 1 + np.argmax(crowded)] if crowded.any() else values

    def _step_up(self, current: Slice, values: Array, following: float) -> float:
        """How far to move the shift: to just below the values, or most of the way to the next."""
        tuning = EIGEN_TUNING
        wanted = current.wanted
        shift = float(np.real(current.shift))
        if not len(values):
            limit = min(following, wanted.edges.real.min(initial=np.inf))
            distant = np.isfinite(limit) and limit - shift > wanted.unit / tuning.clearance
            return tuning.walk * (limit - shift) if distant else 0.0
        bottom = values.real.min()
        binding = np.abs(wanted.edges - bottom).min(initial=np.inf)
        clearance = tuning.clearance * (np.ptp(values.real) + min(wanted.unit, binding))
        clearance = max(clearance, tuning.nearest * self._depth(wanted, values).max())
        # A Ritz value is no better than a small share of its distance from the shift.
        return float(bottom - max(clearance, tuning.settled * (bottom - shift)) - shift)

    def _start(self, resolvent: Resolvent, where: Slice, known: Sequence[Field] = ()) -> Array:
        """Known modes, and random functions on every scale to find others and multiple values."""
        pointwise = self.request.pointwise
        x = resolvent.x
        rng = np.random.default_rng(self.request.seed)
        width = 2 if pointwise.dim == 1 else where.wanted.count + 1 - len(known)
        total = np.zeros((x.shape[1], max(width, 1)))
        for center, length in wells(self.request.analysis):
            y = ((x - center[:, None]) / length).clip(-30, 30)
            phases = y.T @ rng.normal(size=(pointwise.dim, 8 * total.shape[1])) * 2
            waves = (
                np.cos(phases + rng.uniform(0, 7, phases.shape[1])).reshape(*total.shape, 8).sum(2)
            )
            packets = waves * np.exp(-(y * y).sum(0))[:, None] * resolvent.roots
            total += packets / np.linalg.norm(packets, axis=0).clip(1e-150)
        for hint in where.hints:  # the landscape is positive, so it has a share of the lowest state
            values = hint(x).real * resolvent.roots[:, 0]
            total[:, 0] += values / np.linalg.norm(values).clip(1e-150)
        return np.hstack([*(mode(x)[:, None] * resolvent.roots for mode in known), total])

    def refine(self, where: Slice, tol: float) -> Search[Modes]:
        factor = self.factor.shifted(-where.shift)
        last: Attempt[Modes] | None = None

        def fit(layout: Layout) -> Attempt[Modes]:
            nonlocal last
            last = self._fit(factor, where, layout, last)
            return last

        return Refiner(fit, tol, self.monitor).run([where.layout])

    def _fit(
        self, factor: Factorer, where: Slice, layout: Layout, last: Attempt[Modes] | None
    ) -> Attempt[Modes]:
        tuning = EIGEN_TUNING
        tol = self.request.tol
        wanted = where.wanted
        with self.monitor.stage("fit"):
            system = factor(layout)
            resolvent = Resolvent(system)
            start = self._start(resolvent, where, fields_of(self.request, last) if last else ())
            useful = tuning.first_pass * (min(last.estimate, 1) if last else 0.01)
            accuracy = max(tuning.tol_share * tol, useful)
            ritz = ritz_pairs(resolvent, wanted, start, max(accuracy, tuning.first_pass))
            if accuracy < tuning.first_pass and len(ritz.values):
                ritz = ritz_pairs(resolvent, wanted, ritz.vectors, accuracy, len(ritz.values))
            values, vectors = ritz.values, ritz.vectors
            if not len(values):
                raise Vanished
            real = is_real(resolvent)
            if real and (wanted.symmetric or np.abs(values.imag).max() < tol * wanted.unit):
                # Rounding may split a double value into a conjugate pair.
                vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
                values = values.real
            gaps = values - where.shift
            weights, residuals = system.solve(resolvent.rhs(vectors * gaps))

        def misfit(batch: PointBatch) -> Array:
            block = factor.assembler.block(batch)
            if batch.role != "equation":
                return block.misfit(weights, np.zeros(1))
            u = batch.subnets[0].network.combine(batch.x, IDENTITY, weights[batch.subnets[0]])
            return block.misfit(weights, block.load(batch, {batch: u * gaps}))

        with self.monitor.stage("check"):
            assessment = assess(Fit(system, weights, residuals, misfit))
        sensitivity = 1.0 if real and wanted.symmetric else np.sqrt(ritz.condition)
        assessment = assessment.times(sensitivity)
        own_estimate = assessment.estimate
        if last is not None and len(last.extra.values) == len(values):
            assessment = with_history(
                assessment, values, last.extra.own_estimate, last.extra.values
            )
        return Attempt(layout, weights, assessment, Modes(values, where.shift, own_estimate))


class Vanished(Exception):
    """The states that a rough search showed are not there on a closer look."""


def fields_of(request: Request, attempt: Attempt[Modes]) -> list[Field]:
    cases = range(len(attempt.extra.values))
    return [field_of(request.analysis, attempt.layout, case_of(attempt.weights, k)) for k in cases]
