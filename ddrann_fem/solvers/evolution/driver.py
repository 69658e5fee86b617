"""Refine one tensor grid for the whole interval of time."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.local import local_coefficients
from ...analysis.spectrum import sample_points
from ...assembly.grid.iteration import NoHeadway
from ...assembly.grid.loads import load_of
from ...assembly.grid.system import GridSystem
from ...checks.audit.auditor import Auditor, Verdict
from ...checks.grids import Memory, assess_on_grid
from ...core import Array
from ...geometry.shapes import Box
from ...layouts.base import Layout, Request
from ...layouts.tensor.first import Outline
from ...layouts.tensor.kind import first_grid, stands_alone
from ...layouts.tensor.layout import TensorLayout
from ...methods.plan import Plan
from ...solution.field import Field, Timeline
from ..heat.forcing import separate_data
from ..heat.spectrum_bound import bound_from_coefficients
from ..monitor import Monitor
from ..outcome import Outcome, audit_of, field_of
from ..quiet import Quiet
from ..schrodinger.window import stage_for
from ..search import Attempt, Refiner
from .reduced import ReducedModel, Start
from .tuning import EVOLUTION_TUNING

PLAN = "tensor in time"  # the plan holds only the accuracy to search for


def evolve_on_grid(request: Request, tol: float, monitor: Monitor) -> Outcome | None:
    """None if no grid suits the problem."""
    plan = request.method.plan
    request = replace(request, shift=1 / (request.problem.t_end or 1))
    if getattr(request.method, "window", None) or (plan and plan.kind != PLAN):
        return None
    if not stands_alone(request):
        return None
    with monitor.stage("survey"):
        waves = complex(request.problem.coefficients.mass).imag
        layout, window = _for_waves(request) if waves else (_for_heat(request), None)
    if layout is None:
        return None
    try:
        evolution = Evolution(request, layout, window, monitor)
        search = Refiner(evolution.fit, tol, monitor, evolution.audit).run([layout])
    except NoHeadway:
        return None
    settings = {"plan": Plan(PLAN, request.problem.dim, max(tol, search.best.estimate), {})}
    field = evolution.field(search.best)
    return Outcome(field, search, settings, left_out=evolution.quiet.left_out)


def _for_heat(request: Request) -> TensorLayout | None:
    """A grid that reaches as far as heat spreads and drifts."""
    pointwise = request.pointwise
    end = request.problem.t_end or 0.0
    x = request.problem.with_time(sample_points(request.analysis))
    beta, speed, _ = local_coefficients(pointwise, x)
    spread = EVOLUTION_TUNING.reach * np.sqrt(np.abs(beta).max() * end * -np.log(request.tol))
    data = request.analysis.inventory.reach or pointwise.near_field.length
    return first_grid(request, Outline(float(np.hypot(data, spread) + speed.max() * end)))


def _for_waves(request: Request) -> tuple[TensorLayout | None, Box | None]:
    """A grid that follows the waves, unless their flight is so long that absorbing them is cheaper.

    In the plane the solution has the same window either way.
    """
    tuning = EVOLUTION_TUNING
    dim = request.problem.dim
    end = request.problem.t_end or 0.0
    stage = stage_for(request.analysis, request.tol, None)
    flight = request.pointwise.mapping.length + 2 * stage.wavenumber * end
    reach = stage.mapping.length if stage.window is None else flight
    if reach * stage.wavenumber > tuning.most_radians:
        return None, None
    layout = first_grid(request, Outline(reach, stage.wavenumber, trim=False))
    vectors = tuning.first_vectors + tuning.vectors_per_radian * stage.wavenumber**2 * end
    if layout is None:
        return None, None
    if stage.window and layout.unknowns * vectors**2 > tuning.most_work[dim > 2]:
        return None, None
    return layout, stage.window if dim == 2 else None


def _quietened(
    layout: TensorLayout, system: GridSystem, start: Start, aim: float
) -> tuple[Start, float, float]:
    """The error of a grid in the initial value is made of fast waves, which are dear to follow.

    They are dropped. The numbers are that error, and the largest value of what was dropped.
    """
    tuning = EVOLUTION_TUNING
    initial = system.weights(system.with_walls(start.initial, start.lifts[0]))
    found = assess_on_grid(layout, initial[None], None)[0]
    if start.lifts[0] is not None:  # its sharp rise is cancelled by the fastest modes
        return start, found.local, 0.0
    energies = system.diagonal.real
    level = np.log1p((energies - energies.flat[0]) * (layout.request.problem.t_end or 0))
    level = (level * tuning.levels).astype(int)
    above = np.cumsum(np.bincount(level.ravel(), np.abs(start.initial.ravel()) ** 2)[::-1])[::-1]
    faint = max(tuning.drop_share * aim, tuning.noise_share * found.local)
    fast = start.initial * (above < faint**2 * above[0])[level]
    dropped = float(np.abs(system.values(fast)).max() / found.scale)
    return start._replace(initial=start.initial - fast), found.local, dropped


class Evolution:
    def __init__(
        self, request: Request, first: TensorLayout, window: Box | None, monitor: Monitor
    ) -> None:
        self.request = request
        self.window = window
        self.monitor = monitor
        self.end = request.problem.t_end or 0.0
        self.quiet = Quiet.of(request.analysis, request.tol)
        self.auditor = Auditor.of(request.analysis, self.quiet.intervals)
        self.waves = bool(complex(request.problem.coefficients.mass).imag)
        self.growth = 0.0 if self.waves else bound_from_coefficients(request.analysis).growth
        self.memory: Memory | None = None
        with monitor.stage("survey"):
            self.forcing = separate_data(request, first, self.quiet.breaks)
        if len(self.forcing.times) > EVOLUTION_TUNING.most_shapes:
            raise NoHeadway

    def fit(self, layout: Layout) -> Attempt[Timeline]:
        assert isinstance(layout, TensorLayout)
        request = self.request
        before = 1.0 if self.memory is None else min(self.memory.estimate, 1.0)
        aim = max(request.tol, EVOLUTION_TUNING.round_gain * before * (request.problem.dim > 2))
        with self.monitor.stage("fit"):
            system = GridSystem(request.pointwise, layout.rule, request.tol, 1 / self.end)
            times = self._times(float(np.abs(system.diagonal.flat[-1])))
            mass = request.problem.coefficients.mass
            start = self._start(system)
            noise = dropped = 0.0
            if self.waves and start.initial.any():
                start, noise, dropped = _quietened(layout, system, start, aim)
            model = ReducedModel(system, start, mass, self.growth, times, aim, noise)
            shapes, timeline, error = model.motion()
        with self.monitor.stage("check"):
            least = EVOLUTION_TUNING.change_safety * (error + dropped) + self.forcing.error
            assessment, self.memory = assess_on_grid(
                layout, shapes, self.memory, timeline(times), least
            )
        return Attempt(layout, layout.split(np.moveaxis(shapes, 0, -1)), assessment, timeline)

    def _start(self, system: GridSystem) -> Start:
        pointwise = self.request.pointwise
        source = partial(pointwise.source, weak=True)
        (load, lift), *later = (
            load_of(system, pointwise, source, t / self.end) for t in self.forcing.times
        )
        lifts = [lift]
        for _, own in later:
            lifts.append(own if lift is None else -lift if own is None else own - lift)
        initial = system.tested(system.sample(pointwise.initial))
        return Start(
            initial, [load, *(own - load for own, _ in later)], lifts, self.forcing.amplitudes
        )

    def _times(self, fastest: float) -> Array:
        """Even ones, and after each change ever shorter ones, as far as the grid responds.

        Those for a finer grid only add to the list.
        """
        tuning = EVOLUTION_TUNING
        moments = self.request.analysis.inventory.moments
        changes = np.array([0.0, *(moment.time for moment in moments)])
        steps = int(np.log(max(fastest * self.end, 1)) / np.log(tuning.time_ratio))
        delays = self.end * tuning.time_ratio ** -np.arange(1.0, steps + 1)
        even = self.end * np.linspace(0, 1, tuning.even_times) ** tuning.uneven
        stops = np.array([stop for _, stop in self.quiet.intervals]) * (1 + 1e-9)
        times = np.concatenate([even, changes[1:], stops, (delays[:, None] + changes).ravel()])
        return times[(times <= self.end) & ~self.auditor.is_quiet(times)]

    def field(self, attempt: Attempt[Timeline]) -> Field:
        return field_of(
            self.request.analysis,
            attempt.layout,
            attempt.weights,
            timeline=attempt.extra,
            window=self.window,
        )

    def audit(self, attempt: Attempt[Timeline]) -> Verdict:
        return audit_of(self.request, self.auditor, self.field(attempt), attempt.assessment)
