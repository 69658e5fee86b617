"""The weak form against hat functions of the radius, on nested shells out to the far field.

This is Gauss's law, and in time the balance of heat or mass: what a shell gains must flow in or
be made in it. It sees a residual that is slight everywhere but adds up. Only what exceeds the
doubt of the quadrature counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...analysis.pointwise import PointwiseProblem
from ...analysis.walls import cutoff
from ...core import Array
from ...geometry.shapes import Wall
from ...networks.jets import IDENTITY, Operator
from ...solution.field import Field
from .tuning import AUDIT_TUNING


class ShellRule(NamedTuple):
    """Nodes on axes (shell, radius, directions...), in the volume or on a wall with that `normal`.

    `area` is the weight for integrals over the sphere, and `radial` that for ln r.
    """

    x: Array
    radius: Array
    unit: Array
    area: Array
    radial: Array
    normal: Array | None


@cache
def _lobatto(count: int) -> tuple[Array, Array, Array]:
    """Chebyshev's extreme nodes on [0, 1], their weights, and the map to the last coefficients."""
    nodes = -np.cos(np.pi * np.arange(count) / (count - 1))
    to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1))
    means = np.array([0.0 if k % 2 else 1 / (1 - k * k) for k in range(count)])
    return (nodes + 1) / 2, means @ to_series, to_series[-2:]


def _angles(lo: float, hi: float, count: int) -> tuple[Array, Array]:
    nodes, weights, _ = _lobatto(count if hi - lo < 4 else 2 * count - 3)
    return lo + (hi - lo) * nodes, (hi - lo) * weights


def _directions(sides: Sequence[int], count: int) -> tuple[Array, Array]:
    """Unit vectors on a grid of angles, and weights. Axis j has the sign sides[j], or both."""
    if len(sides) == 1:
        signs = np.array([sides[0]] if sides[0] else [-1.0, 1.0])
        return signs[None], np.ones(len(signs))
    # Angles are measured in the first quadrant or half plane, and then mirrored.
    lo, hi = {(0, 0): (0, 2), (0, 1): (0, 1), (1, 0): (-0.5, 0.5), (1, 1): (0, 0.5)}[
        abs(sides[0]), abs(sides[1])
    ]
    turn, weights = _angles(np.pi * lo, np.pi * hi, count)
    units = np.array([np.cos(turn) * (sides[0] or 1), np.sin(turn) * (sides[1] or 1)])
    if len(sides) == 2:
        return units, weights
    tilt, factors = _angles(0, np.pi / 2 if sides[2] else np.pi, count)
    height = np.cos(tilt) * (sides[2] or 1) + 0 * turn[:, None]
    return np.array([*(units[:, :, None] * np.sin(tilt)), height]), np.outer(
        weights, factors * np.sin(tilt)
    )


def _rule(
    pointwise: PointwiseProblem,
    edges: Array,
    count: int,
    wall: Wall | None,
) -> ShellRule | None:
    """The rule between spheres with these radii, or on the part of a wall between them."""
    mapping = pointwise.mapping
    dim = len(mapping.lo)
    fixed = wall[0] if wall else None
    open_axes = [j for j in np.flatnonzero(mapping.open) if j != fixed]
    if not open_axes:
        return None
    sides = np.isinf(mapping.hi) * 1 - np.isinf(mapping.lo)
    directions, area = _directions(sides[open_axes].tolist(), count)
    unit = np.zeros((dim, *area.shape))
    unit[open_axes] = directions
    base = mapping.center.reshape(dim, *[1] * area.ndim) + 0 * unit
    nodes, weights, _ = _lobatto(count)
    for j in (j for j in np.flatnonzero(~mapping.open) if j != fixed):  # across a strip
        base, unit = (np.repeat(part[..., None], count, -1) for part in (base, unit))
        base[j] = mapping.lo[j] + 2 * mapping.scale[j] * nodes
        area = area[..., None] * 2 * mapping.scale[j] * weights
    normal = None
    if wall:
        base[wall[0]] = wall[2]
        normal = wall[1] * np.eye(dim)[:, wall[0], None]

    ratio = edges[1] / edges[0]
    trailing = (..., *[None] * area.ndim)
    radius = (edges[:-1, None] * ratio**nodes)[trailing] + 0 * area
    unit = unit[:, None, None] + 0 * radius
    x = (base[:, None, None] + radius * unit).reshape(dim, -1)
    x = x.clip(mapping.lo[:, None], mapping.hi[:, None])
    measure = np.broadcast_to(pointwise.problem.domain.measure(x), radius.size)
    area = area * radius ** (len(open_axes) - 1) * measure.reshape(radius.shape)
    return ShellRule(
        x, radius, unit.reshape(dim, -1), area, (np.log(ratio) * weights)[trailing], normal
    )


