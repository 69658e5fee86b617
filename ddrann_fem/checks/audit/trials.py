"""Where the audit tests: on every surface, all over the volume, and wherever data is rough."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...analysis.boundaries import boundary_pieces
from ...analysis.charts import Chart, boundary_charts, surface_chart, volume_chart
from ...analysis.pointwise import PointwiseProblem
from ...analysis.scan import Signal, Spots, rough_spots, signal_of
from ...core import Array, lattice
from ...geometry.ellipsoids import Balls
from ...geometry.junctions import chords_through
from ...geometry.shapes import Shape
from ...problem.data import Data, Where, smooth_parts
from ...problem.formulas import Formula
from ...problem.problem import Problem
from .tuning import AUDIT_TUNING


class Trial(NamedTuple):
    """Points at which one condition must hold, with their times if the problem has any.

    The `role` is "equation", "initial", "boundary" or "interface"; the last two have a `shape`,
    and normals that point out of it. The data around each point keeps its character over the
    `extents`: one for each direction and, last, for time. They are infinite unless it is rough.
    """

    role: str
    x: Array
    extents: Array
    shape: Shape | None = None
    normal: Array | None = None


def plain_trials(pointwise: PointwiseProblem) -> Iterator[Trial]:
    """Trials that do not depend on the values of the data."""
    problem = pointwise.problem
    rng = np.random.default_rng(1)  # not the points of any other search
    chart = volume_chart(pointwise.mapping, 2)
    count = AUDIT_TUNING.volume_points * problem.dim
    # Half of the points are in the cube, which is the first piece.
    piece = np.concatenate([np.zeros(count // 2, int), np.arange(count // 2) % chart.pieces])
    clouds = [chart.place(piece, lattice(len(piece), problem.dim, rng)[::-1])[0]]
    for shape in (shape for shape in problem.geometry.materials if shape.bounded):
        lo, hi = np.array(shape.bounds)[:, :, None]
        clouds.append(lo + (hi - lo) * lattice(count // 2, problem.dim, rng))
    x = np.hstack(clouds)
    yield _at_all_times(problem, "equation", x)
    if problem.t_end is not None:
        yield Trial("initial", problem.with_time(x), np.full((len(x) + 1, x.shape[1]), np.inf))

    for shape, x, normal in _surface_points(pointwise, rng):
        role = "boundary" if shape in problem.domain.shapes else "interface"
        yield _at_all_times(problem, role, x, shape, normal)


def source_trials(problem: Problem, sources: Balls) -> Iterator[Trial]:
    """The equation at all distances from each point source."""
    if sources:
        yield _at_all_times(
            problem, "equation", sources.spheres(3, np.array(AUDIT_TUNING.source_ladder))
        )


def _at_all_times(
    problem: Problem, role: str, x: Array, shape: Shape | None = None, normal: Array | None = None
) -> Trial:
    if problem.t_end is not None:
        times = AUDIT_TUNING.times
        x = problem.with_time(np.tile(x, len(times)), np.repeat(times, x.shape[1]))
        normal = None if normal is None else np.tile(normal, len(times))
    directions = len(x) - (shape is not None)
    return Trial(role, x, np.full((directions, x.shape[1]), np.inf), shape, normal)


def _surface_points(
    pointwise: PointwiseProblem, rng: np.random.Generator
) -> Iterator[tuple[Shape, Array, Array]]:
    """Points and normals on each shape, and on each piece of a boundary that has its own data."""
    problem = pointwise.problem
    count = AUDIT_TUNING.surface_points * (problem.dim - 1)
    for shape in (shape for shape in problem.geometry.shapes if shape.pieces):
        total = max(count, min(shape.pieces, 10 * count)) if count else shape.pieces
        piece = np.arange(total) * shape.pieces // total
        u = lattice(total, problem.dim, rng)[1:]
        if not shape.bounded:  # most of the range of its parameters is absurdly far away
            middle = 0.5 * np.isinf(shape.bounds).all(0).any()
            u = middle + (u - middle) * np.abs(2 * u - 1 if middle else u) ** 3
        x, normal = surface_chart(shape, pointwise.near_field, np.arange(shape.pieces)).place(
            piece, u
        )
        assert normal is not None
        yield shape, x, normal
    for _, part, bodies in boundary_pieces(problem):
        for body in bodies:
            yield body, *_chords(pointwise, part, body, rng)


def _chords(
    pointwise: PointwiseProblem, part: Shape, body: Shape, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Where random segments in and around the box of a part meet the surface of a body."""
    count = 2 * AUDIT_TUNING.surface_points * part.dim
    start, end = chords_through(part, pointwise.near_field, count, rng)
    segment, fraction, normal = body.cross(start, end)
    return start[:, segment] + fraction * (end - start)[:, segment], normal


