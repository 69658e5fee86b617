"""Damped Newton iteration for a reaction term, on one layout after another."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..analysis.anchors import Anchor, find_anchor
from ..analysis.inventory import Clues
from ..assembly.batches import PointBatch, Subnet, Weights
from ..assembly.grid.iteration import NoHeadway
from ..assembly.system import Factorer, System
from ..checks.residuals import Fit, assess
from ..core import Array
from ..errors import ConvergenceError
from ..layouts.base import Layout, Request
from ..layouts.tensor.layout import TensorLayout
from ..linalg.workers import Workers
from ..networks.jets import IDENTITY
from ..problem.convert import as_data
from ..problem.data import Data
from ..problem.problem import Problem
from ..solution.field import Field
from .grid.newton import GridNewton
from .monitor import Monitor
from .outcome import Outcome, factorer_for, steady_field
from .search import Attempt, Search
from .steady import search_steady


@dataclass(frozen=True)
class NewtonTuning:
    most_steps: int = 60  # on one layout
    most_in_all: int = 180
    shortest_step: float = 2.0**-14
    recovery: float = 4.0  # the damping may grow by this from one step to the next
    # The error after a step is about its square. This power of the tolerance leaves a reserve.
    step_factor: float = 0.03
    step_power: float = 0.7
    chord_share: float = 0.03  # of the tolerance, which a last step with old factors may leave
    least_step: float = 1e-13  # rounding
    converging: float = 1e-2  # smaller steps should at least halve, unless the layout is to blame
    floor_share: float = 0.1  # steps below this share of the layout's own error only wander,
    floor_limit: float = 0.05  # provided that they are below this
    blameless: float = 1e-3  # a layout with residuals below this is not why the iteration fails
    usable: float = 0.3  # a result with an estimate below this starts the next layout


NEWTON_TUNING = NewtonTuning()
State = dict[PointBatch, Array]  # the networks' share of u at the points of each equation batch
Linearisation = dict[PointBatch, tuple[Array, Array]]  # what is added to γ, and to the source


class Start(NamedTuple):
    """The user's guess, and where to hold a solution that could move."""

    guess: Data | None
    anchor: Anchor | None

    @staticmethod
    def of(problem: Problem, guess: Any) -> Start:
        data = None if guess is None else as_data(guess, "guess", problem.dim)
        return Start(data, find_anchor(problem, data))

    def clues(self, dim: int) -> Clues:
        if self.anchor is None:
            return Clues.none(dim)
        return Clues(self.anchor.x[:, None], np.array([self.anchor.width]))


class Iteration(NamedTuple):
    """The relative steps on one layout, whether they settled, and its own relative error."""

    steps: tuple[float, ...]
    settled: bool
    floor: float


class Step(NamedTuple):
    """A new state, and the next correction with the same Jacobian: its size, and its result."""

    state: State
    correction: float = np.inf
    corrected: tuple[dict[Subnet, Array], Array] | None = None


class Diverged(Exception):
    """No finer layout would help."""

    def __init__(self, attempt: Attempt[Iteration]) -> None:
        self.attempt = attempt


def solve_nonlinear(
    request: Request, start: Start, tol: float | None, workers: Workers, monitor: Monitor
) -> Outcome:
    newton = Newton(request, start, factorer_for(request, workers), monitor)
    try:
        outcome = search_steady(request, newton.fit, tol, monitor)
    except Diverged as error:
        last = error.attempt
        search = Search(last, ((last.layout.unknowns, last.estimate),), "Newton's method failed.")
        outcome = Outcome(steady_field(request, last.layout, last.weights), search)
    if outcome.search.best.extra.settled:
        return outcome
    steps = ", ".join(f"{size:.1e}" for size in newton.history[-8:])
    message = (
        f"Newton's method diverged or stalled; its history of relative steps ends {steps}. The "
        "problem may have no solution. Give a guess= that is nearer to one, for instance the "
        "solution for weaker data."
    )
    return replace(outcome, failure=ConvergenceError(message, None, tuple(newton.history)))


def step_tolerance(tol: float) -> float:
    return max(NEWTON_TUNING.step_factor * tol**NEWTON_TUNING.step_power, NEWTON_TUNING.least_step)


def stagnated(step: float, previous_step: float, floor: float) -> bool:
    """Whether the steps have come down to the layout's own error, `floor`."""
    tuning = NEWTON_TUNING
    slowed = previous_step / 2 < step < tuning.converging
    return slowed or step < min(tuning.floor_share * floor, tuning.floor_limit)


