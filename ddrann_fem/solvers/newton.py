"""Damped Newton iteration for a reaction term, on one layout after another."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..analysis.pointwise import difference
from ..assembly.batches import PointBatch, Subnet
from ..checks.residuals import Attempt, assess
from ..core import Array
from ..errors import ConvergenceError
from ..layouts.base import Layout
from ..networks.jets import IDENTITY
from ..problem.convert import as_data
from ..result import Solution
from .job import Job

MOST_STEPS = 60
SHORTEST_STEP = 2.0**-14
State = dict[PointBatch, Array]  # the networks' share of u at the points of each equation batch


class Newton:
    """Each layout starts from the result of the one before, and the first from the guess or u∞."""

    def __init__(self, job: Job, guess: Any) -> None:
        self.job, self.pointwise, self.factor = job, job.pointwise, job.factorer()
        self.guess = None if guess is None else as_data(guess, "guess", job.pointwise.dim)
        self.history: list[float] = []
        self.previous: Any = None

    def _known(self, batch: PointBatch) -> Array:
        return self.pointwise.known(IDENTITY, batch.x, batch.subnets[0].label) + np.zeros(
            batch.x.shape[1]
        )

    def _start(self, batch: PointBatch) -> Array:
        if self.previous is not None:
            return self.previous(batch.x) - self._known(batch)
        if self.guess is None:
            return np.zeros(batch.x.shape[1])
        return self.pointwise.values(self.guess, batch.x, "guess") - self._known(batch)

    def _linearised(self, state: State, batch: PointBatch) -> tuple[Array, Array]:
        value, slope = self.pointwise.require_finite_reaction(
            batch.x, state[batch] + self._known(batch)
        )
        return slope, slope * state[batch] - value

    def __call__(self, layout: Layout) -> Attempt:
        job = self.job
        pieces = [piece for batch in layout.fit for piece in batch.volumes]
        state, damping, last = {piece: self._start(piece) for piece in pieces}, 1.0, np.inf
        for _ in range(MOST_STEPS):
            with job.search.stage("fit"):
                extra = {piece: self._linearised(state, piece) for piece in pieces}
                system = self.factor(layout, extra.__getitem__)
                weights, residuals = system.solve(system.rhs)
                goal = _values(pieces, weights)
            size = _distance(goal, state) / _distance(goal)
            self.history.append(size)
            # Stop at the tolerance, or at this layout's own error, below which steps only wander.
            floor = float((np.abs(residuals[:, 0]) * system.unit).max())
            settled = size < max(0.03 * job.tol**0.7, 1e-13) or (size < 1e-2 and size > last / 2)
            settled |= size < min(0.1 * floor / _distance(goal), 0.05)
            if settled:
                break
            step = partial(self._step, system, state, goal, extra)
            damping = min(1.0, 4 * damping)
            while (moved := step(damping)) is None and damping > SHORTEST_STEP:
                damping /= 2
            if moved is None:
                break
            state, last = moved, size if damping == 1 else np.inf
        with job.search.stage("check"):
            misfit = partial(self._misfit, weights)
            attempt = assess(
                system, self.factor.assembler, job.infinity, weights, residuals, misfit
            )
        attempt.extras["settled"] = settled
        if not settled:
            attempt.estimate = max(attempt.estimate, size)
            if floor < 1e-3 * _distance(goal) or len(self.history) > 3 * MOST_STEPS:
                # The layout is not to blame, so a finer one would not help.
                self.require_converged(attempt, self._solution(attempt))
        elif attempt.estimate < 0.3:
            self.previous = self._solution(attempt)._record.field
        return attempt

    def _solution(self, attempt: Attempt) -> Solution:
        return self.job.solution(
            attempt, {subnet: w[:, 0] for subnet, w in attempt.weights.items()}
        )

    def _step(
        self, system: Any, state: State, goal: State, extra: dict[PointBatch, Any], damping: float
    ) -> State | None:
        """The damped step, if the next correction with the same Jacobian is then smaller."""
        moved = {piece: state[piece] + damping * (goal[piece] - state[piece]) for piece in state}
        change = {}
        for piece, (slope, source) in extra.items():
            value = self.pointwise.reaction(piece.x, moved[piece] + self._known(piece))[0]
            change[piece] = (slope * moved[piece] - value - source)[:, None]
        if not all(np.isfinite(values).all() for values in change.values()):
            return None
        following = _values(list(state), system.solve(system.rhs + system.load(change))[0])
        shrinks = _distance(following, moved) <= (1 - damping / 4) * _distance(goal, state)
        return moved if shrinks else None

    def _misfit(self, weights: dict[Subnet, Array], batch: PointBatch) -> Array:
        """The nonlinear residual, weighted as the block without the reaction would be."""
        assembler = self.factor.assembler
        if batch.role != "equation":
            return assembler.block(batch).misfit(weights, assembler.block(batch).rhs[:, None])
        u = _values([batch], weights)[batch]
        value, slope = self.pointwise.reaction(batch.x, u + self._known(batch))
        if not np.isfinite(value + slope).all():
            return np.full((len(u), 1), np.inf)
        block = assembler.block(batch, lambda _: (slope, difference(slope * u, value, 0)))
        factor = block.unit / assembler.block(batch).unit
        return block.misfit(weights, block.rhs[:, None]) * factor[:, None]

    def require_converged(self, attempt: Attempt, solution: Solution) -> None:
        if not attempt.extras["settled"]:
            steps = ", ".join(f"{size:.1e}" for size in self.history[-8:])
            raise ConvergenceError(
                "Newton's method diverged or stalled; its history of relative steps ends "
                f"{steps}. The problem may have no solution. Give a guess= that is nearer to one, "
                "for instance the solution for weaker data.",
                solution,
                tuple(self.history),
            )


def _values(batches: list[PointBatch], weights: dict[Subnet, Array]) -> State:
    return {
        b: b.subnets[0].network.combine(b.x, IDENTITY, weights[b.subnets[0]][:, 0]) for b in batches
    }


def _distance(a: State, b: State | None = None) -> float:
    return max(1e-300, *(float(np.abs(a[k] - (0 if b is None else b[k])).max()) for k in a))
