"""Which densities on the panels are features.

A panel has a constant one, and a linear one for each direction in which it is wide enough to need
it. Tiny panels, such as the facets of a curved surface, share three in groups.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import Array, chunks
from .grading import Grading
from .surfaces import Pieces
from .tuning import PANEL_TUNING

LEAST_SPREAD = 1e-2  # of a step: a group that is narrower along a direction is constant along it


class Densities(NamedTuple):
    """Feature entries[1, k] has values[k] of density entries[0, k]. Each lies at its `anchor`."""

    entries: Array
    values: Array
    anchors: Array


def densities_on(pieces: Pieces, wide: Array, grading: Grading) -> Densities:
    """`wide` says along which of its two directions each panel needs a linear density."""
    centers = pieces.quads.center
    panel, kind = np.nonzero(np.vstack([wide.any(0), wide]).T)
    entries = [np.array([3 * panel + kind, np.arange(len(panel))])]
    values = [np.ones(len(panel))]
    anchors = list(centers[:, panel].T)
    tiny = np.flatnonzero(~wide.any(0))
    places = _places(pieces.select(tiny), grading)
    for members in _groups(places, np.arange(len(tiny)), grading.step) if len(tiny) else ():
        own = tiny[members]
        shares = pieces.quads.area[own] / pieces.quads.area[own].sum()
        offsets = np.sqrt(shares) * (places[:, members] - places[:, members] @ shares[:, None])
        _, spreads, patterns = np.linalg.svd(offsets, full_matrices=False)
        varying = patterns[:2][spreads[:2] > LEAST_SPREAD * grading.step] * np.sqrt(shares)
        for charges in shares, *varying:
            entries.append(np.array([3 * own, np.full(len(own), len(anchors))]))
            values.append(charges)
            anchors.append(centers[:, own] @ shares)
    return Densities(np.hstack(entries), np.concatenate(values), np.array(anchors).T)


def _places(pieces: Pieces, grading: Grading) -> Array:
    """Coordinates in which a density varies evenly: position, normal, and distance from an edge."""
    quads = pieces.quads
    attractors = grading.attractors
    from_edges = np.zeros(len(quads))
    for s in chunks(len(quads), len(attractors.chain)) if len(attractors.chain) else ():
        everything = np.arange(len(attractors.chain))
        distance = attractors.distance(everything, quads.center[:, s, None])
        nearest = distance.argmin(1)
        from_edges[s] = attractors.coordinate(nearest, distance.min(1), grading.power)
    normal = PANEL_TUNING.by_turn * quads.normal * pieces.facing
    return np.vstack([quads.center * grading.per_length(pieces), normal, from_edges])


def _groups(places: Array, members: Array, step: float) -> Iterator[Array]:
    """Halve a set along its longest axis, until none is longer than the step."""
    offsets = places[:, members] - places[:, members].mean(1, keepdims=True)
    along = np.linalg.eigh(offsets @ offsets.T)[1][:, -1] @ offsets
    count = int(np.ceil(np.ptp(along) / step))
    if count <= 1:
        yield members
        return
    upper = along > along.min() + np.ptp(along) * (count // 2) / count
    yield from _groups(places, members[~upper], step)
    yield from _groups(places, members[upper], step)
