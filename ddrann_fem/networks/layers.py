"""The kernel of flat layers, and of a Robin wall."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, dot
from .base import Inside
from .images import LOWER, Path, Stack, fitted_images
from .jets import Operator
from .kernels import FreeSpace, Kernel, Offsets
from .pairs import Pairs
from .wrappers import Wrapper

ERROR_SAFETY = 3.0  # the errors of up to four paths add up


@dataclass(frozen=True, eq=False)
class Layered(Wrapper):
    """`inner` with its images in the layers between the `faces` along an `axis`.

    A source in layer i has the strength directs[i] there, so that all have the same flux. Row k of
    `paths` has the fields of a `Path`, and row k of `strengths` its images at the `depths`. A
    source beyond the wall is its mirror image. Unless the wall `absorbs`, no flux leaves there.
    """

    axis: int
    faces: Array
    directs: Array
    paths: Array
    depths: Array
    strengths: Array
    absorbs: bool
    fit_error: float

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @staticmethod
    def of(inner: Kernel, axis: int, stack: Stack, accuracy: float) -> Layered:
        """Its conductance is that of the first layer."""
        paths, depths, strengths, error = fitted_images(stack, accuracy)
        directs = stack.betas[0] / np.array(stack.betas)
        strengths = strengths * directs[[path.source for path in paths], None]
        table = np.array(stack.faces), directs, np.array(paths), depths, strengths
        return Layered(inner, axis, *table, bool(stack.alpha), error)

    @property
    def error(self) -> float:  # type: ignore[override]
        return ERROR_SAFETY * self.fit_error

    def cost(self, dim: int) -> float:
        images = np.count_nonzero(self.strengths) / len(self.directs) ** 2
        return (1 + images) * super().cost(dim)

    def grows(self, dim: int) -> bool:
        return self.inner.grows(dim) and not self.absorbs

    def outflow(self, inside: Inside, centers: Array) -> Array | None:
        """The field is even about an insulating wall, so each source has an image beyond it."""
        own = super().outflow(inside, centers)
        walls = [face for face in self.faces[[0, -1]] if np.isfinite(face)]
        if own is None or self.absorbs or not walls:
            return own
        images = centers.copy()
        images[self.axis] = 2 * walls[0] - centers[self.axis]
        return own + super().outflow(inside, images)

    def layer(self, heights: Array) -> Array:
        return np.searchsorted(self.faces[1:-1], heights)

    def paths_between(self, source: int, target: int) -> Iterator[tuple[Path, Array]]:
        """Each with the strengths of its images."""
        for row, strengths in zip(self.paths.tolist(), self.strengths, strict=True):
            if (row[0], row[2]) == (source, target):
                yield Path(source, int(row[1]), target, int(row[3]), row[4]), strengths

    def image(self, path: Path) -> tuple[float, float, float]:
        """A source at the height c has its first image at shift + turn·c, and the later ones
        further in the direction `deeper`. These are the three numbers.
        """
        leaving, entering = (1 if face == LOWER else -1 for face in (path.leaves, path.enters))
        start = self.faces[path.source + path.leaves]
        end = self.faces[path.target + path.enters]
        return end + entering * (leaving * start - path.gap), -leaving * entering, -entering

    def between(
        self, operator: Operator, x: Array, z: Offsets, moments: Offsets | None = None
    ) -> Array:
        pairs, shape = Pairs.of(operator, x, z, moments)
        height = pairs.x[self.axis]
        source = height - pairs.z[self.axis]
        wall = source.clip(self.faces[0], self.faces[-1])
        if (beyond := wall != source).any():
            source = 2 * wall - source
            pairs.z[self.axis, beyond] = (height - source)[beyond]
            if pairs.moments is not None:
                pairs.moments[self.axis, beyond] *= -1
        count = len(self.directs)
        kinds = self.layer(source) * count + self.layer(height)
        return pairs.by_kind(kinds, self._in_layers, np.ones(count * count)).reshape(shape)

    def _in_layers(self, pairs: Pairs, kind: int) -> Array:
        source, target = divmod(kind, len(self.directs))
        operator, x, z, moments = pairs
        dipoles = None if moments is None else list(moments)
        total: Any = 0.0
        if source == target:
            total = self.directs[source] * self.inner.between(operator, x, list(z), dipoles)
        for path, strengths in self.paths_between(source, target):
            shift, turn, deeper = self.image(path)
            first = z.copy()
            first[self.axis] = ((1 - turn) * x[self.axis] - shift) + turn * z[self.axis]
            turned = None if moments is None else moments.copy()
            if turned is not None:
                turned[self.axis] *= turn
            steps = zip((deeper * self.depths).tolist(), strengths.tolist(), strict=True)
            line = [(step, strength) for step, strength in steps if strength]
            total = total + self._along_line(Pairs(operator, x, first, turned), line)
        return total + np.zeros(x.shape[1])

    def _along_line(self, pairs: Pairs, line: list[tuple[float, complex]]) -> Any:
        """The sum over images, each of which has a step along the axis and a strength."""
        operator, x, z, moments = pairs
        if isinstance(self.inner, FreeSpace) and operator.order + (moments is not None) < 2:
            return _radial_sums(self.inner, self.axis, pairs, line)
        offsets = list(z)
        dipoles = None if moments is None else list(moments)
        total: Any = 0.0
        for step, strength in line:
            offsets[self.axis] = z[self.axis] - step
            total = total + strength * self.inner.between(operator, x, offsets, dipoles)
        return total


def _radial_sums(
    kernel: FreeSpace, axis: int, pairs: Pairs, line: list[tuple[float, complex]]
) -> Any:
    """The same for a value or one slope, with all that the images share done once."""
    operator, _, z, moments = pairs
    value, direction = operator.value, operator.gradient
    if moments is not None:
        value, direction = None, moments * value
    across = np.delete(z, axis, axis=0)
    square = dot(across, across)
    if kernel.grows(len(z)) and direction is None:  # the commonest case, in half the passes
        return value * _logarithms(z[axis], square, line)
    values = slopes = rises = 0.0
    for step, strength in line:
        height = z[axis] - step
        g = kernel.ladder(
            len(z), square + height * height, direction is not None, value is not None
        )
        if value is not None:
            values = values + strength * g[0]
        if direction is not None:
            slope = strength * g[1]
            slopes = slopes + slope
            rises = rises + slope * height
    total = 0.0 if value is None else value * values
    if direction is None:
        return total
    return (
        total + dot(np.delete(direction, axis, axis=0), across) * slopes + direction[axis] * rises
    )


def _logarithms(heights: Array, square: Array, line: list[tuple[float, complex]]) -> Array:
    steps, strengths = (np.array([own[k] for own in line]) for k in (0, 1))
    work = heights - steps[:, None]
    work *= work
    work += square
    return -0.5 * strengths @ np.log(work, out=work)