def _sums(rule: ShellRule, values: Array, tests: Sequence[Array | float]) -> tuple[Array, Array]:
    """∫∫ values·test dS d(ln r) for each test and shell, and a bound on the error of the rule."""
    values = values.reshape(rule.radius.shape)
    weights = rule.area * rule.radial
    inner = tuple(range(1, values.ndim))
    totals = np.array([(values * weights * test).sum(inner) for test in tests])
    doubt = np.zeros(len(values))
    for axis in (axis for axis in inner if values.shape[axis] > 2):
        # Along the radius, the area grows; what must be smooth there is the flow through a sphere.
        smooth, rest = (
            (values * rule.area, rule.radial + 0 * values) if axis == 1 else (values, weights)
        )
        tail = np.abs(np.tensordot(_lobatto(values.shape[axis])[2], smooth, (1, axis))).sum(0)
        doubt += (tail * np.abs(rest).sum(axis)).reshape(len(values), -1).sum(1)
    return totals, doubt * max(np.abs(test).max() for test in tests)


def imbalance(
    pointwise: PointwiseProblem,
    field: Field,
    time: float,
    rough: Array,
    large: bool,
    harmless: float,
) -> tuple[float, Array]:
    """The error that the weak residuals show, and a point of the worst shell.

    No hat function covers any of the `rough` points, which no rule would resolve. An unresolved
    wave can look smooth to one rule by chance, so finer ones must confirm what is not `harmless`.
    """
    tuning = AUDIT_TUNING
    shells = np.arange(tuning.balance_shells[large] + 1)
    edges = _first_radius(pointwise) * tuning.balance_ratio[large] ** shells
    found = []
    for more in tuning.confirming_nodes:
        count = tuning.balance_nodes[large] + more
        found.append(_by_rule(pointwise, field, time, rough, edges, count))
        if found[-1][0] <= harmless:
            break
    return min(found, key=lambda pair: pair[0])


def _by_rule(
    pointwise: PointwiseProblem, field: Field, time: float, rough: Array, edges: Array, count: int
) -> tuple[float, Array]:
    tuning = AUDIT_TUNING
    problem = pointwise.problem
    mapping = pointwise.mapping
    volume = _rule(pointwise, edges, count, None)
    assert volume is not None
    rising = _lobatto(count)[0].reshape(volume.radial.shape)
    slope = 1 / np.log(edges[1] / edges[0])
    # Each shell has the falling half of one hat, and the rising half of the next.
    hats, slopes = (1 - rising, rising), (-slope, slope)

    def share(x: Array, operator: Operator) -> Array:
        if not any(part is not None and part.any() for part in operator.parts):
            return np.zeros(x.shape[1])
        return field.share_and_strength(x, operator, x)[0]

    x = problem.with_time(volume.x, time)
    radius = volume.radius.ravel()
    flux = pointwise.flux(x, volume.unit, 0)
    lower = pointwise.beside_divergence(x, 0)
    inner = share(x, lower) - pointwise.source(x, 0)
    if problem.coefficients.reaction is not None:
        u = share(x, IDENTITY) + pointwise.known(IDENTITY, x, 0)
        reaction, rate = pointwise.reaction(x, u)
        inner = inner + reaction
        lower = lower + Operator(np.abs(rate))
    parts = [_sums(volume, share(x, flux), slopes), _sums(volume, inner * radius, hats)]
    for wall in problem.domain.walls:
        if (rule := _rule(pointwise, edges, count, wall)) is not None and rule.normal is not None:
            y = problem.with_time(rule.x, time)
            outflow = share(y, pointwise.flux(y, rule.normal, 0)) * rule.radius.ravel()
            s = rising.reshape(rule.radial.shape)
            parts.append(_sums(rule, -outflow, (1 - s, s)))
    halves = sum(totals for totals, _ in parts) + np.zeros((2, 1))
    doubts = sum(doubt for _, doubt in parts) + np.zeros(1)
    excess = np.abs(halves[1, :-1] + halves[0, 1:]) - doubts[:-1] - doubts[1:]

    stiffness = _stiffness(pointwise, volume, flux, lower, slope)
    errors = tuning.balance_safety * excess.clip(0) / (stiffness[:-1] + stiffness[1:])
    distance = np.linalg.norm((rough - mapping.center[:, None])[mapping.open], axis=0)
    errors[((distance >= edges[:-2, None]) & (distance <= edges[2:, None])).any(1)] = 0
    worst = (np.argmax(errors) + 1) * volume.radius[0].size
    return float(errors.sum()), x[:, worst]


def _stiffness(
    pointwise: PointwiseProblem, rule: ShellRule, flux: Operator, lower: Operator, slope: float
) -> Array:
    """For each shell, the size of the form on half of a hat."""
    assert flux.gradient is not None and lower.value is not None
    radius = rule.radius.ravel()
    beta = np.abs(flux.gradient).max(0)
    rate = np.abs(lower.value) + beta * cutoff(pointwise) + 1 / (pointwise.problem.t_end or np.inf)
    speed = 0 if lower.gradient is None else np.abs(lower.gradient[: pointwise.dim]).max(0)
    density = beta * slope**2 / radius + speed * slope / 2 + rate * radius / 2
    return _sums(rule, density, [1.0])[0][0]


def _first_radius(pointwise: PointwiseProblem) -> float:
    """A radius beyond all shapes, but within the near field if there is room."""
    mapping = pointwise.mapping
    radii = [mapping.length / 2]
    for shape in pointwise.problem.geometry.cutters:
        reach = np.abs(np.array(shape.bounds) - mapping.center).max(0)
        radii.append(1.01 * float(np.linalg.norm(reach[mapping.open])))
    return max(radii)
