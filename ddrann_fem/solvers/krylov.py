"""The resolvent as an operator on values at the fitted points, and Krylov spaces of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..assembly.batches import PointBatch, Subnet
from ..assembly.system import System
from ..budget import require
from ..core import Array, multiply
from ..networks.jets import IDENTITY


@dataclass(frozen=True, eq=False)
class Resolvent:
    """v ↦ the solution for the source factor·v, with homogeneous conditions.

    Vectors hold values times the square roots of rough quadrature weights, so that their inner
    product is nearly that of L²; or, if `pointwise`, just values. Output weights
    are stacked in the order of the subnets.
    """

    system: System
    factor: complex = 1.0
    pointwise: bool = False

    @cached_property
    def pieces(self) -> list[PointBatch]:
        return [piece for batch in self.system.layout.fit for piece in batch.volumes]

    @cached_property
    def x(self) -> Array:
        return np.hstack([piece.x for piece in self.pieces])

    @cached_property
    def roots(self) -> Array:
        if self.pointwise:
            return np.ones((self.x.shape[1], 1))
        domain = self.system.assembler.pointwise.problem.domain
        measures = [self.system.layout.measure(p) * domain.measure(p.x) for p in self.pieces]
        return np.sqrt(np.concatenate(measures))[:, None]

    @cached_property
    def _matrices(self) -> list[tuple[Array, list[int]]]:
        """The features' values, each matrix with the congruent pieces that share it."""
        shared: dict[object, list[int]] = {}
        for i, piece in enumerate(self.pieces):
            shared.setdefault(piece.pattern or piece, []).append(i)
        leaders = [self.pieces[members[0]] for members in shared.values()]
        matrices = [p.subnets[0].network.matrix(p.x, IDENTITY) for p in leaders]
        return list(zip(matrices, shared.values(), strict=True))

    def values(self, weights: dict[Subnet, Array]) -> Array:
        parts: list[Array] = [np.empty(0)] * len(self.pieces)
        for matrix, members in self._matrices:
            columns = np.hstack([weights[self.pieces[i].subnets[0]] for i in members])
            products = multiply(matrix, columns).reshape(len(matrix), len(members), -1)
            for i, part in zip(members, products.swapaxes(0, 1), strict=True):
                parts[i] = part
        return np.vstack(parts) * self.roots

    @cached_property
    def _spans(self) -> list[slice]:
        ends = np.cumsum([0] + [piece.x.shape[1] for piece in self.pieces]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def rhs(self, vectors: Array) -> Array:
        sources = vectors * (self.factor / self.roots)
        return self.system.load(
            {p: sources[s] for p, s in zip(self.pieces, self._spans, strict=True)}
        )

    def stack(self, weights: dict[Subnet, Array]) -> Array:
        return np.vstack([weights[subnet] for subnet in self.system.layout.subnets])

    def unstack(self, stacked: Array) -> dict[Subnet, Array]:
        subnets = self.system.layout.subnets
        ends = np.cumsum([subnet.network.width for subnet in subnets])[:-1]
        return dict(zip(subnets, np.split(np.ascontiguousarray(stacked), ends), strict=True))


class Krylov:
    """A block Arnoldi process: T·basis[:size] = basis[:known]·h, up to directions below `drop`.

    `basis` and `weights` (the output weights of T·basis) hold one vector in each row.
    """

    def __init__(self, resolvent: Resolvent, start: Array, most: int, drop: float) -> None:
        self.resolvent, self.drop = resolvent, drop
        room, unknowns = most + 3 * start.shape[1], resolvent.system.layout.unknowns
        require("memory", start.itemsize * room * (len(start) + unknowns), "The Krylov space")
        self.most, self.size, self.known = most, 0, 0
        self.basis = np.empty((room, len(start)), start.dtype)
        self.weights = np.empty((room, unknowns), start.dtype)
        self.h = np.zeros((room, room), start.dtype)
        self._absorb(start)

    @property
    def exhausted(self) -> bool:
        return self.size >= min(self.most, self.known)

    def coordinates(self, vectors: Array) -> Array:
        return (self.basis[: self.known] @ vectors.conj()).conj()

    def _absorb(self, vectors: Array) -> Array:
        """Extend the basis to hold the vectors, and give their coordinates."""
        old, norm = self.basis[: self.known], np.linalg.norm(vectors, axis=0).max()
        inner = self.coordinates(vectors)
        left, sizes, right = np.linalg.svd(vectors - old.T @ inner, full_matrices=False)
        keep = sizes > self.drop * norm
        outer = sizes[keep, None] * right[keep]
        again = self.coordinates(left[:, keep])  # one pass leaves small directions unorthogonal
        new, triangle = np.linalg.qr(left[:, keep] - old.T @ again)
        self.basis[self.known : self.known + new.shape[1]] = new.T
        self.known += new.shape[1]
        return np.vstack([inner + again @ outer, triangle @ outer])

    def grow(self, size: int) -> None:
        while self.size < size and not self.exhausted:
            block = slice(self.size, self.known)
            weights, _ = self.resolvent.system.solve(self.resolvent.rhs(self.basis[block].T))
            self.weights[block], self.size = self.resolvent.stack(weights).T, self.known
            column = self._absorb(self.resolvent.values(weights))
            self.h[: len(column), block] = column
