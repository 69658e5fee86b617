"""A problem as operators and right-hand sides at points.

The networks represent w = u − u∞, so that a large u∞ costs no digits. Inside a bounded material, a
u∞ that varies means nothing, and they represent u itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from ..core import EPS, Array, lattice, show
from ..errors import ProblemError
from ..geometry.cells import Compactification
from ..geometry.materials import OUTSIDE
from ..geometry.samplers import Spread, directions
from ..geometry.shapes import NearField
from ..networks.jets import IDENTITY, Operator
from ..problem.data import ZERO, Data
from ..problem.equations import Coefficients
from ..problem.functions import Function
from ..problem.problem import Problem, require_elliptic
from ..problem.tails import Saturated, finite_values
from .barriers import accessible_gamma

STEP = 2e-3  # of finite differences, as a share of the finest length that the data shows
REACTION_STEP = 1e-5  # of u, for the slope of a reaction; a second difference is this much finer:
FINER_STEP = 100.0
LEAST_RADIUS = 1e-30  # of the near field, for the terms in 1/r at a point on the axis
FREE_DISTANCE = 1e7  # near-field lengths at which coefficients count as those at infinity
NAMES = {
    "source": "the source",
    "preflux": "the polarization or linear form",
    "drift": "the bilinear form",
}


def _terms(operator: Operator, data: Data, dim: int, step: float) -> Iterator[tuple[Array, Data]]:
    """Each coefficient of an operator that is not zero, with the derivative that it multiplies."""
    for order, part in enumerate(operator.parts):
        for axes in product(range(dim), repeat=order):
            if part is not None and part[axes].any():
                derivative = data
                for axis in axes:
                    derivative = derivative.derivative(axis, step * 4 ** (order - 1))
                yield part[axes], derivative


def apply_to(operator: Operator, data: Data, x: Array, step: float) -> tuple[Array, Array]:
    """An operator applied to data, and the sum of the moduli of its terms. Both may be NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        terms = [factor * part(x) for factor, part in _terms(operator, data, len(x), step)]
        return sum(terms, np.zeros(x.shape[1])), sum(map(np.abs, terms), np.zeros(x.shape[1]))


def apply_finite(
    operator: Operator,
    data: Data,
    x: Array,
    step: float,
    near_field: NearField,
    what: str = "at_infinity",
) -> Array:
    """An operator applied to data that may overflow far away, but must be finite elsewhere."""
    terms = _terms(operator, data, len(x), step)
    return sum(
        (f * finite_values(part, x, near_field, what) for f, part in terms), np.zeros(x.shape[1])
    )


def difference(a: Array, b: Array, noise: float = 8 * EPS) -> Array:
    """a − b, with what is only rounding set to zero."""
    gap = a - b
    return np.where(np.abs(gap) <= noise * np.abs(b), 0, gap)


def padded(array: Array, dim: int) -> Array:
    """A vector or matrix field in space, with zeros for the time axis."""
    extra = dim - len(array)
    return np.pad(array, [(0, extra)] * (array.ndim - 1) + [(0, 0)]) if extra else array


