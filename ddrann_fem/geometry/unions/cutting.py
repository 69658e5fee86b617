"""Cut facets where those of other parts meet them, and join the pieces that are kept."""

from __future__ import annotations

import numpy as np

from ...core import Array, chunks, dot
from ..facets import wedge
from ..graphs import components
from ..partition import groups

NEWTON_STEPS = 8  # for the crossing of two arcs; one is enough if they are straight
PARALLEL = 1e-9  # the sine below which two arcs do not cross
BULGE_ROOM = 0.15  # of an arc's box, by which it may pass its three points


def cut(facets: Array, others: Array, slack: float) -> list[Array]:
    """Pieces that none of the `others` crosses: arcs, or convex polygons, each as (k, d)."""
    own, other = _near_pairs(facets, others, slack)
    pieces = [[facet] for facet in facets.transpose(2, 0, 1)]
    if facets.shape[1] == 2:
        pair, where = _crossings(facets[:, :, own], others[:, :, other], slack)
        for i, members in groups(own[pair]):
            pieces[i] = _subarcs(facets[:, :, i], where[members], slack)
    else:
        pair = np.flatnonzero(_may_cross(facets[:, :, own], others[:, :, other], slack))
        for i, j in zip(own[pair], other[pair], strict=True):
            normal = _normals(facets[:, :, i])
            halves = (_halves(piece, normal, others[:, :, j], slack) for piece in pieces[i])
            pieces[i] = [half for both in halves for half in both]
    return [piece for of_facet in pieces for piece in of_facet]


def _near_pairs(facets: Array, others: Array, slack: float) -> tuple[Array, Array]:
    """Those whose boxes meet."""

    def box(own: Array) -> tuple[Array, Array]:
        room = slack + BULGE_ROOM * np.ptp(own, axis=0) * (own.shape[1] == 2)
        return own.min(0) - room, own.max(0) + room

    (lo, hi), (start, end) = box(facets), box(others)
    found = [np.empty((2, 0), int)]
    for s in chunks(lo.shape[1], start.shape[1]):
        near = np.flatnonzero(((hi[:, s].max(1) >= start.T) & (lo[:, s].min(1) <= end.T)).all(1))
        meet = (start[:, None, near] <= hi[:, s, None]) & (end[:, None, near] >= lo[:, s, None])
        i, j = np.nonzero(meet.all(0))
        found.append(np.array([i + s.start, near[j]]))
    own, other = np.hstack(found)
    return own, other


def on_arcs(arcs: Array, s: Array | float) -> tuple[Array, Array]:
    """Points and tangents."""
    start, end, middle = arcs
    bulge = 4 * middle - 2 * (start + end)
    return start + s * (end - start) + s * (1 - s) * bulge, end - start + (1 - 2 * s) * bulge


def _crossings(arcs: Array, others: Array, slack: float) -> tuple[Array, Array]:
    """The pairs of arcs that cross or touch at an angle, and where along the first."""
    s, t = np.full((2, arcs.shape[2]), 0.5)
    for _ in range(NEWTON_STEPS):
        (x, along), (y, other) = on_arcs(arcs, s), on_arcs(others, t)
        turn = wedge(along, other)
        crossing = np.abs(turn) > PARALLEL * np.hypot(*along) * np.hypot(*other)
        turn = np.where(crossing, turn, np.inf)
        s = (s + wedge(y - x, other) / turn).clip(0, 1)
        t = (t + wedge(y - x, along) / turn).clip(0, 1)
    gap = np.hypot(*(on_arcs(arcs, s)[0] - on_arcs(others, t)[0]))
    pair = np.flatnonzero(crossing & (gap <= slack))
    return pair, s[pair]


def _subarcs(arc: Array, cuts: Array, slack: float) -> list[Array]:
    least = slack / np.linalg.norm(arc[1] - arc[0])
    cuts = np.sort(cuts[cuts < 1 - least])
    s = np.concatenate([[0], cuts[np.diff(cuts, prepend=0) > least], [1]])
    ends = np.array([s[:-1], s[1:], (s[:-1] + s[1:]) / 2])
    return list(on_arcs(arc, ends.T[:, :, None])[0])


def _normals(triangles: Array) -> Array:
    normal = wedge(triangles[1] - triangles[0], triangles[2] - triangles[0])
    return normal / np.linalg.norm(normal, axis=0)