class Newton:
    """Each layout starts from the result of the one before, and the first from the guess or u∞."""

    def __init__(self, request: Request, start: Start, factor: Factorer, monitor: Monitor) -> None:
        self.request = request
        self.pointwise = request.pointwise
        self.factor = factor
        self.monitor = monitor
        self.guess, self.anchor = start
        self.history: list[float] = []
        self.previous: Field | None = None
        self.on_grid = GridNewton(request, monitor, guess=self.guess)

    def fit(self, layout: Layout) -> Attempt[Iteration]:
        tuning = NEWTON_TUNING
        if isinstance(layout, TensorLayout):
            if self.anchor is not None:  # a grid has no rows to hold a solution in its place
                raise NoHeadway
            found = self.on_grid(layout)
            return Attempt(layout, found.weights, found.assessment, Iteration((), True, 0.0))
        with self.monitor.stage("fit"):
            fitted, iteration = self._iterate(self._anchored(layout))
        self.history += iteration.steps
        with self.monitor.stage("check"):
            assessment = assess(fitted)
        if not iteration.settled:
            assessment = assessment.at_least(iteration.steps[-1])
        attempt = Attempt(layout, fitted.weights, assessment, iteration)
        if not iteration.settled:
            if iteration.floor < tuning.blameless or len(self.history) > tuning.most_in_all:
                raise Diverged(attempt)
        elif attempt.estimate < tuning.usable:
            self.previous = steady_field(self.request, layout, fitted.weights)
        return attempt

    def _anchored(self, layout: Layout) -> Layout:
        """The layout with the rows of the anchor."""
        if self.anchor is None:
            return layout
        place, _, axes, value = self.anchor
        x = np.repeat(place[:, None], len(axes), axis=1)
        subnet = layout.subnets[layout.partition().locate(x)[0]]
        normal = np.eye(len(x))[:, list(axes)] if value is None else None
        target = (
            np.zeros(1)
            if value is None
            else value - self.pointwise.known(IDENTITY, x, subnet.label)
        )
        anchored = copy.copy(layout)
        anchored.fit = [*layout.fit, PointBatch("anchor", (subnet,), x, normal, target=target)]
        return anchored

    def _iterate(self, layout: Layout) -> tuple[Fit, Iteration]:
        tuning = NEWTON_TUNING
        state = {piece: self._start(piece) for batch in layout.fit for piece in batch.volumes}
        steps: list[float] = []
        damping = 1.0
        previous_step = np.inf
        while True:
            linear = {piece: self._linearised(piece, values) for piece, values in state.items()}
            system = self.factor(layout, linear.__getitem__)
            weights, residuals = system.solve(system.rhs)
            goal = _values(state, weights)
            step = _distance(goal, state) / _distance(goal)
            steps.append(step)
            floor = float((np.abs(residuals[:, 0]) * system.unit).max()) / _distance(goal)
            settled = step < step_tolerance(self.request.tol) or stagnated(
                step, previous_step, floor
            )
            if settled or len(steps) == tuning.most_steps:
                break
            damping = min(1.0, tuning.recovery * damping)
            while (moved := self._step(system, state, goal, linear, damping)) is None:
                damping /= 2
                if damping < tuning.shortest_step:
                    break
            if moved is None and len(steps) == 1:
                # Where the start is far too small, as in a tail, u² or u⁴ has no slope and no short
                # step helps. A full one lands above the solution, and Newton descends from there.
                moved = Step(goal)
                damping = 1.0
            if moved is None:
                break
            correction = moved.correction / _distance(goal)
            left = correction**2 / step  # what that correction leaves, at the rate that it shows
            if moved.corrected and damping == 1 and left < tuning.chord_share * self.request.tol:
                weights, residuals = moved.corrected
                steps.append(correction)
                settled = True
                break
            state = moved.state
            previous_step = step if damping == 1 else np.inf
        fitted = Fit(system, weights, residuals, partial(self._misfit, weights))
        return fitted, Iteration(tuple(steps), settled, floor)

    def _known(self, batch: PointBatch) -> Array:
        assembler = self.factor.assembler
        label = batch.subnets[0].label
        known = self.pointwise.known(IDENTITY, batch.x, label)
        if assembler.singular is not None:
            strengths = assembler.steady_strengths
            known = known + assembler.singular.apply(IDENTITY, batch.x, label, strengths)[:, 0]
        return known + np.zeros(batch.x.shape[1])

    def _start(self, batch: PointBatch) -> Array:
        if self.previous is not None:
            return self.previous(batch.x) - self._known(batch)
        if self.guess is None:
            return np.zeros(batch.x.shape[1])
        return self.pointwise.values(self.guess, batch.x, "guess") - self._known(batch)

    def _linearised(self, batch: PointBatch, values: Array) -> tuple[Array, Array]:
        value, slope = self.pointwise.require_finite_reaction(batch.x, values + self._known(batch))
        return slope, slope * values - value

    def _step(
        self, system: System, state: State, goal: State, linear: Linearisation, damping: float
    ) -> Step | None:
        """The damped step, if the next correction with the same Jacobian is then smaller."""
        moved = {piece: state[piece] + damping * (goal[piece] - state[piece]) for piece in state}
        change = {}
        for piece, (slope, source) in linear.items():
            value = self.pointwise.reaction(piece.x, moved[piece] + self._known(piece))[0]
            change[piece] = (slope * moved[piece] - value - source)[:, None]
        if not all(np.isfinite(values).all() for values in change.values()):
            return None
        corrected = system.solve(system.rhs + system.load(change))
        correction = _distance(_values(state, corrected[0]), moved)
        shrinks = correction <= (1 - damping / 4) * _distance(goal, state)
        return Step(moved, correction, corrected) if shrinks else None

    def _misfit(self, weights: Weights, batch: PointBatch) -> Array:
        """The nonlinear residual, weighted as the block without the reaction would be."""
        assembler = self.factor.assembler
        plain = assembler.block(batch)
        if batch.role != "equation":
            return plain.misfit(weights, plain.rhs[:, None])
        u = _values([batch], weights)[batch]
        value, slope = self.pointwise.reaction(batch.x, u + self._known(batch))
        if not np.isfinite(value + slope).all():
            return np.full((len(u), 1), np.inf)
        block = assembler.block(batch, lambda _: (slope, slope * u - value))
        return block.misfit(weights, block.rhs[:, None]) * (block.unit / plain.unit)[:, None]


def _values(batches: Iterable[PointBatch], weights: Weights) -> State:
    return {
        b: b.subnets[0].network.combine(b.x, IDENTITY, weights[b.subnets[0]][:, 0]) for b in batches
    }


def _distance(a: State, b: State | None = None) -> float:
    return max(1e-300, *(float(np.abs(a[k] - (0 if b is None else b[k])).max()) for k in a))
