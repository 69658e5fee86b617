"""Conjugate gradients on a sum of dense element matrices, where a direct solve is too large."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..core import Array
from .lapack import routines
from .threads import thread_count
from .workers import Workers

MOST_ITERATIONS = 3000  # ten times what the largest systems have taken
SINGLE_SHIFT = 1e-6  # keeps the local inverses positive in single precision


Blocks = list[tuple[Array, Array]]  # matrices, each with the unknowns that it acts on


def _local_inverse(matrix: Array, diagonals: list[Array]) -> Array:
    """The inverse of an element's matrix with its links' assembled blocks, in single precision."""
    local, start = matrix.copy(), 0
    for block in diagonals:
        own = slice(start, start := start + len(block))
        local[own, own] = block + SINGLE_SHIFT * np.eye(len(block))
    factor, invert = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (local,))
    triangle, failed = factor(local.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix of a patch's links is not positive definite.")
    half = invert(triangle, lower=True, overwrite_c=True)[0].T
    half = np.ascontiguousarray(half, np.complex64 if np.iscomplexobj(local) else np.float32)
    return half + np.triu(half, 1).conj().T


def _share(blocks: Blocks, x: Array) -> Array:
    total = np.zeros_like(x)
    for matrix, unknowns in blocks:
        total[unknowns] += routines().hermitian_product(matrix, x[unknowns])
    return total


def _apply(blocks: Blocks, x: Array) -> Array:
    threads = thread_count()
    return sum(Workers().run(_share, [(blocks[i::threads], x) for i in range(threads)]), 0 * x)


class Iterative:
    """Solves the system of `Frontal`. The preconditioner solves on each element's links."""

    def __init__(
        self, matrices: Sequence[Array], elements: Sequence[Sequence[int]], indices: Sequence[Array]
    ) -> None:
        linked = [
            (matrix, links) for matrix, links in zip(matrices, elements, strict=True) if links
        ]
        diagonal: dict[int, Array] = {}
        for matrix, links in linked:
            start = 0
            for link in links:
                own = slice(start, start := start + len(indices[link]))
                diagonal[link] = diagonal.get(link, 0) + matrix[own, own]
        unknowns = [np.concatenate([indices[link] for link in links]) for _, links in linked]
        inverses = Workers().run(
            _local_inverse, [(m, [diagonal[k] for k in links]) for m, links in linked]
        )
        self.elements = [
            (np.ascontiguousarray(matrix), own)
            for (matrix, _), own in zip(linked, unknowns, strict=True)
        ]
        self.inverses = list(zip(inverses, unknowns, strict=True))
        self.converged = True

    def _column(self, residual: Array, accuracy: float) -> Array:
        """Conjugate gradients. Any way of ending short of `accuracy` clears `converged`."""
        x = np.zeros_like(residual)
        direction = np.zeros_like(residual)
        previous = np.inf
        changes = []
        for _ in range(MOST_ITERATIONS):
            if not residual.any():
                return x
            smoothed = _apply(self.inverses, residual)
            product = float(np.vdot(residual, smoothed).real)
            if product == 0:  # the residual has underflowed in single precision
                return x
            direction = smoothed + product / previous * direction
            previous = product
            image = _apply(self.elements, direction)
            curvature = np.vdot(direction, image).real
            if not (product > 0 and curvature > 0):  # not finite, or not positive definite
                break
            step = product / curvature
            x = x + step * direction
            residual = residual - step * image
            # The residual hides smooth errors, but the recent steps show them.
            changes.append(abs(step) * np.abs(direction).max())
            recent = changes[-5 - len(changes) // 10 :]
            if sum(recent) < accuracy * np.abs(x).max():
                return x
        self.converged = False
        return x

    def solve(self, rhs: Array, accuracy: float) -> Array:
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self.elements[0][0]):
            return self.solve(np.ascontiguousarray(rhs).view(float), accuracy).view(complex)
        sizes = np.abs(rhs).max(0).clip(1e-300)  # single precision has little range
        return (
            np.column_stack([self._column(column, accuracy) for column in (rhs / sizes).T]) * sizes
        )
