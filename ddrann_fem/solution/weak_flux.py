"""The weak form of the equation against a collar's cut-off, which stands in for a singular flux."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..analysis.pointwise import PointwiseProblem
from ..core import Array
from ..geometry.cells import Compactification
from ..geometry.cuts import Cutter
from ..geometry.panels import Integral
from ..geometry.partition import groups
from ..geometry.quadrature import CellSums, integrate_cells
from .collars import Collar
from .field import Field

SAMPLES_PER_CELL = {2: 2000, 3: 20_000}  # a cell with more fitted points may hide narrow data
VOLUME_BUDGET = {2: 400_000, 3: 150_000}


@dataclass(frozen=True, eq=False)
class WeakFlux:
    """The functions are those of `Fluxes`."""

    field: Field
    pointwise: PointwiseProblem
    tol: float
    crowded: Callable[[Array, Array, int], Array]
    with_time: Callable[[Array], Array]
    polarization: Callable[[Array, Array, int], Array]

    def against(self, collar: Collar) -> Integral:
        field = self.field
        box = field.geometry.domain.box
        lo = np.maximum(collar.lo - collar.width, box.lo)
        hi = np.minimum(collar.hi + collar.width, box.hi)
        mapping = Compactification.around(lo, hi, field.near_field)
        cutter = Cutter(field.geometry, mapping)
        cells = []
        waiting = collar.cells(mapping)
        while waiting:
            cell = waiting.pop()
            start, end = mapping.hull(cell)
            radius = np.array([np.linalg.norm(end - start) / 2])
            small = (end - start).max() < collar.width / 4  # a singular point is no reason to split
            if small or not self.crowded(
                (start + end)[:, None] / 2, radius, SAMPLES_PER_CELL[field.dim]
            ):
                cells.append(cell)
            else:
                waiting += mapping.split(cell, cell.free, cutter.planes)

        def allowed(found: CellSums) -> Array:
            return np.array([self.tol * found.sums[1].real.sum() + 1e-300, np.inf])

        integrands = partial(self._weak_integrands, collar)
        found = integrate_cells(cutter, cells, integrands, allowed, VOLUME_BUDGET[field.dim])
        value, size = found.sums.sum(1)
        return Integral(value, size.real, found.doubts[0])

    def _weak_integrands(self, collar: Collar, x: Array) -> Array:
        """The integrand, and its modulus."""
        pointwise = self.pointwise
        values = np.zeros(x.shape[1], complex)
        for label, index in groups(self.field.geometry.material(x)):
            y = self.with_time(x[:, index])
            cutoff, slope = collar.cutoff(y)
            operator = (
                pointwise.flux(y, slope, label) + pointwise.beside_divergence(y, label) * cutoff
            )
            rest = -pointwise.values(pointwise.coefficients(label).source, y, "source")
            if pointwise.problem.coefficients.reaction is not None:
                rest = rest + pointwise.reaction(y, self.field(y))[0]
            values[index] = self.field(y, operator) + cutoff * rest
            values[index] -= self.polarization(y, slope, label)
        values *= self.field.geometry.domain.measure(x)
        return np.array([values, np.abs(values)])
