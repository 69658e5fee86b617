"""The flux into a hole, from the charges of the sources inside it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import lru_cache, partial

import numpy as np

from ..analysis.media import conductance_of
from ..core import Array
from ..geometry.materials import NUDGE, Contact, MaterialGeometry
from ..geometry.shapes import NearField, Shape, Wall
from ..networks.base import Inside, Network
from ..problem.data import Data
from .field import Field

LONE_PROBES = 4000  # points that show whether anything touches a hole
SAME_CHARGE = 1e-10  # for features whose charges are of size one


@lru_cache(maxsize=256)
def lone_surface(
    geometry: MaterialGeometry, near_field: NearField, hole: Shape, across: bool = False
) -> Contact | None:
    """Points all over a hole with one name, if it touches nothing or, at most, lies `across`
    materials and walls.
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
    if across:
        points = points[:, domain.box.contains(points, hole.slack())]
    whole = np.count_nonzero(points[0] > 0) if domain.symmetry else points.shape[1]
    return contacts[0]._replace(x=x, normal=normal) if x.shape[1] >= whole else None


def by_gauss_law(
    field: Field, beta: Data, hole: Shape, insulated: Collection[str]
) -> complex | None:
    """The flux into a hole, from its charges. Corners cost nothing.

    It may touch nothing but `insulated` walls.
    """
    if hole.thin:
        return _by_jump(field, beta, hole)
    walls = [wall for wall in field.geometry.domain.walls if wall.overlap(hole) > -hole.slack()]
    if any(wall.name not in insulated for wall in walls):
        return None
    surface = None if field.t_end else lone_surface(field.geometry, field.near_field, hole, True)
    if surface is None:
        return None
    total = 0j
    for part in field.summands:
        region, *others = np.unique(part.locate(surface.x - NUDGE * hole.size * surface.normal))
        outflow = _outflow(part.networks[region], enclosed_by(hole, field.geometry), walls)
        factor = _conductance(field, beta, int(part.partition.labels[region]))
        if others or outflow is None or factor is None or not part.lifted[region]:
            return None
        total -= factor * (outflow @ part.weights[region])
    return total


def _outflow(network: Network, inside: Inside, walls: list[Wall]) -> Array | None:
    """From the part of a set that is within the walls.

    None passes a wall if each source has an equal image there, and no source is on it.
    """
    if not walls:
        return network.outflow(inside)

    def within(x: Array, beyond: Callable[..., Array] = np.greater_equal) -> Array:
        outside = [beyond(sign * (x[axis] - position), 0) for axis, sign, position, _ in walls]
        return inside(x) & ~np.any(outside, axis=0)

    def image(wall: Wall, x: Array) -> Array:
        x = x.copy()
        x[wall.axis] = 2 * wall.position - x[wall.axis]
        return within(x)

    own = network.outflow(within)
    sets = [partial(within, beyond=np.greater), *(partial(image, wall) for wall in walls)]
    for other in map(network.outflow, sets):
        if own is None or other is None or not np.allclose(own, other, rtol=0, atol=SAME_CHARGE):
            return None
    return own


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
