"""Features in the volume that are no peaks: jumps, dips, and narrow details on wider ones."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from ..core import Array, show
from ..errors import ProblemError
from ..geometry.partition import first_holder
from ..problem.breaks import piecewise_to_type
from ..problem.cues import switches
from ..problem.data import Data, Where, smooth_parts
from ..problem.formulas import Formula
from .boundaries import cues_of
from .charts import Chart, box_chart, volume_chart
from .peaks import MOST_ANCHORS
from .pointwise import PointwiseProblem
from .scan import Spots, over_times, rough_spots, signal_of, zoom

NODES = {1: 3000, 2: 8000, 3: 20_000}  # of a scan for jumps
SHELLS = 5
MOST_SPOTS = 24
LEAST_JUMP = 1e-9  # of the value; less may be rounding
HINT_STEP = 0.01  # of the near field: the first step of a zoom on a hinted point


def hinted_points(data: Data, dim: int) -> Array:
    """All combinations of zero and of the coordinates that the data names."""
    options = [[*values, 0.0] for values in data.hints()[:dim]]
    return np.array(list(islice(product(*options), MOST_ANCHORS))).T


def hinted_details(pointwise: PointwiseProblem, times: Array) -> Iterator[Spots]:
    """Narrow features at the places that the form of each SymPy expression points to."""
    problem = pointwise.problem
    near_field = pointwise.near_field
    for data, where in (part for datum in pointwise.volume_data for part in smooth_parts(datum)):
        signal = signal_of(data, (problem.domain.touches, *where))
        signal = over_times(signal, times if data.timed else times[:0])
        if any(data.hints()[: problem.dim]) or isinstance(data, Formula):
            anchors = hinted_points(data, problem.dim)
            half = np.maximum(near_field.length, 1e-3 * near_field.distance(anchors))
            chart = box_chart(anchors - half, anchors + half)
            yield zoom(
                signal, chart, np.arange(chart.pieces), np.full(anchors.shape, 0.5), HINT_STEP
            )
        if levels := [signal_of(level, ()) for level in data.levels() if not level.uniform]:
            chart = volume_chart(pointwise.mapping, SHELLS)
            yield rough_spots(signal, chart, NODES[problem.dim], MOST_SPOTS, levels)


def jump_spots(
    pointwise: PointwiseProblem, datum: Data, chart: Chart, *tests: Where
) -> Iterator[Spots]:
    """Where data jumps or is infinite, apart from the surfaces of its own shapes."""
    problem = pointwise.problem
    for data, where in smooth_parts(datum):
        signal = signal_of(data, (problem.domain.touches, *tests, *where))
        signal = over_times(signal, np.array([0.37 * (problem.t_end or 0)] * data.timed))
        cues = cues_of(data, problem.dim) if _may_break(data) else []
        spots = rough_spots(signal, chart, NODES[problem.dim], MOST_SPOTS, cues)
        spots = spots.select(spots.jumps)
        if len(spots.piece):
            real = spots.height > LEAST_JUMP * np.abs(np.nan_to_num(signal(spots.x, None)))
            if real.any():
                yield spots.select(real)


def _may_break(data: Data) -> bool:
    return any(isinstance(part, Formula) and switches(part.expression) for part in data.walk())


def require_smooth_flux(pointwise: PointwiseProblem) -> None:
    """A jump under the divergence that no interface follows leaves no residual at any point."""
    for data in pointwise.problem.coefficients.flux_data:
        if data.constant is None:
            for spots in jump_spots(pointwise, data, volume_chart(pointwise.mapping, SHELLS)):
                raise ProblemError(
                    f"beta, or a term under the divergence, jumps at {show(spots.x[:, 0])}, and "
                    f"the flux cannot be matched there. {piecewise_to_type(data, pointwise.dim)}"
                )


def require_regular_background(pointwise: PointwiseProblem) -> None:
    """Inside a bounded material u∞ has no meaning, so a source that it stands for would be lost."""
    shapes = [shape for shape in pointwise.problem.geometry.materials if shape.bounded]
    if not shapes or pointwise.background.constant is not None:
        return

    def in_material(x: Array) -> Array:
        return first_holder(tuple(shapes), x) < len(shapes)

    lo, hi = np.transpose([shape.bounds for shape in shapes], (1, 2, 0))
    for spots in jump_spots(pointwise, pointwise.background, box_chart(lo, hi), in_material):
        raise ProblemError(
            f"at_infinity is singular at {show(spots.x[:, 0])}, inside a material, where it "
            "cannot act as a source. Give the equation source=dd.PointSource(position) instead."
        )
