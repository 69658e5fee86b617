"""What every way of dividing a domain provides: networks, points to fit at, and points to check."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..assembly.batches import Errors, PointBatch, Subnet, Weights
from ..core import Array
from ..geometry.partition import Partition


class Layout(ABC):
    """Subnets in the order of the partition's regions, with batches to `fit` and `fresh` ones."""

    subnets: list[Subnet]
    fit: list[PointBatch]
    fresh: list[PointBatch]
    separable = False  # whether each batch joins at most two small subnets
    patience = 4  # rounds in which refinement must halve the error
    most_unknowns = 12_000  # refinement stops here; a dense solve of this size takes minutes

    @property
    def unknowns(self) -> int:
        return sum(subnet.network.width for subnet in self.subnets)

    @abstractmethod
    def partition(self) -> Partition: ...

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The arguments that make a method build this layout again."""

    @abstractmethod
    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        """A layout that should bring the errors on the fresh batches below `target`, if any can."""

    def measure(self, batch: PointBatch) -> Array:
        """Rough quadrature weights for the points of a fitted equation batch."""
        return np.ones(batch.x.shape[1])

    def test_mesh(self) -> Any:
        """The scikit-fem mesh of the test functions, if there are any."""
        return None
