"""The two methods, as plain values that hold the user's settings."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..core import assign, one_of, positive, reals, whole
from ..errors import ProblemError
from ..geometry.samplers import Sampler
from ..geometry.shapes import Box
from ..linalg.blocks import RIDGE
from ..problem.problem import Problem
from .grid import Grid
from .plan import Plan
from .regions import Region


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Method:
    """The settings that both methods have. Whatever is left out is chosen automatically."""

    regions: Any = None
    features: int | None = None
    boundary: Sampler | int | None = None
    interface: int | None = None
    boundary_weight: float = 1.0
    interface_weight: float = 1.0
    scale_rows: bool = True
    ridge: float = RIDGE
    plan: Plan | None = None

    def __post_init__(self) -> None:
        if self.regions is not None:
            regions = tuple(self.regions) if isinstance(self.regions, list | tuple) else ()
            if not regions or not all(isinstance(region, Region) for region in regions):
                raise ProblemError(f"regions must be a list of Region, but is {self.regions!r}.")
            if any(region.shape is None for region in regions[:-1]):
                raise ProblemError("A Region with no shape takes all that is left. Put it last.")
            assign(self, regions=regions)
        for name in "features", "boundary", "interface", "interior", "initial":
            value = getattr(self, name, None)
            if value is not None and not (
                isinstance(value, Sampler) and name not in ("features", "interface")
            ):
                whole(value, name)
        for name in "boundary_weight", "interface_weight":
            positive(getattr(self, name), name)
        if not 0 <= reals(self.ridge, "ridge") < np.inf:
            raise ProblemError(f"ridge must not be negative, but is {self.ridge!r}.")
        if self.plan is not None and not isinstance(self.plan, Plan):
            raise ProblemError(
                "plan comes from an earlier solve: pass u.report.settings as the method."
            )

    @property
    def by_hand(self) -> bool:
        """Whether the settings describe a few large regions, in place of automatic patches."""
        names = "regions", "boundary", "interface", "interior", "initial", "cut", "cells", "stretch"
        return any(getattr(self, name, None) is not None for name in names)

    @property
    def complete(self) -> bool:
        """Whether no size is left to be found by refinement."""
        if self.regions is None:
            return self.plan is not None or (self.by_hand and self.features is not None)
        return self.features is not None or all(
            r.features and r.features.count for r in self.regions
        )

    def __repr__(self) -> str:
        given = (
            (f.name, getattr(self, f.name))
            for f in fields(self)
            if getattr(self, f.name) != f.default
        )
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given)})"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Collocation(Method):
    """The strong form at sample points. With no arguments, everything is automatic.

    Parameters
    ----------
    regions
        A list of `expert.Region`, in place of automatic patches.
    features
        The width of each patch, or of each region that gives no count.
    interior, boundary, initial
        A number of points (per boundary) or an `expert` sampler.
    interface
        The number of points on each interface.
    boundary_weight, interface_weight
        ξ and η, which multiply those rows.
    scale_rows
        Whether rows and columns are first made comparable and free of units.
    ridge
        The regularisation, relative to the largest column.
    window
        A `Box` outside which a Schrödinger solution is not needed.
    plan
        What an automatic solve chose; `u.report.settings` has it.

    Examples
    --------
    >>> method = dd.Collocation(features=200)
    """

    interior: Sampler | int | None = None
    initial: Sampler | int | None = None
    window: Box | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None and not (isinstance(self.window, Box) and self.window.bounded):
            raise ProblemError(f"window must be a finite Box, but is {self.window!r}.")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PetrovGalerkin(Method):
    """The weak form against scikit-fem hat functions. With no arguments, everything is automatic.

    It also takes the arguments that `Collocation` has for regions, boundaries and the fit.

    Parameters
    ----------
    cut
        How far the uniform grid reaches from the wall, or from 0 on a whole line.
    cells
        How many cells an axis has inside the cut, and how many beyond it.
    stretch
        The outer nodes are cut + stretch·y, for the positive Hermite–Gauss nodes y.
    element
        "P1" or "Q1".
    quadrature
        Gauss points per axis in each cell.

    Examples
    --------
    >>> method = dd.PetrovGalerkin(cut=2, features=40)
    """

    cut: float | None = None
    cells: tuple[int, int] | None = None
    stretch: float | None = None
    element: str = "P1"
    quadrature: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.element, ["P1", "Q1"], "element")
        for name in "cut", "stretch":
            if getattr(self, name) is not None:
                positive(getattr(self, name), name)
        if self.quadrature is not None:
            whole(self.quadrature, "quadrature")
        if self.cells is not None:
            pair = self.cells if isinstance(self.cells, list | tuple) else (self.cells,) * 2
            if len(pair) != 2:
                raise ProblemError(f"cells must be (inside, outside), but is {self.cells!r}.")
            assign(self, cells=tuple(whole(count, "A number of cells") for count in pair))

    def test_basis(self, problem: Problem) -> Any:
        """The `skfem.Basis` of the test functions; its `.mesh` is the grid.

        This needs `cut` and `cells`. After any solve, `u.test_basis` has the one that was used.
        """
        return self.grid_on(problem.domain.box).basis

    def grid_on(self, box: Box) -> Grid:
        if self.cut is None or self.cells is None:
            raise ProblemError(
                "The grid is not known before the solve. Give cut= and cells=, or use u.test_basis."
            )
        settings = self.cut, self.cells, self.stretch, self.element, self.quadrature
        return Grid.hermite_shifted(box, *settings)
