"""An exact boundary condition for a scikit-fem mesh: the outside, as a matrix and a load.

Let P fit a trace by sources behind the boundary, and let Λ take a field to −β∂ₙ of it. The form is
⟨ΛPu, v⟩ + ⟨u − Pu, ΛPv⟩. It is symmetric, and its error is the square of that of the fit.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from ...analysis.infinity import Infinity, analyse
from ...analysis.pointwise import PointwiseProblem
from ...budget import require
from ...core import Array
from ...errors import ProblemError
from ...geometry.centers import layered
from ...geometry.mesh_shape import MeshShape, outer_facets
from ...geometry.shapes import NearField, Space
from ...layouts.free_space import constant_source, screening, source_subnet
from ...linalg.threads import blas_threads, thread_count
from ...networks.base import Joined, Network, Radial
from ...networks.jets import IDENTITY, Operator
from ...problem.conditions import Dirichlet
from ...problem.problem import Problem
from ...result import Solution
from ...solution.field import Field
from ...solution.record import Samples, SolutionRecord
from ...solution.report import Report, Residual
from .trace import Trace

UNBALANCED = 0.02  # a net charge above this share of the solution is no discretisation error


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
        """The field outside the mesh, from the finite element solution `x`.

        Its error estimate covers the match to x on the boundary, and not the error of x itself.
        """
        pointwise, trace, infinity = self._pointwise, self._trace, self._infinity
        started, x = time.perf_counter(), np.asarray(x)
        if x.shape != (trace.size,) or x.dtype.kind not in "iufc" or not np.isfinite(x).all():
            raise ProblemError(
                f"extend needs the solution vector: {trace.size} finite numbers, one for each "
                f"degree of freedom of the basis, but got shape {x.shape}."
            )
        data = trace.values @ x[trace.dofs] - pointwise.known(IDENTITY, trace.x, 0)
        scale = np.abs(data).max() or 1.0
        # The net flux gives the logarithm. A fit could not, if the boundary's capacity is 1.
        charge = self._charge(x, scale)
        logarithm = Radial("log", self._centers[:, 0], 1.0, (0, 1))
        if charge.any():
            data = data - logarithm.combine(trace.x, IDENTITY, charge)
        bounded = replace(infinity, limit=infinity.limit and "constant")
        network = source_subnet(pointwise, bounded, 0, (), self._centers).network
        with blas_threads(thread_count()):
            qr, columns = trace.factor(network)
            weights = qr.solve((data * trace.roots)[:, None])[0][:, 0] * columns
        misfit = np.abs(network.combine(trace.x, IDENTITY, weights) - data) / scale
        if isinstance(network, Joined) and (infinity.limit == "log" or infinity.on_trial):
            misfit += abs(weights[-1]) / scale  # the constant is discretisation error, and goes
            network, weights = (
                Joined((network.parts[0], logarithm)),
                np.append(weights[:-1], charge),
            )
        field = Field.of_one(pointwise, network, weights)
        field = replace(field, logarithmic=bool(charge.any()), wavenumber=infinity.wavenumber)
        count, rms = len(misfit), float(np.sqrt(np.mean(misfit**2)))
        report = Report(
            float(misfit.max()),
            network.width,
            count,
            residuals=(Residual("boundary", (0,), count, rms, np.nan, np.nan),),
            weight_sums=(float(np.abs(weights).sum()),),
            timings={"total": time.perf_counter() - started},
        )
        zeros = np.zeros(count, np.int32)
        samples = Samples(trace.x, zeros, zeros, ("boundary",))
        return Solution(SolutionRecord(report, field, pointwise.coefficients(0).beta, samples))

    def _charge(self, x: Array, scale: float) -> Array:
        """The a of a·ln r. Raises if that is clearly not zero where the solution should decay."""
        pointwise, trace, infinity = self._pointwise, self._trace, self._infinity
        if infinity.limit != "log" and not infinity.on_trial:
            return np.zeros(1)
        incoming = (pointwise.known_flux(trace.x, trace.normal, 0) * trace.roots**2).sum()
        charge = ((self.load - self.matrix @ x).sum() - incoming) / (2 * np.pi * _beta(pointwise))
        if infinity.on_trial and abs(charge) > UNBALANCED * max(scale, 0.1 * np.abs(x).max()):
            raise ProblemError(
                "This 2D Laplace solution does not tend to at_infinity, so it and x are not what "
                "was asked for. Build the open boundary with at_infinity=dd.Logarithmic() for a "
                "net charge or current, or with at_infinity=dd.Bounded() for an unknown constant."
            )
        return np.array([0 if infinity.on_trial else charge])


def _beta(pointwise: PointwiseProblem) -> Any:
    return np.asarray(pointwise.coefficients(0).beta.constant).flat[0]


def _pointwise(
    basis: Any, equation: Any, facets: Array, boundary: Any, at_infinity: Any
) -> tuple[PointwiseProblem, MeshShape]:
    shape = MeshShape(basis.mesh, facets, name=boundary if isinstance(boundary, str) else "outer")
    problem = Problem(Space(shape.dim) - shape, equation, Dirichlet(0), at_infinity=at_infinity)
    near_field = NearField(np.mean(shape.bounds, axis=0), shape.size / 2)
    pointwise = PointwiseProblem(problem, near_field, near_field.length)
    outside = any(
        next(problem.geometry.probe(s, near_field, 500), None) for s in problem.geometry.materials
    )
    if (
        screening(pointwise, 0) is None
        or constant_source(pointwise, 0) != 0
        or outside
        or problem.coefficients.mass
    ):
        raise ProblemError(
            "open_boundary takes the equation outside the mesh: Elliptic or Helmholtz with "
            "constant scalar coefficients and no source, which at_infinity must solve too. Keep "
            "materials and sources inside the mesh, in your own forms."
        )
    return pointwise, shape


def open_boundary(
    basis: Any, equation: Any, boundary: Any = None, *, at_infinity: Any = 0
) -> OpenBoundary:
    """Couple a scalar scikit-fem basis in 2D or 3D to the unbounded space around its mesh.

    `equation` holds outside the mesh, and `boundary` names a closed part of the mesh's boundary; by
    default it is the outermost one. The result has `.matrix`, `.load` and `.extend(x)`.
    """
    from scipy.sparse import coo_matrix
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
    infinity, trace = analyse(pointwise), Trace.of(basis, facets)
    what = f"An open boundary with {len(trace.dofs)} degrees of freedom"
    require(
        "memory",
        40 * len(trace.dofs) ** 2 + 32 * len(trace.roots) * len(facets) / (pointwise.dim - 1),
        what,
    )
    decay = (screening(pointwise, 0) or 0j).real
    centers = layered(
        trace.x, -trace.normal, trace.roots**2, trace.spacing, shape, 3 / decay if decay else np.inf
    )
    network = source_subnet(pointwise, replace(infinity, limit=None), 0, (), centers).network
    if (
        infinity.limit
    ):  # ln(r/R) with R beyond the mesh keeps the form positive; the level comes later
        network = Joined((network, Radial("log", centers[:, 0], 4 * shape.size, (0, 1))))
    with blas_threads(thread_count()):
        form = _form(pointwise, network, trace)
    if infinity.limit and not infinity.on_trial:
        form = _levelled(form, infinity, -np.log(4 * shape.size) / (2 * np.pi * _beta(pointwise)))
    count = len(trace.dofs)
    load = np.zeros(trace.size, np.result_type(form, pointwise.known(IDENTITY, trace.x[:, :1], 0)))
    incoming = pointwise.known_flux(trace.x, trace.normal, 0) * trace.roots**2
    parts = np.array([1, 1j]) if np.iscomplexobj(load) else np.array([1, 0])
    load[trace.dofs] = trace.values.T @ incoming + form[:count, count : count + 2] @ parts
    places = np.repeat(trace.dofs, count), np.tile(trace.dofs, count)
    matrix = coo_matrix((form[:count, :count].ravel(), places), (trace.size,) * 2).tocsr()
    return OpenBoundary(matrix, load, pointwise, infinity, centers, trace)


def _form(pointwise: PointwiseProblem, network: Network, trace: Trace) -> Array:
    """The form on the basis functions' traces, followed by Re u∞, Im u∞ and the constant 1."""
    from scipy.sparse import csr_array, hstack

    known = pointwise.known(IDENTITY, trace.x, 0) + np.zeros(len(trace.roots))
    extra = csr_array(np.array([known.real, known.imag, np.ones(len(known))]).T)
    traces = hstack([trace.values, extra]).multiply(trace.roots[:, None]).T.tocsr()
    qr, columns = trace.factor(network)
    outward = Operator(gradient=-_beta(pointwise) * trace.normal * trace.roots)
    fluxes = network.term(trace.x, outward)() * columns
    fluxes = scipy.linalg.solve_triangular(qr.r, fluxes.T, trans="T", check_finite=False).T
    q = qr.q()
    fits, energy = (traces @ q).conj().T, q.T @ fluxes
    half = (traces @ fluxes - 0.5 * fits.T @ energy) @ fits
    return half + half.T


def _levelled(form: Array, infinity: Infinity, ratio: complex) -> Array:
    """Add the constant that removes the logarithm, or that turns ln(r/R) into ln r."""
    flux, total = form[-1], form[-1, -1]
    if infinity.limit == "constant":
        return form - np.outer(flux, flux) / total
    # This vanishes if the boundary's capacity is 1. The form then acts as a penalty, as it should.
    gap = 1 + ratio * total
    return form - np.outer(flux, flux) * ratio / (gap if abs(gap) > 1e-9 else 1e-9)
