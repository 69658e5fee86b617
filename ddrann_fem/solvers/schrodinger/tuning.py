"""The numbers that steer Schrödinger's equation in time."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SchrodingerTuning:
    short_phase: float = 10.0  # radians; up to this, one space-time solve in 1D is tried first,
    short_unknowns: int = 8000  # within this size
    step_budget: int = 30_000  # unknowns to spend on resolving the data, before time is looked at
    shift: float = 0.5  # of the largest rate; the Krylov space is smallest for a shift amid them
    least_shift: float = 6.0  # times 1/t_end
    spurious_growth: float = 4.0  # times 1/t_end, beyond the true growth: such modes are artefacts
    cell_wavenumber: float = 0.5  # of the largest: what the first cells are made for
    joints: float = 300.0  # the weight of interfaces on a line, whose two rows cost nothing to meet
    ridge: float = 1e-5  # of the tolerance; rough Krylov vectors would get weights that cancel
    accumulation: float = 4.0  # of residuals over time; measured on packets
    # A spurious mode can be trapped in fine cells, and grow to twenty times what its residual
    # suggests. A twin solve, with other features and this much of the shift, shows it.
    twin_shift: float = 1.3

    first_vectors: int = 24
    most_vectors: int = 1200
    vector_growth: float = 1.25
    restart_share: float = 0.6  # of the vectors of one layout, to start the next with
    drop: float = 1e-4  # of the tolerance: smaller directions are not added to the space
    settled: float = 0.2  # of the tolerance: a smaller change from more vectors ends their growth
    doubt_safety: float = 3.0  # that change is in the L² norm, and the error in the maximum
    converging: float = 0.02  # a change below this should halve, unless the layout is to blame
    most_stalls: int = 3  # in a row; a long flight has plateaus too
    step_error: float = 0.05  # of the tolerance, for each step in time
    data_error: float = 0.01  # of the tolerance, for the forcing as a function of time
    check_times: tuple[int, int] = (24, 100)


SCHRODINGER_TUNING = SchrodingerTuning()
