"""Bound states, by shift-and-invert with the least-squares solve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from ...analysis.infinity import Infinity, cutoff, local_coefficients
from ...assembly.batches import PointBatch, Subnet
from ...checks.residuals import Attempt, assess
from ...core import Array, whole
from ...errors import ConvergenceError, ProblemError
from ...geometry.partition import groups
from ...layouts.base import Layout
from ...layouts.patches.layout import PatchLayout
from ...linalg.threads import blas_threads
from ...linalg.workers import Workers
from ...methods.least_squares import Collocation
from ...networks.jets import IDENTITY
from ...problem.problem import Problem
from ...result import Solution
from ...solution.norms import domain_rule
from ...solution.report import Report
from ..job import DEFAULT_TOL, Job, check_arguments
from ..krylov import Krylov, Resolvent
from ..progress import Progress
from ..search import Search

GAP = (
    1e-6  # a value this close to the continuum, as a share of its distance from the shift, is in it
)
SHELLS = 6  # how often to look further out for missing states; that reaches 1000 near fields


class TooFewStates(ConvergenceError, ProblemError):
    """More bound states were asked for than exist. `.solution` has those that do."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues, by rising real part or distance from `near`, and their modes with ∫|u|² = 1."""

    values: Array
    modes: tuple[Solution, ...]
    report: Report | None


def eigensolve(
    problem: Problem,
    count: int,
    *,
    near: complex | None = None,
    tol: float | None = None,
    seed: int = 0,
) -> Spectrum:
    """The `count` lowest bound states of Lu = λu, or those nearest `near`.

    L is the operator of `Elliptic` or `WeakForm`, or −Δ + V for `Schrodinger`. All data must be
    zero. If fewer states exist, the error that is raised has them in its `.solution`.
    """
    tol, count = check_arguments(problem, tol, seed) or DEFAULT_TOL, whole(count, "count")
    c = problem.coefficients
    data = [c.source, problem.limit[0], *(condition.g for condition in problem.boundary.values())]
    if (
        not all(datum.zero for datum in data)
        or problem.limit[1]
        or c.reaction
        or c.radiating
        or problem.t_end
    ):
        raise ProblemError(
            "An eigenproblem is linear, steady and homogeneous. Use Elliptic or Schrodinger with "
            "no source, reaction, initial or at_infinity, and conditions such as Dirichlet(0)."
        )
    if near is not None and not (
        isinstance(near, int | float | complex | np.number) and np.isfinite(near)
    ):
        raise ProblemError(f"near must be a finite number, but is {near!r}.")
    with Progress(None, tol) as bar, blas_threads(1):
        job = Job.start(
            problem, Collocation(), seed, Workers(), Search(tol, bar), lambda _: Infinity()
        )
        solver = Eigensolver(job, count, near)
        first = solver.first_layout()
        if not len(solver.values):
            raise TooFewStates(solver.shortfall(0), Spectrum(np.empty(0), (), None))
        best = job.search.run([first], solver.fit)
        spectrum = solver.spectrum(best)
    job.require_converged(best, spectrum)
    if len(spectrum.values) < count:
        raise TooFewStates(solver.shortfall(len(spectrum.values)), spectrum)
    return spectrum


