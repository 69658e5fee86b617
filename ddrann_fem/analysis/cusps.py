"""Where data in the volume is not smooth, apart from the surfaces of its own shapes.

The density e^(−r) has such a cusp. It leaves an error in u that no line through it shows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core import Array
from ..problem.cues import is_analytic
from ..problem.data import Data, smooth_parts
from ..problem.formulas import Formula
from .charts import Chart, box_chart, volume_chart
from .pointwise import PointwiseProblem
from .scan import Signal, Spots, over_times, rough_spots, signal_of, zoom
from .volumes import HINT_STEP, MOST_SPOTS, NODES, hinted_points

SHELLS = 1  # of the far field; a cusp further out is too faint to matter, or is a peak
ASIDE = 0.73 * HINT_STEP  # how far a second zoom starts from the end of the first
SAME = 1e-3 * HINT_STEP  # and within which it ends at the same place


class Cusps(NamedTuple):
    """The `places` of points, and of lines and planes along the axes, with NaN for those axes.

    If some break is `extended`, and so no mere point, it may have parts that are not listed.
    """

    places: Array
    extended: bool


def find_cusps(pointwise: PointwiseProblem, peaks: Array) -> Cusps:
    problem = pointwise.problem
    found = [np.empty((problem.dim, 0))]
    parts = (part for datum in pointwise.volume_data for part in smooth_parts(datum))
    for data, where in (part for part in parts if _may_have_one(part[0])):
        signal = signal_of(data, (problem.domain.touches, *where))
        signal = over_times(signal, np.array([0.37 * (problem.t_end or 0)] * data.timed))
        chart = volume_chart(pointwise.mapping, SHELLS)
        rough = rough_spots(signal, chart, NODES[problem.dim], MOST_SPOTS)
        starts = np.hstack([hinted_points(data, problem.dim), peaks, rough.x])
        found.append(_isolated(signal, starts, pointwise.near_field.length))
    places = np.hstack(found)
    unknown = np.isnan(places)
    return Cusps(places[:, ~unknown.all(0)], bool(unknown.any()))


def _may_have_one(data: Data) -> bool:
    return not (data.uniform or (isinstance(data, Formula) and is_analytic(data.expression)))


def _isolated(signal: Signal, starts: Array, length: float) -> Array:
    """Zoom in, and again after a step along each axis. On a curved or oblique break, the second
    zoom ends elsewhere, and all coordinates are NaN.
    """
    dim, count = starts.shape
    chart = box_chart(starts - length, starts + length)
    first = _breaks(signal, chart, np.arange(count), np.full(starts.shape, 0.5))
    across = first.spans == 0
    places = np.where(across, first.x, np.nan)
    for axis in range(dim if len(first.piece) else 0):
        second = _breaks(signal, chart, first.piece, first.u + ASIDE * np.eye(dim)[:, [axis]])
        own = np.searchsorted(first.piece, second.piece)
        moved = (np.abs(second.u - first.u[:, own]) > SAME) & across[:, own]
        places[:, own[moved.any(0)]] = np.nan
    return places


def _breaks(signal: Signal, chart: Chart, piece: Array, u: Array) -> Spots:
    spots = zoom(signal, chart, piece, u, HINT_STEP)
    return spots.select((spots.spans == 0).any(0))
