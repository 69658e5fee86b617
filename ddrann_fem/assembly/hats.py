"""Test functions from scikit-fem, as sparse matrices on quadrature points."""

from functools import cache
from typing import Any

import numpy as np

from ..core import Array
from ..geometry.cuts import chebyshev
from ..geometry.tensor_meshes import basis_rule, tensor_mesh


def test_matrices(basis: Any, gradients: bool = True) -> tuple[Array, list[Any]]:
    """A basis's quadrature points, and the matrices v·dx and ∂ⱼv·dx (functions × points)."""
    from scipy.sparse import csc_array

    x = np.asarray(basis.global_coordinates())
    shape = (len(basis.basis), *basis.dx.shape)
    rows = np.broadcast_to(basis.element_dofs[:, :, None], shape).ravel()
    columns = np.broadcast_to(np.arange(basis.dx.size).reshape(shape[1:]), shape).ravel()
    fields = [[np.asarray(f[0]) for f in basis.basis]]
    if gradients:
        fields += [[f[0].grad[j] for f in basis.basis] for j in range(len(x))]
    size = (basis.N, basis.dx.size)
    matrices = [
        csc_array(((np.array(f) * basis.dx).ravel(), (rows, columns)), size) for f in fields
    ]
    return x.reshape(len(x), -1), matrices


def patch_mesh(count: int, dim: int) -> Any:
    """A mesh of the unit cube with count^dim inner nodes, which cluster at its faces."""
    return tensor_mesh([chebyshev(count + 2, 1, 0.0)[0]] * dim, "Q1")


@cache
def patch_hats(count: int, dim: int, points: int) -> tuple[Array, list[Any]]:
    """`test_matrices` for the inner nodes of `patch_mesh`."""
    from skfem import Basis

    mesh = patch_mesh(count, dim)
    u, matrices = test_matrices(Basis(mesh, mesh.elem(), **basis_rule(mesh, points)))
    inner = mesh.interior_nodes()
    return u, [matrix.tocsr()[inner].tocsc() for matrix in matrices]
