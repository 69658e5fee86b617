"""Bodies with no thickness."""

from __future__ import annotations

import os
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..core import Array, assign, reals
from ..errors import ProblemError
from .faces import Plane
from .facets import SMOOTH, Faceted, Polygon
from .mesh_shape import flattened
from .readers.cells import read_cells
from .readers.merging import merged, without_repeats
from .shapes import checked_name
from .trapezoids import convex_pieces

FLAT = 1e-6  # of its size: how far a polygon's vertices may be from one plane
SIDE_WIDTHS = (0.3, 0.1, 0.03, 0.01)  # of a chain's size: tried in turn, for the strip beside it


class Sheet(Faceted):
    """A body with no thickness, to subtract like a hole. Its flux is that of both sides.

    It takes `Dirichlet` or `Floating`. In 3D it needs constant coefficients and no time.

    Parameters
    ----------
    vertices_or_mesh
        In 2D, the points of an open chain. In 3D, the vertices of a flat polygon, an open surface
        as a `skfem.MeshTri` with three coordinates, or the path of a mesh file.
    name
        What it is called in `conditions` and `flux`; `sheet` by default.

    Examples
    --------
    >>> plate = dd.Sheet([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], name="plate")
    >>> air = dd.Space(3) - plate
    """

    thin = True
    beside: Polygon  # in 2D; the solvers take it as a material, so that each side gets its networks

    def __init__(self, vertices_or_mesh: Any, name: str | None = None) -> None:
        given = vertices_or_mesh
        if isinstance(given, str | os.PathLike):
            facets = _from_file(given)
        elif isinstance(given, list | tuple | np.ndarray):
            facets = _from_vertices(reals(given, "A sheet's vertices"))
        else:
            facets = _from_mesh(given)
        assign(self, facets=facets, name=checked_name(name))
        if self.dim == 2:
            assign(self, beside=_strip_beside(np.column_stack([facets[0], facets[1][:, -1]])))

    def contains(self, x: Array, margin: float = 0.0) -> Array:
        """No point is inside, unless a negative margin gives it a thickness."""
        inside = np.zeros(x.shape[1], bool)
        if margin < 0 and x.shape[1]:
            inside[self._touching(x, -margin)] = True
        return inside

    @cached_property
    def corners(self) -> Array:
        if self.dim != 2:
            return np.empty((3, 0))
        start, end, _ = self.facets
        steps = (end - start) / np.linalg.norm(end - start, axis=0)
        bent = np.linalg.norm(np.diff(steps), axis=0) > SMOOTH
        return np.column_stack([start[:, np.append(True, bent)], end[:, -1]])


def _from_vertices(points: Array) -> Array:
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise ProblemError(
            "A sheet's vertices must be a list of points in 2D or 3D, but have shape "
            f"{points.shape}. Transpose an array of shape (d, n)."
        )
    if points.shape[1] == 3:
        return _triangulated(points.T)
    points = points[np.append(True, np.diff(points, axis=0).any(1))].T
    if points.shape[1] < 2:
        raise ProblemError("A sheet in 2D needs two distinct points or more.")
    return np.array([points[:, :-1], points[:, 1:], (points[:, :-1] + points[:, 1:]) / 2])


def _triangulated(points: Array) -> Array:
    middle = points.mean(1)
    frame, sizes, _ = np.linalg.svd(np.pad(points - middle[:, None], [(0, 0), (0, 3)]))
    if not sizes[1] > FLAT * sizes[0] >= sizes[2]:
        raise ProblemError(
            "A sheet's vertices in 3D must span a flat polygon. Give a bent sheet as a mesh."
        )
    plane = Plane.along(middle, frame[:, 0], frame[:, 2])
    outline = Polygon(plane.local(points)[:2].T).facets[:2]
    corners = plane.in_space(convex_pieces(outline, outline[:, :, :0], 1e-12 * sizes[0]))
    return flattened(np.concatenate([corners[:3], corners[[0, 2, 3]]], axis=2))


def _from_file(path: Any) -> Array:
    file = read_cells(path)
    if max(block.dim for block in file.blocks) != 2:
        raise ProblemError(f"A sheet needs a surface mesh, but '{path}' has other cells.")
    points, block = merged(file, 2, simplices=True)
    block = without_repeats(block)
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    return flattened(points[block.cells].transpose(1, 2, 0))


def _from_mesh(mesh: Any) -> Array:
    from skfem import MeshQuad, MeshTri

    if not isinstance(mesh, MeshTri | MeshQuad) or len(mesh.p) != 3:
        raise ProblemError(
            "A sheet takes a list of vertices, a skfem.MeshTri whose points have three "
            f"coordinates, or the path of a mesh file, but got {mesh!r}."
        )
    nodes = mesh.p[:, mesh.t].swapaxes(0, 1)
    if len(nodes) == 4:
        nodes = np.concatenate([nodes[:3], nodes[[0, 2, 3]]], axis=2)
    return flattened(nodes)


def _strip_beside(chain: Array) -> Polygon:
    """A polygon that has the chain as one side, and so tells its two sides apart."""
    steps = np.diff(chain)
    steps = steps / np.linalg.norm(steps, axis=0)
    tangents = np.hstack([steps[:, :1], steps[:, 1:] + steps[:, :-1], steps[:, -1:]])
    normals = np.array([-tangents[1], tangents[0]]) / np.linalg.norm(tangents, axis=0).clip(1e-300)
    size = np.ptp(chain, axis=1).max()
    outlines = [chain] * (chain.shape[1] > 2)  # a bent chain may do with the chord between its ends
    for width, side in product(SIDE_WIDTHS, (1, -1)):
        outlines.append(np.hstack([chain, (chain + side * width * size * normals)[:, ::-1]]))
    for outline in outlines:
        try:
            return Polygon(outline.T)
        except ProblemError:  # this one crosses itself, so the next is tried
            continue
    raise ProblemError(
        "The chain of a sheet is closed, or crosses or nearly touches itself. Use a Polygon for a "
        "closed outline, and two sheets for a crossing."
    )
