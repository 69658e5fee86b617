"""The steady solutions at a band of neighbouring poles, on a layout of their own.

Slow poles need a far field and no thin layers, and fast ones the reverse. On patches, the poles of
a band share the factorisation of one real shift σ: with its resolvent T, the solution at the pole s
has (1 + (s − σ)T)U = T·data. Fundamental solutions depend on the pole, so with sources or
point sources each pole is a band.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...assembly.batches import PointBatch, Weights
from ...assembly.singular import SingularParts
from ...assembly.system import Factorer
from ...checks.residuals import Assessment, Fit, assess, combined
from ...core import Array, multiply
from ...geometry.partition import groups
from ...layouts.base import Layout
from ...networks.jets import IDENTITY
from ..krylov import Resolvent
from ..monitor import Monitor
from ..search import Attempt
from ..time_series import initial_at
from .forcing import Forcing
from .poles import Expansion
from .shifted import solve_shifted
from .tuning import HEAT_TUNING


class Band(NamedTuple):
    """The numbers of some poles, and the shift that is factored for them."""

    poles: list[int]
    shift: complex


def bands_of(expansion: Expansion, growth: float, single: bool) -> list[Band]:
    """No real shift serves poles beside a spectrum off the real axis, so those stay single."""
    poles = expansion.poles
    if single or not expansion.real_spectrum:
        return [Band([k], pole) for k, pole in enumerate(poles)]
    ratio = HEAT_TUNING.band_ratio
    lowest = poles[0].real - growth
    numbers = np.floor(np.log(np.abs(poles - growth) / lowest) / np.log(ratio))
    return [
        Band(members.tolist(), growth + lowest * ratio ** (number + 0.5))
        for number, members in groups(numbers)
    ]


class BandFit(NamedTuple):
    """A solution for each pole and amplitude, and their errors against their own size.

    The `singular` parts are to be added, with the `strengths` that go with each amplitude.
    """

    solutions: Weights
    own: Assessment
    singular: SingularParts | None
    strengths: Array


@dataclass(frozen=True, eq=False)
class BandProblem:
    """`scale` is the size of u, or 0 if that is not known yet."""

    band: Band
    factor: Factorer
    forcing: Forcing
    expansion: Expansion
    scale: float
    tol: float
    monitor: Monitor

    @cached_property
    def poles(self) -> Array:
        return self.expansion.poles[self.band.poles]

    @cached_property
    def combinations(self) -> Array:
        """From the loads to the right-hand sides, with shape (poles, loads, amplitudes).

        The initial value joins the first amplitude, so that the two have no layer if they agree.
        """
        count = len(self.forcing.times)
        return np.array(
            [np.vstack([np.eye(count), pole * np.eye(1, count)]) for pole in self.poles]
        )

    @cached_property
    def mixes(self) -> Array:
        """The cases that are judged, with shape (poles, amplitudes, cases).

        Each pole brings the most different combinations that occur in u at some time. The poles
        are added with random phases, so that their errors cannot cancel throughout.
        """
        count = len(self.forcing.times)
        cases = count if len(self.poles) == 1 else max(count, HEAT_TUNING.fewest_cases)
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(self.poles), cases)))
        mixes = []
        for pole, phase in zip(self.band.poles, phases, strict=True):
            occurring = self.expansion.valid[:, pole].T
            order = scipy.linalg.qr(occurring, mode="r", pivoting=True)[1][:count]
            mixes.append(occurring[:, np.resize(order, cases)] * phase)
        return np.array(mixes)

    @cached_property
    def strengths(self) -> Array:
        return self.forcing.by_amplitude(self.factor.assembler.strengths(self.forcing.times))

    def _loads(self, batch: PointBatch) -> Array:
        """Weighted right-hand sides for each amplitude and, last, for the initial value."""
        assembler = self.factor.assembler
        columns = self.forcing.columns(assembler, batch)
        columns = columns + assembler.singular_data(batch, self.strengths)
        start = np.zeros(len(columns))
        if batch.role == "equation":
            start = initial_at(assembler.pointwise, batch)
        return assembler.block(batch).weight[:, None] * np.column_stack([columns, start])

    def fit(self, layout: Layout) -> Attempt[BandFit]:
        """The attempt's estimate is against the size of u, if that is known."""
        gaps = self.poles - self.band.shift
        load_mixes = self.combinations @ self.mixes
        with self.monitor.stage("fit"):
            system = self.factor(layout)
            resolvent = Resolvent(system, pointwise=True)
            totals = self.forcing.by_amplitude(
                system.floating.totals(self.forcing.times, system.assembler)
            )
            totals = np.pad(totals, [(0, 0), (0, 1)])  # the initial value has none
            loads = system.stacked([self._loads(batch) for batch in layout.fit], totals)
            if any(block.complex_ for block in system.blocks):
                loads = loads.astype(complex)
            plain, residuals = system.solve(loads)
            by_load = np.repeat(resolvent.stack(plain)[:, None], len(gaps), axis=1).astype(complex)
            if gaps.any():
                start = resolvent.values(plain)
                importance = np.abs(load_mixes).max(2)
                size = self.scale or np.abs(multiply(start, load_mixes.sum(0))).max()
                allowed = HEAT_TUNING.iteration_share * self.tol * size
                shifted = solve_shifted(resolvent, start, gaps, importance, allowed)
                by_load -= gaps[:, None] * shifted.images()
                rhs = multiply(loads, load_mixes.sum(0))
                rhs -= resolvent.rhs(shifted.values(gaps[:, None, None] * load_mixes))
                residuals = system.solve(rhs)[1]
            else:
                residuals = residuals @ load_mixes[0]
            solutions = np.einsum("nkl,klj->nkj", by_load, self.combinations, optimize=True)

        with self.monitor.stage("check"):
            weights = resolvent.unstack(np.tensordot(solutions, self.mixes))
            excess = resolvent.unstack(np.tensordot(solutions, gaps[:, None, None] * self.mixes))
            misfit = partial(
                self._misfit, load_mixes.sum(0), weights, excess if gaps.any() else None
            )
            strengths = self.strengths @ self.mixes[0]
            own = assess(Fit(system, weights, residuals, misfit, strengths), together=True)
        columns = resolvent.unstack(solutions.reshape(len(solutions), -1))
        return Attempt(
            layout,
            weights,
            combined([own], self.scale or own.scale),
            BandFit(columns, own, system.assembler.singular, self.strengths),
        )

    def _misfit(
        self, mixes: Array, weights: Weights, excess: Weights | None, batch: PointBatch
    ) -> Array:
        """The residuals at the true poles. `excess` is Σ (s − σ)U."""
        block = self.factor.assembler.block(batch)
        rhs = multiply(self._loads(batch), mixes)
        if excess is not None and batch.role == "equation":
            (subnet,) = batch.subnets
            values = subnet.network.combine(batch.x, IDENTITY, excess[subnet])
            rhs = rhs - block.load(batch, {batch: values})
        return block.misfit(weights, rhs)
