"""The description of a block least-squares system."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..core import Array

# Relative to the largest column. It is just above rounding, so it bounds the weights and costs
# no accuracy.
RIDGE = 1e-14


class Part(NamedTuple):
    """The share of one column block in some rows: sign·build().

    Parts with the same `key` build the same matrix.
    """

    column: int
    build: Callable[[], Array]
    key: int
    sign: float = 1.0


@dataclass(frozen=True)
class Rows:
    """`count` rows, which are the sum of their parts."""

    count: int
    parts: tuple[Part, ...]


class Factorization(Protocol):
    """A factored system, ready for any number of right-hand sides."""

    def solve(self, rhs: Sequence[Array], upset: float = 0.0) -> tuple[list[Array], list[Array]]:
        """From (count, k) arrays, one for each `Rows`: the weights and the residuals.

        An iteration starts from a random state of size `upset`. Whatever is left of that in the
        answer is a mode that the system does not determine.
        """
