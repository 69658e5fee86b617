"""What all drivers share: checked arguments, the first layouts, and the making of a solution."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.infinity import Infinity
from ..analysis.inventory import Inventory, take_inventory
from ..analysis.pointwise import PointwiseProblem
from ..assembly.batches import PointBatch, Subnet
from ..assembly.rows import Assembler
from ..assembly.system import Factorer
from ..checks.residuals import Attempt
from ..core import Array, reals, show, whole
from ..errors import ConvergenceError, ProblemError
from ..geometry.cells import Compactification
from ..layouts.base import Layout
from ..layouts.by_hand.layout import HandLayout
from ..layouts.packet.layout import PacketPlan
from ..layouts.patches.layout import PatchLayout, PatchPlan, first_patches
from ..layouts.patches.maker import PatchMaker, PatchStyle
from ..layouts.sources.layout import SourcePlan
from ..linalg.workers import Workers
from ..methods.least_squares import Method, PetrovGalerkin
from ..problem.problem import Problem
from ..result import Solution
from ..solution.field import Field
from ..solution.record import Samples, SolutionRecord
from ..solution.report import Report, Residual
from .search import Search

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
    pointwise: PointwiseProblem
    inventory: Inventory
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
        analyse: Callable[[PointwiseProblem], Infinity],
    ) -> Job:
        """Survey the problem, unless the method holds an earlier survey."""
        with search.stage("survey"):
            # A weak form on the user's own grid may have jumps along its lines.
            smooth = not (isinstance(method, PetrovGalerkin) and method.by_hand)
            found = (
                Inventory(*method.plan.values["survey"].values())
                if method.plan
                else take_inventory(problem, search.tol or DEFAULT_TOL, smooth)
            )
            pointwise = PointwiseProblem(problem, found.near_field, found.detail)
            return Job(pointwise, found, analyse(pointwise), method, seed, workers, search)

    @property
    def tol(self) -> float:
        return self.search.tol or self.inventory.tol

    def factorer(self, shift: complex = 0, forced: bool = True) -> Factorer:
        method = self.method
        weights = method.boundary_weight, method.interface_weight
        two_axes = len(self.pointwise.problem.domain.box.open_axes) == 2
        planar = two_axes and self.infinity.limit is not None and not self.infinity.screened
        assembler = Assembler(self.pointwise, method.scale_rows, *weights, shift, forced, planar)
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
            values = {**plan.values, "inventory": self.inventory}
            del values["survey"]
            if "atlas" in values:
                values["mapping"] = values.pop("atlas")
            if plan.kind == "patches":
                values["style"] = PatchStyle(**values["style"])
            kinds: Any = {"patches": PatchPlan, "sources": SourcePlan, "packet": PacketPlan}
            return kinds[plan.kind](**values).build(self.pointwise, self.infinity)
        if self.method.by_hand:
            return HandLayout(self.pointwise, self.infinity, self.method, self.seed)
        return None

    def patches(
        self, mapping: Compactification, wavenumber: float = 0.0, rotation: float = 0.0
    ) -> PatchLayout:
        """The first automatic patches."""
        dim = len(mapping.lo)
        width = self.method.features
        if (wavenumber or self.infinity.wavenumber) and dim == 2:  # a high degree pays for waves
            width = width or PatchStyle.choose(dim, 1e-3 * self.tol, self.seed).width
        style = PatchStyle.choose(dim, self.tol, self.seed, width)
        if isinstance(self.method, PetrovGalerkin):
            points = 7 if dim == 1 else 3 + (self.tol < 1e-4) + (self.tol < 1e-7)
            style = replace(style, quadrature=self.method.quadrature or points)
        maker = PatchMaker(
            self.pointwise, self.infinity, mapping, replace(style, rotation=rotation)
        )
        with self.search.stage("refine"):
            return first_patches(maker, self.inventory, wavenumber)

    def solution(self, attempt: Attempt, weights: dict[Subnet, Array], **changes: Any) -> Solution:
        """The solution with these weights. `changes` are further fields of its `Field`."""
        pointwise, layout = self.pointwise, attempt.layout
        values = tuple(np.ascontiguousarray(weights[subnet]) for subnet in layout.subnets)
        probe = layout.fit[0].x[: pointwise.dim, :1]
        complex_ = any(np.iscomplexobj(w) for w in values)
        field = Field(
            layout.partition(),
            tuple(subnet.network for subnet in layout.subnets),
            values,
            np.array([pointwise.lifted(subnet.label) for subnet in layout.subnets]),
            pointwise.background,
            pointwise.mapping.near_field,
            pointwise.step,
            complex_ or np.iscomplexobj(pointwise.background(pointwise.problem.with_time(probe))),
            pointwise.problem.t_end,
            logarithmic=self.infinity.limit == "log" and not self.infinity.on_trial,
            wavenumber=self.infinity.wavenumber,
        )
        field = replace(field, **changes)
        report = replace(self._report(attempt, values), window=field.window)
        beta = pointwise.problem.coefficients.beta
        return Solution(SolutionRecord(report, field, beta, _samples(layout), layout.test_mesh()))

    def _report(self, attempt: Attempt, weights: tuple[Array, ...]) -> Report:
        layout, search = attempt.layout, self.search
        links = [(b, e) for b, e in attempt.errors.items() if b.role == "interface"]
        return Report(
            attempt.estimate,
            layout.unknowns,
            sum(len(values) for values in attempt.fit.values()),
            len(layout.subnets),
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
        center = self.pointwise.mapping.center[:, None]

        def distance(batch: PointBatch) -> Array:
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
    number = {subnet: i for i, subnet in enumerate(attempt.layout.subnets)}
    table: dict[tuple[str, tuple[int, ...]], Any] = {}
    for column, source in enumerate((attempt.fit, attempt.errors)):
        for batch, values in source.items():
            regions = tuple(
                sorted({number[z] for piece in (batch, *batch.more) for z in piece.subnets})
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
    number = {subnet: i for i, subnet in enumerate(layout.subnets)}
    pieces = [piece for batch in layout.fit for piece in (batch, *batch.more)]
    counts = [piece.x.shape[1] for piece in pieces]
    roles = np.repeat(np.array([ROLES.index(piece.role) for piece in pieces], np.int8), counts)
    regions = np.repeat(np.array([number[piece.subnets[0]] for piece in pieces], np.int32), counts)
    return Samples(np.hstack([piece.x for piece in pieces]), roles, regions, ROLES)
