"""Regions that are set by hand, and the kinds of features that they can have."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..core import one_of, positive, reals, whole
from ..errors import ProblemError
from ..geometry.shapes import Shape
from ..networks.activations import lookup


@dataclass(frozen=True, eq=False)
class Features:
    """`count` features. If it is None, the count grows until the tolerance is met."""

    count: int | None = None
    solves_equation = False

    def __post_init__(self) -> None:
        if self.count is not None:
            whole(self.count, "The number of features")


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
        for activation in self.activations(1):
            lookup(activation)
        for width in self.hidden:
            whole(width, "The width of a hidden layer")
        if self.bounds is not None:
            bounds = reals(self.bounds, "bounds")
            if bounds.shape != (2,) or not 0 <= bounds[0] <= bounds[1] or not bounds[1]:
                raise ProblemError(f"bounds must be (least, greatest) of |w|, not {self.bounds!r}.")
        if (reals(self.length, "length") <= 0).any():
            raise ProblemError(f"length must be positive, but is {self.length!r}.")

    def activations(self, dim: int) -> tuple[Any, ...]:
        """One activation for each of `dim` inputs."""
        many = isinstance(self.activation, list | tuple)
        return tuple(self.activation) if many else (self.activation,) * dim


@dataclass(frozen=True, eq=False)
class SineFeatures(Features):
    """Sines on a bounded region, with frequencies up to `bandwidth` per half-width."""

    _: KW_ONLY
    bandwidth: float | None = None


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


@dataclass(frozen=True, eq=False)
class SourceFeatures(Features):
    """Fundamental solutions at random centres `depth` spacings outside the region.

    The region must have constant coefficients and no source, and then needs no equation rows.
    """

    _: KW_ONLY
    depth: float = 4.0
    solves_equation = True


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
