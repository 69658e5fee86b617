"""The singular functions of a corner in the plane, as features."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Array
from .base import Network
from .jets import Jet, Operator

NEAREST = 1e-30  # the corner itself is evaluated this far inside


@dataclass(frozen=True, eq=False)
class CornerFunctions(Network):
    """Real and imaginary parts of z^p·(ln z)^l·z̄^b, for each row (p, l, b) of `terms`.

    The branch cut is the negative real axis. Of ln z itself, only the angle is bounded.
    """

    terms: Array

    always_real = True

    @cached_property
    def _bounded(self) -> Array:
        return self.terms[:, 0] + self.terms[:, 2] > 0

    @property
    def width(self) -> int:
        return len(self.terms) + int(self._bounded.sum())

    def frequency(self, x: Array) -> Array | float:
        return 1 / np.hypot(*x).clip(NEAREST)

    def matrix(self, x: Array, operator: Operator) -> Array:
        z = x[0] + 1j * x[1]
        z = np.where(z == 0, NEAREST, z)
        log = np.log(z)
        p, with_log, b = self.terms.T[:, :, None]
        power = np.exp(p * log + b * log.conj())
        factor = np.where(with_log, log, 1)
        # With D = z∂ and its conjugate, each term gives multiples of itself and of its power.
        value = power * factor
        once = p * value + with_log * power
        along, back = once / z, b * value / z.conj()
        twice = ((p - 1) * once + p * with_log * power) / z**2
        mixed = b * along / z.conj()
        twice_back = (b - 1) * back / z.conj()
        gradient = np.array([along + back, 1j * (along - back)])
        cross = 1j * (twice - twice_back)
        pure = twice + twice_back
        hessian = np.array([[2 * mixed + pure, cross], [cross, 2 * mixed - pure]])
        parts = (
            np.concatenate([part.real[..., self._bounded, :], part.imag], axis=-2)
            for part in (value, gradient, hessian)
        )
        return operator(Jet(*parts)).T
