"""K₀ and K₁ along a ray of the complex plane, where SciPy takes half a microsecond for each."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..core import Array

LARGEST = 1e9  # SciPy gives NaN for larger complex arguments
# A table has polynomials in ln|z|. With this many pieces and nodes they are exact to rounding.
SPAN = (-30, 20)
PIECES_PER_FOLD = 16
NODES = 8
FEWEST = 4000  # arguments, for which a table pays
TABLES_KEPT = 32


def scaled_bessel_k(order: int, kappa: complex, r: Array) -> Array:
    """e^z·K(z), for z = κr."""
    if r.size < FEWEST:
        return _directly(order, kappa * r)
    count = (SPAN[1] - SPAN[0]) * PIECES_PER_FOLD
    with np.errstate(divide="ignore"):
        logarithm = np.log(abs(kappa) * r) * PIECES_PER_FOLD
    first = SPAN[0] * PIECES_PER_FOLD
    beyond = ~((logarithm >= first) & (logarithm < first + count))
    logarithm[beyond] = first
    start = np.floor(logarithm)
    piece = start.astype(np.intp) - first
    offset = (logarithm - start - 0.5).astype(complex)
    highest, *others = _table(order, kappa / abs(kappa))
    values = highest.take(piece)
    for coefficients in others:
        values *= offset
        values += coefficients.take(piece)
    values[beyond] = _directly(order, kappa * r[beyond])
    return values


def _directly(order: int, z: Array) -> Array:
    from scipy import special

    far = np.abs(z) > LARGEST
    leading = np.sqrt(np.pi / 2 / np.where(far, z, 1))
    return np.where(far, leading, special.kve(order, np.where(far, 1, z)))


@lru_cache(TABLES_KEPT)
def _table(order: int, direction: complex) -> Array:
    """A column of coefficients for each piece, from the highest power down."""
    offsets = np.polynomial.chebyshev.chebpts1(NODES) / 2
    middles = np.arange(SPAN[0] * PIECES_PER_FOLD, SPAN[1] * PIECES_PER_FOLD) + 0.5
    z = direction * np.exp((middles + offsets[:, None]) / PIECES_PER_FOLD)
    return np.ascontiguousarray(np.linalg.solve(np.vander(offsets), _directly(order, z)))
