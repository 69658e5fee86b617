"""Test an open boundary's matrix on fields that are known to solve the problem outside."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ..assembly.batches import PointBatch, largest_error
from ..core import Array, single
from ..geometry.shapes import Shape
from ..networks.base import Network
from ..networks.jets import IDENTITY, Operator
from .residuals import Assessment

FIELDS = 16
DEPTHS = (100.0, 30.0, 8.0, 3.0)  # of their sources, in the lengths that the basis resolves
# The matrix may err this many times as much as the basis does in representing such a field. The
# mesh's own error near a source is larger still.
ALLOWED = 10.0
LARGE = 2500  # rows, from which factoring in double precision takes seconds
REFINEMENTS = 3
FLOOR = 1e-6  # of the field; the ridge of the fit leaves about this much


class BoundaryRule(Protocol):
    """Quadrature on the boundary, and the finite element functions on it."""

    @property
    def x(self) -> Array: ...
    @property
    def normal(self) -> Array: ...
    @property
    def roots(self) -> Array: ...
    @property
    def resolution(self) -> Array: ...
    @property
    def values(self) -> Any: ...


def known_sources(rule: BoundaryRule, shape: Shape, deepest: float) -> Array:
    """Points inside the mesh, at several depths, that no network has as a centre."""
    from scipy.spatial import KDTree

    rng = np.random.default_rng(1)
    site = rng.integers(len(rule.roots), size=FIELDS)
    depth = np.minimum(np.resize(DEPTHS, FIELDS) * rule.resolution[site], deepest)
    shares = np.geomspace(1, 1e-2, 14)
    x = rule.x[:, site, None] - rule.normal[:, site, None] * depth[:, None] * shares
    flat = x.reshape(len(x), -1)
    room = KDTree(rule.x.T).query(flat.T)[0] * shape.contains(flat)
    return x[:, np.arange(FIELDS), room.reshape(FIELDS, -1).argmax(1)]


def matrix_excess(rule: BoundaryRule, form: Array, fields: Network, flux: Operator) -> float:
    """The error that the matrix causes on the fields, over what is allowed; at most 1 if good.

    Given the flux of each field, the matrix should return its trace, about as well as the basis
    can represent that.
    """
    from scipy.sparse.linalg import splu

    tests = rule.values.T.multiply(rule.roots**2).tocsr()
    traces = fields.matrix(rule.x, IDENTITY)
    fluxes = -fields.matrix(rule.x, flux)
    mass = (tests @ rule.values).tocsc()
    best = splu(mass.astype(traces.dtype)).solve(tests @ traces)
    returned = _solved(form, tests @ fluxes)

    def error(coefficients: Array) -> Array:
        return np.abs(rule.values @ coefficients - traces).max(0)

    allowed = ALLOWED * error(best) + FLOOR * np.abs(traces).max(0)
    return float(np.nan_to_num((error(returned) / allowed).max(), nan=np.inf))


def _solved(matrix: Array, loads: Array) -> Array:
    """A large matrix is factored in single precision, and the result is refined."""
    from scipy.linalg import lu_factor, lu_solve

    if len(matrix) < LARGE:
        return lu_solve(lu_factor(matrix), loads)
    scales = np.abs(matrix.diagonal())[:, None]
    factors = lu_factor(single(matrix / scales).T, overwrite_a=True, check_finite=False)
    result = np.zeros_like(loads, np.result_type(matrix, loads))
    for _ in range(REFINEMENTS):
        residual = (loads - matrix @ result) / scales
        size = np.abs(residual).max(0).clip(1e-300)
        result += lu_solve(factors, single(residual / size), trans=1, check_finite=False) * size
    return result


def assess_extension(trace: PointBatch, misfit: Array, scale: float) -> Assessment:
    """For the field outside: its misfit to the finite element solution on the boundary."""
    errors = {trace: np.abs(misfit) / scale}
    return Assessment(errors, errors, largest_error(errors), scale)
