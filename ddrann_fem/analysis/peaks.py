"""Find where a function of unknown position and scale is large."""

from collections.abc import Callable
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ..core import Array, tensor_grid

Signal = Callable[[Array], Array]  # non-negative; −1 outside the domain
Projection = Callable[[Array], Array]

MOST_PEAKS = 32
BANDS = 60  # of radii, which take turns in naming their highest peaks
RADIAL_STEP = {1: 0.01, 2: 0.12, 3: 0.2}  # between the shells of a scan, in ln r
ANGLES = {1: (2,), 2: (64,), 3: (12, 24)}


class Peaks(NamedTuple):
    """Local maxima, with the least and greatest distance at which each falls to half its height.

    A singular point has the widths 0.
    """

    x: Array
    height: Array
    narrow: Array
    wide: Array


def _shells(radii: tuple[float, float], step: float) -> Array:
    return np.exp(np.arange(np.log(radii[0]), np.log(radii[1]), step))


def polar_grid(center: Array, radii: tuple[float, float], density: int = 1) -> Array:
    """Points on geometric shells, with shape (d, shells, *angles)."""
    dim = len(center)
    shells = _shells(radii, RADIAL_STEP[dim] / density)
    counts = [count * density for count in ANGLES[dim]] if dim > 1 else [2]
    angles = tensor_grid([(np.arange(count) + 0.37) / count for count in counts])
    turn = 2 * np.pi * angles[-1]
    if dim == 3:
        ring = np.sin(np.pi * angles[0])
        units = np.array([ring * np.cos(turn), ring * np.sin(turn), np.cos(np.pi * angles[0])])
    else:
        units = np.array([np.cos(turn), np.sin(turn)]) if dim == 2 else np.array([[1.0, -1.0]])
    return (center[:, None, None] + shells[:, None] * units[:, None]).reshape(dim, -1, *counts)


def local_maxima(grid: Array, values: Array) -> Array:
    """The highest points of a scan that no neighbour exceeds."""
    top = values > 0
    top[1:] &= values[1:] > values[:-1] * (1 + 1e-9)
    top[:-1] &= values[:-1] * (1 + 1e-9) >= values[1:]
    for axis in range(1, values.ndim if len(grid) > 1 else 1):
        top &= (values >= np.roll(values, 1, axis)) & (values >= np.roll(values, -1, axis))
    index = np.flatnonzero(top)
    index = index[np.argsort(-values.ravel()[index], kind="stable")]
    # The many maxima of one ring or one wiggly bump must not crowd out those further away.
    band = index // values[0].size * BANDS // len(values)
    order = np.argsort(band, kind="stable")
    rank = np.empty(len(index), int)
    rank[order] = np.arange(len(index)) - np.searchsorted(band[order], band[order])
    return grid.reshape(len(grid), -1)[:, index[np.argsort(rank, kind="stable")[:MOST_PEAKS]]]


def _rays(dim: int) -> Array:
    diagonals = np.array(list(product([1.0, -1.0], repeat=dim))).T / np.sqrt(dim)
    return np.hstack([np.eye(dim), -np.eye(dim), diagonals]) if dim > 1 else diagonals


def near_hints(
    signal: Signal, hints: list[list[float]], radii: tuple[float, float]
) -> tuple[Array, Array]:
    """The nearest maximum to each hinted point, and a step to climb from it."""
    anchors = np.array(list(islice(product(*hints), 500))).T
    shells, rays = _shells(radii, 0.7), _rays(len(hints))[:, -4:]
    x = anchors[:, :, None, None] + shells[:, None] * rays[:, None, None]
    values = signal(x.reshape(len(x), -1)).reshape(x.shape[1:])
    profile = values.max(2)
    shell = np.argmax(profile < 0.9 * np.maximum.accumulate(profile, axis=1), axis=1).clip(1) - 1
    each = np.arange(len(shell))
    order = np.argsort(-profile[each, shell])[:MOST_PEAKS]
    return x[:, each, shell, values[each, shell].argmax(1)][:, order], shells[shell][order]


def climb(signal: Signal, project: Projection, x: Array, step: Array) -> Peaks:
    """Go uphill from each point by a pattern search, and measure the peaks that are reached."""
    dim, count = x.shape
    moves = np.hstack([_rays(dim) * scale for scale in (1.0, 0.3, 0.08)])
    x, step, height, active = x.copy(), step.copy(), signal(x), np.arange(count)
    for _ in range(40):
        trials = project(
            (x[:, active, None] + step[active, None] * moves[:, None]).reshape(dim, -1)
        )
        values = signal(trials).reshape(len(active), -1)
        best, each = values.argmax(1), np.arange(len(active))
        gain = values[each, best] > height[active]
        # Done when nothing nearby is much higher, and the smallest moves hardly go down.
        small = values[:, -len(moves.T) // 3 :]
        flat = np.where(small < 0, np.inf, small).min(1) > 0.9 * height[active]
        done = flat & (values[each, best] < 1.003 * height[active])
        moved = active[gain]
        x[:, moved] = trials.reshape(dim, len(active), -1)[:, each, best][:, gain]
        height[moved] = values[each, best][gain]
        step[active] *= np.where(gain, 2 * np.linalg.norm(moves[:, best], axis=0), 0.05)
        active = active[~done]
        if not len(active):
            break
    shells, rays = 2.0 ** np.arange(-8, 40, 0.5), _rays(dim)
    around = x[:, :, None, None] + step[:, None, None] * shells * rays[:, None, :, None]
    values = signal(project(around.reshape(dim, -1))).reshape(around.shape[1:])
    low = (values >= 0) & (values < height[:, None, None] / 2)
    reach = np.where(low.any(2), step[:, None] * shells[low.argmax(2)], np.nan)
    narrow, wide = np.fmin.reduce(reach, axis=1), np.fmax.reduce(reach, axis=1)
    narrow[active] = wide[active] = 0
    # A formula that is zero only up to rounding has peaks too, but they vanish at a touch.
    touched = [signal(project(x * (1 + k * 1e-13) + k * 1e-3 * narrow)) for k in (-2, -1, 1, 2, 3)]
    steady = (np.abs(np.array(touched) / height.clip(1e-300) - 1) < 0.05).sum(0) >= 2
    sharp = narrow < 1e-11 * np.abs(x).max(0)
    keep = np.isfinite(narrow) & (height > 0) & (steady & ~sharp | (narrow == 0))
    return Peaks(x[:, keep], height[keep], narrow[keep], wide[keep])
