"""How large a solution is: max|u − u∞| on the points of some batches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..assembly.batches import Discretisation, PointBatch, Subnet, Weights
from ..assembly.rows import Assembler
from ..core import Array
from ..geometry.partition import groups
from ..networks.jets import IDENTITY
from ..solution.field import growth

MOST_POINTS = 1000  # of a batch are enough to see that
BALL_POINTS = 24  # and on the ball around a point source


def largest(
    cases: Sequence[Assembler], batches: Sequence[PointBatch], columns: Weights, thinning: int = 1
) -> Array:
    """For the columns of the `cases`; and the plain maximum for any further ones."""
    sizes = np.zeros(1)
    for batch in batches:
        subnet = batch.subnets[0]
        x = _thinned(batch, thinning)
        values = subnet.network.combine(x, IDENTITY, columns[subnet])
        sizes = np.maximum(sizes, _size(cases, subnet, x, values))
    return sizes


def largest_outside_balls(
    case: Assembler,
    layout: Discretisation,
    batches: Sequence[PointBatch],
    weights: Weights,
    strengths: Array,
) -> Array:
    """With the singular parts, on the balls around the point sources and beyond."""
    singular = case.singular
    assert singular is not None
    rims = np.empty((case.pointwise.dim, 0))
    if singular.balls:
        rims = singular.balls.spheres(BALL_POINTS, np.array([1.001]))
    rims = rims[:, case.pointwise.problem.domain.contains(rims)]
    clouds = [
        (layout.subnets[i], rims[:, own]) for i, own in groups(layout.partition().locate(rims))
    ]
    sizes = np.full(strengths.shape[1], singular.height)
    for subnet, x in (*clouds, *((batch.subnets[0], _thinned(batch, 1)) for batch in batches)):
        if (x := x[:, ~singular.balls.hold(x)]).shape[1]:
            values = subnet.network.combine(x, IDENTITY, weights[subnet])
            values = values + singular.apply(IDENTITY, x, subnet.label, strengths)
            sizes = np.maximum(sizes, _size([case] * len(sizes), subnet, x, values))
    return sizes


def _thinned(batch: PointBatch, thinning: int) -> Array:
    return batch.x[:, :: 1 + thinning * batch.x.shape[1] // MOST_POINTS]


def _size(cases: Sequence[Assembler], subnet: Subnet, x: Array, values: Array) -> Array:
    for k, case in enumerate(cases):
        if case.forced and not case.pointwise.lifted(subnet.label):
            known = np.nan_to_num(case.pointwise.background(x), posinf=0, neginf=0)
            values = values - known[:, None] * (np.arange(values.shape[1]) == k)
    if cases[0].infinity.logarithmic:
        pointwise = cases[0].pointwise
        values = values / growth(x, pointwise.problem.geometry, pointwise.near_field)[:, None]
    return np.abs(values).max(0)
