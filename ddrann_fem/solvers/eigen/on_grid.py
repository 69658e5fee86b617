"""The lowest states of a real symmetric operator, on tensor grids."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...analysis.local import local_coefficients
from ...analysis.spectrum import wells
from ...assembly.grid.iteration import Inverse, NoHeadway
from ...assembly.grid.system import GridSystem
from ...budget import allows
from ...checks.grids import assess_on_grid, probe_points, probed
from ...checks.twins import with_history
from ...core import Array
from ...layouts.base import Layout, Request
from ...layouts.tensor.first import Outline
from ...layouts.tensor.kind import first_grid, stands_alone
from ...layouts.tensor.layout import TensorLayout
from ...linalg.kronecker import outer
from ...linalg.lobpcg import lowest_pairs
from ..grid.linear import carried_over
from ..monitor import Monitor
from ..search import Attempt, Refiner, Search
from .ritz import Wanted
from .slices import Modes
from .tuning import EIGEN_TUNING

NEGATIVE = 0.5  # a landscape is 1 plus the solution here, and must clearly stay above zero
PACKET_END = 30.0  # widths, at which a Gaussian underflows
PACKET_WAVES = 2.0  # radians per width, typically


class TooNear(Exception):
    """Fewer states show than are wanted, and a grid that reaches further might hold more."""


def search_on_grids(
    request: Request, wanted: Wanted, monitor: Monitor
) -> list[Search[Modes]] | None:
    """None if grids do not suit the problem. The list is empty if there is no bound state."""
    if wanted.near is not None or not stands_alone(request):
        return None
    reaches = _reaches(request, wanted)
    for reach in reaches:
        layout = first_grid(request, Outline(reach, trim=False))
        states = GridStates(request, wanted, monitor, patient=reach == reaches[-1])
        try:
            search = Refiner(states.fit, request.tol, monitor).run([layout] if layout else [])
            with monitor.stage("audit"):
                states.require_none_below(search.best)
        except TooNear:
            continue
        except NoHeadway:
            return None
        return [search]
    return []


def _reaches(request: Request, wanted: Wanted) -> list[float]:
    """How far the first grids go. With no continuum, states end at the walls of their well."""
    tuning = EIGEN_TUNING
    shares = tuning.grid_reaches if len(wanted.edges) else (tuning.confined_reach,)
    return [share * request.pointwise.near_field.length for share in shares]


def _probed(layout: TensorLayout, weights: Array) -> Array:
    return probed(layout.chains, list(map(probe_points, layout.chains)), weights)


@dataclass(eq=False)
class GridStates:
    """Unless it is `patient`, it gives up when some of the states do not show."""

    request: Request
    wanted: Wanted
    monitor: Monitor
    patient: bool
    last: tuple[TensorLayout, Array, Attempt[Modes]] | None = field(default=None, init=False)

    @property
    def edge(self) -> float:
        return float(self.wanted.edges.real.min(initial=np.inf))

    def _system(self, layout: TensorLayout) -> GridSystem:
        system = GridSystem(
            self.request.pointwise,
            layout.rule,
            self.request.tol,
            EIGEN_TUNING.gap * self.wanted.unit,
        )
        vectors = EIGEN_TUNING.copies * (self.wanted.count + EIGEN_TUNING.spare_states)
        if not (system.symmetric and allows("memory", 8.0 * vectors * layout.unknowns)):
            raise NoHeadway
        return system

    def fit(self, layout: Layout) -> Attempt[Modes]:
        assert isinstance(layout, TensorLayout)
        tuning = EIGEN_TUNING
        count = self.wanted.count
        before = self.last[2] if self.last else None
        hoped = tuning.round_gain * min(before.estimate if before else 1.0, 1.0)
        in_space = self.request.problem.dim > 2  # where an iteration is too dear to overdo
        accuracy = tuning.iteration_share * max(self.request.tol, hoped if in_space else 0)
        with self.monitor.stage("fit"):
            system = self._system(layout)
            values, vectors, errors = lowest_pairs(
                lambda row: system(row.reshape(system.shape)).ravel(),
                partial(self._diagonal, system),
                [own.ravel() for own in self._start(layout, system)],
                len(self.last[1]) if self.last else count + tuning.spare_states,
                partial(self._limits, accuracy),
                tuning.most_steps,
            )
            functions = np.array([system.weights(row.reshape(system.shape)) for row in vectors])
        bound = int(self._bound(values[:count]).sum())
        if not bound or (bound < count and not self.patient):
            raise TooNear
        if errors[:bound].max() > tuning.rough:
            raise NoHeadway

        with self.monitor.stage("check"):
            for own in functions:
                peaks = _probed(layout, own)
                own *= np.sign(peaks.flat[np.abs(peaks).argmax()])
            left = tuning.iteration_safety * float(errors[:bound].max())
            assessment, _ = assess_on_grid(layout, functions[:bound], None, least=left)
        modes = Modes(values[:bound], values[0], assessment.estimate)
        if before is not None and len(before.extra.values) == bound:
            assessment = with_history(
                assessment, modes.values, before.extra.own_estimate, before.extra.values
            )
        attempt = Attempt(
            layout, layout.split(np.moveaxis(functions[:bound], 0, -1)), assessment, modes
        )
        spread = min(self.edge - values[0], values[-1] - values[0])
        crowding = values < values[bound - 1] + tuning.crowded * spread
        self.last = layout, functions[: max(count, crowding.sum())], attempt
        return attempt

    def _bound(self, values: Array) -> Array:
        if np.isinf(self.edge):
            return np.ones(len(values), bool)
        return values < self.edge - EIGEN_TUNING.gap * max(self.edge - values[0], self.wanted.unit)

    def _limits(self, accuracy: float, values: Array) -> Array:
        """A spare state, or one of the continuum, need only be seen not to sink any further."""
        needed = self._bound(values) & (np.arange(len(values)) < self.wanted.count)
        return np.where(needed, accuracy, EIGEN_TUNING.spare_error)

    def _diagonal(self, system: GridSystem, value: float) -> Array:
        """The separable part less the value, or less what lies as far below its bottom."""
        bottom = system.diagonal.flat[0]
        least = EIGEN_TUNING.gap * self.wanted.unit if np.isfinite(self.edge) else self.wanted.unit
        return system.diagonal.ravel() + (max(abs(value - bottom), least) - bottom)

    def _start(self, layout: TensorLayout, system: GridSystem) -> Iterator[Array]:
        """The last modes; or those of the separable part, and random packets in every well."""
        if self.last is not None:
            yield from (
                system.amplitudes(carried_over(self.last[0], own, layout)) for own in self.last[1]
            )
            return
        count = self.wanted.count + EIGEN_TUNING.spare_states
        if system.separates or np.isinf(self.edge):
            for number in np.argpartition(system.diagonal.ravel(), count)[:count]:
                yield np.eye(1, system.diagonal.size, number)
        rng = np.random.default_rng(self.request.seed)
        places = list(wells(self.request.analysis))
        for k in range(max(2 * count, len(places))):
            center, length = places[k % len(places)]
            factors = []
            for modes, x, middle in zip(system.modes, system.rule.points, center, strict=True):
                y = ((x - middle) / length).clip(-PACKET_END, PACKET_END)
                wave = np.ones(1)
                if k >= len(places):
                    wave = np.cos(PACKET_WAVES * rng.normal() * y + rng.uniform(0, np.pi))
                factors.append(modes.tests @ (wave * np.exp(-y * y)))
            yield outer(factors)

    def require_none_below(self, best: Attempt[Modes]) -> None:
        """By the test of `landscape`, for a shift a little below the first value."""
        tuning = EIGEN_TUNING
        pointwise = self.request.pointwise
        layout = first_grid(self.request, Outline(_reaches(self.request, self.wanted)[0]))
        assert layout is not None
        system = self._system(layout)
        lowest = float(best.extra.values[0])
        depth = self.edge - lowest if np.isfinite(self.edge) else lowest - system.diagonal.flat[0]
        shift = lowest - tuning.clearance * max(abs(depth), self.wanted.unit * np.isinf(self.edge))

        def attraction(x: Array, label: int) -> Array:
            return (shift - local_coefficients(pointwise, x)[2].real).clip(0)

        load = system.tested(system.rule.sample(attraction))
        for wall, alpha in system.remainder.walls.items():
            load = load + system.tested_on(wall, (-alpha).clip(0))
        landscape = system.weights(Inverse(system, -shift)(load, tuning.landscape_tol**2))
        if _probed(layout, landscape).min() < -NEGATIVE:
            raise NoHeadway
