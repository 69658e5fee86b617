"""The images of a point source in flat layers.

Along the layers, a potential is a sum of waves. One of wavenumber λ goes as e^(±λz) across them,
and each interface reflects a share of it. All those shares together are a smooth function F(λ). If
that is fitted by Σ aₖe^(−λdₖ), each term is an image of strength aₖ, at a further depth dₖ.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core import Array

LOWER, UPPER = 0, 1  # the faces of a layer
COUNT_GROWTH = 1.35  # of the number of depths, from one trial to the next
MOST_DEPTHS = 220
DEEPER = (0.3, 1.5, 8.0)  # times thickness, contrast and digits: the deepest images that are tried
WAVES_PER_DEPTH = 6
WAVE_RANGE = (1e-3, 40.0)  # over the deepest and the shallowest depth; beyond those F is constant
RCOND = 1e-15


class Path(NamedTuple):
    """From a `source` layer, out through one of its faces, and into a `target` layer from one.

    It crosses whole layers of the total thickness `gap`.
    """

    source: int
    leaves: int
    target: int
    enters: int
    gap: float


@dataclass(frozen=True)
class Stack:
    """Layer i lies between faces[i] and faces[i + 1], and has betas[i].

    At most one of the two ends is finite. That is a wall with α, which is infinite if u is given.
    """

    faces: tuple[float, ...]
    betas: tuple[complex, ...]
    alpha: float = 0.0

    @property
    def thicknesses(self) -> Array:
        return np.diff(self.faces)

    def _echoes(self, waves: Array, side: int) -> tuple[Array, Array]:
        """For each layer: the shares that one of its faces reflects, and that it lets pass."""
        order = list(range(len(self.betas)))[:: -1 if side == UPPER else 1]
        reflected = np.zeros((len(order), len(waves)), np.result_type(*self.betas, float))
        passed = reflected.copy()
        if np.isfinite(self.faces[-side]):
            conducted = self.betas[order[0]] * waves.clip(1e-300)
            reflected[order[0]] = 2 * conducted / (conducted + self.alpha) - 1
        for beyond, own in zip(order, order[1:], strict=False):
            step = (self.betas[own] - self.betas[beyond]) / (self.betas[own] + self.betas[beyond])
            returned = reflected[beyond] * self._crossing(waves, beyond) ** 2
            reflected[own] = (step + returned) / (1 + step * returned)
            passed[own] = (1 + step) / (1 + step * returned)
        return reflected, passed

    def _crossing(self, waves: Array, layer: int) -> Array:
        thickness = self.thicknesses[layer]
        return np.exp(-waves * thickness) if np.isfinite(thickness) else 0 * waves

    def shares(self, waves: Array) -> Iterator[tuple[Path, Array]]:
        """F on each path, for a source of the strength β in its own layer."""
        reflected, passed = zip(
            *(self._echoes(waves, side) for side in (LOWER, UPPER)), strict=True
        )
        layers = range(len(self.betas))
        thickness = self.thicknesses

        def exists(layer: int, face: int) -> bool:
            return bool(np.isfinite(self.faces[layer + face]))

        for source, towards, leaves in product(layers, (LOWER, UPPER), (LOWER, UPPER)):
            if not (exists(source, towards) and exists(source, leaves)):
                continue
            round_trip = reflected[LOWER][source] * reflected[UPPER][source]
            share = 1 / (1 - round_trip * self._crossing(waves, source) ** 2)
            gap = 0.0
            if leaves != towards:
                share = share * reflected[leaves][source]
                gap = thickness[source]
            yield Path(source, leaves, source, towards, gap), share * reflected[towards][source]
            step = 2 * towards - 1
            for target in range(source + step, len(layers) if step > 0 else -1, step):
                share = share * passed[towards][target - step]
                yield Path(source, leaves, target, 1 - towards, gap), share
                gap = gap + thickness[target]
                if exists(target, towards):
                    echo = share * reflected[towards][target]
                    yield Path(source, leaves, target, towards, gap), echo


class Images(NamedTuple):
    """For each path, a row of `strengths` at the `depths`, of which the first is 0."""

    paths: list[Path]
    depths: Array
    strengths: Array
    error: float


@lru_cache(maxsize=32)
def fitted_images(stack: Stack, accuracy: float) -> Images:
    """The fewest that reach the accuracy, even where the field is least; or else the best."""
    sizes = np.abs(stack.betas)
    contrast = sizes.max() / sizes.min()
    aim = accuracy / contrast
    thickness = stack.thicknesses[np.isfinite(stack.thicknesses)]
    shallow = list(2 * thickness)
    deep = thickness.sum() * contrast
    if 0 < stack.alpha < np.inf:  # its images lie all along a line, from the wall on
        shallow.append(aim * sizes.min() / stack.alpha)
        deep += sizes.max() / stack.alpha
    if not shallow:
        return _fit(stack, np.empty(0))
    best = None
    count = 2.0
    while count < MOST_DEPTHS and (best is None or best.error > aim):
        for factor in DEEPER:
            deepest = max(factor * deep * -np.log(aim), 2 * min(shallow))
            trial = _fit(stack, np.geomspace(min(shallow), deepest, round(count)))
            best = trial if best is None or trial.error < best.error else best
        count = max(count * COUNT_GROWTH, count + 1)
    assert best is not None
    return best


def _fit(stack: Stack, depths: Array) -> Images:
    """Exact for the shortest waves, which are singular, and the longest, which carry the flux."""
    waves = np.array([0.0, 1e200])
    if len(depths):
        lo, hi = np.divide(WAVE_RANGE, depths[[-1, 0]])
        waves = np.append(waves, np.geomspace(lo, hi, WAVES_PER_DEPTH * len(depths) + 60))
    paths, rows = zip(*stack.shares(waves), strict=True)
    longest, nearest, *between = np.transpose(rows)
    if not len(depths):
        return Images(list(paths), np.zeros(1), nearest[:, None], 0.0)
    decays = np.exp(-np.outer(waves[2:], depths))
    wanted = between - nearest - decays[:, :1] * (longest - nearest)
    basis = decays[:, 1:] - decays[:, :1]
    others = np.linalg.lstsq(basis, wanted, rcond=RCOND)[0]
    error = float(np.abs(basis @ others - wanted).max())
    strengths = np.vstack([nearest, longest - nearest - others.sum(0), others]).T
    return Images(list(paths), np.append(0, depths), strengths, error)
