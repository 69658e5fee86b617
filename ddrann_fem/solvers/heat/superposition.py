"""Add the steady solutions up, and measure u and its errors in time on many points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.local import local_coefficients
from ...core import Array, chunks
from ...layouts.base import Layout, Request
from ...problem.data import ZERO
from ...solution.field import Field, Timeline
from ..outcome import field_of
from ..search import Attempt
from .bands import Band, BandFit
from .poles import Expansion
from .tuning import HEAT_TUNING


class Superposition(NamedTuple):
    """u, its size, and its relative errors from the reach and from the spacing of the poles."""

    field: Field
    scale: float
    reach_error: float
    spacing_error: float


def superpose(
    request: Request,
    expansion: Expansion,
    bands: Sequence[Band],
    attempts: Sequence[Attempt[BandFit]],
) -> Superposition:
    count = len(expansion.misfit)
    fields = [_band_field(request, attempt) for attempt in attempts]
    x = _probes(request, attempts[len(attempts) // 2].layout, float(np.abs(expansion.poles).max()))
    shapes = [field.columns(x) for field in fields]
    table = np.hstack(shapes)

    def largest(weights: Array, table: Array = table) -> float:
        sizes = [0.0]
        for part in chunks(len(weights), len(table) // 16):
            values = table @ weights[part].reshape(-1, table.shape[1]).T
            sizes.append(float(np.abs(values.real if expansion.paired else values).max()))
        return max(sizes)

    scale = max(largest(expansion.valid, table[~request.analysis.source_balls.hold(x)]), 1e-300)
    # The lowest pole has the response to steady data, which is what the fit's error multiplies.
    steady = np.abs(table[:, :count]).max(0) * HEAT_TUNING.clearance
    spacing_error = float(steady @ expansion.misfit) / scale

    floor = HEAT_TUNING.data_share * request.tol * scale
    parts = []
    for band, field, values in zip(bands, fields, shapes, strict=True):
        series = expansion.weights.series[
            :, :, band.poles[0] * count : (band.poles[-1] + 1) * count
        ]
        timeline = Timeline(expansion.weights.breaks, series)
        for summand in field.summands:
            part = replace(summand, timeline=timeline, complex_=not expansion.paired, more=())
            single = len(band.poles) == 1
            parts.append(part if single else _compressed(part, np.abs(values).max(0), floor))
    parts[1:] = [part for part in parts[1:] if any(weights.any() for weights in part.weights)]
    more = tuple(replace(part, background=ZERO) for part in parts[1:])
    field = replace(parts[0], more=more)
    return Superposition(
        field, scale, HEAT_TUNING.reach_safety * largest(expansion.doubt) / scale, spacing_error
    )


def _band_field(request: Request, attempt: Attempt[BandFit]) -> Field:
    solutions, _, singular, strengths = attempt.extra
    field = field_of(request.analysis, attempt.layout, solutions)
    return field if singular is None else singular.added_to(field, strengths)


def _compressed(field: Field, sizes: Array, floor: float) -> Field:
    """The same field on real networks, with as few amplitudes as keep it to within `floor`."""
    assert field.timeline is not None
    series = field.timeline.series
    weights = field.weights
    if not field.complex_:
        series = np.concatenate([series.real, -series.imag], axis=2)
        weights = tuple(np.hstack([own.real, own.imag]) for own in weights)
        sizes = np.tile(sizes, 2)
    sizes = sizes.clip(1e-6 * sizes.max() + 1e-300)  # the probes may have missed a thin layer
    left, values, right = np.linalg.svd(series.reshape(-1, len(sizes)) * sizes, full_matrices=False)
    rank = max(1, int((values > floor / np.sqrt(len(sizes))).sum()))
    mixing = (values[:rank, None] * right[:rank] / sizes).T
    timeline = Timeline(field.timeline.breaks, left[:, :rank].reshape(*series.shape[:2], rank))
    return replace(field, weights=tuple(own @ mixing for own in weights), timeline=timeline)


def _probes(request: Request, layout: Layout, fastest: float) -> Array:
    """Fitted points, and points at all depths below the surfaces, where layers form."""
    pointwise = request.pointwise
    rng = np.random.default_rng(0)
    surfaces = [
        batch for batch in layout.fit if batch.name or len({s.label for s in batch.subnets}) > 1
    ]
    clouds = [pointwise.near_points, request.analysis.inventory.marks]
    least = 0.0
    if balls := request.analysis.source_balls:  # in to where the fastest pole's part is smooth
        beta = np.abs(local_coefficients(pointwise, request.problem.with_time(balls.centers))[0])
        least = min((np.sqrt(beta / fastest) / balls.radii).min(), 0.1)
        clouds.append(balls.spheres(4, np.geomspace(1.001, least, HEAT_TUNING.source_probes)))
    for batches, deep in (layout.fit, False), (surfaces, False), (surfaces, True):
        if batches:
            x = np.hstack([batch.x for batch in batches])
            count = HEAT_TUNING.most_probes // (8 if batches is surfaces else 1)
            pick = (
                rng.integers(x.shape[1], size=count)
                if deep
                else rng.permutation(x.shape[1])[:count]
            )
            x = x[:, pick]
            if deep:
                normal = np.hstack([b.normal + 0 * b.x for b in batches if b.normal is not None])
                depths = pointwise.near_field.length * np.geomspace(1e-9, 1, count)
                x = x + normal[:, pick] * depths * rng.choice([-1, -1, 1], count)
            clouds.append(x)
    x = np.hstack(clouds)
    return x[:, pointwise.problem.domain.touches(x) & ~balls.hold(x, least / 2)]
