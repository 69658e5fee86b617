"""Estimate the error of a fit.

Two things are measured, and the estimate is the larger. One is the residual on fresh points, scaled
so that it is the error that it causes locally. The other is how much the system magnifies
residuals: it is solved again for its own residuals with random signs, and the size of that answer
shows resonances, floating conductors and errors that add up over many patches.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..analysis.infinity import Infinity
from ..assembly.batches import PointBatch, Subnet
from ..assembly.rows import Assembler
from ..assembly.system import System
from ..core import EPS, Array
from ..layouts.base import Layout
from ..networks.jets import IDENTITY
from ..solution.field import growth

LOCAL_SAFETY = 2.0  # fresh points miss the very peak of a residual
RESPONSE_SAFETY = 2.0  # true residuals are more coherent than random ones
SIZE_POINTS = 1000  # of a batch are enough to see how large a solution is
# On a line the degree is so high that an equation's residual has almost none of the slow variation
# of white noise. This factor was measured.
LINE_NOISE = 0.2
TRIALS = 2  # random right-hand sides

Misfit = Callable[[PointBatch], Array]


@dataclass(eq=False)
class Attempt:
    """A fit on one layout. Weights have a last axis of cases, such as modes or times.

    `errors` (on fresh batches) and `fit` (on fitted ones) are relative to `scale`. `surplus` is the
    part of the estimate that comes from a term on trial at infinity.
    """

    layout: Layout
    weights: dict[Subnet, Array]
    errors: dict[PointBatch, Array]
    fit: dict[PointBatch, Array]
    estimate: float
    scale: float
    surplus: float = 0.0
    extras: dict[str, object] = field(default_factory=dict)

    @property
    def local(self) -> float:
        return max((float(values.max()) for values in self.errors.values()), default=0.0)

    @property
    def worst(self) -> tuple[PointBatch, Array]:
        """The batch and the point with the largest fresh residual."""
        batch = max(self.errors, key=lambda batch: self.errors[batch].max())
        return batch, batch.x[:, int(self.errors[batch].argmax()) % batch.x.shape[1]]


def _thinned(batch: PointBatch) -> PointBatch:
    return replace(batch, x=batch.x[:, :: 1 + batch.x.shape[1] // SIZE_POINTS])


def assess(
    system: System,
    assembler: Assembler,
    infinity: Infinity,
    weights: dict[Subnet, Array],
    residuals: Array,
    misfit: Misfit,
    together: bool = False,
) -> Attempt:
    """`misfit` gives the weighted residuals on a fresh batch, with a last axis of cases.

    Each case is measured against its own size or, if they go `together`, against the largest.
    """
    layout, pointwise, rng = system.layout, assembler.pointwise, np.random.default_rng(0)
    assert isinstance(layout, Layout)
    cases = residuals.shape[1]

    def level(batch: PointBatch) -> Array:
        if infinity.limit != "log" or infinity.on_trial:
            return np.ones((1, 1))
        return 1 / growth(batch.x, pointwise.problem.geometry, pointwise.near_field)[:, None]

    thinned = [_thinned(b) for b in layout.fresh if not layout.separable or b.role == "equation"]

    def largest(columns: dict[Subnet, Array]) -> Array:
        """max|u − u∞| for the cases, and the plain maximum for any further columns."""
        sizes = np.zeros(1)
        for batch in thinned:
            subnet = batch.subnets[0]
            values = subnet.network.combine(batch.x, IDENTITY, columns[subnet])
            if assembler.forced and not pointwise.lifted(subnet.label):
                known = np.nan_to_num(pointwise.background(batch.x), posinf=0, neginf=0)
                values = values - known[:, None] * (np.arange(values.shape[1]) < cases)
            sizes = np.maximum(sizes, (np.abs(values) * level(batch)).max(0))
        return sizes

    balance = np.ones(1) if together or cases == 1 else largest(weights).clip(1e-300)
    noise = np.abs(residuals / balance).max(1)[:, None] * rng.normal(size=(len(residuals), TRIALS))
    for batch, rows in zip(layout.fit, system.rows, strict=True):
        if batch.role == "equation" and len(batch.x) == 1:
            noise[rows] *= LINE_NOISE
    echo, _ = system.solve(noise, roughly=True)
    scale, echoes = np.split(
        largest({z: np.hstack([weights[z], echo[z]]) for z in layout.subnets}), [cases]
    )
    scale = (np.full(cases, scale.max()) if together else scale).clip(1e-300)
    response = float(echoes.max() * balance[0] / scale[0])

    def relative(batch: PointBatch) -> Array:
        values = (np.abs(misfit(batch)) / scale).max(1) * assembler.block(batch).unit
        values[np.isnan(values)] = np.inf
        return values

    errors = {batch: relative(batch) for batch in layout.fresh if batch.role != "probe"}
    sizes = np.abs(residuals / scale).max(1) * system.unit
    fit = {batch: sizes[rows] for batch, rows in zip(layout.fit, system.rows, strict=True)}
    attempt = Attempt(layout, weights, errors, fit, 0.0, float(scale.max()))
    # Far from the origin, the points themselves are rounded.
    rounding = EPS * (40 + np.abs(pointwise.near_field.center).max() / pointwise.detail)
    attempt.estimate = max(
        LOCAL_SAFETY * attempt.local, RESPONSE_SAFETY * response, float(rounding)
    )
    attempt.estimate += max(
        float(np.max(z.network.defect(weights[z]) / scale)) for z in layout.subnets
    )
    if not system.factorization.determined:
        attempt.estimate = max(attempt.estimate, 1.0)
    if infinity.on_trial:
        for subnet in (subnet for subnet in layout.subnets if subnet.limiting):
            attempt.surplus = max(
                attempt.surplus, float((np.abs(weights[subnet][-1]) / scale).max())
            )
            weights[subnet] = np.vstack([weights[subnet][:-1], 0 * weights[subnet][-1]])
        attempt.estimate += attempt.surplus
    return attempt
