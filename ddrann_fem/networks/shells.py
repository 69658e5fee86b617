"""Features for the shell between two similar ellipsoids: harmonics times random waves in radius."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Array, chunks
from .base import Network, Term
from .jets import Jet, Operator
from .mapped import CANCELLATION_FLOOR
from .waves import Waves

ANGULAR_PACE = 2.0  # what is left of a fit varies this much faster than its highest harmonic
# A residual on a shell sends a wave inwards, which outgoing features cannot show. At the centre it
# is this much larger for each radian of its way.
FOCUSING = 0.7


def solid_harmonics(x: Any, y: Any, z: Any, degree: int) -> list[list[Any]]:
    """For each degree, those of the orders from 0 up, at most 1 on the unit sphere.

    The coordinates are arrays or jets, and the results are complex.
    """
    square = x * x + y * y + z * z
    turn = x + y * 1j
    table = [[turn * 0.0 + 1.0]]
    for n in range(1, degree + 1):
        row = []
        for m in range(n):
            term = z * table[n - 1][m] * (2.0 * n - 1)
            if m < n - 1:
                term = term + square * table[n - 2][m] * -np.sqrt((n - 1) ** 2 - m**2)
            row.append(term * (n**2 - m**2) ** -0.5)
        table.append([*row, turn * table[n - 1][n - 1] * np.sqrt(1 - 0.5 / n)])
    return table


def _real_rows(table: list[list[Array]]) -> Array:
    """The real and imaginary parts that are not zero, by rising degree."""
    rows = []
    for row in table:
        rows += [part.real for part in row] + [part.imag for part in row[1:]]
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class ShellNetwork(Network):
    """Where ρ = |transform·(x − center)| is between the two `radii`, which may be 0 and infinity.

    The harmonics go up to `degree`. The `waves` are in ρ² in the core, in ln ρ in a shell, and in
    1/ρ in the last, where a factor 1/ρ makes them decay. All go with e^(i·wavenumber·ρ).
    """

    center: Array
    transform: Array
    radii: tuple[float, float]
    degree: int
    waves: Waves
    wavenumber: float = 0.0

    @property
    def width(self) -> int:
        return (self.degree + 1) ** 2 * self.waves.width

    @property
    def effort(self) -> int:
        return self.width // 2

    @cached_property
    def _stretch(self) -> float:
        return float(np.linalg.norm(self.transform, 2))

    @property
    def radial_stretch(self) -> float:
        """About how fast the waves' coordinate grows with ln ρ."""
        lo, hi = self.radii
        return float(2 / np.log(hi / lo)) if lo and np.isfinite(hi) else 2.0

    def radius_at(self, s: Array) -> Array:
        """ρ where the waves have the coordinate s in [−1, 1]."""
        lo, hi = self.radii
        share = (s + 1) / 2
        if not lo:
            return hi * np.sqrt(share)
        return lo / (1 - share) if np.isinf(hi) else lo * (hi / lo) ** share

    def frequency(self, x: Array) -> Array | float:
        lo, hi = self.radii
        radius = np.linalg.norm(self.transform @ (x - self.center[:, None]), axis=0)
        pace = min(self.radial_stretch * self.waves.frequency(x), ANGULAR_PACE * (self.degree + 1))
        return self._stretch * pace / (radius if lo else hi)

    def term(self, x: Array, operator: Operator) -> Term:
        """On an outgoing wave the k² of the equation cancels, so it is no measure of a residual."""
        if not self.wavenumber or operator.hessian is None:
            return super().term(x, operator)
        _, _, exponent = self._chart(x)
        strength = operator.conjugated(exponent).size(self.frequency(x))
        floor = CANCELLATION_FLOOR * operator.size(self.wavenumber * self._stretch)
        focusing = max(1, FOCUSING * self.wavenumber * self.radii[0])
        return Term(self, x, operator, (strength + floor) / focusing)

    def _chart(self, x: Array) -> tuple[list[Jet], Jet, Jet]:
        """The arguments of the harmonics and of the waves, and the logarithm of their factor."""
        lo, hi = self.radii
        local = self.transform @ (x - self.center[:, None])
        flat = np.zeros((3, *x.shape))
        ones = np.ones(x.shape[1])
        y = [
            Jet(v, row[:, None] * ones, flat) for v, row in zip(local, self.transform, strict=True)
        ]
        square = y[0] * y[0] + y[1] * y[1] + y[2] * y[2]
        if not lo:
            return [own * (1 / hi) for own in y], square * (2 / hi**2) + -1.0, square * 0.0
        inverse = square**-0.5
        log = (inverse * lo).log()
        exponent = log * float(np.isinf(hi))
        if self.wavenumber:
            exponent = exponent + square**0.5 * (1j * self.wavenumber)
        s = inverse * (-2 * lo) + 1.0 if np.isinf(hi) else log * (2 / np.log(lo / hi)) + -1.0
        return [own * inverse for own in y], s, exponent

    def _factors(self, x: Array, operator: Operator) -> list[tuple[Array, Array]]:
        """Angular and radial rows, whose products sum to the operator applied to the features."""
        y, s, exponent = self._chart(x)
        operator = operator.conjugated(exponent) * np.exp(exponent.value)
        one = np.ones(1)

        def radial(derivative: Operator) -> Array:
            return self.waves.matrix(s.value[None], derivative).T

        if not operator.order:
            values = _real_rows(solid_harmonics(y[0].value, y[1].value, y[2].value, self.degree))
            return [(values * operator.value, radial(Operator(one)))]
        table = solid_harmonics(y[0], y[1], y[2], self.degree)
        value, gradient, hessian = (
            np.moveaxis(_real_rows([[getattr(jet, part) for jet in row] for row in table]), 0, -2)
            for part in ("value", "gradient", "hessian")
        )
        along = operator.pulled_back([s])
        assert along.gradient is not None
        slope = along.gradient[0] * value
        factors = [(operator(Jet(value, gradient, hessian)), radial(Operator(one)))]
        if operator.hessian is not None and along.hessian is not None:
            slope = slope + 2 * np.einsum("ijn,jn,imn->mn", operator.hessian, s.gradient, gradient)
            factors.append((along.hessian[0, 0] * value, radial(Operator(hessian=one[None, None]))))
        return [*factors, (slope, radial(Operator(gradient=one[None])))]

    def matrix(self, x: Array, operator: Operator) -> Array:
        angular, radial = zip(*self._factors(x, operator), strict=True)
        rows = np.transpose(angular, (2, 1, 0)) @ np.transpose(radial, (2, 0, 1))
        return rows.reshape(x.shape[1], self.width)

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        table = weights.reshape((self.degree + 1) ** 2, -1)
        parts = []
        for s in chunks(x.shape[1], self.degree + 1):
            total: Any = 0
            for angular, radial in self._factors(x[:, s], operator[s]):
                by_wave = (angular.T @ table).reshape(-1, len(radial), weights[0].size)
                total = total + np.einsum("kn,nkc->nc", radial, by_wave)
            parts.append(total)
        return np.concatenate(parts).reshape(-1, *weights.shape[1:])

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        if not np.isclose(self.wavenumber * self._stretch, k, rtol=1e-12, atol=0):
            return None
        x, y, z = self.transform @ directions / self._stretch
        angular = _real_rows(solid_harmonics(x, y, z, self.degree))
        radial = self.waves.matrix(np.ones((1, 1)), Operator(np.ones(1)))[0]
        shift = np.exp(-1j * k * (self.center @ directions))
        amplitudes = weights.reshape(len(angular), -1) @ radial
        return amplitudes @ angular * shift * self.radii[0] / self._stretch
