"""The fundamental solution of a material, and the network of sources that it then gets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..analysis.infinity import Infinity
from ..analysis.media import Layers, Medium, conductance_of, flat_layers, medium_of
from ..analysis.pointwise import PointwiseProblem
from ..assembly.batches import Subnet
from ..core import Array
from ..networks.base import Joined, Network, Neutral, Radial, Regular
from ..networks.images import Stack
from ..networks.kernels import FreeSpace, Kernel
from ..networks.layers import Layered
from ..networks.rings import Centered, Rings
from ..networks.sources import Sources
from ..networks.wrappers import Mirror, Mirrored, Stretched
from .free_space import has_source, outer_labels

KERNEL_SHARE = 0.03  # of the tolerance, for the images of layers
SLOW_PHASE = 4.0  # κ times the radius of a region, up to which its solution is near a constant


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
