"""The plane on which a solution in space is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core import Array, reals
from ..errors import ProblemError
from ..geometry.facets import Faceted
from ..geometry.shapes import Shape
from .field import Field

AXES = ("x", "y", "z")
PREFERRED = (1, 0, 2)  # upright planes first, as z is usually up
ON_PLANE = 1e-6  # of the view: a point source this close lies in it
CENTER_DIGITS = 2  # the centre of the near field is only roughly that of the data
MOST_CANDIDATES = 200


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


def default_plane(field: Field, lo: Array, hi: Array) -> tuple[int, float]:
    """Of those through the centre, a body or a source, the one that cuts the most of them."""
    bodies = [shape for shape in field.geometry.shapes if shape.bounded]
    sources = field.sources.centers.reshape(3, -1)
    middles = [np.mean(body.bounds, axis=0) for body in bodies]
    on_facets = [body.facets[:, :, 0].mean(0) for body in bodies if isinstance(body, Faceted)]
    center = (
        field.near_field.center.round(CENTER_DIGITS - int(np.floor(np.log10((hi - lo).max()))))
        + 0.0
    )
    places = np.column_stack([*middles, *sources.T, center, *on_facets])
    best = (-1.0, 0, 0.0)
    for axis in PREFERRED:
        levels = places[axis, :MOST_CANDIDATES].clip(lo[axis], hi[axis])
        near = np.abs(sources[axis, :, None] - levels) < ON_PLANE * (hi - lo).max()
        scores = sum((_is_cut(body, axis, levels) for body in bodies), near.sum(0))
        if scores.max() > best[0]:
            best = scores.max(), axis, float(levels[scores.argmax()])
    return best[1:]


def _is_cut(body: Shape, axis: int, levels: Array) -> Array:
    """A mesh may have parts with room between them, so its facets are asked."""
    ends = body.facets[:, axis] if isinstance(body, Faceted) else np.array(body.bounds)[:, [axis]]
    return ((ends.min(0)[:, None] <= levels) & (ends.max(0)[:, None] > levels)).any(0) & (
        levels > ends.min()
    )
