"""The traces of a finite element basis on part of its boundary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...assembly.hats import test_matrices
from ...core import Array
from ...errors import ProblemError
from ...linalg.qr import RidgeQR
from ...networks.base import Network
from ...networks.jets import IDENTITY

RIDGE = 1e-11  # larger than in a solve: finite element traces are rough


@dataclass(frozen=True, eq=False)
class Trace:
    """A quadrature rule: points, normals, the roots of its weights, and the resolution there.

    `values` takes the coefficients of `dofs`, among all `size` of the basis, to the points.
    """

    x: Array
    normal: Array
    roots: Array
    spacing: Array
    dofs: Array
    values: Any
    size: int

    @staticmethod
    def of(basis: Any, facets: Array) -> Trace:
        from skfem import FacetBasis

        mesh, dim = basis.mesh, basis.mesh.dim()
        simplex = len(mesh.t) == dim + 1
        degree = basis.elem.maxdeg if simplex else max(basis.elem.maxdeg // dim, 1)
        # Quadrature error breaks the symmetry that the form relies on, so the order is generous.
        # On triangles it is even, because orders 3 and 7 have negative weights.
        order = 2 * degree + 7 if dim == 2 else min(2 * degree + 4, 12)
        wall = FacetBasis(mesh, basis.elem, basis.mapping, intorder=order, facets=facets)
        x, (tests,) = test_matrices(wall, gradients=False)
        dofs, weights = np.unique(basis.get_dofs(facets).all()), wall.dx.ravel()
        values = tests.tocsr()[dofs].multiply(1 / weights).T.tocsr()
        if not len(dofs) or np.abs(values @ np.ones(len(dofs)) - 1).max() > 1e-6:
            raise ProblemError(
                "open_boundary needs a continuous Lagrange element, such as ElementTriP2."
            )
        sizes = wall.dx.sum(1) if dim == 2 else np.sqrt(wall.dx.sum(1) * (1 + simplex))
        spacing = np.repeat(sizes * 2 / max(degree, 2), wall.dx.shape[1])
        normal = np.asarray(wall.normals).reshape(dim, -1)
        return Trace(x, normal, np.sqrt(weights), spacing, dofs, values, basis.N)

    def factor(self, network: Network) -> tuple[RidgeQR, Array]:
        """The QR factors of the weighted features with unit columns, and the columns' scales."""
        matrix = np.asfortranarray(network.term(self.x, IDENTITY * self.roots)())
        columns = 1 / np.linalg.norm(matrix, axis=0).clip(1e-150)
        matrix *= columns
        return RidgeQR(matrix, RIDGE), columns
