"""The numbers that steer the heat equation."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class HeatTuning:
    # Shares of the tolerance. The first two add up, and the others are small beside them.
    space_share: float = 0.65
    time_share: float = 0.3
    fit_share: float = 0.02
    spacing_share: float = 0.05  # an error of the fit above this calls for closer poles
    data_share: float = 0.01

    clearance: float = 2.0  # times 1/t_end: from the spectrum to the line of poles
    convergence: float = 10.3  # poles h times their distance apart fit to e^(−this/h); measured
    widest_spacing: float = 1.1
    complex_spacing: float = 0.85  # of that, for the same fit on a spectrum off the real axis
    young_gain: float = 5.0  # fast rates are given up if the fit is this much better without them
    sample_spacing: float = 0.12  # of the distance to that line, between the rates that are fitted
    overhang: float = 3.0  # the poles reach this far beyond the fastest rate that must be right
    sample_overhang: float = 300.0  # and the samples this far beyond the poles
    ridge: float = 0.03  # of the accuracy of the fit
    cruder: float = 5.0  # a second fit, with a fastest rate this much lower, shows the error,
    reach_safety: float = 1.5  # which after a new flux is only just above their difference
    start_orders: int = 4  # derivatives of the data at t = 0 whose layers can cancel
    start_decay: float = 0.02  # of the fastest rate: the exponentials that carry them

    # The first guess of the fastest rate: over t_end; the margin; a pulse; β/detail² per e-fold.
    rate_over_end: float = 100.0
    rate_over_margin: float = 100.0
    rate_over_pulse: float = 20.0
    rate_over_detail: float = 15.0
    fastest: float = 1e15  # times 1/t_end; shorter times are rounded away
    extension: tuple[float, float] = (5.0, 1e5)  # of the fastest rate, in one pass
    slowest_decay: float = 0.45  # the error falls at least as this power of it; ½ after a new flux
    most_passes: int = 7
    mild_growth: float = 3.0  # e-folds; a bound on growth above this is replaced by a measurement
    growth_vectors: int = 40
    growth_safety: float = 1.05

    band_ratio: float = 20.0  # between the ends of a band of poles: about 30 iterations for 1e-7
    fewest_cases: int = 5  # random sums of a band's poles that are judged
    crudest: float = 0.01  # the first sources of a pole are placed for at least this accuracy
    hopeless: float = 30.0  # times its tolerance: sources that end here give way to patches
    iteration_share: float = 0.03  # of the tolerance
    iterations_per_look: int = 4
    most_iterations: int = 72
    stalled: float = 0.8  # an iteration that gains less from one look to the next has met rounding

    sketch: int = 256  # random combinations of rows that stand for the data at one time
    most_rows: int = 8000  # of the volume that enter them
    source_probes: int = 24  # distances from a point source, at which the error in time is measured
    most_probes: int = 4000  # of the fitted points, at which the error in time is measured


HEAT_TUNING = HeatTuning()
