"""Surfaces cut into panels, for sampling and for quadrature."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..core import Array, tensor_grid, unit_gauss
from .shapes import NearField, Shape

GOLDEN = (np.sqrt(5) - 1) / 2
MOST_SPLITS = 50  # of one panel, which takes it down to rounding
ORDERS = {
    0: (1, 1),
    1: (8, 13),
    2: (4, 7),
}  # of the two Gauss rules that are compared, by dimension
MOST_NODES = 500_000  # an adaptive surface integral stops after this many evaluations


@cache
def gauss(order: int, dim: int = 1) -> tuple[Array, Array]:
    """The tensor Gauss–Legendre rule on [0, 1]^dim."""
    nodes, weights = unit_gauss(order)
    return tensor_grid([nodes] * dim), tensor_grid([weights] * dim).prod(0)


class Integral(NamedTuple):
    """A value, the integral of the integrand's modulus, and how far the value may be off."""

    value: complex = 0
    size: float = 0.0
    doubt: float = 0.0

    def plus(self, other: Integral, factor: float = 1.0) -> Integral:
        size = self.size + abs(factor) * other.size
        return Integral(
            self.value + factor * other.value, size, self.doubt + abs(factor) * other.doubt
        )


# Given centres and radii of panels or cells, which of them must be split before any rule is tried.
TooLarge = Callable[[Array, Array], Array]


class SurfacePoints(NamedTuple):
    """Points, with the normals out of their shapes, their panels, and the area element there."""

    x: Array
    normal: Array
    panel: Array
    area: Array

    def select(self, which: Array) -> SurfacePoints:
        return SurfacePoints(*(part[..., which] for part in self))


@dataclass(frozen=True, eq=False)
class Panels:
    """Panel i is the box from lo[:, i] to hi[:, i] in the parameters of one piece of one shape."""

    shape: Array
    piece: Array
    lo: Array
    hi: Array

    @staticmethod
    def covering(shapes: Sequence[Shape]) -> Panels:
        """One panel for each smooth piece."""
        counts = [shape.pieces for shape in shapes]
        lo = np.zeros((shapes[0].dim - 1, sum(counts)))
        pieces = np.concatenate([np.arange(count) for count in counts])
        return Panels(np.repeat(np.arange(len(shapes)), counts), pieces, lo, lo + 1)

    def __len__(self) -> int:
        return len(self.shape)

    def select(self, which: Array) -> Panels:
        return Panels(self.shape[which], self.piece[which], self.lo[:, which], self.hi[:, which])

    def split(self, which: Array) -> tuple[Panels, Array]:
        """Halve the marked panels along every axis, in order; and give each panel's parent."""
        counts = np.where(which, 2 ** len(self.lo), 1)
        parent = np.repeat(np.arange(len(self)), counts)
        child = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        upper = (child >> np.arange(len(self.lo))[:, None]) & 1 == 1
        lo, hi, cut = self.lo[:, parent], self.hi[:, parent], which[parent]
        middle = (lo + hi) / 2
        lo, hi = np.where(cut & upper, middle, lo), np.where(cut & ~upper, middle, hi)
        return Panels(self.shape[parent], self.piece[parent], lo, hi), parent


@dataclass(frozen=True, eq=False)
class Surface:
    """Panels, with the shapes that they lie on."""

    shapes: Sequence[Shape]
    near_field: NearField
    panels: Panels

    def at(self, panel: Array, s: Array) -> SurfacePoints:
        """The points at s in [0, 1]^(d−1) on the numbered panels."""
        panels = self.panels.select(panel)
        x, area = np.empty((2, len(s) + 1, len(panel)))
        s = panels.lo + (panels.hi - panels.lo) * s
        for number, shape in enumerate(self.shapes):
            here = panels.shape == number
            x[:, here], area[:, here] = shape.surface(
                panels.piece[here], s[:, here], self.near_field
            )
        size = np.linalg.norm(area, axis=0)
        return SurfacePoints(x, area / size, panel, size * (panels.hi - panels.lo).prod(0))

    def rule(self, order: int) -> SurfacePoints:
        """A Gauss rule on every panel; `area` holds its weights."""
        nodes, weights = gauss(order, len(self.panels.lo))
        count = len(self.panels)
        points = self.at(np.repeat(np.arange(count), len(weights)), np.tile(nodes, count))
        return points._replace(area=points.area * np.tile(weights, count))

    def areas(self) -> Array:
        rule = self.rule(2)
        return np.bincount(rule.panel, rule.area)

    def scatter(self, expected: Array, rng: np.random.Generator) -> SurfacePoints:
        """Stratified random points: a lattice of about `expected[i]` points on panel i."""
        counts = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0).astype(int)
        panel = np.repeat(np.arange(len(counts)), counts)
        index = np.arange(len(panel)) - (np.cumsum(counts) - counts)[panel]
        along, across = rng.uniform(0.1, 0.9), rng.random(len(counts))[panel]
        s = np.array([(index + along) / counts[panel], (index * GOLDEN + across) % 1])
        return self.at(panel, s[: len(self.panels.lo)])

    def resolving(self, too_large: TooLarge) -> Surface:
        """The same surface, in panels of which none is too large."""
        surface = self
        across = len(self.panels.lo)
        ends = tensor_grid([np.array([0.5, 0.0, 1.0])] * across)
        for _ in range(MOST_SPLITS if across else 0):
            count = len(surface.panels)
            x = surface.at(
                np.repeat(np.arange(count), ends.shape[1]), np.tile(ends, count).clip(1e-9)
            ).x
            x = x.reshape(len(x), count, -1)
            marked = too_large(x[:, :, 0], np.linalg.norm(x - x[:, :, :1], axis=0).max(1))
            if not marked.any() or count * ORDERS[across][1] ** across > MOST_NODES / 4:
                break
            surface = Surface(self.shapes, self.near_field, surface.panels.split(marked)[0])
        return surface

    def integrate(
        self, integrand: Callable[[SurfacePoints], Array], tol: float, budget: int = MOST_NODES
    ) -> Integral:
        """Split panels until two Gauss rules agree to `tol` times the integral of the modulus."""
        surface = self
        settled = Integral()
        spent = 0
        for _ in range(MOST_SPLITS):
            sums = []
            for order in ORDERS[len(self.panels.lo)]:
                rule = surface.rule(order)
                sums.append((integrand(rule) * rule.area).reshape(len(surface.panels), -1))
                spent += len(rule.area)
            fine = sums[1].sum(1)
            moduli = np.abs(sums[1]).sum(1)
            gaps = np.abs(fine - sums[0].sum(1))
            rough = gaps > tol * (settled.size + moduli.sum()) / np.sqrt(len(fine))
            settled = settled.plus(Integral(fine[~rough].sum(), moduli[~rough].sum()))
            if not rough.any() or spent + 4 * rough.mean() * len(rule.area) > budget:
                break
            panels, _ = surface.panels.select(rough).split(np.ones(rough.sum(), bool))
            surface = Surface(self.shapes, self.near_field, panels)
        return settled.plus(Integral(fine[rough].sum(), moduli[rough].sum(), gaps[rough].sum()))
