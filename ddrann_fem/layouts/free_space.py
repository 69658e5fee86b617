"""When a material needs no equation rows, and the network of sources that it then gets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from ..analysis.infinity import Infinity
from ..analysis.media import Layers, Medium, conductance_of, flat_layers, medium_of
from ..analysis.pointwise import PointwiseProblem
from ..analysis.walls import Wall, wall_signal
from ..assembly.batches import Subnet
from ..core import Array, lattice
from ..geometry.materials import MaterialGeometry
from ..geometry.partition import first_holder
from ..geometry.shapes import Shape
from ..networks.base import Joined, Network, Neutral, Radial, Regular
from ..networks.images import Stack
from ..networks.kernels import FreeSpace, Kernel, Mirror, Mirrored, Stretched
from ..networks.layers import Layered
from ..networks.rings import Centered, Rings
from ..networks.sources import Sources
from ..problem.data import shape_groups, smooth_parts
from ..problem.problem import Problem

MATERIAL_PROBES = 200  # points on each shape, at which the materials beside it are looked up
WALL_PROBES = 400  # in the box around each shape on a wall
KERNEL_SHARE = 0.03  # of the tolerance, for the images of layers
SLOW_PHASE = 4.0  # κ times the radius of a region, up to which its solution is near a constant


def screening(pointwise: PointwiseProblem, label: int, shift: complex = 0) -> complex | None:
    """κ, if a material in 2D or 3D has a fundamental solution. Waves have κ = −ik."""
    medium = medium_of(pointwise, label, shift) if pointwise.dim > 1 else None
    return None if medium is None else medium.kappa


def outer_labels(pointwise: PointwiseProblem, shift: complex = 0) -> tuple[int, ...]:
    """The materials that reach infinity, if they have one kernel. The first stands for all."""
    layers = flat_layers(pointwise, shift)
    return tuple(dict.fromkeys(layers.labels)) if layers else (0,)


def bodies_of(pointwise: PointwiseProblem, shift: complex = 0) -> tuple[Shape, ...]:
    """The shapes whose conditions no kernel meets by itself."""
    geometry = pointwise.problem.geometry
    layers = flat_layers(pointwise, shift)
    shapes = geometry.shapes if geometry.domain.outer.bounded else geometry.cutters
    return tuple(shape for shape in shapes if not layers or shape not in layers.shapes)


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
    outer = outer_labels(pointwise, shift)
    if screening(pointwise, outer[0], shift) is None:
        return None
    if carried:
        return None if geometry.materials else {0: False}
    labels = set(outer)
    for shape in geometry.materials:
        for contact in geometry.probe(shape, pointwise.near_field, MATERIAL_PROBES):
            labels.update(contact.labels)
    sourced = {}
    for label in sorted(labels):
        medium = medium_of(pointwise, label, shift)
        if medium is None or (own := has_source(pointwise, label)) is None:
            return None
        unbounded = label in outer and not geometry.domain.outer.bounded
        if own and (unbounded or geometry.domain.order or not medium.plain):
            return None
        sourced[label] = own
    return sourced


def touch_a_wall(geometry: MaterialGeometry) -> bool:
    """Whether some bounded material reaches a wall of an unbounded domain."""
    walls = [] if geometry.domain.outer.bounded else geometry.domain.walls
    return any(
        sign * shape.bounds[sign > 0][axis] >= sign * position
        for shape in geometry.materials
        for axis, sign, position, _ in walls
        if shape.bounded
    )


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
    media = [medium_of(pointwise, label) for label in labels or ()]
    if not media or not all(own and own.plain and not own.kappa for own in media):
        return {}
    if np.isinf(bounds).any() or flat_layers(pointwise):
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
    pointwise: PointwiseProblem,
    pieces: Sequence[Shape] = (),
    carried: bool = False,
    shift: complex = 0,
) -> tuple[Mirror, ...] | None:
    """The images that meet the conditions on the domain's walls, if any can. A Robin wall has the
    sign 0.

    They need not do so within the `pieces`, nor meet data that is `carried` by other means.
    """
    problem = pointwise.problem
    box = problem.domain.box
    if box is not problem.domain.outer or not box.open_axes:
        return ()
    if len(box.open_axes) < pointwise.dim:
        return None
    far = (pointwise.far_points(distance) for distance in (10, 1e3))
    points = np.hstack([pointwise.near_points, *far]) if problem.domain.walls else np.empty(0)
    pieces = [*pieces, *wall_patches(pointwise)]
    found = []
    for wall in problem.domain.walls:
        axis, _, position, name = wall
        if any(shape not in pieces for shape in shapes_on_wall(problem, wall)):
            return None
        if (sign := image_sign(pointwise, wall, shift)) is None:
            return None
        found.append((axis, position, sign))
        g = problem.boundary[name].g.within(frozenset())
        if carried:
            continue
        # Data that is not known to be constant could hide a narrow bump, unless it is u∞ itself.
        if g.constant is None and pointwise.background.constant is not None:
            return None
        x = np.where(np.arange(pointwise.dim)[:, None] == axis, position, points)
        x = problem.with_time(x[:, first_holder(tuple(pieces), x, generous=True) == len(pieces)])
        if wall_signal(pointwise, wall)(x).any():
            return None
    return tuple(found) if sum(not sign for _, _, sign in found) <= 1 else None


def image_sign(pointwise: PointwiseProblem, wall: Wall, shift: complex) -> float | None:
    """−1 if u is given on a wall, 1 if its flux is, 0 for Robin's; or None if no images fit."""
    axis, _, _, name = wall
    problem = pointwise.problem
    medium = medium_of(pointwise, outer_labels(pointwise, shift)[0], shift)
    if (medium and not medium.has_mirror(axis)) or (problem.symmetry and axis == 0):
        return None
    alpha = problem.boundary[name].alpha
    alpha = alpha and alpha.within(frozenset())
    if alpha is None or alpha.zero:
        return -1.0 if alpha is None else 1.0
    layers = flat_layers(pointwise, shift)
    if alpha.constant is None or alpha.constant.imag or alpha.constant.real < 0:
        return None
    if not medium or not medium.plain or medium.kappa.imag or (layers and layers.axis != axis):
        return None
    return None if touch_a_wall(problem.geometry) else 0.0


