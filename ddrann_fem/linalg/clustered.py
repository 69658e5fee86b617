"""A system of a few large dense pieces: factored whole, or cluster by cluster with an iteration.

With M the diagonal blocks, the iteration finds the right-hand sides r for which the clusters, each
solved alone, give the answer: r + (A − M)M⁺r = b. That system is well conditioned even if M is not.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..budget import allows, require
from ..core import Array, multiply
from .qr import RidgeQR
from .threads import blas_threads, thread_count
from .workers import Workers

MOST_ITERATIONS = 200
STORED = 1.6e9  # bytes of a matrix that is kept, so that an iteration need not compute it anew
ROUGHLY = 0.1  # the accuracy of a response of which only the size is wanted


class MatrixPiece(NamedTuple):
    """A matrix that is added at some rows and columns. Its functions count those from zero."""

    rows: Array
    columns: slice
    block: Callable[[Array, Array], Array]
    apply: Callable[[Array], Array]

    @staticmethod
    def of(rows: Array, columns: slice, matrix: Array) -> MatrixPiece:
        return MatrixPiece(rows, columns, partial(_entries, matrix), partial(multiply, matrix))

    @property
    def width(self) -> int:
        return self.columns.stop - self.columns.start

    def stored(self) -> MatrixPiece:
        matrix = self.block(np.arange(len(self.rows)), np.arange(self.width))
        return MatrixPiece.of(self.rows, self.columns, matrix)


def _entries(matrix: Array, rows: Array, columns: Array) -> Array:
    return matrix[np.ix_(rows, columns)]


class LocalFactor:
    """LU of a square block that is known to be `regular`, and else QR with a ridge."""

    def __init__(self, matrix: Array, ridge: float, regular: bool) -> None:
        flat = matrix.T.view(float)
        norms = np.sqrt(np.einsum("ij,ij->i", flat, flat))
        self.scale = 1 / np.where(norms > 0, norms, 1)[:, None]
        matrix *= self.scale.T
        self.factors: Any = None
        if regular and len(matrix) == matrix.shape[1]:
            self.factors = scipy.linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
        else:
            self.qr = RidgeQR(matrix, ridge)

    def solve(self, rhs: Array) -> tuple[Array, Array]:
        if self.factors is None:
            weights, residual = self.qr.solve(rhs)
            return weights * self.scale, residual
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self.factors[0]):
            return self.solve(rhs.real)[0] + 1j * self.solve(rhs.imag)[0], np.zeros_like(rhs)
        weights = scipy.linalg.lu_solve(self.factors, rhs, check_finite=False)
        return weights * self.scale, np.zeros_like(weights)


class Clusters(NamedTuple):
    """The number of the cluster of each row, and of each column."""

    rows: Array
    columns: Array


def cluster(rows: Array, columns: Array, direct: int, most: int) -> Clusters:
    """One cluster for up to `direct` columns, and else halves of space with at most `most` each.

    The arguments are points for the rows and the columns. Those at one point stay together.
    """
    places, number = np.unique(np.hstack([columns, rows]), axis=1, return_inverse=True)
    number = number.ravel()
    counts = np.bincount(number[: columns.shape[1]], minlength=places.shape[1])
    owner = np.zeros(len(counts), int)
    waiting = [np.arange(len(counts))] * (columns.shape[1] > direct)
    while waiting:
        members = waiting.pop()
        owner[members] = owner.max() + 1
        if counts[members].sum() > most and np.count_nonzero(counts[members]) > 1:
            own = places[:, members]
            members = members[np.argsort(own[np.ptp(own, axis=1).argmax()], kind="stable")]
            sums = np.cumsum(counts[members])
            between = np.flatnonzero((sums > 0) & (sums < sums[-1]))
            waiting += np.split(
                members, [1 + between[np.abs(sums[between] - sums[-1] / 2).argmin()]]
            )
    return Clusters(owner[number[columns.shape[1] :]], owner[number[: columns.shape[1]]])


class ClusteredFactorization:
    """If `regular`, square blocks have no need of a ridge. The iteration stops at `accuracy`.

    The weights are returned in blocks of these `widths`, and a last one with the rest.
    """

    def __init__(
        self,
        pieces: Sequence[MatrixPiece],
        clusters: Clusters,
        dtype: np.dtype,
        ridge: float,
        accuracy: float,
        regular: bool,
        workers: Workers,
        widths: Sequence[int],
    ) -> None:
        self.ends = np.cumsum(widths)
        self.pieces = pieces
        self.dtype = dtype
        self.accuracy = accuracy
        self.workers = workers
        self.width = len(clusters.columns)
        self.determined = True
        self.members = [
            (np.flatnonzero(clusters.rows == number), np.flatnonzero(clusters.columns == number))
            for number in np.unique(clusters.columns)
        ]
        entries = sum(
            len(columns) * (len(rows) + (not regular) * len(columns))
            for rows, columns in self.members
        )
        require("memory", 1.5 * dtype.itemsize * entries, f"A system of {self.width} unknowns")
        whole = dtype.itemsize * sum(len(piece.rows) * piece.width for piece in pieces)
        if len(self.members) > 1 and whole < STORED and allows("memory", 2 * whole):
            self.pieces = [piece.stored() for piece in pieces]
        jobs = [(self._block(*own), ridge, regular) for own in self.members]
        with blas_threads(thread_count() if len(jobs) == 1 else 1):
            self.handles = workers.keep(LocalFactor, jobs)

    def _block(self, rows: Array, columns: Array) -> Array:
        matrix = np.zeros((len(rows), len(columns)), self.dtype, order="F")
        for piece in self.pieces:
            _, down, own = np.intersect1d(rows, piece.rows, True, return_indices=True)
            across = slice(*np.searchsorted(columns, [piece.columns.start, piece.columns.stop]))
            if len(down) and across.stop > across.start:
                whole = down[-1] - down[0] + 1 == len(down)  # a slice spares two copies
                where = slice(down[0], down[-1] + 1) if whole else down
                matrix[where, across] += piece.block(own, columns[across] - piece.columns.start)
        return matrix

    def _alone(self, rhs: Array) -> tuple[Array, Array]:
        """The weights and the residuals, with each cluster solved alone."""
        jobs = [
            (handle, rhs[rows])
            for handle, (rows, _) in zip(self.handles, self.members, strict=True)
        ]
        weights = np.zeros((self.width, rhs.shape[1]), rhs.dtype)
        residual = rhs.copy()
        for (rows, columns), answer in zip(
            self.members, self.workers.ask(LocalFactor.solve, jobs), strict=True
        ):
            weights[columns], residual[rows] = answer
        return weights, residual

    def _coupled(self, rhs: Array) -> Array:
        weights, total = self._alone(rhs)
        for piece in self.pieces:
            total[piece.rows] += piece.apply(weights[piece.columns])
        return total

    def solve(self, rhs: Array, roughly: bool = False) -> tuple[list[Array], Array]:
        rhs = rhs.astype(np.result_type(rhs, self.dtype))
        if len(self.members) > 1 and rhs.any():
            rhs, converged = gmres(self._coupled, rhs, ROUGHLY if roughly else self.accuracy)
            self.determined &= converged
        weights, residual = self._alone(rhs)
        return np.split(weights, self.ends), residual


def gmres(apply: Callable[[Array], Array], rhs: Array, accuracy: float) -> tuple[Array, bool]:
    """For all columns in step, so that each product serves them all; and whether they converged."""
    norms = np.linalg.norm(rhs, axis=0).clip(1e-300)
    basis = [rhs / norms]
    hessenberg = np.zeros((rhs.shape[1], MOST_ITERATIONS + 1, MOST_ITERATIONS), rhs.dtype)
    for size in range(1, MOST_ITERATIONS + 1):
        vectors = apply(basis[-1])
        for k, old in [*enumerate(basis)] * 2:  # one pass leaves small directions unorthogonal
            inner = np.einsum("nc,nc->c", old.conj(), vectors)
            vectors = vectors - old * inner
            hessenberg[:, k, size - 1] += inner
        hessenberg[:, size, size - 1] = lengths = np.linalg.norm(vectors, axis=0)
        basis.append(vectors / lengths.clip(1e-300))
        small = hessenberg[:, : size + 1, :size]
        y = np.linalg.pinv(small)[:, :, 0]
        left = np.linalg.norm(np.einsum("cij,cj->ci", small, y) - np.eye(1, size + 1), axis=1)
        if converged := bool((left[rhs.any(0)] < accuracy).all()):
            break
    return np.einsum("knc,ck->nc", basis[:-1], y) * norms, converged
