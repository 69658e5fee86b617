"""The singular part of each point source: a fundamental solution if one fits, and else a fit.

A patch with another value on the wall of a half-space has one too: its solid angle.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..analysis.inventory import Clues
from ..analysis.media import Medium, conductance_of, medium_of
from ..analysis.pointwise import PointwiseProblem
from ..analysis.reading import Analysis
from ..analysis.sites import SourceSite
from ..assembly.singular import SingularParts
from ..core import EPS, Array, lattice
from ..geometry.ellipsoids import Ellipsoid
from ..geometry.faces import section, wall_plane
from ..geometry.shapes import ON_BOUNDARY, Shape
from ..networks.base import Joined, Network
from ..networks.kernels import Kernel
from ..networks.layers import Layered
from ..networks.solid_angle import SolidAngle
from ..networks.sources import Sources
from ..networks.wrappers import Mirror
from ..problem.problem import Problem
from .free_space import bodies_of, outer_labels, piecewise_constant
from .kernel_choice import conductance, free_kernel, kernel_for
from .parametrix import fit_parametrix
from .wall_images import image_sign, mirrors, shapes_on_wall, wall_patches

FOOT_WIDTH = 0.7  # of the distance to a surface: the half-width of a source's image on it
SIDES = 2 ** np.arange(8, 14.5, 0.5)  # of the polygon for a round patch
RIPPLE_SHARE = 0.3  # of the tolerance
SINK_TRIALS = 200
DEPTH_RATIO = 0.85  # from one depth that is tried for a sink to the next,
DEPTH_TRIALS = 120  # down to 1e-8 of the first
LOCAL_SHARE = 1e-3  # of the tolerance: so few sources can afford to be right where u is small too
STAND_IN_DETAIL = 0.3  # of its decay length: the half-width of what a stand-in leaves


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
    images = _wall_images(pointwise, shift)
    deepest = deepest_point(pointwise) if sites else None
    sink = deepest[0] if deepest else None
    by_kernel: dict[tuple[int, Kernel], list[tuple[int, Array]]] = defaultdict(list)
    parts: dict[int, list[tuple[Network, Array]]] = defaultdict(list)
    marks = Clues.none(pointwise.dim)
    exact = True
    for i, site in enumerate(sites):
        own = np.eye(1, len(sites) + 1, i)
        kernels = _kernels(analysis, site, images, shift, sink is not None, tol)
        marks |= _footprints(pointwise, site, images if kernels else ())
        exact &= bool(kernels)
        if not kernels and pointwise.problem.symmetry and not site.x[0]:
            stand_in = _stand_in(pointwise, site)
            kernels = dict.fromkeys(site.labels, stand_in)
            marks |= Clues(site.x[:, None], np.array([STAND_IN_DETAIL / stand_in.rate]))
        for label, kernel in kernels.items():
            by_kernel[label, kernel].append((i, own * _weight(pointwise, site, kernel, shift)))
        if not kernels:
            fit = fit_parametrix(pointwise, site, shift)
            marks |= Clues(site.x[:, None], np.array([fit.window]))
            (length,) = pointwise.problem.domain.measure(site.x[:, None])  # that of a ring
            unit = fit.window ** (2 - pointwise.dim) / (2 * np.pi * (pointwise.dim - 1) * length)
            for label, network in fit.networks.items():
                parts[label].append((network, own * unit / site.conductance))
    for (label, kernel), members in by_kernel.items():
        centers = np.array([sites[i].x for i, _ in members]).T
        own_sink = sink if _must_cancel(analysis, label, kernel) else None
        mixing = np.vstack([row for _, row in members])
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
    defect += max((kernel.error for _, kernel in by_kernel), default=0.0)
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


def _weight(
    pointwise: PointwiseProblem, site: SourceSite, kernel: Kernel, shift: complex
) -> complex:
    """That of a kernel, for a source of strength 1. On a mirror, it coincides with its image."""
    dim = pointwise.dim
    copies = sum(
        np.array_equal(offset[:, 0] + turn[:, 0] * site.x, site.x)
        for _, turn, offset in kernel.reflections(dim)
    )
    if isinstance(kernel.free, Layered):
        return 1 / (
            kernel.strength(dim) * conductance(pointwise, outer_labels(pointwise, shift)[0])
        )
    own = site.conductance
    if pointwise.problem.symmetry and site.x[0]:  # a matrix β has another mean in the plane
        label = site.labels[0]
        own *= conductance(pointwise, label) / conductance_of(
            pointwise.beta(site.x[:, None], label)[..., 0]
        )
    return 1 / (kernel.strength(dim) * own * copies)


def _stand_in(pointwise: PointwiseProblem, site: SourceSite) -> Kernel:
    """For a source on the axis that no kernel fits: one that is as singular, and dies out.

    It has the drift that the flow and the slope of β give, so that the rest of u is continuous.
    """
    gaps = (float(np.linalg.norm(foot - site.x)) for _, foot in site.feet)
    length = min([pointwise.near_field.length, *gaps])
    point = pointwise.problem.with_time(site.x[:, None])
    label = site.labels[0]
    beta = pointwise.beta(point, label)[:, :, 0]
    mean = conductance_of(beta, pointwise.problem.domain.full_dim - pointwise.dim)
    transform = np.diag(np.abs(mean / np.diag(beta)) ** 0.5)
    first_order = pointwise.equation(point, label).gradient
    assert first_order is not None
    drift = np.zeros(pointwise.dim)
    drift[1:] = (np.diag(transform) * first_order[: pointwise.dim, 0] / (2 * mean)).real[1:]
    kappa = complex(1 / length + np.linalg.norm(drift))
    return free_kernel(pointwise, Medium(mean, kappa, transform, drift if drift.any() else None))


def _kernels(
    analysis: Analysis,
    site: SourceSite,
    images: tuple[Mirror, ...],
    shift: complex,
    has_sink: bool,
    tol: float,
) -> dict[int, Kernel]:
    """The fundamental solution in each material that it reaches, or none unless all of them fit."""
    pointwise = analysis.pointwise
    problem = pointwise.problem
    media = [medium_of(pointwise, label, shift) for label in site.labels]
    if not all(media):
        return {}
    if len({free_kernel(pointwise, own) for own in media if own}) > 1:
        return {}
    outer = outer_labels(pointwise, shift)
    in_layers = set(site.labels) <= set(outer)
    if not in_layers and set(site.labels) & set(outer) and len(outer) > 1:
        return {}
    robin = {wall[3] for wall in problem.domain.walls if (wall[0], wall[2], 0) in images}
    touched = (name for name in site.boundaries if not (in_layers and name in robin))
    if not all(problem.boundary[name].insulating for name in touched):
        return {}
    if site.boundaries - {wall[3] for wall in problem.domain.walls} and (len(outer) > 1 or robin):
        return {}
    kernels = {}
    shared = (
        kernel_for(pointwise, outer[0], images, False, shift, LOCAL_SHARE * tol)
        if in_layers
        else None
    )
    for label in outer if in_layers else site.labels:
        bounded = _is_bounded(problem, label)
        kernel = (
            shared
            if shared and not bounded
            else kernel_for(pointwise, label, images, bounded, shift)
        )
        if kernel.grows(problem.dim) and not (bounded or _plain_far_field(pointwise, shift)):
            return {}
        if _must_cancel(analysis, label, kernel) and not (has_sink or _neutral(analysis, label)):
            return {}
        kernels[label] = kernel
    return kernels


def _is_bounded(problem: Problem, label: int) -> bool:
    return any(shape.bounded for shape in (problem.domain.outer, *problem.geometry.inside(label)))


def _plain_far_field(pointwise: PointwiseProblem, shift: complex) -> bool:
    """Whether only mirrors and layers reach infinity, so that a logarithm meets all conditions."""
    bounded = all(shape.bounded for shape in bodies_of(pointwise, shift))
    return bounded and (pointwise.dim == 1 or mirrors(pointwise, shift=shift) is not None)


def _must_cancel(analysis: Analysis, label: int, kernel: Kernel) -> bool:
    """Whether sources would grow like ln r where u does not."""
    grows = kernel.grows(analysis.pointwise.dim) and not analysis.infinity.logarithmic
    return grows and not _is_bounded(analysis.pointwise.problem, label)


def _neutral(analysis: Analysis, label: int) -> bool:
    strengths = analysis.pointwise.problem.amounts_at(np.zeros(1))[: len(analysis.sites), 0]
    outer = set(outer_labels(analysis.pointwise))
    reached = outer if label in outer else {label}
    alone = all(set(site.labels) <= reached for site in analysis.sites)
    return alone and abs(strengths.sum()) <= 8 * EPS * np.abs(strengths).sum()


def _wall_images(pointwise: PointwiseProblem, shift: complex) -> tuple[Mirror, ...]:
    """One for each wall that has a single condition with an image, and no wall opposite."""
    problem = pointwise.problem
    box = problem.domain.box
    images: list[Mirror] = []
    for wall in problem.domain.walls if box.open_axes else ():
        axis, _, position, name = wall
        marked = shapes_on_wall(problem, wall)
        # In space, panels or solid angles see to the marked parts, and leave the rest to images.
        marked = [] if problem.dim == 3 and mirrors(pointwise, marked) else marked
        sign = None if problem.boundary[name].floating else image_sign(pointwise, wall, shift)
        second_robin = sign == 0 and any(not earlier for _, _, earlier in images)
        if sign is not None and axis in box.open_axes and not (marked or second_robin):
            images.append((axis, position, sign))
    return tuple(images)


def deepest_point(pointwise: PointwiseProblem) -> tuple[Array, float] | None:
    """In the plane, a point deep in a hole or a material, and its depth.

    Logarithms can be cancelled there.
    """
    from scipy.spatial import KDTree

    geometry = pointwise.problem.geometry
    shapes = [shape for shape in geometry.cutters if shape.bounded]
    if pointwise.dim != 2 or not shapes:
        return None
    u = np.column_stack([[0.5, 0.5], lattice(SINK_TRIALS, 2, np.random.default_rng(0))])
    x = np.hstack([s.bounds[0][:, None] + np.ptp(s.bounds, axis=0)[:, None] * u for s in shapes])
    x = x[:, ~np.isin(geometry.label(x), outer_labels(pointwise)) & geometry.domain.box.contains(x)]
    rims = [c.x for s in shapes for c in geometry.probe(s, pointwise.near_field, SINK_TRIALS)]
    if not (x.shape[1] and rims):
        return None
    depths = KDTree(np.hstack(rims).T).query(x.T)[0]
    # In a thin body the rims are too sparse to tell, so the shapes are asked too.
    for margin in depths.max() * DEPTH_RATIO ** np.arange(1, DEPTH_TRIALS):
        deep = np.any([shape.contains(x, margin) for shape in shapes], axis=0) & (depths > margin)
        if deep.any():
            return x[:, np.where(deep, depths, 0).argmax()], float(margin)
    return None


def _footprints(pointwise: PointwiseProblem, site: SourceSite, images: tuple[Mirror, ...]) -> Clues:
    """A source draws a peak on each surface near it, unless an image sees to that."""
    box = pointwise.problem.domain.box
    walls = pointwise.problem.domain.walls
    marked = (shapes_on_wall(pointwise.problem, wall) for wall in walls)
    mirrored = len(images) == len(walls) and not any(marked)
    feet = [foot for shape, foot in site.feet if not (shape is box and mirrored)]
    x = np.reshape(feet, (-1, pointwise.dim)).T
    return Clues(x, FOOT_WIDTH * np.linalg.norm(x - site.x[:, None], axis=0))
