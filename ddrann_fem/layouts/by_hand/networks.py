"""Draw the network of a region that is set by hand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from ...analysis.infinity import Infinity
from ...analysis.pointwise import PointwiseProblem
from ...assembly.batches import Subnet
from ...core import Array, positive, reals
from ...errors import ProblemError
from ...geometry.centers import behind
from ...methods.regions import FarFeatures, Features, SineFeatures, SourceFeatures, TensorFeatures
from ...networks.base import Joined, Network, Radial
from ...networks.mapped import Affine, Inverted
from ...networks.tensor import TensorNetwork
from ...networks.waves import Waves
from ..free_space import has_source, screening
from ..kernel_choice import kernel_for, source_subnet
from ..patches.style import PatchStyle
from ..wall_images import mirrors


@dataclass(frozen=True, eq=False)
class Site:
    """What a network may know of its region.

    `rim` holds points of its bounded boundaries and interfaces, and `normal` their outward normals.
    `inner` holds points inside it, and `holds` says whether points are.
    """

    pointwise: PointwiseProblem
    infinity: Infinity
    label: int
    bounded: bool
    inner: Array
    rim: Array
    normal: Array
    holds: Any
    rng: np.random.Generator


@singledispatch
def subnet_for(features: Features, count: int, site: Site) -> Subnet:
    """`count` features of this kind, drawn for one material of a region."""
    raise ProblemError(f"{features!r} is no kind of features. Use one from dd.expert.")


def _waves(count: int, dim: int, inputs: int, bandwidth: float | None, rng: Any) -> Waves:
    if bandwidth is None:
        bandwidth = PatchStyle.choose(dim, 1e-8, 0, count).bandwidth * (dim / inputs) ** 0.5
    return Waves.draw(count, inputs, positive(bandwidth, "bandwidth"), rng)


@subnet_for.register
def _tensor(features: TensorFeatures, count: int, site: Site) -> Subnet:
    dim, activations = len(site.inner), features.activations(len(site.inner))
    center, length = reals(features.center, "center"), reals(features.length, "length")
    if len(activations) != dim or {center.size, length.size} - {1, dim}:
        raise ProblemError(
            f"The network has {dim} inputs, so activation, center and length must each be one "
            f"value or {dim}."
        )
    bounds, centered = features.bounds or (0, features.scale), features.strategy == "centered"
    widths = (*features.hidden, count)
    network = TensorNetwork.draw(widths, activations, bounds, features.scale, centered, site.rng)
    return Subnet(Affine(network, center + np.zeros(dim), np.eye(dim) / length), site.label)


@subnet_for.register
def _sines(features: SineFeatures, count: int, site: Site) -> Subnet:
    if not site.bounded:
        raise ProblemError("SineFeatures need a bounded region. Use FarFeatures for this one.")
    x = np.hstack([site.inner, site.rim])
    lo, hi = x.min(1), x.max(1)
    waves = _waves(count, len(x), len(x), features.bandwidth, site.rng)
    return Subnet(Affine(waves, (lo + hi) / 2, np.diag(2 / (hi - lo))), site.label)


@subnet_for.register
def _far(features: FarFeatures, count: int, site: Site) -> Subnet:
    pointwise, infinity, dim = site.pointwise, site.infinity, len(site.inner)
    axes, mapping = pointwise.problem.domain.box.open_axes, pointwise.mapping
    center = (
        mapping.center
        if features.center is None
        else reals(features.center, "center") + 0 * mapping.center
    )
    x = np.hstack([site.inner, site.rim])
    center = np.append(center, x[pointwise.dim :].mean(1))
    offsets = x - center[:, None]
    radii = np.linalg.norm(offsets[list(axes)], axis=0)
    if site.bounded or radii.min() < 1e-3 * np.median(radii[-site.rim.shape[1] :]):
        raise ProblemError(
            "FarFeatures need an unbounded region that keeps away from their center. Put a "
            "bounded region before them, or give center= inside a hole."
        )
    offsets[list(axes)] /= radii
    lo, hi = np.append(offsets.min(1), 0), np.append(offsets.max(1), 1)
    decay = (pointwise.problem.domain.far_dim - 1) / 2 if infinity.wavenumber else 1.0
    decay = decay if features.decay is None else positive(features.decay, "decay")
    half = np.where(hi > lo, (hi - lo) / 2, 1)
    waves = _waves(count, dim, dim + 1, features.bandwidth, site.rng)
    if (flat := hi == lo).any():  # on a half-line x/r is constant, and gets no frequency
        frequencies = np.zeros((waves.width // 2, dim + 1))
        frequencies[:, ~flat] = _waves(count, dim, dim, features.bandwidth, site.rng).frequencies
        waves = Waves(frequencies)
    network: Network = Inverted(
        waves, center, axes, radii.min(), decay, infinity.wavenumber.real, (lo + hi) / 2, half
    )
    if infinity.limit:
        network = Joined((network, Radial(infinity.limit, center, infinity.unit, axes)))
    return Subnet(network, site.label, infinity.limit is not None)


@subnet_for.register
def _sources(features: SourceFeatures, count: int, site: Site) -> Subnet:
    from scipy.spatial import KDTree

    pointwise, label = site.pointwise, site.label
    if screening(pointwise, label) is None or not site.rim.size:
        raise ProblemError(
            "SourceFeatures need a region with a boundary, and a steady linear equation in 2D "
            "or 3D with constant coefficients. Use FarFeatures or SineFeatures."
        )
    if has_source(pointwise, label):
        raise ProblemError("SourceFeatures need a region with no source. Use SineFeatures.")
    pick = np.linspace(0, site.rim.shape[1], count + 1, endpoint=False).astype(int)
    x, normal = site.rim[:, np.unique(pick)], site.normal[:, np.unique(pick)]
    spacing = KDTree(x.T).query(x.T, k=min(2 * pointwise.dim - 1, x.shape[1]))[0][:, -1]
    depth = np.minimum(positive(features.depth, "depth") * spacing, np.ptp(site.rim, axis=1).max())
    centers = behind(x, normal, spacing, depth, site.rim, site.holds, site.rng)
    if centers.shape[1] < 2:
        raise ProblemError("There is no room for sources behind the region. Raise their count.")
    images = () if site.bounded else mirrors(pointwise) or ()
    kernel = kernel_for(pointwise, label, images, site.bounded)
    return source_subnet(pointwise, None if site.bounded else site.infinity, label, kernel, centers)
