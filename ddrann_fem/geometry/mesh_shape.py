"""The shape that a mesh fills or encloses."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..core import Array
from ..errors import ProblemError
from .facets import Faceted
from .graphs import components
from .partition import groups
from .readers.cells import read_cells
from .readers.merging import merged, without_repeats
from .readers.meshes import space_dimension, volume_mesh
from .unions.fusion import fused
from .unions.parts import closed_parts, closed_surface

TRIANGLE_NODES = np.array([[0, 1, 0, 0.5, 0.5, 0], [0, 0, 1, 0, 0.5, 0.5]])
WEDGE = 6  # vertices
FINE_FACETS = 20_000  # curved triangles are cut into up to 16 flat ones, while this many suffice


class MeshShape(Faceted):
    """What a mesh fills, or what one of its closed curves or surfaces encloses.

    Parts that touch or overlap make one body. A closed surface within another is a cavity.

    Parameters
    ----------
    mesh_or_path
        A `skfem.Mesh` or a file, which may hold boundary cells only (as STL does).
    boundary
        The name of that curve or surface in the mesh.
    name
        What its boundary is called; `boundary`, or `mesh`, by default.

    Examples
    --------
    >>> body = dd.MeshShape(skfem.MeshTri.init_lshaped(), name="body")
    """

    def __init__(self, mesh_or_path: Any, boundary: Any = None, name: str | None = None) -> None:
        facets = _outline(mesh_or_path, boundary)
        self._build(facets, name or (boundary if isinstance(boundary, str) else "mesh"))


def _outline(mesh: Any, boundary: Any) -> Array:
    if isinstance(mesh, str | os.PathLike):
        file = read_cells(mesh)
        dim = space_dimension(file)
        top = max(block.dim for block in file.blocks)
        if top < dim:
            points, block = merged(file, top, simplices=True)
            if ".msh" in file.path.suffix.lower():  # it may list a cell once for each group
                block = without_repeats(block)
            cells = block.cells if boundary is None else block.cells[_named(block.groups, boundary)]
            return _enclosed(points[cells, :dim].transpose(1, 2, 0))
        mesh = volume_mesh(file)
    elif _is_surface(mesh):
        return _enclosed(_triangles(mesh.p[:, mesh.t].swapaxes(0, 1)))
    require_mesh(mesh)
    if boundary is not None:
        return _enclosed(facet_nodes(mesh, named_facets(mesh, boundary)))
    facets = outer_facets(mesh)
    parts = (facets[members] for _, members in groups(_parts(mesh)[mesh.f2t[0, facets]]))
    return fused([flattened(facet_nodes(mesh, own), len(facets)) for own in parts], cavities=False)


def _is_surface(mesh: Any) -> bool:
    from skfem import MeshQuad, MeshTri

    return isinstance(mesh, MeshTri | MeshQuad) and len(mesh.p) == 3


def _triangles(corners: Array) -> Array:
    """Quadrilaterals in halves, and other facets as they are."""
    return (
        corners if len(corners) < 4 else np.concatenate([corners[:3], corners[[0, 2, 3]]], axis=2)
    )


def _parts(mesh: Any) -> Array:
    """The number of each cell's part. Cells hang together by facets, and wedges by vertices."""
    if len(mesh.t) == WEDGE:
        return components(mesh.nvertices, np.tile(mesh.t[0], WEDGE), mesh.t.ravel())[mesh.t[0]]
    return components(mesh.nelements, *mesh.f2t[:, mesh.f2t[1] >= 0])


def _enclosed(nodes: Array) -> Array:
    if nodes.shape[1] == 3 and len(nodes) < 3:
        raise ProblemError(
            "The mesh has only curves in 3D, which enclose nothing. Mesh its surface."
        )
    nodes = nodes[:, :, closed_surface(nodes)]
    parts = (flattened(nodes[:, :, own], nodes.shape[2]) for own in closed_parts(nodes))
    return fused([part for part in parts if part.size], cavities=True)


