"""Activation functions, each with its first two derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, one_of
from ..errors import ProblemError

Derivatives = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Activation:
    """Your own activation: a function of an array, and its first and second derivatives."""

    value: Callable[[Array], Array]
    first: Callable[[Array], Array]
    second: Callable[[Array], Array]

    def __post_init__(self) -> None:
        z, step = np.array([-0.83, -0.31, 0.17, 0.59, 1.3]), 1e-5
        for name, f, slope in (
            ("first", self.value, self.first),
            ("second", self.first, self.second),
        ):
            if not np.allclose((f(z + step) - f(z - step)) / (2 * step), slope(z), 1e-4, 1e-6):
                raise ProblemError(
                    f"The activation's {name} derivative disagrees with finite differences. Check "
                    "its formula."
                )

    def __call__(self, z: Array) -> Derivatives:
        return self.value(z), self.first(z), self.second(z)


def _gaussian(z: Array) -> Derivatives:
    value = np.exp(-z * z)
    return value, -2 * z * value, (4 * z * z - 2) * value


def _tanh(z: Array) -> Derivatives:
    value = np.tanh(z)
    slope = 1 - value * value
    return value, slope, -2 * value * slope


def _sine(z: Array) -> Derivatives:
    value = np.sin(z)
    return value, np.cos(z), -value


def _cis(z: Array) -> Derivatives:
    value = np.exp(1j * z)
    return value, 1j * value, -value


NAMED: dict[str, Callable[[Array], Derivatives]] = {
    "gaussian": _gaussian,
    "tanh": _tanh,
    "sine": _sine,
    "cis": _cis,
}


def lookup(activation: Any) -> Callable[[Array], Derivatives]:
    """The function behind a name or an `Activation`."""
    if isinstance(activation, Activation):
        return activation
    return NAMED[one_of(activation, list(NAMED), "An activation that is not an `Activation`")]
