"""What the coefficients say about the bottom of an operator's spectrum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core import Array, lattice
from ..geometry.shapes import Box
from .local import local_coefficients
from .reading import Analysis

WALL_POINTS = 200


def sample_points(analysis: Analysis) -> Array:
    """Points that show all that the coefficients do: in each material, and at each peak."""
    pointwise = analysis.pointwise
    problem = pointwise.problem
    rng = np.random.default_rng(0)
    boxes = (np.array(s.bounds)[:, :, None] for s in problem.geometry.materials if s.bounded)
    inner = [lo + (hi - lo) * lattice(32, problem.dim, rng) for lo, hi in boxes]
    x = np.hstack([pointwise.near_points, analysis.inventory.marks, *inner])
    return x[:, problem.domain.contains(x)]


def robin_samples(analysis: Analysis) -> Iterator[tuple[Array, Array, Array]]:
    """Points of each Robin boundary, with α and β there."""
    pointwise = analysis.pointwise
    problem = pointwise.problem
    marks = analysis.inventory.marks
    for shape in problem.domain.shapes:
        contacts = list(problem.geometry.probe(shape, pointwise.near_field, WALL_POINTS))
        for axis, sign, position, _ in shape.walls if isinstance(shape, Box) else ():
            x = np.where(np.arange(problem.dim)[:, None] == axis, position, marks)
            normal = sign * np.eye(problem.dim)[:, axis, None] + 0 * x
            contacts += problem.geometry.contacts(shape, x, normal, pointwise.near_field.length)
        for contact in (contact for contact in contacts if contact.name is not None):
            x = problem.with_time(contact.x)
            robin = pointwise.wall_operator(str(contact.name), x, contact.normal)
            if robin is not None and robin.value is not None:
                beta = np.abs(local_coefficients(pointwise, x)[0])
                yield contact.x, robin.value + 0 * beta, beta


def wall_binding(analysis: Analysis, beyond: float = 0.0) -> float:
    """How far flat Robin walls with α < 0 lower the spectrum, from the distance `beyond` on."""
    near_field = analysis.pointwise.near_field
    bindings = [
        (alpha.real.clip(max=0) ** 2 / beta)[near_field.distance(x) >= beyond].max(initial=0)
        for x, alpha, beta in robin_samples(analysis)
    ]
    return float(max(bindings, default=0))


def wells(analysis: Analysis) -> Iterator[tuple[Array, float]]:
    """The centre and size of the near field, and of everything in it that may hold a state."""
    inventory = analysis.inventory
    yield inventory.near_field.center, inventory.near_field.length
    yield from zip(inventory.marks.T, 2 * inventory.widths, strict=True)
    for shape in analysis.pointwise.problem.geometry.cutters:
        if shape.bounded:
            yield np.mean(shape.bounds, axis=0), shape.size
