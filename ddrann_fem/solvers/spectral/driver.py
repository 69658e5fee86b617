"""The Laguerre and Hermite methods: what they take, and the solutions that they give."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...analysis.infinity import Infinity, read_infinity
from ...analysis.inventory import Clues
from ...analysis.reading import at_known_scale
from ...assembly.batches import PointBatch, Subnet
from ...assembly.rows import Assembler
from ...budget import require
from ...checks.audit.auditor import Auditor
from ...checks.report import report_on
from ...checks.residuals import assess_given
from ...core import lattice
from ...errors import ConvergenceError, ProblemError
from ...geometry.shapes import NearField
from ...methods.grid import anchor
from ...methods.spectral import Laguerre, Spectral
from ...networks.mapped import Affine
from ...networks.spectral import SpectralNetwork
from ...problem.problem import Problem
from ...result import Solution
from ...solution.field import Field
from ...solution.record import SolutionRecord
from ..monitor import Monitor
from .galerkin import Galerkin

FRESH_POINTS = 400
TAIL = (0.6, 1.0, 2.0, 10.0)  # of the last node: where the tail is looked at
NEAR_SCALES = 3.0  # the near field, in the scale of the functions
BYTES_PER_NODE = 200  # of the quadrature grid, with the work arrays on it


def _refusal(problem: Problem, method: Spectral) -> str | None:
    domain, walls = problem.domain, np.isfinite(problem.domain.box.bounds).sum(0)
    if domain.holes:
        return "the domain has holes"
    if (walls != isinstance(method, Laguerre)).any():
        wanted = "a half-line" if isinstance(method, Laguerre) else "a whole line"
        return f"every axis of the domain must be {wanted}"
    if problem.coefficients.mass:
        return "it depends on time"
    if problem.coefficients.reaction:
        return "it is nonlinear"
    if problem.coefficients.radiating:
        return "outgoing waves do not decay like its functions"
    if problem.amounts or domain.parts:
        return "it has point sources, named parts or floating boundaries"
    if problem.geometry.groups:
        return "it has Piecewise materials"
    return "its functions decay, and this solution does not" if problem.limit[1] else None


def solve_spectral(problem: Problem, method: Spectral, tol: float | None) -> Solution:
    monitor = Monitor()
    name = type(method).__name__
    dim = problem.dim
    if reason := _refusal(problem, method):
        raise ProblemError(
            f"{name} cannot take this problem: {reason}. Use dd.solve with no method."
        )
    job = f"{name}({method.n}) in {dim}D"
    require("unknowns", float(method.n) ** dim, job)
    require("memory", BYTES_PER_NODE * (1.3 * method.n + 16) ** max(dim, 2), job)

    origin = anchor(problem.domain.box)
    stretch = np.where(np.isfinite(problem.domain.box.hi), -1.0, 1.0) * method.scale
    pointwise = at_known_scale(problem, NearField(origin, NEAR_SCALES * method.scale), method.scale)
    infinity = read_infinity(pointwise)
    galerkin = Galerkin(pointwise, method.family, method.n, origin, stretch)
    with monitor.stage("fit"):
        weights = galerkin.solve().ravel()
    network = Affine(SpectralNetwork(method.family, method.n, dim), origin, np.diag(1 / stretch))
    field = Field.of_one(pointwise, network, weights)

    subnet = Subnet(network, 0)
    with monitor.stage("check"):
        fresh = list(_fresh_batches(galerkin, subnet))
        assessment = assess_given(
            Assembler(pointwise, Infinity()), fresh, {subnet: weights[:, None]}
        )
    with monitor.stage("audit"):
        auditor = Auditor(pointwise, infinity, Clues.none(dim))
        assessment = assessment.audited(
            auditor.verdict(field, assessment.scale, np.inf, FRESH_POINTS)
        )
    provenance = {"rows": weights.size, "tol": tol, "timings": monitor.timings, "settings": method}
    report = report_on(assessment, [subnet], field, **provenance)
    c = problem.coefficients
    solution = Solution(SolutionRecord(report, field, c.beta, polarization=c.polarization))
    if tol is not None and not assessment.estimate <= tol:
        raise ConvergenceError(
            f"The estimated error of {method!r} is {assessment.estimate:.1e}, above tol = "
            f"{tol:.1e}. Raise n, change the scale, or use dd.solve with no method.",
            solution,
        )
    return solution


def _fresh_batches(galerkin: Galerkin, subnet: Subnet) -> Iterator[PointBatch]:
    """Points between the nodes, beyond the last one, and on the walls."""
    pointwise = galerkin.pointwise
    nodes = galerkin.rule[0]
    u = lattice(FRESH_POINTS, pointwise.dim, np.random.default_rng(0))
    u = u**2 if galerkin.family == "laguerre" else 0.5 + 0.5 * (2 * u - 1) * np.abs(2 * u - 1)
    y = np.interp(u * (len(nodes) - 1), np.arange(len(nodes)), nodes)
    x = galerkin.origin[:, None] + galerkin.stretch[:, None] * y
    yield PointBatch("equation", (subnet,), x)
    tail = [pointwise.far_points(nodes[-1] / NEAR_SCALES * factor, 12) for factor in TAIL]
    yield PointBatch("equation", (subnet,), np.hstack(tail), title="tail")
    for axis, sign, position, name in pointwise.problem.domain.box.walls:
        on_wall = np.where(np.arange(pointwise.dim)[:, None] == axis, position, x[:, ::4])
        normal = np.repeat(sign * np.eye(pointwise.dim)[:, axis, None], on_wall.shape[1], axis=1)
        yield PointBatch("boundary", (subnet,), on_wall, normal, name)