def outer_facets(mesh: Any) -> Array:
    """Those with a cell on one side only. scikit-fem may list a triangle of two wedges twice."""
    facets = np.asarray(mesh.boundary_facets())
    if len(mesh.t) != WEDGE:
        return facets
    vertices = np.sort(mesh.facets[:, facets], axis=0)
    vertices[1:][vertices[1:] == vertices[:-1]] = -1
    _, first, counts = np.unique(np.sort(vertices, axis=0), True, False, True, axis=1)
    return facets[np.sort(first[counts == 1])]


def require_mesh(mesh: Any) -> None:
    from skfem import Mesh

    if not isinstance(mesh, Mesh) or mesh.dim() == 1:
        raise ProblemError(f"Expected a 2D or 3D skfem.Mesh, or the path of one, but got {mesh!r}.")
    require_whole_cells(mesh)


def require_whole_cells(mesh: Any) -> None:
    if type(mesh).__name__.endswith("DG"):
        raise ProblemError(
            "This mesh is periodic, so its facets have no one place. Give the mesh from which it "
            "was made."
        )
    if len(mesh.p) != mesh.dim():
        raise ProblemError(
            f"This mesh has {mesh.dim()}D cells with {len(mesh.p)} coordinates. For a flat one, "
            "drop a coordinate. A surface can be a dd.Sheet or, if it is closed, a dd.MeshShape."
        )


def _named(groups: dict[str, Array], name: Any) -> Array:
    if str(name) not in groups:
        listed = ", ".join(map(repr, groups)) or "none"
        raise ProblemError(
            f"The mesh has no boundary named {name!r}. Its boundaries are: {listed}."
        )
    return np.asarray(groups[str(name)])


def named_facets(mesh: Any, boundary: Any) -> Array:
    """Facet numbers from a name, several names, or the numbers themselves."""
    if isinstance(boundary, np.ndarray) and boundary.dtype.kind in "iu":
        return np.unique(np.asarray(boundary))
    names = boundary if isinstance(boundary, list | tuple | set) else [boundary]
    return np.unique(np.concatenate([_named(mesh.boundaries or {}, name) for name in names]))


def facet_nodes(mesh: Any, facets: Array) -> Array:
    """Nodes of segments or triangles, with shape (nodes, d, facets); ends first, then middles."""
    vertices = mesh.facets[:, facets]
    if len(mesh.t) == WEDGE:  # scikit-fem sorts these, and only the cell has them in turn
        cells = mesh.f2t[0, facets]
        local = (mesh.t2f[:, cells] == facets).argmax(0)
        vertices = mesh.t[np.array(mesh.refdom.facets)[local].T, cells]
    corners = mesh.p[:, vertices].swapaxes(0, 1)
    if mesh.doflocs.shape[1] == mesh.nvertices:
        return _triangles(corners)
    references = [np.array([[0, 1, 0.5]])] if len(corners) == 2 else [TRIANGLE_NODES]
    references += [1 - TRIANGLE_NODES] * (len(corners) == 4)
    return np.concatenate(
        [mesh.mapping().G(s, find=facets).transpose(2, 0, 1) for s in references], axis=2
    )


def flattened(nodes: Array, total: int = 0) -> Array:
    """Arcs in 2D, or flat triangles in 3D, none of zero size. `total` counts all parts' cells."""
    if nodes.shape[1] == 2:
        arcs = nodes if len(nodes) == 3 else np.array([*nodes, nodes.mean(0)])
        return arcs[:, :, (arcs[0] != arcs[1]).any(0)]
    if len(nodes) == 6:
        n = int(np.clip(np.sqrt(FINE_FACETS / max(total, nodes.shape[2])), 2, 4))
        up = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(n) for j in range(n - i)]
        down = [
            [(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(n) for j in range(n - i - 1)
        ]
        s, t = np.array(up + down).T / n
        r = 1 - s - t
        shapes = np.array(
            [r * (2 * r - 1), s * (2 * s - 1), t * (2 * t - 1), 4 * r * s, 4 * s * t, 4 * t * r]
        )
        nodes = np.einsum("kcp,kdn->cdnp", shapes, nodes).reshape(3, 3, -1)
    area = np.linalg.norm(np.cross(nodes[1] - nodes[0], nodes[2] - nodes[0], axis=0), axis=0)
    return nodes[:, :, area > 1e-14 * area.max()]
