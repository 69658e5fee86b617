"""How far a view reaches, and where its nodes go."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..analysis.local import local_coefficients
from ..budget import require
from ..core import Array, positive, whole
from ..errors import ProblemError
from ..geometry.shapes import Box
from .field import Field
from .record import SolutionRecord


@dataclass(frozen=True)
class ViewTuning:
    resolution: int  # cells across the near field
    growth: float  # of the cells beyond it
    per_wave: float  # cells in a wavelength
    most: int  # nodes on an axis. A default view of waves ends where they run out,
    most_for_waves: int  # unless the near field itself needs more
    across_shape: int = 13  # nodes across a small shape
    least: int = 0  # nodes on an axis, however dear the solution is to evaluate
    budget: float = np.inf  # points times features


# By the dimension of the picture. That of a volume is held to two seconds or so.
VIEW_TUNING = {
    1: ViewTuning(400, 1.03, 24, 20_000, 20_000),
    2: ViewTuning(120, 1.08, 10, 260, 600),
    3: ViewTuning(18, 1.35, 7, 35, 80, across_shape=7, least=17, budget=3.3e7),
}
REVOLVED_TUNING = ViewTuning(32, 1.2, 8, 72, 240, across_shape=9)
CELL_BYTES = 1500  # for each node of a view, on its way to a file
SMALL_SHAPE = 0.8  # times the nodes across it, in steps: a smaller shape gets its own,
SHAPE_SPAN = (-0.21, 1.23)  # over this much of its size; not round, so that none is on its surface
FEW_CORNERS = 40  # more of them get no nodes of their own
NEAR_SHARE = 0.65  # of the nodes on an axis, at most
LEAST_REACH = 0.9  # of the near field, which has room around the bodies


@dataclass(frozen=True, eq=False)
class Framing:
    """For a picture in `dim` dimensions, which may be `revolved` from those of the domain."""

    record: SolutionRecord
    dim: int
    revolved: bool = False

    @property
    def tuning(self) -> ViewTuning:
        return REVOLVED_TUNING if self.revolved and self.dim == 3 else VIEW_TUNING[self.dim]

    @property
    def field(self) -> Field:
        return self.record.field

    @cached_property
    def _wave_steps(self) -> tuple[float, float]:
        """The longest cells that show the waves: in the near field, and beyond."""
        outer = inner = abs(self.field.wavenumber)
        if outer and self.record.statement is not None:
            pointwise = self.record.statement.pointwise
            beta, _, gamma = local_coefficients(pointwise, pointwise.near_points)
            squares = -(gamma / np.where(beta == 0, np.inf, beta)).real
            inner = max(outer, float(np.sqrt(squares.max(initial=0))))
        near, far = (2 * np.pi / self.tuning.per_wave / k if k else np.inf for k in (inner, outer))
        return near, far

    @cached_property
    def _most_nodes(self) -> int:
        tuning = self.tuning
        cost = sum(
            max(network.point_cost for network in part.networks) for part in self.field.summands
        )
        return int(np.clip((tuning.budget / max(cost, 1)) ** (1 / 3), tuning.least, tuning.most))

    @property
    def _resolution(self) -> int:
        return min(self.tuning.resolution, round(NEAR_SHARE * self._most_nodes))

    def box(self, extent: Any, reach: float) -> tuple[Array, Array]:
        """The corners of what is shown: `extent`, or up to `reach` times the near field."""
        field = self.field
        if isinstance(extent, list | tuple | np.ndarray) and len(extent) == 2:
            extent = Box(*extent)
        if isinstance(extent, Box):
            if not extent.bounded or extent.dim != field.dim:
                raise ProblemError(f"extent must be a finite Box in {field.dim}D, or a half-width.")
            lo, hi = extent.bounds
        elif extent is None and field.window is not None:
            lo, hi = field.window.bounds
        else:
            half = self._half_width(reach) if extent is None else positive(extent, "extent")
            lo, hi = field.near_field.center - half, field.near_field.center + half
        for box in (field.geometry.domain.box, field.window or field.geometry.domain.box):
            lo, hi = np.maximum(lo, box.lo), np.minimum(hi, box.hi)
        if not (lo < hi).all():
            raise ProblemError("The extent lies outside the domain. Choose one that overlaps it.")
        return lo, hi

    def _half_width(self, reach: float) -> float:
        length = self.field.near_field.length
        near, far = self._wave_steps
        if np.isinf(far):
            return reach * length
        left = self._most_nodes - 1 - max(2 * length / near, self._resolution)
        return float(np.clip(length + far * left / 2, LEAST_REACH * length, reach * length))

    def axes(self, lo: Array, hi: Array, resolution: int | None = None) -> list[Array]:
        """Nodes that are even in the near field, dense across small shapes, and then graded."""
        count = whole(self._resolution if resolution is None else resolution, "resolution", 2)
        size = CELL_BYTES * (2.0 * count) ** self.dim
        require("memory", size, f"A view of resolution {count}")
        return [self._axis(j, lo[j], hi[j], count, resolution is None) for j in range(len(lo))]

    def _axis(self, j: int, lo: float, hi: float, count: int, automatic: bool) -> Array:
        field = self.field
        tuning = self.tuning
        reach = np.inf if field.window else field.near_field.length
        a, b = np.clip(field.near_field.center[j] + np.array([-reach, reach]), lo, hi)
        a, b = (a, b) if b - a > 0.4 * min(hi - lo, reach) else (lo, hi)
        finest = (hi - lo) / tuning.most_for_waves
        near, far = (max(own, finest) if automatic else np.inf for own in self._wave_steps)
        step = min((b - a) / count, near)
        steps = (step * tuning.growth ** np.arange(1, 2000.0).clip(max=900)).clip(max=far)
        graded = np.cumsum(steps)
        even = np.linspace(a, b, int(np.ceil((b - a) / step - 1e-9)) + 1)
        line = _sorted([lo, hi, *even, *(a - graded), *(b + graded)], lo, hi, step)
        if automatic and np.isinf(far):
            line = _thinned(line, self._most_nodes)
        room = max(self._most_nodes - len(line), tuning.across_shape) if automatic else np.inf
        return _sorted([*line, *_some(self._at_shapes(j, line, step), room)], lo, hi, step)

    def _at_shapes(self, j: int, line: Array, step: float) -> Array:
        """Nodes at corners, and across small shapes where the line has none close by."""
        count = self.tuning.across_shape
        nodes: list[float] = []
        for shape in sorted(self.field.geometry.cutters, key=lambda shape: -shape.size):
            if shape.corners.shape[1] <= FEW_CORNERS:
                nodes += shape.corners[j].tolist()
            thickness = np.ptp(shape.bounds, axis=0)[j] if shape.bounded else np.inf
            if shape.bounded and shape.size < SMALL_SHAPE * count * step:
                own = shape.bounds[0][j] + shape.size * np.linspace(*SHAPE_SPAN, count)
                gaps = np.abs(own[:, None] - [*line, *nodes]).min(1)
                nodes += own[gaps > (own[1] - own[0]) / 2].tolist()
            if 0 < thickness < 2 * step:  # a plate between two nodes would leave no hole
                nodes.append(shape.bounds[0][j] + thickness / 2)
        return np.unique(nodes)


def _sorted(nodes: list[float], lo: float, hi: float, step: float) -> Array:
    line = np.unique(np.clip(nodes, lo, hi))
    return line[np.append(np.diff(line) > 1e-9 * step, True)]


def _thinned(line: Array, most: float) -> Array:
    """With the same grading."""
    if len(line) <= most:
        return line
    return np.interp(np.linspace(0, len(line) - 1, int(most)), np.arange(len(line)), line)


def _some(nodes: Array, most: float) -> Array:
    return nodes[np.linspace(0, len(nodes) - 1, int(min(most, len(nodes)))).astype(int)]
