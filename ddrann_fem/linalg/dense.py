"""One QR factorisation of the whole system, for a few networks that are tightly coupled."""

from collections.abc import Sequence

import numpy as np

from ..budget import require
from ..core import Array
from .blocks import Rows
from .qr import RidgeQR
from .threads import blas_threads, thread_count

THREADED_ENTRIES = 1 << 20  # below this a second BLAS thread costs more than it gains
SMALLEST_COLUMN = 1e-100  # a column below this share of the largest has underflowed


class DenseFactorization:
    """Minimises |Ac − b|² + λ²|c|², where λ is `ridge` times the largest column norm.

    With `equilibrate`, the columns are first scaled to unit norm.
    """

    determined = True

    def __init__(
        self,
        widths: Sequence[int],
        blocks: Sequence[Rows],
        dtype: np.dtype,
        ridge: float,
        equilibrate: bool,
    ) -> None:
        self.offsets = np.concatenate([[0], np.cumsum(widths)])
        # Rows are sorted by their first column, and skipped until the factorisation reaches it.
        first = np.array([self.offsets[min(p.column for p in rows.parts)] for rows in blocks])
        order = np.argsort(first, kind="stable")
        counts = np.array([blocks[i].count for i in order])
        stops = dict(zip(order, np.cumsum(counts), strict=True))
        slices = [slice(stops[i] - rows.count, stops[i]) for i, rows in enumerate(blocks)]
        self.position = np.concatenate([np.arange(where.start, where.stop) for where in slices])
        height, width = int(counts.sum()), int(self.offsets[-1])
        require("memory", dtype.itemsize * width * (height + width), f"A {height} × {width} system")
        matrix = np.zeros((height, width), dtype, order="F")
        for rows, where in zip(blocks, slices, strict=True):
            for part in rows.parts:
                target = matrix[where, self.offsets[part.column] : self.offsets[part.column + 1]]
                part.fill(target)
                if part.sign < 0:
                    target *= -1
        flat = matrix.T.view(float)
        norms = np.sqrt(np.einsum("ij,ij->i", flat, flat))
        largest = norms.max() or 1.0
        self.scale = np.ones(width)
        if equilibrate:
            self.scale = largest / np.where(norms > SMALLEST_COLUMN * largest, norms, largest)
            matrix *= self.scale
        with blas_threads(thread_count() if matrix.size > THREADED_ENTRIES else 1):
            self.qr = RidgeQR(matrix, ridge * largest, np.repeat(first[order], counts))

    def solve(self, rhs: Array, roughly: bool = False) -> tuple[list[Array], Array]:
        weights, residual = self.qr.solve(rhs[np.argsort(self.position)])
        weights = np.ascontiguousarray(weights * self.scale[:, None])
        return np.split(weights, self.offsets[1:-1]), residual[self.position]
