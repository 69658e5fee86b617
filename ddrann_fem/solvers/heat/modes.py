"""How a single mode responds to the data's amplitudes: y' + λy = a, with y(0) = 0."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...core import EPS, Array
from ...solution.field import Timeline
from ..time_series import STAGES, scheme

STEP_GROWTH = 1.5  # a step may be this much longer than the time since the last break
STEP_CUT = 4.0


class Step(NamedTuple):
    """At the `times` of one step: scaling·y for each rate and amplitude and, as a last rate, a."""

    times: Array
    values: Array


def mode_steps(
    amplitudes: Timeline, rates: Array, scaling: Array, resolved: Array, accuracy: float
) -> Iterator[Step]:
    """Radau steps that are short enough for the `resolved` rates."""
    nodes, _, to_series = scheme()
    fastest = np.abs(rates[resolved]).max()
    y = np.zeros((len(rates), amplitudes.series.shape[2]), complex)
    for (start, stop), series in zip(pairwise(amplitudes.breaks), amplitudes.series, strict=True):
        shortest = max(256 * EPS * start, 1 / fastest)  # times are rounded; modes no faster
        done = 0.0  # this and the next are shares of the interval
        share = 1.0
        while done < 1:
            last = done + 1.25 * share > 1
            share = 1 - done if last else share
            length = share * (stop - start)
            shares = done + share * nodes
            a = np.polynomial.chebyshev.chebvander(2 * shares - 1, STAGES - 1) @ series
            stages = _collocate(y, a, rates, length)
            scaled = stages * scaling[:, None]
            tail = np.abs(np.tensordot(to_series[-2:], scaled[:, resolved], 1)).max()
            if tail > accuracy / 10 * max(np.abs(scaled).max(), 1) and length > shortest:
                share /= STEP_CUT
                continue
            y = stages[-1]
            times = start + shares * (stop - start)
            times[-1] = stop if last else times[-1]
            yield Step(times, np.concatenate([scaled, a[:, None]], axis=1))
            done = 1.0 if last else done + share
            share = STEP_GROWTH * done


@cache
def _triangular_scheme() -> tuple[Array, Array]:
    return scipy.linalg.schur(scheme()[1][:, 1:], "complex")


def _collocate(y: Array, a: Array, rates: Array, length: float) -> Array:
    """The values at the nodes of one step, with shape (nodes, rates, amplitudes)."""
    upper, turn = _triangular_scheme()
    stages = np.tensordot(turn.conj().T, length * a[:, None] - scheme()[1][:, :1, None] * y, 1)
    for i in reversed(range(STAGES)):
        stages[i] -= np.tensordot(upper[i, i + 1 :], stages[i + 1 :], 1)
        stages[i] /= (upper[i, i] + length * rates)[:, None]
    return np.tensordot(turn, stages, 1)


def exponential_response(times: Array, rates: Array, scaling: Array, decays: Array) -> Array:
    """The values of a `Step` for the amplitudes e^(−decay·t), in closed form."""
    t = times[:, None, None]
    gap = rates[:, None] - decays
    slower = np.where(gap.real > 0, decays, rates[:, None])
    gap = np.where(gap.real > 0, gap, -gap) + 1e-200
    y = np.exp(-slower * t) * -np.expm1(-gap * t) / gap
    return np.concatenate([y * scaling[:, None], np.exp(-decays * t)], axis=1)
