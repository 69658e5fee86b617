"""All that a solution consists of."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..core import Array
from ..errors import ProblemError
from ..problem.data import ZERO, Data
from .field import Field
from .report import Report
from .statement import Statement


@dataclass(frozen=True, eq=False)
class Samples:
    """The fitted points, with the number in `roles` and the region of each."""

    x: Array
    role: Array
    region: Array
    roles: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class SolutionRecord:
    """A field with its report, and what its fluxes and pictures need.

    `beta` is None in a file that could not hold it, or the `polarization`.
    `fluxes` has those that are known already.
    """

    report: Report
    field: Field
    beta: Data | None
    samples: Samples | None = None
    test_mesh: Any = None
    fluxes: Mapping[str, complex] | None = None
    statement: Statement | None = None
    polarization: Data = ZERO

    def fitted_points(self) -> Samples:
        if self.samples is None:
            raise ProblemError("A spectral method has no sample points. Use another method.")
        return self.samples
