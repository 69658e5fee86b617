"""The problem outside a mesh, and the fields that solve it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...analysis.infinity import Infinity, read_infinity
from ...analysis.pointwise import PointwiseProblem
from ...analysis.reading import at_known_scale
from ...core import Array
from ...errors import ProblemError
from ...geometry.partition import groups
from ...geometry.shapes import Box, NearField, Shape, Space
from ...layouts.free_space import bodies_of, has_source, outer_labels, screening
from ...layouts.kernel_choice import conductance, kernel_for, source_subnet
from ...layouts.wall_images import mirrors
from ...networks.base import Joined, Network, Radial, Weighted
from ...networks.jets import IDENTITY, Operator
from ...networks.kernels import Kernel
from ...networks.sources import Sources
from ...problem.conditions import Dirichlet
from ...problem.problem import Problem, require_name
from .tuning import OPEN_BOUNDARY_TUNING

MATERIAL_PROBES = 500
REMOTE = 1e12  # near fields, at which a source shows nothing but its logarithm


def checked_box(domain: Any, conditions: Any, dim: int) -> Box:
    if domain is None and conditions is not None:
        raise ProblemError("conditions are for the walls of a domain. Give domain=dd.Box(lo, hi).")
    box = Space(dim) if domain is None else domain
    if not isinstance(box, Box) or box.dim != dim or len(box.open_axes) < dim:
        raise ProblemError(
            f"domain must be a {dim}D Box that is unbounded on every axis, such as a half-space, "
            f"but is {domain!r}. Holes belong in the mesh."
        )
    return box


@dataclass(frozen=True, eq=False)
class Outside:
    pointwise: PointwiseProblem
    shape: Shape
    kernel: Kernel
    infinity: Infinity

    @staticmethod
    def of(box: Box, shape: Shape, equation: Any, conditions: Any, at_infinity: Any) -> Outside:
        given = {} if conditions is None else conditions
        given = given if isinstance(given, Mapping) else dict.fromkeys(box.names, given)
        for name in given:
            require_name(name, box.names)
        given = {**given, shape.names[0]: Dirichlet(0)}
        problem = Problem(box - shape, equation, given, at_infinity=at_infinity)
        near_field = NearField(np.mean(shape.bounds, axis=0), shape.size / 2)
        pointwise = at_known_scale(problem, near_field, near_field.length)
        _require_free(pointwise)
        images = mirrors(pointwise)
        if images is None or any(problem.boundary[name].floating for name in box.names):
            raise ProblemError(
                "The walls of an open boundary take Dirichlet(0), Neumann(0) or, for a potential, "
                "one Robin(alpha, 0); at_infinity must meet them too. A matrix beta or a flow must "
                "be the same in their mirror."
            )
        tol = OPEN_BOUNDARY_TUNING.kernel_tol[shape.dim - 2]
        kernel = kernel_for(pointwise, outer_labels(pointwise)[0], images, tol=tol)
        return Outside(pointwise, shape, kernel, read_infinity(pointwise))

    @property
    def label(self) -> int:
        return outer_labels(self.pointwise)[0]

    @property
    def symmetric(self) -> bool:
        return self.pointwise.coefficients(self.label).velocity.zero

    def flux(self, x: Array, normal: Array) -> Operator:
        """β∇·n, just outside the mesh."""
        geometry = self.pointwise.problem.geometry
        conormal = np.zeros(x.shape, complex)
        beyond = x + geometry.step_off(x, normal, self.shape.size)
        for label, own in groups(geometry.material(beyond)):
            conormal[:, own] = self.pointwise.flux(x[:, own], normal[:, own], label).gradient
        return Operator(gradient=conormal if conormal.imag.any() else conormal.real)

    def known(self, operator: Operator, x: Array) -> Array:
        """An operator applied to u∞."""
        if self.pointwise.background.zero:
            return np.zeros(x.shape[1])
        values = np.zeros(x.shape[1], complex)
        for label, own in groups(self.pointwise.problem.geometry.material(x)):
            values[own] = self.pointwise.known(operator[own], x[:, own], label)
        return values if values.imag.any() else values.real

    def decaying(self, centers: Array) -> Network:
        """Sources, with no net charge where that would not decay."""
        infinity = replace(self.infinity, limit=None)
        return source_subnet(self.pointwise, infinity, self.label, self.kernel, centers).network

    @property
    def constant(self) -> Network:
        return Radial("constant", self.pointwise.near_field.center, self.shape.size, ())

    @cached_property
    def _slope(self) -> complex:
        """The c of a source's −c·ln r, far away."""
        x = self.pointwise.far_points(REMOTE)[:, :1] * [1, np.e]
        near, far = self.kernel.apply(IDENTITY, x, self.pointwise.near_points[:, :1])[0]
        return near - far

    def logarithm(self, center: Array, radius: float) -> Network:
        """The field of a source, which tends to ln(r/radius)."""
        parts = Joined((Sources(center[:, None], self.kernel), self.constant))
        return Weighted(parts, np.array([-1 / self._slope, -np.log(radius)]))

    @property
    def log_flux(self) -> complex:
        """That of the logarithm, outwards."""
        return self.kernel.strength(2) * conductance(self.pointwise, self.label) / self._slope


def _require_free(pointwise: PointwiseProblem) -> None:
    problem = pointwise.problem
    geometry = problem.geometry
    labels = outer_labels(pointwise)
    materials = (shape for shape in bodies_of(pointwise) if shape in geometry.materials)
    probes = (geometry.probe(shape, pointwise.near_field, MATERIAL_PROBES) for shape in materials)
    if (
        screening(pointwise, labels[0]) is None
        or any(has_source(pointwise, label) is not False for label in labels)
        or any(next(contacts, None) for contacts in probes)
        or problem.coefficients.mass
        or problem.coefficients.points
        or not all(pointwise.coefficients(label).preflux.zero for label in labels)
    ):
        raise ProblemError(
            "open_boundary takes the equation outside the mesh: Elliptic or Helmholtz with "
            "constant coefficients, or a potential in flat layers, and no source. at_infinity must "
            "solve it too. Keep other materials and sources inside the mesh, in your own forms."
        )
