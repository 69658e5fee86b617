"""The Hermite-shifted tensor grid of the Petrov–Galerkin method, and its weak rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..budget import require
from ..core import Array
from ..geometry.partition import groups
from ..geometry.shapes import Box
from ..networks.spectral import gauss_rule as hermite_rule
from ..problem.problem import Problem
from .hats import gauss_rule, tensor_mesh, test_matrices
from .layout import Batch, Zone

if TYPE_CHECKING:
    from .methods import PetrovGalerkin

GAUSS_POINTS = {1: 8, 2: 5, 3: 3}  # per axis: the rule's error then stays below the networks'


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
    def of(method: PetrovGalerkin, box: Box) -> Grid:
        assert method.cut is not None and method.cells is not None
        near, (inside, outside) = near_box(box, method.cut), method.cells
        points = method.quadrature or GAUSS_POINTS[box.dim]
        count = np.prod((inside + outside * np.isinf(box.bounds).sum(0)) * (points + 1.0))
        # scikit-fem holds about a hundred numbers for each quadrature point.
        size = 800 * count * (box.dim if method.element == "P1" else 1) + 32.0 * outside**2
        require("memory", size, "The test grid")
        nodes = hermite_rule("hermite", 2 * outside)[0][outside:]
        # By default, the outer cells start half again as long as the inner ones.
        shifts = (method.stretch or 0.75 * method.cut / inside / nodes[0]) * nodes
        axes = []
        for j in range(box.dim):
            left = near.lo[j] - shifts[::-1] if np.isinf(box.lo[j]) else []
            right = near.hi[j] + shifts if np.isinf(box.hi[j]) else []
            axes.append(
                np.concatenate([left, np.linspace(near.lo[j], near.hi[j], inside + 1), right])
            )
        return Grid(box, axes, method.element, points)

    @cached_property
    def basis(self) -> Any:
        from skfem import Basis

        mesh = tensor_mesh(self.axes, self.element)
        walls = {
            name: mesh.facets_satisfying(self._on(name), boundaries_only=True)
            for name in self.box.names
        }
        mesh = mesh.with_boundaries(walls) if walls else mesh
        return Basis(mesh, mesh.elem(), **gauss_rule(mesh, self.points))

    def _on(self, name: str) -> Callable[[Array], Array]:
        walls = [(j, position) for j, _, position, own in self.box.walls if own == name]
        tolerance = 1e-6 * min(np.diff(axis).min() for axis in self.axes)
        return lambda x: np.any(
            [np.abs(x[j] - position) < tolerance for j, position in walls], axis=0
        )

    def batch(self, problem: Problem, zones: list[Zone], locate: Callable[[Array], Array]) -> Batch:
        """The weak rows of all hat functions that vanish where u is given.

        Those on the outermost nodes are dropped too: they would impose a false zero flux there.
        """
        from skfem import FacetBasis

        mesh, box = self.basis.mesh, self.box
        keep = np.ones(mesh.nvertices, bool)
        for j, axis in enumerate(self.axes):
            keep &= ~(np.isinf(box.lo[j]) & (mesh.p[j] == axis[0]))
            keep &= ~(np.isinf(box.hi[j]) & (mesh.p[j] == axis[-1]))
        parts: list[tuple[str | None, Array | None, Array, list[Any]]] = []
        parts.append((None, None, *test_matrices(self.basis)))
        for name in dict.fromkeys(box.names):
            if problem.boundary[name].alpha is None:
                keep &= ~self._on(name)(mesh.p)
            else:
                rule = gauss_rule(mesh, self.points, on_facets=True)
                wall = FacetBasis(mesh, mesh.elem(), facets=name, **rule)
                normal = np.asarray(wall.normals).reshape(box.dim, -1)
                parts.append((name, normal, *test_matrices(wall, gradients=False)))
        batches = []
        for wall_name, normals, x, tests in parts:
            tests = [test.tocsr()[keep].tocsc() for test in tests]
            for region, index in groups(locate(x)):
                batches.append(
                    Batch(
                        "boundary" if wall_name else "equation",
                        (zones[region],),
                        x[:, index],
                        None if normals is None else normals[:, index],
                        wall_name,
                        tuple(test[:, index] for test in tests),
                    )
                )
        return replace(batches[0], more=tuple(batches[1:]))