@dataclass(frozen=True, eq=False)
class PointwiseProblem:
    """`near_field` holds all features. `detail` is the finest length on which the data varies.

    If `background_is_free`, u∞ solves the equation that holds at infinity, wherever it is finite.
    """

    problem: Problem
    near_field: NearField
    detail: float
    background_is_free: bool = False
    _materials: dict[int, Coefficients] = field(default_factory=dict, init=False)

    @property
    def dim(self) -> int:
        return self.problem.dim

    @property
    def background(self) -> Data:
        return self.problem.limit[0]

    def background_in(self, label: int) -> Data:
        return self.background.within(self.problem.geometry.inside(label))

    @cached_property
    def mapping(self) -> Compactification:
        box = self.problem.domain.box
        return Compactification.around(box.lo, box.hi, self.near_field)

    @cached_property
    def volume_data(self) -> list[Data]:
        """The data in the volume, as far as it is worth scanning."""
        gamma = self.problem.coefficients.gamma
        accessible = accessible_gamma(self.problem, self.near_field.center)
        return [accessible if data is gamma else data for data in self.problem.volume_data]

    @cached_property
    def step(self) -> float:
        """A step for finite differences that also resolves the wavelength."""
        coefficients = self.problem.coefficients
        wavenumber = 0.0
        if coefficients.radiating:
            far = self.far_points(1e3)
            squares = np.abs(coefficients.gamma(far) / coefficients.beta(far))
            wavenumber = np.sqrt(squares[np.isfinite(squares)].max(initial=0))
        return STEP * self.detail / max(1, 0.1 * self.detail * wavenumber)

    def far_points(self, distance: float, count: int = 48) -> Array:
        """Points of the domain at about `distance` near-field lengths, in all open directions."""
        mapping, rng = self.mapping, np.random.default_rng(0)
        if not mapping.open.any():
            return np.empty((self.dim, 0))
        u = lattice(count, 3, rng)
        units = directions(u, mapping)
        units = units / np.linalg.norm(units[mapping.open], axis=0) * distance * (1 + 0.3 * u[2])
        z = np.where(mapping.open[:, None], units, 1.8 * u[::-1][: self.dim] - 0.9)
        x = mapping.center[:, None] + mapping.scale[:, None] * z
        return x[:, self.problem.domain.contains(x)]

    @cached_property
    def near_points(self) -> Array:
        """Points of the domain, in the near field and a little beyond."""
        x = Spread(1).transform(lattice(256, self.dim, np.random.default_rng(0)), self.mapping)
        return x[:, self.problem.domain.contains(x) & (self.mapping.logical(x)[-1] > 0.1)]

    def coefficients(self, label: int) -> Coefficients:
        if label not in self._materials:
            shapes = self.problem.geometry.inside(label)
            self._materials[label] = self.problem.coefficients.within(shapes)
        return self._materials[label]

    def uniform(self, label: int) -> bool:
        """Whether a material's operator has constant coefficients."""
        return all(data.constant is not None for data in self.coefficients(label).operator_data)

    def lifted(self, label: int) -> bool:
        """Whether the networks of a material represent u − u∞."""
        shapes = self.problem.geometry.inside(label)
        return self.background.constant is not None or not any(shape.bounded for shape in shapes)

    def values(self, data: Data, x: Array, what: str, normal: Array | None = None) -> Array:
        """Finite values of data; those of a constant have one column."""
        if data.constant is not None:
            return data.constant[..., None]
        if what == "gamma":
            data = Saturated(data, self.near_field)
        return finite_values(data, x, self.near_field, NAMES.get(what, what), normal)

    def _vector(self, data: Data, x: Array, what: str) -> Array | None:
        return None if data.zero else self.values(data, x, what)

    def beta(self, x: Array, label: int) -> Array:
        """As a matrix, whatever it was given as."""
        beta = self.values(self.coefficients(label).beta, x, "beta")
        require_elliptic(beta, x)
        return beta if beta.ndim == 3 else np.eye(self.dim)[:, :, None] * beta

    def _divergence(self, data: Data, x: Array, what: str) -> Array:
        """Of a vector; of a matrix, column by column; or the gradient of a scalar."""
        far = (
            np.abs(x[: self.dim] - self.near_field.center[:, None]).max(0) / self.near_field.length
        )
        step = self.step * (far.mean() if far.min() > 30 else 1)
        slopes = [self.values(data.derivative(j, step), x, what) for j in range(self.dim)]
        slopes = list(np.broadcast_arrays(*slopes))
        return np.array(slopes) if slopes[0].ndim == 1 else np.trace(np.array(slopes))

    def _radius(self, x: Array) -> Array:
        return np.maximum(x[0], LEAST_RADIUS * self.near_field.length)

    def barrier(self, x: Array, label: int, radius: Array | None = None) -> Array:
        """What the harmonic of a symmetry adds to γ."""
        symmetry = self.problem.domain.symmetry
        if symmetry is None or not symmetry.order:
            return np.zeros(1)
        radius = self._radius(x) if radius is None else radius
        return symmetry.barrier * self.beta(x, label)[0, 0] / radius**2

    def _spreading(self, x: Array, label: int, radius: Array | None = None) -> Operator:
        """What a symmetry adds to the divergence of the flux, with the equation's sign."""
        angles = self.problem.domain.full_dim - self.dim
        if not angles:
            return Operator()
        radius = self._radius(x) if radius is None else radius
        return self.flux(x, np.eye(self.dim, 1), label) * (-angles / radius)

    def _spread_preflux(self, x: Array, preflux: Array | None) -> Array | float:
        """The same for the preflux, as a source."""
        angles = self.problem.domain.full_dim - self.dim
        return -angles * preflux[0] / self._radius(x) if angles and preflux is not None else 0.0

    def lower_order(self, x: Array, label: int, radius: Array | None = None) -> Operator:
        """velocity·∇ + γ, with the barrier of a symmetry."""
        c = self.coefficients(label)
        gamma = self.values(c.gamma, x, "gamma")
        if self.problem.domain.order:
            gamma = gamma + self.barrier(x, label, radius)
        return Operator(gamma, self._vector(c.velocity, x, "velocity"))

    def beside_divergence(self, x: Array, label: int) -> Operator:
        """`lower_order`, with the time derivative if the points have a time."""
        value, gradient, _ = self.lower_order(x, label).parts
        operator = Operator(value, None if gradient is None else padded(gradient, len(x)))
        if len(x) == self.dim:
            return operator
        return operator + Operator.derivative(self.dim, len(x)) * self.problem.coefficients.mass

    def flux(self, x: Array, normal: Array, label: int) -> Operator:
        """The normal component of the flux, less its part that does not depend on u."""
        normal, drift = normal[: self.dim], self._vector(self.coefficients(label).drift, x, "drift")
        conormal = np.einsum("i...,ij...->j...", normal, self.beta(x, label))
        return Operator(
            None if drift is None else (drift * normal).sum(0), padded(conormal, len(x))
        )

    def equation(self, x: Array, label: int, radius: Array | None = None) -> Operator:
        """The linear part of the equation; it has the time derivative if the points have a time.

        A `radius` takes the place of x in the terms of a symmetry, as in a complex stretching.
        """
        return self._flat_equation(x, label, radius) + self._spreading(x, label, radius)

    def _flat_equation(self, x: Array, label: int, radius: Array | None) -> Operator:
        c = self.coefficients(label)
        beta = self.beta(x, label)
        operator = self.lower_order(x, label, radius)
        operator = operator + Operator(hessian=-(beta + beta.swapaxes(0, 1)) / 2)
        if c.beta.constant is None:
            operator = operator + Operator(gradient=-self._divergence(c.beta, x, "beta"))
        if (drift := self._vector(c.drift, x, "drift")) is not None and drift.any():
            operator = operator + Operator(-self._divergence(c.drift, x, "drift"), -drift)
        if len(x) == self.dim:
            return operator
        value, gradient, hessian = operator.parts
        spatial = (None if part is None else padded(part, len(x)) for part in (gradient, hessian))
        return Operator(value, *spatial) + Operator.derivative(self.dim, len(x)) * c.mass

    def known(self, operator: Operator, x: Array, label: int) -> Array:
        """An operator applied to the part of u that the networks do not carry."""
        if self.background.zero or not self.lifted(label):
            return np.zeros(1)
        return apply_finite(operator, self.background_in(label), x, self.step, self.near_field)

    def known_flux(self, x: Array, normal: Array, label: int, weak: bool = False) -> Array:
        """The part of the flux that the networks do not carry."""
        total = np.zeros(1)
        if not self.background.zero:
            total = self.known(self.flux(x, normal, label), x, label)
        if self.dim == 1 and self.problem.coefficients.points:
            total = total - self._injected(x, normal, label)
        preflux = None if weak else self._vector(self.coefficients(label).preflux, x, "preflux")
        return total if preflux is None else total - (preflux * normal[: self.dim]).sum(0)

    def _injected(self, x: Array, normal: Array, label: int) -> Array:
        """On a line: the flux into a material, against the normal, from sources at its ends."""
        problem = self.problem
        step = problem.geometry.step_off(x, normal, self.detail)
        behind, ahead = (problem.geometry.label(x[:1] + side * step) for side in (-1, 1))
        share = np.where((behind == OUTSIDE) | (ahead == OUTSIDE), 1.0, 0.5)
        total = np.zeros(x.shape[1])
        for position, strength in problem.coefficients.points:
            if size := float(problem.domain.measure(position[:, None])[0]):  # or it is a centre
                here = (np.abs(x[0] - position[0]) < np.abs(step[0])) / size
                total = total + here * self.values(strength, x, "the strength of a point source")
        return total * share * np.where(behind == label, 1, -1)

    @cached_property
    def _far_point(self) -> Array:
        return self.problem.with_time(self.far_points(FREE_DISTANCE)[:, :1])

    @property
    def background_varies(self) -> bool:
        """Whether the domain is unbounded, and u∞ is no constant."""
        return self.background.constant is None and bool(self._far_point.shape[1])

    @cached_property
    def _free_operator(self) -> Operator:
        return self.equation(self._far_point, self._far_label)

    @cached_property
    def _far_label(self) -> int:
        return int(self.problem.geometry.material(self._far_point)[0])

    def free_operator(self, x: Array) -> Operator:
        """The operator with the coefficients that it has at infinity, at these points."""
        if self.problem.domain.symmetry is None:
            return self._free_operator
        return self.equation(self._far_point, self._far_label, self._radius(x))

    def source(self, x: Array, label: int, weak: bool = False) -> Array:
        """The right-hand side of the equation for the networks."""
        c = self.coefficients(label)
        values = self.values(c.source, x, "source")
        if not weak and (preflux := self._vector(c.preflux, x, "preflux")) is not None:
            values = values - (self._divergence(c.preflux, x, "preflux") if preflux.any() else 0)
            values = values + self._spread_preflux(x, preflux)
        if self.background.zero or not self.lifted(label):
            return values
        operator = self.equation(x, label)
        if self.background_is_free and self.background_varies:
            operator = operator + self.free_operator(x) * -1.0  # whose share would be mere rounding
        return difference(values, self.known(operator, x, label))

    def weak_operators(self, x: Array, label: int) -> tuple[Operator, ...]:
        """The weak form: what of u multiplies the test function, and each of its derivatives."""
        fluxes = (self.flux(x, unit[:, None], label) for unit in np.eye(self.dim))
        return self.lower_order(x, label) + self._spreading(x, label), *fluxes

    def weak_loads(self, x: Array, label: int) -> tuple[Array, ...]:
        """The same for the right-hand side. Those that are zero are left off the end."""
        preflux = self._vector(self.coefficients(label).preflux, x, "preflux")
        source = self.source(x, label, weak=True) + self._spread_preflux(x, preflux)
        loads = [source, *([] if preflux is None else preflux)]
        return tuple(load + np.zeros(x.shape[1]) for load in loads)

    def wall_operator(self, name: str, x: Array, normal: Array) -> Operator | None:
        """What of u multiplies the test function on a boundary; None unless that is Robin's."""
        alpha = self.problem.boundary[name].alpha
        if alpha is None or alpha.zero:
            return None
        return Operator(self.values(alpha, x, f"alpha on '{name}'", normal))

    def condition(self, name: str, x: Array, normal: Array, label: int) -> Operator:
        """The operator of a boundary condition."""
        alpha = self.problem.boundary[name].alpha
        if alpha is None:
            return IDENTITY
        return self.flux(x, normal, label) + (self.wall_operator(name, x, normal) or Operator())

    def condition_value(
        self, name: str, x: Array, normal: Array, label: int, weak: bool = False
    ) -> Array:
        """The right-hand side of a boundary condition for the networks."""
        g, alpha, _ = self.problem.boundary[name]
        values = self.values(g, x, f"the data on '{name}'", normal)
        if alpha is None:
            return difference(values, self.known(IDENTITY, x, label))
        if not alpha.zero:
            robin = self.values(alpha, x, f"alpha on '{name}'", normal)
            values = difference(values, robin * self.known(IDENTITY, x, label))
        return difference(values, self.known_flux(x, normal, label, weak), 1e-12)

    def initial(self, x: Array, label: int) -> Array:
        """The initial value for the networks."""
        start = (self.problem.start or ZERO).within(self.problem.geometry.inside(label))
        return difference(self.values(start, x, "initial"), self.known(IDENTITY, x, label))

    def reaction(self, x: Array, u: Array) -> tuple[Array, Array]:
        """g(x, u) and ∂g/∂u. The slope only steers Newton's method, so a difference is enough."""
        if self.problem.coefficients.reaction is None:
            return np.zeros(1), np.zeros(1)
        step = REACTION_STEP * (np.abs(u) + (np.abs(u).max(initial=0) or 1.0) * 1e-2)
        steps = np.array([0, 1, -1, 1 / FINER_STEP, -1 / FINER_STEP])[:, None] * step
        value, above, below, just_above, just_below = self._reaction_at(x, u + steps)
        with np.errstate(invalid="ignore"):
            slope = (above - below) / (2 * step)
            finer = (just_above - just_below) / (2 * step) * FINER_STEP
            # At the foot of max(u, 0)^1.5 the slope is zero, but a difference only tends to that.
            flat = (np.abs(finer) < np.abs(slope) / 2) & (value == 0)
        return value, np.where(flat, 0, slope)

    def _reaction_at(self, x: Array, states: Array) -> Array:
        g = self.problem.coefficients.reaction
        assert g is not None
        complex_ = np.iscomplexobj(states)
        packed = np.vstack([np.tile(x, len(states)), states.real.ravel(), states.imag.ravel()])
        function = Function(
            lambda p: g(p[:-2], p[-2] + 1j * p[-1] if complex_ else p[-2]), "reaction", len(packed)
        )
        return function(packed).reshape(states.shape)

    def require_finite_reaction(self, x: Array, u: Array) -> tuple[Array, Array]:
        """`reaction`, at a state where it must be defined."""
        value, slope = self.reaction(x, u)
        if not np.isfinite(value + slope).all():
            i = int(np.argmin(np.isfinite(value + slope)))
            raise ProblemError(
                f"The reaction or its slope is NaN or infinite at x = {show(x[:, i])}, u = "
                f"{u[i]:.6g}. Make it finite around that value, or give a guess that avoids it."
            )
        return value, slope
