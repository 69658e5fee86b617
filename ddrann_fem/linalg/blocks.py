"""The description of a block least-squares system."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..core import Array

# Relative to the largest column. It is just above rounding, so it bounds the weights and costs
# no accuracy.
RIDGE = 1e-14


class Part(NamedTuple):
    """The share of one column block in some rows: `sign` times what `fill` writes to its argument.

    Parts with the same `key` write the same matrix.
    """

    column: int
    fill: Callable[[Array], object]
    key: int
    sign: float = 1.0


@dataclass(frozen=True)
class Rows:
    """`count` rows, which are the sum of their parts."""

    count: int
    parts: tuple[Part, ...]


class Factorization(Protocol):
    """A factored system, ready for any number of right-hand sides."""

    @property
    def determined(self) -> bool:
        """False if the system is singular to a degree that its answers would not show."""

    def solve(self, rhs: Array, roughly: bool = False) -> tuple[list[Array], Array]:
        """For right-hand sides of shape (all rows, k): each block's weights, and the residuals."""
