"""The numbers that steer equations in time on tensor grids."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class EvolutionTuning:
    # Shares of the error that a round aims at.
    solve_share: float = 0.003
    step_share: float = 0.01
    settled_share: float = 0.3  # the change from more vectors
    change_safety: float = 1.5  # that change counts this much, and is that of the smaller space
    drop_share: float = 0.05  # what compression leaves out
    round_gain: float = 1e-3  # a round in space aims at most this much below the one before

    first_vectors: int = 10
    vector_growth: float = 1.25
    most_vectors: int = 400
    most_bytes: float = 1.8e9  # of those vectors; patches need less
    vectors_per_radian: float = 0.5  # of the fastest wave's phase in time; a forecast
    most_work: tuple[float, float] = (6e9, 3e10)  # unknowns times vectors², in 2D and in 3D
    most_radians: float = 1000.0  # of its phase in space, out to where it goes
    most_shapes: int = 16  # of data that changes, each with its own amplitude
    dependent: float = 1e-13  # a vector that keeps less than this of its length is not new
    candidates: int = 200  # for the next shift
    slowest: float = 1.0  # times 1/t_end: the least shift for heat
    damping: float = 2.0  # times 1/t_end, and
    damping_share: float = 0.2  # of the range of energies: how far waves' shifts keep off them
    noise_share: float = 1.5  # of the grid's error: the L² norm of the fast waves that are dropped,
    levels: int = 20  # by their energy, in steps of this many to an e-fold
    most_phase: float = 3000.0  # radians; faster waves are not followed, and count as an error
    most_condition: float = 1e9  # of the eigenvectors, which a flow makes oblique

    probes: int = 6000  # weights of each vector, from which its maximum is taken
    even_times: int = 6  # at which the error is read, besides those that follow a change
    uneven: float = 1.1  # a power, so that no period of the data divides their spacing
    time_ratio: float = 6.0  # between the times after a change
    reach: float = 2.0  # times √(βt·ln(1/tol)): how far heat goes


EVOLUTION_TUNING = EvolutionTuning()
