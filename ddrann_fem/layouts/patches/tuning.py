"""The numbers that steer patches. Those that depend on the dimension were fitted to runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import EPS


@dataclass(frozen=True)
class PatchTuning:
    # A patch acts like a polynomial of this degree, which grows with the digits that are wanted.
    degree: float
    degree_per_digit: float
    # It fits even a constant only to floor_factor·(e·bandwidth / 2·degree)^degree.
    floor_factor: float
    points_per_degree: float  # along each axis of a fitted grid
    most_unknowns: int  # what takes seconds in 1D, and minutes beyond
    patience: int = 4  # rounds in which the error must halve
    pollution_share: float = 1e-3  # errors below this share of the largest may come from it
    anisotropy: float = 0.07  # an axis whose spectrum has decayed this much further is not split
    fresh_surplus: int = 1  # nodes per axis that fresh grids have over fitted ones

    # Along a seam in space, four times the cells only halve the error, so minutes gain no digit.
    most_with_seams: int = 40_000

    digits: tuple[int, int] = (3, 11)  # outside this range, the degree stays as it is
    floor_share: float = 1e-3  # of the tolerance: the error with which constants are fitted
    lowest_floor: float = 1e-15  # rounding
    floor_clearance: float = 20.0  # a target nearer to the floor than this needs a lower floor,
    floor_reach: float = 100.0  # once the errors are within this factor of it
    widest_band: float = 0.55  # per degree; faster features would leave gaps in the span
    wave_digits: float = 1e-3  # in the plane, waves get the degree of a tolerance this much lower
    face_points: float = 0.8  # against the volume's: the equation leaves few functions to fix
    fresh_inset: float = 0.1  # fresh grids come this close to faces, in steps; fitted ones to 0.5
    corner_safety: float = 5.0  # the error in a singular corner, over that on the grid around it
    thinnest: float = 0.3  # of its cell: the least box of a network, so that slivers stay tame

    peak_cells: float = 0.45  # a cell at a peak spans at most this many half-widths per grid node
    shape_cells: float = 4.0  # and one at a shape, this many of its sizes
    aspect: float = 1.9  # of first cells; just below 2, so that half of a cube is split
    slow_decay: float = 5.0  # near fields; a longer decay length gets shells from the start,
    decay_lengths: float = 15.0  # out to this many of it,
    shell_ratio: float = 8.0  # with at most this ratio between their ends
    finest: float = 2000 * EPS  # cells end at this share of their coordinates
    farthest: float = 1e-40  # and at this q

    echo_share: float = 0.03  # an error below this share of a neighbour's comes from there
    most_mismatch: float = 6.0  # in size, between a failing cell and a neighbour: three levels
    far_anisotropy: float = 0.25  # `anisotropy` for the cells that reach infinity
    long_side: float = 0.6  # of the longest; a cut cell is split along sides that are longer
    upper_modes: float = 0.6  # Chebyshev degrees above this share of all show roughness
    corner_reach: float = 0.25  # of its sides: a cell this near to a corner feels it
    singular_rate: float = 2.5  # an error that falls with a lower power of the size is singular
    slowest_rate: float = 0.6  # that power, at a right-angled corner
    sector_reach: float = 0.6  # of its size: a cell this near to a corner gets its functions,
    most_corners: int = 2  # unless there are more corners than this
    sector_points: float = 1.25  # such a cell has this many times the nodes along each axis,
    ladder: tuple[float, ...] = (0.2, 0.07, 0.02, 5e-3, 1e-3, 1e-4)  # and points this near to them
    last_rung: float = 1e-6  # one more, unless u jumps there: a square root is slow to vanish
    fresh_ladder: float = 0.47  # of those distances
    largest_volume: float = 1e4  # in near fields; more would drown the near field in rounding


# By the number of axes, time included. In space each split costs far more than in the plane.
_IN_SPACE: dict[str, Any] = {"pollution_share": 1e-2, "anisotropy": 0.25, "slow_decay": np.inf}
PATCH_TUNING = {
    1: PatchTuning(24.0, 0.5, 1e-6, 1.6, 15_000, patience=10),
    2: PatchTuning(10.0, 1.3, 2e-6, 1.08, 300_000),
    3: PatchTuning(8.5, 1.0, 1e-2, 1.12, 180_000, fresh_surplus=-2, **_IN_SPACE),
    4: PatchTuning(7.0, 0.0, 1e-1, 1.15, 50_000, fresh_surplus=-2, **_IN_SPACE),
}
