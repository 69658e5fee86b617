"""Checked scikit-fem meshes from files."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core import Array, show
from ...errors import FileFormatError
from ...files import PathLike
from .cells import Block, MeshFile, read_cells

VERTICES = {"line": 2, "line3": 2, "triangle": 3, "triangle6": 3, "quad": 4, "quad8": 4, "quad9": 4}
VERTICES |= {"tetra": 4, "tetra10": 4, "hexahedron": 8, "hexahedron27": 8}
HALVES = {
    "quad": ("triangle", [[0, 1, 2], [0, 2, 3]]),
    "quad9": ("triangle6", [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]),
}


def read_mesh(path: PathLike) -> Any:
    """A `skfem.Mesh` with its boundaries and subdomains, from a Gmsh, VTK, XDMF or Medit file.

    Unused nodes and repeated cells are dropped, and quadrilaterals among triangles are split.

    Parameters
    ----------
    path
        A mesh file; its ending tells the format.

    Examples
    --------
    >>> dd.read_mesh("meshes/perforated_plane.msh").dim()
    2
    """
    file = read_cells(path)
    dim = max(block.dim for block in file.blocks)
    if dim < space_dimension(file):
        raise FileFormatError(
            f"'{file.path}' has no volume cells, only those of a boundary. Use dd.MeshShape(path) "
            "for what they enclose, or put the volume in a physical group and mesh it."
        )
    return volume_mesh(file)


def space_dimension(file: MeshFile) -> int:
    """How many coordinates vary. Raises if the mesh is flat but not along the first axes."""
    points = file.points[np.unique(np.concatenate([block.cells.ravel() for block in file.blocks]))]
    points = points - points.mean(0)
    dim = (
        int(
            np.flatnonzero(np.ptp(points, axis=0) > 1e-9 * np.ptp(points, axis=0).max()).max(
                initial=0
            )
        )
        + 1
    )
    _, sizes, axes = np.linalg.svd(points[:, :dim], full_matrices=False)
    if len(sizes) < dim or sizes[-1] <= 1e-7 * sizes[0]:
        normal = np.round(axes[-1] * np.sign(axes[-1][np.argmax(np.abs(axes[-1]))]), 6) + 0
        plane = {(1, 0, 0): "the yz plane", (0, 1, 0): "the xz plane"}.get(
            tuple(normal), "a tilted plane"
        )
        raise FileFormatError(
            f"'{file.path}' is flat, and lies in {plane if dim == 3 else 'a line'} with normal "
            f"{show(normal)}. Rotate it into the xy plane, or onto the x axis."
        )
    return dim


def merged(file: MeshFile, dim: int, triangles: bool = False) -> tuple[Array, Block]:
    """The points, and all cells of one dimension as one block in which each stands once."""
    points, blocks = file.points, []
    for block in (block for block in file.blocks if block.dim == dim):
        if block.kind not in VERTICES:
            raise FileFormatError(
                f"'{file.path}' has cells of type {block.kind}, which are not supported. Use "
                "lines, triangles, quadrilaterals, tetrahedra or hexahedra, complete and of order "
                "1 or 2."
            )
        if block.kind == "quad8":
            centers = points[block.cells[:, 4:]].sum(1) / 2 - points[block.cells[:, :4]].sum(1) / 4
            cells = np.column_stack([block.cells, len(points) + np.arange(len(centers))])
            points, block = np.vstack([points, centers]), block._replace(kind="quad9", cells=cells)
        blocks.append(block)
    if triangles or len({block.kind for block in blocks}) > 1:
        blocks = [_halved(block) if block.kind in HALVES else block for block in blocks]
    if len(kinds := {block.kind for block in blocks}) > 1:
        raise FileFormatError(
            f"'{file.path}' mixes cells of types {' and '.join(sorted(kinds))}. Use one."
        )
    cells = np.vstack([block.cells for block in blocks])
    corners = np.sort(cells[:, : VERTICES[blocks[0].kind]], axis=1)
    _, first, inverse = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    number = np.argsort(np.argsort(first))[inverse.ravel()]
    groups: dict[str, Array] = {}
    for block, start in zip(blocks, np.cumsum([0] + [len(b.cells) for b in blocks]), strict=False):
        for name, members in block.groups.items():
            groups[name] = np.union1d(groups.get(name, members[:0]), number[start + members])
    data = {
        key: np.concatenate([b.data[key] for b in blocks])[np.sort(first)] for key in blocks[0].data
    }
    return points, Block(blocks[0].kind, dim, cells[np.sort(first)], groups, data)


def _halved(block: Block) -> Block:
    kind, halves = HALVES[block.kind]
    cells = block.cells[:, halves].reshape(2 * len(block.cells), -1)
    groups = {
        name: np.concatenate([2 * members, 2 * members + 1])
        for name, members in block.groups.items()
    }
    return Block(kind, 2, cells, groups, {})


def volume_mesh(file: MeshFile) -> Any:
    import meshio
    from skfem.io.meshio import from_meshio

    dim = max(block.dim for block in file.blocks)
    points, block = merged(file, dim)
    kind, cells = ("line", block.cells[:, :2]) if dim == 1 else (block.kind, block.cells)
    # Vertices come first, so that scikit-fem keeps their numbers in a second-order mesh.
    vertices = np.unique(cells[:, : VERTICES[kind]])
    used = np.concatenate([vertices, np.setdiff1d(cells, vertices)])
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    data = {key: [values] for key, values in block.data.items()}
    mesh = from_meshio(meshio.Mesh(points[used, :dim], [(kind, number[cells])], cell_data=data))
    spans = mesh.p[:, mesh.t[1:]] - mesh.p[:, mesh.t[:1]]
    if len(mesh.t) == dim + 1 and not np.linalg.det(spans.transpose(2, 0, 1)).all():
        raise FileFormatError(f"'{file.path}' has cells of zero volume. Mesh it again.")
    facets = {tuple(facet): i for i, facet in enumerate(np.sort(mesh.facets, axis=0).T.tolist())}
    boundaries: dict[str, list[int]] = {}
    for rim in (rim for rim in file.blocks if rim.dim == dim - 1):
        corners = np.sort(number[rim.cells[:, : len(mesh.facets)]], axis=1)
        for name, members in rim.groups.items():
            found = (facets.get(tuple(corner)) for corner in corners[members].tolist())
            boundaries.setdefault(name, []).extend(i for i in found if i is not None)
    named = {name: np.unique(members) for name, members in boundaries.items() if members}
    mesh = mesh.with_boundaries(named) if named else mesh
    return mesh.with_subdomains(block.groups) if block.groups else mesh
