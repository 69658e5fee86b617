"""Where the surfaces of two shapes meet."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core import EPS, Array, bisected, tensor_grid
from .materials import Contact, MaterialGeometry
from .shapes import Domain, NearField, Shape

OUTLINE_NODES = 65  # along each parameter line of a shape that may cross a boundary
OUTLINE_LINES = 9  # across each face of it, in space
BISECTIONS = 48
HAIR = 1e-11  # of a shape's size: it tells an edge that lies on a boundary from one that crosses it
SAME = 300.0  # hairs: points that are closer are one, even where surfaces cross at a flat angle
BESIDE = 1e-6  # of a shape's size: at this distance from a junction, its surfaces are still flat
LOOP_SIDES = 7
TWIST = 0.2371
SIDE_STEP = 1e4  # radii of a loop; as a size, it tells the sides of a surface apart at 1e-3 radii
NAME_PROBES = 2000  # points on each body,
RIM_PROBES = 12  # and on the rim of each part, at which names are looked for


def junctions(part: Shape, body: Shape, near_field: NearField) -> Array:
    """Points at which the surface of a part enters, leaves or joins that of a body."""
    across = [np.linspace(0, 1, OUTLINE_LINES)] * (part.dim - 2)
    grid = tensor_grid([np.arange(part.pieces), *across, np.linspace(0, 1, OUTLINE_NODES)])
    grid = grid.reshape(len(grid), -1, OUTLINE_NODES)
    if part.dim == 3:
        grid = np.concatenate([grid, grid[[0, 2, 1]]], axis=1)
    hair = HAIR * (part.size or near_field.length) + 4 * EPS * np.abs(near_field.center).max()

    def place(nodes: Array) -> Array:
        return part.surface(nodes[0].astype(int), nodes[1:], near_field)[0]

    def crossings(margin: float) -> Array:
        held = body.contains(place(grid.reshape(len(grid), -1)), margin).reshape(grid.shape[1:])
        line, node = np.nonzero(held[:, 1:] != held[:, :-1])

        def as_at_start(nodes: Array) -> Array:
            return body.contains(place(nodes), margin) == held[line, node]

        start, end = grid[:, line, node], grid[:, line, node + 1]
        return place(bisected(start, end, as_at_start, BISECTIONS))

    margins = (hair, -hair) if part.pieces else ()
    found = np.hstack([np.empty((part.dim, 0)), *map(crossings, margins)])
    return _sharpened(found, (part, body), SAME * hair)


def _sharpened(x: Array, shapes: tuple[Shape, ...], reach: float) -> Array:
    """Take the hair out again: a crossing is midway between its two copies, or else on a corner."""
    from scipy.spatial import KDTree

    if not x.shape[1]:
        return x
    clusters = sorted(
        {tuple(near) for near in KDTree(x.T).query_ball_point(x.T, reach, return_sorted=True)}
    )
    x = np.array([x[:, list(members)].mean(1) for members in clusters]).T
    marks = np.hstack([np.hstack([shape.corners, np.array(shape.bounds).T]) for shape in shapes])
    for row, options in zip(x, marks, strict=True):
        nearest = options[np.abs(row[:, None] - options).argmin(1)]
        row[:] = np.where(np.abs(nearest - row) < reach, nearest, row)
    return x


def loops(center: Array, radii: Array) -> tuple[Array, Array]:
    """The ends of segments that go around a point, at each radius. No vertex lies on an axis."""
    dim = len(center)
    if dim == 1:
        return center[:, None] - radii, center[:, None] + radii
    angles = TWIST + 2 * np.pi * np.arange(LOOP_SIDES + 1) / LOOP_SIDES
    ring = np.array([np.cos(angles), np.sin(angles), np.full(len(angles), 0.13)][:dim])
    rings = np.stack([np.roll(ring, k, axis=0) for k in range(1 if dim == 2 else 3)], axis=1)
    x = center[:, None, None, None] + radii[:, None, None] * rings[:, None]
    return x[..., :-1].reshape(dim, -1), x[..., 1:].reshape(dim, -1)


def chords_through(
    shape: Shape, near_field: NearField, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The ends of random segments in and around the box of a shape."""
    near = [near_field.center - near_field.length, near_field.center + near_field.length]
    lo, hi = np.where(np.isfinite(shape.bounds), shape.bounds, near)[:, :, None]
    start, end = lo + (hi - lo) * rng.uniform(-0.3, 1.3, (2, shape.dim, count))
    return start, end


def contacts_around(
    geometry: MaterialGeometry, center: Array, radius: float
) -> Iterator[tuple[Shape, Contact]]:
    """Points of the surfaces that pass within a distance of a point, at about that distance."""
    nearby = [
        shape
        for shape in geometry.shapes
        if (
            (shape.bounds[0] - 2 * radius <= center) & (center <= shape.bounds[1] + 2 * radius)
        ).all()
    ]
    return geometry.contacts_along(*loops(center, np.array([radius])), SIDE_STEP * radius, nearby)


def names_in_use(domain: Domain) -> set[str]:
    """The names that some of the boundary has, once the parts have taken theirs."""
    geometry = MaterialGeometry(domain)
    shapes = tuple(part.shape for part in domain.parts)
    near_field = MaterialGeometry(domain, (shapes,)).near_field or NearField(
        np.zeros(domain.dim), 1
    )
    contacts = [c for body in domain.shapes for c in geometry.probe(body, near_field, NAME_PROBES)]
    for body in domain.shapes if domain.dim > 1 else ():
        for part in domain.parts_of(body):
            size = min(part.shape.size or near_field.length, body.size or np.inf)
            rim = junctions(part.shape, body, near_field)
            for center in rim.T[:: 1 + rim.shape[1] // RIM_PROBES]:
                contacts += [c for _, c in contacts_around(geometry, center, BESIDE * size)]
    return {str(contact.name) for contact in contacts}
