"""Pairs of a point and a source in one flat list, for kernels that treat each in its own way."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core import Array
from .jets import Operator
from .kernels import Offsets

AT_ONCE = 1 << 13  # values of a kernel, so that its work stays in the cache


class Pairs(NamedTuple):
    """The arguments of `Kernel.between`, with a column for each pair."""

    operator: Operator
    x: Array
    z: Array
    moments: Array | None

    @staticmethod
    def of(
        operator: Operator, x: Array, z: Offsets, moments: Offsets | None
    ) -> tuple[Pairs, tuple[int, ...]]:
        """And the shape that a result is to have."""
        shape = np.broadcast_shapes(x.shape[1:], *(own.shape for own in z))
        point = np.broadcast_to(np.arange(shape[-1]), shape).ravel()

        def flat(vectors: Offsets | Array) -> Array:
            return np.array([np.broadcast_to(own, shape) for own in vectors]).reshape(len(z), -1)

        dipoles = None if moments is None else flat(moments)
        return Pairs(operator[point], flat(x), flat(z), dipoles), shape

    def select(self, which: Array) -> Pairs:
        """For rising numbers. A run of them costs no copy."""
        unbroken = len(which) and which[-1] - which[0] == len(which) - 1
        run = slice(which[0], which[-1] + 1) if unbroken else None

        def own(rows: Array) -> Array:
            return rows[:, run] if run else rows.take(which, 1)

        moments = None if self.moments is None else own(self.moments)
        return Pairs(self.operator[run or which], own(self.x), own(self.z), moments)

    def by_kind(self, kinds: Array, values: Callable[[Pairs, int], Array], cost: Array) -> Array:
        """The `values` of some pairs of one kind at a time. Kind k takes cost[k] numbers."""
        parts = [(np.empty(0, int), np.empty(0))]
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            members = np.flatnonzero(kinds == kind)
            step = max(AT_ONCE // int(cost[kind]), 1)
            for start in range(0, len(members), step):
                own = members[start : start + step]
                parts.append((own, values(self.select(own), kind)))
        result = np.empty(len(kinds), np.result_type(*{part.dtype for _, part in parts}))
        for own, part in parts:
            result[own] = part
        return result
