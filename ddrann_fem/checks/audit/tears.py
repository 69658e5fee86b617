"""Follow lines from the near field to far out, and test that u is continuous where its pieces meet.

A wrong piece can meet the equation at every point, and still not fit its neighbours.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...analysis.charts import SHELL_RATIO, volume_chart
from ...analysis.pointwise import PointwiseProblem
from ...core import Array, lattice
from ...networks.jets import IDENTITY, Operator
from ...solution.field import Field
from .conditions import Misses
from .tuning import AUDIT_TUNING


def tears(pointwise: PointwiseProblem, u: Field, time: float) -> Iterator[Misses]:
    """The jumps of u within each material, at a share `time` of t_end."""
    if len(set(u.partition.tiles.tolist())) < 2:
        return
    problem = pointwise.problem
    before, after = _crossings(u, *(problem.with_time(x, time) for x in _lines(pointwise)))
    geometry = problem.geometry
    keep = geometry.material(before) == geometry.material(after)
    for x in before, after:
        keep &= problem.domain.contains(x[: u.dim])
        keep &= u.window is None or u.window.contains(x[: u.dim])
    before, after = before[:, keep], after[:, keep]
    if not keep.any():
        return
    values = [u.share_and_strength(before, IDENTITY, side)[0] for side in (before, after)]
    # The second piece was continued over the gap, which is fair only if that is slight for it.
    reach = u.share_and_strength(after, Operator(gradient=after - before), after)[1]
    errors = np.abs(values[0] - values[1]) * (reach < AUDIT_TUNING.slight_gap)
    yield Misses("the continuity of u", before, errors, np.full(before.shape, np.inf))


def _lines(pointwise: PointwiseProblem) -> tuple[Array, Array]:
    """The ends of segments from a point of each shell towards the centre, and across."""
    chart = volume_chart(pointwise.mapping, 2)
    piece = np.arange(AUDIT_TUNING.volume_points * pointwise.dim) % chart.pieces
    x = chart.place(piece, lattice(len(piece), pointwise.dim, np.random.default_rng(2)))[0]
    center = pointwise.mapping.center[:, None]
    inward = center + (x - center) / SHELL_RATIO**AUDIT_TUNING.line_shells
    return np.hstack([x, x]), np.hstack([inward, np.roll(x, 1, axis=1)])


def _crossings(u: Field, start: Array, end: Array) -> tuple[Array, Array]:
    """For each segment whose ends are in different pieces, points on both sides of one joint."""
    shares = np.linspace(0, 1, AUDIT_TUNING.sections + 1)
    for _ in range(AUDIT_TUNING.section_rounds):
        if not start.shape[1]:
            break
        x = start[:, :, None] + (end - start)[:, :, None] * shares
        piece = u.locate(x.reshape(len(x), -1)).reshape(x.shape[1:])
        changed = piece != piece[:, :1]
        line = np.flatnonzero(changed.any(1))
        first = changed[line].argmax(1)
        start, end = x[:, line, first - 1], x[:, line, first]
    return start, end
