"""Networks, and the points at which they must meet a condition."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from ..core import Array
from ..geometry.materials import Contact
from ..geometry.partition import Partition
from ..networks.base import Network


@dataclass(frozen=True, eq=False)
class Subnet:
    """A region's network, and the label of its material.

    If `limiting`, its last feature is the term that does not decay at infinity.
    """

    network: Network
    label: int
    limiting: bool = False


@dataclass(frozen=True, eq=False)
class PointBatch:
    """Points at which one kind of condition holds.

    The roles are "equation", "boundary" (with its `name`), "interface" (between two subnets; across
    time it has no normal), "initial", "infinity" (where the solution must have decayed),
    "anchor" (the networks' value, or their slope along the normal, is the `target`), and
    "probe" (no condition: only the size of the solution is looked at).

    With `tests`, the rows are weak: sparse matrices take the integrand at the points to integrals
    against each test function and, in a volume, against its derivatives. The rows of the batches
    in `more` are added to them.

    Batches with the same `pattern` on a side give that side the same matrix, if the coefficients
    are constant. `emphasis` multiplies the rows, and `title` names them in a report. A subnet that
    spans several materials needs the `labels` of the sides.
    """

    role: str
    subnets: tuple[Subnet, ...]
    x: Array
    normal: Array | None = None
    name: str | None = None
    tests: tuple[Any, ...] = ()
    more: tuple[PointBatch, ...] = ()
    pattern: tuple[Hashable, ...] = ()
    emphasis: float = 1.0
    title: str | None = None
    target: Array | None = None
    labels: tuple[int, ...] = ()

    def label(self, side: int) -> int:
        return self.labels[side] if self.labels else self.subnets[side].label

    @property
    def volumes(self) -> list[PointBatch]:
        """The parts of these rows that hold the equation."""
        return [piece for piece in (self, *self.more) if piece.role == "equation"]

    @staticmethod
    def on(contact: Contact, subnets: Mapping[int, Subnet]) -> PointBatch:
        """The batch for a boundary or an interface, given the subnet of each label."""
        role = "interface" if contact.name is None else "boundary"
        sides = tuple(subnets[label] for label in contact.labels)
        return PointBatch(
            role, sides, contact.x, contact.normal, contact.name, labels=contact.labels
        )


Errors = Mapping[PointBatch, Array]


Weights = Mapping[Subnet, Array]


@dataclass(frozen=True, eq=False)
class PanelRows:
    """The Galerkin rows that stand for a batch, whose points are the nodes of some panels.

    `tests` takes values there to rows. On each side, the rows go with the `features` of that
    subnet's panel network, and lie on its `panels`. Each row is at its `anchor`.
    """

    tests: Any
    features: tuple[slice, ...]
    panels: tuple[slice, ...]
    anchors: Array


@dataclass(frozen=True, eq=False)
class TestedRows:
    """The batches of a layout that are tested.

    A subnet with `dampers` ends with sources there, whose weights follow its panels' field.
    """

    rows: Mapping[PointBatch, PanelRows]
    dampers: Mapping[Subnet, Array]


class Discretisation(Protocol):
    """What a system needs of a layout: its subnets, with batches to `fit` and `fresh` ones."""

    subnets: list[Subnet]
    fit: list[PointBatch]
    fresh: list[PointBatch]
    separable: bool  # whether each batch joins at most two small subnets
    galerkin: TestedRows | None
    defect: float
    caution: float

    @property
    def unknowns(self) -> int: ...

    def measure(self, batch: PointBatch) -> Array: ...

    def partition(self) -> Partition: ...

    def drift(self, weights: Weights) -> Array | float: ...


def largest_error(errors: Errors) -> float:
    return max((float(values.max()) for values in errors.values()), default=0.0)
