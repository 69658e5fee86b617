"""Materials that have a fundamental solution, and flat layers of them that share one."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.shapes import Shape
from ..networks.jets import IDENTITY
from ..problem.data import Data, Stack
from ..problem.problem import Problem
from .pointwise import PointwiseProblem, difference

ISOTROPIC = 1e-14  # of β: smaller differences between its directions are rounding
SAME = 1e-12  # and of u∞ on the two sides of an interface
LAYER_PROBES = 200  # points on each bounded material, which show whether a layer divides it


class Medium(NamedTuple):
    """In the coordinates transform·x, and for u·e^(−drift·x), the operator is β(−Δ + κ²).

    Both are those of the full space, and None if they change nothing. Waves have κ = −ik.
    """

    conductance: complex
    kappa: complex
    transform: Array | None = None
    drift: Array | None = None

    @property
    def plain(self) -> bool:
        return self.transform is None and self.drift is None

    def has_mirror(self, axis: int) -> bool:
        """Whether a reflection along this axis keeps the operator."""
        skew = self.transform is not None and np.delete(self.transform[axis], axis).any()
        return not (skew or (self.drift is not None and self.drift[axis]))


def conductance_of(beta: Array, angles: int = 0) -> complex:
    """The geometric mean of a constant β over all directions, with the `angles` of a symmetry."""
    if not beta.ndim:
        return beta.item()
    ratio = np.linalg.det(beta / beta[0, 0])
    return (beta[0, 0] * ratio ** (1 / (len(beta) + angles))).item()


def medium_of(pointwise: PointwiseProblem, label: int, shift: complex = 0) -> Medium | None:
    """That of a material's operator plus `shift`, if its coefficients are constant."""
    problem = pointwise.problem
    c = pointwise.coefficients(label)
    beta, gamma, velocity = c.beta.constant, c.gamma.constant, c.velocity.constant
    if (
        beta is None
        or gamma is None
        or velocity is None
        or not _is_chargeless(c.preflux, problem, label)
    ):
        return None
    if not c.drift.zero or c.reaction or (problem.t_end and not shift) or not beta.any():
        return None
    dim = pointwise.dim
    angles = problem.domain.full_dim - dim
    conductance = conductance_of(beta, angles)
    transform = drift = None
    if beta.ndim and not np.allclose(beta / conductance, np.eye(dim), 0, ISOTROPIC):
        shape = np.real_if_close(beta / conductance)
        if np.iscomplexobj(shape) or not np.allclose(shape, shape.T, 0, ISOTROPIC):
            return None
        sizes, axes = np.linalg.eigh(shape)
        transform = (axes / np.sqrt(sizes)) @ axes.T
        transform[np.abs(transform) < ISOTROPIC] = 0
    square = complex((gamma + shift) / conductance)
    if velocity.any():
        drift = (velocity if transform is None else transform @ velocity) / (2 * conductance)
        if np.iscomplexobj(drift) or (square.real < 0 and not shift):
            return None
        square += float(drift @ drift)
    standing = square.imag == 0 and square.real < 0
    kappa = -1j * np.sqrt(-square.real) if standing else np.sqrt(square)
    medium = Medium(conductance, kappa, transform, drift)
    if drift is not None and kappa.real < (1 - ISOTROPIC) * np.linalg.norm(drift):
        return None  # its field would grow downstream
    if angles and not medium.has_mirror(0):
        return None
    return medium


def _is_chargeless(preflux: Data, problem: Problem, label: int) -> bool:
    """Whether each component is constant along its own axis, and with a symmetry none is radial."""
    if preflux.constant is not None:
        return not (problem.symmetry and preflux.constant.ravel()[0])
    bounded = any(shape.bounded for shape in problem.geometry.inside(label))
    entries = preflux.entries if bounded and isinstance(preflux, Stack) else ()
    if not entries or (problem.symmetry and not entries[0].zero):
        return False
    return all(entry.derivative(axis, 1.0).zero for axis, entry in enumerate(entries))


class Layers(NamedTuple):
    """Layer i lies between faces[i] and faces[i + 1] along the `axis`, and has labels[i]."""

    axis: int
    faces: tuple[float, ...]
    labels: tuple[int, ...]
    shapes: tuple[Shape, ...]


@lru_cache(maxsize=8)
def flat_layers(pointwise: PointwiseProblem, shift: complex = 0) -> Layers | None:
    """If the materials that reach infinity are layers, which have one kernel in common."""
    problem = pointwise.problem
    domain = problem.domain
    box = domain.box
    shapes = tuple(shape for shape in problem.geometry.materials if not shape.bounded)
    if not shapes or pointwise.dim == 1 or len(box.open_axes) < pointwise.dim:
        return None
    ends = np.array([bound for shape in shapes for bound in shape.bounds])
    within = (ends > box.lo) & (ends < box.hi)
    axes = np.flatnonzero(within.any(0)).tolist()
    if len(axes) != 1 or (domain.symmetry and axes == [0]):
        return None
    (axis,) = axes
    planes = np.unique(ends[within[:, axis], axis])
    faces = (float(box.lo[axis]), *planes.tolist(), float(box.hi[axis]))
    layers = Layers(axis, faces, _labels_between(pointwise, axis, planes), shapes)
    media = [medium_of(pointwise, label, shift) for label in layers.labels]
    kappas = {own.kappa if own and own.plain else 1j for own in media}
    if len(kappas) > 1 or kappas.pop().imag or _divides_a_material(pointwise, layers):
        return None
    return layers if _background_fits(pointwise, layers) else None


def _far_along(pointwise: PointwiseProblem, axis: int, heights: Array) -> Array:
    """Points at these heights, beyond all bounded shapes."""
    box = pointwise.problem.domain.box
    near_field = pointwise.near_field
    aside = near_field.center + 3 * near_field.length * np.where(np.isinf(box.hi), 1, -1)
    return np.where(np.arange(pointwise.dim)[:, None] == axis, heights, aside[:, None])


def _labels_between(pointwise: PointwiseProblem, axis: int, planes: Array) -> tuple[int, ...]:
    heights = np.append(np.nextafter(planes, -np.inf), np.nextafter(planes[-1], np.inf))
    return tuple(pointwise.problem.geometry.material(_far_along(pointwise, axis, heights)).tolist())


def _divides_a_material(pointwise: PointwiseProblem, layers: Layers) -> bool:
    """Whether a bounded material has two labels, for two layers."""
    geometry = pointwise.problem.geometry
    found: set[int] = set()
    for shape in (shape for shape in geometry.materials if shape.bounded):
        for contact in geometry.probe(shape, pointwise.near_field, LAYER_PROBES):
            found.update(contact.labels)
    kinds = [geometry.inside(label) - set(layers.shapes) for label in found - set(layers.labels)]
    return len(set(kinds)) < len(kinds)


def _background_fits(pointwise: PointwiseProblem, layers: Layers) -> bool:
    """Whether u∞ and the polarization meet the conditions between the layers by themselves."""
    normal = np.eye(pointwise.dim)[:, [layers.axis]]
    x = np.hstack([pointwise.near_points[:, ::8], pointwise.far_points(10, 8)])
    for plane, *sides in zip(layers.faces[1:], layers.labels, layers.labels[1:], strict=False):
        x[layers.axis] = plane
        y = pointwise.problem.with_time(x)
        values = [pointwise.known(IDENTITY, y, label) for label in sides]
        fluxes = [pointwise.known_flux(y, normal, label) for label in sides]
        if any(difference(below, above, SAME).any() for below, above in (values, fluxes)):
            return False
    return True
