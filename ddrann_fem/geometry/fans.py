"""The sectors of material that meet at a point of the plane."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import EPS, Array
from .junctions import contacts_around
from .materials import OUTSIDE, Contact, MaterialGeometry

SAME_RAY = 1e-7  # of the radius: flush surfaces are this close, and tangent ones are not
NARROWEST = 0.02  # radians; a narrower sector is a cusp


class Ray(NamedTuple):
    """A surface that leaves the point, with the labels on its clockwise and other side."""

    tangent: Array
    before: int
    after: int
    contact: Contact


@dataclass(frozen=True, eq=False)
class Fan:
    """Sectors between `rays`, anticlockwise around x: from boundary to boundary, or all round."""

    x: Array
    rays: tuple[Ray, ...]

    @property
    def closed(self) -> bool:
        return self.rays[0].before != OUTSIDE

    @property
    def labels(self) -> list[int]:
        return [ray.after for ray in self.rays[:-1]]

    @property
    def ends(self) -> tuple[Contact, Contact]:
        return self.rays[0].contact, self.rays[-1].contact

    def angles(self, transform: Array | None = None) -> Array:
        """The rising angles of the rays, after a linear map that keeps the orientation."""
        tangents = np.array([ray.tangent for ray in self.rays]).T
        x, y = tangents if transform is None else transform @ tangents
        angles = np.arctan2(y, x)
        return angles[0] + np.append(0, np.cumsum(np.diff(angles) % (2 * np.pi)))


def fans_at(geometry: MaterialGeometry, x: Array, radius: float) -> list[Fan]:
    """As seen at a small distance. There are none at a cusp, or away from all surfaces."""
    rays = _rays(geometry, x, radius)
    following = rays[1:] + rays[:1]
    if len(rays) < 2 or any(a.after != b.before for a, b in zip(rays, following, strict=True)):
        return []
    starts = [i for i, ray in enumerate(rays) if ray.before == OUTSIDE]
    fans = [] if starts else [Fan(x, (*rays, rays[0]))]
    for start in starts:
        turned = rays[start:] + rays[:start]
        stop = next(i for i, ray in enumerate(turned) if ray.after == OUTSIDE)
        fans.append(Fan(x, tuple(turned[: stop + 1])))
    return [
        fan
        for fan in fans
        if np.diff(fan.angles()).min() > NARROWEST and np.ptp(fan.angles()) < 2 * np.pi + NARROWEST
    ]


def _rays(geometry: MaterialGeometry, x: Array, radius: float) -> list[Ray]:
    """In order. A sheet gives two: one that ends a fan, and then one that starts the next."""
    rays: list[Ray] = []
    rounding = SAME_RAY * radius + 8 * EPS * np.abs(x).max()
    for _, contact in contacts_around(geometry, x, radius):
        for point, normal in zip(contact.x.T, contact.normal.T, strict=True):
            tangent = np.array([normal[1], -normal[0]])  # the normal points anticlockwise of it
            sides = (*contact.labels, OUTSIDE)[:2]
            if tangent @ (point - x) < 0:
                tangent, sides = -tangent, sides[::-1]
            flush = (ray for ray in rays if np.abs(ray.contact.x[:, 0] - point).max() < rounding)
            if not any((ray.before, ray.after) == sides for ray in flush):
                single = contact._replace(x=point[:, None], normal=normal[:, None])
                rays.append(Ray(tangent, sides[0], sides[1], single))
    return sorted(
        rays, key=lambda r: (np.arctan2(*(r.contact.x[:, 0] - x)[::-1]), r.after != OUTSIDE)
    )
