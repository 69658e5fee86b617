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

from ..budget import require
from ..core import Array
from ..discretization.free_space import constant_source, screening, source_zone
from ..discretization.hats import test_matrices
from ..errors import ProblemError
from ..geometry.centers import layered
from ..geometry.mesh_shape import MeshShape, outer_facets
from ..geometry.partition import ShapePartition
from ..geometry.shapes import Space
from ..linalg.lapack import RidgeQR, blas_threads, thread_count
from ..networks.base import Joined, Network, Radial
from ..networks.jets import IDENTITY, Operator
from ..problem.conditions import Dirichlet
from ..problem.infinity import Infinity, analyse
from ..problem.model import Model
from ..problem.problem import Problem
from ..solution.field import Field
from ..solution.report import Report, Residual
from ..solution.solution import Samples, Solution

RIDGE = 1e-11  # larger than in a solve: finite element traces are rough
UNBALANCED = 0.02  # a net charge above this share of the solution is no discretisation error


@dataclass(frozen=True, eq=False)
class Trace:
    """Quadrature on the boundary. `values` takes the coefficients of `dofs` to values at `x`."""

    x: Array
    normal: Array
    roots: Array
    dofs: Array
    values: Any
    size: int


@dataclass(frozen=True, eq=False, repr=False)
class OpenBoundary:
    """Add `matrix` to your stiffness matrix and `load` to your right-hand side."""

    matrix: Any
    load: Array
    _model: Model
    _infinity: Infinity
    _network: Network
    _trace: Trace

    def extend(self, x: Any) -> Solution:
        """The field outside the mesh, from the finite element solution `x`.

        Its error estimate is that of the match to x on the boundary; the error of x itself adds to
        it.
        """
        model, trace, infinity, started = (
            self._model,
            self._trace,
            self._infinity,
            time.perf_counter(),
        )
        x = np.asarray(x)
        if x.shape != (trace.size,) or x.dtype.kind not in "iufc" or not np.isfinite(x).all():
            raise ProblemError(
                f"extend needs the solution vector: {trace.size} finite numbers, one for each "
                "degree "
                f"of freedom of the basis, but got shape {x.shape}."
            )
        data = trace.values @ x[trace.dofs] - model.known(IDENTITY, trace.x, 0)
        network, charge = self._network, np.zeros(1)
        scale = np.abs(data).max() or 1.0
        if infinity.limit and isinstance(network, Joined):
            # The net flux gives the logarithm. A fit could not, if the boundary's capacity is 1.
            sources, logarithm = network.parts
            assert isinstance(logarithm, Radial)
            logarithm, constant = (
                replace(logarithm, length=1.0),
                replace(logarithm, kind="constant"),
            )
            if infinity.limit == "log" or infinity.on_trial:
                charge = (self.load - self.matrix @ x).sum(keepdims=True) / (
                    2 * np.pi * _beta(model)
                )
                charge = charge - model.known_flux(
                    trace.x, trace.normal, 0
                ) * trace.roots @ trace.roots / (2 * np.pi * _beta(model))
            if infinity.on_trial:
                _require_neutral(abs(charge[0]) / max(scale, np.abs(x).max() * 0.1))
                charge = 0 * charge
            data = data - logarithm.combine(trace.x, IDENTITY, charge)
            network = Joined((sources, constant))
        with blas_threads(thread_count()):
            qr, columns = _factor(network, trace)
            weights = qr.solve((data * trace.roots)[:, None])[0][:, 0] * columns
        misfit = np.abs(network.combine(trace.x, IDENTITY, weights) - data) / scale
        estimate = float(misfit.max())
        if infinity.limit and (infinity.limit == "log" or infinity.on_trial):
            estimate += abs(weights[-1]) / scale
            network, weights = Joined((sources, logarithm)), np.append(weights[:-1], charge)
        zero = np.zeros(1, int)
        field = Field(
            ShapePartition(model.problem.scene, zero, zero, ()),
            *((network,), (weights,), np.ones(1, bool), model.background, model.frame, model.step),
            np.iscomplexobj(weights),
            logarithmic=bool(charge.any()),
            wavenumber=infinity.wavenumber,
        )
        name, count = model.problem.domain.names[0], len(misfit)
        residual = Residual(
            f"boundary {name}", (0,), count, float(np.sqrt(np.mean(misfit**2))), np.nan, np.nan
        )
        report = Report(
            estimate,
            network.width,
            count,
            residuals=(residual,),
            weight_sums=(float(np.abs(weights).sum()),),
            timings={"total": time.perf_counter() - started},
        )
        samples = Samples(
            trace.x, np.zeros(count, np.int8), np.zeros(count, np.int32), ("boundary",)
        )
        return Solution(report, field, model.coefficients(0).beta, samples)


def _require_neutral(imbalance: float) -> None:
    if imbalance > UNBALANCED:
        raise ProblemError(
            "This 2D Laplace solution does not tend to at_infinity, so it and x are not what was "
            "asked for. Build the open boundary with at_infinity=dd.Logarithmic() for a net "
            "charge or "
            "current, or with at_infinity=dd.Bounded() for an unknown constant."
        )


def _beta(model: Model) -> Any:
    return np.asarray(model.coefficients(0).beta.constant).flat[0]


