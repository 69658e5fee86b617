"""The flux into a hole, from the charges of the sources inside it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..core import Array
from ..geometry.materials import NUDGE, Contact, MaterialGeometry
from ..geometry.shapes import NearField, Shape
from ..networks.base import Network
from ..problem.data import Data
from .field import Field

LONE_PROBES = 4000  # points that show whether anything touches a hole


@lru_cache(maxsize=256)
def lone_surface(geometry: MaterialGeometry, near_field: NearField, hole: Shape) -> Contact | None:
    """Points all over a hole, if it touches nothing and has one name."""
    domain = geometry.domain
    if hole is domain.outer or hole.thin or not hole.bounded or domain.dim == 1:
        return None
    if len(set(hole.names)) > 1 or domain.parts_of(hole):
        return None
    contacts = list(geometry.probe(hole, near_field, LONE_PROBES))
    if len({contact.labels for contact in contacts}) != 1:
        return None
    x = np.hstack([contact.x for contact in contacts])
    normal = np.hstack([contact.normal for contact in contacts])
    return contacts[0]._replace(x=x, normal=normal) if x.shape[1] >= LONE_PROBES - 1 else None


def by_gauss_law(field: Field, beta: Data, hole: Shape) -> complex | None:
    """The flux into a hole that touches nothing, from its charges. Corners cost nothing."""
    if hole.thin:
        return _by_jump(field, beta, hole)
    surface = None if field.t_end else lone_surface(field.geometry, field.near_field, hole)
    if surface is None:
        return None
    constant = beta.within(field.geometry.inside(surface.labels[0])).constant
    total = 0j
    for part in field.summands:
        region, *others = np.unique(part.locate(surface.x - NUDGE * hole.size * surface.normal))
        outflow = part.networks[region].outflow(hole.contains)
        if others or outflow is None or constant is None or not part.lifted[region]:
            return None
        total -= constant.flat[0] * (outflow @ part.weights[region])
    return total


def sheet_jump(network: Network, sheet: Shape) -> Array | None:
    """The flux of each feature into a sheet, if the network has strips of charge on it."""
    jumps = network.jump(lambda x: sheet.contains(x, -sheet.slack()))
    return jumps if jumps.any() else None


def _by_jump(field: Field, beta: Data, sheet: Shape) -> complex | None:
    for network, weights, label in zip(
        field.networks, field.weights, field.partition.labels.tolist(), strict=True
    ):
        constant = beta.within(field.geometry.inside(label)).constant
        if constant is not None and (jumps := sheet_jump(network, sheet)) is not None:
            return (
                None
                if field.geometry.domain.parts_of(sheet)
                else constant.flat[0] * (jumps @ weights)
            )
    return None
