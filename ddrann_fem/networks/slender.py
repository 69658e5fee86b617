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

from ..core import Array, chunks, unit_gauss
from .base import Inside, Network
from .jets import IDENTITY, Operator
from .kernels import Kernel

CORE = 0.3  # the height of the ellipsoid that carries the meridians, over that of the body
BISECTIONS = 58
LEAST_HEIGHT = 1e-3  # of the body's; points further in are never in the domain
NODES_PER_FOLD = 4.5  # of a rule that is graded over so many factors e; they give ten digits
NODES_PER_DEGREE = 1.6
RULE_ERROR = 1e-11  # of the field, which no residual on the surface can show
FEWEST_NODES = 12
TILT = 0.8  # over the degree; the least zero of a Legendre function is twice as far from the plane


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
        operator = operator.on_solutions(complex(self.kernel.screening))
        gradient = operator.gradient
        images = []
        for sign, turn, shift in self.kernel.reflections(len(x)):
            turned = None if gradient is None else self.rotation.T @ (turn * gradient)
            images.append(
                sign * self._unmirrored(shift + turn * x, Operator(operator.value, turned))
            )
        return np.sum(images, axis=0)

    def _unmirrored(self, x: Array, operator: Operator) -> Array:
        y, height = self._place(x)
        folds = np.ceil(np.log1p(self.axes[0] / height) / 2).astype(int) * 2
        order = np.argsort(folds, kind="stable")
        blocks = [np.empty((0, self.width))]
        for own in np.split(order, np.flatnonzero(np.diff(folds[order])) + 1) if len(order) else ():
            for part in (own[s] for s in chunks(len(own), 200 * (self.degree + 10))):
                blocks.append(self._rows(y[:, part], height[part], operator[part], folds[own[0]]))
        return np.vstack(blocks)[np.argsort(order)]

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


@dataclass(frozen=True, eq=False)
class Meridians(BodyFeatures):
    """Charge along `count` curves from tip to tip: two for an ellipse, or a ring in a needle.

    Features are waves along the curves times waves around them, for any kernel.
    """

    count: int

    @property
    def width(self) -> int:
        return self.count * (self.degree + 1)

    @cached_property
    def _core(self) -> Array:
        return np.sqrt(self._focal[:, 0] + (CORE * self.axes[-1]) ** 2)

    @cached_property
    def _azimuths(self) -> Array:
        return 2 * np.pi * np.arange(self.count) / self.count

    @cached_property
    def _around(self) -> list[Array]:
        """The weights of the curves in the even waves around the body, and in the odd ones."""
        orders = (np.arange(self.count) + 1) // 2
        phases = np.pi / 2 * (np.arange(self.count) % 2 == 0) * (orders > 0)
        waves = np.cos(np.outer(self._azimuths, orders) - phases) / self.count
        return [waves[:, orders % 2 == parity] for parity in (0, 1)]

    def _curves(self, angles: Array) -> Array:
        """The points at these angles from a tip, with a last axis for the curves."""
        ring = np.array([np.cos(self._azimuths), np.sin(self._azimuths)])[: len(self.axes) - 1]
        along = self._core[0] * np.cos(angles)[..., None] + np.zeros(self.count)
        across = (np.sin(angles)[..., None] * row for row in self._core[1:, None] * ring)
        return np.array([along, *across])

    def _integrals(self, angles: Array, weights: Array, values: Array) -> Array:
        """Of the features' densities times `values` (points, nodes, curves), by a rule for each."""
        weights = weights * np.sin(angles) ** (len(self.axes) - 2)
        twice = 2 * np.cos(angles)
        waves = np.empty((self.degree + 2, 2, *angles.shape))  # cos nθ and sin (n + 1)θ
        waves[0] = np.ones_like(angles), np.sin(angles)
        waves[1] = twice / 2, twice * waves[0, 1]
        for n in range(1, self.degree):
            np.subtract(twice * waves[n], waves[n - 1], out=waves[n + 1])
        alongs = waves[:-1].transpose(1, 2, 0, 3)
        parts = (
            (along @ (weights[:, :, None] * (values @ around))).reshape(len(values), -1)
            for along, around in zip(alongs, self._around, strict=True)
        )
        return np.hstack(list(parts))

    def _node_count(self, folds: int) -> int:
        waves = self.degree + self.kernel.rate * self.axes[0]
        return int(FEWEST_NODES + 2 * NODES_PER_FOLD * folds + NODES_PER_DEGREE * waves)

    def _rows(self, y: Array, height: Array, operator: Operator, folds: int) -> Array:
        """A rule is even in asinh of the distance from the angle nearest to the point."""
        outer = np.sqrt(self._focal[:2] + height**2)
        nearest = np.arccos((y[0] / outer[0]).clip(-1, 1))[:, None]
        gap = np.abs(np.log(outer.sum(0) / self._core[:2].sum())).clip(1e-12)[:, None]
        start, end = np.arcsinh(-nearest / gap), np.arcsinh((np.pi - nearest) / gap)
        nodes, weights = unit_gauss(self._node_count(folds))
        u = start + (end - start) * nodes
        angles = nearest + gap * np.sinh(u)
        offsets = y[:, :, None, None] - self._curves(angles)
        each = operator[np.repeat(np.arange(y.shape[1]), len(nodes) * self.count)]
        values = self.kernel.free.apply(each, offsets.reshape(len(y), -1), np.zeros((len(y), 1)))
        weights = weights * (end - start) * gap * np.cosh(u)
        return self._integrals(angles, weights, values.reshape(offsets.shape[1:]))

    def _rate(self, semi_axes: Array) -> Array:
        around = self.count / 2 / semi_axes[1] if len(semi_axes) == 3 else 0
        return np.maximum((self.degree + 1) / semi_axes[0], around)

    def _plain_rule(self) -> tuple[Array, Array]:
        nodes, weights = unit_gauss(self._node_count(1))
        return np.pi * nodes[None], np.pi * weights[None]

    def _charges(self) -> Array:
        angles, weights = self._plain_rule()
        return self._integrals(angles, weights, np.ones((*angles.shape, self.count)))[0]

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        angles, rule = self._plain_rule()
        y = self._curves(angles).reshape(len(self.axes), -1)
        waves = self.kernel.far_field(directions, self.center[:, None] + self.rotation @ y).T
        return self._integrals(angles, rule, waves.reshape(len(waves), -1, self.count)) @ weights


