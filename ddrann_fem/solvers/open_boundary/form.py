"""The outside of a mesh as a bilinear form on its traces.

Let P fit a trace by sources behind the boundary, and let Λ take a field to −β∂ₙ of it. The form is
⟨ΛPu, v⟩ + ⟨u − Pu, ΛPv⟩ + ⟨σ(u − Pu), v − Pv⟩, as in Nitsche's method. It is symmetric, and its
error is the square of that of the fit. The last term stands for the energy of what P misses.
Without it, rough traces have negative energy, and can resonate with the mesh.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from ...analysis.infinity import Infinity
from ...analysis.pointwise import PointwiseProblem
from ...core import Array
from ...networks.base import Network
from ...networks.jets import IDENTITY, Operator
from .trace import Trace
from .tuning import OPEN_BOUNDARY_TUNING


def outer_beta(pointwise: PointwiseProblem) -> Any:
    return np.asarray(pointwise.coefficients(0).beta.constant).flat[0]


def trace_form(pointwise: PointwiseProblem, network: Network, trace: Trace) -> Array:
    """The form on the basis functions' traces, followed by Re u∞, Im u∞ and the constant 1."""
    from scipy.sparse import csr_array, hstack

    known = pointwise.known(IDENTITY, trace.x, 0) + np.zeros(len(trace.roots))
    extra = csr_array(np.array([known.real, known.imag, np.ones(len(known))]).T)
    traces = hstack([trace.values, extra]).multiply(trace.roots[:, None]).T.tocsr()
    qr, columns = trace.factor(network)
    outward = Operator(gradient=-outer_beta(pointwise) * trace.normal * trace.roots)
    fluxes = network.term(trace.x, outward)() * columns
    fluxes = scipy.linalg.solve_triangular(qr.r, fluxes.T, trans="T", check_finite=False).T
    q = qr.q()
    stiffness = outer_beta(pointwise) / trace.resolution
    penalty = OPEN_BOUNDARY_TUNING.penalty[pointwise.dim - 2] * stiffness
    fluxes = fluxes - penalty[:, None] * q
    fits, energy = (traces @ q).conj().T, q.T @ fluxes
    half = (traces @ fluxes - 0.5 * fits.T @ energy) @ fits
    half += 0.5 * (traces.multiply(penalty) @ traces.T).toarray()
    return half + half.T


def levelled(form: Array, infinity: Infinity, ratio: complex) -> Array:
    """Add the constant that removes the logarithm, or that turns ln(r/R) into ln r."""
    flux, total = form[-1], form[-1, -1]
    if infinity.limit == "constant":
        return form - np.outer(flux, flux) / total
    # This vanishes if the boundary's capacity is 1. The form then acts as a penalty, as it should.
    gap = 1 + ratio * total
    return form - np.outer(flux, flux) * ratio / (gap if abs(gap) > 1e-9 else 1e-9)
