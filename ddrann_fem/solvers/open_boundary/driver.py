"""An exact boundary condition for a scikit-fem mesh: the outside, as a matrix and a load."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...assembly.batches import PointBatch, Subnet
from ...budget import require
from ...checks.open_boundary import assess_extension, known_sources, matrix_excess
from ...checks.report import report_on
from ...core import Array
from ...errors import ConvergenceError, ProblemError
from ...geometry.centers import layered
from ...geometry.enclosure import Enclosure, open_facets
from ...geometry.mesh_shape import WEDGE
from ...linalg.threads import blas_threads, thread_count
from ...networks.base import Joined, Network
from ...networks.jets import IDENTITY
from ...result import Solution
from ...solution.field import Field
from ...solution.record import Samples, SolutionRecord
from ..monitor import Monitor
from .form import levelled, trace_form
from .outside import Outside, checked_box
from .projection import Fitted, Projection
from .trace import Trace
from .tuning import OPEN_BOUNDARY_TUNING


@dataclass(frozen=True, eq=False, repr=False)
class OpenBoundary:
    """Add `matrix` to your stiffness matrix and `load` to your right-hand side."""

    matrix: Any
    load: Array
    _outside: Outside
    _centers: Array
    _projection: Projection
    _fitted: Fitted

    def extend(self, x: Any) -> Solution:
        """The field outside the mesh.

        Its error estimate covers the match to x on the boundary, and not the error of x itself.

        Parameters
        ----------
        x
            The finite element solution: one number for each degree of freedom of the basis.
        """
        monitor = Monitor()
        outside = self._outside
        pointwise = outside.pointwise
        trace = self._projection.trace
        x = np.asarray(x)
        if x.shape != (trace.size,) or x.dtype.kind not in "iufc" or not np.isfinite(x).all():
            raise ProblemError(
                f"extend needs the solution vector: {trace.size} finite numbers, one for each "
                f"degree of freedom of the basis, but got shape {x.shape}."
            )
        data = trace.values @ x[trace.dofs] - outside.known(IDENTITY, trace.x)
        scale = np.abs(data).max() or 1.0
        charge = self._charge(x, scale)
        network, weights = self._fit(data, charge)

        field = Field.of_one(pointwise, network, weights, outside.label)
        field = replace(
            field, logarithmic=bool(charge.any()), wavenumber=outside.infinity.wavenumber
        )
        subnet = Subnet(network, 0)
        misfit = network.combine(trace.x, IDENTITY, weights) - data
        assessment = assess_extension(PointBatch("boundary", (subnet,), trace.x), misfit, scale)
        report = report_on(assessment, [subnet], field, timings=monitor.timings)
        zeros = np.zeros(len(misfit), np.int32)
        samples = Samples(trace.x, zeros, zeros, ("boundary",))
        return Solution(SolutionRecord(report, field, pointwise.problem.coefficients.beta, samples))

    def _fit(self, data: Array, charge: Array) -> tuple[Network, Array]:
        """The net flux gives the logarithm. A fit could not, if the boundary's capacity is 1."""
        outside = self._outside
        infinity = outside.infinity
        logarithm = outside.logarithm(self._centers[:, 0], 1.0) if infinity.limit else None
        if logarithm is not None:
            data = data - logarithm.combine(self._projection.trace.x, IDENTITY, charge)
        fitted = self._with_level if infinity.limit else self._fitted
        with blas_threads(thread_count()):
            weights = fitted.weights(self._projection.of_values(data[:, None])[:, 0])
        if logarithm is not None and (infinity.limit == "log" or infinity.on_trial):
            # The constant is an error of the finite elements, and the logarithm takes its place.
            decaying = outside.decaying(self._centers)
            return Joined((decaying, logarithm)), np.append(weights[:-1], charge)
        return fitted.network, weights

    @cached_property
    def _with_level(self) -> Fitted:
        network = Joined((self._outside.decaying(self._centers), self._outside.constant))
        return self._projection.fitted(network)

    def _charge(self, x: Array, scale: float) -> Array:
        """The a of a·ln r. Raises if that is clearly not zero where the solution should decay."""
        infinity = self._outside.infinity
        if infinity.limit != "log" and not infinity.on_trial:
            return np.zeros(1)
        incoming = _incoming(self._outside, self._projection.trace).sum()
        charge = ((self.load - self.matrix @ x).sum() - incoming) / self._outside.log_flux
        size = max(scale, 0.1 * np.abs(x).max())
        if infinity.on_trial and abs(charge) > OPEN_BOUNDARY_TUNING.unbalanced * size:
            raise ProblemError(
                "This 2D Laplace solution does not tend to at_infinity, so it and x are not what "
                "was asked for. Build the open boundary with at_infinity=dd.Logarithmic() for a "
                "net charge or current, or with at_infinity=dd.Bounded() for an unknown constant."
            )
        return np.array([0 if infinity.on_trial else charge])


