"""The features of boundary data: narrow peaks, and the seams along which it breaks."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.junctions import HAIR, junctions
from ..geometry.shapes import NearField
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


def piece_seams(problem: Problem, near_field: NearField) -> Iterator[Seam]:
    """Where the shapes of `Piecewise` boundary data cross their boundaries."""
    for name, condition in problem.boundary.items() if problem.dim > 1 else ():
        parts = dict.fromkeys(part for group in shape_groups(condition.data) for part in group)
        for part in parts:
            bodies = (shape for shape in problem.domain.shapes if name in shape.names)
            x = np.hstack([junctions(part, body, near_field) for body in bodies])
            x = x[
                :,
                problem.domain.contains(x, HAIR)
                & (near_field.distance(x) < 1e6 * near_field.length),
            ]
            if x.shape[1]:
                yield Seam(name, x, float(np.ptp(x, axis=1).max()), condition.alpha is None)


def cues_of(data: Data, dim: int) -> list[Signal]:
    """Functions that are least where the form of some data suggests a feature in space."""
    cues = [signal_of(level, ()) for level in data.levels() if not level.uniform]
    hints = data.hints()[:dim]
    axes = [j for j, values in enumerate(hints) if values]
    anchors = np.array(list(islice(product(*(hints[j] for j in axes)), MOST_SPOTS))).T

    def distance(x: Array, _: Array | None) -> Array:
        return np.linalg.norm(x[axes, :, None] - anchors[:, None], axis=0).min(1)

    return cues + [distance] * bool(axes)


def scan_boundaries(pointwise: PointwiseProblem, times: Array) -> Iterator[tuple[str, Spots]]:
    """The narrow features of all boundary data that varies, at these times if it depends on any."""
    problem = pointwise.problem
    if problem.dim == 1 or all(data.uniform for data in problem.boundary_data):
        return
    visible = problem.domain.touches
    for _, name, chart in boundary_charts(problem.domain, pointwise.mapping, SHELLS):
        parts = (part for data in problem.boundary[name].data for part in smooth_parts(data))
        for data, where in parts:
            signal = over_times(
                signal_of(data, (visible, *where)), times if data.timed else times[:0]
            )
            cues = cues_of(data, problem.dim)
            spots = rough_spots(signal, chart, NODES[problem.dim], MOST_SPOTS, cues)
            scale = np.maximum(pointwise.near_field.distance(spots.x), pointwise.near_field.length)
            yield name, spots.select(spots.widths.min(0) < NARROW_DETAIL * scale)
