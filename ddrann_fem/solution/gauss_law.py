"""The flux into a hole, from the charges of the sources inside it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..analysis.media import conductance_of
from ..core import Array
from ..geometry.materials import NUDGE, Contact, MaterialGeometry
from ..geometry.shapes import NearField, Shape
from ..networks.base import Inside, Network
from ..problem.data import Data
from .field import Field

LONE_PROBES = 4000  # points that show whether anything touches a hole


@lru_cache(maxsize=256)
def lone_surface(
    geometry: MaterialGeometry, near_field: NearField, hole: Shape, across: bool = False
) -> Contact | None:
    """Points all over a hole with one name, if it touches nothing or, at most, lies `across`
    materials.
    """
    domain = geometry.domain
    if hole is domain.outer or hole.thin or not hole.bounded or domain.dim == 1:
        return None
    if len(set(hole.names)) > 1 or domain.parts_of(hole):
        return None
    contacts = list(geometry.probe(hole, near_field, LONE_PROBES))
    if not contacts or (len({contact.labels for contact in contacts}) > 1 and not across):
        return None
    x = np.hstack([contact.x for contact in contacts])
    normal = np.hstack([contact.normal for contact in contacts])
    points = geometry.scattered(hole, near_field, LONE_PROBES).x
    whole = np.count_nonzero(points[0] > 0) if domain.symmetry else points.shape[1]
    return contacts[0]._replace(x=x, normal=normal) if x.shape[1] >= whole else None


def by_gauss_law(field: Field, beta: Data, hole: Shape) -> complex | None:
    """The flux into a hole that touches nothing, from its charges. Corners cost nothing."""
    if hole.thin:
        return _by_jump(field, beta, hole)
    surface = None if field.t_end else lone_surface(field.geometry, field.near_field, hole, True)
    if surface is None:
        return None
    total = 0j
    for part in field.summands:
        region, *others = np.unique(part.locate(surface.x - NUDGE * hole.size * surface.normal))
        outflow = part.networks[region].outflow(enclosed_by(hole, field.geometry))
        factor = _conductance(field, beta, int(part.partition.labels[region]))
        if others or outflow is None or factor is None or not part.lifted[region]:
            return None
        total -= factor * (outflow @ part.weights[region])
    return total


def enclosed_by(hole: Shape, geometry: MaterialGeometry) -> Inside:
    """Which sources are in a hole. With a symmetry, a ring at −x is that at x."""
    if geometry.domain.symmetry is None:
        return hole.contains
    return lambda x: hole.contains(np.vstack([np.abs(x[:1]), x[1:]]))


def _conductance(field: Field, beta: Data, label: int) -> complex | None:
    constant = beta.within(field.geometry.inside(label)).constant
    angles = field.geometry.domain.full_dim - field.dim
    return None if constant is None else conductance_of(constant, angles)


def sheet_jump(network: Network, sheet: Shape) -> Array | None:
    """The flux of each feature into a sheet, if the network has strips of charge on it."""
    jumps = network.jump(lambda x: sheet.contains(x, -sheet.slack()))
    return jumps if jumps.any() else None


def _by_jump(field: Field, beta: Data, sheet: Shape) -> complex | None:
    for network, weights, label in zip(
        field.networks, field.weights, field.partition.labels.tolist(), strict=True
    ):
        factor = _conductance(field, beta, label)
        if factor is not None and (jumps := sheet_jump(network, sheet)) is not None:
            return None if field.geometry.domain.parts_of(sheet) else factor * (jumps @ weights)
    return None
