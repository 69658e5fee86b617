"""The part of u that carries the point sources. It is known, so it moves to the right."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.inventory import Clues
from ..core import EPS, Array
from ..geometry.ellipsoids import Balls
from ..geometry.partition import ShapePartition
from ..networks.base import Network, Radial
from ..networks.jets import IDENTITY, Operator
from ..problem.data import ZERO
from ..solution.field import Field

ROUNDINGS_OFF_FACE = 30.0  # how far a point of an oblique face may lie beside it


@dataclass(frozen=True, eq=False)
class SingularParts:
    """In each material that they touch, a network whose weights are mixing @ (strengths, 1).

    If they are `exact`, they leave no residual in the equation. The rest of u then still has
    details at the `marks`. Its size is measured outside the `balls`, and is at least `height`.
    """

    networks: Mapping[int, Network]
    mixing: Mapping[int, Array]
    exact: bool
    marks: Clues
    balls: Balls
    height: float
    defect: float  # their own error, as a share of that

    def _weights(self, label: int, strengths: Array) -> Array:
        """Further strengths are those of shells around a centre, which are interfaces."""
        mixing = self.mixing[label]
        return ((mixing[:, :-1] @ strengths[: mixing.shape[1] - 1]).T + mixing[:, -1]).T

    def apply(self, operator: Operator, x: Array, label: int, strengths: Array) -> Array:
        """For strengths of shape (sources, cases). It is zero at the sources themselves."""
        if label not in self.networks:
            return np.zeros((x.shape[1], strengths.shape[1]))
        weights = self._weights(label, strengths)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            values = self.networks[label].combine(x, operator, weights)
            real = np.isfinite(values)
            if self.exact and operator.order == 1 and self.balls:
                real &= np.abs(values) > self._noise(operator, x)[:, None] * np.abs(weights).max(0)
        return np.where(real, values, 0)

    def _noise(self, operator: Operator, x: Array) -> Array:
        """The flux that 1/r or ln r has through a face of its own, as the points are rounded."""
        from scipy.spatial import KDTree

        r = KDTree(self.balls.centers.T).query(x.T)[0]
        blur = ROUNDINGS_OFF_FACE * EPS * (np.abs(x).max(0) + self.balls.radii.max())
        return Operator(gradient=operator.gradient).size(blur / r ** len(x))

    def added_to(self, field: Field, strengths: Array) -> Field:
        """The field with these parts. The strengths have an axis for the columns that it has."""
        labels = list(dict.fromkeys(field.partition.labels.tolist()))
        nothing = Radial("constant", field.near_field.center, field.near_field.length, ())
        networks = tuple(self.networks.get(label, nothing) for label in labels)
        none = np.zeros((1, *strengths.shape[1:]))
        weights = tuple(self._weights(k, strengths) if k in self.mixing else none for k in labels)
        probe = field.near_field.center[:, None] + 0.37 * field.near_field.length
        values = (self.apply(IDENTITY, probe, label, np.eye(len(strengths), 1)) for label in labels)
        field = replace(
            field, complex_=field.complex_ or any(map(np.iscomplexobj, (*weights, *values)))
        )
        part = replace(
            field,
            partition=ShapePartition.by_material(field.geometry, labels),
            networks=networks,
            weights=weights,
            lifted=np.ones(len(labels), bool),
            background=ZERO,
        )
        return replace(field, more=(part,))
