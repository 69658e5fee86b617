"""Weighted rows, as terms that are turned into numbers only when needed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array
from ..networks.base import Network
from ..networks.jets import Operator
from .batches import PointBatch, Subnet, Weights

WEAK_CHUNK = 1 << 20  # entries of the feature values that weak rows hold at a time


@dataclass(frozen=True, eq=False)
class WeakTerm:
    """Σ tests[k] @ (operators[k] applied to the network at the quadrature points)."""

    network: Network
    x: Array
    operators: tuple[Operator, ...]
    tests: tuple[Any, ...]

    def add_to(self, total: Array) -> None:
        step = max(256, WEAK_CHUNK // self.network.width)
        for start in range(0, self.x.shape[1], step):
            part = slice(start, start + step)
            for operator, test in zip(self.operators, self.tests, strict=True):
                values, test = (
                    self.network.matrix(self.x[:, part], operator[part]),
                    test[:, part].tocsr(),
                )
                touched = np.flatnonzero(np.diff(test.indptr))
                total[touched] += test[touched] @ values


@dataclass(frozen=True, eq=False)
class Summed:
    """The sum of several weak terms of one network."""

    terms: tuple[WeakTerm, ...]

    def __call__(self, out: Array) -> Array:
        total = np.zeros(out.shape, out.dtype)  # row-major, for the scattered additions
        for term in self.terms:
            term.add_to(total)
        out[:] = total
        return out


@dataclass(frozen=True, eq=False)
class Block:
    """Weighted rows: Σ sign·term(subnet) = rhs, where the second side of an interface has sign −1.

    A residual times `unit` is about the error in u that it causes. `floating` rows need
    only hold up to a constant in u.
    """

    terms: dict[Subnet, Any]
    keys: dict[Subnet, int]
    weight: Array
    unit: Array
    rhs: Array
    linking: bool = False
    complex_: bool = False
    floating: bool = False

    def sign(self, subnet: Subnet) -> float:
        return -1.0 if self.linking and subnet is not next(iter(self.terms)) else 1.0

    def load(self, batch: PointBatch, sources: Mapping[PointBatch, Array]) -> Array:
        """The right-hand side for sources at the points, with a last axis of cases."""
        if not batch.tests:
            return self.weight[:, None] * sources[batch]
        return self.weight[:, None] * sum(p.tests[0] @ sources[p] for p in batch.volumes)

    def misfit(self, weights: Weights, rhs: Array) -> Array:
        """rhs minus the rows times the weights; both have a last axis of cases."""
        for subnet, term in self.terms.items():
            rhs = rhs - self.sign(subnet) * (term @ weights[subnet])
        return rhs - np.outer(self.level, self.level @ rhs) if self.floating else rhs

    @property
    def level(self) -> Array:
        """The unit vector along which a constant in u moves rows of values."""
        return self.weight / np.linalg.norm(self.weight)
