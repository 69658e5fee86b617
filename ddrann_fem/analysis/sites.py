"""What surrounds each point source, in the plane and in space."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core import EPS, Array, show, tensor_grid
from ..errors import ProblemError
from ..geometry.ellipsoids import NO_BALLS, Balls, Ellipsoid, unit_vectors
from ..geometry.fans import fans_at
from ..geometry.junctions import contacts_around
from ..geometry.materials import OUTSIDE, Contact, MaterialGeometry
from ..geometry.partition import groups
from ..geometry.shapes import Box, Shape
from ..geometry.symmetry import AXIS
from ..problem.problem import Problem
from .corners import ROUND, ROUNDINGS, common_isotropy, local_size
from .infinity import decay_length
from .media import conductance_of
from .pointwise import PointwiseProblem

ON_SURFACE = 1e-8  # of the smallest shape: a source this near to a surface lies on it
DIRECTIONS = {1: 2, 2: 64, 3: 400}  # in which the nearest surfaces are looked for
OCTANT_RAYS = 500
ALONE = 0.5  # of the near field: the most that a ball reaches if there is nothing near it
# Of the way to the nearest surface. A ball that went all the way could fill the whole domain.
BALL_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class SourceSite:
    """A source at x touches the materials `labels`, in which `transform` makes β isotropic.

    There u is strength / `conductance` times the fundamental solution of −Δ. If it lies on one
    smooth surface, `contact` is a point of that. `feet` are the nearest points of other surfaces.
    """

    x: Array
    labels: tuple[int, ...]
    transform: Array
    conductance: complex
    contact: Contact | None
    boundaries: frozenset[str]
    feet: tuple[tuple[Shape, Array], ...]


def find_sites(pointwise: PointwiseProblem) -> list[SourceSite]:
    """One for each point source. On a line sources are interfaces, and only a centre gets one."""
    problem = pointwise.problem
    sites = []
    for position, _ in problem.coefficients.points:
        radius = ON_SURFACE * local_size(pointwise) + ROUNDINGS * EPS * np.abs(position).max()
        x = position.copy()
        for axis, sign, wall, _ in problem.domain.box.walls:
            if sign * (x[axis] - wall) > -radius:
                x[axis] = wall
        touched = list(contacts_around(problem.geometry, x, radius))
        _require_open_surroundings(problem, x, touched)
        if problem.symmetry and not x[0]:
            sites.append(_site_on_axis(pointwise, x, radius, touched))
        elif problem.dim > 1:
            sites.append(_site(pointwise, x, radius, touched))
    return sites


def _site_on_axis(
    pointwise: PointwiseProblem, x: Array, radius: float, touched: list[tuple[Shape, Contact]]
) -> SourceSite:
    """Its conductance is that of the full space."""
    geometry = pointwise.problem.geometry
    others = [(shape, contact) for shape, contact in touched if contact.name != AXIS]
    if any(isinstance(s, Ellipsoid) or np.abs(c.normal[0]).max() > ROUND for s, c in others):
        raise ProblemError(
            f"The point source at {show(x)} lies on a tip or a curved surface, where its field is "
            "not known. Move it along the axis, into the domain."
        )
    sides = np.array([[1.0, 1.0], [-1.0, 1.0]])[: pointwise.dim]
    halves = geometry.label(x[:, None] + 1e2 * radius * sides).tolist()
    halves = [label for label in halves if label != OUTSIDE]
    point = pointwise.problem.with_time(x[:, None])
    angles = geometry.domain.full_dim - pointwise.dim
    betas = [conductance_of(pointwise.beta(point, label)[:, :, 0], angles) for label in halves]
    if not all(betas):
        raise ProblemError(f"At the point source at {show(x)}, beta is zero. Move the source.")
    shapes = [shape for shape in geometry.shapes if shape.pieces]
    feet = tuple(_feet(pointwise, shapes, x, radius))
    names = frozenset(contact.name for _, contact in others if contact.name is not None)
    labels = tuple(sorted(set(halves)))
    return SourceSite(x, labels, np.eye(pointwise.dim), sum(betas) / 2, None, names, feet)


def source_balls(sites: Sequence[SourceSite], pointwise: PointwiseProblem) -> Balls:
    """Around each source, nearly to the next surface or source. The size of u is taken outside."""
    if not sites:
        return NO_BALLS
    centers = np.array([site.x for site in sites]).T
    alone = min(ALONE * pointwise.near_field.length, decay_length(pointwise) or np.inf)
    radii = []
    for site in sites:
        others = np.column_stack([centers, *(foot for _, foot in site.feet)])
        gaps = np.linalg.norm(others - site.x[:, None], axis=0)
        radii.append(BALL_SHARE * gaps[gaps > 0].min() if gaps.any() else alone)
    return Balls(centers, np.array(radii))


def _require_open_surroundings(
    problem: Problem, x: Array, touched: list[tuple[Shape, Contact]]
) -> None:
    for shape, contact in touched:
        if contact.name is not None and problem.boundary[contact.name].alpha is None:
            raise ProblemError(
                f"The point source at {show(x)} lies on '{contact.name}', where u is given or "
                "floats, so that all of it would leave at once. Move it into the domain, or make "
                "that boundary Neumann."
            )
        if problem.dim == 3 and isinstance(shape, Ellipsoid):
            raise ProblemError(
                f"The point source at {show(x)} lies on a curved surface, which is supported in 2D "
                "only. Move it off that surface."
            )


def _site(
    pointwise: PointwiseProblem, x: Array, radius: float, touched: list[tuple[Shape, Contact]]
) -> SourceSite:
    geometry = pointwise.problem.geometry
    contacts = [contact for _, contact in touched]
    own = {label for contact in contacts for label in contact.labels}
    labels = tuple(sorted(own or geometry.material(x[:, None]).tolist()))
    isotropy = common_isotropy(pointwise, x, labels)
    if isotropy is None:
        raise ProblemError(
            f"At the point source at {show(x)}, beta is zero, or differs between two materials by "
            "more than a factor. Move the source off that place."
        )
    transform, betas = isotropy
    shares = _shares(geometry, x, radius, transform) if contacts else {labels[0]: 1.0}
    if shares.keys() != set(labels):
        raise ProblemError(
            f"The point source at {show(x)} lies on a cusp or an oblique edge, where its field is "
            "not known. Move it onto a face, or into the domain."
        )
    conductance = sum(shares[label] * beta for label, beta in zip(labels, betas, strict=True))
    kinds = {(contact.name, frozenset(contact.labels)) for contact in contacts}
    smooth = len(kinds) == 1 and all(abs(share - 0.5) < ROUND for share in shares.values())
    names = frozenset(contact.name for contact in contacts if contact.name is not None)
    lying_on = {shape for shape, _ in touched if not isinstance(shape, Box)}
    shapes = [shape for shape in geometry.shapes if shape.pieces and shape not in lying_on]
    feet = tuple(_feet(pointwise, shapes, x, radius))
    return SourceSite(
        x, labels, transform, conductance, contacts[0] if smooth else None, names, feet
    )


def _shares(
    geometry: MaterialGeometry, x: Array, radius: float, transform: Array
) -> dict[int, float]:
    """The share of all directions that each material has, or none if that is not known exactly."""
    shares: dict[int, float] = defaultdict(float)
    if len(x) == 2:
        for fan in fans_at(geometry, x, radius):
            for label, opening in zip(fan.labels, np.diff(fan.angles(transform)), strict=True):
                flat = abs(opening - np.pi) < ROUND
                shares[label] += 0.5 if flat else opening / (2 * np.pi)
        return shares
    # Mirror images of some directions divide evenly between half-spaces, quadrants and octants.
    signs = tensor_grid([np.array([-1.0, 1.0])] * 3)
    units = (signs[:, :, None] * unit_vectors(OCTANT_RAYS, 3)[:, None]).reshape(3, -1)
    labels = geometry.label(x[:, None] + 1e2 * radius * np.linalg.solve(transform, units))
    for label, index in groups(labels):
        if len(index) % OCTANT_RAYS:
            return {}
        shares[label] = len(index) / len(labels)
    shares.pop(OUTSIDE, None)
    return shares


def _feet(
    pointwise: PointwiseProblem, shapes: list[Shape], x: Array, radius: float
) -> Iterator[tuple[Shape, Array]]:
    """For each shape, about the nearest point of those faces on which x does not lie."""
    dim = len(x)
    units = np.hstack([np.eye(dim), -np.eye(dim), unit_vectors(DIRECTIONS[dim], dim)])
    for shape in shapes:
        ends = np.array(shape.bounds)
        reach = 2 * np.linalg.norm(np.where(np.isfinite(ends), ends - x, 0)) + radius
        aims = pointwise.problem.geometry.surface(shape, pointwise.near_field).rule(2).x
        aims = aims[:, :: 1 + aims.shape[1] // DIRECTIONS[dim]] if shape.bounded else aims[:, :0]
        steps = np.hstack([reach * units, 1.01 * (aims - x[:, None])])
        segment, fraction, _ = shape.cross(x[:, None] + 0 * steps, x[:, None] + steps)
        offsets = fraction * steps[:, segment]
        gaps = np.linalg.norm(offsets, axis=0)
        if (beyond := gaps > 1e2 * radius).any():
            yield shape, x + offsets[:, beyond][:, gaps[beyond].argmin()]
