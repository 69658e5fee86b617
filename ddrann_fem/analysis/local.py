"""The coefficients of a problem at points of any material."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core import Array
from ..geometry.partition import groups
from ..networks.jets import IDENTITY
from .pointwise import PointwiseProblem


def by_material(
    pointwise: PointwiseProblem, x: Array, function: Callable[[Array, int], Array]
) -> Array:
    """A scalar function of (points, label), at points of any material."""
    values = np.zeros(x.shape[1], complex)
    for label, index in groups(pointwise.problem.geometry.material(x)):
        values[index] = function(x[:, index], label)
    return values


def local_coefficients(pointwise: PointwiseProblem, x: Array) -> tuple[Array, Array, Array]:
    """The mean of β's diagonal, the speed, and γ with the reaction's slope at u∞."""

    def beta(y: Array, label: int) -> Array:
        values = pointwise.values(pointwise.coefficients(label).beta, y, "beta")
        return values if values.ndim == 1 else np.trace(values) / pointwise.dim

    def speed(y: Array, label: int) -> Array:
        velocity = pointwise.lower_order(y, label).gradient
        return np.zeros(1) if velocity is None else np.abs(velocity).max(0)

    def gamma(y: Array, label: int) -> Array:
        return (
            pointwise.values(pointwise.coefficients(label).gamma, y, "gamma")
            + reaction_at_background(pointwise, y)[1]
        )

    return (
        by_material(pointwise, x, beta),
        by_material(pointwise, x, speed).real,
        by_material(pointwise, x, gamma),
    )


def local_barrier(pointwise: PointwiseProblem, x: Array) -> Array:
    """What the harmonic of a symmetry adds to γ."""
    return by_material(pointwise, x, pointwise.barrier)


def reaction_at_background(pointwise: PointwiseProblem, x: Array) -> tuple[Array, Array]:
    if pointwise.problem.coefficients.reaction is None:
        return np.zeros(1), np.zeros(1)
    return pointwise.require_finite_reaction(
        x, pointwise.known(IDENTITY, x, 0) + np.zeros(x.shape[1])
    )
