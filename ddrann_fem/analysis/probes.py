"""Search each kind of data for its peaks, at all positions and scales."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..errors import ProblemError
from ..geometry.materials import MaterialGeometry
from ..geometry.partition import groups
from ..geometry.shapes import NearField, Wall
from ..problem.data import ZERO, Cases, Data, shape_groups, smooth_parts
from ..problem.problem import Problem
from ..problem.tails import HIGHEST_WALL, Saturated
from ..problem.weak_form import Recovered
from .background import DIFFERENCE_REACH, BackgroundSource
from .boundaries import named_walls
from .moments import Moment
from .peaks import Height, Peaks, climb, drawn_in, local_maxima, near_hints, polar_grid
from .pointwise import PointwiseProblem, difference

TIMES = (0, 0.07, 0.31, 0.57, 0.83, 1)  # shares of t_end, beside those of the data's own pulses
MOST_PULSES = 6  # at whose times the data is searched too
HARDER = {1: 60, 2: 8, 3: 3}  # how much denser a second search is, if the first saw nothing
DIFFERENCE_DENSITY = {1: 1.0, 2: 0.4, 3: 0.4}  # of the search of a u∞ that must be differenced
FEEBLE = 1e-16  # γ·width²/β: a well this feeble is lost in the rounding of the kinetic energy
OFF_CENTRE = 4.0  # in its widths: a peak further from the centre is searched around as well


class Probe(NamedTuple):
    """Something to look for: |data − level|, on a wall if one is given.

    It is `forcing` if u grows with it. A coefficient that grows at infinity is `inverted`. If it
    grows in some directions only, just its `wells` below the level count.
    """

    data: Data
    level: Data | Array = ZERO
    wall: Wall | None = None
    forcing: bool = True
    inverted: bool = False
    wells: bool = False

    @property
    def varies(self) -> bool:
        data = (self.data, self.level) if isinstance(self.level, Data) else (self.data,)
        return any(next(smooth_parts(datum), None) for datum in data)


class Finding(NamedTuple):
    """The peaks of a probe, and all points and heights that were seen on the way."""

    probe: Probe
    peaks: Peaks
    cloud: Array
    heights: Array


@dataclass(frozen=True, eq=False)
class PeakSearch:
    """Looks on shells around `center`, between the two `radii`, at these `times`."""

    problem: Problem
    center: Array
    radii: tuple[float, float]
    times: Array

    def probes(self) -> Iterator[Probe]:
        problem = self.problem
        coefficients = problem.coefficients
        yield Probe(coefficients.source)
        yield Probe(coefficients.preflux)
        if problem.start is not None:
            yield Probe(problem.start, problem.limit[0])
        for wall in named_walls(problem.domain) if problem.dim > 1 else ():
            g, alpha, _ = problem.boundary[wall[3]]
            yield Probe(g, problem.limit[0] if alpha is None else ZERO, wall)
            if alpha is not None and alpha.constant is None:
                yield self._coefficient(alpha, wall)
        for data in coefficients.operator_data:
            if data.constant is None:
                yield self._coefficient(data, None)

    def _coefficient(self, data: Data, wall: Wall | None) -> Probe:
        """The probe for how a coefficient differs from its value at infinity."""
        problem = self.problem
        ray = np.array([0.6, 0.5, 0.62])[: problem.dim]  # along no axis or diagonal
        ray = ray * np.where(np.isinf(problem.domain.box.hi), 1, -1)
        steps = np.outer(ray, self.radii[1] * np.array([1e3, 1e6, -1e3, -1e6]))
        probe = Probe(data, wall=wall, forcing=False)
        x = problem.with_time(self._project(probe, self.center[:, None] + steps))
        if data is problem.coefficients.gamma:
            data = Saturated(data, NearField(self.center, self.radii[0]))
        values = np.nan_to_num(data(x, self._normal(probe, 4)), posinf=1e300)
        far, farther = np.abs(values).reshape(-1, 2, 2).max(0).T
        overflows = farther >= HIGHEST_WALL
        if overflows.any() and not overflows.all() and values.ndim == 1:
            level = values[1::2][~overflows]
            unbounded = np.isinf(problem.domain.box.bounds).all()
            if unbounded and not (farther > 3 * far).any():
                return probe._replace(level=level, wells=True)
        grows = bool(overflows[0] or farther[0] > 3 * far[0] > 0)
        return probe._replace(level=values[..., 1:2] * (not grows), inverted=grows)

    def _normal(self, probe: Probe, count: int) -> Array | None:
        if probe.wall is None:
            return None
        axis, sign, _, _ = probe.wall
        return np.repeat(sign * np.eye(self.problem.dim)[:, axis, None], count, axis=1)

    def _height(self, probe: Probe, x: Array) -> Array:
        problem = self.problem
        inside = problem.domain.contains(x)
        heights = np.full(x.shape[1], -1.0)
        if not inside.any():
            return heights
        y = x[:, inside]
        largest = np.zeros(y.shape[1])
        for time in self.times if probe.data.timed else (0,):
            points = problem.with_time(y, time / (problem.t_end or 1))
            level = probe.level(points) if isinstance(probe.level, Data) else probe.level
            with np.errstate(all="ignore"):
                gap = difference(probe.data(points, self._normal(probe, y.shape[1])), level)
                gap = np.abs(gap) * (gap.real < 0 if probe.wells else 1)
                gap = gap.reshape(-1, y.shape[1]).max(0)
                gap = np.nan_to_num(1 / gap if probe.inverted else gap, posinf=0)
            largest = np.maximum(largest, gap)
        heights[inside] = largest
        return heights

    def _by_piece(self, probe: Probe, x: Array) -> Iterator[tuple[Height, Array]]:
        """The points in each piece of `Piecewise` data, with a height that ends where that does.

        Otherwise a summit on the face of a piece would seem to be as narrow as the jump.
        """
        pieces = MaterialGeometry(self.problem.domain, shape_groups([probe.data]))

        def height(label: int, y: Array) -> Array:
            return np.where(pieces.material(y) == label, self._height(probe, y), -1.0)

        return ((partial(height, label), index) for label, index in groups(pieces.material(x)))

    def _project(self, probe: Probe, x: Array) -> Array:
        x = x.clip(*np.array(self.problem.domain.box.bounds)[:, :, None])
        if probe.wall:
            x[probe.wall[0]] = probe.wall[2]
        return x

    def find(self, probe: Probe, density: float = 1) -> Finding | None:
        """What a probe shows, or None if it is zero wherever it was looked at."""
        height = partial(self._height, probe)
        project = partial(self._project, probe)
        clouds, seen = [], []

        def scan(anchor: Array, radii: tuple[float, float], density: float) -> tuple[Array, Array]:
            grid = polar_grid(anchor, radii, density)
            clouds.append(project(grid.reshape(len(grid), -1)))
            seen.append(height(clouds[-1]))
            tops = local_maxima(clouds[-1].reshape(grid.shape), seen[-1].reshape(grid.shape[1:]))
            return tops, 0.2 * np.linalg.norm(tops - anchor[:, None], axis=0) + radii[0]

        def climb_from(*starts: tuple[Array, Array]) -> Peaks | None:
            x = project(np.hstack([x for x, _ in starts]))
            steps = np.concatenate([steps for _, steps in starts])
            alive = height(x) > 0
            x, steps = x[:, alive], steps[alive]
            found = [climb(own, project, x[:, i], steps[i]) for own, i in self._by_piece(probe, x)]
            return Peaks.joined(found) if found else None

        starts = [scan(self.center, self.radii, density)]
        hints = probe.data.hints()[: self.problem.dim]
        if any(hints):
            options = [[*values, mid] for values, mid in zip(hints, self.center, strict=True)]
            starts.append(near_hints(lambda x: height(project(x)), options, self.radii))
        peaks = climb_from(*starts)
        if peaks is not None and len(peaks.height):
            top = int(np.argmax(peaks.height))
            width = peaks.wide[top]
            if width and np.linalg.norm(peaks.x[:, top] - self.center) >= OFF_CENTRE * width:
                around = scan(peaks.x[:, top], (0.03 * width, 1e4 * width), 1)
                peaks = climb_from((peaks.x, peaks.narrow + 1e-3 * width), around)
        if peaks is None:
            return None
        if probe.inverted and probe.data is self.problem.coefficients.gamma:
            peaks = self._without_noise(peaks)
        if not probe.forcing and len(peaks.height):
            peaks = Peaks.joined(
                drawn_in(Peaks(*(part[..., i] for part in peaks)), own, project, self.center)
                for own, i in self._by_piece(probe, peaks.x)
            )
        return Finding(probe, peaks, np.hstack(clouds), np.concatenate(seen))

    def _without_noise(self, peaks: Peaks) -> Peaks:
        """Where a potential cancels, as cosh x − 1 does, its inverse has peaks of rounding."""
        beta = np.abs(self.problem.coefficients.beta(self.problem.with_time(peaks.x)))
        beta = beta.max(tuple(range(beta.ndim - 1)))
        real = peaks.wide**2 > FEEBLE * beta * peaks.height
        return peaks._replace(narrow=peaks.narrow * real, wide=peaks.wide * real)

    def find_all(self, sized: bool) -> list[Finding]:
        """The findings of all probes. Unless the geometry is `sized`, they are all there is."""
        problem = self.problem
        probes = [probe for probe in self.probes() if probe.varies]
        found = [self.find(probe) for probe in probes]
        forcing = [problem.limit[0], *(c.g for c in problem.boundary.values()), *problem.amounts]
        unforced = all(data.zero for data in forcing)
        plain = [i for i, probe in enumerate(probes) if probe.forcing and _is_plain(probe.data)]
        if (unforced or not sized) and plain and not any(found[i] for i in plain):
            for i in plain:
                found[i] = self.find(probes[i], HARDER[problem.dim])
            others = (p for i, p in enumerate(probes) if p.forcing and i not in plain)
            if unforced and all(p.data.zero for p in others) and not any(found[i] for i in plain):
                raise ProblemError(
                    "All data is zero wherever it was probed. If that is meant, give the number 0. "
                    "If there is a narrow bump far from the origin, give it as a SymPy expression, "
                    "or mark its place: dd.Piecewise({dd.Ball(center, radius): f}, f)."
                )
        return [finding for finding in found if finding is not None]

    def find_background_source(self, pointwise: PointwiseProblem) -> Finding | None:
        """Where u∞ fails to solve the equation that holds at infinity."""
        source = BackgroundSource(pointwise)
        if source.exact:
            return self.find(Probe(source))
        near_field = pointwise.near_field
        inner = min(1e-2 * near_field.length, pointwise.detail)
        radii = inner, DIFFERENCE_REACH * near_field.length
        search = replace(self, center=near_field.center, radii=radii)
        return search.find(Probe(source), DIFFERENCE_DENSITY[pointwise.dim])


def search_times(problem: Problem, moments: Sequence[Moment]) -> Array:
    """The times at which to look at data: some regular ones, and those of the shortest pulses."""
    pulses = sorted((m for m in moments if m.duration), key=lambda m: m.duration)[:MOST_PULSES]
    return np.append((problem.t_end or 0) * np.array(TIMES), [pulse.time for pulse in pulses])


def _is_plain(data: Data) -> bool:
    return not isinstance(data, Cases | Recovered) and data.constant is None
