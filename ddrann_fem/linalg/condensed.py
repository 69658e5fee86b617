"""Least squares on many patches, at a cost that follows their number.

Rows belong to one patch, or link two as tₐ − t_b = g. Because

    |tₐ − t_b − g|² = min over μ of |√2 tₐ − μ − g/√2|² + |√2 t_b − μ + g/√2|²,

the patches are independent once the traces μ are known. Each is factored by QR on its own. That
leaves a symmetric positive system for μ, assembled from one dense matrix for each patch just as in
the finite element method. It is solved directly, and refined with residuals from the QR factors.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..budget import require
from ..core import Array
from .blocks import Part, Rows
from .frontal import Frontal, entries, merge_order
from .lapack import RidgeQR
from .workers import Workers

ROOT2 = np.sqrt(2)
SWEEPS = 6  # of iterative refinement; two are the rule
SETTLED = 1e-12  # a relative change of the traces that needs no further sweep

Cache = dict[tuple[int, ...], tuple[Any, Array]]


def factor_patch(
    builders: Sequence[Callable[[], Array]], own: int, dtype: np.dtype, ridge: float
) -> RidgeQR:
    """Factor a patch's `own` first row blocks, and the link rows that follow."""
    blocks = [build().T if i < own else ROOT2 * build().T for i, build in enumerate(builders)]
    matrix = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), dtype)
    flat = np.concatenate(blocks, axis=1, out=matrix).view(float)
    return RidgeQR(matrix.T, ridge * np.sqrt(np.einsum("ij,ij->i", flat, flat).max()))


def element_matrix(qr: RidgeQR, count: int) -> Array:
    """The residual on a patch's link rows, as a linear function of their right-hand side."""
    q = qr.last_rows_of_q(count)
    return np.eye(count) - q.conj().T @ q


class CondensedFactorization:
    """Patches with the same parts share one factor, which `cache` also carries to the next system."""

    def __init__(
        self,
        widths: Sequence[int],
        blocks: Sequence[Rows],
        dtype: np.dtype,
        ridge: float,
        workers: Workers,
        cache: Cache,
    ) -> None:
        self.workers, self.dtype = workers, dtype
        self.starts = np.concatenate([[0], np.cumsum([rows.count for rows in blocks])])
        members: list[list[tuple[bool, int, int, Part]]] = [[] for _ in widths]
        for i, rows in enumerate(blocks):
            for part in rows.parts:
                members[part.column].append((len(rows.parts) > 1, part.key, i, part))
        members = [sorted(member, key=lambda entry: entry[:3]) for member in members]
        sizes = [rows.count for rows in blocks]
        elements = [[i for link, _, i, _ in member if link] for member in members]
        self.groups: dict[tuple[int, ...], list[int]] = {}
        for patch, member in enumerate(members):
            self.groups.setdefault(tuple(entry[1] for entry in member), []).append(patch)

        # For each patch: its rows in the stacked system, and their factors in the formula above.
        spans = [np.arange(a, b) for a, b in zip(self.starts, self.starts[1:], strict=False)]
        self.rows = [np.concatenate([spans[entry[2]] for entry in member]) for member in members]
        self.factors = [
            np.repeat([p.sign / ROOT2**link for link, _, _, p in m], [sizes[e[2]] for e in m])
            for m in members
        ]
        self.linked = [sum(sizes[i] for i in links) for links in elements]

        merges = merge_order(elements, sizes)
        leaders = {key: patches[0] for key, patches in self.groups.items()}
        held = sum(
            widths[p] * (len(self.rows[p]) + widths[p]) + self.linked[p] ** 2
            for p in leaders.values()
        )
        what = f"A system of {len(widths)} patches"
        require("memory", dtype.itemsize * (held + entries(merges, sizes)), what)

        for key in cache.keys() - leaders.keys():
            del cache[key]
        new = {key: p for key, p in leaders.items() if key not in cache}
        jobs = [
            ([e[3].build for e in members[p]], len(members[p]) - len(elements[p]), dtype, ridge)
            for p in new.values()
        ]
        handles = workers.keep(factor_patch, jobs)
        counts = [self.linked[p] for p in new.values()]
        matrices = workers.ask(element_matrix, list(zip(handles, counts, strict=True)))
        cache.update(zip(new, zip(handles, matrices, strict=True), strict=True))
        self.handles = [cache[key][0] for key in self.groups]
        by_patch = {p: cache[key][1] for key, patches in self.groups.items() for p in patches}
        self.frontal = Frontal([by_patch[p] for p in range(len(widths))], elements, spans, merges)

    def solve(self, rhs: Sequence[Array], upset: float = 0.0) -> tuple[list[Array], list[Array]]:
        stacked = np.concatenate(rhs).astype(np.result_type(self.dtype, *{b.dtype for b in rhs}))
        traces, last = np.zeros_like(stacked), np.inf
        if upset:
            links = np.concatenate([r[len(r) - n :] for r, n in zip(self.rows, self.linked, strict=True)])
            traces[links] = upset * np.random.default_rng(0).normal(size=(len(links), 1))
        for sweep in range(SWEEPS):
            weights, residual, imbalance = self._sweep(stacked, traces)
            change = self.frontal.solve(imbalance)
            traces -= change
            size = (np.abs(change).max(0) / (np.abs(traces).max(0) + 1e-300)).max()
            if size <= (1e-3 if upset else SETTLED) or (sweep > 1 and size > last / 2):
                break
            last = size
        return weights, np.split(residual, self.starts[1:-1])

    def _sweep(self, rhs: Array, traces: Array) -> tuple[list[Array], Array, Array]:
        """Solve each patch for given traces: weights, residual, and the gradient in the traces."""
        k = rhs.shape[1]
        jobs = [
            (handle, np.hstack([self._local(p, rhs, traces) for p in patches]))
            for handle, patches in zip(self.handles, self.groups.values(), strict=True)
        ]
        weights: list[Any] = [None] * len(self.rows)
        residual, imbalance = np.zeros_like(rhs), np.zeros_like(rhs)
        answers = self.workers.ask(RidgeQR.solve, jobs)
        for patches, (solutions, misfits) in zip(self.groups.values(), answers, strict=True):
            for i, p in enumerate(patches):
                columns, rows = slice(i * k, (i + 1) * k), self.rows[p]
                own = len(rows) - self.linked[p]
                weights[p] = np.ascontiguousarray(solutions[:, columns])
                residual[rows] += self.factors[p][:, None] * misfits[:, columns]
                imbalance[rows[own:]] += misfits[own:, columns]
        return weights, residual, imbalance

    def _local(self, patch: int, rhs: Array, traces: Array) -> Array:
        rows = self.rows[patch]
        return self.factors[patch][:, None] * rhs[rows] + traces[rows]
