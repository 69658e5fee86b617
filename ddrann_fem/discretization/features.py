"""Networks for regions that are set by hand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..core import Array, one_of, positive, reals, stored, whole
from ..errors import ProblemError
from ..geometry.centers import behind
from ..geometry.shapes import Shape
from ..networks.activations import lookup
from ..networks.base import Joined, Network, Radial
from ..networks.mapped import Affine, Inverted
from ..networks.tensor import TensorNetwork
from ..networks.waves import Waves
from ..problem.infinity import Infinity
from ..problem.model import Model
from .free_space import constant_source, mirrors, screening, source_zone
from .layout import Zone
from .patches import PatchStyle


@dataclass(frozen=True, eq=False)
class Site:
    """What a network may know of its region.

    `rim` holds points of its bounded boundaries and interfaces, and `normal` their outward normals.
    `inner` holds points inside it, and `holds` says whether points are.
    """

    model: Model
    infinity: Infinity
    label: int
    bounded: bool
    inner: Array
    rim: Array
    normal: Array
    holds: Any
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Features(ABC):
    """`count` features. If it is None, the count grows until the tolerance is met."""

    count: int | None = None
    solves_equation = False

    def __post_init__(self) -> None:
        if self.count is not None:
            whole(self.count, "The number of features")

    @abstractmethod
    def zone(self, count: int, site: Site) -> Zone: ...


@stored
@dataclass(frozen=True, eq=False)
class TensorFeatures(Features):
    """∏ⱼ ρⱼ(wⱼxⱼ + bⱼ), with w uniform in (−scale, scale).

    `activation` is "gaussian", "tanh", "sine", "cis" (e^(iz)) or an `Activation`, or a list with
    one for each axis, time last. With the "uniform" `strategy` b is drawn like w; with "centered"
    each neuron's centre is uniform in [−1, 1]. `bounds` = (least, greatest) replaces the range of
    |w|. `hidden` lists the widths of earlier hidden layers. The input is (x − center) / length.
    """

    activation: Any = "gaussian"
    _: KW_ONLY
    scale: float = 1.0
    strategy: str = "centered"
    bounds: tuple[float, float] | None = None
    hidden: tuple[int, ...] = ()
    center: Any = 0.0
    length: Any = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        positive(self.scale, "scale")
        one_of(self.strategy, ["uniform", "centered"], "strategy")
        for activation in self._activations(1):
            lookup(activation)
        for width in self.hidden:
            whole(width, "The width of a hidden layer")
        if self.bounds is not None:
            bounds = reals(self.bounds, "bounds")
            if bounds.shape != (2,) or not 0 <= bounds[0] <= bounds[1] or not bounds[1]:
                raise ProblemError(f"bounds must be (least, greatest) of |w|, not {self.bounds!r}.")
        if (reals(self.length, "length") <= 0).any():
            raise ProblemError(f"length must be positive, but is {self.length!r}.")

    def _activations(self, dim: int) -> tuple[Any, ...]:
        many = isinstance(self.activation, list | tuple)
        return tuple(self.activation) if many else (self.activation,) * dim

    def zone(self, count: int, site: Site) -> Zone:
        dim, activations = len(site.inner), self._activations(len(site.inner))
        center, length = reals(self.center, "center"), reals(self.length, "length")
        if len(activations) != dim or {center.size, length.size} - {1, dim}:
            raise ProblemError(
                f"The network has {dim} inputs, so activation, center and length must each be one "
                f"value or {dim}."
            )
        bounds, centered = self.bounds or (0, self.scale), self.strategy == "centered"
        widths = (*self.hidden, count)
        network = TensorNetwork.draw(widths, activations, bounds, self.scale, centered, site.rng)
        return Zone(Affine(network, center + np.zeros(dim), np.eye(dim) / length), site.label)


@stored
@dataclass(frozen=True, eq=False)
class SineFeatures(Features):
    """Sines on a bounded region, with frequencies up to `bandwidth` per half-width."""

    _: KW_ONLY
    bandwidth: float | None = None

    def zone(self, count: int, site: Site) -> Zone:
        if not site.bounded:
            raise ProblemError("SineFeatures need a bounded region. Use FarFeatures for this one.")
        x = np.hstack([site.inner, site.rim])
        lo, hi = x.min(1), x.max(1)
        waves = _waves(count, len(x), len(x), self.bandwidth, site.rng)
        return Zone(Affine(waves, (lo + hi) / 2, np.diag(2 / (hi - lo))), site.label)


def _waves(count: int, dim: int, inputs: int, bandwidth: float | None, rng: Any) -> Waves:
    if bandwidth is None:
        bandwidth = PatchStyle.choose(dim, 1e-8, 0, count).bandwidth * (dim / inputs) ** 0.5
    return Waves.draw(count, inputs, positive(bandwidth, "bandwidth"), rng)


@stored
@dataclass(frozen=True, eq=False)
class FarFeatures(Features):
    """q^decay times sines of x/r and q, where q = R/r is 1 on the interface and 0 at infinity.

    They carry any tail that is r^(−decay) times a smooth function of 1/r. For waves they have the
    factor e^(ikr). r is measured from `center`, which by default is inside the near field.
    """

    _: KW_ONLY
    decay: float | None = None
    bandwidth: float | None = None
    center: Any = None

    def zone(self, count: int, site: Site) -> Zone:
        model, infinity, dim = site.model, site.infinity, len(site.inner)
        axes, atlas = model.problem.domain.box.open_axes, model.atlas
        center = (
            atlas.center if self.center is None else reals(self.center, "center") + 0 * atlas.center
        )
        x = np.hstack([site.inner, site.rim])
        center = np.append(center, x[model.dim :].mean(1))
        offsets = x - center[:, None]
        radii = np.linalg.norm(offsets[list(axes)], axis=0)
        if site.bounded or radii.min() < 1e-3 * np.median(radii[-site.rim.shape[1] :]):
            raise ProblemError(
                "FarFeatures need an unbounded region that keeps away from their center. Put a "
                "bounded region before them, or give center= inside a hole."
            )
        offsets[list(axes)] /= radii
        lo, hi = np.append(offsets.min(1), 0), np.append(offsets.max(1), 1)
        decay = (len(axes) - 1) / 2 if infinity.wavenumber else 1.0
        decay = decay if self.decay is None else positive(self.decay, "decay")
        half = np.where(hi > lo, (hi - lo) / 2, 1)
        waves = _waves(count, dim, dim + 1, self.bandwidth, site.rng)
        if (flat := hi == lo).any():  # on a half-line x/r is constant, and gets no frequency
            frequencies = np.zeros((waves.width // 2, dim + 1))
            frequencies[:, ~flat] = _waves(count, dim, dim, self.bandwidth, site.rng).frequencies
            waves = Waves(frequencies)
        network: Network = Inverted(
            waves, center, axes, radii.min(), decay, infinity.wavenumber.real, (lo + hi) / 2, half
        )
        if infinity.limit:
            network = Joined((network, Radial(infinity.limit, center, infinity.unit, axes)))
        return Zone(network, site.label, infinity.limit is not None)


@stored
@dataclass(frozen=True, eq=False)
class SourceFeatures(Features):
    """Fundamental solutions at random centres `depth` spacings outside the region.

    The region must have constant coefficients and no source, and then needs no equation rows.
    """

    _: KW_ONLY
    depth: float = 4.0
    solves_equation = True

    def zone(self, count: int, site: Site) -> Zone:
        from scipy.spatial import KDTree

        model, label = site.model, site.label
        if screening(model, label) is None or not site.rim.size:
            raise ProblemError(
                "SourceFeatures need a region with a boundary, and a steady linear equation in 2D "
                "or 3D with constant scalar beta and gamma. Use FarFeatures or SineFeatures."
            )
        if model.coefficients(label).source.constant is not None and constant_source(model, label):
            raise ProblemError("SourceFeatures need a region with no source. Use SineFeatures.")
        pick = np.linspace(0, site.rim.shape[1], count + 1, endpoint=False).astype(int)
        x, normal = site.rim[:, np.unique(pick)], site.normal[:, np.unique(pick)]
        spacing = KDTree(x.T).query(x.T, k=min(2 * model.dim - 1, x.shape[1]))[0][:, -1]
        depth = np.minimum(positive(self.depth, "depth") * spacing, np.ptp(site.rim, axis=1).max())
        centers = behind(x, normal, spacing, depth, site.rim, site.holds, site.rng)
        if centers.shape[1] < 2:
            raise ProblemError("There is no room for sources behind the region. Raise their count.")
        if site.bounded:
            return source_zone(model, None, label, (), centers)
        return source_zone(model, site.infinity, label, mirrors(model) or (), centers)


@stored
@dataclass(frozen=True, eq=False)
class Region:
    """The part of the domain in `shape` that no earlier region took; None takes all that is left.

    With no `features`, a bounded region gets `SineFeatures()` and any other `FarFeatures()`.
    """

    shape: Shape | None = None
    features: Features | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape | None) or not isinstance(
            self.features, Features | None
        ):
            raise ProblemError(
                "A Region takes a shape (or None) and features, as in Region(Ball((0, 0), 2), "
                f"SineFeatures(200)), but got {self.shape!r}, {self.features!r}."
            )
