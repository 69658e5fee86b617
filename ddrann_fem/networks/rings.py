"""Kernels for symmetric problems: a ring around an axis, and a point at a centre."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core import Array, unit_gauss
from .jets import Operator
from .kernels import FreeSpace, Offsets
from .pairs import Pairs
from .wrappers import Wrapper

LAPLACE = FreeSpace(0j), FreeSpace(0j, real=True)
IN_SPACE = np.array([[1.0, 0], [0, 0], [0, 1]])  # the half plane (r, z), at the angle 0
COUNTS = np.unique(np.round(2 ** np.arange(1, 16, 0.34))).astype(int)  # of the rules for the angle
# The midpoint rule errs by e^(−2·nodes·gap), if the kernel is singular at the angle i·gap.
MIDPOINT_DIGITS = 16.0
MIDPOINT_PER_WAVE = 0.7
# A Gauss rule that is even in asinh(angle / gap) needs this many nodes,
GRADED_NODES = 12.0
GRADED_PER_FOLD = 4.0  # this many more for each factor e from the gap to π,
GRADED_PER_WAVE = 2.5  # and this many for each wave
SMALL_MODULUS = 1e-3  # below this, K − E comes from a series
ELLIPTIC_COST = 10.0  # of a ring's potential, in those of a point
MEAN_NODES = 55.0  # that any other ring is as dear as; both are measured
SERIES = np.pi / 4 * np.array([175 / 1024, 15 / 64, 3 / 8, 1])  # of (K − E)/m


@dataclass(frozen=True)
class Rings(Wrapper):
    """The mean of cos(order·θ) times `inner` over a circle around the axis x = 0.

    `inner` is a kernel in space, whose z is the y here. A source at −x is that at x.
    """

    order: int

    def cost(self, dim: int) -> float:
        if self.inner in LAPLACE and not self.order:
            return ELLIPTIC_COST
        return MEAN_NODES * self.inner.cost(3)

    def grows(self, dim: int) -> bool:
        return False

    def strength(self, dim: int) -> float:
        return 4 * np.pi

    def on_solutions(self, operator: Operator, x: Array) -> Operator:
        if operator.hessian is None:
            return operator
        factor = np.trace(operator.hessian) / 2
        whole = Operator(hessian=np.eye(3)[:, :, None] * factor)
        in_space = self.inner.on_solutions(whole, x).transformed(IN_SPACE.T)
        inverse = 1 / x[0].clip(1e-100)
        turning = Operator((self.order * inverse) ** 2, -np.eye(2, 1) * inverse) * factor
        return Operator(operator.value, operator.gradient) + in_space + turning

    def between(
        self, operator: Operator, x: Array, z: Offsets, moments: Offsets | None = None
    ) -> Array:
        radius = x[0] - z[0]
        folded = radius < 0
        z = [np.where(folded, x[0] + radius, z[0]), z[1]]
        if self.inner in LAPLACE and not (self.order or moments or operator.order > 1):
            return _potential(operator, x[0], np.abs(radius), *z)
        moments = moments and [np.where(folded, -moments[0], moments[0]), moments[1]]
        pairs, shape = Pairs.of(operator, x, z, moments)
        return pairs.by_kind(self._rules(pairs), self._mean, np.tile(COUNTS, 2)).reshape(shape)

    def _rules(self, pairs: Pairs) -> Array:
        """The cheaper for each pair: the number of its count, past all counts if it is graded."""
        r = pairs.x[0]
        gap = _gap(pairs)
        waves = self.order + self.inner.rate * np.minimum(r, r - pairs.z[0])
        plain = MIDPOINT_DIGITS / gap + MIDPOINT_PER_WAVE * waves + self.order / 2 + 2
        plain += 3 * np.cbrt(waves)  # where a Bessel function starts to fall
        graded = GRADED_NODES + GRADED_PER_FOLD * np.arcsinh(np.pi / gap) + GRADED_PER_WAVE * waves
        number = np.searchsorted(COUNTS[:-1], np.minimum(plain, graded))
        return number + len(COUNTS) * (graded < plain)

    def _mean(self, pairs: Pairs, rule: int) -> Array:
        graded, number = divmod(rule, len(COUNTS))
        count = int(COUNTS[number])
        angles = np.pi * (np.arange(count)[:, None] + 0.5) / count
        weights = np.full((count, 1), 1 / count)
        if graded:
            nodes, shares = (part[:, None] for part in unit_gauss(count))
            gap = _gap(pairs)
            end = np.arcsinh(np.pi / gap)
            angles = gap * np.sinh(end * nodes)
            weights = shares * np.hypot(gap, angles) * (end / np.pi)
        sine = np.sin(angles / 2)
        fall = 2 * sine * sine  # 1 − cos θ
        across = np.sqrt(fall * (2 - fall))
        radius = pairs.x[0] - pairs.z[0]
        z = [pairs.z[0] + radius * fall, -radius * across, pairs.z[1]]
        moments = None
        if pairs.moments is not None:
            moments = [pairs.moments[0] * (1 - fall), pairs.moments[0] * across, pairs.moments[1]]
        values = self.inner.between(pairs.operator.transformed(IN_SPACE), pairs.x, z, moments)
        if self.order:
            weights = weights * np.cos(self.order * angles)
        return (weights * values).sum(0)

    def far_field(self, directions: Array, centers: Array, moments: Array | None = None) -> Array:
        from scipy import special

        kappa = complex(self.screening)
        radius = centers[0, :, None]
        argument = kappa * np.abs(radius) * directions[0]
        along = np.exp(kappa * centers[1, :, None] * directions[1])
        waves = special.iv(self.order, argument) * along
        if moments is None:
            return waves
        outwards = special.ivp(self.order, argument) * along * np.where(radius < 0, -1, 1)
        slopes = np.array([outwards, waves]) * directions[:, None]
        return -kappa * (moments[:, :, None] * slopes).sum(0)


def _gap(pairs: Pairs) -> Array:
    """How far from the real angles the distance from a point to a ring's points vanishes."""
    mean_radius = np.sqrt((pairs.x[0] * (pairs.x[0] - pairs.z[0])).clip(1e-200))
    return 2 * np.arcsinh(np.hypot(*pairs.z) / (2 * mean_radius)).clip(1e-100, 1e3)


