"""Fit steady linear problems on one tensor grid after another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...assembly.grid.iteration import Inverse
from ...assembly.grid.loads import Load, load_of
from ...assembly.grid.rules import Sampled
from ...assembly.grid.system import GridSystem
from ...checks.grids import Memory, assess_on_grid
from ...core import Array
from ...layouts.base import Request
from ...layouts.tensor.layout import TensorLayout
from ...linalg.kronecker import along_all
from ..monitor import Monitor
from ..search import Attempt

ITERATION_SHARE = 0.01  # of the error that a round aims at, which its iteration may leave
ROUND_GAIN = 1e-3  # a round aims at most this much below the estimate of the one before
FIRST_ERROR = 0.3
ITERATION_SAFETY = 20.0  # from its residual, in the energy norm, to its largest error
TIGHTEST = 1e-14


def carried_over(old: TensorLayout, weights: Array, new: TensorLayout) -> Array:
    """The weights of a function on another grid."""
    pairs = zip(old.chains, new.rule.axes, strict=True)
    return along_all(
        [axis.interpolation @ chain.matrix(axis.nodes) for chain, axis in pairs], weights
    )


@dataclass(eq=False)
class GridFitter:
    """Remembers each round, to start the next from and to judge it by.

    `sources` take the place of the cases' own.
    """

    request: Request
    monitor: Monitor
    sources: Sequence[Sampled] = ()
    last: tuple[TensorLayout, Array] | None = field(default=None, init=False)
    memory: Memory | None = field(default=None, init=False)

    def __call__(self, layout: TensorLayout) -> Attempt[None]:
        with self.monitor.stage("fit"):
            system = GridSystem(self.request.pointwise, layout.rule, self.request.tol)
            cases = range(len(self.request.cases))
            solved = [system.weights(self._solve(layout, system, case)) for case in cases]
            functions = solved[0][None] if len(solved) == 1 else np.array(solved)
        with self.monitor.stage("check"):
            left = 0.0 if self.is_direct(system) else ITERATION_SAFETY * self.iteration_tol
            assessment, self.memory = assess_on_grid(layout, functions, self.memory, least=left)
        self.last = layout, functions
        return Attempt(layout, layout.split(np.moveaxis(functions, 0, -1)), assessment, None)

    def is_direct(self, system: GridSystem) -> bool:
        return system.separates

    @property
    def iteration_tol(self) -> float:
        """A round far from the tolerance need not iterate down to it."""
        before = FIRST_ERROR if self.memory is None else min(self.memory.estimate, FIRST_ERROR)
        hoped = ROUND_GAIN * before if self.request.problem.dim > 2 else 0.0
        return max(ITERATION_SHARE * max(self.request.tol, hoped), TIGHTEST)

    def start(self, layout: TensorLayout, system: GridSystem, case: int) -> Array | None:
        if self.last is None:
            return None
        return system.amplitudes(carried_over(self.last[0], self.last[1][case], layout))

    def load(self, system: GridSystem, case: int) -> Load:
        data = self.request.cases[case].pointwise
        source = self.sources[case] if self.sources else partial(data.source, weak=True)
        return load_of(system, data, source)

    def _solve(self, layout: TensorLayout, system: GridSystem, case: int) -> Array:
        load, lift = self.load(system, case)
        start = None if system.separates else self.start(layout, system, case)
        return system.with_walls(Inverse(system)(load, self.iteration_tol, start), lift)
