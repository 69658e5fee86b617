"""The numbers that steer the search for bound states."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class EigenTuning:
    """A "unit" is β over the square of the near field: a typical spacing of levels."""

    gap: float = 1e-6  # of its distance from the shift: a value this near the continuum is in it
    ray_width: float = 0.02  # the same, for the distance from the continuum's ray
    most_shells: int = 5  # times to look further out for missing states: 1000 near fields
    confining: float = 1e9  # units: a potential above this at infinity has no continuum
    first_depth: float = 30.0  # units: how far the first shift enters a well that may be singular
    clearance: float = 0.1  # of the spread of the values, and of a unit: from the shift to them
    nearest: float = 1e-3  # of a state's depth: a closer shift would make the fit singular
    off_target: float = 0.0137  # units: the shift keeps off a target that may be an eigenvalue
    remote: float = 50.0  # a state this many times deeper than the next gets a shift of its own

    landscape_tol: float = 3e-3  # its layout starts the search for the states, so it is not crude
    lowering: float = 4.0  # each time that a state shows below it, the shift goes this much deeper
    most_lowerings: int = 30
    walk: float = 0.9  # of the way from a distant shift to the next value, in one step
    most_walks: int = 12

    vectors: tuple[int, int] = (200, 40)  # the most in a Krylov space, and more for each state
    vector_growth: float = 1.3
    settled: float = 0.03  # the residual below which a Ritz value is taken for an eigenvalue
    rough: float = 1e-3  # the residual that finds the states
    # Rough vectors have huge weights, whose rounding limits a Krylov space to about 1e-7. So a
    # first pass stops here, and a restart from its result has only small corrections to make.
    first_pass: float = 1e-5
    tol_share: float = 0.003
    outlier: float = 3.0  # a value this much further from the shift than those wanted is spurious

    # On tensor grids.
    grid_reaches: tuple[float, ...] = (30.0, 1e4)  # near fields; the second if states are missing
    confined_reach: float = 2.0  # the same, with no continuum
    spare_states: int = 2  # they keep the last state apart from the next,
    spare_error: float = 0.02  # and need be no better than this
    crowded: float = 0.03  # of the spread of the values: later grids keep only those this near
    copies: int = 9  # of each vector, that the iteration holds at its peak
    most_steps: int = 150
    round_gain: float = 1e-3  # a round in space aims at most this much below the one before
    iteration_share: float = 0.03  # of that aim
    iteration_safety: float = 10.0  # from the error of the iteration in energy to its largest one


EIGEN_TUNING = EigenTuning()
