"""Damped Newton iteration for a reaction term, on one tensor grid after another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...assembly.grid.iteration import Inverse, NoHeadway
from ...assembly.grid.system import GridSystem
from ...core import Array
from ...layouts.tensor.layout import TensorLayout
from ...networks.jets import IDENTITY
from ...problem.data import Data
from .linear import GridFitter

MOST_STEPS = 40
SHORTEST_STEP = 2.0**-12
FORCING = 0.03  # of the residual: what the linear solve of one step may leave


@dataclass(eq=False)
class GridNewton(GridFitter):
    """The first grid starts from the `guess`, or from u∞."""

    guess: Data | None = None

    def is_direct(self, system: GridSystem) -> bool:
        return False

    def _solve(self, layout: TensorLayout, system: GridSystem, case: int) -> Array:
        pointwise = self.request.pointwise
        load, lift = self.load(system, case)
        roots = np.abs(Inverse(system).preconditioner) ** -0.5
        known = system.rule.sample(partial(pointwise.known, IDENTITY))

        def residual(amplitudes: Array) -> tuple[Array, Array, float]:
            """With the slope of the reaction, and its size."""
            u = system.values(system.with_walls(amplitudes, lift)) + known
            value, slope = system.rule.mapped(pointwise.reaction, u)
            if not np.isfinite(value + slope).all():
                return load, slope, np.inf
            left = load - system(amplitudes) - system.tested(value)
            return left, slope, float(np.linalg.norm(roots * left))

        amplitudes = self.start(layout, system, case)
        if amplitudes is None:
            amplitudes = self._first(layout, system, load, lift)
        left, slope, size = residual(amplitudes)
        for _ in range(MOST_STEPS if np.isfinite(size) else 0):
            wanted = self.iteration_tol * float(np.linalg.norm(amplitudes / roots))
            if size <= wanted:
                return system.with_walls(amplitudes, lift)
            step = Inverse(system, gamma=slope)(left, FORCING)
            damping = 1.0
            while (trial := residual(amplitudes + damping * step))[2] > (1 - damping / 4) * size:
                damping /= 2
                if damping < SHORTEST_STEP:
                    raise NoHeadway
            amplitudes = amplitudes + damping * step
            left, slope, size = trial
        raise NoHeadway

    def _first(
        self, layout: TensorLayout, system: GridSystem, load: Array, lift: Array | None
    ) -> Array:
        """The guess, or else u∞ with a smooth rise to the data on the walls."""
        pointwise = self.request.pointwise
        guess = self.guess

        def start(x: Array, label: int) -> Array:
            assert guess is not None
            return pointwise.values(guess, x, "guess") - pointwise.known(IDENTITY, x, label)

        if guess is not None:
            return system.amplitudes(system.rule.interpolated(start))
        if lift is None:
            return np.zeros_like(load)
        return -system.coupled(lift) / Inverse(system).preconditioner
