"""Sums over many point sources in space: in chunks or, if there are very many, by fmm3dpy."""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np

from ..core import Array, multiply
from .jets import Jet, Operator
from .waves import cos_sin

PAIRS = 1 << 15  # in one chunk, so that it stays in cache
FEWEST_POINTS = 48  # in one chunk, so that preparing the sources costs little
MANY_SOURCES = 5000  # then, as with panels, speed matters more than the last three digits
CANCELLATION = 1e-5
FAST_PAIRS = 1.8e4  # for each point or source: from here on the multipole method is quicker
FAST_WAVES = 3.0  # times as many, if the equation is not Laplace's
FAST_PHASE = 100.0  # |κ| times a distance, beyond which it is slow
FAST_ACCURACY = 1e-9
FAST_REACH = 100.0  # sizes of the sources; points further out would make its tree too deep


def kernel_matrix(kappa: complex, x: Array, y: Array, least: float, slope: bool = False) -> Array:
    """G = e^(−κr)/r from each x to each y or, with `slope`, G′/r. It is 0 where r ≤ least."""
    quick = least or y.shape[1] > MANY_SOURCES
    squares = _squares_by_product(x, y) if quick else _squares(x[:, :, None], y[:, None])
    return kernel_values(kappa, np.sqrt(squares, out=squares), least, slope)


def _squares(x: Array, y: Array) -> Array:
    total = x[0] - y[0]
    total *= total
    work = np.empty_like(total)
    for a, b in zip(x[1:], y[1:], strict=True):
        total += np.square(np.subtract(a, b, out=work), out=work)
    return total


def _squares_by_product(x: Array, y: Array) -> Array:
    """As |x|² − 2x·y + |y|², which is ten times as quick. Close pairs are then done again."""
    middle = (x if x.size < y.size else y).mean(1, keepdims=True)
    a, b = x - middle, y - middle
    first, second = np.einsum("in,in->n", a, a), np.einsum("in,in->n", b, b)
    squares = np.vstack([-2 * a, first, np.ones_like(first)]).T @ np.vstack(
        [b, np.ones_like(second), second]
    )
    close = np.flatnonzero(squares < CANCELLATION * min(first.max(), second.max()))
    i, j = np.divmod(close, len(second))
    squares.ravel()[close] = _squares(x.take(i, 1), y.take(j, 1))
    return squares


def decay(kappa: complex, r: Array) -> Array:
    """e^(−κr), which is real if κ is."""
    if not kappa.imag:
        return np.exp(-kappa.real * r)
    factor = np.empty(r.shape, complex)
    factor.real, factor.imag = cos_sin(-0.5 * kappa.imag * r, np.empty((2, *r.shape)))
    if kappa.real:
        factor *= np.exp(-kappa.real * r)
    return factor


def kernel_values(kappa: complex, r: Array, least: float, slope: bool = False) -> Array:
    """`kernel_matrix` at distances, which are overwritten."""
    factor = decay(kappa, r) if kappa else None
    if r.size and r.min() <= least:
        r[r <= least] = np.inf
    inverse = np.reciprocal(r, out=r)
    values = inverse if factor is None else np.multiply(factor, inverse, out=factor)
    if not slope:
        return values
    return values * (inverse * (-(kappa if kappa.imag else kappa.real) - inverse))


def point_sums(
    kappa: complex, operator: Operator, x: Array, y: Array, charges: Array, least: float = 0.0
) -> Array:
    """An operator of order 0 or 1 on Σ charges·G(x − y). Each column of charges is a case."""
    parts = operator.value is not None, operator.gradient is not None
    value, gradient = point_fields(kappa, x, y, charges, least, *parts)
    return np.ascontiguousarray(operator(Jet(value, gradient, np.empty(0))).T)


def point_fields(
    kappa: complex,
    x: Array,
    y: Array,
    charges: Array,
    least: float = 0.0,
    values: bool = False,
    slopes: bool = True,
) -> tuple[Array, Array]:
    """The values (cases, n) and gradients (3, cases, n) of that sum, where they are asked for."""
    middle = y.mean(1, keepdims=True)
    x, y = np.ascontiguousarray(x - middle), np.ascontiguousarray(y - middle)
    size = np.abs(y).max()
    fast = np.abs(x).max(0) < min(FAST_REACH * size, FAST_PHASE / max(abs(kappa), 1e-300))
    cost = FAST_PAIRS * (fast.sum() + y.shape[1]) * charges.shape[1] * (FAST_WAVES if kappa else 1)
    if fast.sum() * y.shape[1] > cost and abs(kappa) * size < FAST_PHASE and find_spec("fmm3dpy"):
        rest = _in_chunks(kappa, x[:, ~fast], y, charges, least, values, slopes)
        total = np.empty((*rest.shape[:2], x.shape[1]), rest.dtype)
        total[..., ~fast] = rest
        targets = _snapped(x[:, fast], y, least)
        total[..., fast] = _by_multipoles(kappa, targets, y, charges, slopes)
    else:
        total = _in_chunks(kappa, x, y, charges, least, values, slopes)
    return total[0], total[1:]


def _in_chunks(
    kappa: complex, x: Array, y: Array, charges: Array, least: float, values: bool, slopes: bool
) -> Array:
    moments = np.hstack([charges, *(row[:, None] * charges for row in y if slopes)])
    kind = np.result_type(charges, complex if kappa.imag else float)
    total = np.zeros((1 + 3 * slopes, x.shape[1], charges.shape[1]), kind)
    step = max(PAIRS // y.shape[1], FEWEST_POINTS)
    for start in range(0, x.shape[1], step):
        s = slice(start, start + step)
        if values:
            total[0, s] = multiply(kernel_matrix(kappa, x[:, s], y, least), charges)
        if slopes:
            factors = kernel_matrix(kappa, x[:, s], y, least, True)
            plain, *shifted = np.hsplit(multiply(factors, moments), 4)
            total[1:, s] = x[:, s, None] * plain - shifted
    return total.swapaxes(1, 2)


def _snapped(x: Array, y: Array, least: float) -> Array:
    """Points within `least` of a source move onto it, since the library skips only those."""
    from scipy.spatial import KDTree

    if not least:
        return x
    gap, nearest = KDTree(y.T).query(x.T)
    return np.where(gap <= least, y[:, nearest], x)


def _by_multipoles(kappa: complex, x: Array, y: Array, charges: Array, slopes: bool) -> Array:
    import fmm3dpy

    if np.iscomplexobj(charges) and not kappa:
        parts = (_by_multipoles(kappa, x, y, part, slopes) for part in (charges.real, charges.imag))
        return next(parts) + 1j * next(parts)
    cases = []
    for column in charges.T:
        arguments = {"eps": FAST_ACCURACY, "sources": y, "targets": x, "pgt": 1 + slopes}
        if kappa:
            found = fmm3dpy.hfmm3d(zk=1j * kappa, charges=column.astype(complex), **arguments)
        else:
            found = fmm3dpy.lfmm3d(charges=column, **arguments)
        fields = 4 * np.pi * np.vstack([found.pottarg, *(found.gradtarg if slopes else ())])
        cases.append(fields if kappa.imag or np.iscomplexobj(charges) else fields.real)
    return np.stack(cases, axis=1)
