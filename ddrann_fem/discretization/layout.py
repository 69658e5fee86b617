"""What every way of dividing a domain provides: networks, points to fit at, and points to check."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array
from ..geometry.materials import Contact
from ..geometry.partition import Partition
from ..networks.base import Network


@dataclass(frozen=True, eq=False)
class Zone:
    """A region's network, and the label of its material.

    If `limiting`, its last feature is the term that does not decay at infinity.
    """

    network: Network
    label: int
    limiting: bool = False


@dataclass(frozen=True, eq=False)
class Batch:
    """Points at which one kind of condition holds.

    The roles are "equation", "boundary" (with its `name`), "interface" (between two zones; across
    time it has no normal), "initial", "infinity" (where the solution must have decayed), and
    "probe" (no condition: only the size of the solution is looked at).

    With `tests`, the rows are weak: sparse matrices take the integrand at the points to integrals
    against each test function and, in a volume, against its derivatives. The rows of the batches
    in `more` are added to them.

    Batches with the same `pattern` on a side give that side the same matrix, if the coefficients
    are constant. `emphasis` multiplies the rows.
    """

    role: str
    zones: tuple[Zone, ...]
    x: Array
    normal: Array | None = None
    name: str | None = None
    tests: tuple[Any, ...] = ()
    more: tuple[Batch, ...] = ()
    pattern: tuple[Hashable, ...] = ()
    emphasis: float = 1.0

    @property
    def volumes(self) -> list[Batch]:
        """The parts of these rows that hold the equation."""
        return [piece for piece in (self, *self.more) if piece.role == "equation"]

    @staticmethod
    def on(contact: Contact, zones: Mapping[int, Zone]) -> Batch:
        """The batch for a boundary or an interface, given the zone of each label."""
        role = "interface" if contact.name is None else "boundary"
        sides = tuple(zones[label] for label in contact.labels)
        return Batch(role, sides, contact.x, contact.normal, contact.name)


Errors = Mapping[Batch, Array]
Weights = Mapping[Zone, Array]


class Layout(ABC):
    """Zones in the order of the partition's regions, with batches to `fit` and `fresh` ones."""

    zones: list[Zone]
    fit: list[Batch]
    fresh: list[Batch]
    separable = False  # whether each batch joins at most two small zones
    patience = 4  # rounds in which refinement must halve the error
    most_unknowns = 12_000  # refinement stops here; a dense solve of this size takes minutes

    @property
    def unknowns(self) -> int:
        return sum(zone.network.width for zone in self.zones)

    @abstractmethod
    def partition(self) -> Partition: ...

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The arguments that make a method build this layout again."""

    @abstractmethod
    def refined(self, errors: Errors, target: float, weights: Weights) -> Layout | None:
        """A layout that should bring the errors on the fresh batches below `target`, if any can."""

    def measure(self, batch: Batch) -> Array:
        """Rough quadrature weights for the points of a fitted equation batch."""
        return np.ones(batch.x.shape[1])

    def test_mesh(self) -> Any:
        """The scikit-fem mesh of the test functions, if there are any."""
        return None
