"""The tensor product of a chain of networks on each axis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from ..core import Array, multiply
from .base import Network
from .chains import Chain
from .jets import Operator

BATCH = 4096  # points whose tables are made at a time
CELL_COST = 400  # features that cost as much as the functions of one cell
CHEAPNESS = {2: 25, 3: 300}  # unknowns of a grid that cost as much as one of a patch


@dataclass(frozen=True, eq=False)
class GridNetwork(Network):
    """All products of one function from each chain. The last axis is the fastest."""

    chains: tuple[Chain, ...]
    always_real = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(chain.size for chain in self.chains)

    @property
    def width(self) -> int:
        return int(np.prod(self.shape))

    @property
    def effort(self) -> int:
        return self.width // CHEAPNESS[len(self.chains)]

    @property
    def point_cost(self) -> float:
        return min(self.width, CELL_COST)

    @property
    def horizon(self) -> float:
        return min(chain.horizon for chain in self.chains)

    def frequency(self, x: Array) -> Array | float:
        return reduce(np.maximum, (c.frequency(row) for c, row in zip(self.chains, x, strict=True)))

    def matrix(self, x: Array, operator: Operator) -> Array:
        return self.combine(x, operator, np.eye(self.width))

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        grid = weights.reshape(*self.shape, -1)
        result = np.zeros((x.shape[1], grid.shape[-1]), np.result_type(weights, operator.dtype))
        if any(part is not None and part.any() for part in operator.parts):
            for start in range(0, x.shape[1], BATCH):
                part = slice(start, start + BATCH)
                self._add_batch(x[:, part], operator[part], grid, result[part])
        return result.reshape(x.shape[1], *weights.shape[1:])

    def _add_batch(self, x: Array, operator: Operator, grid: Array, out: Array) -> None:
        """Points in one row of cells along the first axis share one matrix product."""
        first, *others = self.chains
        intervals = np.array([c.locate(row) for c, row in zip(self.chains, x, strict=True)])
        rows = np.ravel_multi_index(tuple(intervals[1:]), [len(c.degrees) for c in others])
        order = np.lexsort((intervals[0], rows))
        intervals = intervals[:, order]
        along, *across = (
            chain.tables(interval, row[order], operator.order)
            for chain, interval, row in zip(self.chains, intervals, x, strict=True)
        )
        orders, factors = _factors(operator[order], across)
        along = first.spread(intervals[0], along[orders])

        starts = np.flatnonzero(np.diff(rows[order], prepend=-1, append=-1)).tolist()
        hats = [chain.hats.tolist() for chain in self.chains]
        for start, stop in pairwise(starts):
            own, *cell = intervals[:, start].tolist()
            span = slice(hats[0][own], hats[0][intervals[0, stop - 1] + 1] + 1)
            ranges = (slice(h[i], h[i + 1] + 1) for h, i in zip(hats[1:], cell, strict=True))
            block = grid[(span, *ranges)]
            lines = multiply(along[:, start:stop, span], block.reshape(len(block), -1))
            mixing = factors[(slice(None), slice(start, stop), *map(slice, block.shape[1:-1]))]
            mixing = mixing.reshape(len(lines), stop - start, 1, -1)
            lines = lines.reshape(*mixing.shape[:2], -1, block.shape[-1])
            out[order[start:stop]] = (mixing @ lines).sum(0)[:, 0]


def _factors(operator: Operator, across: list[Array]) -> tuple[list[int], Array]:
    """The derivatives along the first axis that occur, and what multiplies each on the others."""
    terms = [
        (axes, part[axes])
        for order, part in enumerate(operator.parts)
        for axes in np.ndindex((len(across) + 1,) * order)
        if part is not None and part[axes].any()
    ]
    orders = sorted({axes.count(0) for axes, _ in terms})
    count = across[0].shape[1]
    factors = np.empty((len(orders), count, *(own.shape[2] for own in across)), operator.dtype)
    for order, out in zip(orders, factors, strict=True):
        own = [(axes, part) for axes, part in terms if axes.count(0) == order]
        second = np.stack([across[0][axes.count(1)] * part[:, None] for axes, part in own], axis=2)
        if len(across) == 1:
            second.sum(2, out=out)
        else:
            np.matmul(second, np.stack([across[1][axes.count(2)] for axes, _ in own], 1), out=out)
    return orders, factors
