"""An exact boundary condition for a scikit-fem mesh: the outside, as a matrix and a load."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...analysis.infinity import Infinity, read_infinity
from ...analysis.pointwise import PointwiseProblem
from ...analysis.reading import at_known_scale
from ...assembly.batches import PointBatch, Subnet
from ...budget import require
from ...checks.open_boundary import assess_extension, known_sources, matrix_excess
from ...checks.report import report_on
from ...core import Array
from ...errors import ConvergenceError, ProblemError
from ...geometry.centers import layered
from ...geometry.mesh_shape import MeshShape, outer_facets
from ...geometry.shapes import NearField, Shape, Space
from ...layouts.free_space import has_source, kernel_for, screening, source_subnet
from ...linalg.threads import blas_threads, thread_count
from ...networks.base import Joined, Network, Radial
from ...networks.jets import IDENTITY
from ...problem.conditions import Dirichlet
from ...problem.problem import Problem
from ...result import Solution
from ...solution.field import Field
from ...solution.record import Samples, SolutionRecord
from ..monitor import Monitor
from .form import levelled, outer_beta, trace_form
from .trace import Trace
from .tuning import OPEN_BOUNDARY_TUNING


@dataclass(frozen=True, eq=False, repr=False)
class OpenBoundary:
    """Add `matrix` to your stiffness matrix and `load` to your right-hand side."""

    matrix: Any
    load: Array
    _pointwise: PointwiseProblem
    _infinity: Infinity
    _centers: Array
    _trace: Trace

    def extend(self, x: Any) -> Solution:
        """The field outside the mesh.

        Its error estimate covers the match to x on the boundary, and not the error of x itself.

        Parameters
        ----------
        x
            The finite element solution: one number for each degree of freedom of the basis.
        """
        monitor = Monitor()
        pointwise = self._pointwise
        trace = self._trace
        infinity = self._infinity
        x = np.asarray(x)
        if x.shape != (trace.size,) or x.dtype.kind not in "iufc" or not np.isfinite(x).all():
            raise ProblemError(
                f"extend needs the solution vector: {trace.size} finite numbers, one for each "
                f"degree of freedom of the basis, but got shape {x.shape}."
            )
        data = trace.values @ x[trace.dofs] - pointwise.known(IDENTITY, trace.x, 0)
        scale = np.abs(data).max() or 1.0
        charge = self._charge(x, scale)
        network, weights = self._fit(data, charge)

        field = Field.of_one(pointwise, network, weights)
        field = replace(field, logarithmic=bool(charge.any()), wavenumber=infinity.wavenumber)
        subnet = Subnet(network, 0)
        misfit = network.combine(trace.x, IDENTITY, weights) - data
        assessment = assess_extension(PointBatch("boundary", (subnet,), trace.x), misfit, scale)
        report = report_on(assessment, [subnet], field, timings=monitor.timings)
        zeros = np.zeros(len(misfit), np.int32)
        samples = Samples(trace.x, zeros, zeros, ("boundary",))
        return Solution(SolutionRecord(report, field, pointwise.coefficients(0).beta, samples))

    def _fit(self, data: Array, charge: Array) -> tuple[Network, Array]:
        """The net flux gives the logarithm. A fit could not, if the boundary's capacity is 1."""
        pointwise = self._pointwise
        trace = self._trace
        infinity = self._infinity
        logarithm = Radial("log", self._centers[:, 0], 1.0, (0, 1))
        if charge.any():
            data = data - logarithm.combine(trace.x, IDENTITY, charge)
        bounded = replace(infinity, limit=infinity.limit and "constant")
        network = source_subnet(
            pointwise, bounded, 0, kernel_for(pointwise, 0), self._centers
        ).network
        with blas_threads(thread_count()):
            qr, columns = trace.factor(network)
            weights = qr.solve((data * trace.roots)[:, None])[0][:, 0] * columns
        if isinstance(network, Joined) and (infinity.limit == "log" or infinity.on_trial):
            # The constant is an error of the finite elements, and the logarithm takes its place.
            return Joined((network.parts[0], logarithm)), np.append(weights[:-1], charge)
        return network, weights

    def _charge(self, x: Array, scale: float) -> Array:
        """The a of a·ln r. Raises if that is clearly not zero where the solution should decay."""
        pointwise = self._pointwise
        trace = self._trace
        infinity = self._infinity
        if infinity.limit != "log" and not infinity.on_trial:
            return np.zeros(1)
        incoming = (pointwise.known_flux(trace.x, trace.normal, 0) * trace.roots**2).sum()
        outflow = (self.load - self.matrix @ x).sum() - incoming
        charge = outflow / (2 * np.pi * outer_beta(pointwise))
        size = max(scale, 0.1 * np.abs(x).max())
        if infinity.on_trial and abs(charge) > OPEN_BOUNDARY_TUNING.unbalanced * size:
            raise ProblemError(
                "This 2D Laplace solution does not tend to at_infinity, so it and x are not what "
                "was asked for. Build the open boundary with at_infinity=dd.Logarithmic() for a "
                "net charge or current, or with at_infinity=dd.Bounded() for an unknown constant."
            )
        return np.array([0 if infinity.on_trial else charge])


