"""What every way of dividing a domain provides: networks, points to fit at, and points to check."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from ..analysis.inventory import Inventory
from ..analysis.pointwise import PointwiseProblem
from ..analysis.reading import Analysis
from ..assembly.batches import Errors, PointBatch, Subnet, TestedRows, Weights
from ..assembly.singular import SingularParts
from ..core import Array
from ..geometry.partition import Partition
from ..methods.least_squares import Method, PetrovGalerkin
from ..methods.plan import Plan
from ..networks.base import Network
from ..problem.problem import Problem
from .point_sources import singular_parts


@dataclass(frozen=True, eq=False)
class Request:
    """What a layout is made for: an analysed problem, the user's settings, and an accuracy.

    `shift` is added to γ. It marks one of the steady problems that a solve in time is made of.
    The `others` are problems with other data, which are to share the layout.
    If the source and the data on the walls are `carried` by other means, only the bodies are left.
    The `particulars` then carry them, one for each case.
    """

    analysis: Analysis
    method: Method
    tol: float
    seed: int
    shift: complex = 0
    others: tuple[Analysis, ...] = ()
    smooth_only: bool = False  # if set, layouts for singular edges are not worth trying
    carried: bool = False
    particulars: tuple[Network, ...] = ()

    @property
    def pointwise(self) -> PointwiseProblem:
        return self.analysis.pointwise

    @property
    def problem(self) -> Problem:
        return self.analysis.pointwise.problem

    @cached_property
    def singular(self) -> SingularParts | None:
        known = self.particulars[0] if self.particulars else None
        return singular_parts(self.analysis, self.shift, self.tol, known)

    @cached_property
    def inventory(self) -> Inventory:
        """That of the analysis, with the details that the singular parts leave to the networks."""
        marks = (case.singular.marks for case in self.cases if case.singular)
        return reduce(Inventory.with_marks, marks, self.analysis.inventory)

    @cached_property
    def cases(self) -> list[Request]:
        others = (
            replace(self, analysis=other, others=(), particulars=self.particulars[k : k + 1])
            for k, other in enumerate(self.others, 1)
        )
        return [self, *others]


class Layout(ABC):
    """Subnets in the order of the partition's regions, with batches to `fit` and `fresh` ones."""

    subnets: list[Subnet]
    fit: list[PointBatch]
    fresh: list[PointBatch]
    separable = False  # whether each batch joins at most two small subnets
    galerkin: TestedRows | None = None
    defect = 0.0  # the relative error of its kernels, which no residual on the bodies shows
    caution = 1.0  # the factor by which its errors are known to exceed the usual estimate
    patience = 4  # rounds in which refinement must halve the error
    most_unknowns = 12_000  # refinement stops here; a dense solve of this size takes minutes
    dead_end = "The settings or the floating-point precision allow no further refinement."
    last_resort = False  # whether a failure of this layout shows that later kinds would fail too

    @property
    def unknowns(self) -> int:
        return sum(subnet.network.width for subnet in self.subnets)

    @abstractmethod
    def partition(self) -> Partition: ...

    @abstractmethod
    def settings(self, tol: float) -> dict[str, Any]:
        """The arguments that make a method build this layout again, which was good for `tol`."""

    @abstractmethod
    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        """A layout that should bring the errors on the fresh batches below `target`, if any can."""

    def measure(self, batch: PointBatch) -> Array:
        """Rough quadrature weights for the points of a fitted equation batch."""
        return np.ones(batch.x.shape[1])

    def drift(self, weights: Weights) -> Array | float:
        """For each case, an error that only the change from the layout before can show."""
        return 0.0

    def test_mesh(self) -> Any:
        """The scikit-fem mesh of the test functions, if there are any."""
        return None


class LayoutKind(NamedTuple):
    """One automatic way to lay out networks.

    `candidates` yields first layouts, and none if this kind does not suit the problem.
    `from_plan` gives None if the plan does not fit the problem.
    """

    name: str
    candidates: Callable[[Request], Iterator[Layout]]
    from_plan: Callable[[Request, Plan], Layout | None]


def asks_for_patches(method: Method) -> bool:
    """Whether the settings have a meaning for patches only."""
    return isinstance(method, PetrovGalerkin) or method.features is not None
