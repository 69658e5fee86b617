"""When a material needs no equation rows, and the network of sources that it then gets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from ..analysis.infinity import Infinity
from ..analysis.pointwise import PointwiseProblem
from ..analysis.walls import Wall, wall_signal
from ..assembly.batches import Subnet
from ..core import Array, lattice
from ..geometry.materials import MaterialGeometry
from ..geometry.partition import first_holder
from ..geometry.shapes import Shape
from ..networks.base import Joined, Network, Neutral, Radial, Regular
from ..networks.kernels import FreeSpace, Kernel, Mirror, Mirrored
from ..networks.sources import Sources
from ..problem.data import shape_groups, smooth_parts
from ..problem.problem import Problem

MATERIAL_PROBES = 200  # points on each shape, at which the materials beside it are looked up
WALL_PROBES = 400  # in the box around each shape on a wall
SLOW_PHASE = 4.0  # κ times the radius of a region, up to which its solution is near a constant


def screening(pointwise: PointwiseProblem, label: int, shift: complex = 0) -> complex | None:
    """κ, if a material's operator plus `shift` is β(−Δ + κ²) with a constant scalar β.

    Waves have κ = −ik.
    """
    c = pointwise.coefficients(label)
    beta = c.beta.constant
    gamma = c.gamma.constant
    if beta is None or gamma is None or c.preflux.constant is None:
        return None
    if not (c.velocity.zero and c.drift.zero):
        return None
    if c.reaction or (pointwise.problem.t_end and not shift) or pointwise.dim == 1:
        return None
    if beta.ndim and not np.array_equal(beta, beta[0, 0] * np.eye(pointwise.dim)):
        return None
    square = complex((gamma + shift) / beta.flat[0])
    return -1j * np.sqrt(-square.real) if square.imag == 0 and square.real < 0 else np.sqrt(square)


def has_source(pointwise: PointwiseProblem, label: int) -> bool | None:
    """Whether the networks of a material see a source, or None if that varies in space.

    An initial value counts as a source.
    """
    problem = pointwise.problem
    source = pointwise.coefficients(label).source
    if not source.uniform:
        return None
    if problem.start is not None:
        start = problem.start.within(problem.geometry.inside(label)).constant
        level = pointwise.background_in(label).constant
        if start is None or level is None:
            return None
        gamma = pointwise.coefficients(label).gamma
        return bool(start != level or not source.zero or (level and not gamma.zero))
    if pointwise.background.zero or not pointwise.lifted(label):
        return not source.zero
    if pointwise.background_in(label).constant is None and not pointwise.background_is_free:
        return None
    values = pointwise.source(np.hstack([pointwise.near_points, pointwise.far_points(20)]), label)
    return bool(values[0]) if (values == values[0]).all() else None


def piecewise_constant(
    pointwise: PointwiseProblem, shift: complex, carried: bool = False
) -> dict[int, bool] | None:
    """Whether each material has a source, if all have a fundamental solution.

    It is None too if a source varies, or is unbounded, unless it is `carried` by other means.
    """
    geometry = pointwise.problem.geometry
    if screening(pointwise, 0, shift) is None:
        return None
    if carried:
        return None if geometry.materials else {0: False}
    labels = {0}
    for shape in geometry.materials:
        for contact in geometry.probe(shape, pointwise.near_field, MATERIAL_PROBES):
            labels.update(contact.labels)
    sourced = {}
    for label in sorted(labels):
        if (
            screening(pointwise, label, shift) is None
            or (own := has_source(pointwise, label)) is None
        ):
            return None
        sourced[label] = own
    return None if sourced[0] and not geometry.domain.outer.bounded else sourced


def touch_a_wall(geometry: MaterialGeometry) -> bool:
    """Whether some material reaches a wall of an unbounded domain."""
    lo, hi = geometry.domain.box.bounds
    ends = (shape.bounds for shape in geometry.materials)
    return not geometry.domain.outer.bounded and any(((a <= lo) | (b >= hi)).any() for a, b in ends)


def shapes_on_wall(problem: Problem, wall: Wall) -> list[Shape]:
    """Those that may give some of a wall another condition, or other data."""
    axis, _, position, name = wall
    shapes = [part.shape for part in problem.domain.parts_of(problem.domain.box)]
    shapes += chain.from_iterable(shape_groups(problem.boundary[name].data))
    return [
        s
        for s in shapes
        if s.bounds[0][axis] - s.slack() <= position <= s.bounds[1][axis] + s.slack()
    ]


@lru_cache(maxsize=8)
def wall_patches(pointwise: PointwiseProblem) -> dict[Shape, complex]:
    """For a potential on a half-space: the constant that each shape adds to the wall's value.

    It is empty unless that is all there is on the wall. Solid angles then meet its condition.
    """
    problem = pointwise.problem
    box = problem.domain.box
    if problem.dim < 3 or problem.t_end or box is not problem.domain.outer or len(box.walls) != 1:
        return {}
    (wall,) = box.walls
    shapes = list(dict.fromkeys(shapes_on_wall(problem, wall)))
    names = {wall[3], *(part.name for part in problem.domain.parts_of(box))}
    conditions = [problem.boundary[name] for name in names]
    if not shapes or any(not own.fixed or next(smooth_parts(own.g), None) for own in conditions):
        return {}
    labels = piecewise_constant(pointwise, 0)
    bounds = np.delete([shape.bounds for shape in shapes], wall[0], axis=2)
    if not labels or any(screening(pointwise, k) for k in labels) or np.isinf(bounds).any():
        return {}
    u = lattice(WALL_PROBES, 2, np.random.default_rng(0))
    x = np.hstack([lo[:, None] + (hi - lo)[:, None] * u for lo, hi in bounds])
    x = np.insert(x, wall[0], wall[2], axis=0)
    x = x[:, problem.domain.contains(x)]
    held = np.array([shape.contains(x, -shape.slack()) for shape in shapes], float).T
    signal = np.real_if_close(wall_signal(pointwise, wall)(x))
    steps = np.linalg.lstsq(held, signal, rcond=None)[0]
    if np.abs(held @ steps - signal).max(initial=0) > 1e-12 * np.abs(signal).max(initial=0):
        return {}  # some overlap in part
    return dict(zip(shapes, steps.tolist(), strict=True))


def mirrors(
    pointwise: PointwiseProblem, pieces: Sequence[Shape] = (), carried: bool = False
) -> tuple[Mirror, ...] | None:
    """The images that meet the conditions on the domain's walls, if any can.

    They need not do so within the `pieces`, nor meet data that is `carried` by other means.
    """
    problem = pointwise.problem
    box = problem.domain.box
    if box is not problem.domain.outer or not box.open_axes:
        return ()
    if len(box.open_axes) < pointwise.dim:
        return None
    far = (pointwise.far_points(distance) for distance in (10, 1e3))
    points = np.hstack([pointwise.near_points, *far]) if box.walls else np.empty(0)
    pieces = [*pieces, *wall_patches(pointwise)]
    found = []
    for wall in box.walls:
        axis, _, position, name = wall
        if any(shape not in pieces for shape in shapes_on_wall(problem, wall)):
            return None
        g, alpha, _ = problem.boundary[name].rebuilt(lambda data: data.within(frozenset()))
        if not (alpha is None or alpha.zero):
            return None
        found.append((axis, position, -1.0 if alpha is None else 1.0))
        if carried:
            continue
        # Data that is not known to be constant could hide a narrow bump, unless it is u∞ itself.
        if g.constant is None and pointwise.background.constant is not None:
            return None
        x = np.where(np.arange(pointwise.dim)[:, None] == axis, position, points)
        x = problem.with_time(x[:, first_holder(tuple(pieces), x, generous=True) == len(pieces)])
        if wall_signal(pointwise, wall)(x).any():
            return None
    return tuple(found)


def kernel_for(
    pointwise: PointwiseProblem,
    label: int,
    images: tuple[Mirror, ...] = (),
    bounded: bool = False,
    shift: complex = 0,
) -> Kernel:
    """The fundamental solution of a material. Everything that uses sources gets it here."""
    kappa = screening(pointwise, label, shift) or 0j
    standing = bounded and not kappa.real and not pointwise.problem.coefficients.radiating
    kernel = FreeSpace(kappa, real=standing)
    return Mirrored(kernel, images) if images else kernel


def source_subnet(
    pointwise: PointwiseProblem,
    infinity: Infinity | None,
    label: int,
    kernel: Kernel,
    centers: Array,
    extras: Sequence[Network] = (),
) -> Subnet:
    """Sources, with whatever else their span needs. `infinity` is None in a bounded region."""
    parts = [part for part in (Sources(centers, kernel), *extras) if part.width]
    net_charge = parts[0].select(np.zeros(1, int))
    logarithms = kernel.grows(pointwise.dim)
    if logarithms:
        parts = [Neutral.of(Joined(tuple(parts)) if len(parts) > 1 else parts[0])]

    near_field = pointwise.near_field
    axes = tuple(range(pointwise.dim))
    constant = Radial("constant", near_field.center, near_field.length, axes)
    if infinity is None:
        if logarithms:
            parts.append(net_charge)
        parts += _slow_features(pointwise, label, kernel, centers)
    elif infinity.limit:
        parts.append(net_charge if infinity.limit == "log" and logarithms else constant)
    limiting = infinity is not None and infinity.limit is not None
    return Subnet(Joined(tuple(parts)) if len(parts) > 1 else parts[0], label, limiting)


def _slow_features(
    pointwise: PointwiseProblem, label: int, kernel: Kernel, centers: Array
) -> list[Network]:
    """For a bounded region: its level, which sources would give only by cancelling, and the
    response to a constant source.
    """
    middle = centers.mean(1)
    reach = float(np.linalg.norm(centers - middle[:, None], axis=0).max())
    if kernel.rate * reach > SLOW_PHASE:
        return [Radial("constant", middle, reach, ())]
    square = complex(kernel.screening**2)
    return [
        Regular(
            middle,
            reach,
            square if square.imag else square.real,
            has_source(pointwise, label) is not False,
        )
    ]