def open_boundary(
    basis: Any, equation: Any, boundary: Any = None, *, at_infinity: Any = 0
) -> OpenBoundary:
    """Couple a finite element basis to the unbounded space around its mesh.

    The matrix is tested on known outer fields. If it is not as accurate as the basis, and cannot
    be made so, `ConvergenceError` is raised with it in `.solution`.

    Parameters
    ----------
    basis
        A scalar Lagrange `skfem.Basis` in 2D or 3D.
    equation
        What holds outside the mesh: `Elliptic` or `Helmholtz`, with constant coefficients.
    boundary
        The name of the mesh's whole outer boundary, which is also the default.
    at_infinity
        As in `Problem`.

    Examples
    --------
    >>> from skfem.models import laplace, mass, unit_load
    >>> basis = skfem.Basis(skfem.MeshTri2.init_circle(3), skfem.ElementTriP2())
    >>> outside = dd.open_boundary(basis, dd.Elliptic(gamma=1))
    >>> matrix = laplace.assemble(basis) + mass.assemble(basis) + outside.matrix
    >>> x = skfem.solve(matrix, unit_load.assemble(basis) + outside.load)
    >>> print(outside.extend(x)([2, 0]).round(4))
    0.0644
    """
    from skfem import CellBasis

    if (
        not isinstance(basis, CellBasis)
        or len(basis.basis[0]) != 1
        or np.ndim(basis.basis[0][0]) != 2
    ):
        raise ProblemError(
            "open_boundary needs a scalar basis, such as skfem.Basis(mesh, skfem.ElementTriP2()), "
            f"but got {type(getattr(basis, 'elem', basis)).__name__}."
        )
    facets = outer_facets(basis.mesh, boundary)
    pointwise, shape = _pointwise(basis, equation, facets, boundary, at_infinity)
    infinity = read_infinity(pointwise)
    built = []
    for panel, density in OPEN_BOUNDARY_TUNING.attempts:
        trace = Trace.of(basis, facets, shape, panel, density)
        built.append(_build(pointwise, infinity, shape, trace))
        if built[-1][1] <= 1:
            return built[-1][0]
    best, excess = min(built, key=lambda pair: pair[1])
    if excess <= OPEN_BOUNDARY_TUNING.tolerated:
        return best
    raise ConvergenceError(
        f"On known outer fields, the open boundary errs {excess:.2g} times more than this basis "
        "allows. Its boundary facets are too stretched, differ too much in size, or are too long "
        "for the equation's waves or decay. Add a layer of evenly sized cells around the mesh. "
        "The best matrix is in this error's `.solution`.",
        best,
        tuple(excess for _, excess in built),
    )


def _build(
    pointwise: PointwiseProblem, infinity: Infinity, shape: Shape, trace: Trace
) -> tuple[OpenBoundary, float]:
    """The open boundary on one rule, and how its matrix does in the test."""
    from scipy.sparse import coo_matrix

    tuning = OPEN_BOUNDARY_TUNING
    count = len(trace.dofs)
    beta = outer_beta(pointwise)
    kernel = kernel_for(pointwise, 0)
    decay = (screening(pointwise, 0) or 0j).real
    deepest = tuning.screening_depth / decay if decay else np.inf
    centers = layered(trace.x, -trace.normal, trace.roots**2, trace.spacing, shape, deepest)
    matrices = 40 * count**2 + 48 * len(trace.roots) * centers.shape[1]
    require("memory", matrices, f"An open boundary with {count} degrees of freedom")

    radius = tuning.reference_radius * shape.size

    def sources_at(points: Array) -> Network:
        network = source_subnet(pointwise, replace(infinity, limit=None), 0, kernel, points).network
        if infinity.limit:  # the level comes later
            return Joined((network, Radial("log", points[:, 0], radius, (0, 1))))
        return network

    with blas_threads(thread_count()):
        form = trace_form(pointwise, sources_at(centers), trace)
    known = sources_at(known_sources(trace, shape, deepest))
    excess = matrix_excess(trace, form[:count, :count], known, beta)
    if infinity.limit and not infinity.on_trial:
        form = levelled(form, infinity, -np.log(radius) / (2 * np.pi * beta))

    load = np.zeros(trace.size, np.result_type(form, pointwise.known(IDENTITY, trace.x[:, :1], 0)))
    incoming = pointwise.known_flux(trace.x, trace.normal, 0) * trace.roots**2
    parts = np.array([1, 1j]) if np.iscomplexobj(load) else np.array([1, 0])
    load[trace.dofs] = trace.values.T @ incoming + form[:count, count : count + 2] @ parts
    places = np.repeat(trace.dofs, count), np.tile(trace.dofs, count)
    matrix = coo_matrix((form[:count, :count].ravel(), places), (trace.size,) * 2).tocsr()
    return OpenBoundary(matrix, load, pointwise, infinity, centers, trace), excess


def _pointwise(
    basis: Any, equation: Any, facets: Array, boundary: Any, at_infinity: Any
) -> tuple[PointwiseProblem, MeshShape]:
    shape = MeshShape(basis.mesh, facets, name=boundary if isinstance(boundary, str) else "outer")
    problem = Problem(Space(shape.dim) - shape, equation, Dirichlet(0), at_infinity=at_infinity)
    near_field = NearField(np.mean(shape.bounds, axis=0), shape.size / 2)
    pointwise = at_known_scale(problem, near_field, near_field.length)
    outside = any(
        next(problem.geometry.probe(s, near_field, 500), None) for s in problem.geometry.materials
    )
    if (
        screening(pointwise, 0) is None
        or has_source(pointwise, 0) is not False
        or outside
        or problem.coefficients.mass
        or problem.coefficients.points
        or not pointwise.coefficients(0).preflux.zero
    ):
        raise ProblemError(
            "open_boundary takes the equation outside the mesh: Elliptic or Helmholtz with "
            "constant scalar coefficients and no source, which at_infinity must solve too. Keep "
            "materials and sources inside the mesh, in your own forms."
        )
    return pointwise, shape
