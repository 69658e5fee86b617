"""The times at which u itself jumps, so that no maximum error can be small just after them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core import Array, show
from ..geometry.junctions import chords_through
from ..geometry.materials import Contact
from ..networks.jets import IDENTITY
from ..problem.data import ZERO
from ..problem.problem import Problem
from .boundaries import boundary_pieces
from .charts import volume_chart
from .local import by_material
from .moments import JUST_AFTER, Moment
from .pointwise import PointwiseProblem
from .volumes import jump_spots

SURFACE_POINTS = 200
INSTANT = 1e-11  # of t_end: a change within this is a jump


class TimeJump(NamedTuple):
    time: float
    cause: str


def jumps_in_time(
    pointwise: PointwiseProblem, moments: Sequence[Moment], tol: float
) -> list[TimeJump]:
    """Jumps of more than `tol` of the data: at the start, and where Dirichlet data is switched."""
    problem = pointwise.problem
    end = problem.t_end or 0.0
    contacts = [
        contact
        for shape in problem.geometry.shapes
        for contact in problem.geometry.probe(shape, pointwise.near_field, SURFACE_POINTS)
    ]
    for _, part, bodies in boundary_pieces(problem):
        chords = chords_through(
            part, pointwise.near_field, SURFACE_POINTS, np.random.default_rng(0)
        )
        found_there = problem.geometry.contacts_along(*chords, pointwise.near_field.length, bodies)
        contacts += [contact for _, contact in found_there]
    fixed = [c for c in contacts if c.name is not None and problem.boundary[c.name].fixed]

    def given(contact: Contact, time: float) -> Array:
        x = problem.with_time(contact.x, time / end)
        assert contact.name is not None
        values = pointwise.condition_value(contact.name, x, contact.normal, contact.labels[0])
        return values + np.zeros(x.shape[1])

    def start(x: Array, label: int) -> Array:
        x = problem.with_time(x)
        return pointwise.initial(x, label) + pointwise.known(IDENTITY, x, label)

    gaps = []  # the time, the size at each point, the points, and what jumps
    for contact in fixed:
        x = problem.with_time(contact.x)
        gap = given(contact, JUST_AFTER * end) - pointwise.initial(x, contact.labels[0])
        gaps.append(
            (0.0, gap, contact.x, f"the initial value and the data on '{contact.name}' differ")
        )
        for time in (moment.time for moment in moments if not moment.duration):
            gap = given(contact, time + INSTANT * end) - given(contact, time - INSTANT * end)
            gaps.append((time, gap, contact.x, f"the data on '{contact.name}' jumps"))
    for contact in (contact for contact in contacts if contact.name is None):
        gap = np.subtract(*(start(contact.x, label) for label in contact.labels))
        gaps.append((0.0, gap + 0 * contact.x[0], contact.x, "the initial value jumps"))
    for contact in (contact for contact in contacts if contact.name in problem.totals):
        level = start(contact.x, contact.labels[0]) + 0 * contact.x[0]
        cause = f"the initial value is not constant on '{contact.name}'"
        gaps.append((0.0, level - level[0], contact.x, cause))
    spots = jump_spots(pointwise, problem.start or ZERO, volume_chart(pointwise.mapping, 5))
    gaps += [(0.0, found.height, found.x, "the initial value jumps") for found in spots]

    inside = by_material(pointwise, problem.with_time(pointwise.near_points), pointwise.initial)
    values = [inside, *(given(contact, time) for contact in fixed for time in (0.3 * end, end))]
    scale = max(np.abs(part).max(initial=0) for part in (*values, *(gap for _, gap, _, _ in gaps)))
    found = {}
    for time, gap, x, cause in gaps:
        if np.abs(gap).max() > tol * scale / 10:
            found[time] = TimeJump(time, f"{cause} at {show(x[:, np.abs(gap).argmax()])}")
    found |= {jump.time: jump for jump in _switched_sources(problem, moments)}
    return sorted(found.values())


def _switched_sources(problem: Problem, moments: Sequence[Moment]) -> Iterator[TimeJump]:
    """At a point source u is infinite, except on a line, so it jumps with any sudden change."""
    breaks = [moment.time for moment in moments if not moment.duration]
    points = problem.coefficients.points
    infinite = (p for p in points if problem.dim > 1 or (problem.symmetry and not p.position[0]))
    for position, strength in infinite:
        for time in 0.0, *breaks * strength.timed:
            yield TimeJump(time, f"the point source at {show(position)} is switched")
