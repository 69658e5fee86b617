"""Separate data that changes into a few shapes in space, each with an amplitude in time."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...analysis.local import local_coefficients
from ...analysis.moments import JUST_AFTER
from ...assembly.batches import PointBatch
from ...assembly.rows import Assembler
from ...core import EPS, Array
from ...layouts.base import Layout, Request
from ...linalg.workers import Workers
from ...solution.field import Timeline
from ..outcome import factorer_for
from ..time_series import STAGES, data_at, forcing_changes, inner_nodes, tabulate
from .tuning import HEAT_TUNING


class Forcing(NamedTuple):
    """data(t) = data(times[0]) + Σⱼ amplitudes(t)[j]·(data(times[j]) − data(times[0])), j ≥ 1.

    The first amplitude is 1. `error` is what is left, relative to the data.
    """

    times: Array
    amplitudes: Timeline
    error: float = 0.0

    def columns(self, assembler: Assembler, batch: PointBatch) -> Array:
        """The unweighted right-hand side that goes with each amplitude."""
        return self.by_amplitude(data_at(assembler, batch, self.times))

    def by_amplitude(self, values: Array) -> Array:
        """From values at the `times`, on the last axis."""
        return np.hstack([values[:, :1], values[:, 1:] - values[:, :1]])


def separate_data(request: Request, layout: Layout, breaks: Array) -> Forcing:
    """An interpolative decomposition in time of the data on a layout's points."""
    end = breaks[-1]
    assembler = factorer_for(request, Workers(), forced=False).assembler
    # A short pulse does little to u against its height, and so needs more of its digits.
    pulses = [m.duration for m in request.analysis.inventory.moments if m.duration]
    tol = max(HEAT_TUNING.data_share * request.tol * min(pulses, default=end) / end, 100 * EPS)
    start = np.array([JUST_AFTER * end])
    constant = np.zeros((len(breaks) - 1, STAGES, 1))
    constant[:, 0] = 1
    if not forcing_changes(assembler.pointwise.problem):
        return Forcing(start, Timeline(breaks, constant))

    sketch = _sketch(assembler, layout)
    table, error = tabulate(sketch, breaks, tol)
    nodes, to_series = inner_nodes()
    times = (table.breaks[:-1, None] + np.diff(table.breaks)[:, None] * nodes).ravel()
    values = np.linalg.solve(to_series, table.series).reshape(len(times), -1)
    if not np.abs(sketch(start)).max() <= 10 * np.abs(values).max():  # such as a flux 1/√t
        start = times[-1:]
    changes = (values - sketch(start)).T

    triangle, order = scipy.linalg.qr(changes, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle)) / max(np.linalg.norm(values, axis=1).max(), 1e-300)
    rank = int((sizes > tol).sum())
    if rank > 0.9 * HEAT_TUNING.sketch:  # there may be more shapes than the sketch can hold
        error = max(error, float(sizes[-1]))
    amplitudes = np.ones((len(times), 1 + rank), changes.dtype)
    amplitudes[order, 1:] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    series = to_series @ amplitudes.reshape(-1, STAGES, 1 + rank)
    return Forcing(np.append(start, times[order[:rank]]), Timeline(table.breaks, series), error)


def _sketch(assembler: Assembler, layout: Layout) -> Callable[[Array], Array]:
    """Random combinations of the weighted right-hand sides, as a function of times."""
    alike: dict[Hashable, list[PointBatch]] = {}
    for batch in (*layout.fit, *(b for b in layout.fresh if b.role != "probe")):
        labels = tuple(subnet.label for subnet in batch.subnets)
        if batch.role != "interface" or labels[0] != labels[1]:
            alike.setdefault((batch.role, batch.name, labels), []).append(batch)
    merged = [_merged(assembler, batches) for batches in alike.values()]
    pointwise = assembler.pointwise
    problem = pointwise.problem
    beta = np.abs(local_coefficients(pointwise, problem.with_time(pointwise.near_points))[0]).min()
    resistance = pointwise.detail ** (2 - problem.dim) / max(beta, 1e-300)  # from an amount to u
    amounts = np.full(len(problem.amounts), resistance)
    weights = np.concatenate([*(weight for _, weight in merged), amounts])
    mix = np.random.default_rng(0).normal(
        size=(len(weights), min(len(weights), HEAT_TUNING.sketch))
    )
    mix *= weights[:, None]

    def sketch(times: Array) -> Array:
        rows = [data_at(assembler, batch, times) for batch, _ in merged]
        return np.vstack([*rows, problem.amounts_at(times)]).T @ mix

    return sketch


def _merged(assembler: Assembler, batches: list[PointBatch]) -> tuple[PointBatch, Array]:
    """Batches of one condition as one, with its row weights, and with fewer points if many."""
    x = np.hstack([batch.x for batch in batches])
    pick = np.random.default_rng(0).permutation(x.shape[1])[: HEAT_TUNING.most_rows]
    normals = [batch.normal + 0 * batch.x for batch in batches if batch.normal is not None]
    weights = np.hstack([assembler.block(b).weight.reshape(-1, b.x.shape[1]) for b in batches])
    normal = np.hstack(normals)[:, pick] if normals else None
    return replace(batches[0], x=x[:, pick], normal=normal), weights[:, pick].ravel()
