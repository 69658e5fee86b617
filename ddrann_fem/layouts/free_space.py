"""When a material needs no equation rows, and the network of sources that it then gets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..analysis.infinity import Infinity
from ..analysis.pointwise import PointwiseProblem
from ..analysis.walls import wall_signal
from ..assembly.batches import Subnet
from ..core import Array
from ..geometry.shapes import Domain
from ..networks.base import Joined, Network, Radial, Regular
from ..networks.kernels import FreeSpace, Kernel, Mirror, Mirrored
from ..networks.sources import Sources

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


def has_parts(domain: Domain, wall: tuple[int, float, float, str]) -> bool:
    """Whether some of a wall may have another name, and so another condition."""
    axis, _, position, _ = wall
    shapes = (part.shape for part in domain.parts_of(domain.box))
    return any(
        s.bounds[0][axis] - s.slack() <= position <= s.bounds[1][axis] + s.slack() for s in shapes
    )


def mirrors(pointwise: PointwiseProblem) -> tuple[Mirror, ...] | None:
    """The images that meet the conditions on the domain's walls, if any can."""
    problem = pointwise.problem
    box = problem.domain.box
    if box is not problem.domain.outer or not box.open_axes:
        return ()
    if len(box.open_axes) < pointwise.dim or any(has_parts(problem.domain, w) for w in box.walls):
        return None
    found = []
    for wall in box.walls:
        axis, _, position, name = wall
        g, alpha, _ = problem.boundary[name]
        # Data that is not known to be constant could hide a narrow bump, unless it is u∞ itself.
        if g.constant is None and pointwise.background.constant is not None:
            return None
        far = (pointwise.far_points(distance) for distance in (10, 1e3))
        x = problem.with_time(np.hstack([pointwise.near_points, *far]))
        if not (alpha is None or alpha.zero) or wall_signal(pointwise, wall)(x).any():
            return None
        found.append((axis, position, -1.0 if alpha is None else 1.0))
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
    parts = [Sources(centers, kernel), *(extra for extra in extras if extra.width)]
    # Far away, a sum of logarithms decays only if its charges cancel.
    logarithms = kernel.grows(pointwise.dim)
    if logarithms:
        parts[0] = Sources(centers[:, 1:], kernel)
        parts = [_with_sink(part, centers[:, 0]) for part in parts]

    near_field = pointwise.near_field
    axes = tuple(range(pointwise.dim))
    net_charge = Sources(centers[:, :1], kernel)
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


def _with_sink(network: Network, sink: Array) -> Network:
    if isinstance(network, Sources) and network.moments is None:
        return replace(network, sink=sink)
    return network
