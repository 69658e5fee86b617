"""The part of an operator that is a sum over the axes, and the eigenvectors of each axis.

Axis j has the form ∫ k u′v′ + m g uv, with α uv on its walls, and the mass ∫ m uv. They are read
off the coefficients along lines through one point. That is exact for constants, for flat layers,
and for potentials such as x² + y².
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...analysis.infinity import FARTHER
from ...analysis.local import by_material, local_coefficients
from ...analysis.pointwise import PointwiseProblem
from ...core import Array
from ...geometry.partition import groups
from ...linalg.kronecker import graded_eigenpairs
from .rules import AxisRule

TRIALS = 500  # points of the grid at which two such parts are compared
OFF_CENTER = 0.137  # near fields: lines through the very centre could meet a singular point
LEAST_BETA = 1e-30  # of its largest value; β may vanish, but a mass must not


class AxisForm(NamedTuple):
    """k, m and g at the points of an axis, and α at its two ends: None if u is given there."""

    stiffness: Array
    mass: Array
    potential: Array
    alphas: tuple[float | None, float | None]


class Separable(NamedTuple):
    """The `constant` is added to the sum of the potentials."""

    forms: list[AxisForm]
    constant: complex


def separable_part(
    pointwise: PointwiseProblem, rules: Sequence[AxisRule], unit_mass: bool
) -> Separable:
    """From lines far away or lines through the near field, whichever suit the operator better."""
    mapping = pointwise.mapping
    near = mapping.center + OFF_CENTER * mapping.scale * np.where(np.isinf(mapping.hi), 1, -1)
    far = np.where(mapping.open, mapping.center + FARTHER * (near - mapping.center), near)
    through_far = _through(pointwise, rules, far, unit_mass)
    if all(data.constant is not None for data in pointwise.problem.coefficients.operator_data):
        return through_far
    parts = through_far, _through(pointwise, rules, near, unit_mass)
    return min(parts, key=lambda part: _mismatch(pointwise, rules, part))


def _diagonal(pointwise: PointwiseProblem, x: Array) -> Array:
    """The moduli of β's diagonal."""
    sizes = np.empty((pointwise.dim, x.shape[1]))
    for label, index in groups(pointwise.problem.geometry.material(x)):
        sizes[:, index] = np.abs(np.diagonal(pointwise.beta(x[:, index], label))).T
    return sizes.clip(LEAST_BETA * sizes.max() + 1e-300)


def _through(
    pointwise: PointwiseProblem, rules: Sequence[AxisRule], point: Array, unit_mass: bool
) -> Separable:
    dim = pointwise.dim
    lines = [
        np.where(np.arange(dim)[:, None] == j, r.x, point[:, None]) for j, r in enumerate(rules)
    ]
    x = pointwise.problem.with_time(np.hstack([point[:, None], *lines]))
    ends = np.cumsum([1, *(len(rule.x) for rule in rules)])[:-1]
    own_beta, *betas = np.split(_diagonal(pointwise, x), ends, axis=1)
    own_gamma, *gammas = np.split(local_coefficients(pointwise, x)[2], ends)
    constant = complex(own_gamma[0])
    forms = []
    for j, (beta, gamma) in enumerate(zip(betas, gammas, strict=True)):
        mass = np.delete(beta / own_beta, j, axis=0).mean(0) ** (not unit_mass)
        potential = gamma.real / mass - own_gamma.real
        constant += potential.min()
        potential = potential - potential.min()
        if j == 0 and (symmetry := pointwise.problem.domain.symmetry):
            potential = potential + symmetry.barrier * beta[0] / mass / rules[0].x ** 2
        alphas = _alpha(pointwise, point, j, -1), _alpha(pointwise, point, j, 1)
        forms.append(AxisForm(beta[j], mass, potential, alphas))
    return Separable(forms, constant if constant.imag else constant.real)


