"""Fixed tensor rules for error norms, as the literature on unbounded domains uses them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..budget import require
from ..core import Array, positive, tensor_grid, whole
from ..errors import ProblemError
from ..geometry.panels import gauss
from ..networks.spectral import gauss_rule


@dataclass(frozen=True)
class Rule(ABC):
    """`points` nodes on each axis, stretched by `scale`. Bounded axes get Gauss–Legendre."""

    points: int
    scale: float = 1.0

    def __post_init__(self) -> None:
        whole(self.points, "The number of points")
        positive(self.scale, "scale")

    @abstractmethod
    def line(self, half: bool) -> tuple[Array, Array]:
        """Nodes and weights on the half-line or on the whole line."""

    def on(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """Points and weights for a box."""
        require("memory", 200.0 * self.points ** len(lo), "The quadrature rule")
        axes = []
        for a, b in zip(lo, hi, strict=True):
            if np.isfinite(b - a):
                (nodes,), weights = gauss(self.points)
                axes.append((a + (b - a) * nodes, (b - a) * weights))
            else:
                nodes, weights = self.line(bool(np.isfinite(a) or np.isfinite(b)))
                start, sign = (b, -1) if np.isfinite(b) else (a if np.isfinite(a) else 0, 1)
                axes.append((start + sign * self.scale * nodes, self.scale * weights))
        return tensor_grid([axis[0] for axis in axes]), tensor_grid(
            [axis[1] for axis in axes]
        ).prod(0)


class LaguerreGauss(Rule):
    """For half-lines. It ends near 4·points·scale, and misses what lies beyond."""

    def line(self, half: bool) -> tuple[Array, Array]:
        if not half:
            raise ProblemError(
                "LaguerreGauss is for half-lines. Use HermiteGauss or MappedLegendre."
            )
        return gauss_rule("laguerre", self.points)


class HermiteGauss(Rule):
    """For whole lines. It ends near √(2·points)·scale, and misses what lies beyond."""

    def line(self, half: bool) -> tuple[Array, Array]:
        if half:
            raise ProblemError(
                "HermiteGauss is for whole lines. Use LaguerreGauss or MappedLegendre."
            )
        return gauss_rule("hermite", self.points)


class MappedLegendre(Rule):
    """Gauss–Legendre in y, with x = scale·y / √(1 − y²)."""

    def line(self, half: bool) -> tuple[Array, Array]:
        (y,), weights = gauss(self.points)
        if not half:
            y, weights = 2 * y - 1, 2 * weights
        return y / np.sqrt(1 - y * y), weights / (1 - y * y) ** 1.5
