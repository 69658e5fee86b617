"""What an automatic solve chose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A plain record from which the layout named `kind` can build itself again.

    `values` holds numbers, arrays and geometry, which only that layout reads. `tol` is the accuracy
    that they gave in a domain of dimension `dim`.
    """

    kind: str
    dim: int
    tol: float
    values: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"<{self.kind}, chosen for an error of {self.tol:.0e}>"
