"""Surfaces cut into panels, for sampling and for quadrature."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..core import Array, tensor_grid
from .shapes import NearField, Shape

GOLDEN = (np.sqrt(5) - 1) / 2
MOST_NODES = 500_000  # an adaptive surface integral stops after this many evaluations


@cache
def gauss(order: int, dim: int = 1) -> tuple[Array, Array]:
    """The tensor Gauss–Legendre rule on [0, 1]^dim."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return tensor_grid([(nodes + 1) / 2] * dim), tensor_grid([weights / 2] * dim).prod(0)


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

    def integrate(self, integrand: Callable[[SurfacePoints], Array], tol: float) -> complex:
        """Split panels until two Gauss rules agree to `tol` times the integral of the modulus."""
        surface, total, settled, spent = self, 0.0, 0.0, 0
        for _ in range(50):
            sums = []
            for order in (4, 7) if len(self.panels.lo) == 2 else (8, 13):
                rule = surface.rule(order)
                sums.append((integrand(rule) * rule.area).reshape(len(surface.panels), -1))
                spent += len(rule.area)
            coarse, fine, moduli = sums[0].sum(1), sums[1].sum(1), np.abs(sums[1]).sum(1)
            rough = np.abs(fine - coarse) > tol * (settled + moduli.sum()) / np.sqrt(len(fine))
            total, settled = total + fine[~rough].sum(), settled + moduli[~rough].sum()
            if not rough.any() or spent + 4 * rough.mean() * len(rule.area) > MOST_NODES:
                break
            panels, _ = surface.panels.select(rough).split(np.ones(rough.sum(), bool))
            surface = Surface(self.shapes, self.near_field, panels)
        return total + fine[rough].sum()
