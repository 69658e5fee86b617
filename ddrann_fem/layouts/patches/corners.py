"""Give the cells around a corner or a seam its singular functions, beside their sines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...analysis.corners import HIGHEST, Corner, clear_run
from ...analysis.pointwise import PointwiseProblem
from ...core import EPS, Array
from ...geometry.junctions import SIDE_STEP, loops
from ...geometry.materials import Contact, MaterialGeometry
from ...networks.base import Network
from ...networks.corners import CornerFunctions
from ...networks.mapped import Affine
from .tuning import PatchTuning


@dataclass(frozen=True, eq=False)
class Sector:
    """One material at the corner x. `turn` lays its bisector along the positive real axis.

    The branch cut of its functions stays out of the material for the distance `reach`.
    """

    x: Array
    label: int
    turn: Array
    functions: CornerFunctions
    reach: float
    jumps: bool

    def network(self, length: float) -> Network:
        return Affine(self.functions, self.x, self.turn / length)


def sectors_of(pointwise: PointwiseProblem, corners: Sequence[Corner]) -> list[Sector]:
    sectors = []
    for corner in corners:
        fan = corner.fan
        angles = fan.angles(corner.transform)
        functions = CornerFunctions(_terms(corner))
        for label, middle in zip(fan.labels, (angles[1:] + angles[:-1]) / 2, strict=True):
            cos, sin = np.cos(middle), np.sin(middle)
            turn = np.array([[cos, sin], [-sin, cos]]) @ corner.transform
            reach = clear_run(pointwise, fan.x, -np.linalg.inv(turn)[:, 0], label)
            sectors.append(Sector(fan.x, label, turn, functions, reach, corner.jumps))
    return sectors


def _terms(corner: Corner) -> Array:
    """Rows (p, l, b) for z^p·(ln z)^l·z̄^b, up to the degree from which sines do as well.

    Curved sides, variable coefficients and γ multiply each exponent's term by polynomials. Data
    that does not fit the corner brings logarithms, and a Robin side one beside the first exponent.
    """
    steps = range(int(HIGHEST))
    terms = {
        round(exponent + a, 7) + 1j * b: (exponent + a, 0, b)
        for exponent in corner.exponents
        for a, b in product(steps, steps)
        if exponent + a + b < HIGHEST
    }
    logarithms = [(float(a), 1, b) for a, b in product(steps, steps) if 0 < a + b < HIGHEST]
    logarithms += [(exponent + 1, 1, 0) for exponent in corner.exponents[:1]]
    return np.array([*terms.values(), *logarithms, *[(0, 1, 0)] * corner.jumps], float)


def sectors_near(
    sectors: Sequence[Sector], lo: Array, hi: Array, tuning: PatchTuning
) -> list[Sector]:
    """Those that a cell gets: none while it is too large to tell several corners apart."""
    size = (hi - lo).max()
    near = [s for s in sectors if np.maximum(lo - s.x, s.x - hi).max() < tuning.sector_reach * size]
    if len({tuple(sector.x) for sector in near}) > tuning.most_corners:
        return []
    return [s for s in near if np.linalg.norm(np.maximum(s.x - lo, hi - s.x)) < s.reach]


def contacts_towards(
    geometry: MaterialGeometry, sectors: Sequence[Sector], lo: Array, hi: Array, shares: Array
) -> Iterator[Contact]:
    """Points of the surfaces in a cell, at these shares of its size from each corner."""
    radii = shares * (hi - lo).max()
    for center in {tuple(sector.x): sector.x for sector in sectors}.values():
        for _, contact in geometry.contacts_along(*loops(center, radii), SIDE_STEP * radii.min()):
            slack = 8 * EPS * np.abs(center).max() + 1e-9 * radii.min()
            inside = (np.maximum(lo - contact.x.T, contact.x.T - hi) < slack).all(1)
            if inside.any():
                yield contact._replace(x=contact.x[:, inside], normal=contact.normal[:, inside])
