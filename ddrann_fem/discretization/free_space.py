"""When a material needs no equation rows, and the network of sources that it then gets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core import Array
from ..networks.base import Joined, Network, Radial
from ..networks.sources import Mirror, Sources
from ..problem.infinity import Infinity
from ..problem.model import Model
from .layout import Zone


def screening(model: Model, label: int) -> complex | None:
    """κ, if the material's operator is β(−Δ + κ²) with a constant scalar β. Waves have κ = −ik."""
    c = model.coefficients(label)
    beta, gamma = c.beta.constant, c.gamma.constant
    if beta is None or gamma is None or not (c.velocity.zero and c.drift.zero and c.preflux.zero):
        return None
    if c.reaction or model.problem.t_end or model.dim == 1:
        return None
    if beta.ndim and not np.array_equal(beta, beta[0, 0] * np.eye(model.dim)):
        return None
    square = complex(gamma / beta.flat[0])
    return -1j * np.sqrt(-square.real) if square.imag == 0 and square.real < 0 else np.sqrt(square)


def constant_source(model: Model, label: int) -> complex | None:
    """The source that the networks of a material see, if it is constant."""
    if (constant := model.coefficients(label).source.constant) is None:
        return None
    if model.background.zero or not model.lifted(label):
        return constant.item()
    values = model.source(np.hstack([model.near_points, model.far_points(20)]), label)
    return values[0].item() if (values == values[0]).all() else None


def mirrors(model: Model) -> tuple[Mirror, ...] | None:
    """The images that meet the conditions on the domain's walls, if any can."""
    problem, box = model.problem, model.problem.domain.box
    if box is not problem.domain.outer or not box.open_axes:
        return ()
    if len(box.open_axes) < model.dim:
        return None
    found = []
    for axis, sign, position, name in box.walls:
        g, alpha = problem.boundary[name]
        x = np.hstack([model.near_points, model.far_points(10), model.far_points(1e3)])
        x[axis] = position
        x = x[:, problem.domain.contains(x)]
        normal = np.repeat(sign * np.eye(model.dim)[:, axis, None], x.shape[1], axis=1)
        # Data that is not known to be constant could hide a narrow bump, unless it is u∞ itself.
        if g.constant is None and model.background.constant is not None:
            return None
        if not (alpha is None or alpha.zero) or model.condition_value(name, x, normal, 0).any():
            return None
        found.append((axis, position, -1.0 if alpha is None else 1.0))
    return tuple(found)


def source_zone(
    model: Model,
    infinity: Infinity | None,
    label: int,
    images: tuple[Mirror, ...],
    centers: Array,
    extras: Sequence[Sources] = (),
) -> Zone:
    """A zone of sources, with whatever else its span needs. `infinity` is None if it is bounded."""
    kappa, frame = screening(model, label) or 0j, model.frame
    sink = None
    # Far away, a sum of logarithms decays only if its charges cancel.
    if model.dim == 2 and not kappa and all(sign > 0 for _, _, sign in images):
        sink, centers = centers[:, 0], centers[:, 1:]
    real = infinity is None and not kappa.real and not model.problem.coefficients.radiating
    parts: list[Network] = [Sources(centers, kappa, None, images, sink, real)]
    for extra in (extra for extra in extras if extra.width):
        own_sink = sink if extra.moments is None else None
        parts.append(replace(extra, kappa=kappa, mirrors=images, sink=own_sink, real=real))
    axes = tuple(range(model.dim))
    constant = Radial("constant", frame.center, frame.length, axes)
    if infinity is None:
        if sink is not None:
            parts.append(Sources(sink[:, None], 0j))
        if not kappa and constant_source(model, label):
            parts.append(Radial("square", centers.mean(1), frame.length, axes))
        parts.append(constant)
    elif infinity.limit == "log" and sink is not None:
        parts.append(Sources(sink[:, None], 0j, None, images))
    elif infinity.limit:
        parts.append(constant)
    limiting = infinity is not None and infinity.limit is not None
    return Zone(Joined(tuple(parts)) if len(parts) > 1 else parts[0], label, limiting)