def _potential(operator: Operator, r: Array, radius: Array, across: Array, along: Array) -> Array:
    """The mean of 1/distance, by complete elliptic integrals."""
    from scipy import special

    nearest = across * across + along * along
    farthest = nearest + 4 * r * radius
    first = special.ellipkm1(nearest / farthest)
    factor = 2 / np.pi / np.sqrt(farthest)
    rows = 0 if operator.value is None else operator.value * first
    if operator.gradient is not None:
        modulus = (4 * r * radius / farthest).clip(0, 1)
        second = special.ellipe(modulus)
        small = modulus < SMALL_MODULUS
        gap = np.where(small, np.polyval(SERIES, modulus), (first - second) / (modulus + small))
        outwards = 2 * radius * gap / farthest + across * second / nearest
        rows = rows - operator.gradient[0] * outwards
        rows = rows - operator.gradient[1] * along * second / nearest
    return factor * rows


@dataclass(frozen=True)
class Centered(Wrapper):
    """`inner` in the plane or in space, along a line through its source."""

    dim: int

    def grows(self, dim: int) -> bool:
        return self.inner.grows(self.dim)

    def strength(self, dim: int) -> float:
        return self.inner.strength(self.dim)

    def between(
        self, operator: Operator, x: Array, z: Offsets, moments: Offsets | None = None
    ) -> Array:
        offsets = [z[0], *np.zeros((self.dim - 1, 1))]
        return self.inner.between(operator.transformed(np.eye(self.dim, 1)), x, offsets)

    def far_field(self, directions: Array, centers: Array, moments: Array | None = None) -> Array:
        line = np.eye(self.dim, 1)
        return self.inner.far_field(line @ directions, line @ centers)
