"""The residual of each condition at the points of a trial, as the error in u that it causes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...analysis.background import BackgroundSource
from ...analysis.infinity import Infinity
from ...analysis.local import local_coefficients
from ...analysis.pointwise import PointwiseProblem, difference, padded
from ...core import Array
from ...geometry.materials import OUTSIDE, Contact
from ...geometry.partition import groups
from ...networks.jets import IDENTITY, Operator
from ...solution.field import Field
from ...solution.flux import Fluxes
from ...solution.record import SolutionRecord
from ...solution.report import Report
from ...solution.statement import Statement
from .trials import Trial
from .tuning import AUDIT_TUNING


class Misses(NamedTuple):
    """Absolute errors at points, for one condition, which `what` names."""

    what: str
    x: Array
    errors: Array
    extents: Array


def misses(pointwise: PointwiseProblem, field: Field, trial: Trial) -> Iterator[Misses]:
    geometry = pointwise.problem.geometry
    if trial.shape is None or trial.normal is None:
        check = _equation if trial.role == "equation" else _initial
        for label, index in groups(geometry.label(trial.x)):
            if label != OUTSIDE:
                yield check(pointwise, field, trial.x[:, index], trial.extents[:, index], label)
        return
    size = trial.shape.size or pointwise.near_field.length
    for contact in geometry.contacts(trial.shape, trial.x, trial.normal, size):
        step = padded(geometry.step_off(contact.x, contact.normal, size), len(contact.x))
        check_surface = _interface if contact.name is None else _boundary
        yield check_surface(pointwise, field, contact, step, trial.extents[:, contact.origin])


def _harm(
    pointwise: PointwiseProblem,
    residual: Array,
    strength: Array,
    extents: Array,
    beta: Array,
    order: int,
) -> Array:
    """The error from a residual of an operator of this order, if it covers only the extents.

    Divided by the strength, a residual is the error that it causes if it is as wide as the length
    over which u can vary. A narrower one does less harm, by the share that it has of that length
    in its `order` narrowest directions, and of the time that diffusion takes to cross it.
    """
    errors = np.abs(residual) / strength.clip(1e-300)
    if order:
        length = (beta / strength.clip(1e-300)) ** (1 / order)
        timed = pointwise.problem.t_end is not None
        widths = np.sort(extents[: len(extents) - timed], axis=0)[:order]
        errors = errors * np.minimum(1, widths / length).prod(0)
        if timed:
            errors = errors * np.minimum(1, extents[-1] * beta / length**2) ** (order / 2)
    return np.where(np.isnan(errors), np.inf, errors)


def _size(part: Array | None) -> Array:
    assert part is not None
    return np.abs(part).reshape(-1, part.shape[-1]).max(0).clip(1e-300)


def _equation(
    pointwise: PointwiseProblem, field: Field, x: Array, extents: Array, label: int
) -> Misses:
    operator = pointwise.equation(x, label)
    values, strength = field.share_and_strength(x, operator, x)
    residual = values - pointwise.source(x, label)
    if pointwise.background_is_free and pointwise.lifted(label):  # which is checked, not trusted
        residual = residual + BackgroundSource(pointwise)(x)
    if pointwise.problem.coefficients.reaction is not None:
        u = field.share_and_strength(x, IDENTITY, x)[0] + pointwise.known(IDENTITY, x, label)
        reaction, slope = pointwise.reaction(x, u)
        residual = residual + reaction
        strength = strength + np.abs(slope)
    errors = _harm(pointwise, residual, strength, extents, _size(operator.hessian), 2)
    return Misses("the equation", x, errors, extents)


def _initial(
    pointwise: PointwiseProblem, field: Field, x: Array, extents: Array, label: int
) -> Misses:
    values, _ = field.share_and_strength(x, IDENTITY, x)
    return Misses("the initial value", x, np.abs(values - pointwise.initial(x, label)), extents)


def _boundary(
    pointwise: PointwiseProblem, field: Field, contact: Contact, step: Array, extents: Array
) -> Misses:
    (label,), name, x, normal, _ = contact
    assert name is not None
    operator = pointwise.condition(name, x, normal, label)
    values, strength = field.share_and_strength(x, operator, x - step)
    residual = values - pointwise.condition_value(name, x, normal, label)
    for _, index in _simultaneous(pointwise, x) if name in pointwise.problem.totals else ():
        residual[index] -= residual[index].mean()
    beta = _size(operator.gradient) if operator.order else np.ones(1)
    errors = _harm(pointwise, residual, strength, extents, beta, operator.order)
    return Misses(f"the condition on '{name}'", x, errors, extents)


def _simultaneous(pointwise: PointwiseProblem, x: Array) -> Iterator[tuple[int, Array]]:
    """Groups of points that have one time."""
    times = x[-1] if len(x) > pointwise.dim else np.zeros(x.shape[1])
    return groups(np.unique(times, return_inverse=True)[1])


def floating_fluxes(
    statement: Statement, field: Field, scale: float, tol: float
) -> Iterator[Misses]:
    """The flux through each floating boundary, as `u.flux` finds it for any other."""
    pointwise = statement.pointwise
    problem = pointwise.problem
    c = problem.coefficients
    record = SolutionRecord(
        Report(tol, 0), field, c.beta, statement=statement, polarization=c.polarization
    )
    fluxes = Fluxes(record, c.beta, problem.t_end)
    center = problem.with_time(pointwise.near_field.center[:, None], 1.0)
    beta = np.abs(local_coefficients(pointwise, problem.with_time(pointwise.near_points))[0]).max()
    conductance = 2 * np.pi * beta * pointwise.near_field.length ** (problem.domain.full_dim - 2)
    for name in problem.totals:
        found = fluxes.through(name)
        excess = max(abs(found.value - fluxes.prescribed(name)) - found.doubt, 0)
        error = excess / max(conductance, found.size / scale)
        yield Misses(
            f"the flux through '{name}'", center, np.array([error]), np.full((1, 1), np.inf)
        )


def _interface(
    pointwise: PointwiseProblem, field: Field, contact: Contact, step: Array, extents: Array
) -> Misses:
    """The weak form against very thin test functions that straddle an interface."""
    labels, _, x, normal, _ = contact
    values, fluxes, strengths = [], [], []
    for label, side in zip(labels, (x - step, x + step), strict=True):
        own, _ = field.share_and_strength(x, IDENTITY, side)
        values.append(own + pointwise.known(IDENTITY, x, label))
        own, strength = field.share_and_strength(x, pointwise.flux(x, normal, label), side)
        fluxes.append(own + pointwise.known_flux(x, normal, label))
        strengths.append(strength)
    flux_errors = np.abs(difference(fluxes[0], fluxes[1])) / np.maximum(*strengths).clip(1e-300)
    errors = np.maximum(np.abs(difference(values[0], values[1])), flux_errors)
    return Misses("continuity across an interface", x, errors, extents)


def at_infinity(pointwise: PointwiseProblem, infinity: Infinity, field: Field) -> Iterator[Misses]:
    """What is left of u − u∞ far away or, for waves, of the part that comes in."""
    near_field = pointwise.near_field
    k = infinity.wavenumber
    if (infinity.limit and not infinity.on_trial) or field.window is not None:
        return
    waves = bool(k) and not k.imag
    distance = AUDIT_TUNING.far
    if waves:
        distance = AUDIT_TUNING.radiating * max(1, 1 / abs(k * near_field.length))
    x = pointwise.problem.with_time(pointwise.far_points(distance, 4 * pointwise.dim), 1.0)
    operator = IDENTITY
    if waves and x.shape[1]:
        r = near_field.distance(x)
        spreading = (pointwise.problem.domain.full_dim - 1) / 2
        radial = Operator(spreading / r - 1j * k, (x - near_field.center[:, None]) / r)
        operator = radial * ((r / near_field.length) ** spreading / abs(2 * k))
    if x.shape[1]:
        errors = np.abs(field.share_and_strength(x, operator, x)[0])
        yield Misses("the condition at infinity", x, errors, np.full(x.shape, np.inf))
