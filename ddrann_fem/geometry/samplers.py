"""Distributions of sample points, for regions that are set by hand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..budget import require
from ..core import Array, one_of, positive, reals, whole
from ..errors import ProblemError
from .cells import Compactification

TRIES = 200  # rounds of drawing again for points that were rejected


@dataclass(frozen=True, eq=False)
class Sampler(ABC):
    """`count` points, from a "random", "sobol" or "halton" sequence.

    Points in holes are drawn again, and times are uniform.
    """

    count: int
    _: KW_ONLY
    sequence: str = "random"

    def __post_init__(self) -> None:
        whole(self.count, "A sampler's count")
        one_of(self.sequence, ["random", "sobol", "halton"], "sequence")

    @abstractmethod
    def transform(self, u: Array, mapping: Compactification) -> Array:
        """Points in space from uniform points in the unit cube."""

    def draw(
        self,
        mapping: Compactification,
        t_end: float | None,
        accept: Callable[[Array], Array],
        rng: Any,
    ) -> Array:
        """Points for which `accept` holds; it may also move them, in place."""
        dim = len(mapping.lo)
        require("memory", 300 * self.count, f"A sample of {self.count} points")
        uniform, kept = self._sequence(dim + (t_end is not None), rng), []
        for _ in range(TRIES):
            u = uniform().clip(1e-12, 1 - 1e-12)
            x = np.vstack([self.transform(u[:dim], mapping), u[dim:] * (t_end or 0)])
            kept.append(x[:, accept(x)])
            if sum(part.shape[1] for part in kept) >= self.count:
                break
        return np.hstack(kept)[:, : self.count]

    def _sequence(self, dim: int, rng: np.random.Generator) -> Callable[[], Array]:
        size = 1 << int(self.count).bit_length()
        if self.sequence == "random":
            return lambda: rng.random((dim, size))
        from scipy.stats import qmc

        engine = (qmc.Sobol if self.sequence == "sobol" else qmc.Halton)(dim, seed=rng)
        return lambda: engine.random(size).T


def _column(value: Any, what: str, dim: int) -> Array:
    column = reals(value, what).reshape(-1, 1)
    if len(column) not in (1, dim):
        raise ProblemError(f"{what} must be one number or {dim}, but is {value!r}.")
    return column


@dataclass(frozen=True, eq=False)
class Uniform(Sampler):
    """Uniform between `lo` and `hi`."""

    lo: Any
    hi: Any

    def transform(self, u: Array, mapping: Compactification) -> Array:
        lo, hi = _column(self.lo, "lo", len(u)), _column(self.hi, "hi", len(u))
        return lo + (hi - lo) * u


@dataclass(frozen=True, eq=False)
class Normal(Sampler):
    """Normal along each axis."""

    mean: Any = 0.0
    deviation: Any = 1.0

    def transform(self, u: Array, mapping: Compactification) -> Array:
        from scipy.special import ndtri

        deviation = _column(self.deviation, "deviation", len(u))
        return _column(self.mean, "mean", len(u)) + deviation * ndtri(u)


def directions(u: Array, mapping: Compactification) -> Array:
    """Uniform unit vectors from max(d − 1, 1) uniform rows, folded into the mapping's box."""
    dim, angle = len(mapping.lo), 2 * np.pi * u[0]
    if dim == 3:
        height = 2 * u[1] - 1
        ring = np.sqrt(1 - height**2)
        units = np.array([ring * np.cos(angle), ring * np.sin(angle), height])
    else:
        units = np.array([np.cos(angle), np.sin(angle)]) if dim == 2 else np.sign(u[:1] - 0.5)
    side = (np.isinf(mapping.hi) * 1 - np.isinf(mapping.lo))[:, None]
    return np.where(side, side * np.abs(units), units)


def _radius_and_direction(u: Array, mapping: Compactification) -> tuple[Array, Array]:
    if len(u) == 1:
        return np.abs(2 * u[0] - 1), directions(u, mapping)
    return u[0], directions(u[1:], mapping)


@dataclass(frozen=True, eq=False)
class Polar(Sampler):
    """A uniform direction from `center`, at the distance |N(mean, deviation)|."""

    mean: float = 0.0
    deviation: float = 1.0
    center: Any = 0.0

    def transform(self, u: Array, mapping: Compactification) -> Array:
        from scipy.special import ndtri

        along, units = _radius_and_direction(u, mapping)
        radius = np.abs(self.mean + positive(self.deviation, "deviation") * ndtri(along))
        return _column(self.center, "center", len(u)) + radius * units


@dataclass(frozen=True, eq=False)
class Spread(Sampler):
    """Half of the points fill the near field, and the others thin out from there to infinity."""

    def transform(self, u: Array, mapping: Compactification) -> Array:
        along, units = _radius_and_direction(u, mapping)
        # Uniform in volume up to the cube; beyond it, clustered at both ends of q = 1/distance.
        far = np.sin(np.pi * (1 - along)) ** -2
        distance = np.where(along < 0.5, (2 * along) ** (1 / len(u)), far.clip(max=1e8))
        z = np.where(mapping.open[:, None], distance * units / np.abs(units).max(0), 2 * u - 1)
        if 0 < mapping.open.sum() < len(u):  # keep the bounded axes independent of the distance
            z[~mapping.open] = 2 * ((u[~mapping.open] * 997) % 1) - 1
        return mapping.center[:, None] + mapping.scale[:, None] * z
