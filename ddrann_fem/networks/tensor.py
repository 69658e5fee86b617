"""The tensor-product networks of Wang, Dang, Wang and Guo."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..core import Array
from .activations import Activation, lookup
from .base import Network
from .jets import Jet, Operator


@dataclass(frozen=True, eq=False)
class TensorNetwork(Network):
    """Neurons ∏ⱼ ρⱼ(zⱼ), with one activation ρⱼ and one input zⱼ for each axis.

    In the first layer zⱼ = wⱼxⱼ + bⱼ, and `weights[0]` has shape (d, neurons). In later layers
    zⱼ = Wⱼ·(previous layer) + bⱼ, and the weights have shape (d, neurons, previous neurons).
    """

    activations: tuple[str | Activation, ...]
    weights: tuple[Array, ...]
    biases: tuple[Array, ...]

    @staticmethod
    def draw(
        widths: tuple[int, ...],
        activations: tuple[str | Activation, ...],
        bounds: tuple[float, float],
        scale: float,
        centered: bool,
        rng: np.random.Generator,
    ) -> TensorNetwork:
        """Weights have a random sign and a size within `bounds`.

        Biases are uniform in (−scale, scale) or, if `centered`, put each neuron's centre in
        [−1, 1] along every input.
        """
        weights, biases = [], []
        for layer, width in enumerate(widths):
            shape = (len(activations), width, *widths[max(layer - 1, 0) : layer])
            w = rng.uniform(*bounds, shape) * rng.choice([-1.0, 1.0], shape)
            weights.append(w)
            if centered:
                biases.append(-(w * rng.uniform(-1, 1, shape)).reshape(*shape[:2], -1).sum(2))
            else:
                biases.append(rng.uniform(-scale, scale, shape[:2]))
        return TensorNetwork(activations, tuple(weights), tuple(biases))

    @property
    def width(self) -> int:
        return self.biases[-1].shape[1]

    def frequency(self, x: Array) -> Array | float:
        return float(2 * np.sqrt((self.weights[0] ** 2).sum(0).mean()))

    def matrix(self, x: Array, operator: Operator) -> Array:
        if len(self.weights) > 1:
            return operator(self._deep(x)).T
        if all(activation == "gaussian" for activation in self.activations):
            return self._gaussians(x, operator).T
        derivative = self._first_layer(x)
        total: Any = np.zeros((self.width, x.shape[1]))
        for order, part in enumerate(operator.parts):
            for axes in np.ndindex((len(x),) * order):
                if part is not None and part[axes].any():
                    total = total + part[axes] * derivative(axes)
        return total.T

    def _first_layer(self, x: Array) -> Any:
        """A function from a tuple of axes to that partial derivative of the first layer."""
        factors = []
        for j, activation in enumerate(self.activations):
            w = self.weights[0][j, :, None]
            value, slope, curvature = lookup(activation)(w * x[j] + self.biases[0][j, :, None])
            factors.append((value, w * slope, w * w * curvature))
        return lambda axes: reduce(np.multiply, (f[axes.count(j)] for j, f in enumerate(factors)))

    def _deep(self, x: Array) -> Jet:
        derivative, axes = self._first_layer(x), range(len(x))
        layer = Jet(
            derivative(()),
            np.array([derivative((i,)) for i in axes]),
            np.array([[derivative((i, j)) for j in axes] for i in axes]),
        )
        for weights, biases in zip(self.weights[1:], self.biases[1:], strict=True):
            factors = []
            for activation, w, b in zip(self.activations, weights, biases, strict=True):
                z = Jet(w @ layer.value + b[:, None], w @ layer.gradient, w @ layer.hessian)
                factors.append(z.chain(*lookup(activation)(z.value)))
            layer = reduce(Jet.__mul__, factors)
        return layer

    def _gaussians(self, x: Array, operator: Operator) -> Array:
        """With φ = −Σⱼ(wⱼxⱼ + bⱼ)², both φ and e^(−φ) L e^φ are single matrix products."""
        w, b = self.weights[0], self.biases[0]
        a, c, ones = -2 * w * w, -2 * w * b, np.ones(x.shape[1])  # ∂ⱼφ = aⱼxⱼ + cⱼ
        exponent = np.vstack([a / 2, c, -(b * b).sum(0)]).T @ np.vstack([x * x, x, ones])
        # The floor keeps clear of subnormal numbers, which slow all later arithmetic.
        values = np.exp(np.maximum(exponent, -300, out=exponent), out=exponent)
        if operator.order == 0:
            return values * operator.value
        pairs = [] if operator.value is None else [(np.ones(self.width), operator.value * ones)]
        for i in range(len(x)):
            if operator.gradient is not None:
                pairs += [(a[i], operator.gradient[i] * x[i]), (c[i], operator.gradient[i] * ones)]
            for j in range(len(x)):
                if operator.hessian is not None and (h := operator.hessian[i, j]).any():
                    pairs += [
                        (a[i] * a[j], h * x[i] * x[j]),
                        (2 * a[i] * c[j], h * x[i]),
                        (c[i] * c[j] + (i == j) * a[i], h * ones),
                    ]
        return values * (np.array([p[0] for p in pairs]).T @ np.array([p[1] for p in pairs]))
