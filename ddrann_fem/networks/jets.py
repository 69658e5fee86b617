"""Second-order calculus on arrays of points: operators, and values with their derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array


@dataclass(frozen=True, eq=False)
class Operator:
    """u ↦ value·u + gradient·∇u + hessian:∇²u, with coefficients for each of n points.

    The shapes are (n,), (d, n) and (d, d, n). A coefficient that is the same at all points may
    have 1 in place of n, and one that vanishes is None. `hessian` is symmetric.
    """

    value: Array | None = None
    gradient: Array | None = None
    hessian: Array | None = None

    @staticmethod
    def derivative(axis: int, dim: int) -> Operator:
        """The partial derivative along one axis."""
        return Operator(gradient=np.eye(dim)[:, axis, None])

    @property
    def parts(self) -> tuple[Array | None, Array | None, Array | None]:
        return self.value, self.gradient, self.hessian

    @property
    def order(self) -> int:
        return 2 if self.hessian is not None else int(self.gradient is not None)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(float, *(part for part in self.parts if part is not None))

    def on_solutions(self, kappa: complex) -> Operator:
        """The same of first order, if the second derivatives are a Laplacian, and Δu = κ²u."""
        if self.hessian is None:
            return self
        square = kappa**2 if (kappa**2).imag else (kappa**2).real
        factor = np.trace(self.hessian) / len(self.hessian) * square
        return Operator(self.value, self.gradient) + Operator(factor)

    def __getitem__(self, points: slice | Array) -> Operator:
        return Operator(
            *(p if p is None or p.shape[-1] == 1 else p[..., points] for p in self.parts)
        )

    def __mul__(self, factor: Array | complex) -> Operator:
        return Operator(*(None if part is None else part * factor for part in self.parts))

    def __add__(self, other: Operator) -> Operator:
        pairs = zip(self.parts, other.parts, strict=True)
        return Operator(*(b if a is None else a if b is None else a + b for a, b in pairs))

    def size(self, frequency: Array | float) -> Array:
        """How much the operator magnifies a function that varies at this frequency."""
        total: Any = 0.0
        for order, part in enumerate(self.parts):
            if part is not None:
                total = total + np.abs(part).reshape(-1, part.shape[-1]).max(0) * frequency**order
        return total

    def __call__(self, jet: Jet) -> Array:
        """Apply it to a jet whose last axis runs over the points."""
        total: Any = 0.0
        if self.value is not None:
            total = self.value * jet.value
        if self.gradient is not None:
            total = total + np.einsum("i...,i...->...", self.gradient, jet.gradient)
        if self.hessian is not None:
            total = total + np.einsum("ij...,ij...->...", self.hessian, jet.hessian)
        return total

    def transformed(self, matrix: Array) -> Operator:
        """The same operator, written in the coordinates matrix·x."""
        value, gradient, hessian = self.parts
        if gradient is not None:
            gradient = matrix @ gradient
        if hessian is not None:
            hessian = np.einsum("ai,ibn->abn", matrix, matrix @ hessian)
        return Operator(value, gradient, hessian)

    def pulled_back(self, coordinates: Sequence[Jet]) -> Operator:
        """The same operator, written in new coordinates."""
        if self.order == 0:
            return self
        derivatives = Operator(None, self.gradient, self.hessian)
        gradient = np.array([derivatives(coordinate) for coordinate in coordinates])
        if self.hessian is None:
            return Operator(self.value, gradient)
        jacobian = np.array([coordinate.gradient for coordinate in coordinates])
        half = np.einsum("ij...,bj...->ib...", self.hessian, jacobian)
        return Operator(self.value, gradient, np.einsum("ai...,ib...->ab...", jacobian, half))

    def conjugated(self, exponent: Jet) -> Operator:
        """The operator v ↦ e^(−φ) L(e^φ v), for the exponent φ."""
        ones = np.ones_like(exponent.value)
        value = self(exponent.chain(ones, ones, ones))
        if self.hessian is None:
            return Operator(value, self.gradient)
        drift = 2 * np.einsum("ij...,j...->i...", self.hessian, exponent.gradient)
        return Operator(value, self.gradient, self.hessian) + Operator(gradient=drift)


IDENTITY = Operator(np.ones(1))


@dataclass(frozen=True, eq=False)
class Jet:
    """Values with shape s, gradients with shape (d, *s) and Hessians with shape (d, d, *s)."""

    value: Array
    gradient: Array
    hessian: Array

    @staticmethod
    def coordinates(x: Array) -> list[Jet]:
        """The coordinate functions at the points `x`."""
        dim, count = x.shape
        units = np.repeat(np.eye(dim)[:, :, None], count, axis=2)
        flat = np.zeros((dim, dim, count))
        return [Jet(x[j], units[j], flat) for j in range(dim)]

    def chain(self, value: Array, slope: Array, curvature: Array) -> Jet:
        """f(self), given f, f′ and f″ at this jet's values."""
        outer = self.gradient[:, None] * self.gradient
        return Jet(value, slope * self.gradient, slope * self.hessian + curvature * outer)

    def log(self) -> Jet:
        return self.chain(np.log(self.value), 1 / self.value, -(self.value**-2.0))

    def __pow__(self, power: float) -> Jet:
        value = self.value**power
        slope = power * value / self.value
        return self.chain(value, slope, (power - 1) * slope / self.value)

    def __add__(self, other: Jet | Array | complex) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __mul__(self, other: Jet | Array | complex) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        cross = self.gradient[:, None] * other.gradient
        return Jet(
            self.value * other.value,
            self.gradient * other.value + self.value * other.gradient,
            self.hessian * other.value + self.value * other.hessian + cross + cross.swapaxes(0, 1),
        )
