"""Find where a function of unknown position and scale is large."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ..core import Array, tensor_grid

Height = Callable[[Array], Array]  # non-negative; −1 outside the domain
Projection = Callable[[Array], Array]

MOST_PEAKS = 32
BANDS = 60  # of radii, which take turns in naming their highest peaks
RADIAL_STEP = {1: 0.01, 2: 0.12, 3: 0.2}  # between the shells of a scan, in ln r
ANGLES = {1: (2,), 2: (64,), 3: (12, 24)}
MOST_ANCHORS = 500  # combinations of hinted coordinates
MOVES = (1.0, 0.3, 0.08)  # the lengths that a step of a climb tries, in its present step
# A climb that is still going up after this many steps has found a singular point. One that starts
# in the farthest shell takes up to 45 to reach a smooth summit.
MOST_STEPS = 64
LEVEL = 0.9  # at a summit, the shortest moves keep this share of the height,
HIGHER = 1.003  # and no move gains this much
RESOLVED = 1e-11  # of its coordinates: the width of the narrowest peak that is one
FAINT = 1e-12  # of the tallest peak: what is lower, and seems singular, is rounding in a tail
PLATEAU_SHARES = (1e3, 1e-14, 160)  # of a peak's distance: the ends and count of a line inwards
STUCK = 0.05  # what a step shrinks to when no move gains


class Peaks(NamedTuple):
    """Local maxima, with the least and greatest distance at which each falls to half its height.

    A singular point has the widths 0.
    """

    x: Array
    height: Array
    narrow: Array
    wide: Array

    @staticmethod
    def joined(parts: Iterable[Peaks]) -> Peaks:
        return Peaks(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


def _shells(radii: tuple[float, float], step: float) -> Array:
    return np.exp(np.arange(np.log(radii[0]), np.log(radii[1]), step))


def polar_grid(center: Array, radii: tuple[float, float], density: float = 1) -> Array:
    """Points on geometric shells, with shape (d, shells, *angles)."""
    dim = len(center)
    shells = _shells(radii, RADIAL_STEP[dim] / density)
    counts = [round(count * density) for count in ANGLES[dim]] if dim > 1 else [2]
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
    signal: Height, hints: list[list[float]], radii: tuple[float, float]
) -> tuple[Array, Array]:
    """The nearest maximum to each hinted point, and a step to climb from it."""
    anchors = np.array(list(islice(product(*hints), MOST_ANCHORS))).T
    shells, rays = _shells(radii, 0.7), _rays(len(hints))[:, -4:]
    x = anchors[:, :, None, None] + shells[:, None] * rays[:, None, None]
    values = signal(x.reshape(len(x), -1)).reshape(x.shape[1:])
    profile = values.max(2)
    shell = np.argmax(profile < LEVEL * np.maximum.accumulate(profile, axis=1), axis=1).clip(1) - 1
    each = np.arange(len(shell))
    order = np.argsort(-profile[each, shell])[:MOST_PEAKS]
    return x[:, each, shell, values[each, shell].argmax(1)][:, order], shells[shell][order]


def climb(signal: Height, project: Projection, x: Array, step: Array) -> Peaks:
    """Go uphill from each point by a pattern search, and measure the peaks that are reached."""
    x, height, step, endless = _ascend(signal, project, x, step)
    narrow, wide = _half_widths(signal, project, x, height, step)
    singular = _is_pole(signal, project, x, height, narrow)
    singular[endless] = True
    narrow[singular] = wide[singular] = 0
    real = _is_no_rounding(signal, project, x, height, narrow)
    tallest = height[real & (narrow > 0)].max(initial=0)
    real = np.where(singular, height > FAINT * tallest, real)
    keep = np.isfinite(narrow) & (height > 0) & real
    return Peaks(x[:, keep], height[keep], narrow[keep], wide[keep])


def drawn_in(peaks: Peaks, signal: Height, project: Projection, center: Array) -> Peaks:
    """Move the peaks of endless plateaus and ridges towards the centre: along axes, or straight."""
    dim = len(center)
    shares = np.geomspace(*PLATEAU_SHARES)
    places, heights, narrow, wide = (part.copy() for part in peaks)
    moved = np.zeros(len(heights), bool)
    for axes in np.unique(np.vstack([np.eye(dim), np.ones(dim)]), axis=0) if len(heights) else ():
        offsets = axes[:, None] * (places - center[:, None])
        x = (places - offsets)[:, :, None] + offsets[:, :, None] * shares
        values = signal(project(x.reshape(dim, -1))).reshape(x.shape[1:])
        level = np.logical_and.accumulate(np.abs(values / heights[:, None] - 1) < 1 - LEVEL, axis=1)
        endless = level[:, shares < 0.5].any(1) & (narrow > 0)
        endless &= np.abs(offsets).max(0) > 1e-2 * narrow  # else the line stays on the summit
        places[:, endless] = project(x[:, endless, level[endless].sum(1) - 1])
        moved |= endless
    if moved.any():
        steps = 1e-12 * narrow[moved]
        narrow[moved], wide[moved] = _half_widths(
            signal, project, places[:, moved], heights[moved], steps
        )
    return Peaks(*(part[..., np.isfinite(narrow)] for part in (places, heights, narrow, wide)))


def _ascend(
    signal: Height, project: Projection, x: Array, step: Array
) -> tuple[Array, Array, Array, Array]:
    """The summits, their heights, the last steps, and the numbers of the climbs that never end."""
    dim, count = x.shape
    moves = np.hstack([_rays(dim) * length for length in MOVES])
    x = x.copy()
    step = step.copy()
    height = signal(x)
    active = np.arange(count)
    for _ in range(MOST_STEPS):
        trials = project(
            (x[:, active, None] + step[active, None] * moves[:, None]).reshape(dim, -1)
        )
        values = signal(trials).reshape(len(active), -1)
        each = np.arange(len(active))
        best = values.argmax(1)
        top = values[each, best]
        shortest = values[:, -moves.shape[1] // len(MOVES) :]
        level = np.where(shortest < 0, np.inf, shortest).min(1) > LEVEL * height[active]
        done = level & (top / HIGHER < height[active])
        gain = top > height[active]
        x[:, active[gain]] = trials.reshape(dim, len(active), -1)[:, each, best][:, gain]
        height[active[gain]] = top[gain]
        step[active] *= np.where(gain, 2 * np.linalg.norm(moves[:, best], axis=0), STUCK)
        active = active[~done]
        if not len(active):
            break
    return x, height, step, active


def _half_widths(
    signal: Height, project: Projection, x: Array, height: Array, step: Array
) -> tuple[Array, Array]:
    """The least and the greatest distance at which each peak falls to half; NaN if it does not."""
    shells = 2.0 ** np.arange(-8, 90, 0.5)  # from the least step of a climb to the largest scale
    around = x[:, :, None, None] + step[:, None, None] * shells * _rays(len(x))[:, None, :, None]
    values = signal(project(around.reshape(len(x), -1))).reshape(around.shape[1:])
    low = (values >= 0) & (values < height[:, None, None] / 2)
    reach = np.where(low.any(2), step[:, None] * shells[low.argmax(2)], np.nan)
    return np.fmin.reduce(reach, axis=1), np.fmax.reduce(reach, axis=1)


def _is_no_rounding(
    signal: Height, project: Projection, x: Array, height: Array, narrow: Array
) -> Array:
    """A formula that is zero only up to rounding has peaks too, but they vanish at a touch."""
    touched = [signal(project(x * (1 + k * 1e-13) + k * 1e-3 * narrow)) for k in (-2, -1, 1, 2, 3)]
    steady = (np.abs(np.array(touched) / height.clip(1e-300) - 1) < 0.05).sum(0) >= 2
    return steady & ~(narrow < RESOLVED * np.abs(x).max(0))


def _is_pole(signal: Height, project: Projection, x: Array, height: Array, narrow: Array) -> Array:
    """A climb can end beside a singular point, where its steps are lost in rounding.

    Unlike noise, the signal then keeps falling at greater distances.
    """
    size = np.abs(x).max(0)
    near, far = (signal(project(x + share * size)) for share in (1e-7, 1e-4))
    return (narrow < RESOLVED * size) & (far > 0) & (far < 0.1 * near) & (near < 0.01 * height)