def kernel_for(
    pointwise: PointwiseProblem,
    label: int,
    images: tuple[Mirror, ...] = (),
    bounded: bool = False,
    shift: complex = 0,
    tol: float = 1e-8,
) -> Kernel:
    """The fundamental solution of a material. Everything that uses sources gets it here.

    In layers it is for the conductance of the first, and good enough for `tol`.
    """
    medium = medium_of(pointwise, label, shift)
    assert medium is not None
    waves = pointwise.problem.coefficients.radiating
    kernel = free_kernel(pointwise, medium, bounded and not medium.kappa.real and not waves)
    if label in outer_labels(pointwise, shift) and (found := _stack(pointwise, images, shift)):
        axis, stack = found
        kernel = Layered.of(kernel, axis, stack, KERNEL_SHARE * tol)
        images = tuple(mirror for mirror in images if mirror[0] != axis)
    elif any(not sign for _, _, sign in images) or any(not medium.has_mirror(m[0]) for m in images):
        return kernel  # a bounded material that needs none of them
    return Mirrored(kernel, images) if images else kernel


def free_kernel(pointwise: PointwiseProblem, medium: Medium, standing: bool = False) -> Kernel:
    """That of a medium with no walls."""
    symmetry = pointwise.problem.domain.symmetry
    drift = () if medium.drift is None else tuple(medium.drift.tolist())
    kernel: Kernel = FreeSpace(medium.kappa, standing, drift)
    if symmetry and pointwise.dim == 1:
        return Centered(kernel, symmetry.dim)
    if symmetry:
        in_space = FreeSpace(medium.kappa, standing, drift and (0.0, *drift))
        kernel = Rings(in_space, symmetry.order)
    if medium.transform is None:
        return kernel
    return Stretched(kernel, tuple(map(tuple, medium.transform.tolist())))


def _stack(
    pointwise: PointwiseProblem, images: tuple[Mirror, ...], shift: complex
) -> tuple[int, Stack] | None:
    """The axis and the layers, with the wall across that axis. A Robin wall makes one layer."""
    problem = pointwise.problem
    box = problem.domain.box
    layers = flat_layers(pointwise, shift)
    for axis in (axis for axis, _, sign in images if not sign and layers is None):
        layers = Layers(axis, (float(box.lo[axis]), float(box.hi[axis])), (0,), ())
    if layers is None:
        return None
    betas = tuple(conductance(pointwise, label) for label in layers.labels)
    faces = [-np.inf, *layers.faces[1:-1], np.inf]
    alpha = 0.0
    for axis, sign, position, name in problem.domain.walls:
        if axis == layers.axis and any(mirror[0] == axis for mirror in images):
            faces[-int(sign > 0)] = position
            given = problem.boundary[name].alpha
            value = None if given is None else given.within(frozenset()).constant
            alpha = np.inf if value is None else float(value.real)
    return layers.axis, Stack(tuple(faces), betas, alpha)


def conductance(pointwise: PointwiseProblem, label: int) -> complex:
    """What the flux of a kernel is multiplied by, in a material with a constant β."""
    beta = pointwise.coefficients(label).beta.constant
    assert beta is not None
    return conductance_of(beta, pointwise.problem.domain.full_dim - pointwise.dim)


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
    domain = pointwise.problem.domain
    medium = medium_of(pointwise, label, shift=1)  # any shift, for a problem in time
    if domain.order:
        return []
    middle = centers.mean(1)
    middle[0] *= domain.symmetry is None
    reach = float(np.linalg.norm(centers - middle[:, None], axis=0).max())
    if kernel.rate * reach > SLOW_PHASE or not (medium and medium.plain):
        return [Radial("constant", middle, reach, ())]
    square = complex(kernel.screening**2)
    return [
        Regular(
            middle,
            reach,
            square if square.imag else square.real,
            has_source(pointwise, label) is not False,
            domain.full_dim - domain.dim,
        )
    ]