def _alpha(pointwise: PointwiseProblem, point: Array, axis: int, side: int) -> float | None:
    problem = pointwise.problem
    for j, sign, position, name in problem.domain.box.walls:
        if (j, sign) == (axis, side) and not problem.boundary[name].fixed:
            unit = np.eye(len(point))[:, [axis]]
            x = problem.with_time(np.where(unit, position, point[:, None]))
            robin = pointwise.wall_operator(name, x, side * unit)
            return 0.0 if robin is None or robin.value is None else max(robin.value[0].real, 0.0)
    return None


def _mismatch(pointwise: PointwiseProblem, rules: Sequence[AxisRule], part: Separable) -> float:
    """About the logarithm of the condition number that the part leaves as a preconditioner."""
    rng = np.random.default_rng(0)
    picks = [rng.integers(len(rule.x), size=TRIALS) for rule in rules]
    x = np.array([rule.x[pick] for rule, pick in zip(rules, picks, strict=True)])
    stiffness, mass, potential = (
        np.array([form[k][pick] for form, pick in zip(part.forms, picks, strict=True)])
        for k in range(3)
    )
    weight = mass.prod(0)
    near_field = pointwise.near_field
    slowest = (near_field.distance(x) + near_field.length) ** -2
    x = pointwise.problem.with_time(x)
    beta = _diagonal(pointwise, x)
    own_beta = stiffness * weight / mass
    gamma = local_coefficients(pointwise, x)[2] + by_material(pointwise, x, pointwise.barrier)
    lower = np.abs(gamma) + beta.mean(0) * slowest
    own_lower = np.abs(weight * (potential.sum(0) + part.constant)) + own_beta.mean(0) * slowest
    return float(np.ptp(np.log(np.vstack([beta / own_beta, lower / own_lower]))))


@dataclass(frozen=True, eq=False)
class AxisModes:
    """A basis of a chain: the `free` eigenvectors, and then a function for each Dirichlet wall.

    Those are 1 on their walls, and orthogonal to the eigenvectors. The basis has the chain's
    `weights`, and `coordinates` is the way back. `coupling` is the form between the two kinds.
    """

    eigenvalues: Array
    weights: Array
    coordinates: Array
    coupling: Array
    values: Array  # at the rule's points
    tests: Array  # from values at those points to integrals against the eigenvectors

    @property
    def free(self) -> int:
        return len(self.eigenvalues)

    @staticmethod
    def of(rule: AxisRule, form: AxisForm, slack: float) -> AxisModes:
        """`slack` is the error that an eigenvalue may have, whatever its size."""
        size = rule.chain.size
        ends = [0, size - 1]
        held = [end for end, alpha in zip(ends, form.alphas, strict=True) if alpha is None]
        walls = [end for end in held if np.isfinite(rule.chain.breaks[-bool(end)])]
        free = np.setdiff1d(np.arange(size), held)

        mass = np.sqrt(rule.weights * form.mass)[:, None] * rule.values
        rows = [np.sqrt(rule.weights * form.stiffness)[:, None] * rule.slopes]
        rows += [np.sqrt(form.potential)[:, None] * mass] if form.potential.any() else []
        robins = zip(ends, form.alphas, rule.ends, strict=True)
        rows += [np.sqrt(alpha * w) * np.eye(1, size, end) for end, alpha, w in robins if alpha]
        stiffness = np.vstack(rows)
        eigenvalues, vectors = graded_eigenpairs(stiffness[:, free], mass[:, free], slack)

        gram = mass[:, free].T @ mass
        weights = np.zeros((size, len(free) + len(walls)))
        weights[free, : len(free)] = vectors
        weights[walls, len(free) :] = np.eye(len(walls))
        if walls:
            factors = scipy.linalg.cho_factor(gram[:, free])
            weights[free, len(free) :] = -scipy.linalg.cho_solve(factors, gram[:, walls])
        coupling = vectors.T @ (stiffness[:, free].T @ (stiffness @ weights[:, len(free) :]))
        coordinates = np.vstack([vectors.T @ gram, np.eye(size)[walls]])
        values = rule.values @ weights
        tests = values[:, : len(free)].T * rule.weights
        return AxisModes(eigenvalues, weights, coordinates, coupling, values, tests)
