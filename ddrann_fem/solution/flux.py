"""The flux through a boundary."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..analysis.pointwise import padded
from ..core import Array
from ..errors import ProblemError
from ..geometry.materials import NUDGE
from ..geometry.panels import SurfacePoints
from ..geometry.shapes import Box, Shape
from ..networks.jets import Operator
from ..problem.data import Data
from ..problem.problem import require_name
from ..problem.tails import finite_values
from .evaluate import as_times
from .field import Field
from .record import SolutionRecord

Density = Callable[[SurfacePoints], Array]


def total_flux(field: Field, beta: Data, name: str, t: float | None, tol: float) -> complex:
    """∫ β∇u·n over the boundary `name`, to about `tol` of ∫|β∇u·n|."""
    total: complex = 0
    for shape in field.geometry.domain.shapes:
        if name in shape.names:
            enclosed = _by_gauss_law(field, beta, shape)
            integrand = partial(_density, field, beta, shape, name, t, enclosed is None)
            if enclosed is None or field.background.constant is None:
                surface = field.geometry.surface(shape, field.near_field)
                total += surface.integrate(_integrable(field, shape, integrand, tol), tol)
            total += enclosed or 0
    return total


def _density(
    field: Field,
    beta: Data,
    shape: Shape,
    name: str,
    t: float | None,
    whole: bool,
    at: SurfacePoints,
) -> Array:
    """β∇u·n, or only the share of u∞ if not `whole`; zero on other or hidden boundaries."""
    geometry, size = field.geometry, shape.size or field.near_field.length
    values = np.zeros(at.x.shape[1], complex)
    for contact in geometry.contacts(shape, at.x, at.normal, size):
        if contact.name == name:
            x, side = contact.x, contact.x - NUDGE * size * contact.normal
            if t is not None:
                x, side = (np.vstack([y, np.full(y.shape[1], t)]) for y in (x, side))
            local = finite_values(
                beta.within(geometry.inside(contact.labels[0])), x, field.near_field, "beta"
            )
            conormal = (
                local * contact.normal
                if local.ndim == 1
                else (contact.normal[:, None] * local).sum(0)
            )
            operator = Operator(gradient=padded(conormal, len(x)))
            values[contact.origin] = field(x, operator, side) if whole else field.known(x, operator)
    return values


def _by_gauss_law(field: Field, beta: Data, hole: Shape) -> complex | None:
    """The flux into a hole that touches nothing, from its charges. Corners cost nothing."""
    geometry = field.geometry
    if hole is geometry.domain.outer or not hole.bounded or len(set(hole.names)) > 1 or field.t_end:
        return None
    contacts = list(geometry.probe(hole, field.near_field, 4000))
    if not contacts or field.dim == 1 or sum(c.x.shape[1] for c in contacts) < 3999:
        return None
    sides = np.hstack([c.x - NUDGE * hole.size * c.normal for c in contacts])
    region, *others = np.unique(field.locate(sides))
    constant = beta.within(geometry.inside(contacts[0].labels[0])).constant
    if others or constant is None or not field.lifted[region]:
        return None
    outflow = field.networks[region].outflow(hole.contains, field.weights[region])
    return None if outflow is None else -constant.flat[0] * outflow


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
    far = np.abs(rule.x - field.near_field.center[:, None]).max(0) > 1e10 * field.near_field.length
    if parts[far].sum() > 1e-3 * parts.sum():
        raise ProblemError(
            "The flux through this unbounded boundary diverges. Integrate u.grad over a part of it."
        )
    return cleaned


def flux_of(record: SolutionRecord, name: str, t: Any = None) -> complex:
    """∫ β∇u·n over the boundary `name`."""
    field = record.field
    require_name(name, field.geometry.domain.names)
    times = as_times(field, t)
    if record.fluxes and name in record.fluxes:
        total = record.fluxes[name]
    elif record.beta is not None:
        tol = float(np.clip(record.report.error_estimate / 10, 1e-12, 1e-6))
        total = total_flux(field, record.beta, name, None if times is None else float(times), tol)
    else:
        raise ProblemError(
            "This flux needs beta, which was a Python function and is not in the saved file. "
            "Give beta as a SymPy expression, or integrate u.grad yourself."
        )
    return complex(total) if field.complex_ else float(total.real)
