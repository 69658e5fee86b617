"""Checked scikit-fem meshes from files."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from ...core import Array, show
from ...errors import FileFormatError
from ...files import PathLike
from .blocks import Block, MeshFile
from .cells import read_cells
from .merging import merged, split, without_repeats

SAME_COORDINATE = 1e-9  # of the mesh's size: a coordinate that varies less is constant
FLAT = 1e-7  # a mesh this thin along another direction lies in a plane


def read_mesh(path: PathLike) -> Any:
    """A `skfem.Mesh` with its boundaries and subdomains, from any common kind of mesh file.

    Unused nodes and repeated cells are dropped, and cells of mixed kinds are split into simplices.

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
    used = np.concatenate([block.cells.ravel() for block in file.blocks if block.dim])
    points = file.points[np.unique(used)]
    points = points - points.mean(0)
    spreads = np.ptp(points, axis=0)
    dim = int(np.flatnonzero(spreads > SAME_COORDINATE * spreads.max()).max(initial=0)) + 1
    _, sizes, axes = np.linalg.svd(points[:, :dim], full_matrices=False)
    if len(sizes) < dim or sizes[-1] <= FLAT * sizes[0]:
        normal = np.round(axes[-1] * np.sign(axes[-1][np.argmax(np.abs(axes[-1]))]), 6) + 0
        plane = {(1, 0, 0): "the yz plane", (0, 1, 0): "the xz plane"}.get(
            tuple(normal), "a tilted plane"
        )
        raise FileFormatError(
            f"'{file.path}' is flat, and lies in {plane if dim == 3 else 'a line'} with normal "
            f"{show(normal)}. Rotate it into the xy plane, or onto the x axis."
        )
    return dim


def volume_mesh(file: MeshFile) -> Any:
    dim = max(block.dim for block in file.blocks)
    points, block = merged(file, dim)
    block = without_repeats(block._replace(kind="line", cells=block.corners) if dim == 1 else block)
    # Vertices come first, so that scikit-fem keeps their numbers in a second-order mesh.
    vertices = np.unique(block.corners)
    if np.isin(block.cells[:, block.corners.shape[1] :], vertices).any():
        raise FileFormatError(
            f"'{file.path}' has a vertex in the middle of an edge. Mesh it again."
        )
    used = np.concatenate([vertices, np.setdiff1d(block.cells, vertices)])
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    mesh = _scikit_mesh(points[used, :dim], block._replace(cells=number[block.cells]))
    spans = mesh.p[:, mesh.t[1:]] - mesh.p[:, mesh.t[:1]]
    simplices = len(mesh.t) == dim + 1
    if simplices and not np.linalg.det(spans.transpose(2, 0, 1)).all():
        raise FileFormatError(f"'{file.path}' has cells of zero volume. Mesh it again.")
    rims = [rim for rim in file.blocks if rim.dim == dim - 1 and rim.groups]
    rims = [split(rim) if simplices else rim for rim in rims]
    named = _boundaries(mesh, [rim._replace(cells=number[rim.cells]) for rim in rims])
    mesh = mesh.with_boundaries(named) if named else mesh
    return mesh.with_subdomains(block.groups) if block.groups else mesh


def _scikit_mesh(points: Array, block: Block) -> Any:
    import meshio
    from skfem import MeshWedge1
    from skfem.io.meshio import from_meshio

    if block.kind == "wedge":
        return MeshWedge1(points.T.copy(), block.cells.T.copy())
    data = {key: [values] for key, values in block.data.items()}
    return from_meshio(meshio.Mesh(points, [(block.kind, block.cells)], cell_data=data))


def _boundaries(mesh: Any, rims: list[Block]) -> dict[str, Array]:
    """The facets of each group. If some are inside the mesh, they keep the file's orientation."""
    from skfem.generic_utils import OrientedBoundary

    if not rims:
        return {}
    listed = np.isin(mesh.facets, np.concatenate([rim.corners.ravel() for rim in rims])).all(0)
    keys = map(frozenset, mesh.facets[:, listed].T.tolist())
    facet_of = dict(zip(keys, np.flatnonzero(listed).tolist(), strict=True))
    sides: dict[str, dict[int, int]] = defaultdict(dict)
    for rim in rims:
        facets = np.array([facet_of.get(frozenset(own), -1) for own in rim.corners.tolist()])
        for name, members in rim.groups.items():
            members = members[facets[members] >= 0]
            second = _faces_first_cell(mesh, facets[members], rim.corners[members])
            second = (second ^ (name in rim.reversed_in)) & (mesh.f2t[1, facets[members]] >= 0)
            sides[name].update(zip(facets[members].tolist(), second.tolist(), strict=True))
    named = {}
    for name, side_of in ((name, own) for name, own in sides.items() if own):
        facets, second = np.array(sorted(side_of.items())).T
        inner = mesh.dim() > 1 and (mesh.f2t[1, facets] >= 0).any()
        named[name] = OrientedBoundary(facets, second) if inner else facets
    return named


def _faces_first_cell(mesh: Any, facets: Array, corners: Array) -> Array:
    """Whether each normal, to the right in 2D and by the right hand in 3D, enters that cell."""
    x = mesh.p[:, corners[:, : mesh.dim()]]
    inward = mesh.p[:, mesh.t[:, mesh.f2t[0, facets]]].mean(1) - x[:, :, 0]
    frame = np.concatenate([inward[:, :, None], x[:, :, 1:] - x[:, :, :1]], axis=2)
    return np.linalg.det(frame.swapaxes(0, 1)) > 0
