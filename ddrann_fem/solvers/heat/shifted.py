"""GMRES for many shifts at once: one Krylov space serves (1 + gap·T)U = b for every gap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...budget import require
from ...core import Array, multiply
from ..krylov import Resolvent
from .tuning import HEAT_TUNING


class ShiftedSolutions(NamedTuple):
    """U[:, k, j] = b[:, j] − gaps[k]·T·V[:, :, j]·y[k, j], where T·V has the output `weights`."""

    basis: Array
    weights: Array
    y: Array

    def values(self, mixes: Array) -> Array:
        """Σ V·y·mixes[k, j, case] over gaps and columns: the values of U at the fitted points."""
        factors = np.einsum("kjm,kjc->jmc", self.y, mixes).reshape(-1, mixes.shape[2])
        return multiply(self.basis.reshape(len(factors), -1).T, factors)

    def images(self) -> Array:
        """The output weights of T·U, with shape (unknowns, gaps, columns)."""
        by_column = [multiply(w.T, self.y[:, j].T) for j, w in enumerate(self.weights)]
        return np.stack(by_column, axis=2)


def solve_shifted(
    resolvent: Resolvent, start: Array, gaps: Array, importance: Array, allowed: float
) -> ShiftedSolutions:
    """Iterate on each column of `start`, until residuals times importance[gap, column] are allowed.

    If it stops short of that, the residuals of the steady problems show it.
    """
    tuning = HEAT_TUNING
    most = min(tuning.most_iterations, len(start) - 1)
    count = start.shape[1]
    unknowns = resolvent.system.layout.unknowns
    require(
        "memory", start.itemsize * count * (most + 1) * (len(start) + unknowns), "The Krylov space"
    )
    norms = np.linalg.norm(start, axis=0)
    basis = np.empty((count, most + 1, len(start)), start.dtype)
    weights = np.empty((count, most, unknowns), start.dtype)
    h = np.zeros((count, most + 1, most), start.dtype)
    basis[:, 0] = (start / norms.clip(1e-300)).T
    previous = np.inf
    for size in range(1, most + 1):
        solved = resolvent.system.solve(resolvent.rhs(basis[:, size - 1].T))[0]
        weights[:, size - 1] = resolvent.stack(solved).T
        _extend(basis, h, size, resolvent.values(solved).T)
        if size % tuning.iterations_per_look and size < most:
            continue
        y, residual = _least_squares(h[:, : size + 1, :size], gaps, norms)
        # The residual is spread over the points about as the latest basis vector is.
        worst = (importance * residual * np.abs(basis[:, size]).max(1)).max()
        if worst <= allowed or worst > tuning.stalled * previous:
            break
        previous = worst
    return ShiftedSolutions(np.ascontiguousarray(basis[:, :size]), weights[:, :size], y)


def _extend(basis: Array, h: Array, size: int, vectors: Array) -> None:
    """Add one vector to each column's basis, and a column to its Hessenberg matrix."""
    old = basis[:, :size]
    for _ in range(2):  # one pass leaves small directions unorthogonal
        inner = (old @ vectors.conj()[:, :, None]).conj()
        vectors = vectors - (inner.swapaxes(1, 2) @ old)[:, 0]
        h[:, :size, size - 1] += inner[:, :, 0]
    h[:, size, size - 1] = norms = np.linalg.norm(vectors, axis=1)
    basis[:, size] = vectors / norms.clip(1e-300)[:, None]


def _least_squares(h: Array, gaps: Array, norms: Array) -> tuple[Array, Array]:
    """The coordinates, with shape (gaps, columns, vectors), and the norms of the residuals."""
    q, r = np.linalg.qr(np.eye(*h.shape[1:]) + gaps[:, None, None, None] * h, "complete")
    rotated = q[..., 0, :].conj() * norms[:, None]
    y = np.linalg.solve(r[..., :-1, :], rotated[..., :-1, None])[..., 0]
    return y, np.abs(rotated[..., -1])
