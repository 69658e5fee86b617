"""Functions of time as piecewise polynomials, and the Radau scheme that steps through them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..analysis.moments import Moment
from ..analysis.pointwise import PointwiseProblem
from ..assembly.batches import PointBatch
from ..assembly.rows import Assembler
from ..core import EPS, Array
from ..problem.problem import Problem
from ..solution.field import Timeline

STAGES = 20  # a high degree pays: data and solutions are smooth between their breaks


@cache
def scheme() -> tuple[Array, Array, Array]:
    """Radau nodes in (0, 1]; slopes there from values at 0 and at them; the map to a series."""
    nodes = np.sort(legendre.legroots([0] * (STAGES - 1) + [1, -1]).real)
    values = chebyshev.chebvander(np.append(-1, nodes), STAGES)
    slopes = 2 * chebyshev.chebvander(nodes, STAGES - 1) @ chebyshev.chebder(np.eye(STAGES + 1))
    return (nodes + 1) / 2, slopes @ np.linalg.inv(values), np.linalg.inv(values[1:, :-1])


SHORTEST_INTERVAL = 1e-13  # of t_end; what is rough at this scale is a jump
MOST_INTERVALS = 5000
PULSE_EDGES = (-16.0, -4.0, 0.0, 4.0, 16.0)  # half-widths from a pulse at which intervals end
FIRST_INTERVALS = 4  # with these, no pulse that the inventory leaves out fits between the nodes


def first_breaks(moments: Sequence[Moment], end: float) -> Array:
    """Times from 0 to `end` that cut at every break of the data, and fence in every pulse."""
    exact = np.array([0.0, end, *(moment.time for moment in moments if not moment.duration)])
    fences = [m.time + m.duration * np.array(PULSE_EDGES) for m in moments if m.duration]
    loose = np.unique(np.concatenate([np.linspace(0, end, FIRST_INTERVALS + 1), *fences]))
    apart = np.diff(loose, prepend=-end) > SHORTEST_INTERVAL * end
    apart &= (np.abs(loose[:, None] - exact) > 1e3 * SHORTEST_INTERVAL * end).all(1)
    return np.unique(np.concatenate([exact, loose[apart & (loose > 0) & (loose < end)]]))


def inner_nodes() -> tuple[Array, Array]:
    """Chebyshev nodes in (0, 1), which touch no break, and the map from values to a series."""
    angles = np.pi * (np.arange(STAGES)[::-1] + 0.5) / STAGES
    to_series = np.cos(np.arange(STAGES)[:, None] * angles) * 2 / STAGES
    to_series[0] /= 2
    return (np.cos(angles) + 1) / 2, to_series


def tabulate(
    function: Callable[[Array], Array], breaks: Array, tol: float
) -> tuple[Timeline, float]:
    """Halve intervals until a function, with shape (times, entries), is a polynomial on each.

    The second result is the relative error that is left, if there had to be too many intervals.
    """
    nodes, to_series = inner_nodes()
    waiting = np.array([breaks[:-1], breaks[1:]]).T
    done: list[tuple[float, Array]] = []
    scale = 1e-300
    left = 0.0
    while len(waiting):
        lengths = waiting[:, 1] - waiting[:, 0]
        tables = [
            function(start + length * nodes)
            for start, length in zip(waiting[:, 0], lengths, strict=True)
        ]
        series = to_series @ np.array(tables)
        scale = max(scale, float(np.abs(tables).max()))
        tails = np.abs(series[:, -3:]).max((1, 2)) / scale
        # The times are rounded, which makes noise on a steep function in a short interval.
        noise = 30 * EPS * waiting[:, 1] / lengths * np.abs(series[:, 1:]).max((1, 2)) / scale
        rough = (tails > np.maximum(tol, noise)) & (lengths > SHORTEST_INTERVAL * breaks[-1])
        if len(done) + len(waiting) + rough.sum() > MOST_INTERVALS:
            left = float(tails[rough].max(initial=0))
            rough[:] = False
        done += zip(waiting[~rough, 1].tolist(), series[~rough], strict=True)
        start, stop = waiting[rough].T
        middle = (start + stop) / 2
        waiting = np.array([[*start, *middle], [*middle, *stop]]).T
    done.sort(key=lambda entry: entry[0])
    stops, pieces = zip(*done, strict=True)
    return Timeline(np.array([0.0, *stops]), np.array(pieces)), left


def data_at(assembler: Assembler, batch: PointBatch, times: Array) -> Array:
    """The unweighted right-hand side of a batch in space, with a last axis of times."""
    count = batch.x.shape[1]
    problem = assembler.pointwise.problem
    data = [
        problem.coefficients.source,
        problem.limit[0],
        *(c.g for c in problem.boundary.values()),
        *problem.amounts,
    ]
    if all(datum.zero for datum in data):
        rows = count * (1 + (batch.role == "interface"))
        return np.zeros((rows, len(times)))
    x = np.vstack([np.tile(batch.x, len(times)), np.repeat(times, count)])
    normal = None if batch.normal is None else np.tile(batch.normal + 0 * batch.x, len(times))
    values = assembler.data(replace(batch, normal=normal), x).reshape(-1, len(times), count)
    return np.hstack(list(values)).T


def initial_at(pointwise: PointwiseProblem, batch: PointBatch) -> Array:
    """The networks' share of the initial value at the points of an equation batch."""
    values = pointwise.initial(pointwise.problem.with_time(batch.x), batch.subnets[0].label)
    return values + np.zeros(batch.x.shape[1])


def forcing_changes(problem: Problem) -> bool:
    return any(data.timed for data in problem.all_data() if data is not problem.start)