def open_boundary(
    basis: Any,
    equation: Any,
    boundary: Any = None,
    *,
    at_infinity: Any = 0,
    domain: Any = None,
    conditions: Any = None,
) -> OpenBoundary:
    """Couple a finite element basis to the unbounded space around its mesh.

    The matrix is tested on known outer fields. If it is not as accurate as the basis, and cannot
    be made so, `ConvergenceError` is raised with it in `.solution`.

    Parameters
    ----------
    basis
        A scalar Lagrange `skfem.Basis` in 2D or 3D.
    equation
        What holds outside the mesh: `Elliptic` or `Helmholtz`, with constant coefficients. For a
        potential, β may be `Piecewise` flat layers.
    boundary
        The name of the mesh's whole outer boundary, apart from walls; that is also the default.
    at_infinity
        As in `Problem`.
    domain
        The `Box` with infinite sides that holds the mesh, such as a half-space; by default all of
        space. Facets on its walls are left to you.
    conditions
        `Dirichlet(0)`, `Neumann(0)` or `Robin(alpha, 0)` for those walls, by name or for all.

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

    if not isinstance(basis, CellBasis):
        raise ProblemError(
            "open_boundary needs the basis of the cells, such as skfem.Basis(mesh, "
            f"skfem.ElementTriP2()), but got {type(basis).__name__}."
        )
    if len(basis.basis[0]) != 1 or np.ndim(basis.basis[0][0]) != 2:
        raise ProblemError(
            "open_boundary needs a scalar basis, such as skfem.Basis(mesh, skfem.ElementTriP2()), "
            f"but got {type(basis.elem).__name__}."
        )
    if len(basis.mesh.t) == WEDGE:
        raise ProblemError(
            "scikit-fem cannot integrate over the facets of wedges. Use tetrahedra or hexahedra."
        )
    box = checked_box(domain, conditions, basis.mesh.dim())
    facets = open_facets(basis.mesh, boundary, box)
    named = isinstance(boundary, str) and boundary not in box.names
    shape = Enclosure(basis.mesh, facets, box, boundary if named else "outer")
    outside = Outside.of(box, shape, equation, conditions, at_infinity)
    tuning = OPEN_BOUNDARY_TUNING
    good = tuning.tolerated if len(facets) > tuning.many_facets[shape.dim - 2] else 1.0
    built = []
    for panel, density in tuning.attempts:
        with blas_threads(thread_count()):
            built.append(_build(outside, Trace.of(basis, facets, shape, panel, density)))
        if built[-1][1] <= good:
            return built[-1][0]
    best, excess = min(built, key=lambda pair: pair[1])
    if excess <= tuning.tolerated:
        return best
    raise ConvergenceError(
        f"On known outer fields, the open boundary errs {excess:.2g} times more than this basis "
        "allows. Its boundary facets are too stretched, differ too much in size, or are too long "
        "for the equation's waves or decay. Add a layer of evenly sized cells around the mesh. "
        "The best matrix is in this error's `.solution`.",
        best,
        tuple(excess for _, excess in built),
    )


def _incoming(outside: Outside, trace: Trace) -> Array:
    """The flux of u∞ into the mesh, times the weights of the rule."""
    return outside.known(outside.flux(trace.x, trace.normal), trace.x) * trace.roots**2


def _build(outside: Outside, trace: Trace) -> tuple[OpenBoundary, float]:
    """The open boundary on one rule, and how its matrix does in the test."""
    tuning = OPEN_BOUNDARY_TUNING
    infinity = outside.infinity
    shape = outside.shape
    count = len(trace.dofs)
    kappa = complex(outside.kernel.screening)
    deepest = tuning.screening_depth / kappa.real if kappa.real else np.inf
    centers = layered(trace.x, -trace.normal, trace.roots**2, trace.spacing, shape, deepest)
    rows = count if trace.large else len(trace.roots)
    entries = tuning.square_copies * count**2 + tuning.source_copies * rows * centers.shape[1]
    what = f"An open boundary with {count} degrees of freedom"
    require("memory", (16 if kappa.imag else 8) * entries, what)

    radius = tuning.reference_radius * shape.size

    def sources_at(points: Array) -> Network:
        if infinity.limit:  # the level comes later
            return Joined((outside.decaying(points), outside.logarithm(points[:, 0], radius)))
        return outside.decaying(points)

    projection = Projection.of(trace)
    fitted = projection.fitted(sources_at(centers))
    form = trace_form(outside, projection, fitted)
    known = sources_at(known_sources(trace, shape, deepest))
    excess = matrix_excess(trace, form[:count, :count], known, outside.flux(trace.x, trace.normal))
    if infinity.limit and not infinity.on_trial:
        form = levelled(form, infinity, -np.log(radius) / outside.log_flux)

    incoming = _incoming(outside, trace)
    load = np.zeros(trace.size, np.result_type(form, incoming, outside.known(IDENTITY, trace.x)))
    parts = np.array([1, 1j]) if np.iscomplexobj(load) else np.array([1, 0])
    load[trace.dofs] = trace.values.T @ incoming + form[:count, count : count + 2] @ parts
    matrix = _as_sparse(form[:count, :count], trace)
    return OpenBoundary(matrix, load, outside, centers, projection, fitted), excess


def _as_sparse(block: Array, trace: Trace) -> Any:
    from scipy.sparse import csr_matrix

    count = len(trace.dofs)
    starts = count * np.searchsorted(trace.dofs, np.arange(trace.size + 1))
    columns = np.tile(trace.dofs.astype(np.int32), count)
    return csr_matrix((block.ravel(), columns, starts), (trace.size,) * 2)