class Eigensolver:
    def __init__(self, job: Job, count: int, near: complex | None) -> None:
        self.job, self.count, self.near, self.values = job, count, near, np.empty(0)
        pointwise = job.pointwise
        x = np.hstack([pointwise.near_points, job.inventory.marks])
        beta, _, gamma = local_coefficients(pointwise, x)
        # A typical spacing of levels.
        self.unit = float(np.median(np.abs(beta))) / pointwise.near_field.length**2
        # The continuous spectrum starts at the values that γ takes at infinity.
        far_beta, _, far = local_coefficients(pointwise, pointwise.far_points(1e12))
        self.edges = (far + far_beta * cutoff(pointwise))[np.abs(far) < 1e9 * self.unit]
        # Kinetic energy keeps a state from sinking to the bottom of a singular well.
        radius = (
            np.linalg.norm(x - x[:, [np.argmin(gamma.real)]], axis=0)
            + 0.1 * pointwise.near_field.length
        )
        floor = max(
            gamma.real.min(), (gamma.real + np.abs(beta) / radius**2 / 16).min() - 30 * self.unit
        )
        lowest = min(floor, self.edges.real.min(initial=np.inf)) - 0.5 * self.unit
        self.shift: Any = lowest if near is None else near - 0.0137 * (self.unit + 0.01 * abs(near))
        self.factor = job.factorer(-self.shift, forced=False)
        self.last: Attempt | None = None
        self.symmetric = pointwise.problem.coefficients.velocity.zero

    def shortfall(self, found: int) -> str:
        edge = (
            f" below the continuous spectrum at {self.edges.real.min():.6g}"
            if len(self.edges)
            else ""
        )
        return (
            f"Only {found} bound state(s) exist{edge}, but {self.count} were asked for. Lower the "
            "count; the states that were found are in this error's `.solution`."
        )

    def first_layout(self) -> PatchLayout:
        """Look further out until enough states show, and move the shift to just below them."""
        layout = self.job.patches(self.job.pointwise.mapping).reaching_further()
        for _ in range(SHELLS):
            resolvent = Resolvent(self.factor(layout))
            self.values = self._ritz(resolvent, self._start(resolvent), 1e-3)[0]
            if len(self.values) and self.near is None:
                bottom = self.values.real.min()
                self.shift = (
                    bottom
                    - 0.1 * np.ptp(self.values.real)
                    - 0.1 * min(self.unit, abs(self.edges - bottom).min(initial=np.inf))
                )
                self.factor = self.job.factorer(-self.shift, forced=False)
            if len(self.values) == self.count or not len(self.edges):
                break
            layout = layout.reaching_further()
        return layout

    def _off_continuum(self, values: Array, settled: Array) -> Array:
        """The positions of the settled values off the continuous spectrum, nearest first."""
        offset = values[:, None] - self.edges
        distance = np.where(
            offset.real > 0, np.abs(offset.imag) - 0.02 * offset.real, np.abs(offset)
        )
        bound = settled & (distance > GAP * np.abs(self.edges - self.shift)).all(1)
        if self.real and self.symmetric:
            bound &= (offset.real < 0).all(1) & (
                np.abs(values.imag) < 0.1 * np.abs(values - self.shift)
            )
        rank = np.abs(values - (self.shift if self.near is None else self.near))
        return np.flatnonzero(bound)[np.argsort(rank[bound])]

    def _genuine(self, resolvent: Resolvent, values: Array, vectors: Array) -> Array:
        """The positions of the `count` best candidates that obey the maximum principle.

        A true mode peaks where the potential is below its value. Cells far larger than the decay
        length can mimic modes that do not.
        """
        pointwise = self.job.pointwise
        peaks = resolvent.x[:, np.abs(vectors / resolvent.roots).argmax(0)]
        beta, speed, gamma = local_coefficients(pointwise, peaks)
        allowed = (gamma + beta * cutoff(pointwise) - values).real < np.abs(values.imag) * (
            not self.real
        ) * 0.2
        order = np.flatnonzero(allowed | (speed > 0) | (pointwise.mapping.logical(peaks)[-1] == 1))
        if self.near is None:  # values of unresolved modes are huge, with any phase
            rank = np.abs(values[order] - self.shift)
            order = order[rank <= 3 * rank[: self.count].max(initial=0)]
            order = order[np.argsort(values.real[order])]
        return order[: self.count]

    def _start(self, resolvent: Resolvent) -> Array:
        """The modes of the last layout, and random packets to find others and multiple values."""
        pointwise, x, rng = self.job.pointwise, resolvent.x, np.random.default_rng(self.job.seed)
        known = np.zeros((x.shape[1], 0))
        if self.last is not None:
            layout, weights = self.last.layout, self.last.weights
            known = np.empty((x.shape[1], len(self.values)), weights[layout.subnets[0]].dtype)
            for region, index in groups(layout.partition().locate(x)):
                subnet = layout.subnets[region]
                known[index] = subnet.network.combine(x[:, index], IDENTITY, weights[subnet])
        width = 2 if pointwise.dim == 1 else self.count + 1 - known.shape[1]
        y = (x - pointwise.near_field.center[:, None]) / pointwise.near_field.length
        waves = np.cos(
            y.T @ rng.normal(size=(pointwise.dim, 8 * width)) * 2 + rng.uniform(0, 7, 8 * width)
        )
        packets = waves.reshape(-1, width, 8).sum(2) * np.exp(-(y * y).sum(0))[:, None]
        return np.hstack([known, packets]) * resolvent.roots

    def _ritz(
        self, resolvent: Resolvent, start: Array, tol: float, enough: int | None = None
    ) -> tuple[Array, Array, float, float]:
        """Values, vectors, the residual of the iteration, and the worst condition number."""
        self.real = not any(block.complex_ for block in resolvent.system.blocks)
        if self.real and np.iscomplexobj(start):
            start = np.hstack([start.real, start.imag[:, start.imag.any(0)]])
        start = (start / np.linalg.norm(start, axis=0).clip(1e-300)).astype(
            float if self.real else complex
        )
        krylov = Krylov(resolvent, start, min(200 + 40 * self.count, len(start) // 2), 1e-14)
        previous = np.empty(0)
        while True:
            krylov.grow(max(int(1.3 * krylov.size), 4 * start.shape[1] + 16))
            n = krylov.size
            mu, left, right = scipy.linalg.eig(krylov.h[:n, :n], left=True)
            values = self.shift + 1 / np.where(mu == 0, 1e-300, mu)
            residual = np.linalg.norm(krylov.h[n : krylov.known, :n] @ right, axis=0) / np.abs(
                mu
            ).clip(1e-300)
            pick = self._off_continuum(values, residual < 0.03)[: 4 * self.count + 20]
            vectors = krylov.basis[:n].T @ right[:, pick]
            genuine = self._genuine(resolvent, values[pick], vectors)
            pick, vectors = pick[genuine], vectors[:, genuine]
            doubt = float(residual[pick].max(initial=0))
            repeated = len(pick) == len(previous) and np.allclose(
                np.sort(values[pick].real), previous, 1e-2, 1e-2 * self.unit
            )
            if krylov.exhausted or (
                len(pick) >= (enough or self.count) and doubt < tol and (repeated or enough)
            ):
                condition = 1 / np.abs((left[:, pick].conj() * right[:, pick]).sum(0))
                return values[pick], vectors, doubt, float(condition.max(initial=1))
            previous = np.sort(values[pick].real)

    def fit(self, layout: Layout) -> Attempt:
        job, assembler = self.job, self.factor.assembler
        with job.search.stage("fit"):
            system = self.factor(layout)
            resolvent = Resolvent(system)
            # Rough vectors have huge weights, whose rounding limits a Krylov space to about 1e-7.
            # A restart from its result has only small corrections to make.
            wanted = max(0.003 * job.tol, 1e-5 * min(self.last.estimate, 1) if self.last else 1e-7)
            values, vectors, doubt, condition = self._ritz(
                resolvent, self._start(resolvent), max(wanted, 1e-5)
            )
            if wanted < 1e-5 and len(values):
                values, vectors, doubt, condition = self._ritz(
                    resolvent, vectors, wanted, len(values)
                )
            if not len(values):
                raise TooFewStates(self.shortfall(0), Spectrum(np.empty(0), (), None))
            if self.real and (self.symmetric or np.abs(values.imag).max() < job.tol * self.unit):
                # Rounding may split a double value into a conjugate pair.
                values, vectors = values.real, np.where(values.imag < 0, vectors.imag, vectors.real)
            weights, residuals = system.solve(resolvent.rhs(vectors * (values - self.shift)))

        def misfit(batch: PointBatch) -> Array:
            block = assembler.block(batch)
            if batch.role != "equation":
                return block.misfit(weights, np.zeros(1))
            u = batch.subnets[0].network.combine(batch.x, IDENTITY, weights[batch.subnets[0]])
            return block.misfit(weights, block.load(batch, {batch: u * (values - self.shift)}))

        with job.search.stage("check"):
            attempt = assess(system, assembler, job.infinity, weights, residuals, misfit)
        sensitivity = 1.0 if self.real and self.symmetric else np.sqrt(condition)
        attempt.estimate *= sensitivity
        self.values = attempt.extras["values"] = values
        self.last = attempt
        return attempt

    def spectrum(self, attempt: Attempt) -> Spectrum:
        """Normalise the modes, and make those of a multiple value orthogonal."""
        values: Any = attempt.extras["values"]

        def modes(weights: dict[Subnet, Array]) -> list[Solution]:
            return [
                self.job.solution(attempt, {z: w[:, k] for z, w in weights.items()})
                for k in range(len(values))
            ]

        fields = [mode._record.field for mode in modes(attempt.weights)]
        x, quadrature = domain_rule(fields[0])
        samples = np.array([field(x) for field in fields]).T
        gram = samples.conj().T @ (quadrature[:, None] * samples)
        same = (
            np.abs(values[:, None] - values)
            <= max(10 * attempt.estimate, 1e-12) * np.abs(values - self.shift).max()
        )
        sizes, axes = np.linalg.eigh(
            gram * (same & same.T) / np.sqrt(np.outer(*[np.diag(gram).real] * 2))
        )
        mixing = (
            (axes / np.sqrt(sizes.clip(1e-16)))
            @ axes.conj().T
            / np.sqrt(np.diag(gram).real)[:, None]
        )
        samples = samples @ mixing
        peak = samples[np.abs(samples).argmax(0), np.arange(len(values))]
        mixing = mixing * np.abs(peak) / peak
        found = tuple(modes({subnet: w @ mixing for subnet, w in attempt.weights.items()}))
        report = replace(found[0].report, settings=None)
        return Spectrum(
            values, tuple(Solution(replace(mode._record, report=report)) for mode in found), report
        )
