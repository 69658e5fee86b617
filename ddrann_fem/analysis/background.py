"""Whether u∞ solves the equation at infinity, or acts as a source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core import Array
from ..networks.jets import Operator
from ..problem.data import Data
from ..problem.functions import Function
from .pointwise import PointwiseProblem, apply_to

ROUNDING = 1e-8  # terms that cancel to this share of their size add up to zero
STEADY = 0.1  # a true residual changes less than this when the step of the differences is halved
DIFFERENCE_REACH = 30.0  # near-field lengths beyond which differences are too noisy to judge


@dataclass(frozen=True, eq=False)
class BackgroundSource(Data):
    """The operator at infinity applied to u∞; zero where that is only rounding."""

    pointwise: PointwiseProblem

    @property
    def children(self) -> tuple[Data, ...]:
        return (self.pointwise.background,)

    @property
    def exact(self) -> bool:
        """Whether the derivatives are known exactly, and not by differences."""
        return not any(isinstance(part, Function) for part in self.walk())

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        pointwise = self.pointwise
        near_field = pointwise.near_field
        if not pointwise.background_varies:
            return np.zeros(x.shape[1])
        operator = pointwise.free_operator(x)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            total, size = apply_to(operator, pointwise.background, x, pointwise.step)
            size = size + np.abs(pointwise.background(x)) * operator.size(1 / near_field.length)
            real = np.abs(total) > ROUNDING * size
            if pointwise.problem.symmetry:
                real &= x[0] > ROUNDING * near_field.length  # terms in 1/r end at the axis
            if real.any() and not self.exact:
                real &= near_field.distance(x) < DIFFERENCE_REACH * near_field.length
                real[real] = self._survives(operator[real], x[:, real], total[real])
        return np.where(real, total, 0)

    def _survives(self, operator: Operator, x: Array, total: Array) -> Array:
        """Beside a singular point, such as the source of a wave, differences depend on the step."""
        steady = np.ones(len(total), bool)
        for share in (0.5, 0.25) if len(total) else ():
            again = apply_to(operator, self.pointwise.background, x, share * self.pointwise.step)[0]
            steady &= np.abs(again / total - 1) < STEADY
        return steady
