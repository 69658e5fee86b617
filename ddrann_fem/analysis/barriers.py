"""Potentials that rise until they overflow. Nothing that is high up on such a barrier matters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core import Array
from ..problem.data import Cases, Data, smooth_parts
from ..problem.problem import Problem
from ..problem.tails import HIGHEST_WALL
from .peaks import polar_grid

DEAD = 80.0  # e-folds of tunnelling, after which nothing is left of a solution
SCALES = (1e-12, 1e12)
DENSITY = {1: 1.0, 2: 0.3, 3: 0.3}  # of the polar grid


@dataclass(frozen=True, eq=False)
class Accessible(Data):
    """A potential, which is NaN where it is above `top`."""

    data: Data
    top: float

    @property
    def children(self) -> tuple[Data, ...]:
        return (self.data,)

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        values = self.data(x, normal)
        return np.where(values.real <= self.top, values, np.nan)


def accessible_gamma(problem: Problem, center: Array) -> Data:
    """γ without the upper parts of its barriers, whose steepness would pass for fine detail."""
    coefficients = problem.coefficients
    if next(smooth_parts(coefficients.gamma), None) is None:
        return coefficients.gamma
    grid = polar_grid(center, SCALES, DENSITY[problem.dim])
    grid = grid.reshape(*grid.shape[:2], -1)
    ends = grid[:, -1].clip(*np.array(problem.domain.box.bounds)[:, :, None])
    if np.isfinite(coefficients.gamma(problem.with_time(ends))).all():
        return coefficients.gamma
    x = problem.with_time(grid.reshape(len(grid), -1))
    inside = problem.domain.touches(x)
    gamma = np.where(inside, coefficients.gamma(x).real, 0).reshape(grid.shape[1:])
    beta = np.abs(coefficients.beta(x)).reshape(-1, *gamma.shape).max(0).clip(1e-300)
    steps = np.linalg.norm(np.diff(grid, axis=1, prepend=grid[:, :1]), axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        folds = np.cumsum(np.nan_to_num(np.sqrt(gamma / beta)) * steps, axis=0)
    rising: Any = (gamma > HIGHEST_WALL).any(0)
    if not rising.any():
        return coefficients.gamma
    top = np.nanmax(gamma[(folds > DEAD).argmax(0), np.arange(len(rising))][rising])
    return _masked(coefficients.gamma, float(top))


def _masked(data: Data, top: float) -> Data:
    if isinstance(data, Cases):
        return data.rebuilt(partial(_masked, top=top))
    return data if data.constant is not None else Accessible(data, top)
