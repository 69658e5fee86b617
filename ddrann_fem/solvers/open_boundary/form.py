"""The outside of a mesh as a bilinear form on its traces.

Let P fit a trace by sources behind the boundary, and let Λ take a field to −β∂ₙ of it. The form is
⟨ΛPu, v⟩ + ⟨u − Pu, ΛPv⟩ + ⟨σ(u − Pu), v − Pv⟩, as in Nitsche's method. It is symmetric, and its
error is the square of that of the fit. The last term stands for the energy of what P misses.
Without it, rough traces have negative energy, and can resonate with the mesh. With a flow, Λ has
no symmetry, and the second term is left out.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...analysis.infinity import Infinity
from ...core import Array, multiply, single
from ...networks.jets import IDENTITY
from .outside import Outside
from .projection import Fitted, Projection
from .tuning import OPEN_BOUNDARY_TUNING


def trace_form(outside: Outside, projection: Projection, fitted: Fitted) -> Array:
    """The form on the basis functions' traces, followed by Re u∞, Im u∞ and the constant 1."""
    from scipy.sparse import csr_array, vstack

    trace = projection.trace
    known = outside.known(IDENTITY, trace.x)
    extra = projection.of_values(np.array([known.real, known.imag, np.ones(len(known))]).T)
    traces = vstack([projection.root, csr_array(extra.T)], "csr")
    flux = outside.flux(trace.x, trace.normal)
    assert flux.gradient is not None
    fluxes = projection.of_features(fitted.network, flux * -1.0) * fitted.scales
    fluxes = scipy.linalg.solve_triangular(fitted.qr.r, fluxes.T, trans="T", check_finite=False).T
    q = fitted.qr.q()
    stiffness = projection.mean((flux.gradient * trace.normal).sum(0) / trace.resolution)
    penalty = OPEN_BOUNDARY_TUNING.penalty[len(trace.x) - 2] * stiffness
    fits = multiply(traces, q).conj().T
    paired = -penalty[:, None] * q
    if outside.symmetric:
        paired += fluxes
    left = multiply(traces, paired) - 0.5 * fits.T @ (q.T @ paired)
    rough = trace.large and len(trace.x) == 3
    half = _rough_product(left, fits) if rough else left @ fits
    damping = (traces.multiply(penalty) @ traces.T).tocoo()
    half[damping.row, damping.col] += damping.data / 2
    form = half + half.T
    return form if outside.symmetric else form + multiply(traces, fluxes) @ fits


def _rough_product(left: Array, right: Array) -> Array:
    """To seven digits of each row and column, which is far more than a large mesh in space has."""
    rows = np.abs(left).max(1, keepdims=True).clip(1e-300)
    columns = np.abs(right).max(0).clip(1e-300)
    return (single(left / rows) @ single(right / columns)) * rows * columns


def levelled(form: Array, infinity: Infinity, ratio: complex) -> Array:
    """Add the constant that removes the logarithm, or that turns ln(r/R) into ln r."""
    flux, total = form[-1], form[-1, -1]
    if infinity.limit == "constant":
        return form - np.outer(flux, flux) / total
    # This vanishes if the boundary's capacity is 1. The form then acts as a penalty, as it should.
    gap = 1 + ratio * total
    return form - np.outer(flux, flux) * ratio / (gap if abs(gap) > 1e-9 else 1e-9)
