"""Matrices that act along the axes of an array, and the eigenvectors that decouple those axes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..core import EPS, Array, multiply

ROUNDINGS = 100.0  # of the largest entry, in the values and in the solutions made of them


def along(matrix: Array, array: Array, axis: int) -> Array:
    """Apply a real matrix to one axis."""
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    if not after and array.dtype.kind != "c":
        return (array.reshape(-1, array.shape[-1]) @ matrix.T).reshape(*before, len(matrix))
    if not after:
        return along(matrix, array.real.copy(), axis) + 1j * along(matrix, array.imag.copy(), axis)
    stacked = array.reshape(int(np.prod(before)), array.shape[axis], -1)
    return multiply(matrix, stacked).reshape(*before, len(matrix), *after)


def along_all(matrices: Sequence[Array], array: Array) -> Array:
    """Apply a real matrix to each of the last axes, first those that shrink the array most."""
    skipped = array.ndim - len(matrices)
    for j in np.argsort([len(matrix) / matrix.shape[1] for matrix in matrices]).tolist():
        array = along(matrices[j], array, skipped + j)
    return array


def outer(vectors: Sequence[Array], operation: np.ufunc = np.multiply) -> Array:
    """The array whose entries combine one entry of each vector."""
    result = vectors[0]
    for vector in vectors[1:]:
        result = operation.outer(result, vector)
    return result


def graded_eigenpairs(stiffness: Array, mass: Array, slack: float) -> tuple[Array, Array]:
    """Eigenpairs of SᵀS v = λ MᵀM v, from the factors S and M, with rising values.

    On a graded grid the values span many decades, and the usual method has the rounding of the
    largest in each. If that exceeds the `slack`, Jacobi's method keeps their relative accuracy.
    """
    triangle = scipy.linalg.cholesky(mass.T @ mass, check_finite=False)
    factor = scipy.linalg.solve_triangular(triangle, stiffness.T, "T", check_finite=False).T
    form = factor.T @ factor
    if ROUNDINGS * EPS * form.diagonal().max() < slack:
        squares, vectors = scipy.linalg.eigh(form, driver="evd", check_finite=False)
    else:
        sizes, _, vectors, work, _, failed = scipy.linalg.lapack.dgejsv(factor, joba=2, jobu=3)
        if failed:
            raise np.linalg.LinAlgError("Jacobi's method did not converge.")
        squares, vectors = (sizes[::-1] * work[0] / work[1]) ** 2, vectors[:, ::-1]
    return squares.clip(0), scipy.linalg.solve_triangular(triangle, vectors, check_finite=False)
