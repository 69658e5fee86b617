"""Test functions from scikit-fem, as sparse matrices on quadrature points."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..core import Array
from ..geometry.cuts import chebyshev


def tensor_mesh(axes: Sequence[Array], element: str) -> Any:
    """The scikit-fem mesh of simplices ("P1") or boxes ("Q1") on a tensor grid."""
    import skfem

    if len(axes) == 1:
        return skfem.MeshLine(np.asarray(axes[0]))
    kinds = {"P1": (skfem.MeshTri, skfem.MeshTet), "Q1": (skfem.MeshQuad, skfem.MeshHex)}
    return kinds[element][len(axes) - 2].init_tensor(*axes)


def gauss_rule(mesh: Any, points: int, on_facets: bool = False) -> dict[str, Any]:
    """Arguments for a basis whose rule is as exact as `points` Gauss points on each axis.

    scikit-fem's rules for simplices end at low orders and some have negative weights. Its tensor
    rule, collapsed on the simplex, has neither fault.
    """
    from skfem.quadrature import get_quadrature
    from skfem.refdom import RefHex, RefQuad

    dim = mesh.dim() - on_facets
    if dim < 2 or mesh.t.shape[0] > mesh.dim() + 1:
        return {"intorder": 2 * points - 1}
    nodes, weights = get_quadrature(RefQuad if dim == 2 else RefHex, 2 * points + 1)
    left = np.cumprod(np.vstack([np.ones(len(weights)), 1 - nodes[:-1]]), axis=0)
    return {"quadrature": (nodes * left, weights * left.prod(0))}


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
    u, matrices = test_matrices(Basis(mesh, mesh.elem(), **gauss_rule(mesh, points)))
    inner = mesh.interior_nodes()
    return u, [matrix.tocsr()[inner].tocsc() for matrix in matrices]
