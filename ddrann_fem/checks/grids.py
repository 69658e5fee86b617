"""Estimate the error on a tensor grid.

The weights of each interval's last bubbles show what the next ones would add. That is all of the
error unless the problem magnifies it, as near a resonance. So the estimate of the grid before is
held against the change since, and if it fell short, the present one is raised by as much.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import EPS, Array
from ..layouts.tensor.layout import TensorLayout
from ..layouts.tensor.tails import tails_of
from ..linalg.kronecker import along_all
from ..networks.chains import Chain
from .residuals import Assessment


@dataclass(frozen=True)
class GridEstimateTuning:
    safety: float = 3.0  # the tails of all axes add up
    across_breaks: float = 15.0  # a break across the grid is integrated with an erratic error,
    change_share: float = 0.5  # of which the change from the grid before is a second sample
    probes: tuple[float, ...] = (-1.0, -0.55, 0.1, 0.7)  # in each interval
    rough: float = 0.2  # a grid with a larger estimate tells nothing about later ones
    least_gain: float = 0.25  # and nor does one that is not bettered by this share
    most_magnified: float = 100.0
    roundings: float = 100.0


GRID_ESTIMATE_TUNING = GridEstimateTuning()


def probe_points(chain: Chain) -> Array:
    finite = np.flatnonzero(~chain.infinite)
    s = np.array(GRID_ESTIMATE_TUNING.probes)
    x = chain.place(np.repeat(finite, len(s)), np.tile(s, len(finite)))
    return np.append(x, chain.breaks[finite[-1] + 1])


def probed(chains: Sequence[Chain], points: Sequence[Array], weights: Array) -> Array:
    return along_all([c.matrix(x) for c, x in zip(chains, points, strict=True)], weights)


class Memory(NamedTuple):
    """What a round leaves for the next: values on a grid of points, and its plain estimate."""

    points: list[Array]
    values: Array
    estimate: float
    magnification: float


def assess_on_grid(
    layout: TensorLayout,
    functions: Array,
    before: Memory | None,
    mixing: Array | None = None,
    least: float = 0.0,
) -> tuple[Assessment, Memory]:
    """`functions` has the weights of each case, which is measured against its own size.

    With `mixing`, the cases are those combinations of them, and have one scale. `least` is an
    error that they have on any grid, such as that of an iteration.
    """
    tuning = GRID_ESTIMATE_TUNING
    chains = layout.chains

    def values_at(points: list[Array]) -> Array:
        values = probed(chains, points, functions).reshape(len(functions), -1)
        return values if mixing is None else mixing @ values

    points = list(map(probe_points, chains))
    values = values_at(points)
    scales = np.abs(values).max(1).clip(1e-300)
    cases: Iterable[Array] = functions
    if mixing is not None:
        scales[:] = scales.max()
        cases = (np.tensordot(row, functions, 1) for row in mixing)
    batch, errors = layout.tail_batch(tails_of(chains, zip(cases, scales, strict=True)))
    pointwise = layout.request.pointwise
    offset = np.abs(pointwise.near_field.center).max() / pointwise.detail
    rounding = EPS * (tuning.roundings + offset)
    broken = layout.request.analysis.cusps.extended
    safety = tuning.safety * (tuning.across_breaks if broken else 1)
    plain = max(safety * float(errors.max()), least, rounding)

    factor = 1.0
    change = 0.0
    if before is not None:
        pairs = zip(values_at(before.points), before.values, scales, strict=False)
        change = max(np.abs(now - then).max() / scale for now, then, scale in pairs)
        factor = before.magnification
        if plain < (1 - tuning.least_gain) * before.estimate < tuning.rough:
            factor = float(np.clip(change / (before.estimate - plain), 1, tuning.most_magnified))
    estimate = max(plain * factor, tuning.change_share * change if broken else 0)
    estimate = float(np.nan_to_num(estimate, nan=np.inf))
    found = Assessment(
        {batch: errors}, {}, estimate, scales.max(), magnified=factor > 1, scales=scales
    )
    return found, Memory(points, values, plain, factor)
