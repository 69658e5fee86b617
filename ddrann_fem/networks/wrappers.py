"""Kernels that are made of another: in stretched coordinates, or with its mirror images."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress, product
from typing import Any

import numpy as np

from ..core import Array, dot
from .base import Inside
from .jets import Operator
from .kernels import Kernel, Offsets

Mirror = tuple[int, float, float]  # axis, position of the plane, sign of the image


@dataclass(frozen=True)
class Wrapper(Kernel):
    """A kernel that is made of another."""

    inner: Kernel

    @property
    def screening(self) -> complex:
        return self.inner.screening

    @property
    def rate(self) -> float:
        return self.inner.rate

    @property
    def error(self) -> float:  # type: ignore[override]
        return self.inner.error

    def metric(self, dim: int) -> Array:
        return self.inner.metric(dim)

    def cost(self, dim: int) -> float:
        """Each component of the gradient takes a pass of its own."""
        return dim * self.inner.cost(dim)

    def grows(self, dim: int) -> bool:
        return self.inner.grows(dim)

    def strength(self, dim: int) -> float:
        return self.inner.strength(dim)

    def on_solutions(self, operator: Operator, x: Array) -> Operator:
        return self.inner.on_solutions(operator, x)


@dataclass(frozen=True)
class Stretched(Wrapper):
    """`inner` in the coordinates transform·x, in which a matrix β is a number.

    The transform has the determinant 1, and comes as a tuple of rows.
    """

    transform: tuple[tuple[float, ...], ...]

    @property
    def rate(self) -> float:
        return self.inner.rate * float(np.linalg.norm(self.transform, 2))

    def metric(self, dim: int) -> Array:
        return np.array(self.transform)

    def _mapped(self, vectors: Offsets | None) -> Any:
        return vectors and [dot(row, vectors) for row in self.transform]

    def between(
        self, operator: Operator, x: Array, z: Offsets, moments: Offsets | None = None
    ) -> Array:
        matrix = np.array(self.transform)
        local = operator.transformed(matrix)
        return self.inner.between(local, matrix @ x, self._mapped(z), self._mapped(moments))

    def on_solutions(self, operator: Operator, x: Array) -> Operator:
        matrix = np.array(self.transform)
        local = self.inner.on_solutions(operator.transformed(matrix), matrix @ x)
        return local.transformed(np.linalg.inv(matrix))


@dataclass(frozen=True)
class Mirrored(Wrapper):
    """`inner` with the images that make it vanish, or have no flux, on planes."""

    mirrors: tuple[Mirror, ...]

    @property
    def plain(self) -> bool:  # type: ignore[override]
        return self.inner.plain

    def cost(self, dim: int) -> float:
        return 2.0 ** len(self.mirrors) * self.inner.cost(dim)

    def grows(self, dim: int) -> bool:
        return self.inner.grows(dim) and all(parity > 0 for _, _, parity in self.mirrors)

    @property
    def free(self) -> Kernel:
        return self.inner

    def reflections(self, dim: int) -> Iterator[tuple[float, Array, Array]]:
        for flips in product([False, True], repeat=len(self.mirrors)):
            sign = 1.0
            turn = np.ones((dim, 1))
            shift = np.zeros((dim, 1))
            for axis, position, parity in compress(self.mirrors, flips):
                sign *= parity
                turn[axis] = -1
                shift[axis] = 2 * position
            yield sign, turn, shift

    def between(
        self, operator: Operator, x: Array, z: Offsets, moments: Offsets | None = None
    ) -> Array:
        total: Any = 0
        for sign, turn, shift in self.reflections(len(x)):
            moved = x - (shift + turn * x)  # the offset of an image, less that of the source
            offsets = [step + side * own for step, side, own in zip(moved, turn, z, strict=True)]
            turned = moments and [side * own for side, own in zip(turn, moments, strict=True)]
            total = total + sign * self.inner.between(operator, x, offsets, turned)
        return total

    def _over_images(self, function: Callable[..., Any], centers: Array, vectors: Any) -> Any:
        """The signed sum of function(centers, vectors) over the sources and their images."""
        total = 0
        for sign, turn, shift in self.reflections(len(centers)):
            share = function(shift + turn * centers, None if vectors is None else turn * vectors)
            if share is None:
                return None
            total = total + sign * share
        return total

    def apply(
        self, operator: Operator, x: Array, centers: Array, moments: Array | None = None
    ) -> Array:
        return self._over_images(partial(self.inner.apply, operator, x), centers, moments)

    def sum(self, operator: Operator, x: Array, centers: Array, charges: Array) -> Array:
        return self._over_images(
            lambda at, _: self.inner.sum(operator, x, at, charges), centers, None
        )

    def apply_to_segments(self, operator: Operator, x: Array, centers: Array, half: Array) -> Array:
        return self._over_images(partial(self.inner.apply_to_segments, operator, x), centers, half)

    def far_field(self, directions: Array, centers: Array, moments: Array | None = None) -> Array:
        return self._over_images(partial(self.inner.far_field, directions), centers, moments)

    def outflow(self, inside: Inside, centers: Array) -> Array | None:
        return self._over_images(lambda at, _: self.inner.outflow(inside, at), centers, None)