@dataclass(frozen=True, eq=False)
class FlatHarmonics(BodyFeatures):
    """The harmonic functions outside a flat ellipsoid in space that are polynomials on it.

    With z = y/a on the confocal ellipsoids of semi-axes a, each is an integral from the point's own
    ellipsoid outwards of the n-th derivative of (1 − |z|²)ⁿ along some direction (Ferrers and
    Dyson). By Rodrigues's formula that is a Legendre polynomial. The directions lie on a cone.
    """

    @property
    def width(self) -> int:
        return (self.degree + 1) ** 2

    @cached_property
    def _azimuths(self) -> Array:
        return 2 * np.pi * np.arange(2 * self.degree + 1) / (2 * self.degree + 1)

    @cached_property
    def _directions(self) -> Array:
        tilt = TILT / (self.degree + 1)
        units = np.cos(self._azimuths), np.sin(self._azimuths), tilt + 0 * self._azimuths
        return self.axes[:, None] * np.array(units) / np.hypot(1, tilt)

    @cached_property
    def _around(self) -> Array:
        """Waves over the directions. Degree n takes the first 2n + 1."""
        number = np.arange(len(self._azimuths))
        phases = np.pi / 2 * (number % 2)
        return np.cos(np.outer(self._azimuths, (number + 1) // 2) - phases) / len(number)

    def _heights(self, height: Array, folds: int) -> tuple[Array, Array]:
        """A rule from each height to infinity: in its logarithm at first, and then in its inverse.

        The first node is the height itself, with no weight.
        """
        height = height[:, None]
        turn = height + 2 * self.axes[0]
        span = np.log(turn / height)
        count = FEWEST_NODES + NODES_PER_FOLD * folds + NODES_PER_DEGREE * self.degree * (folds > 2)
        nodes, weights = unit_gauss(int(count))
        near = height * np.exp(span * nodes)
        inverse, far = unit_gauss(FEWEST_NODES + self.degree // 2)
        rule = [0 * height, weights * span * near, far * turn / inverse**2]
        return np.hstack([height, near, turn / inverse]), np.hstack(rule)

    def _rows(self, y: Array, height: Array, operator: Operator, folds: int) -> Array:
        heights, weights = self._heights(height, folds)
        inverse = 1 / (self._focal[:, :, None] + heights**2)
        measure = self.axes[0] * np.sqrt(inverse[0] * inverse[1])
        normal = y[:, :, None] * inverse

        def along(vectors: Array, directions: Array) -> Array:
            return vectors.transpose(1, 2, 0) @ directions

        p = along(normal, self._directions)
        speed = along(inverse, self._directions**2)
        q = p * p + speed * (1 - (normal * y[:, :, None]).sum(0))[:, :, None]
        by_value = weights * measure * (0 if operator.value is None else operator.value[:, None])
        if operator.gradient is not None:
            gradient = operator.gradient[:, :, None]
            dp = along(gradient * inverse, self._directions)
            half_dq = p * dp - speed * (gradient * normal).sum(0)[:, :, None]
            rise = (operator.gradient * self._height_gradient(y, height)).sum(0)
            by_value = by_value - (rise * measure[:, 0])[:, None] * np.eye(1, heights.shape[1])
        # With ρ² = q, the values are ρⁿPₙ(p/ρ), and the slopes their derivatives in p.
        value, last_value, slope, last_slope = np.ones_like(p), 0 * p, 0 * p, 0 * p
        rows = []
        for n in range(self.degree + 1):
            total = by_value[:, None] @ value
            if operator.gradient is not None:
                total = total + (weights * measure)[:, None] @ (slope * dp - last_slope * half_dq)
                slope, last_slope = (2 * n + 1) * value + q * last_slope, slope
            rows.append(total[:, 0] @ self._around[:, : 2 * n + 1])
            value, last_value = ((2 * n + 1) * p * value - n * q * last_value) / (n + 1), value
        return np.hstack(rows)

    def _rate(self, semi_axes: Array) -> Array:
        return (self.degree + 1) / semi_axes[1]

    def _charges(self) -> Array:
        return self.axes[0] * np.eye(1, self.width)[0]
