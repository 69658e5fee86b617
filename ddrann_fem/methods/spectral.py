"""The settings of the Laguerre and Hermite baselines."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..core import positive, whole


@dataclass(frozen=True)
class Spectral:
    n: int
    scale: float = 1
    family: ClassVar[str]

    def __post_init__(self) -> None:
        whole(self.n, "The number of functions per axis", 2)
        positive(self.scale, "scale")


@dataclass(frozen=True)
class Laguerre(Spectral):
    """Spectral Galerkin on an orthant, with n Laguerre functions of x/scale per axis.

    Parameters
    ----------
    n
        The number of functions on each axis.
    scale
        Their unit of length. The accuracy depends strongly on it.

    Examples
    --------
    >>> method = dd.Laguerre(40, scale=0.5)
    """

    family = "laguerre"


@dataclass(frozen=True)
class Hermite(Spectral):
    """Spectral Galerkin on the whole space, with n Hermite functions of x/scale per axis.

    Parameters
    ----------
    n
        The number of functions on each axis.
    scale
        Their unit of length. The accuracy depends strongly on it.

    Examples
    --------
    >>> method = dd.Hermite(40, scale=0.5)
    """

    family = "hermite"
