"""Data that overflows far away, after it has stopped changing or become a wall."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, bisected, show
from ..errors import ProblemError
from ..geometry.shapes import NearField
from .data import Data

SETTLED = 1e-11  # a change this small, against the data's variation, shows that it has levelled off


HIGHEST_WALL = 1e100  # no state enters a higher potential, and its square is still a number
BISECTIONS = 12  # of the logarithm of the distance at which data overflows


@dataclass(frozen=True, eq=False)
class Saturated(Data):
    """A potential, cut off at `HIGHEST_WALL`, also where it overflows after rising past that."""

    data: Data
    near_field: NearField

    @property
    def summands(self) -> tuple[Data, ...]:
        return self.data.summands

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        values = self.data(x, normal)
        high = values.real > HIGHEST_WALL
        if len(lost := np.flatnonzero(~np.isfinite(values))):
            high[lost] = self._rose_on_the_way(x[:, lost])
        return np.where(high, HIGHEST_WALL, values) if high.any() else values

    def _rose_on_the_way(self, x: Array) -> Array:
        along, _, reach = _ray(self.data, x, self.near_field, None)
        last = along(reach)
        return np.isfinite(last) & (last.real > HIGHEST_WALL)


def finite_values(
    data: Data, x: Array, near_field: NearField, what: str, normal: Array | None = None
) -> Array:
    """The values of data. Where it overflows beyond the radius at which it settled, its limit."""
    values = data(x, normal)
    if np.isfinite(values).all():
        return values
    bad = ~_finite(values)
    normals = None if normal is None else normal[:, bad]
    limit = _limit(data, x[:, bad], near_field, normals, values[..., ~bad])
    left = ~_finite(limit)
    if left.any() and len(data.summands) > 1:  # one term may overflow while another lives on
        y, n = x[:, bad][:, left], None if normals is None else normals[:, left]
        limit[left] = sum(finite_values(term, y, near_field, what, n) for term in data.summands)
    elif left.any():
        raise ProblemError(
            f"{what[0].upper()}{what[1:]} is NaN or infinite at {show(x[:, bad][:, left][:, 0])}, "
            "where it has not been seen to decay. Make it finite throughout the domain: write a "
            "formula that overflows with exp(-x) or tanh, and put a hole around a singular point."
        )
    values = np.array(values, np.result_type(values, limit))
    values[..., bad] = limit
    return values


def _finite(values: Array) -> Any:
    return np.isfinite(values).reshape(-1, values.shape[-1]).all(0)


def _ray(
    data: Data, x: Array, near_field: NearField, normal: Array | None
) -> tuple[Callable[[Array], Array], Array, Array]:
    """The data on the rays from the centre to the points, by the logarithm of the share of the way.

    The two arrays are the logarithms at which the rays start, and up to which the data is finite.
    """
    dim = len(near_field.center)
    ray = np.zeros_like(x)
    ray[:dim] = x[:dim] - near_field.center[:, None]
    if normal is not None:  # stay on the wall
        ray[:dim] -= normal[:dim] * (ray[:dim] * normal[:dim]).sum(0)

    def along(log_share: Array) -> Array:
        return data((x - ray) + ray * np.exp(log_share), normal)

    distance = np.linalg.norm(ray, axis=0)
    start = np.log(0.5 * near_field.length / np.maximum(distance, near_field.length))
    good = bisected(start, np.zeros_like(start), lambda share: _finite(along(share)), BISECTIONS)
    return along, start, good


def _limit(data: Data, x: Array, near_field: NearField, normal: Array | None, seen: Array) -> Array:
    """The last finite values on the rays from the centre to the points; NaN unless they settled."""
    along, start, good = _ray(data, x, near_field, normal)
    last = along(good)
    with np.errstate(invalid="ignore"):
        earlier = [np.abs(along(start + (good - start) * s) - last) for s in (-1.0, 0.0, 0.3, 0.6)]
        variation = np.fmax.reduce([*earlier, np.abs(last)], initial=np.abs(seen).max(initial=0))
        change = np.maximum(*(np.abs(along(good - back) - last) for back in (0.05, 0.13)))
        beyond_near_field = start < np.log(0.5)
        settled = (change <= SETTLED * variation) & beyond_near_field
        return np.where(settled, np.where(np.abs(last) <= SETTLED * variation, 0, last), np.nan)
