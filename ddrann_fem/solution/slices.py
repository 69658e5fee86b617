"""The planes on which a solution in space is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core import Array, reals
from ..errors import ProblemError
from ..geometry.facets import Faceted
from ..geometry.shapes import Shape
from .field import Field
from .framing import Framing
from .record import SolutionRecord
from .view import holds, simplices

AXES = ("x", "y", "z")
PREFERRED = (1, 0, 2)  # upright planes first, as z is usually up
ON_PLANE = 1e-6  # of the view: a point source this close lies in it
CENTER_DIGITS = 2  # the centre of the near field is only roughly that of the data
MOST_CANDIDATES = 200
SLAB_THICKNESS = 0.25  # of a cell: enough to slice it again, too little to hide a wave


def checked_plane(plane: Any, field: Field) -> tuple[int, float] | None:
    if plane is None:
        return None
    if field.dim != 3:
        raise ProblemError(
            f"plane is for slices in 3D, and this solution is {field.dim}D. Drop it."
        )
    pair = isinstance(plane, tuple | list) and len(plane) == 2 and isinstance(plane[0], str)
    if not pair or plane[0] not in AXES or reals(plane[1], "The plane's level").ndim:
        raise ProblemError(f'plane must be an axis and a level, such as ("z", 0.5), not {plane!r}.')
    axis, level = AXES.index(plane[0]), float(plane[1])
    box = field.geometry.domain.box
    if not box.lo[axis] <= level <= box.hi[axis]:
        raise ProblemError(
            f"The plane {plane[0]} = {level:g} misses the domain, in which {plane[0]} runs from "
            f"{box.lo[axis]:g} to {box.hi[axis]:g}. Choose a level between those."
        )
    return axis, level


def best_planes(field: Field, lo: Array, hi: Array) -> list[tuple[int, float]]:
    """For each axis, the level that cuts the most bodies and sources. The best plane is first."""
    bodies = [shape for shape in field.geometry.shapes if shape.bounded]
    sources = field.sources.centers.reshape(3, -1)
    middles = [np.mean(body.bounds, axis=0) for body in bodies]
    on_facets = [body.facets[:, :, 0].mean(0) for body in bodies if isinstance(body, Faceted)]
    center = (
        field.near_field.center.round(CENTER_DIGITS - int(np.floor(np.log10((hi - lo).max()))))
        + 0.0
    )
    places = np.column_stack([*middles, *sources.T, center, *on_facets])
    cuts = {}
    for axis in PREFERRED:
        levels = places[axis, :MOST_CANDIDATES].clip(lo[axis], hi[axis])
        near = np.abs(sources[axis, :, None] - levels) < ON_PLANE * (hi - lo).max()
        scores = sum((_is_cut(body, axis, levels) for body in bodies), near.sum(0))
        cuts[axis, float(levels[scores.argmax()])] = scores.max()
    return sorted(cuts, key=lambda plane: -cuts[plane])


def slabs(u: SolutionRecord, extent: Any, reach: float) -> tuple[Array, Array]:
    """Thin layers of tetrahedra on the best planes, as many as can be afforded."""
    framings = [Framing(u, 2, slabs=count) for count in (3, 2, 1)]
    framing = next((own for own in framings if own.can_show_waves(extent)), framings[-1])
    lo, hi = framing.box(extent, reach)
    axes = framing.axes(lo, hi)
    points, cells = np.empty((3, 0)), np.empty((0, 4), int)
    for axis, level in best_planes(u.field, lo, hi)[: framing.slabs]:
        half = SLAB_THICKNESS / 2 * np.median(np.diff(axes[axis]))
        faces = np.clip([level - half, level + half], lo[axis], hi[axis])
        own, numbers = simplices([*axes[:axis], faces, *axes[axis + 1 :]], holds(u.field))
        cells = np.vstack([cells, numbers + points.shape[1]])
        points = np.hstack([points, own])
    return points, cells


def _is_cut(body: Shape, axis: int, levels: Array) -> Array:
    """A mesh may have parts with room between them, so its facets are asked."""
    ends = body.facets[:, axis] if isinstance(body, Faceted) else np.array(body.bounds)[:, [axis]]
    return ((ends.min(0)[:, None] <= levels) & (ends.max(0)[:, None] > levels)).any(0) & (
        levels > ends.min()
    )
