"""What all drivers share: checked arguments, the first layouts, and the making of a solution."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import Array, reals, show, whole
from ..discretization.hand_layout import HandLayout
from ..discretization.layout import Batch, Layout, Zone
from ..discretization.packet_layout import PacketPlan
from ..discretization.patch_layout import PatchLayout, PatchPlan, first_patches
from ..discretization.patches import PatchMaker, PatchStyle
from ..discretization.rows import Assembler
from ..discretization.source_layout import SourcePlan
from ..discretization.system import Factorer
from ..errors import ConvergenceError, ProblemError
from ..geometry.cells import Atlas
from ..linalg.workers import Workers
from ..methods.least_squares import Method, PetrovGalerkin
from ..problem.infinity import Infinity
from ..problem.model import Model
from ..problem.problem import Problem
from ..problem.survey import Survey, survey
from ..result import Solution
from ..solution.field import Field
from ..solution.record import Samples, SolutionRecord
from ..solution.report import Report, Residual
from .assess import Attempt
from .refine import Search

DEFAULT_TOL = 1e-6
ROLES = ("equation", "boundary", "interface", "initial")


def check_arguments(problem: Any, tol: Any, seed: Any) -> float | None:
    """The tolerance as a float, once all three arguments are known to be sound."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"Expected a dd.Problem(domain, equation, ...), but got {problem!r}.")
    whole(seed, "seed", 0)
    if tol is not None and (reals(tol, "tol").ndim or not 1e-16 <= float(tol) < 1):
        raise ProblemError(
            f"tol = {tol!r} is impossible: it is a relative error in double precision. Choose a "
            "tol between 1e-12 and 0.1."
        )
    return None if tol is None else float(tol)


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    survey: Survey
    infinity: Infinity
    method: Method
    seed: int
    workers: Workers
    search: Search

    @staticmethod
    def start(
        problem: Problem,
        method: Method,
        seed: int,
        workers: Workers,
        search: Search,
        analyse: Callable[[Model], Infinity],
    ) -> Job:
        """Survey the problem, unless the method holds an earlier survey."""
        with search.stage("survey"):
            # A weak form on the user's own grid may have jumps along its lines.
            smooth = not (isinstance(method, PetrovGalerkin) and method.by_hand)
            found = (
                Survey(**method.plan.values["survey"])
                if method.plan
                else survey(problem, search.tol or DEFAULT_TOL, smooth)
            )
            model = Model(problem, found.frame, found.detail)
            return Job(model, found, analyse(model), method, seed, workers, search)

    @property
    def tol(self) -> float:
        return self.search.tol or self.survey.tol

    def factorer(self, shift: complex = 0, forced: bool = True) -> Factorer:
        method = self.method
        weights = method.boundary_weight, method.interface_weight
        two_axes = len(self.model.problem.domain.box.open_axes) == 2
        planar = two_axes and self.infinity.limit is not None and not self.infinity.screened
        assembler = Assembler(self.model, method.scale_rows, *weights, shift, forced, planar)
        return Factorer(
            assembler,
            self.workers,
            max(method.ridge, 1e-100),
            0.01 * self.tol,
            1 if forced else 100,
        )

    def given_layout(self) -> Layout | None:
        """The layout that the method spells out, if it does."""
        if (plan := self.method.plan) is not None:
            values = {**plan.values, "survey": self.survey}
            if plan.kind == "patches":
                values["style"] = PatchStyle(**values["style"])
            kinds: Any = {"patches": PatchPlan, "sources": SourcePlan, "packet": PacketPlan}
            return kinds[plan.kind](**values).build(self.model, self.infinity)
        if self.method.by_hand:
            return HandLayout(self.model, self.infinity, self.method, self.seed)
        return None

    def patches(self, atlas: Atlas, wavenumber: float = 0.0, rotation: float = 0.0) -> PatchLayout:
        """The first automatic patches."""
        dim = len(atlas.lo)
        width = self.method.features
        if (wavenumber or self.infinity.wavenumber) and dim == 2:  # a high degree pays for waves
            width = width or PatchStyle.choose(dim, 1e-3 * self.tol, self.seed).width
        style = PatchStyle.choose(dim, self.tol, self.seed, width)
        if isinstance(self.method, PetrovGalerkin):
            points = 7 if dim == 1 else 3 + (self.tol < 1e-4) + (self.tol < 1e-7)
            style = replace(style, quadrature=self.method.quadrature or points)
        maker = PatchMaker(self.model, self.infinity, atlas, replace(style, rotation=rotation))
        with self.search.stage("refine"):
            return first_patches(maker, self.survey, wavenumber)

    def solution(self, attempt: Attempt, weights: dict[Zone, Array], **changes: Any) -> Solution:
        """The solution with these weights. `changes` are further fields of its `Field`."""
        model, layout = self.model, attempt.layout
        values = tuple(np.ascontiguousarray(weights[zone]) for zone in layout.zones)
        probe = layout.fit[0].x[: model.dim, :1]
        complex_ = any(np.iscomplexobj(w) for w in values)
        field = Field(
            layout.partition(),
            tuple(zone.network for zone in layout.zones),
            values,
            np.array([model.lifted(zone.label) for zone in layout.zones]),
            model.background,
            model.atlas.frame,
            model.step,
            complex_ or np.iscomplexobj(model.background(model.problem.with_time(probe))),
            model.problem.t_end,
            logarithmic=self.infinity.limit == "log" and not self.infinity.on_trial,
            wavenumber=self.infinity.wavenumber,
        )
        field = replace(field, **changes)
        report = replace(self._report(attempt, values), window=field.window)
        beta = model.problem.coefficients.beta
        return Solution(SolutionRecord(report, field, beta, _samples(layout), layout.test_mesh()))

    def _report(self, attempt: Attempt, weights: tuple[Array, ...]) -> Report:
        layout, search = attempt.layout, self.search
        links = [(b, e) for b, e in attempt.errors.items() if b.role == "interface"]
        return Report(
            attempt.estimate,
            layout.unknowns,
            sum(len(values) for values in attempt.fit.values()),
            len(layout.zones),
            search.tol,
            attempt.worst[1].copy(),
            tuple(_residuals(attempt)),
            max((float(e[: b.x.shape[1]].max()) for b, e in links), default=0.0),
            max((float(e[b.x.shape[1] :].max(initial=0)) for b, e in links), default=0.0),
            self._tail(attempt),
            tuple(float(np.abs(w).sum(0).max()) for w in weights),
            tuple(search.history),
            {**search.timings, "total": time.perf_counter() - search.started},
            replace(self.method, **layout.settings()),
            self.seed,
        )

    def _tail(self, attempt: Attempt) -> float:
        center = self.model.atlas.center[:, None]

        def distance(batch: Batch) -> Array:
            return np.abs(batch.x[: len(center)] - center).max(0)

        pieces = (piece for batch in attempt.layout.fit for piece in batch.volumes)
        reach = max((distance(piece).max() for piece in pieces), default=np.inf)
        volumes = (b for b in attempt.errors if b.role in ("equation", "infinity"))
        return max(
            (float(attempt.errors[b][distance(b) > reach].max(initial=0)) for b in volumes),
            default=0.0,
        )

    def require_converged(self, attempt: Attempt, result: Any) -> None:
        """Raise `ConvergenceError`, with `result` in it, if the tolerance was not met."""
        if self.search.done:
            return
        batch, point = attempt.worst
        place = f"on the boundary '{batch.name}'" if batch.name else f"in the {batch.role} rows"
        raise ConvergenceError(
            f"The estimated error is {attempt.estimate:.1e}, above tol = {self.tol:.1e}. "
            f"{self.search.reason} The largest residual is {place}, at {show(point)}. Look there "
            "for a corner, a jump that is not given as Piecewise, or conditions that disagree; or "
            "accept a larger tol. The best result is in this error's `.solution`.",
            result,
            tuple(estimate for _, estimate in self.search.history),
        )


