"""Least squares on many patches, at a cost that follows their number.

Rows belong to one patch, or link two as tₐ − t_b = g. Because

    |tₐ − t_b − g|² = min over μ of |√2 tₐ − μ − g/√2|² + |√2 t_b − μ + g/√2|²,

the patches are independent once the traces μ are known. Each is factored by QR on its own. That
leaves a symmetric positive system for μ, assembled from one dense matrix for each patch just as in
the finite element method. It is solved directly, and refined with residuals from the QR factors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..budget import allows, require
from ..core import Array, multiply
from .blocks import Part, Rows
from .frontal import SHIFT, Frontal, cost, merge_order
from .iterative import Iterative
from .lapack import RidgeQR, solve_upper
from .workers import Workers

ROOT2 = np.sqrt(2)
MOST_SWEEPS = 12
# An iterative solve takes as long as this many operations of a direct one, for each matrix entry.
ITERATION_COST = 3000
SMALL = 2e11  # operations; a direct solve of a few seconds is never worth replacing

Cache = dict[tuple[int, ...], tuple[Any, Array]]


class PatchFactor:
    """The thin QR factors of a patch's `own` first rows, and of the link rows that follow."""

    def __init__(
        self, parts: Sequence[tuple[Part, int]], width: int, own: int, dtype: np.dtype, ridge: float
    ) -> None:
        ends = np.cumsum([0, *(count for _, count in parts)])
        self.own, matrix = own, np.empty((width, ends[-1]), dtype)
        for (part, _), (start, stop) in zip(parts, pairwise(ends), strict=True):
            part.fill(matrix.T[start:stop])
        matrix[:, own:] *= ROOT2
        flat = matrix.view(float)
        qr = RidgeQR(matrix.T, ridge * np.sqrt(np.einsum("ij,ij->i", flat, flat).max()))
        self.q, self.r = qr.q(), qr.r
        links = self.q[self.own :]
        self.element = links @ -links.conj().T
        self.element.flat[:: len(links) + 1] += 1

    def element_matrix(self) -> Array:
        """The residual on the link rows, as a linear function of their right-hand side."""
        return self.element

    def _project(self, rhs: Array) -> Array:
        return multiply(self.q.T, rhs.conj()).conj()

    def imbalance(self, rhs: Array, precise: bool) -> Array:
        """The residual on the link rows. A second projection removes the rounding of the first."""
        if precise:
            rhs = rhs - multiply(self.q, self._project(rhs))
        return rhs[self.own :] - multiply(self.q[self.own :], self._project(rhs))

    def solve(self, rhs: Array) -> tuple[Array, Array]:
        inner = self._project(rhs)
        residual = rhs - multiply(self.q, inner)
        solution = solve_upper(self.r, np.asfortranarray(inner.view(self.r.dtype)))
        return np.ascontiguousarray(solution).view(rhs.dtype), residual


class Group(NamedTuple):
    """Patches that share a factor, with a column of row numbers and of factors for each."""

    patches: list[int]
    rows: Array
    factors: Array
    own: int


