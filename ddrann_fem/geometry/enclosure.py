"""The part of a mesh's boundary that faces infinity, and what it encloses with the walls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, assign, show
from ..errors import ProblemError
from .facets import SKEW, Faceted
from .graphs import components
from .mesh_shape import facet_nodes, flattened, named_facets, outer_facets, require_mesh
from .shapes import Box
from .unions.parts import Ridges

ON_WALL = 1e-7  # of the mesh's size; mesh files round their coordinates
CELL_PROBES = 200


@dataclass(frozen=True, eq=False, init=False)
class Enclosure(Faceted):
    """Facets that are closed, or end on walls. The domain goes to infinity along the `signs`."""

    signs: Array

    def __init__(self, mesh: Any, facets: Array, box: Box, name: str = "outer") -> None:
        assign(self, signs=np.where(np.isinf(box.hi), 1.0, -1.0))
        self._build(flattened(facet_nodes(mesh, facets)), name)

    @property
    def _ray(self) -> Array:
        return SKEW[: self.dim] * self.signs


def open_facets(mesh: Any, boundary: Any, box: Box) -> Array:
    """Those of the named boundary, or else of each part that no other encloses; none on a wall."""
    require_mesh(mesh)
    facets = outer_facets(mesh) if boundary is None else named_facets(mesh, boundary)
    slack = ON_WALL * np.ptp(mesh.p, axis=1).max()
    corners = mesh.p[:, mesh.facets[:, facets]].swapaxes(0, 1)
    facets = facets[~_on_walls(corners, box, slack)]
    points = mesh.p[:, np.unique(mesh.facets[:, facets])]
    if not len(facets) or not (within := box.contains(points, -slack)).all():
        where = f", as at {show(points[:, within.argmin()])}" if len(facets) else ""
        raise ProblemError(
            f"The mesh's open boundary lies outside the domain{where}. Give the Box that holds the "
            "mesh, with its walls on the mesh's flat faces."
        )
    if boundary is None:
        return _outermost(mesh, facets, box)
    if not _on_walls(Ridges.of(facet_nodes(mesh, facets)).loose, box, slack).all():
        raise ProblemError(
            f"The boundary {boundary!r} does not close around the mesh. If the rest is a ground "
            "surface or a plane of symmetry, give that as a wall: domain=dd.Box(lo, hi) with "
            "infinite sides, and conditions=dd.Neumann(0) or dd.Dirichlet(0). Otherwise name all "
            "of the outer boundary."
        )
    middles = mesh.p[:, mesh.t[:, :: 1 + mesh.nelements // CELL_PROBES]].mean(1)
    middles = middles[:, box.contains(middles)]
    outermost = len(_outermost(mesh, facets, box)) == len(facets)
    if not (outermost and Enclosure(mesh, facets, box).contains(middles).all()):
        raise ProblemError(
            f"The boundary {boundary!r} is not the outer boundary of the mesh, as it has cells "
            "outside it, or holes of its own. Name the one that faces infinity."
        )
    return facets


def _on_walls(corners: Array, box: Box, slack: float) -> Array:
    """Which sets of corners (vertices, d, n) lie on one wall, or beyond it."""
    found = np.zeros(corners.shape[2], bool)
    for axis, sign, position, _ in box.walls:
        found |= (sign * (corners[:, axis] - position) > -slack).all(0)
    return found


def _outermost(mesh: Any, facets: Array, box: Box) -> Array:
    vertices = mesh.facets[:, facets]
    links = (np.tile(vertices[0], len(vertices)), vertices.ravel())
    part = components(mesh.nvertices, *links)[vertices[0]]
    parts, first = np.unique(part, return_index=True)
    enclosed = np.zeros(len(parts), bool)
    probes = mesh.p[:, vertices[:, first]].mean(1)
    for i, number in enumerate(parts if len(parts) > 1 else ()):
        inside = Enclosure(mesh, facets[part == number], box).contains(probes)
        enclosed |= inside & (np.arange(len(parts)) != i)
    return facets[np.isin(part, parts[~enclosed])]
