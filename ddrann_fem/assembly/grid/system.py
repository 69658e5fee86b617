"""The weak form on a tensor grid, in the eigenvectors of its axes.

There, its separable part is diagonal. What is left is applied at the Gauss points. An array of
amplitudes covers the free eigenvectors and may go on, on any axis, to the functions of its walls.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...analysis.pointwise import PointwiseProblem
from ...core import Array
from ...geometry.shapes import Wall
from ...linalg.kronecker import along, along_all, outer
from ...problem.problem import require_elliptic
from .rules import GridRule, Sampled
from .separable import AxisModes, separable_part

ROUNDING = 1e-13  # of a coefficient: a smaller difference from the separable part is none
ELLIPTIC_STRIDE = 101  # a matrix β is tested at this share of the points, as that is dear


class Remainder(NamedTuple):
    """The coefficients beyond the separable part, at the Gauss points. Zeros are left out.

    `volume[i, j]` takes the j-th derivative of u to the i-th of v, and None stands for the value.
    """

    volume: dict[tuple[int | None, int | None], Array]
    walls: dict[Wall, Array]


class GridSystem:
    """A `rate` is the least that matters of the shifts that are to be added to γ.

    With one, the eigenvectors are orthonormal in L², but layers do not separate.
    """

    def __init__(
        self, pointwise: PointwiseProblem, rule: GridRule, tol: float, rate: float = 0.0
    ) -> None:
        self.pointwise = pointwise
        self.rule = rule
        self.forms, self.constant = separable_part(pointwise, rule.axes, unit_mass=bool(rate))
        slack = tol * (rate or abs(self.constant))
        self.modes = [
            AxisModes.of(*axis, slack) for axis in zip(rule.axes, self.forms, strict=True)
        ]
        self.shape = tuple(own.free for own in self.modes)
        self.free = tuple(map(slice, self.shape))

    @cached_property
    def diagonal(self) -> Array:
        first, *others = (own.eigenvalues for own in self.modes)
        return outer([first + self.constant, *others], np.add)

    def weights(self, amplitudes: Array) -> Array:
        """Those of the grid's network."""
        sizes = zip(self.modes, amplitudes.shape, strict=True)
        return along_all([own.weights[:, :size] for own, size in sizes], amplitudes)

    def amplitudes(self, weights: Array) -> Array:
        """The free amplitudes of a function."""
        return along_all([own.coordinates[: own.free] for own in self.modes], weights)

    def values(self, amplitudes: Array) -> Array:
        """At the Gauss points."""
        sizes = zip(self.modes, amplitudes.shape, strict=True)
        return along_all([own.values[:, :size] for own, size in sizes], amplitudes)

    def tested(self, values: Array) -> Array:
        """The integrals of a function against the eigenvectors."""
        pairs = zip(self.modes, values.shape, strict=True)
        return along_all([m.tests if n > 1 else m.tests.sum(1)[:, None] for m, n in pairs], values)

    def with_walls(self, amplitudes: Array, lift: Array | None) -> Array:
        if lift is None:
            return amplitudes
        whole = lift.astype(np.result_type(lift, amplitudes))
        whole[self.free] = amplitudes
        return whole

    # The operator

    def sample(self, function: Sampled, points: Any = None, time: float = 0.0) -> Array:
        with_time = self.pointwise.problem.with_time
        return self.rule.sample(lambda x, label: function(with_time(x, time), label), points)

    def _coefficient(self, name: str, x: Array, label: int) -> Array:
        pointwise = self.pointwise
        values = pointwise.values(getattr(pointwise.coefficients(label), name), x, name)
        if name == "gamma":
            return values + pointwise.barrier(x, label)
        if name == "beta":
            stride = ELLIPTIC_STRIDE if values.ndim > 1 else 1
            require_elliptic(values[..., ::stride], x[:, ::stride])
            if values.ndim == 1 and self._has_matrix:
                return np.eye(pointwise.dim)[:, :, None] * values
        return values

    @cached_property
    def _has_matrix(self) -> bool:
        pointwise = self.pointwise
        x = pointwise.problem.with_time(pointwise.near_points[:, :1])
        return any(pointwise.coefficients(b.label).beta(x).ndim > 1 for b in self.rule.blocks)

    def _product(self, factors: list[Array]) -> Array:
        """Of one factor for each axis, and as small as broadcasting allows."""
        return outer([f if np.ptp(f) > ROUNDING * f.max() else f[:1] for f in factors])

    @cached_property
    def remainder(self) -> Remainder:
        dim = self.pointwise.dim
        names = "beta", "gamma", "velocity", "drift"
        beta, gamma, velocity, drift = (self.sample(partial(self._coefficient, n)) for n in names)
        masses = [form.mass for form in self.forms]
        potentials = [f.potential if f.potential.any() else np.zeros(1) for f in self.forms]
        own_gamma = self._product(masses) * (outer(potentials, np.add) + self.constant)
        volume: dict[tuple[int | None, int | None], Array] = {(None, None): _gap(gamma, own_gamma)}
        for j, form in enumerate(self.forms):
            own_beta = self._product([*masses[:j], form.stiffness, *masses[j + 1 :]])
            volume[j, j] = _gap(beta[j, j] if self._has_matrix else beta, own_beta)
            volume |= {(i, j): beta[i, j] for i in range(dim) if i != j and self._has_matrix}
            volume |= {(None, j): velocity[j]} if velocity.ndim > dim else {}
            volume |= {(j, None): drift[j]} if drift.ndim > dim else {}
        walls = {wall: self._alpha_left(wall) for wall in self.walls(fixed=False)}
        return Remainder(
            {key: values for key, values in volume.items() if values.any()},
            {wall: values for wall, values in walls.items() if values.any()},
        )

    def _alpha_left(self, wall: Wall) -> Array:
        axis, sign, _, name = wall

        def alpha(x: Array, normal: Array, label: int) -> Array:
            robin = self.pointwise.wall_operator(name, x, normal)
            return np.zeros(1) if robin is None or robin.value is None else robin.value

        factors = [form.mass for form in self.forms]
        factors[axis] = np.array([self.forms[axis].alphas[sign > 0]])
        return _gap(self.on_wall(wall, alpha, self.rule.points), self._product(factors))

    @property
    def separates(self) -> bool:
        return not (self.remainder.volume or self.remainder.walls)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        volume, walls = self.remainder
        return np.result_type(float, self.constant, *volume.values(), *walls.values())

    @cached_property
    def symmetric(self) -> bool:
        """Whether the operator is real and symmetric."""
        volume = self.remainder.volume
        pairs = ((own, volume.get((j, i), 0)) for (i, j), own in volume.items() if i != j)
        return self.dtype.kind != "c" and all(np.allclose(a, b, ROUNDING, 0) for a, b in pairs)

    def beyond_diagonal(self, amplitudes: Array, gamma: Array | None = None) -> Array | float:
        """The remainder of the operator on a function, with `gamma` added at the Gauss points."""
        volume, walls = self.remainder
        total: Any = 0.0
        if volume or gamma is not None:
            total = self.tested(self._integrand(self.values(amplitudes), gamma))
        for wall, alpha in walls.items():
            matrices = [m.values[:, :n] for m, n in zip(self.modes, amplitudes.shape, strict=True)]
            matrices[wall[0]] = self._trace(wall)[:, : amplitudes.shape[wall[0]]]
            total = total + self.tested_on(wall, alpha * along_all(matrices, amplitudes))
        return total

    def _integrand(self, u: Array, gamma: Array | None) -> Array:
        """What multiplies v, once its derivatives have been moved over."""
        volume = self.remainder.volume
        axes = self.rule.axes
        slopes = {
            j: u if j is None else along(axes[j].derivative, u, j) for j in {j for _, j in volume}
        }
        factors: dict[int | None, Array] = {} if gamma is None else {None: gamma * u}
        for (i, j), coefficient in volume.items():
            term = coefficient * slopes[j]
            factors[i] = factors[i] + term if i in factors else term
        first, *others = (
            factor if i is None else along(self.adjoint(i), factor, i)
            for i, factor in factors.items()
        )
        return sum(others, first)

    def adjoint(self, axis: int) -> Array:
        """From what multiplies the slope of v along an axis, to what then multiplies v."""
        rule = self.rule.axes[axis]
        return rule.derivative.T * rule.weights / rule.weights[:, None]

    def __call__(self, amplitudes: Array) -> Array:
        """The whole operator, on free amplitudes."""
        return self.diagonal * amplitudes + self.beyond_diagonal(amplitudes)

    # The walls

    def walls(self, fixed: bool) -> Iterator[Wall]:
        problem = self.pointwise.problem
        return (w for w in problem.domain.box.walls if problem.boundary[w[3]].fixed == fixed)

    def on_wall(
        self,
        wall: Wall,
        function: Callable[[Array, Array, int], Array],
        points: list[Array],
        time: float = 0.0,
    ) -> Array:
        axis, sign, position, _ = wall
        normal = sign * np.eye(len(points))[:, [axis]]
        points = [*points[:axis], np.array([position]), *points[axis + 1 :]]
        return self.sample(lambda x, label: function(x, normal + 0 * x[0], label), points, time)

    def _trace(self, wall: Wall) -> Array:
        return self.modes[wall[0]].weights[[-1 if wall[1] > 0 else 0]]

    def tested_on(self, wall: Wall, values: Array) -> Array:
        pairs = zip(self.modes, values.shape, strict=True)
        matrices = [m.tests if n > 1 else m.tests.sum(1)[:, None] for m, n in pairs]
        weight = self.rule.axes[wall[0]].ends[int(wall[1] > 0)]
        matrices[wall[0]] = weight * self._trace(wall).T[: self.shape[wall[0]]]
        return along_all(matrices, values)

    def coupled(self, lift: Array) -> Array:
        """The separable part of the operator on the Dirichlet data."""
        total = np.zeros(1)
        for axis, own in enumerate(self.modes):
            if own.coupling.size:
                faces = lift[(*self.free[:axis], slice(own.free, None), *self.free[axis + 1 :])]
                total = total + along(own.coupling, faces, axis)
        return total


def _gap(values: Array, part: Array) -> Array:
    gap = values - part
    return gap if (np.abs(gap) > ROUNDING * np.abs(values)).any() else np.zeros(1)
