"""Householder QR with a ridge, panel by panel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core import Array
from .lapack import routines

# Columns reflected at a time, by the least width of matrix. Wide panels let the update run at the
# speed of gemm, but are slow to factor themselves. Measured.
PANEL_WIDTHS = ((1537, 192), (281, 64), (0, 32))


class Reflectors(NamedTuple):
    """The block reflector of some `columns`, which acts on the first `active` rows."""

    columns: slice
    active: int
    t: Array


class RidgeQR:
    """The QR factorisation of [diag(ridge); A], without pivoting. It overwrites column-major A.

    With the ridge on top, each panel's reflectors are [I; V] with V in the place of A, and the
    ridge rows cost nothing until they turn into R.
    """

    def __init__(self, matrix: Array, ridge: float, first: Array | None = None) -> None:
        """`first[i]` is the first column in which row i may be nonzero; it must not decrease."""
        rows, width = matrix.shape
        self.v = matrix
        self.r = np.zeros((width, width), matrix.dtype, order="F")
        self.panels: list[Reflectors] = []
        step = next(step for least, step in PANEL_WIDTHS if width >= least)
        space = np.empty((rows + step) * step, matrix.dtype)
        for start in range(0, width, step):
            stop = min(start + step, width)
            size = stop - start
            active = rows if first is None else int(np.searchsorted(first, stop))
            panel = space[: (size + active) * size].reshape(size, -1).T
            panel[:size] = ridge * np.eye(size)
            panel[size:] = matrix[:active, start:stop]
            t = np.zeros((size, size), matrix.dtype, order="F")
            routines().factor_panel(panel, t)
            self.r[start:stop, start:stop] = panel[:size]
            matrix[:active, start:stop] = panel[size:]
            self.panels.append(Reflectors(slice(start, stop), active, t))
            if stop < width:
                self._reflect(self.panels[-1], self.r[:, stop:], matrix[:, stop:])

    def _reflect(self, panel: Reflectors, top: Array, lower: Array, adjoint: bool = True) -> None:
        """Apply a panel's Qᴴ, or else its Q, to [0; lower]."""
        blas = routines()
        v = self.v[: panel.active, panel.columns]
        lower = lower[: panel.active]
        # The work array is transposed, because BLAS then shares it out better among threads.
        work = np.empty((lower.shape[1], len(panel.t)), v.dtype, order="F")
        blas.multiply("CN", -1.0, lower, v, 0.0, work)
        blas.times_upper(work, panel.t, "N" if adjoint else "C")
        blas.multiply("NC", 1.0, v, work, 1.0, lower)
        top[panel.columns] = work.conj().T

    def solve(self, rhs: Array) -> tuple[Array, Array]:
        """The least-squares solution for each column of `rhs`, and rhs − A·solution."""
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self.v):
            real = self.solve(np.ascontiguousarray(rhs).view(float))
            solution, residual = (np.ascontiguousarray(part).view(complex) for part in real)
            return solution, residual
        lower = np.array(rhs, self.v.dtype, order="F")
        top = np.empty((len(self.r), rhs.shape[1]), self.v.dtype, order="F")
        for panel in self.panels:
            self._reflect(panel, top, lower)
        routines().solve_upper(self.r, top)
        unused = np.zeros_like(top)
        for panel in reversed(self.panels):
            self._reflect(panel, unused, lower, adjoint=False)
        return top, lower

    def q(self) -> Array:
        """The rows of the thin Q that belong to A. They equal AR⁻¹, but stay orthogonal."""
        top = np.eye(len(self.r), dtype=self.v.dtype, order="F")
        lower = np.zeros(self.v.shape, self.v.dtype, order="F")
        for panel in reversed(self.panels):
            columns, active, t = panel
            if columns.stop < len(top):
                later = slice(columns.stop, None)
                self._reflect(panel, top[:, later], lower[:, later], adjoint=False)
            routines().multiply(
                "NN", -1.0, self.v[:active, columns], t, 0.0, lower[:active, columns]
            )
        return lower
