"""The weak rows of a Hermite-shifted tensor grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...assembly.batches import PointBatch, Subnet
from ...assembly.hats import test_matrices
from ...core import Array
from ...geometry.partition import groups
from ...geometry.tensor_meshes import basis_rule
from ...methods.grid import Grid
from ...problem.problem import Problem


def grid_batch(
    grid: Grid, problem: Problem, subnets: list[Subnet], locate: Callable[[Array], Array]
) -> PointBatch:
    """The weak rows of all hat functions that vanish where u is given.

    Those on the outermost nodes are dropped too: they would impose a false zero flux there.
    """
    from skfem import FacetBasis

    mesh, box = grid.basis.mesh, grid.box
    keep = np.ones(mesh.nvertices, bool)
    for j, axis in enumerate(grid.axes):
        keep &= ~(np.isinf(box.lo[j]) & (mesh.p[j] == axis[0]))
        keep &= ~(np.isinf(box.hi[j]) & (mesh.p[j] == axis[-1]))
    parts: list[tuple[str | None, Array | None, Array, list[Any]]] = []
    parts.append((None, None, *test_matrices(grid.basis)))
    for name in dict.fromkeys(box.names):
        if problem.boundary[name].alpha is None:
            keep &= ~grid.on_wall(name)(mesh.p)
        else:
            rule = basis_rule(mesh, grid.points, on_facets=True)
            wall = FacetBasis(mesh, mesh.elem(), facets=name, **rule)
            normal = np.asarray(wall.normals).reshape(box.dim, -1)
            parts.append((name, normal, *test_matrices(wall, gradients=False)))
    batches = []
    for wall_name, normals, x, tests in parts:
        tests = [test.tocsr()[keep].tocsc() for test in tests]
        for region, index in groups(locate(x)):
            batches.append(
                PointBatch(
                    "boundary" if wall_name else "equation",
                    (subnets[region],),
                    x[:, index],
                    None if normals is None else normals[:, index],
                    wall_name,
                    tuple(test[:, index] for test in tests),
                )
            )
    return replace(batches[0], more=tuple(batches[1:]))
