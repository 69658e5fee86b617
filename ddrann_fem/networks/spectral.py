"""Laguerre and Hermite functions, and their Gauss rules, without overflow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..core import Array, chunks
from .base import Network
from .jets import Operator


def _jacobi(family: str, count: int) -> tuple[Array, Array]:
    """a and b of x·φₖ = bₖφₖ₋₁ + aₖφₖ + bₖ₊₁φₖ₊₁."""
    k = np.arange(count + 1.0)
    return (2 * k + 1, -k) if family == "laguerre" else (0 * k, np.sqrt(k / 2))


def functions(family: str, count: int, x: Array) -> Array:
    """The first `count` orthonormal functions, with shape (count, points).

    The exponential factor underflows long before the functions do, so the recurrence runs without
    it and carries its own logarithmic scale.
    """
    a, b = _jacobi(family, count)
    x = x.clip(-1e8, 1e8)
    scale = -x / 2 if family == "laguerre" else -x * x / 2 - np.log(np.pi) / 4
    values, previous, current = np.empty((count, len(x))), np.zeros(len(x)), np.ones(len(x))
    for k in range(count):
        values[k] = current * np.exp(scale)
        previous, current = current, ((x - a[k]) * current - b[k] * previous) / b[k + 1]
        if k % 8 == 7:
            size = np.hypot(previous, current)
            previous, current, scale = previous / size, current / size, scale + np.log(size)
    return values


@cache
def gauss_rule(family: str, count: int) -> tuple[Array, Array]:
    """Nodes and weights for plain integrals over the half-line or the line."""
    a, b = _jacobi(family, count)
    nodes = eigvalsh_tridiagonal(a[:count], b[1:count]) if count > 1 else a[:1]
    return nodes, 1 / (functions(family, count, nodes) ** 2).sum(0)


def derivatives(family: str, count: int, x: Array, order: int) -> list[Array]:
    """`functions`, and their derivatives up to `order`."""
    tables = [functions(family, count + order, x)]
    for _ in range(order):
        f = tables[-1]
        if family == "laguerre":
            tables.append(f / 2 - np.cumsum(f, axis=0))
        else:
            root = np.sqrt(np.arange(len(f)) / 2)[:, None]
            tables.append(root[:-1] * np.roll(f, 1, axis=0)[:-1] - root[1:] * f[1:])
    return [table[:count] for table in tables]


@dataclass(frozen=True, eq=False)
class SpectralNetwork(Network):
    """All products of `count` functions of one family on each of `dim` axes."""

    family: str
    count: int
    dim: int
    always_real = True

    @property
    def width(self) -> int:
        return self.count**self.dim

    def frequency(self, x: Array) -> Array | float:
        if self.family == "laguerre":
            return np.sqrt(self.count / (np.abs(x).max(0) + 1 / self.count))
        return np.sqrt(np.maximum(2 * self.count - (x * x).sum(0), 1) / 2)

    def matrix(self, x: Array, operator: Operator) -> Array:
        return self.combine(x, operator, np.eye(self.width))

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        result = np.zeros((x.shape[1], *weights.shape[1:]), np.result_type(weights, operator.dtype))
        for s in chunks(x.shape[1], weights.size // self.count // 16 + self.count // 16):
            tables = [derivatives(self.family, self.count, row, operator.order) for row in x[:, s]]
            for order, part in enumerate(operator[s].parts):
                for axes in np.ndindex((self.dim,) * order):
                    if part is not None and part[axes].any():
                        values = weights.reshape(self.count, -1).T @ tables[0][axes.count(0)]
                        for j in range(1, self.dim):
                            values = values.reshape(self.count, -1, values.shape[-1])
                            values = np.einsum("kmn,kn->mn", values, tables[j][axes.count(j)])
                        result[s] += (values * part[axes]).T.reshape(result[s].shape)
        return result
