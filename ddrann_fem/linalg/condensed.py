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
from .frontal import SHIFT, Frontal, Merge, cost, merge_order
from .iterative import Iterative
from .lapack import routines
from .qr import RidgeQR
from .workers import Workers

ROOT2 = np.sqrt(2)
MOST_SWEEPS = 12  # of refinement; each gains several digits unless the system is nearly singular
FEWEST_MERGES = 8  # with fewer, the preconditioner of an iteration is as large as the whole system
FULL_ACCURACY = 1e-14
ROUGH_ACCURACY = 0.1  # for a response of which only the size is wanted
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
        solution = np.asfortranarray(inner.view(self.r.dtype))
        routines().solve_upper(self.r, solution)
        return np.ascontiguousarray(solution).view(rhs.dtype), residual


class Member(NamedTuple):
    """A patch's share of a block of rows. Sorted, a patch's own rows come before its links."""

    link: bool
    key: int
    block: int
    part: Part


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
        self.workers = workers
        self.dtype = dtype
        self.widths = widths
        self.sizes = [rows.count for rows in blocks]
        spans = [np.arange(start, stop) for start, stop in pairwise(np.cumsum([0, *self.sizes]))]
        members = _members(len(widths), blocks)
        sharing = _congruent(members)
        self.groups = [_group(patches, members, spans) for patches in sharing.values()]

        elements = [[member.block for member in own if member.link] for own in members]
        merges = merge_order(elements, self.sizes)
        direct = self._direct_solve_pays(merges, solves)

        self._factor_new_patches(sharing, members, ridge, cache)
        self.handles = [cache[key][0] for key in sharing]
        by_patch = {patch: cache[key][1] for key, patches in sharing.items() for patch in patches}
        matrices = [by_patch[patch] for patch in range(len(widths))]

        self.traces: Frontal | Iterative
        self.accuracy = accuracy
        self.leftover = 1e-300  # the share of the error that one sweep leaves
        if direct:
            self.traces = Frontal(matrices, elements, spans, merges)
            self.accuracy = accuracy if solves > 1 else FULL_ACCURACY  # a sweep costs little
            # That share is the rounding, over the smallest eigenvalue.
            self.leftover += 3 * SHIFT * self._inverse_norm(self.traces, sum(self.sizes))
        else:
            self.traces = Iterative(matrices, elements, spans)

    def _direct_solve_pays(self, merges: Sequence[Merge], solves: int) -> bool:
        """Whether to solve for the traces directly. Raises if neither way fits in memory."""
        held = 0
        iteration_entries = 0
        for group in self.groups:
            width = self.widths[group.patches[0]]
            links = len(group.rows) - group.own
            held += width * (len(group.rows) + width) + links**2
            iteration_entries += links**2 * len(group.patches)
        front_entries, operations = cost(merges, self.sizes)
        forced = len(merges) < FEWEST_MERGES
        least = self.dtype.itemsize * (held + front_entries * forced)
        require("memory", least, f"A system of {len(self.widths)} patches")
        quicker = operations < max(ITERATION_COST * solves * iteration_entries, SMALL)
        return forced or (
            quicker and allows("memory", self.dtype.itemsize * (held + front_entries))
        )

    def _factor_new_patches(
        self,
        sharing: dict[tuple[int, ...], list[int]],
        members: list[list[Member]],
        ridge: float,
        cache: Cache,
    ) -> None:
        """Leave in `cache` a factor and an element matrix for each group, and nothing else."""
        for key in cache.keys() - sharing.keys():
            del cache[key]
        new = {key: g for key, g in zip(sharing, self.groups, strict=True) if key not in cache}
        jobs = []
        for group in new.values():
            patch = group.patches[0]
            parts = [(member.part, self.sizes[member.block]) for member in members[patch]]
            jobs.append((parts, self.widths[patch], group.own, self.dtype, ridge))
        handles = self.workers.keep(PatchFactor, jobs)
        matrices = self.workers.ask(PatchFactor.element_matrix, [(handle,) for handle in handles])
        cache.update(zip(new, zip(handles, matrices, strict=True), strict=True))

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
        accuracy = ROUGH_ACCURACY if roughly else self.accuracy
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
        weights: list[Any] = [None] * len(self.widths)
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


def _members(count: int, blocks: Sequence[Rows]) -> list[list[Member]]:
    """For each patch, its shares of the rows."""
    members: list[list[Member]] = [[] for _ in range(count)]
    for number, rows in enumerate(blocks):
        for part in rows.parts:
            members[part.column].append(Member(len(rows.parts) > 1, part.key, number, part))
    return [sorted(own, key=lambda member: member[:3]) for own in members]


def _congruent(members: list[list[Member]]) -> dict[tuple[int, ...], list[int]]:
    """The patches that have each list of keys, and so the same matrix."""
    sharing: dict[tuple[int, ...], list[int]] = {}
    for patch, own in enumerate(members):
        sharing.setdefault(tuple(member.key for member in own), []).append(patch)
    return sharing


def _group(patches: list[int], members: list[list[Member]], spans: list[Array]) -> Group:
    first = members[patches[0]]
    rows = np.array([np.concatenate([spans[m.block] for m in members[p]]) for p in patches])
    factors = [[m.part.sign / ROOT2**m.link for m in members[p]] for p in patches]
    repeated = np.repeat(factors, [len(spans[member.block]) for member in first], axis=1)
    own = sum(len(spans[member.block]) for member in first if not member.link)
    return Group(patches, rows.T.copy(), repeated.T[:, :, None].copy(), own)


def _add(target: Array, rows: Array, values: Array) -> None:
    """target[rows] += values, where two patches of a group may have the same row."""
    if rows.shape[1] == 1:
        target[rows[:, 0]] += values.reshape(len(rows), target.shape[1])
    else:
        cases = target.shape[1]
        np.add.at(
            target.reshape(-1),
            (rows[:, :, None] * cases + np.arange(cases)).ravel(),
            values.ravel(),
        )
