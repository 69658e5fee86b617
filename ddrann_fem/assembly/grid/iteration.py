"""Solve on a tensor grid: at once if the operator separates, and else by iteration."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array
from .system import GridSystem

# Applications of the operator, in all and times the unknowns. Past either, patches are quicker.
MOST_APPLICATIONS = 400
MOST_WORK = 4e8


class NoHeadway(Exception):
    """The operator is too far from a separable one. Another layout must take the problem."""


@dataclass(frozen=True, eq=False)
class Inverse:
    """That of the operator plus a constant `shift`, and plus `gamma` at the Gauss points."""

    system: GridSystem
    shift: complex = 0
    gamma: Array | None = None

    @property
    def direct(self) -> bool:
        return self.system.separates and self.gamma is None

    @cached_property
    def diagonal(self) -> Array:
        return self.system.diagonal + self.shift if self.shift else self.system.diagonal

    @cached_property
    def preconditioner(self) -> Array:
        """The diagonal, lifted if a well along an axis has made it negative."""
        constant = complex(self.system.constant + self.shift)
        if self.direct or constant.imag:
            return self.diagonal
        return self.diagonal - 2 * min(self.diagonal.flat[0].real, 0)

    def apply(self, amplitudes: Array) -> Array:
        return self.diagonal * amplitudes + self.system.beyond_diagonal(amplitudes, self.gamma)

    def __call__(self, load: Array, tol: float, start: Array | None = None) -> Array:
        """The amplitudes, to about `tol` in the energy norm."""
        from scipy.sparse.linalg import LinearOperator, bicgstab, cg

        if self.direct:
            return load / self.diagonal
        roots = self.preconditioner**-0.5
        operator_type = np.result_type(
            self.system.dtype, roots, 0.0 if self.gamma is None else self.gamma
        )
        dtype = np.result_type(operator_type, load, 0.0 if start is None else start)
        hermitian = self.system.symmetric and operator_type.kind != "c"

        def scaled(vector: Array) -> Array:
            return (roots * self.apply(roots * vector.reshape(load.shape))).ravel()

        size = np.abs(roots * load).max() or 1.0  # SciPy's tests for a breakdown are absolute
        most = int(min(MOST_APPLICATIONS, MOST_WORK / load.size))
        solution, failed = (cg if hermitian else bicgstab)(
            LinearOperator((load.size, load.size), scaled, dtype=dtype),
            (roots * load / size).ravel().astype(dtype),
            None if start is None else (start / roots / size).ravel().astype(dtype),
            rtol=tol,
            maxiter=most if hermitian else most // 2,
        )
        if failed:
            raise NoHeadway
        return size * roots * solution.reshape(load.shape)
