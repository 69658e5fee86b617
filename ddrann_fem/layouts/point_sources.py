"""The singular part of each point source: a fundamental solution if one fits, and else a fit.

A patch with another value on the wall of a half-space has one too: its solid angle.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..analysis.inventory import Clues
from ..analysis.pointwise import PointwiseProblem
from ..analysis.reading import Analysis
from ..analysis.sites import SourceSite
from ..assembly.singular import SingularParts
from ..core import EPS, Array, lattice
from ..geometry.ellipsoids import Ellipsoid
from ..geometry.faces import section, wall_plane
from ..geometry.shapes import ON_BOUNDARY, Shape
from ..networks.base import Joined, Network
from ..networks.kernels import Kernel, Mirror
from ..networks.solid_angle import SolidAngle
from ..networks.sources import Sources
from ..problem.problem import Problem
from .free_space import (
    kernel_for,
    mirrors,
    piecewise_constant,
    screening,
    shapes_on_wall,
    wall_patches,
)
from .parametrix import fit_parametrix

FOOT_WIDTH = 0.7  # of the distance to a surface: the half-width of a source's image on it
SIDES = 2 ** np.arange(8, 14.5, 0.5)  # of the polygon for a round patch
RIPPLE_SHARE = 0.3  # of the tolerance
SINK_TRIALS = 200


def singular_parts(
    analysis: Analysis, shift: complex, tol: float, known: Network | None = None
) -> SingularParts | None:
    """For the equation with `shift` added to γ. None if there are no such parts.

    The one feature of `known` is added to them as it is.
    """
    pointwise = analysis.pointwise
    patches = wall_patches(pointwise)
    if not (analysis.sites or patches or known):
        return None
    sites = analysis.sites
    images = _wall_images(pointwise)
    deepest = deepest_point(pointwise) if sites else None
    sink = deepest[0] if deepest else None
    by_kernel: dict[tuple[int, Kernel], list[int]] = defaultdict(list)
    parts: dict[int, list[tuple[Network, Array]]] = defaultdict(list)
    marks = Clues.none(pointwise.dim)
    # For each source, the factor of 1/r or −ln r that each strength gives.
    units = np.diag([1 / (2 * np.pi * (pointwise.dim - 1) * site.conductance) for site in sites])
    units = np.pad(units, [(0, 0), (0, 1)])
    exact = True
    for i, site in enumerate(sites):
        kernels = _kernels(analysis, site, images, shift, sink is not None)
        for label, kernel in kernels.items():
            by_kernel[label, kernel].append(i)
        if not kernels:
            exact = False
            fit = fit_parametrix(pointwise, site, shift)
            marks |= Clues(site.x[:, None], np.array([fit.window]))
            for label, network in fit.networks.items():
                parts[label].append((network, units[[i]] * fit.window ** (2 - pointwise.dim)))
        marks |= _footprints(pointwise, site, images if kernels else ())
    for (label, kernel), numbers in by_kernel.items():
        centers = np.array([sites[i].x for i in numbers]).T
        own_sink = sink if _must_cancel(analysis, label, kernel) else None
        copies = np.prod([1 + (centers[axis] == position) for axis, position, _ in images], axis=0)
        mixing = units[numbers] / np.reshape(copies, (-1, 1))
        parts[label].append((Sources(centers, kernel, sink=own_sink), mixing))
    sides, ripple = _polygon_for_circle(analysis.margin, tol)
    fixed = np.eye(1, len(sites) + 1, len(sites))
    angles = [
        (angle, step * fixed)
        for shape, step in patches.items()
        for angle in _solid_angle(pointwise, shape, sides)
    ]
    for label in (piecewise_constant(pointwise, 0) or ()) if patches else ():
        parts[label] += angles
    if known is not None:
        parts[0].append((known, fixed))
    networks: dict[int, Network] = {
        label: Joined(tuple(network for network, _ in own)) for label, own in parts.items()
    }
    mixings = {label: np.vstack([rows for _, rows in own]) for label, own in parts.items()}
    height = max(map(abs, patches.values()), default=0.0)
    defect = ripple * any(isinstance(shape, Ellipsoid) for shape in patches)
    return SingularParts(networks, mixings, exact, marks, analysis.source_balls, height, defect)


def _polygon_for_circle(margin: float, tol: float) -> tuple[int, float]:
    """The fewest sides whose ripples have died out at the margin, and the error that they leave."""
    gap = 2 * margin  # in radii
    ripples = (np.pi / SIDES) ** 2 / (3 * np.pi * gap) * np.exp(-SIDES * gap)
    best = min(int(np.count_nonzero(ripples > RIPPLE_SHARE * tol)), len(SIDES) - 1)
    return round(SIDES[best]), float(ripples[best])


def _solid_angle(pointwise: PointwiseProblem, shape: Shape, sides: int) -> Iterator[SolidAngle]:
    axis, sign, position, _ = pointwise.problem.domain.box.walls[0]
    near_field = pointwise.near_field
    plane = wall_plane(axis, -sign, position, near_field)
    flat = section(shape, plane, near_field, sides, ON_BOUNDARY * near_field.length)
    if flat.size:
        steps = flat[1] - flat[0]
        share = np.minimum(0.01, 1e-5 * np.ptp(flat, axis=(0, 2)).max() / np.hypot(*steps))
        left = plane.in_space(flat.mean(0) + share * [-steps[1], steps[0]])
        anticlockwise = shape.contains(left, -shape.slack())
        yield SolidAngle(plane.in_space(np.where(anticlockwise, flat, flat[::-1])), plane.frame[2])


def _kernels(
    analysis: Analysis, site: SourceSite, images: tuple[Mirror, ...], shift: complex, has_sink: bool
) -> dict[int, Kernel]:
    """The fundamental solution in each material at a source, or none unless all of them fit."""
    pointwise = analysis.pointwise
    problem = pointwise.problem
    kappas = {screening(pointwise, label, shift) for label in site.labels}
    if None in kappas or len(kappas) > 1:
        return {}
    if not all(problem.boundary[name].insulating for name in site.boundaries):
        return {}
    kernels = {}
    for label in site.labels:
        bounded = _is_bounded(problem, label)
        kernel = kernel_for(pointwise, label, images, bounded, shift)
        if kernel.grows(problem.dim) and not (bounded or _plain_far_field(pointwise)):
            return {}
        if _must_cancel(analysis, label, kernel) and not (has_sink or _neutral(analysis, label)):
            return {}
        kernels[label] = kernel
    return kernels


def _is_bounded(problem: Problem, label: int) -> bool:
    return any(shape.bounded for shape in (problem.domain.outer, *problem.geometry.inside(label)))


def _plain_far_field(pointwise: PointwiseProblem) -> bool:
    """Whether nothing but mirrors reaches infinity, so that a logarithm meets all conditions."""
    bounded = all(shape.bounded for shape in pointwise.problem.geometry.cutters)
    return bounded and mirrors(pointwise) is not None


def _must_cancel(analysis: Analysis, label: int, kernel: Kernel) -> bool:
    """Whether sources would grow like ln r where u does not."""
    grows = kernel.grows(analysis.pointwise.dim) and not analysis.infinity.logarithmic
    return grows and not _is_bounded(analysis.pointwise.problem, label)


def _neutral(analysis: Analysis, label: int) -> bool:
    strengths = analysis.pointwise.problem.amounts_at(np.zeros(1))[: len(analysis.sites), 0]
    alone = all(site.labels == (label,) for site in analysis.sites)
    return alone and abs(strengths.sum()) <= 8 * EPS * np.abs(strengths).sum()


def _wall_images(pointwise: PointwiseProblem) -> tuple[Mirror, ...]:
    """One for each wall that has a single plain condition, and no wall opposite."""
    problem = pointwise.problem
    box = problem.domain.box
    images = []
    for wall in box.walls if box.open_axes else ():
        axis, _, position, name = wall
        condition = problem.boundary[name]
        marked = shapes_on_wall(problem, wall)
        # In space, panels or solid angles see to the marked parts, and leave the rest to images.
        marked = [] if problem.dim == 3 and mirrors(pointwise, marked) else marked
        plain = condition.fixed or (condition.insulating and not condition.floating)
        if plain and axis in box.open_axes and not marked:
            images.append((axis, position, -1.0 if condition.fixed else 1.0))
    return tuple(images)


def deepest_point(pointwise: PointwiseProblem) -> tuple[Array, float] | None:
    """In the plane, a point deep in a hole or a material, and its depth.

    Logarithms can be cancelled there.
    """
    from scipy.spatial import KDTree

    geometry = pointwise.problem.geometry
    shapes = [shape for shape in geometry.cutters if shape.bounded]
    if pointwise.dim > 2 or not shapes:
        return None
    u = np.column_stack([[0.5, 0.5], lattice(SINK_TRIALS, 2, np.random.default_rng(0))])
    x = np.hstack([s.bounds[0][:, None] + np.ptp(s.bounds, axis=0)[:, None] * u for s in shapes])
    x = x[:, (geometry.label(x) != 0) & geometry.domain.box.contains(x)]
    rims = [c.x for s in shapes for c in geometry.probe(s, pointwise.near_field, SINK_TRIALS)]
    if not (x.shape[1] and rims):
        return None
    depths = KDTree(np.hstack(rims).T).query(x.T)[0]
    return x[:, depths.argmax()], float(depths.max())


def _footprints(pointwise: PointwiseProblem, site: SourceSite, images: tuple[Mirror, ...]) -> Clues:
    """A source draws a peak on each surface near it, unless an image sees to that."""
    box = pointwise.problem.domain.box
    marked = (shapes_on_wall(pointwise.problem, wall) for wall in box.walls)
    mirrored = len(images) == len(box.walls) and not any(marked)
    feet = [foot for shape, foot in site.feet if not (shape is box and mirrored)]
    x = np.reshape(feet, (-1, pointwise.dim)).T
    return Clues(x, FOOT_WIDTH * np.linalg.norm(x - site.x[:, None], axis=0))
