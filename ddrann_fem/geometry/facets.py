"""Shapes that are bounded by many facets: polygons, and what a mesh encloses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ..core import EPS, Array, assign, chunks, dot, reals, show
from ..errors import ProblemError
from .shapes import Hits, NearField, Shape, checked_name

# Rays for the parity test run in this direction, which no mesh line is likely to share.
SKEW = np.array([0.6154797087, 0.3826834324, 0.6890198771])
FEW_FACETS = 200  # are not worth sifting again for each chunk of segments
SMOOTH = 1e-9  # the angle between two edges below which their vertex is no corner


def _pairs(points: Array, centers: Array, radii: Array) -> tuple[Array, Array]:
    """All (point, ball) pairs with the point in the ball."""
    from scipy.spatial import KDTree

    found = KDTree(points.T, balanced_tree=False).query_ball_point(centers.T, radii)
    balls = np.repeat(np.arange(len(found)), [len(members) for members in found])
    return np.fromiter(chain.from_iterable(found), int, len(balls)), balls


def wedge(a: Array, b: Array) -> Array:
    return a[0] * b[1] - a[1] * b[0] if len(a) == 2 else np.cross(a, b, axis=0)


@dataclass(frozen=True, eq=False, init=False)
class Faceted(Shape):
    """What closed facets enclose. `facets` has shape (3, d, n), and gives three points of each.

    In 3D they are the corners of a triangle. In 2D they are the start, the end and the middle of a
    parabolic arc. Facets are ordered so that neighbours stay together, and face outwards.
    """

    facets: Array
    name: str | None

    def _build(self, facets: Array, name: str | None) -> None:
        from scipy.spatial import KDTree

        if facets.shape[1] == 3:
            facets = facets[:, :, KDTree(facets.mean(0).T, leafsize=1).indices]
        assign(self, facets=facets, name=checked_name(name))
        middle = np.full((self.dim - 1, self.pieces), 0.5)
        x, area = self.surface(np.arange(self.pieces), middle, NearField(np.zeros(self.dim), 1))
        step = area / np.linalg.norm(area, axis=0) * (1e-6 * self._balls[1] + 2 * self.slack())
        inward = self.contains(x + step)
        assign(self, facets=np.where(inward, facets[[1, 0, 2]], facets))
        del self.__dict__["_terms"]

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        """(a, b, c) with the points a + b·s + c·s² on an arc, or a + b·s + c·t on a triangle."""
        start, end, third = self.facets
        if len(start) == 3:
            return start, end - start, third - start
        bulge = 4 * (third - (start + end) / 2)
        bulge = bulge * (np.abs(bulge) > 64 * EPS * np.abs(self.facets).max())
        return start, end - start + bulge, -bulge

    @cached_property
    def _balls(self) -> tuple[Array, Array]:
        centers = self.facets.mean(0)
        return centers, 1.05 * np.linalg.norm(self.facets - centers, axis=1).max(0)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        points = self.facets
        if points.shape[1] == 2:  # an arc lies within the triangle of its Bézier points
            points = np.array([points[0], points[1], self._terms[0] + self._terms[1] / 2])
        return points.min((0, 2)), points.max((0, 2))

    @property
    def pieces(self) -> int:
        return self.facets.shape[2]

    @cached_property
    def corners(self) -> Array:
        from scipy.spatial import KDTree

        if self.dim != 2:
            return super().corners
        a, b, c = self._terms
        arriving = (b + 2 * c)[:, KDTree(self.facets[1].T).query(a.T)[1]]
        return a[:, np.abs(np.arctan2(wedge(arriving, b), dot(arriving, b))) > SMOOTH]

    def surface(self, piece: Array, s: Array, near_field: NearField) -> tuple[Array, Array]:
        a, b, c = (term[:, piece] for term in self._terms)
        if len(s) == 1:
            tangent = b + 2 * c * s
            return a + s * (b + c * s), np.array([tangent[1], -tangent[0]])
        return a + s[0] * (b + s[1] * (c - b)), s[0] * wedge(b, c)

    def _meet(self, start: Array, step: Array, facet: Array) -> tuple[Array, Array, Array]:
        """For pairs of a line and a facet: those that meet, how far along, and the normals."""
        a, b, c = (term[:, facet] for term in self._terms)
        offset = start - a
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.dim == 3:
                normal, moment = wedge(b, c), wedge(offset, step)
                det = -dot(step, normal)
                s, t = dot(c, moment) / det, -dot(b, moment) / det
                pair = np.flatnonzero((s >= 0) & (t >= 0) & (s + t <= 1))
                return pair, (dot(offset, normal) / det)[pair], normal[:, pair]
            p, q, r = wedge(c, step), wedge(b, step), -wedge(offset, step)
            half = -(q + np.copysign(np.sqrt(q * q - 4 * p * r), q)) / 2
            roots = np.array([r / half, half / p])
        which, pair = np.nonzero((roots >= 0) & (roots < 1))
        s, b, c, step = roots[which, pair], b[:, pair], c[:, pair], step[:, pair]
        fraction = dot(s * (b + c * s) - offset[:, pair], step) / dot(step, step)
        return pair, fraction, np.array([b[1] + 2 * c[1] * s, -b[0] - 2 * c[0] * s])

    def cross(self, start: Array, end: Array) -> Hits:
        centers, radii = self._balls
        lo, hi = np.minimum(start, end), np.maximum(start, end)

        def within(facets: Array, part: slice) -> Array:
            above = centers[:, facets].T + radii[facets, None] >= lo[:, part].min(1)
            below = centers[:, facets].T - radii[facets, None] <= hi[:, part].max(1)
            return facets[(above & below).all(1)]

        near_any = within(np.arange(self.pieces), slice(None))
        step = end - start
        lines, facets = [np.empty(0, int)], [np.empty(0, int)]
        for part in chunks(start.shape[1], len(near_any)):
            near = within(near_any, part) if len(near_any) > FEW_FACETS else near_any
            offset = centers[:, None, near] - start[:, part, None]
            unit = (step[:, part] / np.linalg.norm(step[:, part], axis=0))[:, :, None]
            aside = offset - dot(offset, unit) * unit
            line, facet = np.nonzero(dot(aside, aside) <= radii[near] ** 2)
            lines.append(line + part.start)
            facets.append(near[facet])
        line = np.concatenate(lines)
        pair, fraction, normal = self._meet(start[:, line], step[:, line], np.concatenate(facets))
        keep = (fraction >= 0) & (fraction <= 1)
        unit = normal[:, keep] / np.linalg.norm(normal[:, keep], axis=0)
        return Hits(line[pair[keep]], fraction[keep], unit)

    def contains(self, x: Array, margin: float = 0.0) -> Array:
        lo, hi = (bound[:, None] for bound in self.bounds)
        inside: Any = ((x >= lo - abs(margin)) & (x <= hi + abs(margin))).all(0)
        candidates = np.flatnonzero(inside)
        for part in chunks(len(candidates), 4):
            y = x[:, candidates[part]]
            odd = self._parity(y)
            if margin:
                doubtful = np.flatnonzero(odd == (margin > 0))
                odd[doubtful[self._touching(y[:, doubtful], abs(margin))]] = margin < 0
            inside[candidates[part]] = odd
        return inside

    @property
    def _ray(self) -> Array:
        return SKEW[: self.dim]

    def _parity(self, x: Array) -> Array:
        ray, (centers, radii) = self._ray, self._balls
        across = np.linalg.svd(ray[None])[2][1:]
        point, facet = _pairs(across @ x, across @ centers, radii)
        step = np.broadcast_to(ray[:, None], (self.dim, len(point)))
        pair, fraction, _ = self._meet(x[:, point], step, facet)
        return np.bincount(point[pair[fraction > 0]], minlength=x.shape[1]) % 2 == 1

    def _touching(self, x: Array, margin: float) -> Array:
        """The numbers of the points that are within a small `margin` of a facet."""
        point, facet = _pairs(x, self._balls[0], self._balls[1] + margin)
        a, b, c = (term[:, facet] for term in self._terms)
        offset = x[:, point] - a
        if self.dim == 2:
            s = np.full(len(point), 0.5)
            for _ in range(6):  # Gauss–Newton for the nearest point of the arc
                tangent = b + 2 * c * s
                s = np.clip(
                    s + dot(offset - s * (b + c * s), tangent) / dot(tangent, tangent), 0, 1
                )
            return point[np.linalg.norm(offset - s * (b + c * s), axis=0) <= margin]
        normal = wedge(b, c)
        normal /= np.linalg.norm(normal, axis=0)
        close = np.abs(dot(offset, normal)) <= margin
        for corner, edge in (0, b), (b, c - b), (c, -c):
            beyond = dot(wedge(offset - corner, edge), normal)
            close &= beyond <= margin * np.linalg.norm(edge, axis=0)
        return point[close]


class Polygon(Faceted):
    """A polygon that does not cross itself.

    Parameters
    ----------
    vertices
        A list of (x, y) pairs in either direction, closed or not.
    name
        What its boundary is called in `conditions` and `flux`; `polygon` by default.

    Examples
    --------
    >>> wedge = dd.Polygon([(0, 0), (2, -0.5), (2, 0.5)], name="wedge")
    """

    def __init__(self, vertices: Any, name: str | None = None) -> None:
        points = reals(vertices, "A polygon's vertices")
        if points.ndim != 2 or points.shape[1] != 2:
            raise ProblemError(
                "A polygon's vertices must be a list of (x, y) pairs, but have shape "
                f"{points.shape}. Transpose an array of shape (2, n)."
            )
        gaps = np.linalg.norm(points - np.roll(points, -1, axis=0), axis=1)
        start = points[gaps > 1e-13 * gaps.max(initial=0)].T
        if start.shape[1] < 3:
            raise ProblemError(f"A polygon needs three distinct vertices, not {start.shape[1]}.")
        end = np.roll(start, -1, axis=1)
        assign(self, facets=np.array([start, end, (start + end) / 2]), name=name)
        self._require_simple(start, end)
        self._build(self.facets, name)

    def _require_simple(self, start: Array, end: Array) -> None:
        step = end - start
        hits = self.cross(start + 1e-9 * step, end - 1e-9 * step)
        own = np.abs(dot(hits.normal, step[:, hits.segment])) < 1e-9 * np.hypot(*step)[hits.segment]
        following = np.roll(step, -1, axis=1)
        folded = np.abs(np.arctan2(wedge(step, following), dot(step, following))) > np.pi - SMOOTH
        _, first = np.unique(start, axis=1, return_index=True)
        repeated = np.delete(np.arange(start.shape[1]), first)
        faults = np.concatenate([hits.segment[~own], np.flatnonzero(folded), repeated])
        if len(faults):
            raise ProblemError(
                "The polygon crosses or touches itself on the edge from "
                f"{show(start[:, faults[0]])} to {show(end[:, faults[0]])}. List the vertices in "
                "order around the outline."
            )


def vertex_numbers(nodes: Array) -> tuple[Array, Array]:
    """The distinct vertices, and their numbers in each facet. Coincident vertices are one."""
    from scipy.spatial import KDTree

    dim = nodes.shape[1]
    points = nodes[:dim].transpose(0, 2, 1).reshape(-1, dim)
    near = KDTree(points).query_ball_point(points, 1e-10 * np.ptp(points, axis=0).max())
    return points, np.array([min(group) for group in near]).reshape(dim, -1)
