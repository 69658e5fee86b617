"""The lowest eigenpairs of a large symmetric operator, by preconditioned block iteration.

It is Knyazev's method, but each vector has a preconditioner for its own value. SciPy's has one for
all, which is slow when some values are far nearer to a continuum than others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core import Array, chunks

DEPENDENT = 1e-11  # an eigenvalue of a Gram matrix below this marks a direction that is not new


class Pairs(NamedTuple):
    """Rising values, and orthonormal vectors in rows. `errors` are about those of the vectors."""

    values: Array
    vectors: Array
    errors: Array


def lowest_pairs(
    apply: Callable[[Array], Array],
    diagonal: Callable[[float], Array],
    start: Sequence[Array],
    count: int,
    wanted: Callable[[Array], Array],
    most_steps: int,
) -> Pairs:
    """Keep `count` vectors, until their errors are as small as is `wanted` for their values.

    `diagonal(λ)` is a new array that is positive, and like the operator less λ.
    """
    # Fresh memory is as dear as the arithmetic, so the rows stay in place.
    basis, images = np.empty((2, max(3 * count, len(start)), len(start[0])))
    for row, vector in zip(basis, start, strict=False):
        row[:] = vector
    known, size = 0, len(start)
    form = np.empty((0, 0))
    for step in range(most_steps + 1):
        size = known + _orthonormalise(basis[known:size], basis[:known])
        for k in range(known, size):
            images[k] = apply(basis[k])
        form = np.pad(form, (0, size - known))
        form[known:] = images[known:size] @ basis[:size].T
        form = np.tril(form) + np.tril(form, -1).T

        values, mixing = np.linalg.eigh(form)
        values = values[:count]
        kept = _with_directions(mixing, len(values), moved=step > 0)
        for rows in basis, images:
            _mix(rows[:size], kept.T)
        form = kept.T @ form @ kept
        size = known = len(form)

        errors = np.empty(len(values))
        for k, (value, limit) in enumerate(zip(values, wanted(values), strict=True)):
            weights = diagonal(value)
            residual = images[k] - value * basis[k]
            correction = np.divide(residual, weights, out=basis[size])
            weights *= basis[k]
            errors[k] = np.sqrt((residual @ correction) / (weights @ basis[k]))
            size += bool(errors[k] > limit)
        if size == known:
            break
    return Pairs(values, basis[: len(values)].copy(), errors)


def _with_directions(mixing: Array, count: int, moved: bool) -> Array:
    """The first Ritz vectors and, orthogonal to them, the steps that led to them."""
    own, others = mixing[:, :count], mixing[:, count:]
    if not moved or not others.size:
        return own
    left, sizes, _ = np.linalg.svd(others[count:].T @ own[count:], full_matrices=False)
    return np.hstack([own, others @ left[:, sizes > DEPENDENT * sizes.max()]])


def _mix(rows: Array, mixing: Array) -> None:
    """Overwrite the first rows with these combinations of all."""
    for part in chunks(rows.shape[1], len(rows)):
        rows[: len(mixing), part] = mixing @ rows[:, part]


def _orthonormalise(rows: Array, basis: Array) -> int:
    """In place, and against the basis. The number of rows that are new is returned."""
    for _ in range(2):  # one pass leaves small directions unorthogonal
        inner = rows @ basis.T
        for part in chunks(rows.shape[1], len(rows) + len(basis)):
            rows[:, part] -= inner @ basis[:, part]
        gram = rows @ rows.T
        norms = np.sqrt(np.diag(gram)).clip(1e-150)
        sizes, axes = np.linalg.eigh(gram / np.outer(norms, norms))
        new = sizes > DEPENDENT
        _mix(rows, (axes[:, new] / np.sqrt(sizes[new]) / norms[:, None]).T)
        rows = rows[: new.sum()]
    return len(rows)
