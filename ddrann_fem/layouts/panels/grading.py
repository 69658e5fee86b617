"""Cut pieces into panels, by their distances from edges and peaks.

Each chain of edges, and each peak, gives a coordinate: a power of the distance from it. A panel is
cut along a direction until no such coordinate changes by more than one step across it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...analysis.inventory import Clues
from ...budget import require
from ...core import Array, chunks, dot
from ...geometry.ellipsoids import Balls
from ...geometry.trapezoids import linked
from ...networks.quads import bilinear
from .surfaces import Pieces, Rim
from .tuning import PANEL_TUNING

PAIRS = 600  # of a panel and a segment, that are sampled at a time


@dataclass(frozen=True, eq=False)
class Attractors:
    """Segments, in order of their `chain`. A peak is one with no length, and with a `width`."""

    start: Array
    step: Array
    chain: Array
    strength: Array
    size: Array
    width: Array

    @staticmethod
    def of(
        rims: Sequence[Rim], peaks: Clues, least: float, power: float, margins: Balls
    ) -> Attractors:
        """Without the edges whose coordinate changes by less than `least` over their own length.

        An edge in the `margins` is blunted, as the charge beside a jump has no limit.
        """
        tuning = PANEL_TUNING
        count = len(peaks.widths)
        points = peaks.x, 0 * peaks.x, np.arange(count), np.full(count, tuning.point_strength)
        tables = [np.vstack([*points, peaks.widths, peaks.widths])]
        for (segments, bends), size in rims:
            strength = np.minimum(bends / (np.pi / 2), 1) ** tuning.bend_power
            lengths = np.linalg.norm(segments[1] - segments[0], axis=0)
            keep = (bends > tuning.sharp) | (
                strength * (lengths / size).clip(max=0.1) ** power > least
            )
            if keep.any():
                own = segments[:, :, keep]
                chain = count + _chains(own, bends[keep], size)
                count = chain.max() + 1
                sizes = np.full(len(chain), size)
                blunt = (
                    margins.hold(own.mean(0)) * tuning.jump_width * margins.radii.min(initial=size)
                )
                tables.append(
                    np.vstack([own[0], own[1] - own[0], chain, strength[keep], sizes, blunt])
                )
        table = np.hstack(tables)
        table = table[:, np.argsort(table[6], kind="stable")]
        return Attractors(table[:3], table[3:6], table[6].astype(int), *table[7:])

    def distance(self, which: Any, x: Array) -> Array:
        """From points (3, ..., m) to m segments."""
        aside, along = self._components(which, x - self._per_point(self.middle, which, x))
        beyond = (np.abs(along) - self.half_length[which]).clip(0)
        return np.sqrt(dot(aside, aside) + beyond * beyond)

    def squares_along(self, which: Array, start: Array, end: Array, t: Array) -> Array:
        """The squares of the distances from the points start + t·(end − start) to m segments."""
        aside, along = self._components(which, start - self._per_point(self.middle, which, start))
        drift, advance = self._components(which, end - start)
        speed = dot(drift, drift)
        nearest = -dot(aside, drift) / speed.clip(1e-300)
        least = aside + nearest * drift
        beyond = np.maximum(np.abs(along + t * advance) - self.half_length[which], 0)
        return dot(least, least) + np.square(np.sqrt(speed) * (t - nearest)) + beyond * beyond

    @cached_property
    def middle(self) -> Array:
        return self.start + self.step / 2

    @cached_property
    def half_length(self) -> Array:
        return np.linalg.norm(self.step, axis=0) / 2

    def _components(self, which: Any, vectors: Array) -> tuple[Array, Array]:
        """Across the segments, and along them."""
        unit = self._per_point(self.step / (2 * self.half_length).clip(1e-300), which, vectors)
        along = dot(vectors, unit)
        return vectors - along * unit, along

    @staticmethod
    def _per_point(vectors: Array, which: Any, x: Array) -> Array:
        return vectors[:, which].reshape(3, *[1] * (x.ndim - 2), -1)

    def coordinate(self, which: Array, distance: Array, power: float) -> Array:
        """A power of the distance and, beyond the size, its logarithm."""
        share = (distance + self.width[which]) / self.size[which]
        rising = np.minimum(share, 1) ** power + PANEL_TUNING.goal_power * np.log(share.clip(1))
        return self.strength[which] * rising

    def near(self, x: Array, reach: Array) -> tuple[Array, Array]:
        """The pairs of a point and a segment within its reach, in order of both."""
        from scipy.spatial.distance import cdist

        middles, halves = self.middle.T, self.half_length
        found = [np.empty((2, 0), int)]
        for s in chunks(len(reach), len(halves)):
            point, segment = np.nonzero(cdist(x[:, s].T, middles) - halves < reach[s, None])
            point += s.start
            found.append(
                np.array([point, segment])[:, self.distance(segment, x[:, point]) < reach[point]]
            )
        point, segment = np.hstack(found)
        return point, segment


def _chains(segments: Array, bends: Array, size: float) -> Array:
    units = segments[1] - segments[0]
    units = units / np.linalg.norm(units, axis=0)
    sharp = bends > PANEL_TUNING.sharp

    def goes_on(a: Array, b: Array) -> Array:
        return (
            sharp[a]
            & sharp[b]
            & (np.abs((units[:, a] * units[:, b]).sum(0)) > np.cos(PANEL_TUNING.sharp))
        )

    return linked(segments, 1e-5 * size, goes_on)


@dataclass(frozen=True, eq=False)
class Grading:
    """`step` is the most that a coordinate may change across a panel. `rate` is the largest κ."""

    attractors: Attractors
    step: float
    power: float
    rate: float

    @cached_property
    def _samples(self) -> Array:
        return np.linspace(0, 1, PANEL_TUNING.samples)

    def _parameter(self, u: Array) -> Array:
        """Samples crowd towards both ends, so that a coordinate from there is nearly linear."""
        rising, falling = u ** (1 / self.power), (1 - u) ** (1 / self.power)
        return rising / (rising + falling)

    def per_length(self, pieces: Pieces) -> Array:
        return np.maximum(PANEL_TUNING.by_size / pieces.size, PANEL_TUNING.by_wave * self.rate)

    def changes(self, pieces: Pieces) -> Array:
        """The most that a coordinate changes between samples, with shape (2, intervals, n)."""
        quads = pieces.quads
        along = self._parameter(self._samples)[:, None, None]
        across = np.array([0.0, 0.5, 1.0])[:, None]
        changes = np.diff(along[:, 0], axis=0) * (quads.lengths * self.per_length(pieces))[:, None]
        panel, segment = self.attractors.near(
            quads.center, PANEL_TUNING.feature_reach * quads.radius
        )
        firsts = np.flatnonzero(
            np.diff(panel, prepend=-1) | np.diff(self.attractors.chain[segment], prepend=-1)
        )
        for members in (
            np.split(firsts, np.flatnonzero(np.diff(firsts // PAIRS)) + 1) if len(firsts) else ()
        ):
            stop = np.append(firsts, len(panel))[np.searchsorted(firsts, members[-1]) + 1]
            s = slice(members[0], stop)
            corners = pieces.corners.take(panel[s], axis=2)
            for axis, order in enumerate([1, -1]):
                start, end = (bilinear(corners, *(0 * across + k, across)[::order]) for k in (0, 1))
                squares = self.attractors.squares_along(segment[s], start, end, along)
                nearest = np.sqrt(np.minimum.reduceat(squares, members - members[0], axis=2))
                nearest = np.maximum(nearest - 3 * pieces.slack[panel[members]], 0)
                values = self.attractors.coordinate(segment[members], nearest, self.power)
                np.maximum.at(
                    changes[axis].T, panel[members], np.abs(np.diff(values, axis=0)).max(1).T
                )
        return changes

    def cut(self, pieces: Pieces) -> tuple[Pieces, Array]:
        """The panels, and how much the coordinates change along each of their two directions."""
        done = []
        for left in reversed(range(PANEL_TUNING.most_cuts)):
            totals = np.cumsum(np.pad(self.changes(pieces), [(0, 0), (1, 0), (0, 0)]), axis=1)
            counts = np.ceil(totals[:, -1].max(0) / self.step - PANEL_TUNING.leeway).astype(int)
            fine = (counts <= 1) | (not left)
            done.append((pieces.select(fine), totals[:, -1, fine]))
            if fine.all():
                break
            pieces = self._split(pieces.select(~fine), totals[:, :, ~fine], counts[~fine])
            require("unknowns", len(pieces.size), "A layout of panels")
        parts, extents = zip(*done, strict=True)
        names = "corners", "size", "slack", "facing", "kind"
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts], -1) for name in names
        }
        return replace(pieces, **arrays), np.hstack(extents)

    def _split(self, pieces: Pieces, totals: Array, counts: Array) -> Pieces:
        """Into strips with equal changes, across the direction that has more."""
        parent = np.repeat(np.arange(len(counts)), counts)
        number = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        axis = totals[:, -1].argmax(0)
        own = totals[axis, :, np.arange(len(counts))]
        # One table serves all pieces, each in a unit interval of its own.
        table = (own / own[:, -1:] + 2 * np.arange(len(counts))[:, None]).ravel()
        shares = (number + np.array([[0], [1]])) / counts[parent]
        u = np.interp(2 * parent + shares, table, np.tile(self._samples, len(counts)))
        lo, hi = self._parameter(np.where((shares == 0) | (shares == 1), shares, u))
        first = axis[parent] == 0
        s, t = np.where(first, [[lo, hi], [0 * lo, 0 * lo + 1]], [[0 * lo, 0 * lo + 1], [lo, hi]])
        children = pieces.select(parent)
        corners = bilinear(children.corners, s[[0, 1, 1, 0]], t[[0, 0, 1, 1]])
        return replace(children, corners=corners.swapaxes(0, 1))
