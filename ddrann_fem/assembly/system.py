"""The least-squares system of a layout, factored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..budget import require
from ..core import Array
from ..linalg.blocks import RIDGE, Factorization, Part, Rows
from ..linalg.condensed import Cache, CondensedFactorization
from ..linalg.dense import DenseFactorization
from ..linalg.workers import Workers
from .batches import Discretisation, PointBatch, Subnet
from .blocks import Block
from .coupled import CoupledSystem, needs_clusters
from .floating import FloatingBoundaries
from .rows import Assembler, Extra


@dataclass(frozen=True, eq=False)
class System:
    """`blocks[i]` holds the rows of `layout.fit[i]`. Those of `floating` boundaries follow."""

    layout: Discretisation
    assembler: Assembler
    blocks: list[Block]
    factorization: Factorization
    height: int
    floating: FloatingBoundaries

    @cached_property
    def rows(self) -> list[slice]:
        """Where each block's rows are among all rows."""
        ends = np.cumsum([0] + [len(block.weight) for block in self.blocks]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def stacked(self, parts: Sequence[Array], totals: Array | None = None) -> Array:
        """Right-hand sides for all rows, from those of each block and of the floating fluxes."""
        totals = np.zeros((0, parts[0].shape[1])) if totals is None else totals
        between = np.zeros((self.height - self.rows[-1].stop - len(totals), totals.shape[1]))
        return np.vstack([*parts, between, totals])

    @cached_property
    def steady_totals(self) -> Array | None:
        forced = self.assembler.forced and self.floating.members
        return self.floating.totals(np.zeros(1), self.assembler) if forced else None

    @cached_property
    def rhs(self) -> Array:
        return self.stacked([block.rhs[:, None] for block in self.blocks], self.steady_totals)

    @cached_property
    def unit(self) -> Array:
        return self.stacked([block.unit[:, None] for block in self.blocks])[:, 0]

    def load(self, sources: Mapping[PointBatch, Array]) -> Array:
        """Right-hand sides for sources at the equations' points, with a last axis of cases."""
        kinds = {values.dtype for values in sources.values()}
        cases = next(iter(sources.values())).shape[1]
        rhs = np.zeros((self.height, cases), np.result_type(*kinds))
        for batch, block, rows in zip(self.layout.fit, self.blocks, self.rows, strict=True):
            if batch.role == "equation":
                rhs[rows] = block.load(batch, sources)
        return rhs

    def solve(self, rhs: Array, roughly: bool = False) -> tuple[dict[Subnet, Array], Array]:
        """Output weights and residuals, for right-hand sides of shape (rows, k)."""
        if self.floating.members and not isinstance(self.factorization, CoupledSystem):
            rhs = self.floating.levelled(rhs, self.rows)
        weights, residuals = self.factorization.solve(rhs, roughly)
        return dict(zip(self.layout.subnets, weights, strict=False)), residuals


@dataclass(eq=False)
class Factorer:
    """Factors one layout after another, and keeps the factors of patches that stay the same."""

    assembler: Assembler
    workers: Workers = field(default_factory=Workers)
    ridge: float = RIDGE
    accuracy: float = 1e-14  # of the linear algebra
    solves: int = 1  # how many to expect for each factorisation
    corners: Array = field(default_factory=lambda: np.empty((1, 0)))  # of floating boundaries
    _cache: dict[str, Cache] = field(default_factory=dict, init=False)

    def shifted(self, shift: complex) -> Factorer:
        return replace(self, assembler=replace(self.assembler, shift=shift))

    def __call__(self, layout: Discretisation, extra: Extra | None = None) -> System:
        require("unknowns", layout.unknowns, "The system")
        blocks = [self.assembler.block(batch, extra) for batch in layout.fit]
        floating = FloatingBoundaries(self.assembler, layout, blocks, self.corners)
        if needs_clusters(self.assembler, layout):
            coupled = CoupledSystem(floating, self.ridge, self.accuracy, self.solves, self.workers)
            height = sum(len(block.weight) for block in blocks) + len(floating.members)
            return System(layout, self.assembler, blocks, coupled, height, floating)
        columns = {subnet: i for i, subnet in enumerate(layout.subnets)}
        rows = [
            Rows(
                len(block.weight),
                tuple(
                    Part(columns[z], t, block.keys[z], block.sign(z))
                    for z, t in block.terms.items()
                ),
            )
            for block in blocks
        ]
        widths = [subnet.network.width for subnet in layout.subnets]
        widths, rows = floating.extended(widths, rows)
        dtype = np.dtype(complex if any(block.complex_ for block in blocks) else float)
        factorization: Factorization
        if layout.separable:
            cache = self._cache.setdefault(dtype.char, {})
            factorization = CondensedFactorization(
                widths, rows, dtype, self.ridge, self.accuracy, self.solves, self.workers, cache
            )
        else:
            factorization = DenseFactorization(
                widths, rows, dtype, self.ridge, self.assembler.scaled
            )
        height = sum(block.count for block in rows)
        return System(layout, self.assembler, blocks, factorization, height, floating)
