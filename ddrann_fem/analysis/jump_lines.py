"""Lines in space along which Dirichlet data jumps: edges, and the rims of parts on flat faces."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core import Array
from ..geometry.ellipsoids import NO_BALLS, Balls, Tubes
from ..geometry.faces import Plane, creases_of, flat_faces, section, wall_plane
from ..geometry.junctions import LOOP_SIDES, SIDE_STEP, TWIST
from ..geometry.partition import groups
from ..geometry.shapes import ON_BOUNDARY, Box, Shape
from .boundaries import boundary_pieces
from .corners import LASTING, LEAST_JUMP
from .pointwise import PointwiseProblem

ELLIPSE_SIDES = 512
LOOP_RADII = (1e-4, 3e-4)  # of a part's size; the least clears a polygon for an ellipse
MOST_FACES = 200  # a body with more stands for a smooth one


def jump_tubes(pointwise: PointwiseProblem, margin: float) -> Balls:
    """The neighbourhoods of the lines, as this share of the size of the part that has each."""
    tables = []
    names: set[str] = set()
    for segments, size in _lines(pointwise):
        if segments.size:
            jumping, met = _jumping(pointwise, segments, size)
            start, end = segments[:, :, jumping]
            radii = np.full(jumping.sum(), margin * size)
            tables.append(np.vstack([(start + end) / 2, (end - start) / 2, radii]))
            names |= met
    table = np.hstack([np.empty((7, 0)), *tables])
    return Tubes(table[:3], table[6], table[3:6], tuple(sorted(names))) if table.size else NO_BALLS


def _lines(pointwise: PointwiseProblem) -> Iterator[tuple[Array, float]]:
    """Segments at which a condition may change, and the size of the part that they belong to."""
    domain = pointwise.problem.domain
    near_field = pointwise.near_field
    marks = [shape for _, shape, _ in boundary_pieces(pointwise.problem)]
    slack = ON_BOUNDARY * near_field.length
    for body in domain.shapes:
        if len(set(body.names)) > 1 or any(body.near(mark) for mark in marks):
            yield creases_of(body), body.size
        others = [
            s for s in dict.fromkeys([*marks, *domain.holes]) if s is not body and s.near(body)
        ]
        for plane in _planes(pointwise, body) if others else ():
            for other in others:
                cut = plane.in_space(section(other, plane, near_field, ELLIPSE_SIDES, slack))
                extent = np.ptp(cut, axis=(0, 2)).max() if cut.size else 0.0
                yield cut, min(extent, body.size or extent, 2 * near_field.length)


def _planes(pointwise: PointwiseProblem, body: Shape) -> Iterator[Plane]:
    if isinstance(body, Box):
        for axis, sign, position, _ in body.walls:
            yield wall_plane(axis, sign, position, pointwise.near_field)
    elif body.bounded and (faces := flat_faces(body)) and faces.face_of.max() < MOST_FACES:
        for _, members in groups(faces.face_of):
            yield faces.outline(members)[0]


def _jumping(pointwise: PointwiseProblem, segments: Array, size: float) -> tuple[Array, set[str]]:
    """Which segments have a jump at their middle, and the names that differ across one."""
    (near, names), (further, _) = (_spread(pointwise, segments, r * size) for r in LOOP_RADII)
    jumping = (np.abs(further - near) < LASTING * near) & (near > 0)
    met = (names[i] for i in np.flatnonzero(jumping) if len(names[i]) > 1)
    return jumping, set().union(*met)


def _spread(
    pointwise: PointwiseProblem, segments: Array, radius: float
) -> tuple[Array, list[set[str]]]:
    """How much the given values differ on a loop around each segment, and whose they are."""
    from scipy.spatial import KDTree

    problem = pointwise.problem
    middles = segments.mean(0)
    across = np.linalg.svd((segments[1] - segments[0]).T[:, :, None])[0][:, :, 1:]
    angles = 2 * np.pi * (np.arange(LOOP_SIDES + 1) + TWIST) / LOOP_SIDES
    loops = middles.T[:, :, None] + radius * across @ np.array([np.cos(angles), np.sin(angles)])
    start, end = np.hstack(list(loops[:, :, :-1])), np.hstack(list(loops[:, :, 1:]))
    values: list[list[complex]] = [[] for _ in middles.T]
    names: list[set[str]] = [set() for _ in middles.T]
    for _, contact in problem.geometry.contacts_along(start, end, SIDE_STEP * radius):
        if contact.name is not None and problem.boundary[contact.name].fixed:
            g = problem.boundary[contact.name].g
            given = pointwise.values(g, contact.x, f"the data on '{contact.name}'", contact.normal)
            owners = KDTree(middles.T).query(contact.x.T)[1]
            for owner, value in zip(owners, given + np.zeros(len(owners)), strict=True):
                values[owner].append(value)
                names[owner].add(contact.name)
    spreads = np.array([np.abs(np.subtract.outer(own, own)).max(initial=0) for own in values])
    sizes = np.array([np.abs(own).max(initial=0) for own in values])
    return spreads * (spreads > LEAST_JUMP * sizes), names
