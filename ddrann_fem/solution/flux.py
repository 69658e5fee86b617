"""The flux through a boundary, by the most accurate way that is open.

Where the condition gives the flux, that is integrated. Around a hole, sources give it by Gauss's
law. Elsewhere it is the integral of β∇u·n, with the weak form in its place near singularities.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from ..analysis.pointwise import PointwiseProblem, padded
from ..core import EPS, FARTHEST, Array
from ..errors import ConvergenceError, ProblemError
from ..geometry.ellipsoids import Ellipsoid, Tubes
from ..geometry.materials import Contact
from ..geometry.panels import MOST_NODES, Integral, SurfacePoints
from ..geometry.shapes import Box, Shape
from ..networks.couplings import flux_row
from ..networks.jets import Operator
from ..networks.panels import PanelNetwork, split_off_panels
from ..problem.data import Data
from ..problem.problem import require_name
from ..problem.tails import finite_values
from .collars import Collar, collars_of
from .evaluate import as_times
from .field import Field
from .gauss_law import by_gauss_law
from .record import SolutionRecord
from .weak_flux import WeakFlux

TOL_SHARE = 0.3  # of the error estimate, for the quadrature
TOL_RANGE = {1: (1e-12, 1e-6), 2: (1e-12, 1e-5), 3: (1e-10, 1e-3)}
LEAST_DOUBT = 1e-7  # a flux is returned if its quadrature is this sure, or as sure as u
SAMPLES_PER_PANEL = {2: 400, 3: 2000}  # a panel with more fitted points may hide narrow data
FAR_WALL = 5.0  # near fields, and lengths β/α
VERY_FAR = 1e10  # near fields
FAR_HORIZON = 1e3  # near fields; networks that end sooner have a u that decays quickly
LAST_STRETCH = 30.0  # the ratio of its ends
SHARED_BUDGET = 40_000  # points for each singular integral that only decides a share

Density = Callable[[SurfacePoints], Array]
Weight = Callable[[Array], Array]


def flux_of(record: SolutionRecord, name: str, t: Any = None) -> complex:
    """∫ (β∇u − polarization)·n over the boundary `name`."""
    field = record.field
    require_name(name, field.geometry.domain.names)
    times = as_times(field, t)
    if field.geometry.domain.order:  # the harmonic has the mean zero
        return 0j if field.complex_ else 0.0
    if isinstance(field.margins, Tubes) and name in field.margins.names:
        raise ProblemError(
            f"The flux through '{name}' is infinite, as it touches a boundary with another value. "
            "Leave a gap between the two, or an insulating strip."
        )
    if record.fluxes and name in record.fluxes:
        total = Integral(record.fluxes[name])
    elif record.beta is not None:
        fluxes = Fluxes(record, record.beta, None if times is None else float(times))
        total = Integral(fluxes.prescribed(name)) if fluxes.floats(name) else fluxes.through(name)
    else:
        raise ProblemError(
            "This flux needs beta, which was a Python function and is not in the saved file. "
            "Give beta as a SymPy expression, or integrate u.grad yourself."
        )
    value = complex(total.value) if field.complex_ else float(total.value.real)
    sureness = max(record.report.error_estimate, record.report.tol or 0, LEAST_DOUBT)
    if not total.doubt <= sureness * total.size:
        raise ConvergenceError(
            f"The flux through '{name}' did not converge: it is {value:.6g} ± {total.doubt:.1g}, "
            "which is in this error's `.solution`. The gradient of u is singular on that boundary, "
            "or varies too finely along it.",
            value,
        )
    return value


def portable(record: SolutionRecord, every: bool = False) -> SolutionRecord:
    """The record without its statement, and with the steady fluxes that need it, or `every` one."""
    found = dict(record.fluxes or {})
    if record.beta is not None and record.field.t_end is None:
        fluxes = Fluxes(record, record.beta, None)
        for name in record.field.geometry.domain.names:
            if every or fluxes.is_given(name) or fluxes.floats(name) or fluxes.collars(name):
                # If it diverges, asking the copy for it is an error too.
                with suppress(ProblemError, ConvergenceError):
                    found[name] = flux_of(record, name)
    return replace(record, fluxes=found, statement=None)


@dataclass(frozen=True, eq=False)
class Fluxes:
    record: SolutionRecord
    beta: Data
    time: float | None

    @property
    def field(self) -> Field:
        return self.record.field

    @cached_property
    def tol(self) -> float:
        share = TOL_SHARE * self.record.report.error_estimate
        return float(np.clip(share, *TOL_RANGE[self.field.dim]))

    @cached_property
    def pointwise(self) -> PointwiseProblem | None:
        """The problem, if it is at hand and its flux is the one that `u.flux` integrates."""
        statement = self.record.statement
        if statement is None or not statement.unchanged:
            return None
        coefficients = statement.pointwise.problem.coefficients
        plain = coefficients.drift.zero and (coefficients.preflux.zero or coefficients.polarized)
        return statement.pointwise if plain else None

    def is_given(self, name: str | None) -> bool:
        if self.pointwise is None or name is None:
            return False
        return self.pointwise.problem.boundary[name].alpha is not None

    def floats(self, name: str) -> bool:
        return self.pointwise is not None and name in self.pointwise.problem.totals

    def prescribed(self, name: str) -> complex:
        """The flux through a floating boundary, as it was stated."""
        assert self.record.statement is not None
        total = self.record.statement.pointwise.problem.totals[name]
        return total(self.with_time(np.zeros((self.field.dim, 1))))[0]

    def collars(self, name: str) -> list[Collar]:
        statement = self.record.statement
        if statement is None or self.pointwise is None or self.is_given(name) or self.field.window:
            return []
        if self._panels:  # they give their own share, which the weak form would count again
            return []
        sources = [point.position for point in self.pointwise.problem.coefficients.points]
        return collars_of(
            self.field.geometry, self.field.near_field, name, statement.seams, sources
        )

    def through(self, name: str) -> Integral:
        shapes = self._bodies(name)
        if len(shapes) < len(self.field.geometry.domain.bodies(name)):
            return self._on_panels(name).plus(self._elsewhere(name, shapes))
        return self._elsewhere(name, shapes)

    @cached_property
    def _panels(self) -> list[PanelNetwork]:
        found = (split_off_panels(network)[0] for network in self.field.networks)
        return [panels for panels in found if panels is not None]

    def _bodies(self, name: str) -> list[Shape]:
        """Those of a boundary whose flux does not come from panels."""
        bodies = self.field.geometry.domain.bodies(name)
        own = [panels for panels in self._panels if name in panels.names]
        if not own or self.is_neumann(name):
            return bodies
        on_wall = any(panels.in_mirror[panels.named(name)].any() for panels in own)
        return [b for b in bodies if isinstance(b, Ellipsoid) or not (b.bounded or on_wall)]

    def is_neumann(self, name: str) -> bool:
        if self.pointwise is None or not self.is_given(name):
            return False
        return self.pointwise.problem.boundary[name].insulating

    @cached_property
    def _insulated(self) -> list[str]:
        """The walls through which no flux passes, of u or of its value at infinity."""
        domain = self.field.geometry.domain
        if self.pointwise is None or domain.outer is not domain.box or domain.parts_of(domain.box):
            return []
        if self.field.background.constant is None or self.pointwise.problem.coefficients.polarized:
            return []
        conditions = self.pointwise.problem.boundary
        names = (wall.name for wall in domain.walls)
        return [name for name in names if self.is_neumann(name) and conditions[name].g.zero]

    def _on_panels(self, name: str) -> Integral:
        """From their charges or their Galerkin rows, which no rule on a singular flux can match."""
        field = self.field
        total = 0j
        for network, weights, label, lifted in zip(
            field.networks,
            field.weights,
            field.partition.labels.tolist(),
            field.lifted,
            strict=True,
        ):
            panels, _ = split_off_panels(network)
            if panels is None or name not in panels.names:
                continue
            x, normal, rule = panels.rule_on(name)
            beta = self.beta.within(field.geometry.inside(label)).constant
            assert beta is not None
            total += beta.flat[0] * (flux_row(network, name) @ weights)
            if name not in panels.closed:
                slope = Operator(gradient=beta.flat[0] * normal)
                side = x - 10 * normal * panels.slack.max()
                known = sum(
                    (part(x, slope, side) for part in field.more), lifted * field.known(x, slope)
                )
                total += rule @ (known - self._polarization(x, normal, label))
        return Integral(total)

    def _elsewhere(self, name: str, shapes: list[Shape]) -> Integral:
        if not shapes:
            return Integral()
        if not self.is_given(name):
            charges = [
                by_gauss_law(self.field, self.beta, shape, self._insulated) for shape in shapes
            ]
            if None not in charges:
                total = Integral(sum(charge or 0 for charge in charges))
                if self.field.background.constant is None:
                    total = total.plus(self._surface(name, background=True))
                return total
        collars = self.collars(name)
        if not collars:
            return self._surface(name)

        def cutoff(x: Array) -> Array:
            return np.sum([collar.cutoff(x)[0] for collar in collars], axis=0)

        outside = self._surface(name, lambda x: 1 - cutoff(x), collars)
        return outside.plus(self._within(name, collars, cutoff))

    def _within(self, name: str, collars: list[Collar], cutoff: Weight) -> Integral:
        """∮χ β∇u·n on one boundary. If others have given values too, all share the correction."""
        names = self.field.geometry.domain.names
        assert self.pointwise is not None
        helpers = self.crowded, self.with_time, self._polarization
        weak = WeakFlux(self.field, self.pointwise, self.tol, *helpers)
        total = reduce(Integral.plus, map(weak.against, collars))
        total = total.plus(Integral(self._sources_within(cutoff)), -1)
        for other in filter(self.is_given, names):
            total = total.plus(self._surface(other, cutoff, collars), -1)
        rivals = [
            self._surface(other, cutoff, collars, SHARED_BUDGET)
            for other in names
            if other != name and not self.is_given(other)
        ]
        rest = reduce(Integral.plus, rivals, Integral())
        if not rest.size:
            return total
        own = self._surface(name, cutoff, collars, SHARED_BUDGET)
        share = own.size / (own.size + rest.size)
        return Integral().plus(own, 1 - share).plus(total.plus(rest, -1), share)

    def _sources_within(self, cutoff: Weight) -> complex:
        assert self.pointwise is not None
        return sum(
            (strength(self.with_time(position[:, None])) * cutoff(position[:, None]))[0]
            for position, strength in self.pointwise.problem.coefficients.points
        )

    def with_time(self, x: Array) -> Array:
        return x if self.time is None else np.vstack([x, np.full(x.shape[1], self.time)])

    @cached_property
    def _fitted(self) -> Any:
        """The fitted points, which are dense wherever the solve found fine detail."""
        from scipy.spatial import KDTree

        samples = self.record.samples
        return (
            None
            if samples is None
            else KDTree(samples.x[: self.field.dim].T.clip(-FARTHEST, FARTHEST))
        )

    def crowded(self, centers: Array, radii: Array, most: int) -> Array:
        if self._fitted is None:
            return np.zeros(len(radii), bool)
        return self._fitted.query_ball_point(centers.T, radii, return_length=True) > most

    def _surface(
        self,
        name: str,
        weight: Weight | None = None,
        collars: Sequence[Collar] = (),
        budget: int = MOST_NODES,
        background: bool = False,
    ) -> Integral:
        """∫ weight·β∇u·n over a boundary, or the same for the `background` u∞ alone."""
        field = self.field

        def too_large(centers: Array, radii: Array) -> Array:
            marked = self.crowded(centers, radii, SAMPLES_PER_PANEL[field.dim])
            for part in (part.shape for part in field.geometry.domain.parts if part.shape.bounded):
                near = Collar(*part.bounds, 0.0).reaches(centers, radii)
                marked |= near & (radii > part.size / 4)  # it could hide between the nodes
            for collar in collars:
                marked |= collar.reaches(centers, radii) & (radii > collar.width)
            return marked

        total = Integral()
        for shape in self._bodies(name):
            density = partial(self._density, shape, name, weight, background)
            surface = field.geometry.surface(shape, field.near_field).resolving(too_large)
            bounded = field.geometry.domain.is_bounded(name)
            integrand = density if bounded else _integrable(field, shape, density, self.tol)
            total = total.plus(surface.integrate(integrand, self.tol, budget))
        return total

    def _density(
        self, shape: Shape, name: str, weight: Weight | None, background: bool, at: SurfacePoints
    ) -> Array:
        """It is zero on other boundaries, and on hidden parts."""
        field = self.field
        size = shape.size or field.near_field.length
        factors = np.ones(at.x.shape[1]) if weight is None else weight(at.x)
        live = np.flatnonzero(np.abs(factors) > 100 * EPS)
        values = np.zeros(at.x.shape[1], complex)
        for contact in field.geometry.contacts(shape, at.x[:, live], at.normal[:, live], size):
            if contact.name == name:
                side = contact.x - field.geometry.step_off(contact.x, contact.normal, size)
                values[live[contact.origin]] += self.normal_flux(contact, side, background)
        return values * factors * field.geometry.domain.measure(at.x)

    def normal_flux(self, contact: Contact, side: Array, background: bool) -> Array:
        field = self.field
        name = str(contact.name)
        (label,) = contact.labels
        x = self.with_time(contact.x)
        side = self.with_time(side)
        normal = contact.normal
        beta = finite_values(
            self.beta.within(field.geometry.inside(label)), x, field.near_field, "beta"
        )
        conormal = beta * normal if beta.ndim == 1 else (normal[:, None] * beta).sum(0)
        operator = Operator(gradient=padded(conormal, len(x)))

        def by_gradient() -> Array:
            return field(x, operator, side) - self._polarization(x, normal, label)

        if background:  # a constant polarization has no flux through a closed surface
            return field.known(x, operator)
        if self.pointwise is None or not self.is_given(contact.name):
            return by_gradient()
        g = self.pointwise.problem.boundary[name].g
        given = self.pointwise.values(g, x, f"the data on '{name}'", normal)
        robin = self.pointwise.wall_operator(name, x, normal)
        if robin is None:
            return given
        # Far out on a wall, α times the error of u would add up to more than that of the gradient.
        distance = field.near_field.distance(x)
        far = distance > FAR_WALL * field.near_field.length
        far &= robin.size(1.0) * distance > FAR_WALL * np.abs(conormal).max(0)
        values = given - field(x, robin, side)
        return np.where(far, by_gradient(), values) if far.any() else values

    def _polarization(self, x: Array, direction: Array, label: int) -> Array:
        """Its component along a direction."""
        data = self.record.polarization.within(self.field.geometry.inside(label))
        return (finite_values(data, x, self.field.near_field, "polarization") * direction).sum(0)


def _integrable(field: Field, shape: Shape, integrand: Density, tol: float) -> Density:
    """Refuse a flux that diverges, and keep noise from adding up along the wall of a strip."""
    if shape.bounded or field.dim == 1:
        return integrand
    assert isinstance(shape, Box)
    if field.window is not None:
        raise ProblemError("This boundary leaves the window, so its flux is not known.")
    rule = field.geometry.surface(shape, field.near_field).rule(4)
    sizes, across = np.abs(integrand(rule)), np.isfinite(shape.hi - shape.lo)

    def cleaned(at: SurfacePoints) -> Array:
        values, offset = integrand(at), np.abs(at.x - field.near_field.center[:, None]).max(0)
        on_strip = at.normal[across].any(0) & (offset > field.near_field.length)
        return np.where(on_strip & (np.abs(values) < 30 * tol * sizes.max()), 0, values)

    parts = np.abs(cleaned(rule)) * rule.area
    offsets = np.abs(rule.x - field.near_field.center[:, None]).max(0)
    if _diverges(parts, offsets / field.near_field.length, field.horizon / field.near_field.length):
        raise ProblemError(
            "The flux through this unbounded boundary diverges. Integrate u.grad over a part of it."
        )
    return cleaned


def _diverges(parts: Array, distances: Array, horizon: float) -> bool:
    """Whether much of a flux passes very far away, or just before the networks give out."""
    ends = [(VERY_FAR, 1e-3)]
    if horizon > FAR_HORIZON:
        ends.append((horizon / LAST_STRETCH, 0.05))  # a logarithm has twice this share there
    return any(parts[distances > end].sum() > share * parts.sum() for end, share in ends)
