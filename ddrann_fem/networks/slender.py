"""Features for the outside of an ellipsoid that is too thin to hold point sources.

The solution continues inwards to the focal segment or disk, so all charge lies on or near that. In
the body's own frame its semi-axes fall, and a point lies on the confocal ellipsoid whose least
semi-axis is its `height`.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Array
from .base import Inside, Network
from .jets import IDENTITY, Operator
from .kernels import Kernel
from .spread import FEWEST_NODES, by_folds, with_images

WORK = 200  # numbers in memory, for each point and degree
BISECTIONS = 58
LEAST_HEIGHT = 1e-3  # of the body's; points further in are never in the domain
RULE_ERROR = 1e-11  # of the field, which no residual on the surface can show


@dataclass(frozen=True, eq=False)
class BodyFeatures(Network):
    """Up to a `degree` along the body. The columns of `rotation` are its `axes`."""

    center: Array
    axes: Array
    rotation: Array
    kernel: Kernel
    degree: int

    @abstractmethod
    def _rows(self, y: Array, height: Array, operator: Operator, folds: int) -> Array:
        """`matrix` in the body's frame, for points that are e^(−folds) lengths away, or more."""

    @abstractmethod
    def _rate(self, semi_axes: Array) -> Array:
        """The most that the features vary with the height, on these confocal ellipsoids."""

    @cached_property
    def _focal(self) -> Array:
        """The squares of the focal ellipse's semi-axes."""
        return (self.axes**2 - self.axes[-1] ** 2)[:, None]

    def _place(self, x: Array) -> tuple[Array, Array]:
        """Points in the body's frame, and their heights."""
        y = self.rotation.T @ (x - self.center[:, None])
        squares = y * y
        lo = np.full(y.shape[1], LEAST_HEIGHT * self.axes[-1])
        hi = np.sqrt(squares.sum(0)) + lo
        for _ in range(BISECTIONS):
            middle = np.sqrt(lo * hi)
            beyond = (squares / (self._focal + middle**2)).sum(0) > 1
            lo, hi = np.where(beyond, middle, lo), np.where(beyond, hi, middle)
        return y, hi

    def _height_gradient(self, y: Array, height: Array) -> Array:
        normal = y / (self._focal + height**2)
        return normal / (height * (normal * normal).sum(0)).clip(1e-300)

    def matrix(self, x: Array, operator: Operator) -> Array:
        return with_images(self.kernel, self._unmirrored, x, operator)

    def _unmirrored(self, x: Array, operator: Operator) -> Array:
        y, height = self._place(x)
        if operator.gradient is not None:
            operator = Operator(operator.value, self.rotation.T @ operator.gradient)

        def rows(own: Array, folds: int) -> Array:
            return self._rows(y[:, own], height[own], operator[own], folds)

        folds = 2 * np.ceil(np.log1p(self.axes[0] / height) / 2).astype(int)
        return by_folds(folds, rows, self.width, WORK * (self.degree + FEWEST_NODES))

    def frequency(self, x: Array) -> Array | float:
        y, height = self._place(x)
        slope = np.linalg.norm(self._height_gradient(y, height), axis=0)
        return slope * self._rate(np.sqrt(self._focal + height**2)) + self.kernel.rate

    def defect(self, weights: Array) -> Array | float:
        return RULE_ERROR * np.abs(self.combine(self._tips, IDENTITY, weights)).max(0)

    @property
    def _tips(self) -> Array:
        spokes = self.rotation * self.axes
        return self.center[:, None] + np.hstack([spokes, -spokes])

    @abstractmethod
    def _charges(self) -> Array:
        """The strength of each feature, as a multiple of the kernel's."""

    def outflow(self, inside: Inside) -> Array | None:
        share = self.kernel.outflow(inside, self.center[:, None])
        return None if share is None else share * self._charges()