def _residuals(attempt: Attempt) -> Iterator[Residual]:
    number = {zone: i for i, zone in enumerate(attempt.layout.zones)}
    table: dict[tuple[str, tuple[int, ...]], Any] = {}
    for column, source in enumerate((attempt.fit, attempt.errors)):
        for batch, values in source.items():
            regions = tuple(
                sorted({number[z] for piece in (batch, *batch.more) for z in piece.zones})
            )
            block = f"boundary {batch.name}" if batch.name else batch.role
            table.setdefault((block, regions), ([], []))[column].append(values)
    for (block, regions), parts in table.items():
        fit, fresh = (np.concatenate(part) if part else np.full(1, np.nan) for part in parts)
        rms = [float(np.sqrt(values @ values / len(values))) for values in (fit, fresh)]
        yield Residual(
            block, regions, len(fit) * bool(parts[0]), rms[0], rms[1], float(fresh.max())
        )


def _samples(layout: Layout) -> Samples:
    number = {zone: i for i, zone in enumerate(layout.zones)}
    pieces = [piece for batch in layout.fit for piece in (batch, *batch.more)]
    counts = [piece.x.shape[1] for piece in pieces]
    roles = np.repeat(np.array([ROLES.index(piece.role) for piece in pieces], np.int8), counts)
    regions = np.repeat(np.array([number[piece.zones[0]] for piece in pieces], np.int32), counts)
    return Samples(np.hstack([piece.x for piece in pieces]), roles, regions, ROLES)
