"""The problem behind a solution, for as long as it is at hand. Files do not hold it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..analysis.boundaries import Seam
from ..analysis.pointwise import PointwiseProblem
from ..core import Array
from ..problem.functions import Function
from ..problem.weak_form import Recovered


@dataclass(frozen=True, eq=False)
class Statement:
    """`seams` are points at which boundary data breaks. `fingerprint` has values of the data."""

    pointwise: PointwiseProblem
    seams: Array
    fingerprint: Array

    @staticmethod
    def of(pointwise: PointwiseProblem, seams: Sequence[Seam]) -> Statement:
        x = np.hstack([np.empty((pointwise.dim, 0)), *(seam.x for seam in seams)])
        return Statement(pointwise, x, _fingerprint(pointwise))

    @property
    def has_functions(self) -> bool:
        problem = self.pointwise.problem
        return bool(len(self.fingerprint) or problem.coefficients.reaction)

    @property
    def unchanged(self) -> bool:
        """A Python function may read a variable that has changed since, as in a loop of solves."""
        return np.array_equal(_fingerprint(self.pointwise), self.fingerprint, equal_nan=True)


def _fingerprint(pointwise: PointwiseProblem) -> Array:
    problem = pointwise.problem
    parts = (part for data in problem.all_data() for part in data.walk())
    functions = [part for part in parts if isinstance(part, Function | Recovered)]
    if not functions and problem.coefficients.reaction is None:
        return np.empty(0)
    x = problem.with_time(pointwise.near_points[:, ::8], 0.37)
    normal = np.ones((problem.dim, x.shape[1]))
    values = [function(x, normal).ravel() for function in functions]
    return np.concatenate([*values, pointwise.reaction(x, np.full(x.shape[1], 0.37))[0]])
