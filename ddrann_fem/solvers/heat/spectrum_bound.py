"""A region of the complex plane that holds the decay rates of all modes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...analysis.local import local_coefficients
from ...analysis.reading import Analysis
from ...analysis.spectrum import sample_points, wall_binding
from ...core import Array
from .tuning import HEAT_TUNING


@dataclass(frozen=True)
class SpectrumBound:
    """All rates are λ = x − growth + iy, with x ≥ 0 and |y| ≤ offset + drift·√x + slope·x."""

    growth: float = 0.0
    offset: float = 0.0
    drift: float = 0.0
    slope: float = 0.0

    def edge(self, clearance: float, fastest: float) -> Array:
        """Points x + iy along the upper edge, as dense as a fit with poles at −clearance needs."""
        x = np.append(0, np.geomspace(1e-8 * clearance, fastest, 4000))
        upper = x + 1j * (self.offset + self.drift * np.sqrt(x) + self.slope * x)
        path = np.concatenate([1j * np.linspace(0, self.offset, 2), upper])
        length = np.cumsum(np.abs(np.diff(path, prepend=0)) / (path.real + clearance))
        return np.interp(np.arange(0, length[-1], HEAT_TUNING.sample_spacing), length, path)


def bound_from_coefficients(analysis: Analysis) -> SpectrumBound:
    """The numerical range of the operator, from its coefficients at points all over the domain."""
    pointwise = analysis.pointwise
    x = pointwise.problem.with_time(sample_points(analysis))
    beta, speed, gamma = local_coefficients(pointwise, x)
    growth = max(0.0, float(-gamma.real.min())) + wall_binding(analysis)
    stiffness = beta.real.clip(1e-300)
    drift = float((speed * np.sqrt(pointwise.dim / stiffness)).max())
    slope = float((np.abs(beta.imag) / stiffness).max())
    return SpectrumBound(growth, float(np.abs(gamma.imag).max()), drift, slope)
