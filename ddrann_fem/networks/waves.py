"""Sine features, in pairs that share one frequency."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Array, chunks, lattice, multiply
from .base import Network
from .jets import Operator


def cos_sin(half: Array, out: Array) -> Array:
    """Write the cosine and sine of 2·`half` to out[0] and out[1].

    One tangent gives both, and NumPy vectorises the tangent where it does not the other two.
    """
    cos, sin = out
    np.tan(half, out=sin)
    np.multiply(sin, sin, out=cos)
    cos += 1
    np.divide(2.0, cos, out=cos)
    sin *= cos
    cos -= 1
    return out


@dataclass(frozen=True, eq=False)
class Waves(Network):
    """cos(w·x) and sin(w·x) for each row w of `frequencies`."""

    frequencies: Array
    always_real = True

    @staticmethod
    def draw(width: int, dim: int, radius: float, rng: np.random.Generator) -> Waves:
        """Frequencies spread evenly, at random, over half of a ball; w and −w span the same."""
        count = max(1, width // 2)
        cube = lattice(count, dim, rng)
        # Somewhat denser near zero than uniform: smooth functions then gain two or three digits.
        sizes = radius * (0.01 + 0.99 * cube[0]) ** min(1.4 / dim, 1)
        if dim > 3:
            directions = rng.normal(size=(dim, count))
            directions /= np.linalg.norm(directions, axis=0)
        elif dim == 3:
            ring, angle = np.sqrt(1 - cube[1] ** 2), 2 * np.pi * cube[2]
            directions = np.array([ring * np.cos(angle), ring * np.sin(angle), cube[1]])
        else:
            angle = np.pi * cube[-1] * (dim - 1)
            directions = np.array([np.cos(angle), np.sin(angle)])[:dim]
        return Waves((sizes * directions).T.copy())

    @property
    def width(self) -> int:
        return 2 * len(self.frequencies)

    @cached_property
    def _squares(self) -> Array:
        w = self.frequencies
        return (w[:, :, None] * w[:, None, :]).reshape(len(w), -1)

    @cached_property
    def _typical(self) -> float:
        # On a line the degree is high, and what is left of a fit varies far faster than the
        # features.
        factor = 2.2 if self.frequencies.shape[1] == 1 else 1.0
        return factor * float(np.sqrt((self.frequencies**2).sum(1).mean()))

    def frequency(self, x: Array) -> Array | float:
        return self._typical

    def _pairs(self, x: Array) -> Array:
        half = self.frequencies @ (0.5 * x)
        return cos_sin(half, np.empty((2, *half.shape)))

    def matrix(self, x: Array, operator: Operator) -> Array:
        pairs = self._pairs(x)
        even = np.zeros(1) if operator.value is None else operator.value
        if operator.hessian is not None:
            even = even - self._squares @ operator.hessian.reshape(len(x) ** 2, -1)
        rows = (pairs * even).astype(operator.dtype, copy=False)
        if operator.gradient is not None:
            odd = self.frequencies @ operator.gradient
            rows[0] -= odd * pairs[1]
            rows[1] += odd * pairs[0]
        return rows.reshape(self.width, -1).T

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        if operator.order and weights.size > 3 * self.width:
            return super().combine(x, operator, weights)
        # Differentiate the weights in place of the features: one product then gives all
        # derivatives.
        pair = weights.reshape(2, len(self.frequencies), 1, -1)
        columns, factors = [], []
        if operator.value is not None:
            columns.append(pair)
            factors.append(operator.value[None])
        if operator.gradient is not None:
            columns.append(np.array([pair[1], -pair[0]]) * self.frequencies[:, :, None])
            factors.append(operator.gradient)
        if operator.hessian is not None:
            columns.append(-pair * self._squares[:, :, None])
            factors.append(operator.hessian.reshape(len(x) ** 2, -1))
        table = np.concatenate(columns, axis=2).reshape(self.width, -1)
        count = x.shape[1]
        factor = np.concatenate([np.broadcast_to(f, (len(f), count)) for f in factors])
        result = np.empty((count, pair.shape[-1]), np.result_type(table, factor))
        for s in chunks(count, self.width):
            features = self._pairs(x[:, s]).reshape(self.width, -1).T
            derivatives = multiply(features, table).reshape(len(features), len(factor), -1)
            result[s] = np.einsum("kn,nkc->nc", factor[:, s], derivatives)
        return result.reshape(count, *weights.shape[1:])
