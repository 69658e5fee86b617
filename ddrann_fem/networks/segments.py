"""Sources spread evenly along segments in space, for the singularities of edges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Array, chunks
from .jets import Jet, Operator
from .sources import Sources

GAUSS = ((-np.sqrt(0.6), 5 / 18), (0.0, 4 / 9), (np.sqrt(0.6), 5 / 18))


@dataclass(frozen=True, eq=False)
class Segments(Sources):
    """The mean of the fundamental solution over centers ± moments.

    The singular part 1/r has a closed form. For κ ≠ 0 the bounded rest is summed by a Gauss rule,
    which leaves a small `defect`.
    """

    @cached_property
    def _points(self) -> list[tuple[float, Sources]]:
        assert self.moments is not None
        nodes = [(weight, self.centers + node * self.moments) for node, weight in GAUSS]
        return [
            (weight, Sources(x, self.kappa, None, self.mirrors, None, self.real))
            for weight, x in nodes
        ]

    def frequency(self, x: Array) -> Array | float:
        assert self.moments is not None
        x, centers, half = map(
            np.ascontiguousarray, (x, self.centers[:, :, None], self.moments[:, :, None])
        )
        nearest = np.empty(x.shape[1])
        for s in chunks(x.shape[1], self.width):
            offset = x[:, None, s] - centers
            along = np.clip((offset * half).sum(0) / (half * half).sum(0), -1, 1)
            nearest[s] = np.linalg.norm(offset - along * half, axis=0).min(0)
        return 1 / nearest

    def _rows(self, x: Array, operator: Operator) -> Array:
        assert self.moments is not None
        length = 2 * np.linalg.norm(self.moments, axis=0)[:, None]
        ends = [np.ascontiguousarray(self.centers + side * self.moments) for side in (1, -1)]
        offsets = [np.ascontiguousarray(x)[:, None] - end[:, :, None] for end in ends]
        radii = [np.sqrt(a * a + b * b + c * c) for a, b, c in offsets]
        total = radii[0] + radii[1]
        rows: Any = np.log1p(2 * length / (total - length)) / length
        if operator.order:
            units = [offset / radius for offset, radius in zip(offsets, radii, strict=True)]
            slope, gradient = -2 / ((total - length) * (total + length)), units[0] + units[1]
            hessian: Any = None
            if operator.hessian is not None:
                eye = np.eye(3)[:, :, None, None]
                hessian = sum((eye - u[:, None] * u) / r for u, r in zip(units, radii, strict=True))
                hessian = slope * hessian + total * slope**2 * gradient[:, None] * gradient
            rows = operator(Jet(rows, slope * gradient, hessian))
        else:
            rows = rows * operator.value
        for weight, points in self._points if self.kappa else ():
            rows = rows + weight * (
                points._rows(x, operator) - replace(points, kappa=0j)._rows(x, operator)
            )
        return rows

    def defect(self, weights: Array) -> Array | float:
        # The rule misses the mean of κ²r/2 by about κ²·length/100, near the segment only.
        assert self.moments is not None
        lengths = 2 * np.linalg.norm(self.moments, axis=0)
        return 0.02 * abs(self.kappa) ** 2 * np.abs(weights.T * lengths).max(-1)

    def outflow(self, inside: Callable[[Array], Array], weights: Array) -> complex | None:
        return self._points[1][1].outflow(inside, weights)

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        parts: list[Any] = [
            p.far_field(directions, share * weights, k) for share, p in self._points
        ]
        return np.sum(parts, axis=0)
