"""Spectral Galerkin on tensor products of Laguerre or Hermite functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.linalg

from ...analysis.pointwise import PointwiseProblem
from ...core import Array, tensor_grid
from ...networks.spectral import derivatives, gauss_rule

ITERATIONS = 600  # of GMRES between restarts: as many as there are functions in 1D


def along_axes(matrices: Sequence[Array], array: Array) -> Array:
    """Apply one matrix along each axis."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


@dataclass(frozen=True, eq=False)
class Galerkin:
    """`count` functions per axis of y, where x = origin + stretch·y. Integrals are taken in y."""

    pointwise: PointwiseProblem
    family: str
    count: int
    origin: Array
    stretch: Array

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        # More nodes than the matrices need, because the data is no polynomial.
        return gauss_rule(self.family, self.count + max(self.count // self.pointwise.dim**2, 16))

    @cached_property
    def tables(self) -> list[Array]:
        return derivatives(self.family, self.count, self.rule[0], 1)

    def _grid(self, wall: int | None = None) -> tuple[Array, Array, list[Array]]:
        """Points, weights and the tables of values, in the volume or on the wall of one axis."""
        parts = [
            (np.zeros(1), np.ones(1) / abs(self.stretch[j]), np.ones((self.count, 1)))
            if j == wall
            else (*self.rule, self.tables[0])
            for j in range(self.pointwise.dim)
        ]
        nodes, weights, tables = zip(*parts, strict=True)
        x = self.origin[:, None] + self.stretch[:, None] * tensor_grid(nodes)
        return x, reduce(np.multiply.outer, weights), list(tables)

    def _tables(self, axis: int | None) -> list[Array]:
        """For each axis the values, but for `axis` the derivatives along x."""
        return [
            self.tables[1] / s if j == axis else self.tables[0] for j, s in enumerate(self.stretch)
        ]

    def _forms(
        self,
    ) -> tuple[list[tuple[list[Array], Array, list[Array]]], Array, Array, list[bool]]:
        """Terms (test tables, coefficient, trial tables), the load, a lift, and fixed axes."""
        pointwise, dim = self.pointwise, self.pointwise.dim
        x, weights, tables = self._grid()

        def weighted(values: Array, weights: Array) -> Array:
            return weights * (values.reshape(weights.shape) if values.size > 1 else values.item())

        terms = []
        for i, operator in zip((None, *range(dim)), pointwise.weak_operators(x, 0), strict=True):
            parts = [
                operator.value,
                *([None] * dim if operator.gradient is None else operator.gradient),
            ]
            for j, part in zip((None, *range(dim)), parts, strict=True):
                if part is not None and part.any():
                    terms.append((self._tables(i), weighted(part, weights), self._tables(j)))
        loads = zip((None, *range(dim)), pointwise.weak_loads(x, 0), strict=False)
        load: Any = sum(along_axes(self._tables(j), weighted(part, weights)) for j, part in loads)
        lift, fixed = np.zeros(load.shape), [False] * dim
        for axis, sign, _, name in pointwise.problem.domain.box.walls:
            x, weights, tables = self._grid(axis)
            normal = np.repeat(sign * np.eye(dim)[:, axis, None], x.shape[1], axis=1)
            data = along_axes(
                tables, weighted(pointwise.condition_value(name, x, normal, 0, True), weights)
            )
            alpha = pointwise.problem.boundary[name].alpha
            if alpha is None:  # every Laguerre function is 1 at 0; the first one carries the data
                fixed[axis] = True
                first = (np.arange(self.count) == 0).reshape(
                    [-1 if j == axis else 1 for j in range(dim)]
                )
                lift = lift + first * (
                    data * abs(self.stretch[axis]) - lift.sum(axis, keepdims=True)
                )
            else:
                load = load + data
                robin = pointwise.wall_operator(name, x, normal)
                if robin is not None and robin.value is not None:
                    terms.append((tables, weighted(robin.value, weights), tables))
        return terms, load, lift, fixed

    def solve(self) -> Array:
        """The weights. Constant coefficients are solved outright, by diagonalising each axis."""
        from scipy.sparse.linalg import LinearOperator, gmres

        terms, load, lift, fixed = self._forms()
        dtype = np.result_type(load, lift, *(term[1] for term in terms))

        def apply(c: Array) -> Any:
            return sum(
                along_axes(test, w * along_axes([t.T for t in trial], c))
                for test, w, trial in terms
            )

        center = self.origin[:, None] + self.stretch[:, None] * 0.7
        beta = [
            self.pointwise.flux(center, unit[:, None], 0).gradient
            for unit in np.eye(self.pointwise.dim)
        ]
        stiffness = (self.tables[1] * self.rule[1]) @ self.tables[1].T
        modes, levels = [], []
        for j, flux in enumerate(beta):
            assert flux is not None
            basis = (
                scipy.linalg.null_space(np.ones((1, self.count)))
                if fixed[j]
                else np.eye(self.count)
            )
            values, vectors = np.linalg.eigh(basis.T @ stiffness @ basis)
            modes.append(basis @ vectors)
            levels.append(values * flux[j, 0] / self.stretch[j] ** 2)
        gamma: Any = self.pointwise.lower_order(center, 0).value
        diagonal = reduce(np.add.outer, levels) + (
            gamma[0] if gamma[0].real >= 0 else abs(gamma[0])
        )
        inverse = [mode.T for mode in modes]

        def reduced(z: Array) -> Array:
            return along_axes(
                inverse, apply(along_axes(modes, z.reshape(diagonal.shape) / diagonal))
            ).ravel()

        z = along_axes(inverse, load - apply(lift) if lift.any() else load).ravel().astype(dtype)
        c = self.pointwise.coefficients(0)
        separable = (
            self.pointwise.uniform(0)
            and c.velocity.zero
            and len(terms) == self.pointwise.dim + (not c.gamma.zero)
        )
        if not separable or gamma[0].real < 0:
            # If it stops short, the residual on fresh points shows that in the error estimate.
            operator = LinearOperator((z.size, z.size), reduced, dtype=dtype)
            z = gmres(
                operator, z, z, rtol=1e-14, restart=min(ITERATIONS, int(3e7 / z.size)), maxiter=2
            )[0]
        return lift + along_axes(modes, z.reshape(diagonal.shape) / diagonal)
