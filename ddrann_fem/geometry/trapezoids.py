"""Cut a flat region into convex quadrilaterals, from nothing but the segments that bound it.

Segments have shape (2, d, n), and quadrilaterals (4, 2, n). A triangle repeats its last corner.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..core import Array
from .facets import wedge
from .graphs import components
from .partition import groups

CROWDED = 8  # an outline with more segments is fenced in, so that its cuts do not cross the region
FENCE = 0.35  # of its extent: the room around it
SMALL = 0.3  # of the region: a larger outline gets no fence


def linked(segments: Array, reach: float, joins: Callable[[Array, Array], Array]) -> Array:
    """The number of each segment's run. Two that share an end are in one if they `join`.

    That test gets their numbers.
    """
    from scipy.spatial import KDTree

    count = segments.shape[2]
    a, b = KDTree(np.hstack(list(segments)).T).query_pairs(reach, output_type="ndarray").T % count
    keep = joins(a, b)
    return components(count, a[keep], b[keep])


def straightened(segments: Array, slack: float) -> tuple[Array, Array]:
    """Segments with each straight run as one, and for each the number of one of its members."""
    lengths = np.linalg.norm(segments[1] - segments[0], axis=0)
    kept = np.flatnonzero(lengths > slack)
    segments, lengths = segments[:, :, kept], lengths[kept]
    if not len(kept):
        return segments, kept
    units = (segments[1] - segments[0]) / lengths

    def in_line(a: Array, b: Array) -> Array:
        sine = np.linalg.norm(
            units[:, a] - (units[:, a] * units[:, b]).sum(0) * units[:, b], axis=0
        )
        return (sine * np.minimum(lengths[a], lengths[b]) < slack) & (sine < 0.01)

    run = linked(segments, slack, in_line)
    first = np.unique(run, return_index=True)[1]
    ends = np.hstack(list(segments))
    owner = np.tile(run, 2)
    order = np.lexsort(((ends * units[:, first[owner]]).sum(0), owner))
    stops = np.cumsum(np.bincount(owner))
    return np.array([ends[:, order[np.append(0, stops[:-1])]], ends[:, order[stops - 1]]]), kept[
        first
    ]


def convex_pieces(outline: Array, cuts: Array, slack: float) -> Array:
    """Anticlockwise pieces of what the `outline` encloses, of which no `cuts` cross any."""
    if not cuts.shape[2] and (loop := _convex_loop(outline, slack)) is not None:
        if loop.shape[1] <= 4:
            return loop[:, np.arange(4).clip(max=loop.shape[1] - 1)].T[:, :, None]
        middle = np.broadcast_to(loop.mean(1, keepdims=True), loop.shape)
        return np.array([loop, np.roll(loop, -1, axis=1), middle, middle])
    segments = np.concatenate([outline, cuts], axis=2)
    segments = np.concatenate([segments, *_fences(segments, slack)], axis=2)
    return _swept(segments, outline.shape[2], slack)


def _convex_loop(outline: Array, slack: float) -> Array | None:
    """The vertices in order, if the outline is one convex loop."""
    ends = np.hstack(list(outline))
    offsets = ends - ends.mean(1, keepdims=True)
    steps = outline[1] - outline[0]
    heights = wedge(steps[:, :, None], ends[:, None] - outline[0][:, :, None])
    heights /= np.linalg.norm(steps, axis=0)[:, None]
    if ((heights.max(1) > 3 * slack) & (heights.min(1) < -3 * slack)).any():
        return None
    starts = np.where(wedge(*np.split(offsets, 2, axis=1)) > 0, outline[0], outline[1])
    x, y = starts - ends.mean(1, keepdims=True)
    return starts[:, np.argsort(np.arctan2(y, x))]


def crossing(outline: Array, cuts: Array, slack: float) -> Array:
    """The cuts that may run through the region, and not just along or beside it."""
    lo, hi = outline.min((0, 2))[:, None], outline.max((0, 2))[:, None]
    return cuts[:, :, ((cuts.max(0) > lo + slack) & (cuts.min(0) < hi - slack)).all(0)]


def _fences(segments: Array, slack: float) -> Iterator[Array]:
    size = np.ptp(segments, axis=(0, 2)).max()
    for _, members in groups(linked(segments, 3 * slack, lambda a, _: a >= 0)):
        own = segments[:, :, members]
        extent = np.ptp(own, axis=(0, 2)).max()
        if len(members) > CROWDED and extent < SMALL * size:
            (a, b), (c, d) = own.min((0, 2)) - FENCE * extent, own.max((0, 2)) + FENCE * extent
            corners = np.array([[a, c, c, a], [b, b, d, d]])
            yield np.array([corners, np.roll(corners, -1, axis=1)])


def _snapped(values: Array, slack: float) -> Array:
    """Values that are within the slack of each other become one."""
    order = np.argsort(values.ravel())
    ranked = values.ravel()[order]
    new = np.append(True, np.diff(ranked) > slack)
    result = np.empty(values.size)
    result[order] = ranked[new][np.cumsum(new) - 1]
    return result.reshape(values.shape)


def _meetings(segments: Array) -> Array:
    """The abscissae at which two segments cross."""
    start, step = segments[0], segments[1] - segments[0]
    gap = start[:, None] - start[:, :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = wedge(gap, step[:, None]) / wedge(step[:, :, None], step[:, None])
    within = (share > 0) & (share < 1)
    a, b = np.nonzero(within & within.T)
    return start[0, a] + share[a, b] * step[0, a]


def _swept(segments: Array, bounding: int, slack: float) -> Array:
    """Trapezoids between upright lines. The first `bounding` segments tell inside from outside."""
    count = segments.shape[2]
    abscissae = _snapped(np.concatenate([*segments[:, 0], _meetings(segments)]), slack)
    x, y = abscissae[: 2 * count].reshape(2, count), segments[:, 1]
    upright = x[0] == x[1]
    slopes = (y[1] - y[0]) / np.where(upright, 1, x[1] - x[0])

    def height(which: Any, at: Any) -> Any:
        return y[0, which] + slopes[which] * (at - x[0, which])

    spans: list[list[Any]] = []  # the lower and the upper segment, and the left and right end
    previous: dict[tuple[int, int], list[Any]] = {}
    for left, right in pairwise(np.unique(abscissae)):
        active = np.flatnonzero((x.min(0) <= left) & (x.max(0) >= right))
        active = active[np.argsort(height(active, (left + right) / 2))]
        inside = np.cumsum(active < bounding)[:-1] % 2 == 1
        inside &= np.diff(height(active, (left + right) / 2)) > slack
        walls = y[:, upright & (x[0] == left)]
        current = {}
        for pair in zip(active[:-1][inside].tolist(), active[1:][inside].tolist(), strict=True):
            low, high = height(list(pair), left)
            blocked = ((walls.max(0) > low + slack) & (walls.min(0) < high - slack)).any()
            if blocked or pair not in previous:
                spans.append([*pair, left, right])
            current[pair] = spans[-1] if blocked or pair not in previous else previous[pair]
            current[pair][3] = right
        previous = current
    table = np.reshape(spans, (-1, 4)).T
    lower, upper = table[:2].astype(int)
    corners = (lower, table[2]), (lower, table[3]), (upper, table[3]), (upper, table[2])
    return np.array([[at, height(which, at)] for which, at in corners])
