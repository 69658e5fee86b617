"""The features of boundary data: narrow peaks, and the seams along which it breaks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice, product
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.junctions import HAIR, junctions
from ..geometry.shapes import Domain, NearField, Shape, Wall
from ..problem.data import Data, shape_groups, smooth_parts
from ..problem.problem import Problem
from .charts import boundary_charts
from .pointwise import PointwiseProblem
from .scan import Signal, Spots, over_times, rough_spots, signal_of

NODES = {2: 1500, 3: 3500}  # of the scan of one boundary
MOST_SPOTS = 24
SHELLS = 6  # walls are scanned out to 5e4 near fields
NARROW_DETAIL = 0.05  # of the near field; the first layout of any body sees wider peaks by itself
SEAM_CELLS = 4  # a part of a boundary counts as a peak whose half-width is this share of its size


class Seam(NamedTuple):
    """Points at which the data on a boundary breaks. If `in_value`, u itself jumps there.

    `size` is that of the part that they surround, or 0 if it has none.
    """

    name: str
    x: Array
    size: float
    in_value: bool


def boundary_pieces(problem: Problem) -> Iterator[tuple[str, Shape, Sequence[Shape]]]:
    """Each shape that marks a piece of a boundary, with that boundary's name and bodies."""
    domain = problem.domain
    for part in domain.parts:
        yield part.name, part.shape, [body for body in part.bodies if body.near(part.shape)]
    for name, condition in problem.boundary.items():
        for shape in dict.fromkeys(chain.from_iterable(shape_groups(condition.data))):
            yield name, shape, domain.bodies(name)


def piece_seams(problem: Problem, near_field: NearField) -> Iterator[Seam]:
    """Where named parts, and the shapes of `Piecewise` boundary data, cross their boundaries."""
    named = {part.shape for part in problem.domain.parts}
    for name, shape, bodies in boundary_pieces(problem) if problem.dim > 1 else ():
        x = np.hstack([junctions(shape, body, near_field) for body in bodies])
        x = x[
            :, problem.domain.contains(x, HAIR) & (near_field.distance(x) < 1e6 * near_field.length)
        ]
        if x.shape[1]:
            in_value = problem.boundary[name].fixed and shape not in named
            yield Seam(name, x, float(np.ptp(x, axis=1).max()), in_value)


def cues_of(data: Data, dim: int) -> list[Signal]:
    """Functions that are least where the form of some data suggests a feature in space."""
    cues = [signal_of(level, ()) for level in data.levels() if not level.uniform]
    hints = data.hints()[:dim]
    axes = [j for j, values in enumerate(hints) if values]
    anchors = np.array(list(islice(product(*(hints[j] for j in axes)), MOST_SPOTS))).T

    def distance(x: Array, _: Array | None) -> Array:
        return np.linalg.norm(x[axes, :, None] - anchors[:, None], axis=0).min(1)

    return cues + [distance] * bool(axes)


def scan_boundaries(
    pointwise: PointwiseProblem, times: Array, least: float
) -> Iterator[tuple[str, Spots]]:
    """The narrow features of all boundary data that varies, at these times if it depends on any.

    Those lower than the share `least` of the data's range are left out.
    """
    problem = pointwise.problem
    if problem.dim == 1 or all(data.uniform for data in problem.boundary_data):
        return
    visible = problem.domain.touches
    for _, name, chart, own in boundary_charts(problem.domain, pointwise.mapping, SHELLS):
        parts = (part for data in problem.boundary[name].data for part in smooth_parts(data))
        for data, where in parts:
            signal = over_times(
                signal_of(data, (visible, *own, *where)), times if data.timed else times[:0]
            )
            cues = cues_of(data, problem.dim)
            spots = rough_spots(signal, chart, NODES[problem.dim], MOST_SPOTS, cues, least=least)
            scale = np.maximum(pointwise.near_field.distance(spots.x), pointwise.near_field.length)
            yield name, spots.select(spots.widths.min(0) < NARROW_DETAIL * scale)


def named_walls(domain: Domain) -> Iterator[Wall]:
    """The walls of the domain's box, once more for each part that is too large for a scan."""
    unbounded = [part for part in domain.parts_of(domain.box) if not part.shape.bounded]
    for axis, sign, position, own in domain.box.walls if domain.box is domain.outer else ():
        yield Wall(axis, sign, position, own)
        for part in unbounded:
            if part.shape.bounds[0][axis] <= position <= part.shape.bounds[1][axis]:
                yield Wall(axis, sign, position, part.name)
