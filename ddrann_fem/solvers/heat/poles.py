"""Where the poles go, and their weights as functions of time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...budget import require
from ...core import Array
from ...solution.field import Timeline
from ..time_series import STAGES, scheme
from .modes import Step, exponential_response, mode_steps
from .spectrum_bound import SpectrumBound
from .tuning import HEAT_TUNING

SAMPLED_STAGES = [0, STAGES // 4, STAGES // 2, -STAGES // 4, -1]  # that stand for a whole step


class Expansion(NamedTuple):
    """u = Σ weights(t)[k, j] Uₖⱼ, with Uₖⱼ the steady solution for poles[k] and amplitude j.

    The last axis of the timeline runs over (k, j). With `paired` poles, u is the real part.
    `doubt` holds, for some times, how much the weights of a cruder fit differ. `misfit[j]` is the
    error of the fit, against the response to a steady amplitude 1. `valid` has the weights at
    the times for which the tolerance holds.
    """

    poles: Array
    paired: bool
    real_spectrum: bool
    weights: Timeline
    valid: Array
    doubt: Array
    misfit: Array


@dataclass(frozen=True, eq=False)
class RationalFit:
    """Least squares on some `rows` of rates and some `columns` of poles."""

    basis: Array
    rows: Array
    columns: Array
    ridge: float

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """Multiplied out, these would lose the digits that the small singular values carry."""
        left, sizes, right = np.linalg.svd(self.basis[self.rows][:, self.columns], False)
        return right.conj().T * (sizes / (sizes**2 + self.ridge**2)), left.conj().T

    def __call__(self, values: Array) -> Array:
        """Weights (nodes, poles, amplitudes) for the values of a step."""
        right, left = self._factors
        weights = np.zeros((len(values), len(self.columns), values.shape[2]), complex)
        weights[:, self.columns] = right @ (left @ values[:, self.rows])
        return weights

    def residual(self, weights: Array, values: Array) -> Array:
        return np.abs(self.basis[self.rows] @ weights - values[:, self.rows]).max((0, 1))


@dataclass(frozen=True, eq=False)
class PoleSet:
    """Poles, and samples of the spectrum on which their weights are fitted.

    The functions that are fitted are y·scaling, which stay bounded as λ grows. A last row, for
    λ = ∞, makes boundary values exact.
    """

    poles: Array
    rates: Array
    scaling: Array
    ridge: float

    def fit_up_to(self, rate: float, pole: float) -> RationalFit:
        basis = self.scaling[:, None] / (self.rates[:, None] + self.poles)
        basis = np.vstack([basis, np.ones(len(self.poles))])
        rows = np.append(np.abs(self.scaling) <= rate, True)
        return RationalFit(basis, rows, np.abs(self.poles.imag) <= pole, self.ridge)

    def at_start(self, fit: RationalFit, step: Step, weights: Array, slopes: Array) -> Array:
        """Weights whose errors on fast modes cancel, if the data agrees with the initial value.

        If c are the weights of the amplitude 1, then c·s/(s + μ) are those of e^(−μt), as in a
        Laplace transform. Such terms take over the first derivatives, `slopes`, of each amplitude.
        """
        fastest = np.abs(self.scaling[fit.rows[:-1]]).max()
        decays = HEAT_TUNING.start_decay * fastest * np.arange(len(slopes))
        orders = np.arange(len(slopes))[:, None]
        shares = np.linalg.solve((-decays / decays[1]) ** orders, slopes / decays[1] ** orders)
        if np.abs(shares).max() > 1:  # the data is as fast as the poles, which must go further
            return weights
        fitted = fit(exponential_response(step.times, self.rates, self.scaling, decays))
        transformed = weights[:, :, :1] * self.poles[:, None] / (self.poles[:, None] + decays)
        return weights + (transformed - fitted) @ shares


def _pole_heights(edge: Array, clearance: float, top: float, accuracy: float) -> Array:
    spacing = min(HEAT_TUNING.convergence / -np.log(accuracy), HEAT_TUNING.widest_spacing)
    spacing *= HEAT_TUNING.complex_spacing if edge.imag.any() else 1
    heights = [spacing * clearance / 2]
    while heights[-1] < top:
        heights.append(heights[-1] + spacing * np.abs(edge + clearance - 1j * heights[-1]).min())
    return np.array(heights)


def _pole_set(bound: SpectrumBound, end: float, top: float, accuracy: float) -> PoleSet:
    tuning = HEAT_TUNING
    clearance = tuning.clearance / end
    edge = bound.edge(clearance, tuning.sample_overhang * top)
    heights = _pole_heights(edge, clearance, top, accuracy)
    poles = bound.growth + clearance + 1j * np.concatenate([heights, -heights])
    samples = np.concatenate([edge, edge[edge.imag > 0].conj()]) if edge.imag.any() else edge.real
    return PoleSet(poles, samples - bound.growth, samples + 1 / end, tuning.ridge * accuracy)


def _start_slopes(amplitudes: Timeline) -> Array:
    """The first few derivatives of each amplitude at t = 0. The first amplitude needs none."""
    chebyshev = np.polynomial.chebyshev
    scale = 2 / amplitudes.breaks[1]
    orders = range(HEAT_TUNING.start_orders)
    slopes = np.array(
        [chebyshev.chebval(-1, chebyshev.chebder(amplitudes.series[0], m, scale)) for m in orders]
    )
    slopes[:, 0] = 0
    return slopes


def expand(
    amplitudes: Timeline,
    bound: SpectrumBound,
    fastest: float,
    accuracy: float,
    quiet: Sequence[tuple[float, float]],
    real: bool,
) -> Expansion:
    """Weights that are right for all rates or, just after a break, for those up to `fastest`."""
    tuning = HEAT_TUNING
    top = tuning.overhang * fastest
    poles = _pole_set(bound, amplitudes.breaks[-1], top, accuracy)
    full = poles.fit_up_to(np.inf, np.inf)
    young = poles.fit_up_to(fastest, np.inf)
    crude = poles.fit_up_to(fastest / tuning.cruder, top / tuning.cruder)
    slopes = _start_slopes(amplitudes)

    def kept(weights: Array) -> Array:
        """For a real u, each pole stands for its conjugate too."""
        upper, lower = np.split(weights, 2, axis=1)
        return upper + lower.conj() if real else weights

    def partial_fit(fit: RationalFit, step: Step) -> Array:
        weights = fit(step.values)
        first = step.times[-1] <= amplitudes.breaks[1]
        return poles.at_start(fit, step, weights, slopes) if first and slopes.any() else weights

    breaks, series, valid, doubt = [0.0], [], [], []
    misfit = np.zeros(amplitudes.series.shape[2])
    for step in mode_steps(amplitudes, poles.rates, poles.scaling, young.rows[:-1], accuracy):
        counts = not any(start <= step.times[STAGES // 2] < until for start, until in quiet)
        weights = full(step.values)
        residual = full.residual(weights, step.values)
        allowed = accuracy * np.abs(step.values).max((0, 1)).clip(1)
        # A fit that is hardly better without the fast rates lacks closer poles, not faster ones.
        if (residual > allowed).any() and (
            residual > allowed + tuning.young_gain * young.residual(young(step.values), step.values)
        ).any():
            weights = partial_fit(young, step)
            residual = young.residual(weights, step.values)
            if counts:
                doubt.append(kept(weights - partial_fit(crude, step))[SAMPLED_STAGES])
        # At a point source, u is the sum of the weights times infinity, so that must be exact.
        weights[:, len(poles.poles) // 2 - 1] += step.values[:, -1] - weights.sum(1)
        breaks.append(step.times[-1])
        series.append(scheme()[2] @ kept(weights).reshape(STAGES, -1))
        if counts:
            valid.append(kept(weights)[SAMPLED_STAGES])
            misfit = np.maximum(misfit, residual)
        require("memory", 4 * len(series) * series[0].nbytes, "The history in time")
    return Expansion(
        poles.poles[: len(poles.poles) // (1 + real)],
        real,
        not np.iscomplexobj(poles.rates),
        Timeline(np.array(breaks), np.array(series)),
        np.concatenate(valid),
        np.concatenate([valid[0][:0], *doubt]),
        misfit,
    )
