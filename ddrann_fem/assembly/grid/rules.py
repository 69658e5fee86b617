"""Gauss rules on a tensor grid, and data at their points."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...core import Array, tensor_grid
from ...geometry.symmetry import Symmetry
from ...linalg.kronecker import along_all
from ...networks.chains import Chain

SPARE_POINTS = 2  # beyond an interval's degree: one integrates products, and one more the data
SLAB = 1 << 15  # points at which data is called at a time, so that its work stays in the cache

Sampled = Callable[[Array, int], Array]  # of points and their label, which are on its last axis


class Block(NamedTuple):
    """A box of one material, from break starts[j] to break stops[j] on each axis."""

    starts: tuple[int, ...]
    stops: tuple[int, ...]
    label: int


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    from skfem.quadrature import get_quadrature_line

    nodes, weights = get_quadrature_line(2 * count - 1)
    return 2 * nodes[0] - 1, 2 * weights


@dataclass(frozen=True, eq=False)
class AxisRule:
    """Points `x` with `weights`, and the chain's `values` and `slopes` there.

    Interval i has the points from starts[i] to starts[i + 1]. A wall has the weight in `ends`.
    """

    chain: Chain
    x: Array
    weights: Array
    values: Array
    slopes: Array
    starts: Array
    ends: Array

    @staticmethod
    def on(chain: Chain, symmetry: Symmetry | None = None) -> AxisRule:
        """With a `symmetry`, the axis is its radius, and the weights are for the full space."""
        counts = chain.degrees + SPARE_POINTS
        interval = np.repeat(np.arange(len(counts)), counts)
        s, weights = np.hstack([_gauss(count) for count in counts.tolist()])
        x = chain.place(interval, s)
        rate = chain.local(interval, x)[1]
        values, slopes = chain.spread(interval, chain.shapes(interval, s, 1))
        starts = np.concatenate([[0], np.cumsum(counts)])
        weights = weights / rate
        ends = np.ones(2)
        if symmetry is not None:
            weights = weights * symmetry.measure(x) * symmetry.mean_square
            ends = symmetry.measure(chain.breaks[[0, -1]]) * symmetry.mean_square
        return AxisRule(chain, x, weights, values, slopes * rate[:, None], starts, ends)

    def _intervals(self) -> Iterator[tuple[slice, slice]]:
        """The points and the functions of each interval."""
        hats = self.chain.hats
        for i in range(len(hats) - 1):
            yield slice(self.starts[i], self.starts[i + 1]), slice(hats[i], hats[i + 1] + 1)

    @cached_property
    def derivative(self) -> Array:
        """From a function's values at the points to its slopes there."""
        blocks = (self.slopes[own] @ np.linalg.pinv(self.values[own]) for own in self._intervals())
        return scipy.linalg.block_diag(*blocks)

    @cached_property
    def nodes(self) -> Array:
        """The points, and then the finite breaks."""
        return np.concatenate([self.x, self.chain.breaks[np.isfinite(self.chain.breaks)]])

    @cached_property
    def interpolation(self) -> Array:
        """From values at the `nodes` to weights: exact at the breaks, and a fit between them."""
        chain = self.chain
        matrix = np.zeros((chain.size, len(self.nodes)))
        finite = chain.hats[np.isfinite(chain.breaks)]
        matrix[finite, len(self.x) + np.arange(len(finite))] = 1
        left = np.eye(len(self.x), len(self.nodes)) - self.values @ matrix
        for points, functions in self._intervals():
            bubbles = slice(functions.start + 1, functions.stop - 1)
            matrix[bubbles] = np.linalg.pinv(self.values[points, bubbles]) @ left[points]
        return matrix


@dataclass(frozen=True, eq=False)
class GridRule:
    """A rule for each axis, and the blocks that tile the grid."""

    axes: tuple[AxisRule, ...]
    blocks: Sequence[Block]

    @property
    def points(self) -> list[Array]:
        return [axis.x for axis in self.axes]

    def sample(self, function: Sampled, points: Sequence[Array] | None = None) -> Array:
        """A function on a grid of points, by default the rule's own. Those are the last axes.

        If it is the same everywhere, they have the length 1.
        """
        points = self.points if points is None else points
        parts = list(self._parts(function, points))
        first = parts[0][1]
        if all(p.shape[-1] == 1 and np.array_equal(p, first) for _, p in parts):
            return first.reshape(*first.shape[:-1], *[1] * len(points))
        lead = max((part.shape[:-1] for _, part in parts), key=len)
        result = np.empty((*lead, *map(len, points)), np.result_type(*{p.dtype for _, p in parts}))
        while parts:
            indices, part = parts.pop()
            sizes = map(len, indices) if part.shape[-1] > 1 else [1] * len(points)
            result[(..., *_selection(indices))] = part.reshape(*part.shape[:-1], *sizes)
        return result

    def interpolated(self, function: Sampled) -> Array:
        """The weights of a continuous function."""
        nodes = [axis.nodes for axis in self.axes]
        values = np.broadcast_to(self.sample(function, nodes), tuple(map(len, nodes)))
        return along_all([axis.interpolation for axis in self.axes], values)

    def mapped(self, function: Callable[[Array, Array], Sequence[Array]], values: Array) -> Array:
        """The results of a function of the points and of the values there, on a first axis."""
        first, *others = self.points
        step = max(1, SLAB // values[0].size)
        slabs = (slice(start, start + step) for start in range(0, len(first), step))
        parts = [function(tensor_grid([first[s], *others]), values[s].ravel()) for s in slabs]
        return np.hstack(parts).reshape(-1, *values.shape)

    def _parts(
        self, function: Sampled, points: Sequence[Array]
    ) -> Iterator[tuple[list[Array], Array]]:
        intervals = [axis.chain.locate(x) for axis, x in zip(self.axes, points, strict=True)]
        for block in self.blocks:
            bounds = zip(intervals, block.starts, block.stops, strict=True)
            first, *others = (np.flatnonzero((own >= a) & (own < b)) for own, a, b in bounds)
            across = int(np.prod([len(own) for own in others]))
            step = max(1, SLAB // max(across, 1))
            for start in range(0, len(first) if across else 0, step):
                indices = [first[start : start + step], *others]
                x = tensor_grid([own[i] for own, i in zip(points, indices, strict=True)])
                values = function(x, block.label)
                if values.shape[-1] == 1 < x.shape[1]:  # a constant
                    yield [first, *others], values
                    break
                yield indices, values


def _selection(indices: list[Array]) -> tuple[slice | Array, ...]:
    """Slices if they will do, as they are much quicker."""
    if all(own[-1] - own[0] == len(own) - 1 for own in indices):
        return tuple(slice(own[0], own[-1] + 1) for own in indices)
    return np.ix_(*indices)
