"""Cholesky factorisation of a sum of dense element matrices, by merging neighbours."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ..core import Array
from .threads import blas_threads, thread_count

SHIFT = 2e-15  # on the diagonal, so that rounding leaves the matrices positive
THREADED_FRONT = 700  # unknowns in a front from which BLAS threads pay


class Merge(NamedTuple):
    """Two clusters join. The links that they share are eliminated, and the others remain."""

    first: int
    second: int
    shared: list[int]
    remaining: list[int]


def merge_order(elements: Sequence[Sequence[int]], sizes: Sequence[int]) -> list[Merge]:
    """Always join the pair with the smallest front, which approximates nested dissection.

    Each element lists its links, and each link belongs to two elements. Merge number i makes the
    cluster len(elements) + i.
    """
    clusters = {i: list(links) for i, links in enumerate(elements)}
    owners: dict[int, set[int]] = {}
    for i, links in clusters.items():
        for link in links:
            owners.setdefault(link, set()).add(i)
    heap: list[tuple[int, int, int]] = []

    def offer(i: int) -> None:
        for j in {j for link in clusters[i] for j in owners[link] if j < i}:
            heapq.heappush(heap, (sum(sizes[k] for k in set(clusters[i]) ^ set(clusters[j])), j, i))

    for i in clusters:
        offer(i)
    merges: list[Merge] = []
    while heap:
        _, a, b = heapq.heappop(heap)
        if a in clusters and b in clusters:
            first, second = clusters.pop(a), clusters.pop(b)
            shared, new = set(first) & set(second), len(elements) + len(merges)
            clusters[new] = [link for link in first + second if link not in shared]
            merges.append(Merge(a, b, [k for k in first if k in shared], clusters[new]))
            for link in clusters[new]:
                owners[link] = owners[link] - {a, b} | {new}
            offer(new)
    return merges


def cost(merges: Sequence[Merge], sizes: Sequence[int]) -> tuple[float, float]:
    """How many numbers the factorisation holds at its peak, and how many operations it takes."""
    fronts = [[sum(sizes[k] for k in links) for links in (m.shared, m.remaining)] for m in merges]
    work = max((3 * (s + r) ** 2 for s, r in fronts), default=0)
    return work + sum(s * (s + r) for s, r in fronts), sum(
        2 * s * (s / 2 + r) ** 2 for s, r in fronts
    )


class Frontal:
    """Solves Σ(element matrices)·x = b. The unknowns of link k are `indices[k]`."""

    def __init__(
        self,
        matrices: Sequence[Array],
        elements: Sequence[Sequence[int]],
        indices: Sequence[Array],
        merges: Sequence[Merge],
    ) -> None:
        pending = {
            i: (matrix, np.concatenate([indices[k] for k in links]))
            for i, (matrix, links) in enumerate(zip(matrices, elements, strict=True))
            if links
        }
        self.steps: list[tuple[Array, Array, Array, Array]] = []
        for number, merge in enumerate(merges):
            shared = np.concatenate([indices[k] for k in merge.shared])
            pair = pending.pop(merge.first), pending.pop(merge.second)
            if len(pair[0][1]) + len(pair[1][1]) > THREADED_FRONT:
                with blas_threads(thread_count()):
                    pending[len(elements) + number] = self._eliminate(shared, pair)
            else:
                pending[len(elements) + number] = self._eliminate(shared, pair)

    def _eliminate(self, shared: Array, pair: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        dtype = np.result_type(pair[0][0], pair[1][0])
        count, total = len(shared), len(pair[0][1]) + len(pair[1][1]) - 2 * len(shared)
        pivot, schur = np.zeros((count, count), dtype), np.zeros((total, total), dtype)
        coupling, remaining, start = np.empty((total, count), dtype), [], 0
        for matrix, unknowns in pair:
            order = np.argsort(unknowns)
            inner = order[np.searchsorted(unknowns, shared, sorter=order)]
            outer = np.delete(np.arange(len(unknowns)), inner)
            where, rows = slice(start, start + len(outer)), matrix[outer]
            pivot += matrix[inner][:, inner]
            coupling[where], schur[where, where] = rows.take(inner, 1), rows.take(outer, 1)
            remaining.append(unknowns[outer])
            start += len(outer)
        lower = _cholesky(pivot)
        trsm, gemm = get_blas_funcs(("trsm", "gemm"), (lower,))
        # Transposed views are column-major, so BLAS works on them in place.
        panel = coupling.T
        if total:
            panel = trsm(1.0, lower, panel.conj(), lower=True, overwrite_b=True)
            gemm(-1.0, panel, panel.conj(), 1.0, schur.T, trans_a=1, overwrite_c=True)
        self.steps.append((shared, np.concatenate(remaining), lower, panel))
        return schur, self.steps[-1][1]

    def solve(self, rhs: Array) -> Array:
        """The solution for each column of `rhs`."""
        if not self.steps:
            return rhs
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self.steps[0][2]):
            return self.solve(np.ascontiguousarray(rhs).view(float)).view(complex)
        x = rhs.astype(self.steps[0][2].dtype, order="C")
        trsm = get_blas_funcs("trsm", (x,))
        for shared, remaining, lower, panel in self.steps:
            x[shared] = y = trsm(1.0, lower, x[shared], lower=True)
            x[remaining] -= (panel.T @ y.conj()).conj()
        for shared, remaining, lower, panel in reversed(self.steps):
            x[shared] = trsm(1.0, lower, x[shared] - panel @ x[remaining], lower=True, trans_a=2)
        return x


def _cholesky(matrix: Array) -> Array:
    """The entries are of size one. The caller's refinement undoes the shift."""
    potrf = get_lapack_funcs("potrf", (matrix,))
    for shift in SHIFT * 10.0 ** np.arange(16):
        lower, failed = potrf(matrix + shift * np.eye(len(matrix)), lower=True, overwrite_a=True)
        if not failed:
            return lower
    raise np.linalg.LinAlgError("The interface system is not finite.")