class RoughData(NamedTuple):
    """The spots of one datum, and the condition that it enters. A jump of a `flux` is fatal."""

    role: str
    spots: Spots
    shape: Shape | None = None
    flux: bool = False


def scan_data(pointwise: PointwiseProblem, unknowns: int) -> Iterator[RoughData]:
    """Sample all data that varies on a dense grid, and zoom in on its roughest places."""
    tuning = AUDIT_TUNING
    problem = pointwise.problem
    budget = float(np.clip(tuning.samples_per_unknown * unknowns, *tuning.samples))
    most = int(np.clip(unknowns / tuning.unknowns_per_spot, *tuning.spots))

    def scan(datum: Data, chart: Chart, share: float, *tests: Where) -> Iterator[Spots]:
        for data, where in smooth_parts(datum):
            if chart.axes or data.timed:
                signal = signal_of(data, (problem.domain.touches, *tests, *where))
                yield from _scan(signal, data, chart, share * budget, most, problem.t_end)

    for data in (data for data in pointwise.volume_data if data.constant is None):
        role = "initial" if data is problem.start else "equation"
        share, shells = 1.0, tuning.shells
        if data is pointwise.background:
            share = tuning.background_share
            shells = tuning.background_shells if problem.coefficients.radiating else shells
        elif not all(isinstance(part, Formula) for part, _ in smooth_parts(data)):
            share = max(1.0, tuning.function_samples / budget) if problem.dim > 1 else 1.0
        for spots in scan(data, volume_chart(pointwise.mapping, shells), share):
            yield RoughData(role, spots, flux=data in problem.coefficients.flux_data)
    if not all(data.constant is not None for data in problem.boundary_data):
        for shape, name, chart, own in boundary_charts(
            problem.domain, pointwise.mapping, tuning.shells
        ):
            for data in problem.boundary[name].data:
                share = max(tuning.boundary_share, tuning.boundary_samples / budget)
                for spots in scan(data, chart, share, *own):
                    yield RoughData("boundary", spots, shape)


def _scan(
    signal: Signal, data: Data, chart: Chart, budget: float, most: int, t_end: float | None
) -> Iterator[Spots]:
    """Data that depends on time gets two grids: one that is fine in space, and one in time."""
    if t_end is None:
        yield rough_spots(signal, chart, budget, most)
        return
    axes = chart.axes
    if axes and not data.uniform:
        yield rough_spots(
            signal, chart.in_time(t_end), budget, most, fine=range(axes), coarse=4 * data.timed or 1
        )
    if data.timed:
        coarse = 1 if data.uniform else 2 + (axes < 3)
        yield rough_spots(
            signal, chart.in_time(t_end), 3 * budget, most, fine=[axes], coarse=coarse
        )


def rough_trial(rough: RoughData, problem: Problem) -> Trial:
    """Points on and beside each spot, along the axis on which it is sharpest."""
    spots = rough.spots
    ladder = np.array([0, *AUDIT_TUNING.ladder])
    spread = np.linspace(0, 1.2, len(ladder))  # of a half-width: past the inflection points
    count = len(spots.piece)
    sharpest = spots.spans.argmin(0) if count else np.zeros(0, int)
    span = spots.spans[sharpest, np.arange(count), None]
    offsets = np.where(span > 0, span * spread, ladder)
    offsets = np.hstack([offsets, -offsets[:, 1:]])

    copies = spots.select(np.repeat(np.arange(count), offsets.shape[1]))
    u = copies.u.copy()
    u[np.repeat(sharpest, offsets.shape[1]), np.arange(u.shape[1])] += offsets.ravel()
    spans = np.maximum(copies.spans, np.abs(offsets).ravel())
    moved = copies._replace(u=u, spans=spans)
    moved = moved.select(np.flatnonzero(((u >= 0) & (u <= 1) & (spans > 0)).all(0)))
    x, normal = moved.chart.place(moved.piece, moved.u)
    if rough.role == "initial":
        x[-1] = 0
    if normal is not None and rough.shape in problem.domain.holes:
        normal = -normal
    return Trial(rough.role, x, moved.widths, rough.shape, normal)
