"""The traces of a finite element basis on part of its boundary, on a rule that resolves sources."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...assembly.hats import test_matrices
from ...core import Array, tensor_grid
from ...errors import ProblemError
from ...geometry.panels import gauss
from ...geometry.partition import groups
from ...geometry.shapes import Shape
from .tuning import OPEN_BOUNDARY_TUNING

HIGHEST_ORDER = 12  # of scikit-fem's rules on triangles
CONVEXITY_PROBES = 300  # a notch that they miss fails the test of the matrix
NEIGHBOURS = 12  # of each facet, from which a finer spacing spreads to it


@dataclass(frozen=True, eq=False)
class Trace:
    """A quadrature rule: points, normals, the roots of its weights, and the spacing for sources.

    `values` takes the coefficients of `dofs`, among all `size` of the basis, to the points.
    `resolution` is the length that the basis resolves there. If the rule is `large`, fields are
    projected onto the traces, so that no matrix has a row for each point.
    """

    x: Array
    normal: Array
    roots: Array
    spacing: Array
    resolution: Array
    dofs: Array
    values: Any
    size: int
    large: bool

    @staticmethod
    def of(basis: Any, facets: Array, shape: Shape, panel: float = 1, density: float = 1) -> Trace:
        """`panel` and `density` scale the length of one Gauss rule, and the spacing."""
        from scipy.sparse import hstack
        from skfem import FacetBasis

        tuning = OPEN_BOUNDARY_TUNING
        mesh = basis.mesh
        dim = mesh.dim()
        simplex = len(mesh.t) == dim + 1
        degree = basis.elem.maxdeg if simplex else max(basis.elem.maxdeg // dim, 1)
        outline = _outline(mesh, facets, triangles=simplex and dim == 3)
        resolution = outline.size * 2 / max(degree, 2)
        crowding = len(facets) / tuning.many_facets[dim - 2]
        sparser = float(np.clip(crowding, 1, tuning.sparsest[dim - 2]))
        if dim == 3 and crowding > 1:  # fewer sources than traces, or some could hide between nodes
            sparser = tuning.sparsest[1] if degree == 1 else 1.0
        spare = (tuning.least_spare_order if crowding > 1 else tuning.spare_order)[dim - 2]
        spacing = density * sparser * _graded(outline, resolution, shape)
        # Only a stretched facet, or one beside finer ones, is split into several rules.
        longest = panel * tuning.panel[dim - 2] * spacing * max(degree, 2) / 2
        splits = np.ceil(outline.lengths / longest).astype(int)
        kinds, kind = np.unique(np.vstack([outline.apex, splits]), axis=1, return_inverse=True)

        points, tests, normals, weights, owners = [], [], [], [], []
        for number, members in groups(kind.ravel()):
            apex, *counts = kinds[:, number].tolist()
            rule = _facet_rule(2 * degree + spare, counts, apex if simplex and dim == 3 else None)
            wall = FacetBasis(
                mesh, basis.elem, basis.mapping, facets=facets[members], dofs=basis.dofs, **rule
            )
            x, (test,) = test_matrices(wall, gradients=False)
            points.append(x)
            tests.append(test)
            normals.append(np.asarray(wall.normals).reshape(dim, -1))
            weights.append(wall.dx.ravel())
            owners.append(np.repeat(members, wall.dx.shape[1]))

        area, owner = np.concatenate(weights), np.concatenate(owners)
        dofs = np.unique(basis.get_dofs(facets).all())
        values = hstack(tests).tocsr()[dofs].multiply(1 / area).T.tocsr()
        if not len(dofs) or np.abs(values @ np.ones(len(dofs)) - 1).max() > 1e-6:
            raise ProblemError(
                "open_boundary needs a continuous Lagrange element, such as ElementTriP2."
            )
        at_points = (
            np.hstack(points),
            np.hstack(normals),
            np.sqrt(area),
            spacing[owner],
            resolution[owner],
        )
        # In 2D a projection only saves time, so it is left out of a second attempt.
        safe = dim == 3 or (density == 1 and _suits_projection(outline, degree * spacing))
        return Trace(*at_points, dofs, values, basis.N, crowding > 1 and safe)


class Outline(NamedTuple):
    """Each facet's middle, a normal, its size, and its `lengths` along each direction of a rule.

    A triangle's directions are away from the vertex `apex`, and across that.
    """

    middle: Array
    normal: Array
    size: Array
    lengths: Array
    apex: Array


def _outline(mesh: Any, facets: Array, triangles: bool) -> Outline:
    corners = mesh.p[:, mesh.facets[:, facets]]
    edges = np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(edges, axis=0)
    apex = np.zeros(len(facets), int)
    if len(corners) == 2:
        normal = np.array([edges[1, 0], -edges[0, 0]])
        return Outline(corners.mean(1), normal / lengths[0], lengths[0], lengths[:1], apex)
    if triangles:
        normal = np.cross(edges[:, 0], edges[:, 1], axis=0)
        apex = (lengths.argmin(0) + 2) % 3
        spans = np.array([lengths.max(0), lengths.min(0)])
    else:
        normal = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1], axis=0) / 2
        spans = np.maximum(lengths[:2], lengths[2:])
    area = np.linalg.norm(normal, axis=0)  # of a triangle, twice
    return Outline(corners.mean(1), normal / area, np.sqrt(area), spans, apex)


def _suits_projection(outline: Outline, spans: Array) -> bool:
    """Whether the traces see all that the sources do. `spans` are spacings times the degree.

    A source can hide between too few nodes. At a notch in the outline, the fit is wild between
    them, and a projection costs two digits.
    """
    some = outline.middle[:, :: len(spans) // CONVEXITY_PROBES + 1]
    heights = some.T @ outline.normal - (outline.middle * outline.normal).sum(0)
    convex = np.minimum(heights.max(0), -heights.min(0)) < outline.size
    return bool((convex & (spans >= OPEN_BOUNDARY_TUNING.fewest_nodes * outline.size)).all())


def _graded(outline: Outline, resolution: Array, shape: Shape) -> Array:
    """A spacing that changes slowly along the surface, and fits several times across the mesh.

    Otherwise sources behind fine facets would lie close to coarse ones, between their points.
    """
    from scipy.spatial import KDTree

    tuning = OPEN_BOUNDARY_TUNING
    spacing = resolution.copy()
    for side in 1, -1:
        step = side * tuning.across * resolution * outline.normal
        start = outline.middle + 0.1 * step / tuning.across
        inward = np.flatnonzero(shape.contains(start))
        if not len(inward):
            continue
        hit, fraction, _ = shape.cross(start[:, inward], (start + step)[:, inward])
        np.minimum.at(spacing, inward[hit], resolution[inward[hit]] * fraction)

    count = np.arange(1, min(NEIGHBOURS, len(spacing)) + 1)
    distance, neighbour = KDTree(outline.middle.T).query(outline.middle.T, count)
    gaps = (distance - outline.lengths[0, :, None] / 2 - outline.lengths[0, neighbour] / 2).clip(0)
    floor = tuning.finest * resolution
    for _ in range(len(spacing)):
        nearby = (1 + tuning.grading) * spacing[neighbour] + tuning.grading * gaps
        finer = np.minimum(spacing, nearby.min(1)).clip(floor)
        if np.array_equal(finer, spacing):
            break
        spacing = finer
    return spacing


def _facet_rule(order: int, splits: Sequence[int], apex: int | None) -> dict[str, Any]:
    """Arguments for a `FacetBasis` with `splits` Gauss rules along each direction of a facet."""
    # Quadrature error breaks the symmetry that the form relies on, so the order is generous. On
    # triangles it is even, because orders 3 and 7 have negative weights.
    order = order if len(splits) == 1 else min(order, HIGHEST_ORDER)
    if max(splits) == 1:
        return {"intorder": order}
    (nodes,), weights = gauss(order // 2 + 1)
    u = tensor_grid([((np.arange(n)[:, None] + nodes) / n).ravel() for n in splits])
    w = tensor_grid([np.tile(weights / n, n) for n in splits]).prod(0)
    if apex is None:
        return {"quadrature": (u, w)}
    barycentric = np.roll([1 - u[0], u[0] * (1 - u[1]), u[0] * u[1]], apex, axis=0)
    return {"quadrature": (barycentric[1:], w * u[0])}
