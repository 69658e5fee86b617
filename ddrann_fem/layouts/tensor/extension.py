"""Continue a source into the holes, so that a grid can ignore them.

Most formulas go on smoothly by themselves. Any other source is replaced there by a random network
that is fitted to it just outside.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...analysis.inventory import Clues
from ...analysis.pointwise import PointwiseProblem
from ...core import Array, tensor_grid
from ...errors import ProblemError
from ...geometry.shapes import Shape
from ...networks.base import Network
from ...networks.jets import IDENTITY
from ...networks.mapped import Affine
from ...networks.waves import Waves
from ...problem.data import Data


@dataclass(frozen=True)
class ExtensionTuning:
    nodes: int  # on each axis of a hole's box, at which a formula is tested
    widths: tuple[int, ...]  # of the networks that are tried in turn
    smooth: float = 1e-5  # of its largest value: the last Chebyshev terms of a smooth formula
    last_terms: int = 4  # that many, as those of one parity may vanish
    most_growth: float = 100.0  # from the data outside to that inside; it costs as many digits
    collar: float = 0.25  # of a hole's size: how far out the fit holds
    points_per_feature: float = 2.5
    bandwidth: float = 0.9  # times the features along one axis, over the hole and its collar
    ridge: float = 0.01  # of the accuracy
    detail: float = 0.12  # of a hole's size: the half-width of the fit's peaks


EXTENSION_TUNING = {
    2: ExtensionTuning(nodes=48, widths=(100, 250, 600, 1200)),
    3: ExtensionTuning(nodes=28, widths=(250, 700, 1500, 2600)),
}


class Filling(NamedTuple):
    """What stands for the source in a hole, and its relative error on the collar."""

    hole: Shape
    network: Network
    weights: Array
    error: float


@dataclass(frozen=True, eq=False)
class ExtendedSource:
    pointwise: PointwiseProblem
    fillings: list[Filling]

    @staticmethod
    def of(pointwise: PointwiseProblem, accuracy: float, seed: int) -> ExtendedSource:
        source = pointwise.coefficients(0).source
        fillings = []
        for hole in (hole for hole in pointwise.problem.domain.holes if not hole.thin):
            moderate, smooth = _within(source, hole, pointwise)
            if not smooth:
                filling = _fitted(pointwise, hole, accuracy, np.random.default_rng(seed))
                fillings += [filling] if filling.error <= accuracy or not moderate else []
        return ExtendedSource(pointwise, fillings)

    @property
    def marks(self) -> Clues:
        dim = self.pointwise.dim
        holes = [filling.hole for filling in self.fillings]
        centers = np.reshape([np.mean(hole.bounds, axis=0) for hole in holes], (-1, dim)).T
        return Clues(centers, EXTENSION_TUNING[dim].detail * np.array([h.size for h in holes]))

    def __call__(self, x: Array, label: int) -> Array:
        left = np.ones(x.shape[1], bool)
        parts = []
        for hole, network, weights, _ in self.fillings:
            lo, hi = np.array(hole.bounds)[:, :, None]
            index = np.flatnonzero(left & ((x >= lo) & (x <= hi)).all(0))
            if len(index):
                index = index[hole.contains(x[:, index])]
            if len(index):
                left[index] = False
                parts.append((index, network.combine(x[:, index], IDENTITY, weights)))
        if not parts:
            return self.pointwise.source(x, label, weak=True)
        if left.any():
            index = np.flatnonzero(left)
            parts.append((index, self.pointwise.source(x[:, index], label, weak=True)))
        values = np.empty(x.shape[1], np.result_type(*(part for _, part in parts)))
        for index, part in parts:
            values[index] = part
        return values


def defined_within(data: Data, x: Array) -> Array:
    """Values at points in a hole. They are NaN if the user's function refuses to go there."""
    try:
        return data(x, np.ones(x.shape))
    except (ProblemError, ArithmeticError, AssertionError):
        return np.full(x.shape[1], np.nan)


def _within(source: Data, hole: Shape, pointwise: PointwiseProblem) -> tuple[bool, bool]:
    """Whether the source stays moderate all over a hole's box, and whether it is smooth too."""
    from scipy.fft import dctn

    if source.constant is not None:
        return True, True
    tuning = EXTENSION_TUNING[hole.dim]
    domain = pointwise.problem.domain
    lo, hi = np.clip(hole.bounds, *domain.box.bounds)
    nodes = (1 + np.cos(np.pi * (np.arange(tuning.nodes) + 0.5) / tuning.nodes)) / 2
    x = tensor_grid([a + (b - a) * nodes for a, b in zip(lo, hi, strict=True)])
    values = defined_within(source, x)
    if not np.isfinite(values).all():
        return False, False
    series = np.abs(dctn(values.reshape((tuning.nodes,) * hole.dim), norm="forward"))
    last = max(series.swapaxes(0, j)[-tuning.last_terms :].max() for j in range(hole.dim))
    around = np.hstack([x[:, domain.contains(x)], pointwise.near_points])
    outside = np.abs(pointwise.source(around, 0, weak=True)).max()
    moderate = bool(np.abs(values).max() <= tuning.most_growth * outside)
    return moderate, bool(moderate and last <= tuning.smooth * outside)


def _collar(
    pointwise: PointwiseProblem, hole: Shape, count: int, rng: np.random.Generator
) -> Array:
    """Points off the hole's surface, which crowd towards both ends of the way."""
    seed = int(rng.integers(2**32))
    contacts = list(pointwise.problem.geometry.probe(hole, pointwise.near_field, count, seed))
    x = np.hstack([contact.x for contact in contacts])
    normal = np.hstack([contact.normal for contact in contacts])
    share = np.sin(np.pi / 2 * rng.random(x.shape[1])) ** 2
    x = x - normal * hole.size * (1e-9 + EXTENSION_TUNING[hole.dim].collar / 2 * share)
    return x[:, pointwise.problem.domain.contains(x)]


def _fitted(
    pointwise: PointwiseProblem, hole: Shape, accuracy: float, rng: np.random.Generator
) -> Filling:
    tuning = EXTENSION_TUNING[hole.dim]
    lo, hi = hole.bounds
    stretch = np.diag(2 / (hi - lo + tuning.collar * hole.size))
    largest = np.abs(pointwise.source(pointwise.near_points, 0, weak=True)).max()
    tried = []
    for width in tuning.widths:
        waves = Waves.draw(width, hole.dim, tuning.bandwidth * width ** (1 / hole.dim), rng)
        network = Affine(waves, (lo + hi) / 2, stretch)
        x = _collar(pointwise, hole, round(tuning.points_per_feature * width), rng)
        fresh = _collar(pointwise, hole, width, rng)
        values, wanted = (pointwise.source(y, 0, weak=True) + 0 * y[0] for y in (x, fresh))
        weights = _ridge_fit(network.matrix(x, IDENTITY), values, tuning.ridge * accuracy)
        error = np.abs(network.combine(fresh, IDENTITY, weights) - wanted).max()
        scale = max(np.abs(values).max(), largest, 1e-300)
        tried.append(Filling(hole, network, weights, error / scale))
        if tried[-1].error <= accuracy:
            break
    return min(tried, key=lambda filling: filling.error)


def _ridge_fit(matrix: Array, values: Array, ridge: float) -> Array:
    width = matrix.shape[1]
    stacked = np.vstack([matrix, ridge * np.eye(width)]).astype(values.dtype)
    rotated, triangle = scipy.linalg.qr_multiply(stacked, np.pad(values, (0, width)).conj())
    return scipy.linalg.solve_triangular(triangle, rotated.conj())
