"""How far and how fast a time-dependent solution goes, and so where its patches must be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...analysis.local import by_material, local_coefficients
from ...analysis.probes import search_times
from ...analysis.reading import Analysis
from ...core import Array, tensor_grid
from ...errors import ProblemError
from ...geometry.cells import Compactification
from ...geometry.shapes import Box, NearField

ROTATION = np.pi / 5  # of the far coordinate: more damps waves faster, but strains the pyramids
WAVELENGTHS = {1: 150, 2: 8, 3: 2}  # out to this many, waves are followed and need no window
FOURIER_NODES = {1: 4096, 2: 192, 3: 48}  # per axis, for the spectrum of the data
QUIET = 0.03  # of the tolerance: data and changes of the potential that a window may ignore
TRAP = 10.0  # a potential that rises by this many times the largest energy holds all waves
ROOM = 1.55  # the default window, in radii of the data: a Gaussian is then below rounding


class Stage(NamedTuple):
    """The mapping, the largest and the typical wavenumber, and the window if waves are absorbed."""

    mapping: Compactification
    wavenumber: float
    typical: float
    window: Box | None = None


def _data(analysis: Analysis, x: Array) -> Array:
    """The size of the initial value, plus that of what the source adds."""
    pointwise = analysis.pointwise
    problem, inside = pointwise.problem, pointwise.problem.domain.contains(x)
    fractions = search_times(problem, analysis.inventory.moments)[1:] / (problem.t_end or 1)
    values = np.zeros((1 + len(fractions), x.shape[1]), complex)
    values[0, inside] = by_material(pointwise, problem.with_time(x[:, inside]), pointwise.initial)
    for row, fraction in zip(values[1:], fractions, strict=True):
        source = by_material(pointwise, problem.with_time(x[:, inside], fraction), pointwise.source)
        row[inside] = source * min(problem.t_end or 1, pointwise.detail**2)
    return values


def _wavenumbers(analysis: Analysis, tol: float) -> tuple[float, float]:
    """From the Fourier transform of the data, tapered to zero at walls and far away."""
    pointwise = analysis.pointwise
    mapping, count = pointwise.mapping, FOURIER_NODES[pointwise.dim]
    lo, hi = (
        np.maximum(mapping.center - 2 * mapping.length, mapping.lo),
        np.minimum(mapping.center + 2 * mapping.length, mapping.hi),
    )
    u = tensor_grid([(np.arange(count) + 0.5) / count] * pointwise.dim)
    taper = np.exp(-np.log(1e3 / tol) * (2 * u - 1) ** 8).prod(0)
    values = (_data(analysis, lo[:, None] + (hi - lo)[:, None] * u) * taper).reshape(
        -1, *[count] * pointwise.dim
    )
    spectrum = np.abs(np.fft.fftn(values, axes=range(1, pointwise.dim + 1))).max(0).ravel()
    k = np.linalg.norm(
        tensor_grid([2 * np.pi * np.fft.fftfreq(count, side / count) for side in hi - lo]), axis=0
    )
    if not spectrum.any():
        return 4 / pointwise.detail, 1 / pointwise.detail
    typical = float(np.sqrt(np.average(k * k, weights=(spectrum / spectrum.max()) ** 2)))
    # Holes and walls cut the data off, which its transform mistakes for fine detail.
    bulk = float(k[spectrum > 0.1 * spectrum.max()].max())
    return min(
        float(k[spectrum > tol * spectrum.max()].max()), bulk * np.sqrt(-np.log10(tol))
    ), typical


def _quiet_radius(analysis: Analysis, tol: float) -> float | None:
    """The radius beyond which there is no data and the potential is constant, if there is one."""
    pointwise = analysis.pointwise
    radii = 1.07 ** np.arange(-12.0, 50)
    shells = [pointwise.far_points(radius / 1.15) for radius in radii]
    x, shell = np.hstack(shells), np.repeat(np.arange(len(radii)), [s.shape[1] for s in shells])
    if not x.shape[1] or not pointwise.background.zero:
        return None
    data, gamma = (
        np.abs(_data(analysis, x)).max(0),
        local_coefficients(pointwise, pointwise.problem.with_time(x))[2],
    )
    scale = max(np.abs(_data(analysis, np.hstack([pointwise.near_points, x]))).max(), 1e-300)
    loud = (data > QUIET * tol * scale) | (
        np.abs(gamma - gamma[-1]) * pointwise.problem.t_end > QUIET * tol
    )
    last = shell[loud].max(initial=0)
    return None if last >= len(radii) - 2 else float(radii[last] * pointwise.mapping.length)


def stage_for(analysis: Analysis, tol: float, window: Box | None) -> Stage:
    """Trapped waves need only the near field. Free waves are followed, or absorbed."""
    pointwise = analysis.pointwise
    mapping, problem = pointwise.mapping, pointwise.problem
    largest, typical = _wavenumbers(analysis, tol)
    potential = local_coefficients(pointwise, problem.with_time(pointwise.near_points))[2].real
    far = local_coefficients(pointwise, problem.with_time(pointwise.far_points(1e3)))[2].real
    trapped = not len(far) or far.min() > potential.min() + TRAP * largest**2
    if window is not None and window.dim != pointwise.dim:
        raise ProblemError(f"The window must have the domain's dimension, {pointwise.dim}.")
    if trapped and window is None:
        return Stage(mapping, largest, typical)
    reach = mapping.length + 2 * largest * (problem.t_end or 0)
    radius = _quiet_radius(analysis, tol)
    if window is None and (
        radius is None or reach * largest < 2 * np.pi * WAVELENGTHS[pointwise.dim]
    ):
        return Stage(
            Compactification.around(mapping.lo, mapping.hi, NearField(mapping.center, reach)),
            largest,
            typical,
        )
    if radius is None:
        raise ProblemError(
            "A window needs data that dies out and a potential that becomes constant. Leave it out."
        )
    extent = (
        ROOM * radius
        if window is None
        else np.abs(np.array(window.bounds) - mapping.center)[:, mapping.open].max()
    )
    length = max(extent * (1 + 1e-6), radius, mapping.length)
    mapping = Compactification.around(mapping.lo, mapping.hi, NearField(mapping.center, length))
    return Stage(mapping, largest, typical, window or Box(*mapping.hull(mapping.cube)))
