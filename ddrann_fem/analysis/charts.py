"""Parts of a domain as images of unit cubes, on which data can be scanned."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.cells import Compactification, MappedCell
from ..geometry.shapes import Domain, NearField, Shape
from ..problem.data import Where

SHELL_RATIO = 6.0  # between the ends of a shell; its cells are then about as long as they are wide


class Chart(NamedTuple):
    """`place` takes piece numbers and u in [0, 1]^axes to points and, on a surface, normals."""

    pieces: int
    axes: int
    place: Callable[[Array, Array], tuple[Array, Array | None]]

    def in_time(self, t_end: float) -> Chart:
        """The same chart, with time as one more axis."""

        def place(piece: Array, u: Array) -> tuple[Array, Array | None]:
            x, normal = self.place(piece, u[:-1])
            return np.vstack([x, t_end * u[-1]]), normal

        return Chart(self.pieces, self.axes + 1, place)


def _shells(mapping: Compactification, count: int) -> list[MappedCell]:
    """The cube, and `count` shells of each pyramid."""
    cube, *pyramids = mapping.roots()
    ends = SHELL_RATIO ** -np.arange(count + 1.0)
    radial = len(mapping.lo)
    return [cube] + [p.narrowed(radial, lo, hi) for hi, lo in pairwise(ends) for p in pyramids]


def _on_cells(mapping: Compactification, cells: list[MappedCell], normal: Array | None) -> Chart:
    """Cells, or faces that all have one normal. Along q, the points are spaced geometrically."""
    lo, hi = np.array(cells).transpose(1, 2, 0)
    lo[-1], hi[-1] = np.log(lo[-1]), np.log(hi[-1])
    # Column k of spans[:, :, i] is the extent of cell i along its k-th free axis.
    spans = np.stack([np.diag(hi[:, i] - lo[:, i])[:, c.free] for i, c in enumerate(cells)], axis=2)

    def place(piece: Array, u: Array) -> tuple[Array, Array | None]:
        logical = lo.take(piece, axis=1)
        for k, along in enumerate(u):
            logical += spans[:, k].take(piece, axis=1) * along
        logical[-1] = np.exp(logical[-1])
        x = mapping.physical(logical).clip(mapping.lo[:, None], mapping.hi[:, None])
        return x, None if normal is None else np.repeat(normal, len(piece), axis=1)

    return Chart(len(cells), spans.shape[1], place)


def volume_chart(mapping: Compactification, shells: int) -> Chart:
    return _on_cells(mapping, _shells(mapping, shells), None)


def box_chart(lo: Array, hi: Array) -> Chart:
    """Boxes with the corners lo[:, i] and hi[:, i]."""
    return Chart(lo.shape[1], len(lo), lambda i, u: (lo[:, i] + (hi - lo)[:, i] * u, None))


def boundary_charts(
    domain: Domain, mapping: Compactification, shells: int
) -> Iterator[tuple[Shape, str, Chart, tuple[Where, ...]]]:
    """Charts of each boundary, hidden parts included, with tests for the points that have its name.

    Normals point out of the domain.
    """
    for body, own, chart in _face_charts(domain, mapping, shells):
        parts = domain.parts_of(body)
        for name in dict.fromkeys([own, *(part.name for part in parts)]):
            yield body, name, chart, (partial(domain.has_name, body, own, name),) * bool(parts)


def _face_charts(
    domain: Domain, mapping: Compactification, shells: int
) -> Iterator[tuple[Shape, str, Chart]]:
    if domain.outer is domain.box:
        faces = [wall for cell in _shells(mapping, shells) for wall in mapping.walls(cell)]
        for axis, sign, _, name in domain.box.walls:
            own = [face for j, side, face in faces if (j, side) == (axis, sign)]
            yield (
                domain.box,
                name,
                _on_cells(mapping, own, sign * np.eye(domain.dim)[:, axis, None]),
            )
    for shape in domain.shapes:
        if shape is not domain.box and shape.pieces:
            sign = 1 if shape is domain.outer else -1
            middles = np.full((domain.dim - 1, shape.pieces), 0.5)
            areas = shape.surface(np.arange(shape.pieces), middles, mapping.near_field)[1]
            names = np.array(shape.names)[shape.face(areas)]
            for name in dict.fromkeys(shape.names):
                pieces = np.flatnonzero(names == name)
                yield shape, name, surface_chart(shape, mapping.near_field, pieces, sign)


def surface_chart(shape: Shape, near_field: NearField, pieces: Array, sign: float = 1) -> Chart:
    def place(piece: Array, u: Array) -> tuple[Array, Array | None]:
        x, area = shape.surface(pieces[piece], u, near_field)
        return x, sign * area / np.linalg.norm(area, axis=0).clip(1e-300)

    return Chart(len(pieces), shape.dim - 1, place)
