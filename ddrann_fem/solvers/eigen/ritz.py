"""Eigenpairs near a shift on one layout, by block Arnoldi on the least-squares solve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...analysis.local import local_barrier, local_coefficients
from ...analysis.pointwise import PointwiseProblem
from ...analysis.walls import cutoff
from ...core import Array
from ..krylov import Krylov, Resolvent
from .tuning import EIGEN_TUNING


class Ritz(NamedTuple):
    """Bound states, the residual of the iteration, and the worst condition number.

    `following` is the lowest Ritz value that is wanted, settled or not.
    """

    values: Array
    vectors: Array
    doubt: float
    condition: float
    following: float


@dataclass(frozen=True, eq=False)
class Wanted:
    """`count` states above `above`: the lowest, or those `near` a value.

    The continuous spectrum starts at the `edges`, and `unit` is a typical spacing of levels.
    """

    pointwise: PointwiseProblem
    count: int
    near: complex | None
    edges: Array
    unit: float
    above: float = -np.inf

    @property
    def symmetric(self) -> bool:
        return self.pointwise.problem.coefficients.velocity.zero

    def off_continuum(self, values: Array, shift: complex, real: bool) -> Array:
        """Which values may be those of bound states."""
        tuning = EIGEN_TUNING
        offset = values[:, None] - self.edges
        beside_ray = np.abs(offset.imag) - tuning.ray_width * offset.real
        distance = np.where(offset.real > 0, beside_ray, np.abs(offset))
        bound = (distance > tuning.gap * np.abs(self.edges - shift)).all(1) & (
            values.real > self.above
        )
        if real and self.symmetric:
            bound &= (offset.real < 0).all(1) & (np.abs(values.imag) < 0.1 * np.abs(values - shift))
        return bound

    def best(self, peaks: Array, values: Array, shift: complex, real: bool) -> Array:
        """The positions of the best candidates that obey the maximum principle.

        A true mode peaks where the potential is below its value, or on a wall. Cells far larger
        than the decay length can mimic modes that do not.
        """
        pointwise = self.pointwise
        beta, speed, gamma = local_coefficients(pointwise, peaks)
        gamma = gamma + local_barrier(pointwise, peaks)
        slack = 0.0 if real else 0.2 * np.abs(values.imag)
        allowed = (gamma + beta * cutoff(pointwise) - values).real < slack
        order = np.flatnonzero(allowed | (speed > 0) | (pointwise.mapping.logical(peaks)[-1] == 1))
        if self.near is None:  # values of unresolved modes are huge, with any phase
            rank = np.abs(values[order] - shift)
            order = order[rank <= EIGEN_TUNING.outlier * rank[: self.count].max(initial=0)]
            order = order[np.argsort(values.real[order])]
        return order[: self.count]


def is_real(resolvent: Resolvent) -> bool:
    return not any(block.complex_ for block in resolvent.system.blocks)


def ritz_pairs(
    resolvent: Resolvent, wanted: Wanted, start: Array, tol: float, enough: int | None = None
) -> Ritz:
    """Grow a Krylov space until the wanted values repeat, or until `enough` have converged."""
    tuning = EIGEN_TUNING
    shift = -resolvent.system.assembler.shift
    real = is_real(resolvent)
    if real and np.iscomplexobj(start):
        start = np.hstack([start.real, start.imag[:, start.imag.any(0)]])
    start = (start / np.linalg.norm(start, axis=0).clip(1e-300)).astype(float if real else complex)
    most = min(tuning.vectors[0] + tuning.vectors[1] * wanted.count, len(start) // 2)
    krylov = Krylov(resolvent, start, most, 1e-14)
    previous = np.empty(0)
    while True:
        krylov.grow(max(int(tuning.vector_growth * krylov.size), 4 * start.shape[1] + 16))
        n = krylov.size
        mu, left, right = scipy.linalg.eig(krylov.h[:n, :n], left=True)
        values = shift + 1 / np.where(mu == 0, 1e-300, mu)
        residual = np.linalg.norm(krylov.h[n : krylov.known, :n] @ right, axis=0)
        residual /= np.abs(mu).clip(1e-300)

        bound = wanted.off_continuum(values, shift, real)
        pick = np.flatnonzero(bound & (residual < tuning.settled))
        distance = np.abs(values[pick] - (shift if wanted.near is None else wanted.near))
        pick = pick[np.argsort(distance)][: 4 * wanted.count + 20]
        vectors = krylov.basis[:n].T @ right[:, pick]
        peaks = resolvent.x[:, np.abs(vectors / resolvent.roots).argmax(0)]
        best = wanted.best(peaks, values[pick], shift, real)
        pick = pick[best]

        doubt = float(residual[pick].max(initial=0))
        found = np.sort(values[pick].real)
        repeated = len(found) == len(previous) and np.allclose(
            found, previous, 1e-2, 1e-2 * wanted.unit
        )
        converged = len(pick) >= (enough or wanted.count) and doubt < tol
        if krylov.exhausted or (converged and (repeated or enough)):
            condition = 1 / np.abs((left[:, pick].conj() * right[:, pick]).sum(0))
            ahead = values.real[
                (values.real > max(wanted.above, np.real(shift))) & (mu.real > np.abs(mu.imag))
            ]
            return Ritz(
                values[pick],
                vectors[:, best],
                doubt,
                float(condition.max(initial=1)),
                float(ahead.min(initial=np.inf)),
            )
        previous = found
