"""The singular part of a point source where no fundamental solution is known."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement, islice
from math import factorial

import numpy as np

from ..core import Array, tensor_grid
from .base import Network
from .jets import Jet, Operator

WINDOW_ORDER = 4  # the window is 1 − O(r^(2·this)), and so leaves the singularity as it is
WINDOW_END = 8.0  # from here on it is below rounding, even times the polynomials


def monomials(degree: int, dim: int) -> Array:
    """The exponents of all monomials up to a degree, one to a row, with the constant first."""
    powers = tensor_grid([np.arange(degree + 1.0)] * dim).T.astype(int)
    return powers[powers.sum(1) <= degree]


def polynomials(x: Array, powers: Array, coefficients: Array) -> Jet:
    """One polynomial for each column of the coefficients."""
    dim = len(x)
    table = x[:, None] ** np.arange(powers.max() + 1)[:, None]

    def derivative(*axes: int) -> Array:
        left = powers.copy()
        factor = np.ones(len(powers))
        for axis in axes:
            factor *= left[:, axis]
            left[:, axis] -= 1
        values = reduce(np.multiply, (table[j, left[:, j].clip(0)] for j in range(dim)))
        return (coefficients.T * factor) @ values

    second = {pair: derivative(*pair) for pair in combinations_with_replacement(range(dim), 2)}
    hessian = [[second[min(i, j), max(i, j)] for j in range(dim)] for i in range(dim)]
    return Jet(derivative(), np.array([derivative(j) for j in range(dim)]), np.array(hessian))


def singular_factors(x: Array) -> Iterator[Jet]:
    """The fundamental solution of −Δ, and its companion on a surface whose normal is the last axis.

    Those are −ln r and the angle in the plane, and 1/r and ln(r + z) in space.
    """
    axes = Jet.coordinates(x)
    square = reduce(Jet.__add__, (axis * axis for axis in axes))
    if len(x) == 3:
        yield _as_row(square**-0.5)
        yield _as_row((square**0.5 + axes[2]).log())
        return
    yield _as_row(square.log() * -0.5)
    a, b = x / square.value
    bend = np.array([[-2 * a * b, a * a - b * b], [a * a - b * b, 2 * a * b]])
    yield _as_row(Jet(np.arctan2(*x), np.array([b, -a]), bend))


def _as_row(jet: Jet) -> Jet:
    return Jet(jet.value[None], jet.gradient[:, None], jet.hessian[:, :, None])


def _window(x: Array) -> Jet:
    """e^(−s) times the first terms of the series of e^s, with s = r²."""
    square = reduce(Jet.__add__, (axis * axis for axis in Jet.coordinates(x)))
    s = square.value
    terms = [np.exp(-s) * s**k / factorial(k) for k in range(WINDOW_ORDER)]
    return _as_row(square.chain(np.sum(terms, axis=0), -terms[-1], terms[-1] - terms[-2]))


@dataclass(frozen=True, eq=False)
class Parametrix(Network):
    """One feature: a window around the origin, times Σₖ singular factor k · polynomial k."""

    powers: Array
    coefficients: Array

    @property
    def width(self) -> int:
        return 1

    def frequency(self, x: Array) -> Array | float:
        r = np.linalg.norm(x, axis=0)
        return np.where(r < WINDOW_END, 1 / r.clip(1e-100), 0)

    def matrix(self, x: Array, operator: Operator) -> Array:
        values = np.zeros((x.shape[1], 1), np.result_type(self.coefficients, operator.dtype))
        near = np.flatnonzero(np.abs(x).max(0) < WINDOW_END)
        y = x[:, near]
        pairs = zip(self.coefficients, singular_factors(y), strict=False)
        terms = (polynomials(y, self.powers, own[:, None]) * factor for own, factor in pairs)
        values[near] = operator[near](reduce(Jet.__add__, terms) * _window(y)).T
        return values


@dataclass(frozen=True, eq=False)
class ParametrixTerms(Network):
    """What a `Parametrix` is fitted from: monomials times each singular factor, and then alone."""

    powers: Array
    factors: int

    @property
    def width(self) -> int:
        return len(self.powers) * (self.factors + 1)

    def frequency(self, x: Array) -> Array | float:
        return 1 / np.linalg.norm(x, axis=0)

    def matrix(self, x: Array, operator: Operator) -> Array:
        plain = polynomials(x, self.powers, np.eye(len(self.powers)))
        terms = [plain * factor for factor in islice(singular_factors(x), self.factors)]
        return np.vstack([operator(term) for term in (*terms, plain)]).T
