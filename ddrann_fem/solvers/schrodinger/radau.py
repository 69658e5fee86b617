"""Adaptive Radau collocation for the small stiff system H(σy − y′) + p(t) = y."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ...core import Array
from ...solution.field import Timeline
from ..time_series import STAGES, scheme

SHORTEST = 1e-9  # step, as a share of the interval
MOST_STEPS = 3000


def integrate(
    h: Array, shift: float, start: Array, forcing: Timeline, into: Array, growth: float, tol: float
) -> tuple[Timeline, Timeline, float]:
    """y and z = σy − y′, for p = into·forcing(t), and the relative error of the time steps.

    Modes that grow faster than `growth` are artefacts of what the networks cannot resolve. They are
    sorted to the end of a Schur form, and follow their forcing without a history of their own.
    """
    nodes, slopes, to_series = scheme()
    upper, rotation, n = scipy.linalg.schur(
        h, "complex", sort=lambda mu: mu.real > (shift - growth) * abs(mu) ** 2
    )
    into, y = rotation.conj().T @ into, (rotation.conj().T @ start)[:n]
    static = np.eye(len(h) - n) - shift * upper[n:, n:]
    slaved = scipy.linalg.solve_triangular(static, into[n:]) if n < len(h) else into[n:]
    into = into[:n] + shift * upper[:n, n:] @ slaved
    upper, diagonal = np.asfortranarray(upper[:n, :n]), np.diag(upper)[:n].copy()
    inner, turn = scipy.linalg.schur(slopes[:, 1:], "complex")
    trsv = scipy.linalg.get_blas_funcs("trsv", (upper,))

    def step(time: float, length: float) -> tuple[Array, Array]:
        amplitudes = forcing(time + length * nodes * (1 - 1e-9))  # not beyond a break
        np.fill_diagonal(upper, diagonal)
        rhs = turn.conj().T @ (amplitudes @ into.T - np.outer(slopes[:, 0], upper @ y) / length)
        stages, images = np.zeros((2, STAGES, n), complex)
        for j in reversed(range(STAGES)):
            factor = inner[j, j] / length - shift
            np.fill_diagonal(upper, diagonal + 1 / factor)
            right = rhs[j] - inner[j] @ images / length
            stages[j] = trsv(upper, right / factor)
            images[j] = (right - stages[j]) / factor
        stages, rest = turn @ stages, amplitudes @ slaved.T
        rates = (slopes[:, 1:] @ stages + np.outer(slopes[:, 0], y)) / length
        return np.hstack([stages, rest]), np.hstack([shift * stages - rates, shift * rest])

    end = forcing.breaks[-1]
    scale = max(
        np.linalg.norm(start), np.linalg.norm(forcing.series[:, 0] @ into.T, axis=1).max(), 1e-300
    )
    breaks, ys, zs, worst, length = [0.0], [], [], 0.0, end / 16
    while breaks[-1] < end:
        time = breaks[-1]
        stop = min(time + length, forcing.breaks[np.searchsorted(forcing.breaks, time, "right")])
        stages, z = step(time, stop - time)
        series = to_series @ stages
        scale = max(scale, np.linalg.norm(stages[-1]))
        jump = np.linalg.norm(chebyshev.chebval(-1, series)[:n] - y)
        error = max(np.linalg.norm(series[-2:], axis=1).max(), jump / 3) / scale
        if error > tol and stop - time > SHORTEST * end and len(breaks) < MOST_STEPS:
            length = (stop - time) * np.clip((tol / error) ** (1 / 10), 0.1, 0.7)
            continue
        length = max(length, (stop - time) * np.clip((tol / max(error, 1e-300)) ** (1 / 24), 1, 4))
        length *= 1.15 if error < tol / 2 or len(breaks) >= MOST_STEPS else 1
        y, worst = stages[-1, :n], max(worst, error)
        breaks.append(stop)
        ys.append(series @ rotation.T)
        zs.append(to_series @ z @ rotation.T)
    return Timeline(np.array(breaks), np.array(ys)), Timeline(np.array(breaks), np.array(zs)), worst
