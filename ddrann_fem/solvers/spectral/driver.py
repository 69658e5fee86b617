"""The Laguerre and Hermite methods: what they take, and the solutions that they give."""

from __future__ import annotations

import time

import numpy as np

from ...analysis.infinity import analyse
from ...analysis.pointwise import PointwiseProblem
from ...assembly.batches import PointBatch, Subnet
from ...assembly.rows import Assembler
from ...budget import require
from ...core import Array, lattice
from ...errors import ConvergenceError, ProblemError
from ...geometry.shapes import NearField
from ...methods.grid import anchor
from ...methods.spectral import Laguerre, Spectral
from ...networks.jets import IDENTITY
from ...networks.mapped import Affine
from ...networks.spectral import SpectralNetwork
from ...problem.problem import Problem
from ...result import Solution
from ...solution.field import Field
from ...solution.record import SolutionRecord
from ...solution.report import Report, Residual
from .galerkin import Galerkin

FRESH_POINTS = 400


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
    if problem.geometry.groups:
        return "it has Piecewise materials"
    return "its functions decay, and this solution does not" if problem.limit[1] else None


def solve_spectral(problem: Problem, method: Spectral, tol: float | None) -> Solution:
    started, name, dim = time.perf_counter(), type(method).__name__, problem.dim
    if reason := _refusal(problem, method):
        raise ProblemError(
            f"{name} cannot take this problem: {reason}. Use dd.solve with no method."
        )
    require("unknowns", float(method.n) ** dim, f"{name}({method.n}) in {dim}D")
    require("memory", 200 * (1.3 * method.n + 16) ** max(dim, 2), f"{name}({method.n}) in {dim}D")
    origin = anchor(problem.domain.box)
    stretch = np.where(np.isfinite(problem.domain.box.hi), -1.0, 1.0) * method.scale
    pointwise = PointwiseProblem(
        problem, NearField(origin, 3.0 * method.scale), float(method.scale)
    )
    analyse(pointwise)
    galerkin = Galerkin(pointwise, method.family, method.n, origin, stretch)
    weights = galerkin.solve().ravel()
    network = Affine(SpectralNetwork(method.family, method.n, dim), origin, np.diag(1 / stretch))
    solved = time.perf_counter()
    residuals, estimate = _check(galerkin, Subnet(network, 0), weights)
    field = Field.of_one(pointwise, network, weights)
    report = Report(
        estimate,
        weights.size,
        weights.size,
        tol=tol,
        residuals=residuals,
        tail_residual=residuals[1].fresh_max,
        weight_sums=(float(np.abs(weights).sum()),),
        timings={"fit": solved - started, "total": time.perf_counter() - started},
        settings=method,
    )
    solution = Solution(SolutionRecord(report, field, problem.coefficients.beta))
    if tol is not None and not estimate <= tol:
        raise ConvergenceError(
            f"The estimated error of {method!r} is {estimate:.1e}, above tol = {tol:.1e}. Raise "
            "n, change the scale, or use dd.solve with no method.",
            solution,
        )
    return solution


def _check(
    galerkin: Galerkin, subnet: Subnet, weights: Array
) -> tuple[tuple[Residual, ...], float]:
    """Residuals between the nodes, beyond the last one, and on the walls."""
    pointwise, nodes = galerkin.pointwise, galerkin.rule[0]
    u = lattice(FRESH_POINTS, pointwise.dim, np.random.default_rng(0))
    u = u**2 if galerkin.family == "laguerre" else 0.5 + 0.5 * (2 * u - 1) * np.abs(2 * u - 1)
    y = np.interp(u * (len(nodes) - 1), np.arange(len(nodes)), nodes)
    x = galerkin.origin[:, None] + galerkin.stretch[:, None] * y
    tail = np.hstack(
        [pointwise.far_points(nodes[-1] / 3 * factor, 12) for factor in (0.6, 1.0, 2.0, 10.0)]
    )
    batches = {
        "equation": PointBatch("equation", (subnet,), x),
        "tail": PointBatch("equation", (subnet,), tail),
    }
    for axis, sign, position, name in pointwise.problem.domain.box.walls:
        on_wall = np.where(np.arange(pointwise.dim)[:, None] == axis, position, x[:, ::4])
        normal = np.repeat(sign * np.eye(pointwise.dim)[:, axis, None], on_wall.shape[1], axis=1)
        batches[f"boundary {name} {axis}"] = PointBatch(
            "boundary", (subnet,), on_wall, normal, name
        )
    scale = max(np.abs(subnet.network.combine(x, IDENTITY, weights)).max(), 1e-300)
    assembler, residuals = Assembler(pointwise), []
    for label, batch in batches.items():
        block = assembler.block(batch)
        errors = np.abs(block.misfit({subnet: weights}, block.rhs)) / scale
        label = label.rsplit(" ", 1)[0]
        residuals.append(
            Residual(
                label, (0,), 0, np.nan, float(np.sqrt(np.mean(errors**2))), float(errors.max())
            )
        )
    return tuple(residuals), 2 * max(residual.fresh_max for residual in residuals)
