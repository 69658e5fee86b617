"""Whether panels suit a problem, and its faces as convex pieces with one condition each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...analysis.boundaries import boundary_pieces
from ...analysis.media import medium_of
from ...core import Array, chunks
from ...geometry.ellipsoids import Ellipsoid
from ...geometry.faces import Bends, Plane, flat_faces, section, triangles_of, wall_plane
from ...geometry.materials import NUDGE, Contact
from ...geometry.partition import first_holder, groups
from ...geometry.shapes import ON_BOUNDARY, NearField, Shape, Wall
from ...geometry.trapezoids import convex_pieces, crossing
from ...networks.kernels import Kernel
from ...networks.quads import Quads
from ...networks.wrappers import Mirror
from ...problem.data import smooth_parts
from ...problem.problem import Problem
from ..base import Request, asks_for_patches
from ..free_space import bodies_of, outer_labels, piecewise_constant
from ..kernel_choice import kernel_for
from ..sources.layout import NoRoom
from ..wall_images import mirrors, shapes_on_wall, touch_a_wall, wall_patches
from .tuning import PANEL_TUNING


@dataclass(frozen=True, eq=False)
class Pieces:
    """Corners (4, 3, n), and for each piece the size of its body, its slack, and its kind.

    Kind k is kinds[k]: the labels and the name of a `Contact`. Its normal is `facing` times that of
    the corners, or 0 on a sheet with one material on both sides.
    """

    corners: Array
    size: Array
    slack: Array
    facing: Array
    kind: Array
    kinds: tuple[tuple[tuple[int, ...], str | None], ...]

    def select(self, which: Array) -> Pieces:
        arrays = self.corners, self.size, self.slack, self.facing, self.kind
        corners, size, slack, facing, kind = (array[..., which] for array in arrays)
        return Pieces(corners, size, slack, facing, kind, self.kinds)

    @cached_property
    def quads(self) -> Quads:
        return Quads(self.corners, np.ones(len(self.size)), self.slack)


class Rim(NamedTuple):
    """Edges, and the size of the body that they are on."""

    bends: Bends
    size: float


@dataclass(frozen=True, eq=False)
class FlatSurfaces:
    """The `flat` and the `smooth` bodies of a problem, and the shapes that mark `on_walls` what its
    `images` do not see to. `sourced` says which materials have a constant source.
    """

    request: Request
    flat: tuple[Shape, ...]
    smooth: tuple[Shape, ...]
    on_walls: tuple[tuple[Wall, Shape], ...]
    images: tuple[Mirror, ...]
    sourced: Mapping[int, bool]

    @staticmethod
    def of(request: Request) -> FlatSurfaces | None:
        pointwise = request.pointwise
        problem = request.problem
        geometry = problem.geometry
        if problem.dim < 3 or problem.t_end or asks_for_patches(request.method):
            return None
        enclosed = geometry.domain.outer.bounded
        shapes = bodies_of(pointwise)
        walls = [] if enclosed or wall_patches(pointwise) else geometry.domain.box.walls
        on_walls = tuple((w, s) for w in walls for s in dict.fromkeys(shapes_on_wall(problem, w)))
        flat = tuple(shape for shape in shapes if not isinstance(shape, Ellipsoid))
        if not (flat or on_walls) or not all(shape.bounded for shape in shapes):
            return None
        if not all(_suits_a_wall(problem, *pair) for pair in on_walls):
            return None
        sourced = piecewise_constant(pointwise, 0, request.carried)
        if not sourced or (request.singular and not request.singular.exact):
            return None
        if not all(own and own.plain for own in (medium_of(pointwise, k) for k in sourced)):
            return None
        images = mirrors(pointwise, [shape for _, shape in on_walls], request.carried)
        if images is None or (any(sourced.values()) and touch_a_wall(geometry)):
            return None
        smooth = tuple(shape for shape in shapes if shape not in flat)
        return FlatSurfaces(request, flat, smooth, on_walls, images, sourced)

    def host(self, label: int) -> int:
        """The label of the subnet that has a material."""
        outer = outer_labels(self.request.pointwise)
        return outer[0] if label in outer else label

    def kernel(self, label: int) -> Kernel:
        return kernel_for(self.request.pointwise, label, self.images, tol=self.request.tol)

    @property
    def surely_singular(self) -> bool:
        """Whether there are edges that stick out into the domain, and no data to smooth them."""
        problem = self.request.problem
        if self.on_walls or problem.geometry.sheets or self.request.analysis.margins:
            return True
        given = (data for condition in problem.boundary.values() for data in condition.data)
        plain = not any(next(smooth_parts(data), None) for data in given)
        return plain and any(shape is not problem.domain.outer for shape in self.flat)

    def pieces(self, sides: int) -> tuple[Pieces, list[Rim]]:
        """With this many `sides` for each ellipse on a face."""
        found = [self._of_body(shape, sides) for shape in self.flat]
        found += [self._on_wall(number, sides) for number in range(len(self.on_walls))]
        kinds: dict[tuple[tuple[int, ...], str | None], int] = {}
        tables = []
        for body, corners, slack, rims in found:
            for contact, facing in self._contacts(body, corners, slack):
                number = kinds.setdefault((contact.labels, contact.name), len(kinds))
                constants = np.outer([rims[0].size, slack, number], np.ones(len(facing)))
                tables.append((corners[:, :, contact.origin], constants, facing))
        if not tables:
            raise NoRoom("No flat face can be seen from the domain.")
        corners, (size, slack, kind), facing = (
            np.concatenate(p, -1) for p in zip(*tables, strict=True)
        )
        pieces = Pieces(corners, size, slack, facing, kind.astype(int), tuple(kinds))
        return pieces, [rim for *_, rims in found for rim in rims]

    def _cutters(self, body: Shape) -> list[Shape]:
        """The shapes whose surfaces may change the condition on that of a body."""
        problem = self.request.problem
        marks = (shape for _, shape, bodies in boundary_pieces(problem) if body in bodies)
        others = dict.fromkeys([*problem.geometry.shapes, *marks])
        return [
            shape for shape in others if shape is not body and shape.pieces and shape.near(body)
        ]

    def _of_body(self, body: Shape, sides: int) -> tuple[Shape, Array, float, list[Rim]]:
        faces = flat_faces(body)
        assert faces is not None
        near_field = self.request.pointwise.near_field
        cutters = self._cutters(body)
        simple, numbers = faces.simple_pieces()
        whole = ~_may_be_cut(simple, cutters, near_field, faces.slack)
        corners = [simple[:, :, whole]]
        size = PANEL_TUNING.size_per_radius * faces.radius
        rims = [Rim(faces.creases, size)]
        left = np.flatnonzero(~np.isin(faces.face_of, numbers[whole]))
        for _, members in groups(faces.face_of[left]):
            plane, outline = faces.outline(left[members])
            cuts = [section(shape, plane, near_field, sides, faces.slack) for shape in cutters]
            pieces, rim = _cut(plane, outline, cuts, faces.slack)
            corners.append(pieces)
            rims.append(Rim(rim, size))
        return body, np.concatenate(corners, axis=2), faces.slack, rims

    def _on_wall(self, number: int, sides: int) -> tuple[Shape, Array, float, list[Rim]]:
        wall, shape = self.on_walls[number]
        axis, sign, position, _ = wall
        near_field = self.request.pointwise.near_field
        box = self.request.problem.domain.box
        plane = wall_plane(axis, sign, position, near_field)
        slack = ON_BOUNDARY * near_field.length
        outline = section(shape, plane, near_field, sides, slack)
        if not outline.size:  # it only touches the wall
            return box, np.empty((4, 3, 0)), slack, []
        others = (
            other
            for other in (box, *self._cutters(box))
            if other is not shape and other.near(shape)
        )
        cuts = [section(other, plane, near_field, sides, slack) for other in others]
        corners, rim = _cut(plane, outline, cuts, slack)
        earlier = tuple(other for own, other in self.on_walls[:number] if own == wall)
        corners = corners[:, :, first_holder(earlier, corners.mean(0), True) == len(earlier)]
        size = float(np.ptp(outline, axis=(0, 2)).max())
        own_rim = Bends(plane.in_space(outline), np.full(outline.shape[2], np.pi))
        return box, corners, slack, [Rim(own_rim, size), Rim(rim, size)]

    def _contacts(
        self, body: Shape, corners: Array, slack: float
    ) -> Iterator[tuple[Contact, Array]]:
        """The pieces of a body that can be seen, each with the sign of its normal."""
        geometry = self.request.problem.geometry
        quads = Quads(corners, np.ones(corners.shape[2]), np.zeros(corners.shape[2]))
        size = 10 * slack / NUDGE  # for a step that clears the slack
        contacts = list(geometry.contacts(body, quads.center, quads.normal, size))
        for contact in contacts:
            facing = np.sign((contact.normal * quads.normal[:, contact.origin]).sum(0))
            keep = np.ones(len(facing), bool)
            if body.thin:
                host = self.host(contact.labels[0])
                others = (other for other in contacts if other is not contact)
                same = (c.origin for c in others if self.host(c.labels[0]) == host)
                twice = np.isin(contact.origin, np.concatenate([np.empty(0), *same]))
                keep = ~twice | (facing > 0)
                facing = facing * ~twice
            elif contact.name is None:  # an interface that two shapes share is the first one's
                for other in takewhile(lambda shape: shape is not body, geometry.shapes):
                    if other.near(body):
                        keep &= other.contains(contact.x, 3 * slack) == other.contains(
                            contact.x, -3 * slack
                        )
            if keep.any():
                yield contact._replace(origin=contact.origin[keep]), facing[keep]


def _suits_a_wall(problem: Problem, wall: Wall, shape: Shape) -> bool:
    """Charge on a wall has a field only if the images have its sign."""
    in_wall = np.delete(np.array(shape.bounds), wall[0], axis=1)
    own = problem.boundary[wall[3]].rebuilt(lambda data: data.within(frozenset()))
    return bool(np.isfinite(in_wall).all()) and own.insulating


def _may_be_cut(corners: Array, shapes: list[Shape], near_field: NearField, slack: float) -> Array:
    """Which pieces come near the surface of one of the shapes."""
    lo, hi = corners.min(0).T - slack, corners.max(0).T + slack
    marked = np.zeros(len(lo), bool)
    for shape in shapes:
        triangles = triangles_of(shape, near_field)
        boxes = (
            np.array([triangles.min(0).T, triangles.max(0).T])
            if triangles.size
            else np.array(shape.bounds)[:, None]
        )
        for s in chunks(len(lo), boxes.shape[1]):
            marked[s] |= ((lo[s, None] <= boxes[1]) & (hi[s, None] >= boxes[0])).all(2).any(1)
    return marked


def _cut(plane: Plane, outline: Array, cuts: list[Array], slack: float) -> tuple[Array, Bends]:
    """The pieces of a face, and the cuts across it as edges."""
    segments = crossing(outline, np.concatenate([outline[:, :, :0], *cuts], axis=2), slack)
    corners = plane.in_space(convex_pieces(outline, segments, slack))
    return corners, Bends(plane.in_space(segments), np.full(segments.shape[2], np.pi / 2))
