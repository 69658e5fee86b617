"""The Hermite-shifted tensor grid of the Petrov–Galerkin method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..budget import require
from ..core import Array
from ..geometry.shapes import Box
from ..geometry.tensor_meshes import basis_rule, tensor_mesh
from ..networks.spectral import gauss_rule as hermite_rule

GAUSS_POINTS = {1: 8, 2: 5, 3: 3}  # per axis: the rule's error then stays below the networks'
BYTES_PER_POINT = 800  # scikit-fem holds about a hundred numbers for each quadrature point
FIRST_OUTER_NODE = 0.75  # in inner cells: the outer cells then start half again as long as those


def anchor(box: Box) -> Array:
    """Where distances along unbounded axes start: on the wall, or at 0 if there is none."""
    return np.where(np.isfinite(box.lo), box.lo, np.where(np.isfinite(box.hi), box.hi, 0.0))


def near_box(box: Box, cut: float) -> Box:
    """The part of a box in which the grid is uniform."""
    lo, hi = np.where(np.isinf(box.bounds), [anchor(box) - cut, anchor(box) + cut], box.bounds)
    return Box(lo, hi)


@dataclass(frozen=True, eq=False)
class Grid:
    box: Box
    axes: Sequence[Array]
    element: str
    points: int

    @staticmethod
    def hermite_shifted(
        box: Box,
        cut: float,
        cells: tuple[int, int],
        stretch: float | None,
        element: str,
        quadrature: int | None,
    ) -> Grid:
        """The grid that `PetrovGalerkin` describes with these settings."""
        near = near_box(box, cut)
        inside, outside = cells
        points = quadrature or GAUSS_POINTS[box.dim]
        count = np.prod((inside + outside * np.isinf(box.bounds).sum(0)) * (points + 1.0))
        simplices = box.dim if element == "P1" else 1
        hermite_bytes = 32.0 * outside**2
        require("memory", BYTES_PER_POINT * count * simplices + hermite_bytes, "The test grid")

        nodes = hermite_rule("hermite", 2 * outside)[0][outside:]
        shifts = (stretch or FIRST_OUTER_NODE * cut / inside / nodes[0]) * nodes
        axes = []
        for j in range(box.dim):
            left = near.lo[j] - shifts[::-1] if np.isinf(box.lo[j]) else []
            right = near.hi[j] + shifts if np.isinf(box.hi[j]) else []
            uniform = np.linspace(near.lo[j], near.hi[j], inside + 1)
            axes.append(np.concatenate([left, uniform, right]))
        return Grid(box, axes, element, points)

    @cached_property
    def basis(self) -> Any:
        from skfem import Basis

        mesh = tensor_mesh(self.axes, self.element)
        walls = {
            name: mesh.facets_satisfying(self.on_wall(name), boundaries_only=True)
            for name in self.box.names
        }
        mesh = mesh.with_boundaries(walls) if walls else mesh
        return Basis(mesh, mesh.elem(), **basis_rule(mesh, self.points))

    def on_wall(self, name: str) -> Callable[[Array], Array]:
        walls = [(j, position) for j, _, position, own in self.box.walls if own == name]
        tolerance = 1e-6 * min(np.diff(axis).min() for axis in self.axes)
        return lambda x: np.any(
            [np.abs(x[j] - position) < tolerance for j, position in walls], axis=0
        )
