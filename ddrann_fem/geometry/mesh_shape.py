"""The shape that a mesh fills or encloses."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..core import Array, show
from ..errors import ProblemError
from .facets import Faceted, vertex_numbers
from .readers.cells import read_cells
from .readers.meshes import merged, space_dimension, volume_mesh

TRIANGLE_NODES = np.array([[0, 1, 0, 0.5, 0.5, 0], [0, 0, 1, 0, 0.5, 0.5]])
FINE_FACETS = 20_000  # curved triangles are cut into up to 16 flat ones, while this many suffice


class MeshShape(Faceted):
    """What a mesh fills, or what one of its closed curves or surfaces encloses.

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
        nodes = surface_nodes(mesh_or_path, boundary)
        _require_closed(nodes)
        self._build(flattened(nodes), name or (boundary if isinstance(boundary, str) else "mesh"))


def surface_nodes(mesh: Any, boundary: Any = None) -> Array:
    """The nodes of the boundary cells of a mesh or a file, with shape (nodes, d, cells)."""
    if isinstance(mesh, str | os.PathLike):
        file = read_cells(mesh)
        dim = space_dimension(file)
        mesh = volume_mesh(file) if any(block.dim == dim for block in file.blocks) else None
        if mesh is None:
            points, block = merged(file, max(block.dim for block in file.blocks), triangles=True)
            cells = block.cells if boundary is None else block.cells[_named(block.groups, boundary)]
            nodes = points[cells, :dim].transpose(1, 2, 0)
    if mesh is not None:
        require_mesh(mesh)
        nodes = facet_nodes(
            mesh, mesh.boundary_facets() if boundary is None else named_facets(mesh, boundary)
        )
    return nodes


def require_mesh(mesh: Any) -> None:
    from skfem import Mesh

    if not isinstance(mesh, Mesh) or mesh.dim() == 1:
        raise ProblemError(f"Expected a 2D or 3D skfem.Mesh, or the path of one, but got {mesh!r}.")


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
    corners = mesh.p[:, mesh.facets[:, facets]].swapaxes(0, 1)
    if mesh.doflocs.shape[1] == mesh.nvertices:
        return (
            corners
            if len(corners) < 4
            else np.concatenate([corners[:3], corners[[0, 2, 3]]], axis=2)
        )
    references = [np.array([[0, 1, 0.5]])] if len(corners) == 2 else [TRIANGLE_NODES]
    references += [1 - TRIANGLE_NODES] * (len(corners) == 4)
    return np.concatenate(
        [mesh.mapping().G(s, find=facets).transpose(2, 0, 1) for s in references], axis=2
    )


def loose_ridges(nodes: Array) -> Array:
    """The ends or edges that an odd number of facets share, with shape (vertices, d, ridges)."""
    points, vertices = vertex_numbers(nodes)
    ordered = np.sort(vertices, axis=0)
    ridges = np.hstack([np.delete(ordered, j, axis=0) for j in range(len(vertices))])
    ridges, counts = np.unique(ridges, axis=1, return_counts=True)
    loose = (counts % 2 == 1) & ((ridges[0] != ridges[-1]) | (len(ridges) == 1))
    return points[ridges[:, loose]].transpose(0, 2, 1)


def _require_closed(nodes: Array) -> None:
    if nodes.shape[1] == 3 and len(nodes) == 2:
        raise ProblemError(
            "The mesh has only curves in 3D, which enclose nothing. Mesh its surface."
        )
    if (loose := loose_ridges(nodes)).size:
        raise ProblemError(
            "The mesh's curve or surface is open: it has a loose end or edge at "
            f"{show(loose[0, :, 0])}. Close it, or name a closed boundary."
        )


def flattened(nodes: Array) -> Array:
    """Arcs in 2D, and flat triangles in 3D, without those of zero size."""
    if nodes.shape[1] == 2:
        arcs = nodes if len(nodes) == 3 else np.array([*nodes, nodes.mean(0)])
        return arcs[:, :, (arcs[0] != arcs[1]).any(0)]
    if len(nodes) == 6:
        n = int(np.clip(np.sqrt(FINE_FACETS / nodes.shape[2]), 2, 4))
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
