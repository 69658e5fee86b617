"""scikit-fem meshes on tensor grids, and Gauss rules on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import Array


def tensor_mesh(axes: Sequence[Array], element: str) -> Any:
    """The scikit-fem mesh of simplices ("P1") or boxes ("Q1") on a tensor grid."""
    import skfem

    if len(axes) == 1:
        return skfem.MeshLine(np.asarray(axes[0]))
    kinds = {"P1": (skfem.MeshTri, skfem.MeshTet), "Q1": (skfem.MeshQuad, skfem.MeshHex)}
    return kinds[element][len(axes) - 2].init_tensor(*axes)


def basis_rule(mesh: Any, points: int, on_facets: bool = False) -> dict[str, Any]:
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
