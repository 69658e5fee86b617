"""The least-squares system of a layout, factored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..budget import require
from ..core import Array
from ..linalg.blocks import RIDGE, Factorization, Part, Rows
from ..linalg.condensed import Cache, CondensedFactorization
from ..linalg.dense import DenseFactorization
from ..linalg.workers import Workers
from .layout import Layout, Zone
from .rows import Assembler, Block, Extra


@dataclass(frozen=True, eq=False)
class System:
    """`blocks[i]` holds the rows of `layout.fit[i]`."""

    layout: Layout
    blocks: list[Block]
    factorization: Factorization

    def solve(
        self, rhs: Sequence[Array] | None = None, upset: float = 0.0
    ) -> tuple[dict[Zone, Array], list[Array]]:
        """Output weights and residuals, for the blocks' own right-hand side or for (rows, k) arrays."""
        if rhs is None:
            rhs = [block.rhs[:, None] for block in self.blocks]
        weights, residuals = self.factorization.solve(rhs, upset)
        return dict(zip(self.layout.zones, weights, strict=True)), residuals


@dataclass(eq=False)
class Factorer:
    """Factors one layout after another, and keeps the factors of patches that stay the same."""

    assembler: Assembler
    workers: Workers = field(default_factory=Workers)
    ridge: float = RIDGE
    _cache: dict[str, Cache] = field(default_factory=dict, init=False)

    def __call__(self, layout: Layout, extra: Extra | None = None) -> System:
        require("unknowns", layout.unknowns, "The system")
        blocks = [self.assembler.block(batch, extra) for batch in layout.fit]
        columns = {zone: i for i, zone in enumerate(layout.zones)}
        rows = [
            Rows(
                len(block.weight),
                tuple(Part(columns[z], t, block.keys[z], block.sign(z)) for z, t in block.terms.items()),
            )
            for block in blocks
        ]
        widths = [zone.network.width for zone in layout.zones]
        dtype = np.dtype(complex if any(block.complex_ for block in blocks) else float)
        factorization: Factorization
        if layout.separable:
            cache = self._cache.setdefault(dtype.char, {})
            factorization = CondensedFactorization(widths, rows, dtype, self.ridge, self.workers, cache)
        else:
            factorization = DenseFactorization(widths, rows, dtype, self.ridge, self.assembler.scaled)
        return System(layout, blocks, factorization)
