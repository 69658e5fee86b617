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
    per_wave: float  # cells in a wavelength, if they can be afforded
    least: int  # nodes on an axis, however dear the solution is to evaluate
    most: int  # and however cheap. A default view of waves ends where they run out,
    most_for_waves: int  # unless the near field itself needs more
    across_shape: int = 13  # nodes across a small shape
    node_cost: float = 300.0  # of building and writing a node's cells, as `Network.point_cost`


# By the dimension of the picture.
VIEW_TUNING = {
    1: ViewTuning(400, 1.03, 24, 20_000, 20_000, 20_000),
    2: ViewTuning(120, 1.08, 10, 80, 260, 600),
    3: ViewTuning(18, 1.35, 7, 17, 35, 80, across_shape=7, node_cost=700),
}
REVOLVED_TUNING = ViewTuning(32, 1.2, 8, 40, 72, 240, across_shape=9)
SLAB_TUNING = ViewTuning(48, 1.15, 8, 20, 120, 250, node_cost=450)
BUDGET = 8e7  # nodes times their cost, which takes under two seconds
OVERRUN = 1.4  # of that budget, before a view gives up the volume for slabs
FEWEST_PER_WAVE = 7.0  # cells; with fewer, a wave shows false bands
CELL_BYTES = 1500  # for each node of a view, on its way to a file
SMALL_SHAPE = 0.8  # times the nodes across it, in steps: a smaller shape gets its own,
SHAPE_SPAN = (-0.21, 1.23)  # over this much of its size; not round, so that none is on its surface
FEW_CORNERS = 40  # more of them get no nodes of their own
NEAR_SHARE = 0.65  # of the nodes on an axis, at most
LEAST_REACH = 0.9  # of the near field, which has room around the bodies


@dataclass(frozen=True, eq=False)
class Framing:
    """For a picture in `dim` dimensions, which may be `revolved` from those of the domain.

    A picture in two may stand for a number of `slabs` in space, each with nodes on both faces.
    """

    record: SolutionRecord
    dim: int
    revolved: bool = False
    slabs: int = 0
    resolution: int | None = None  # the user's, which then decides what is resolved

    @property
    def tuning(self) -> ViewTuning:
        if self.slabs:
            return SLAB_TUNING
        return REVOLVED_TUNING if self.revolved and self.dim == 3 else VIEW_TUNING[self.dim]

    @property
    def field(self) -> Field:
        return self.record.field

    @cached_property
    def _wavelengths(self) -> tuple[float, float]:
        """The shortest in the near field, and that beyond."""
        outer = inner = abs(self.field.wavenumber)
        if outer and self.record.statement is not None:
            pointwise = self.record.statement.pointwise
            beta, _, gamma = local_coefficients(pointwise, pointwise.near_points)
            squares = -(gamma / np.where(beta == 0, np.inf, beta)).real
            inner = max(outer, float(np.sqrt(squares.max(initial=0))))
        near, far = (2 * np.pi / k if k else np.inf for k in (inner, outer))
        return near, far

    @cached_property
    def _wave_steps(self) -> tuple[float, float]:
        """The longest cells that show those waves."""
        near, far = self._wavelengths
        affordable = self._most_nodes / (2 * self.field.near_field.length) * near
        per_wave = float(np.clip(affordable, FEWEST_PER_WAVE, self.tuning.per_wave))
        return near / per_wave, far / per_wave

    @cached_property
    def _most_nodes(self) -> int:
        tuning = self.tuning
        field = self.field
        cost = sum(max(network.point_cost for network in part.networks) for part in field.summands)
        nodes = BUDGET / (cost + tuning.node_cost) / (2 * self.slabs or 1)
        return int(np.clip(nodes ** (1 / min(self.dim, field.dim)), tuning.least, tuning.most))

    def can_show_waves(self, extent: Any) -> bool:
        """Within the budget or, in an extent that was asked for, within the most nodes."""
        lo, hi = self.box(extent, 1.0)
        near, far = self._wave_steps
        if extent is not None:
            return bool((hi - lo).max() <= self.tuning.most_for_waves * far)
        cells = np.sort((hi - lo) / near)[-self.dim :].prod()
        return bool(cells <= OVERRUN * self._most_nodes**self.dim and not self._is_too_wide)

    @property
    def _is_too_wide(self) -> bool:
        """Whether no view could resolve the waves of the whole near field."""
        widest = self.tuning.most_for_waves * self._wave_steps[0]
        return self.resolution is None and 2 * LEAST_REACH * self.field.near_field.length > widest

    @property
    def _own_resolution(self) -> int:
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
        elif extent is None and self._is_too_wide:
            width = (self._most_nodes - 1) * self._wave_steps[0]
            center = _focus(field, width)
            lo, hi = center - width / 2, center + width / 2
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
        left = self._most_nodes - 1 - max(2 * length / near, self._own_resolution)
        return float(np.clip(length + far * left / 2, LEAST_REACH * length, reach * length))

    def axes(self, lo: Array, hi: Array) -> list[Array]:
        """Nodes that are even in the near field, dense across small shapes, and then graded."""
        automatic = self.resolution is None
        count = whole(self._own_resolution if automatic else self.resolution, "resolution", 2)
        size = CELL_BYTES * (2.0 * count) ** self.dim
        require("memory", size, f"A view of resolution {count}")
        return [self._axis(j, lo[j], hi[j], count, automatic) for j in range(len(lo))]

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


def _focus(field: Field, width: float) -> Array:
    """The centre of a view that cannot hold everything: a body, the side of one, or a source."""
    for shape in field.geometry.shapes:
        if shape.bounded:
            center = np.mean(shape.bounds, axis=0)
            center[0] = max(center[0], shape.bounds[1][0] - width / 4)
            return center.clip(*field.geometry.domain.box.bounds)
    return np.column_stack([*field.sources.centers.T, field.near_field.center])[:, 0]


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
