"""Find where data is rough, by sixth differences on a grid, and zoom in until it is smooth.

Sixth differences all but remove what the grid resolves. So a narrow peak, a dip or a jump stands
out whatever it sits on, even if only its foot touches the grid.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core import EPS, Array, tensor_grid
from ..problem.data import Data, Where
from .charts import Chart

ORDER = 6
ZOOM = 4  # by which each level refines the step
LINE = np.arange(-ORDER * ZOOM, ORDER * ZOOM + 1) / ZOOM  # where a level looks, in its steps
MOST_LEVELS = 16  # they end at 2e-10 of the grid's step, near the rounding of the points
SPARE_ROUNDS = 6  # in which a point only moves
MOST_IDLE = 2  # of those in a row; on a smooth wave it would wander for ever
SMOOTH_DROP = 200.0  # of the differences, in one level: 4096 if smooth, and 64 or less at a break
NOISE = 2e3 * EPS  # differences below this share of the values are rounding
# Of the values nearby. A long phase, or a place far from the origin, makes rounding this rough.
LEAST_JUMP = 1e-9
FEWEST_NODES = ORDER + 3
GAUSSIAN_RATIOS = (10.0, 120.0)  # for e^(−x²): its largest sixth derivative over its fourth; itself
STEP_DIFFERENCE = 10.0  # the largest sixth difference of a unit step
LASTING = 0.1  # a jump keeps at least this share of its differences through all levels

Signal = Callable[[Array, Array | None], Array]  # of points and normals; NaN where it has no value


class Spots(NamedTuple):
    """Rough places on a chart. `spans` are half-widths in its parameters, and 0 at a break.

    Where the data `jumps`, or is infinite, `height` is the jump; elsewhere that of the peak.
    """

    chart: Chart
    piece: Array
    u: Array
    spans: Array
    height: Array
    jumps: Array

    def select(self, which: Array) -> Spots:
        return Spots(self.chart, *(part[..., which] for part in self[1:]))

    @property
    def x(self) -> Array:
        return self.chart.place(self.piece, self.u)[0]

    @property
    def widths(self) -> Array:
        """The half-widths as lengths or durations, for each axis of the chart."""
        step = np.where(self.u < 0.5, 1e-6, -1e-6)
        x = self.x
        moved = (self.u + step * unit[:, None] for unit in np.eye(len(self.u)))
        speeds = [np.linalg.norm(self.chart.place(self.piece, u)[0] - x, axis=0) for u in moved]
        return self.spans * np.reshape(speeds, self.spans.shape).clip(1e-300) * 1e6


def signal_of(data: Data, where: Sequence[Where]) -> Signal:
    """The data where all tests in `where` hold, with the entries of a tensor mixed into one."""

    def signal(x: Array, normal: Array | None) -> Array:
        keep = np.ones(x.shape[1], bool)
        for test in where:
            keep &= test(x)
        if not keep.any():
            return np.full(len(keep), np.nan)
        index = slice(None) if keep.all() else np.flatnonzero(keep)
        entries = data(x[:, index], None if normal is None else normal[:, index])
        if entries.ndim > 1:
            entries = entries.reshape(-1, entries.shape[-1])
            entries = np.sqrt(np.arange(1.0, len(entries) + 1)) @ entries
        values = np.full(len(keep), np.nan, np.result_type(entries, float))
        values[index] = entries
        return values

    return signal


def _grid(
    chart: Chart, budget: float, fine: Sequence[int], coarse: int
) -> tuple[Array, Array, tuple[int, ...]]:
    """About `budget` points, as piece numbers, parameters, and the shape of their array."""
    lines = chart.pieces * coarse ** (chart.axes - len(fine))
    count = max(int((budget / lines) ** (1 / len(fine))), FEWEST_NODES)
    counts = [count if axis in fine else coarse for axis in range(chart.axes)]
    pieces = np.arange(chart.pieces)[:: max(1, int(lines * count ** len(fine) / budget / 4))]
    nodes = tensor_grid([(np.arange(n) + 0.4142) / n for n in counts])  # on no round value
    shape = (len(pieces), *counts)
    return np.repeat(pieces, nodes.shape[1]), np.tile(nodes, len(pieces)), shape


def _differences(values: Array, order: int, axis: int = -1) -> Array:
    """Moduli of central differences, in the shape of the values; zero where there are none."""
    values = np.moveaxis(values, axis, -1)
    result = np.zeros(values.shape)
    with np.errstate(invalid="ignore", over="ignore"):
        np.abs(np.diff(values, order), out=result[..., order // 2 : -order // 2])
    result[~np.isfinite(result)] = 0
    return np.moveaxis(result, -1, axis)


def _summits(score: Array, most: int) -> Array:
    """Flat positions of the highest local maxima. The pieces, on the first axis, take turns."""
    top = score > 0
    for axis in range(1, score.ndim):
        along, flags = np.moveaxis(score, axis, 0), np.moveaxis(top, axis, 0)
        flags[1:] &= along[1:] > along[:-1]
        flags[:-1] &= along[:-1] >= along[1:]
    index = np.flatnonzero(top)
    index = index[np.argsort(-score.ravel()[index], kind="stable")]
    piece = index // score[0].size
    order = np.argsort(piece, kind="stable")
    turn = np.empty(len(index), int)
    turn[order] = np.arange(len(index)) - np.searchsorted(piece[order], piece[order])
    highest = np.arange(len(index)) < most // 2
    return index[np.argsort(np.where(highest, -1, turn), kind="stable")[:most]]


def rough_spots(
    signal: Signal,
    chart: Chart,
    budget: float,
    most: int,
    cues: Sequence[Signal] = (),
    fine: Sequence[int] | None = None,
    coarse: int = 1,
    least: float = 0.0,
) -> Spots:
    """Up to `most` spots from a grid of `budget` points, and as many where each cue is least.

    If only some axes are to be `fine`, the others get `coarse` nodes. Smooth spots must be
    higher than the share `least` of the range of the values.
    """
    fine = range(chart.axes) if fine is None else fine
    piece, u, shape = _grid(chart, budget, fine, coarse)
    placed = chart.place(piece, u)
    values = signal(*placed).reshape(shape)
    score = sum(_differences(values, ORDER, 1 + axis) for axis in fine)
    starts = _summits(np.where(score > NOISE * np.abs(values), score, 0), most)
    pieces, parameters = [piece[starts]], [u[:, starts]]
    step = 1 / max(shape[1:])
    for cue in cues:
        nearness = np.nan_to_num(1 / (np.abs(cue(*placed)) + 1e-300)).reshape(shape)
        starts = _summits(nearness, most)
        pieces.append(piece[starts])
        parameters.append(_descend(cue, chart, piece[starts], u[:, starts], step))
    finite = values[np.isfinite(values)]
    floor = least * np.abs(finite - finite[:1]).max(initial=0)
    spots = zoom(signal, chart, np.concatenate(pieces), np.hstack(parameters), step, least, floor)
    return spots.select((spots.height >= floor) | spots.jumps) if least else spots


def _on_lines(
    signal: Signal, chart: Chart, piece: Array, u: Array, axis: int, offsets: Array
) -> tuple[Array, Array]:
    """Positions along an axis through each point, and the signal there; NaN beyond the chart."""
    lines = np.repeat(u[:, :, None], offsets.shape[-1], axis=2)
    lines[axis] += offsets
    pieces = np.repeat(piece, offsets.shape[-1])
    values = signal(*chart.place(pieces, lines.reshape(len(u), -1).clip(0, 1)))
    within = (lines[axis] >= 0) & (lines[axis] <= 1)
    return lines[axis], np.where(within, values.reshape(within.shape), np.nan)


def _descend(cue: Signal, chart: Chart, piece: Array, u: Array, step: float) -> Array:
    """Move each point to where the modulus of a cue is least nearby."""
    u = u.copy()
    each = np.arange(len(piece))
    for level in range(MOST_LEVELS if len(piece) else 0):
        for axis in range(chart.axes):
            offsets = np.linspace(-2, 2, 4 * ZOOM + 1) * step / ZOOM**level
            positions, values = _on_lines(cue, chart, piece, u, axis, offsets)
            best = np.nan_to_num(np.abs(values), nan=np.inf).argmin(1)
            u[axis] = positions[each, best].clip(0, 1)
    return u


class Look(NamedTuple):
    """What the samples along one axis show, for each point.

    `roughness` is the largest sixth difference, which is at the parameter `where`, and 0 if it is
    only rounding. `width` is in fine steps, and 0 unless the signal is resolved. `size` is the
    largest modulus.
    """

    where: Array
    roughness: Array
    width: Array
    size: Array

    @property
    def rough(self) -> Array:
        return (self.roughness > 0) & (self.width == 0)


def _look(positions: Array, values: Array) -> Look:
    profile = _differences(values, ORDER)
    fine = profile.max(1)
    size = np.nan_to_num(np.abs(values), posinf=0).max(1)
    fine *= fine > NOISE * size
    coarse = _differences(values[:, ::ZOOM], ORDER).max(1)
    # The width of the Gaussian that has these fourth and sixth differences.
    width = np.sqrt(
        GAUSSIAN_RATIOS[0] * _differences(values, 4).max(1) / np.where(fine, fine, np.inf)
    )
    resolved = (fine > 0) & (fine <= coarse / SMOOTH_DROP)
    where = positions[np.arange(len(fine)), profile.argmax(1)]
    return Look(where, fine, np.where(resolved, width.clip(1, 1e6), 0), size)


def zoom(
    signal: Signal,
    chart: Chart,
    piece: Array,
    u: Array,
    step: float,
    least: float = 0.0,
    floor: float = 0.0,
) -> Spots:
    """Follow the roughness near each point, axis by axis, until it is resolved or is a break.

    A jump counts if it is higher than the `floor`, or than the share `least` of the values nearby.
    """
    u = u.copy()
    steps = np.full(u.shape, step)
    spans, heights, largest, last, sizes = np.zeros((5, *u.shape))
    idle = np.zeros(len(piece), int)
    active = np.arange(len(piece))
    for _ in range(MOST_LEVELS + SPARE_ROUNDS):
        moving = np.zeros(len(active), bool)
        idle[active] += 1
        for axis in range(chart.axes if len(active) else 0):
            own = steps[axis, active]
            look = _look(
                *_on_lines(signal, chart, piece[active], u[:, active], axis, own[:, None] * LINE)
            )
            flat = (look.roughness == 0) & (own == step)
            spans[axis, active] = np.where(flat, np.inf, look.width * own / ZOOM)
            peak = look.width**ORDER / GAUSSIAN_RATIOS[1]
            heights[axis, active] = look.roughness * np.where(look.width, peak, 1 / STEP_DIFFERENCE)
            last[axis, active] = look.roughness * look.rough
            largest[axis, active] = np.maximum(largest[axis, active], look.roughness)
            sizes[axis, active] = np.maximum(sizes[axis, active], look.size)

            # A line that passes beside a singular point looks smooth, until it is moved there.
            beside = (steps[:, active] < step).any(0) & (look.width > 0) & (chart.axes > 1)
            beside &= np.abs(look.where - u[axis, active]) > own / (2 * ZOOM)
            closer = look.rough & (own > step / ZOOM**MOST_LEVELS)
            u[axis, active] = np.where(closer | beside, look.where, u[axis, active])
            steps[axis, active[closer]] /= ZOOM
            idle[active[closer]] = 0
            moving |= closer | beside
        active = active[moving & (idle[active] <= MOST_IDLE)]
        if not len(active):
            break
    jumps = (last > LASTING * largest).any(0)
    spots = Spots(chart, piece, u, spans, heights.max(0, initial=0), jumps)
    lowest = np.maximum(np.minimum(floor, least * sizes), LEAST_JUMP * sizes)
    low = (largest < STEP_DIFFERENCE * lowest).all(0)
    return spots.select(np.isfinite(spans).any(0) & ~(low & jumps))


def over_times(signal: Signal, times: Array) -> Signal:
    """A mix of a signal's values at several times, which shows the features of all of them."""

    def mixed(x: Array, normal: Array | None) -> Array:
        moments = (np.vstack([x, np.full(x.shape[1], time)]) for time in times)
        return np.sum([np.sqrt(k + 2) * signal(y, normal) for k, y in enumerate(moments)], axis=0)

    return mixed if len(times) else signal
