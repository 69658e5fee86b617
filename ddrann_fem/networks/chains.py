"""Functions of one coordinate: a small random network on each interval, joined continuously.

The features on an interval are 1, s, and sines and cosines of random frequencies, with s in [−1, 1]
its own coordinate. They are nearly dependent, so they are used in combinations: a hat for each end,
and bubbles whose slopes are orthonormal. The weights of the bubbles fall as the error does.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..core import Array

MOST_DEGREE = 24  # features on one interval, less one
# The k-th frequency is about k times this. A slow function gains a factor of 4/this with each
# feature, so a larger step would limit the accuracy before the function itself does.
FREQUENCY_STEP = 0.3
# This near to infinity in s, values go on in a straight line, and so have no floor of rounding.
LAST_STEP = 1e-6
SPARE_TERMS = 12  # a feature is evaluated by its Legendre series, which needs this many more terms


def draw_frequencies(rng: np.random.Generator) -> Array:
    count = MOST_DEGREE // 2
    return FREQUENCY_STEP * (np.arange(count) + rng.random(count))


@lru_cache(maxsize=8)
def _series(frequencies: tuple[float, ...]) -> Array:
    """Legendre series of the hats and bubbles, with shape (derivatives, functions, terms).

    The solutions of y″ + ω²y = q hold the frequency ω and those of q, and nothing else. So each
    slope comes from an earlier one with no cancellation.
    """
    terms = MOST_DEGREE + SPARE_TERMS
    unit = np.eye(terms)
    integral = legendre.legint(unit)[:terms]
    twice = integral @ integral
    squares = 2 / (2 * np.arange(terms) + 1)
    slopes = [unit[0] / np.sqrt(2)]
    for k in range(1, MOST_DEGREE):
        forcing = unit[1] if k == 1 else twice @ slopes[k - 2]
        slope = np.linalg.solve(unit + frequencies[(k - 1) // 2] ** 2 * twice, forcing)
        for _ in range(2):  # one pass leaves them slightly unorthogonal
            slope = slope - (np.array(slopes) @ (squares * slope)) @ np.array(slopes)
        slopes.append(slope / np.sqrt(squares @ slope**2))
    bubbles = legendre.legint(np.array(slopes[1:]).T, lbnd=-1)[:terms]
    bubbles /= np.abs(legendre.legval(np.linspace(-1, 1, 8 * terms + 1), bubbles)).max(1)
    values = np.column_stack([(unit[0] - unit[1]) / 2, (unit[0] + unit[1]) / 2, bubbles])
    derivatives = (np.pad(legendre.legder(values, k), [(0, k), (0, 0)]) for k in range(3))
    return np.array([part.T for part in derivatives])


@dataclass(frozen=True, eq=False)
class Chain:
    """Interval i lies between two `breaks`, and has degrees[i] − 1 bubbles.

    Its coordinate is linear in x if foci[i] is NaN. Otherwise it is linear in ln|x − focus| or, if
    the interval is infinite, in 1/(x − focus)², so that what is left there has a finite flux. The
    functions are in their order along the axis: the hat of a break, the bubbles of the next
    interval, the hat of the next break.
    """

    breaks: Array
    foci: Array
    degrees: Array
    frequencies: Array

    @cached_property
    def hats(self) -> Array:
        """The number of each break's function."""
        return np.concatenate([[0], np.cumsum(self.degrees)])

    @property
    def size(self) -> int:
        return int(self.hats[-1]) + 1

    @cached_property
    def infinite(self) -> Array:
        return np.isinf(np.diff(self.breaks))

    @property
    def horizon(self) -> float:
        """How far from their foci the infinite intervals begin, at least."""
        starts = np.abs([self.breaks[:-1], self.breaks[1:]] - self.foci).min(0)
        return float(starts[self.infinite].min(initial=np.inf))

    def part(self, start: int, stop: int) -> Chain:
        """The chain between two of the breaks."""
        own = slice(start, stop)
        return Chain(
            self.breaks[start : stop + 1], self.foci[own], self.degrees[own], self.frequencies
        )

    def locate(self, x: Array) -> Array:
        return np.searchsorted(self.breaks[1:-1], x, "right")

    def _stretched(self, interval: Array, x: Array) -> tuple[Array, Array, Array]:
        """The function of x in which the interval is uniform, and its two derivatives."""
        focus = self.foci[interval]
        plain = np.isnan(focus)
        infinite = self.infinite[interval]
        offset = np.where(plain, 1, x - focus)
        inverse = 1 / offset
        value = np.where(plain, x, np.where(infinite, inverse**2, np.log(np.abs(offset))))
        slope = np.where(infinite, -2 * inverse**3, inverse)
        return value, slope, np.where(plain, 0, -(1 + 2 * infinite) * slope * inverse)

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """The start and the half-length of each interval, after stretching."""
        every = np.arange(len(self.degrees))
        start, end = (self._stretched(every, x)[0] for x in (self.breaks[:-1], self.breaks[1:]))
        return start, (end - start) / 2

    def local(self, interval: Array, x: Array) -> tuple[Array, Array, Array]:
        """s, ds/dx and d²s/dx²."""
        start, half = (part[interval] for part in self._ends)
        value, slope, curvature = self._stretched(interval, x)
        return (value - start) / half - 1, slope / half, curvature / half

    def place(self, interval: Array, s: Array) -> Array:
        """The points with these local coordinates."""
        start, half = (part[interval] for part in self._ends)
        value = start + (s + 1) * half
        focus = self.foci[interval]
        side = np.sign(self.breaks[interval] - focus)
        with np.errstate(all="ignore"):  # in the cases that are not chosen
            offset = side * np.where(self.infinite[interval], value**-0.5, np.exp(value))
        return np.where(np.isnan(focus), value, focus + offset)

    def shapes(self, interval: Array, s: Array, order: int = 0) -> Array:
        """The intervals' own functions and their s-derivatives: (derivatives, points, functions).

        Beyond its degree, the entries of a point have no meaning.
        """
        degrees = self.degrees[interval]
        most = int(degrees.max(initial=1))
        series = _series(tuple(self.frequencies))[: order + 1, : most + 1, : most + SPARE_TERMS]
        table = legendre.legvander(s, most + SPARE_TERMS - 1) @ series.swapaxes(1, 2)
        last = table[:, :, 1].copy()
        table[:, :, 1:-1] = table[:, :, 2:]
        table[:, np.arange(len(s)), degrees] = last
        return table

    def tables(self, interval: Array, x: Array, order: int) -> Array:
        """`shapes` at points, with derivatives by x."""
        s, slope, curvature = self.local(interval, x)
        remote = np.flatnonzero(self.infinite[interval])
        left = np.abs(
            self._stretched(interval[remote], x[remote])[0] / self._ends[1][interval[remote]]
        )
        remote, left = remote[left < LAST_STEP], left[left < LAST_STEP]
        s[remote] = np.sign(s[remote]) * (1 - LAST_STEP)
        table = self.shapes(interval, s, order)
        table[0, remote] *= left[:, None] / LAST_STEP
        if order > 1:
            table[2] = table[2] * slope[:, None] ** 2 + table[1] * curvature[:, None]
        if order > 0:
            table[1] *= slope[:, None]
        return table

    def spread(self, interval: Array, table: Array) -> Array:
        """A table of the intervals' own functions, as one of all functions."""
        point, own = np.nonzero(np.arange(table.shape[-1]) <= self.degrees[interval, None])
        full = np.zeros((*table.shape[:-1], self.size))
        full[..., point, self.hats[interval[point]] + own] = table[..., point, own]
        return full

    def matrix(self, x: Array) -> Array:
        """The values of all functions, with shape (points, functions)."""
        interval = self.locate(x)
        return self.spread(interval, self.tables(interval, x, 0)[0])

    def frequency(self, x: Array) -> Array:
        """That of the first bubble which is left out. It rises towards the ends of an interval."""
        interval = self.locate(x)
        s, slope, _ = self.local(interval, x)
        count = self.degrees[interval] + 1
        return count * np.abs(slope) / np.sqrt((1 - s * s).clip(0) + (2 / count) ** 2)
