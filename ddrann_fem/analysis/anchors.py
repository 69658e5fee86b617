"""Where to hold a soliton or a front that the problem leaves free to move.

If a shift along an axis turns solutions into solutions, Newton's method meets a singular system.
One more condition for each such axis picks the solution that lies where the start does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.shapes import NearField
from ..problem.data import Data
from ..problem.problem import Problem
from .corners import HALVINGS
from .inventory import INVENTORY_TUNING
from .pointwise import PointwiseProblem
from .probes import PeakSearch, Probe

ALIKE = 1e-12  # values that differ by less than this share are the same
POLISHING_STEPS = 6
DIFFERENCE_STEP = 1e-2  # of the width of the peak
FRONT_NODES = 2000


class Anchor(NamedTuple):
    """At x, u has a peak along the `axes`, or takes the `value` if there is one."""

    x: Array
    width: float
    axes: tuple[int, ...]
    value: complex | None = None


def find_anchor(problem: Problem, guess: Data | None) -> Anchor | None:
    """None unless a solution could move, and the start has a peak or a front to hold."""
    if not (axes := _free_axes(problem)):
        return None
    background = problem.limit[0]
    center = np.clip(np.zeros(problem.dim), *problem.domain.box.bounds)
    if background.constant is None:
        return _front(guess or background, center, axes[0]) if len(axes) == 1 else None
    if guess is None or guess.constant is not None:
        return None
    search = PeakSearch(problem, center, INVENTORY_TUNING.any_scale, np.zeros(1))
    found = search.find(Probe(guess, background))
    if found is None or not found.peaks.narrow.any():
        return None
    top = int(np.argmax(found.peaks.height * (found.peaks.narrow > 0)))
    width = float(found.peaks.narrow[top])
    return Anchor(_polished(guess, found.peaks.x[:, top], width, axes), width, axes)


def _free_axes(problem: Problem) -> tuple[int, ...]:
    c = problem.coefficients
    domain = problem.domain
    data = [*c.data.values(), *problem.boundary_data]
    if c.reaction is None or c.points or domain.holes or domain.parts:
        return ()
    if any(datum.constant is None for datum in data):
        return ()
    rng = np.random.default_rng(0)
    x = np.sinh(rng.uniform(-25, 25, (problem.dim, 400))) * 1e-5
    x = x.clip(*np.array(domain.box.bounds)[:, :, None])
    pointwise = PointwiseProblem(problem, NearField(np.zeros(problem.dim), 1.0), 1.0)
    u = rng.uniform(0.1, 1, x.shape[1])

    def is_free(axis: int) -> bool:
        moved = x.copy()
        moved[axis] = np.roll(x[axis], 1)
        before, after = (pointwise.reaction(y, u)[0] for y in (x, moved))
        return bool(np.isinf(domain.box.bounds)[:, axis].all()) and np.allclose(
            before, after, ALIKE, 0
        )

    return tuple(filter(is_free, range(problem.dim)))


def _polished(guess: Data, x: Array, width: float, axes: tuple[int, ...]) -> Array:
    """The summit to many digits, so that the solution is centred where the user put it."""
    step = DIFFERENCE_STEP * width
    slopes = [guess.derivative(j, step) for j in axes]
    best = x.copy()
    for _ in range(POLISHING_STEPS):
        point = best[:, None]
        gradient = np.array([slope(point)[0] for slope in slopes])
        hessian = np.array(
            [[slope.derivative(j, step)(point)[0] for j in axes] for slope in slopes]
        )
        if not np.isfinite([gradient, *hessian]).all():
            return x
        best[list(axes)] -= np.linalg.lstsq(hessian, gradient, rcond=None)[0].real
    return best if np.linalg.norm(best - x) < width else x


def _front(start: Data, center: Array, axis: int) -> Anchor | None:
    """Where the start is halfway between its two limits, if it has two."""
    half = np.geomspace(*INVENTORY_TUNING.any_scale, FRONT_NODES)
    places = np.concatenate([-half[::-1], half])
    x = np.repeat(center[:, None], len(places), axis=1)
    x[axis] = places
    values = start(x).real
    finite = np.flatnonzero(np.isfinite(values))
    if len(finite) < FRONT_NODES / 2:
        return None
    x, values = x[:, finite], values[finite]
    shares = (values - values[0]) / ((values[-1] - values[0]) or np.inf)
    if shares[-1] == 0 or abs(shares[1]) + abs(shares[-2] - 1) > 1e-6:  # it has no limits
        return None
    middle, quarter = (int(np.argmax(shares > share)) for share in (0.5, 0.25))
    width = max(x[axis, middle] - x[axis, quarter], np.diff(x[axis])[middle - 1])
    ends = x[:, middle - 1 : middle + 1]
    for _ in range(HALVINGS):
        point = ends.mean(1)
        ends[
            :, int((start(point[:, None]).real[0] - values[0]) / (values[-1] - values[0]) > 0.5)
        ] = point
    return Anchor(ends.mean(1), float(width), (axis,), (values[0] + values[-1]) / 2)