def _may_cross(triangles: Array, others: Array, slack: float) -> Array:
    """Whether each triangle is on both sides of the other's plane, and that reaches its own."""
    own = ((triangles - others[0]) * _normals(others)).sum(1)
    other = ((others - triangles[0]) * _normals(triangles)).sum(1)
    reaches = (other.min(0) <= slack) & (other.max(0) >= -slack) & (np.ptp(other, axis=0) > slack)
    return reaches & (own.min(0) < -slack) & (own.max(0) > slack)


def _levelled(polygon: Array, heights: Array, slack: float) -> tuple[Array, Array]:
    """With a vertex wherever an edge passes height zero, and the sign of each vertex's height."""
    signs = np.sign(heights) * (np.abs(heights) > slack)
    passing = np.flatnonzero(signs * np.roll(signs, -1) < 0)
    following = (passing + 1) % len(signs)
    share = heights[passing] / (heights[passing] - heights[following])
    added = polygon[passing] + share[:, None] * (polygon[following] - polygon[passing])
    return np.insert(polygon, passing + 1, added, axis=0), np.insert(signs, passing + 1, 0)


def _halves(polygon: Array, normal: Array, triangle: Array, slack: float) -> list[Array]:
    """The polygon, in two if the triangle runs through it."""
    across = _normals(triangle)
    points, signs = _levelled(polygon, (polygon - triangle[0]) @ across, slack)
    if signs.min() >= 0 or signs.max() <= 0:
        return [polygon]
    trace, heights = _levelled(triangle, (triangle - polygon[0]) @ normal, slack)
    along = np.cross(normal, across)
    along /= np.linalg.norm(along)
    own, other = points[signs == 0] @ along, trace[heights == 0] @ along
    shared = min(own.max(), other.max(initial=-np.inf)) - max(own.min(), other.min(initial=np.inf))
    return [points[signs >= 0], points[signs <= 0]] if shared > slack else [polygon]


def middles(pieces: list[Array]) -> tuple[Array, Array]:
    """A point on each piece, and a unit normal there."""
    if pieces[0].shape[1] == 2:
        x, tangent = on_arcs(np.stack(pieces, axis=2), 0.5)
        return x, np.array([tangent[1], -tangent[0]]) / np.hypot(*tangent)
    x, normal = np.empty((2, 3, len(pieces)))
    for _, members in groups(np.array(list(map(len, pieces)))):
        corners = np.stack([pieces[i] for i in members], axis=2)
        x[:, members] = corners.mean(0)
        offsets = corners - x[:, members]
        normal[:, members] = np.cross(offsets, np.roll(offsets, -1, axis=0), axis=1).sum(0)
    return x, normal / np.linalg.norm(normal, axis=0)


def joined(pieces: list[Array], slack: float) -> Array:
    """Facets whose vertices agree, and lie on no edge of another."""
    from scipy.spatial import KDTree

    points = np.vstack(pieces)
    same = components(len(points), *KDTree(points).query_pairs(slack, output_type="ndarray").T)
    distinct = points[np.unique(same, return_index=True)[1]]
    loops = np.split(same, np.cumsum(list(map(len, pieces)))[:-1])
    if points.shape[1] == 2:
        return distinct[[loop for loop in loops if loop[0] != loop[1]]].transpose(1, 2, 0)
    tree = KDTree(distinct)
    triangles = []
    for loop in (loop[loop != np.roll(loop, 1)] for loop in loops):
        if len(loop) < 3:
            continue
        corners = distinct[loop]
        middle = corners.mean(0)
        near = tree.query_ball_point(middle, np.linalg.norm(corners - middle, axis=1).max())
        rim = _with_points_on_edges(corners, distinct[np.setdiff1d(near, loop).astype(int)], slack)
        fan = np.stack([rim, np.roll(rim, -1, axis=0), np.broadcast_to(middle, rim.shape)], axis=1)
        triangles.append(fan if len(rim) > 3 else rim[None])
    return np.vstack(triangles).transpose(1, 2, 0)


def _with_points_on_edges(corners: Array, points: Array, slack: float) -> Array:
    steps = (np.roll(corners, -1, axis=0) - corners).T[:, :, None]
    offsets = points.T[:, None] - corners.T[:, :, None]
    share = dot(offsets, steps) / dot(steps, steps)
    on_edge = (np.linalg.norm(offsets - share * steps, axis=0) < slack) & (share > 0) & (share < 1)
    edge, point = np.nonzero(on_edge)
    place = np.concatenate([np.arange(len(corners)), edge + share[edge, point]])
    return np.vstack([corners, points[point]])[np.argsort(place)]
