"""Cut a domain down to x ≥ 0, for a symmetry."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ProblemError
from .shapes import Box, Domain, Shape, Wall
from .sheet import Sheet
from .symmetry import AXIS, Symmetry


class AxisBox(Box):
    """A box whose first wall is the axis."""

    @cached_property
    def walls(self) -> list[Wall]:
        _, *others = Box(self.lo, self.hi, self.name).walls
        return [Wall(0, -1.0, 0.0, AXIS), *others]


def with_symmetry(domain: Domain, symmetry: Any) -> Domain:
    if symmetry is None and domain.symmetry is None:
        return domain
    if symmetry is None:
        raise ProblemError(
            f"This domain is that of a problem with symmetry={domain.symmetry}, and ends at the "
            "axis. Give that symmetry again, or build the domain anew."
        )
    if not isinstance(symmetry, Symmetry):
        raise ProblemError(
            f"symmetry must be dd.Axisymmetric() or dd.Radial(dim), but is {symmetry!r}."
        )
    if domain.dim != symmetry.own_dim:
        raise ProblemError(
            f"{symmetry} needs a {symmetry.own_dim}D domain whose x is the radius, but this one is "
            f"{domain.dim}D. Axisymmetric takes the plane (r, z), and Radial the line of r."
        )
    if domain.symmetry is not None:
        return replace(domain, symmetry=symmetry)
    for shape in domain.shapes:
        if shape.bounds[1][0] <= 0:
            raise ProblemError(
                f"With a symmetry x is the radius, and only x ≥ 0 counts, but a "
                f"{type(shape).__name__} of the domain lies wholly in x ≤ 0. Mirror it."
            )
    cut = {shape: _cut(shape, shape is domain.outer) for shape in domain.shapes}
    outer, *holes = cut.values()
    if not isinstance(outer, Box) and outer.bounds[0][0] <= outer.slack():
        far = np.full(domain.dim, np.inf)
        holes.insert(0, Box(-far, [0, *far[1:]], AXIS))
    parts = (replace(p, bodies=tuple(cut[body] for body in p.bodies)) for p in domain.parts)
    return Domain(outer, tuple(holes), tuple(parts), symmetry)


def _cut(shape: Shape, is_outer: bool) -> Shape:
    if is_outer and isinstance(shape, Box) and shape.lo[0] <= 0:
        return AxisBox([0, *shape.lo[1:]], shape.hi, shape.name)
    return _cut_sheet(shape) if isinstance(shape, Sheet) and shape.bounds[0][0] < 0 else shape


def _cut_sheet(sheet: Sheet) -> Sheet:
    start, end, _ = sheet.facets
    kept = np.flatnonzero(np.maximum(start[0], end[0]) > 0)
    points = np.column_stack([start[:, kept], end[:, kept[-1]]])
    if (np.diff(kept) > 1).any() or (points[0, 1:-1] < 0).any():
        raise ProblemError("A Sheet crosses the axis and comes back. Give only its part in x ≥ 0.")
    for tip, neighbour in (0, 1), (-1, -2):
        if points[0, tip] < 0:
            step = points[:, neighbour] - points[:, tip]
            points[:, tip] = 0, points[1, tip] - step[1] * points[0, tip] / step[0]
    return Sheet(points.T, sheet.name)