class CondensedFactorization:
    """Patches with the same parts share one factor, which `cache` also carries to the next system.

    Solutions are refined until their relative error is about `accuracy`. `solves` is how many to
    expect, which decides between a direct and an iterative solve for the traces.
    """

    def __init__(
        self,
        widths: Sequence[int],
        blocks: Sequence[Rows],
        dtype: np.dtype,
        ridge: float,
        accuracy: float,
        solves: int,
        workers: Workers,
        cache: Cache,
    ) -> None:
        self.workers, self.dtype, self.count = workers, dtype, len(widths)
        members: list[list[tuple[bool, int, int, Part]]] = [[] for _ in widths]
        for i, rows in enumerate(blocks):
            for part in rows.parts:
                members[part.column].append((len(rows.parts) > 1, part.key, i, part))
        members = [sorted(member, key=lambda entry: entry[:3]) for member in members]
        sizes = [rows.count for rows in blocks]
        spans = [np.arange(start, stop) for start, stop in pairwise(np.cumsum([0, *sizes]))]
        elements = [[i for link, _, i, _ in member if link] for member in members]
        sharing: dict[tuple[int, ...], list[int]] = {}
        for patch, member in enumerate(members):
            sharing.setdefault(tuple(entry[1] for entry in member), []).append(patch)
        self.groups = [_group(patches, members, spans) for patches in sharing.values()]

        merges = merge_order(elements, sizes)
        shapes = [(widths[g.patches[0]], len(g.rows), len(g.rows) - g.own) for g in self.groups]
        held = sum(width * (height + width) + links**2 for width, height, links in shapes)
        what = f"A system of {len(widths)} patches"
        entries, operations = cost(merges, sizes)
        iterations = (
            ITERATION_COST
            * solves
            * sum((len(g.rows) - g.own) ** 2 * len(g.patches) for g in self.groups)
        )
        direct = operations < max(iterations, SMALL) and allows(
            "memory", dtype.itemsize * (held + entries)
        )
        require("memory", dtype.itemsize * (held + entries * (len(merges) < 8)), what)

        for key in cache.keys() - sharing.keys():
            del cache[key]
        new = {key: g for key, g in zip(sharing, self.groups, strict=True) if key not in cache}
        jobs = []
        for patch, own in ((group.patches[0], group.own) for group in new.values()):
            parts = [(part, sizes[i]) for _, _, i, part in members[patch]]
            jobs.append((parts, widths[patch], own, dtype, ridge))
        handles = workers.keep(PatchFactor, jobs)
        matrices = workers.ask(PatchFactor.element_matrix, [(handle,) for handle in handles])
        cache.update(zip(new, zip(handles, matrices, strict=True), strict=True))
        self.handles = [cache[key][0] for key in sharing]
        by_patch = {p: cache[key][1] for key, patches in sharing.items() for p in patches}
        matrices = [by_patch[p] for p in range(len(widths))]
        self.traces: Frontal | Iterative
        self.accuracy, self.leftover = accuracy, 1e-300
        if direct or len(merges) < 8:
            self.traces = Frontal(matrices, elements, spans, merges)
            self.accuracy = accuracy if solves > 1 else 1e-14  # one more sweep costs little
            # One sweep leaves this share of the error: the rounding, over the smallest eigenvalue.
            self.leftover += 3 * SHIFT * self._inverse_norm(self.traces, sum(sizes))
        else:
            self.traces = Iterative(matrices, elements, spans)

    @property
    def determined(self) -> bool:
        return self.leftover < 1 if isinstance(self.traces, Frontal) else self.traces.converged

    def _inverse_norm(self, frontal: Frontal, height: int) -> float:
        vector, size = np.zeros((height, 1)), 0.0
        for group in self.groups:
            links = group.rows[group.own :]
            vector[links, 0] = np.cos(links**2.0)
        for _ in range(2 if vector.any() else 0):
            vector = frontal.solve(vector / np.linalg.norm(vector))
            size = float(np.linalg.norm(vector))
        return size

    def solve(self, rhs: Array, roughly: bool = False) -> tuple[list[Array], Array]:
        accuracy = 0.1 if roughly else self.accuracy
        sweeps = np.ceil(np.log(accuracy) / np.log(min(self.leftover, 0.5)))
        rhs = rhs.astype(np.result_type(rhs, self.dtype), copy=False)
        traces, cases = np.zeros(rhs.shape, rhs.dtype), rhs.shape[1]
        for sweep in range(int(min(sweeps, MOST_SWEEPS))):
            imbalance = np.zeros_like(traces)
            answers = self._ask(PatchFactor.imbalance, rhs, traces, sweep > 0)
            for group, answer in zip(self.groups, answers, strict=True):
                _add(imbalance, group.rows[group.own :], answer)
            if isinstance(self.traces, Frontal):
                traces -= self.traces.solve(imbalance)
            else:
                traces -= self.traces.solve(imbalance, accuracy)
        weights: list[Any] = [None] * self.count
        residual = np.zeros_like(traces)
        answers = self._ask(PatchFactor.solve, rhs, traces)
        for group, (solutions, misfits) in zip(self.groups, answers, strict=True):
            _add(residual, group.rows, misfits.reshape(*group.rows.shape, cases) * group.factors)
            solutions = solutions.reshape(len(solutions), -1, cases).swapaxes(0, 1).copy()
            for patch, solution in zip(group.patches, solutions, strict=True):
                weights[patch] = solution
        return weights, residual

    def _ask(self, method: Callable[..., Any], rhs: Array, traces: Array, *more: Any) -> list[Any]:
        """Call a method of every factor, on the right-hand sides of all its patches at once."""
        jobs = [
            (handle, (g.factors * rhs[g.rows] + traces[g.rows]).reshape(len(g.rows), -1), *more)
            for handle, g in zip(self.handles, self.groups, strict=True)
        ]
        return self.workers.ask(method, jobs)


def _group(
    patches: list[int], members: list[list[tuple[bool, int, int, Part]]], spans: list[Array]
) -> Group:
    first = members[patches[0]]
    rows = np.array([np.concatenate([spans[i] for _, _, i, _ in members[p]]) for p in patches])
    factors = [[part.sign / ROOT2**link for link, _, _, part in members[p]] for p in patches]
    repeated = np.repeat(factors, [len(spans[entry[2]]) for entry in first], axis=1)
    own = sum(len(spans[i]) for link, _, i, _ in first if not link)
    return Group(patches, rows.T.copy(), repeated.T[:, :, None].copy(), own)


def _add(target: Array, rows: Array, values: Array) -> None:
    """target[rows] += values, where two patches of a group may have the same row."""
    if rows.shape[1] == 1:
        target[rows[:, 0]] += values.reshape(len(rows), -1)
    else:
        cases = target.shape[1]
        np.add.at(
            target.reshape(-1),
            (rows[:, :, None] * cases + np.arange(cases)).ravel(),
            values.ravel(),
        )