def _factor(network: Network, trace: Trace) -> tuple[RidgeQR, Array]:
    """The QR factors of the weighted features with unit columns, and the columns' scales."""
    matrix = np.asfortranarray(network.term(trace.x, IDENTITY * trace.roots)())
    columns = 1 / np.linalg.norm(matrix, axis=0).clip(1e-150)
    matrix *= columns
    return RidgeQR(matrix, RIDGE), columns


def _trace(basis: Any, facets: Array) -> tuple[Trace, Array]:
    """The boundary quadrature, and the size of the facet at each of its points."""
    from skfem import FacetBasis

    mesh, dim = basis.mesh, basis.mesh.dim()
    degree = basis.elem.maxdeg if mesh.t.shape[0] == dim + 1 else max(basis.elem.maxdeg // dim, 1)
    # Orders 3 and 7 have negative weights on triangles.
    order = 2 * degree + 7 if dim == 2 else min(2 * degree + 2 + 2 * (len(facets) < 500), 12)
    wall = FacetBasis(mesh, basis.elem, basis.mapping, intorder=order, facets=facets)
    x, (tests,) = test_matrices(wall, gradients=False)
    dofs, weights = np.unique(basis.get_dofs(facets).all()), wall.dx.ravel()
    values = tests.tocsr()[dofs].multiply(1 / weights).T.tocsr()
    if not len(dofs) or np.abs(values @ np.ones(len(dofs)) - 1).max() > 1e-6:
        raise ProblemError(
            "open_boundary needs a continuous Lagrange element, such as ElementTriP2."
        )
    sizes = (
        wall.dx.sum(1) if dim == 2 else np.sqrt(wall.dx.sum(1) * (2 if mesh.t.shape[0] == 4 else 1))
    )
    trace = Trace(
        x,
        np.asarray(wall.normals).reshape(dim, -1),
        np.sqrt(np.abs(weights)),
        dofs,
        values,
        basis.N,
    )
    return trace, np.repeat(sizes * 2 / max(degree, 2), wall.dx.shape[1])


def _model(
    basis: Any, equation: Any, facets: Array, boundary: Any, at_infinity: Any
) -> tuple[Model, MeshShape]:
    shape = MeshShape(basis.mesh, facets, name=boundary if isinstance(boundary, str) else "outer")
    problem = Problem(Space(shape.dim) - shape, equation, Dirichlet(0), at_infinity=at_infinity)
    lo, hi = shape.bounds
    frame = replace(problem.scene.frame, center=(lo + hi) / 2, length=shape.size / 2)  # type: ignore[type-var]
    assert frame is not None
    model = Model(problem, frame, frame.length)
    outside = any(next(problem.scene.probe(s, frame, 500), None) for s in problem.scene.materials)
    if (
        screening(model, 0) is None
        or constant_source(model, 0) != 0
        or outside
        or problem.coefficients.mass
    ):
        raise ProblemError(
            "open_boundary takes the equation outside the mesh: Elliptic or Helmholtz with "
            "constant "
            "scalar coefficients and no source, which at_infinity must solve too. Keep materials "
            "and "
            "sources inside the mesh, in your own forms."
        )
    return model, shape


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
    model, shape = _model(basis, equation, facets, boundary, at_infinity)
    infinity, (trace, sizes) = analyse(model), _trace(basis, facets)
    what = f"An open boundary with {len(trace.dofs)} degrees of freedom"
    require(
        "memory", 40 * len(trace.dofs) ** 2 + 32 * len(sizes) * len(facets) / (model.dim - 1), what
    )
    decay = (screening(model, 0) or 0j).real
    centers = layered(
        trace.x, -trace.normal, trace.roots**2, sizes, shape, 3 / decay if decay else np.inf
    )
    network = source_zone(model, replace(infinity, limit=None), 0, (), centers).network
    if (
        infinity.limit
    ):  # ln(r/R) with R beyond the mesh keeps the form positive; the level comes later
        network = Joined((network, Radial("log", centers[:, 0], 4 * shape.size, (0, 1))))
    with blas_threads(thread_count()):
        form = _form(model, network, trace)
    if infinity.limit and not infinity.on_trial:
        form = _levelled(form, infinity, -np.log(4 * shape.size) / (2 * np.pi * _beta(model)))
    count = len(trace.dofs)
    load = np.zeros(trace.size, np.result_type(form, model.known(IDENTITY, trace.x[:, :1], 0)))
    incoming = model.known_flux(trace.x, trace.normal, 0) * trace.roots**2
    load[trace.dofs] = (
        trace.values.T @ incoming + form[:count, count] + _imaginary(form, count, load)
    )
    places = np.repeat(trace.dofs, count), np.tile(trace.dofs, count)
    matrix = coo_matrix((form[:count, :count].ravel(), places), (trace.size,) * 2).tocsr()
    return OpenBoundary(matrix, load, model, infinity, network, trace)


def _imaginary(form: Array, count: int, load: Array) -> Any:
    return 1j * form[:count, count + 1] if np.iscomplexobj(load) else 0


def _form(model: Model, network: Network, trace: Trace) -> Array:
    """The form on the basis functions' traces, followed by Re u∞, Im u∞ and the constant 1."""
    from scipy.sparse import csr_array, hstack

    known = model.known(IDENTITY, trace.x, 0) + np.zeros(len(trace.roots))
    extra = csr_array(np.array([known.real, known.imag, np.ones(len(known))]).T)
    traces = hstack([trace.values, extra]).multiply(trace.roots[:, None]).T.tocsr()
    qr, columns = _factor(network, trace)
    outward = Operator(gradient=-_beta(model) * trace.normal * trace.roots)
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
