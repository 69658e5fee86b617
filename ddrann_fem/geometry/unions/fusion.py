"""Keep those pieces of the parts' surfaces that have the body on one side only."""

from __future__ import annotations

import numpy as np

from ...core import Array, assign
from ..facets import Faceted
from .cutting import cut, joined, middles

TOUCHING = 1e-6  # of the size: faces this close touch, as text files may have only seven digits
PROBE = 3.0  # slacks: the step off a piece that tells its sides apart


class Part(Faceted):
    """Closed facets as they come, facing either way."""

    def __init__(self, facets: Array) -> None:
        assign(self, facets=facets, name=None)


def fused(surfaces: list[Array], cavities: bool) -> Array:
    """The facets of the union. With `cavities`, a surface that is wholly in another is one."""
    whole = np.concatenate(surfaces, axis=2)
    slack = _slack(whole)
    parts = list(map(Part, surfaces))
    lo, hi = np.transpose([part.bounds for part in parts], (1, 2, 0))
    near = ((lo[:, :, None] <= hi[:, None] + slack) & (lo[:, None] <= hi[:, :, None] + slack)).all(
        0
    )
    neighbours = [np.flatnonzero(row) for row in near]
    crowded = [i for i, own in enumerate(neighbours) if len(own) > 1]
    pieces = {}
    sides = {}
    for i in crowded:
        others = np.concatenate([surfaces[j] for j in neighbours[i] if j != i], axis=2)
        pieces[i] = cut(surfaces[i], others, slack)
        x, normal = middles(pieces[i])
        probes = np.hstack([x - PROBE * slack * normal, x + PROBE * slack * normal])
        sides[i] = np.array([parts[j].contains(probes).reshape(2, -1) for j in neighbours[i]])

    signs = np.ones(len(parts), int)
    for i in (i for i in crowded if cavities and len(pieces[i]) == parts[i].pieces):
        signs[i] = (-1) ** sides[i].all((1, 2)).sum()
    kept = []
    for i in crowded:
        behind, ahead = np.tensordot(signs[neighbours[i]], sides[i], 1) > 0
        earlier = sides[i][neighbours[i] < i]
        taken = (earlier[:, 0] != earlier[:, 1]).any(0)  # it lies on the surface of an earlier part
        kept += [pieces[i][k] for k in np.flatnonzero((behind != ahead) & ~taken)]
    if len(kept) == sum(map(len, pieces.values())) == sum(parts[i].pieces for i in crowded):
        return whole
    alone = (surface for i, surface in enumerate(surfaces) if i not in pieces)
    return np.concatenate([*alone, joined(kept, slack)], axis=2)


def _slack(facets: Array) -> float:
    single = np.array_equal(facets, facets.astype(np.float32))
    rounding = np.finfo(np.float32 if single else float).eps * np.abs(facets).max()
    return float(TOUCHING * np.ptp(facets, axis=(0, 2)).max() + rounding)
