"""The first chain of an axis: breaks at its walls, layers and peaks, and intervals that grow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...analysis.infinity import decay_length
from ...core import Array
from ...networks.chains import Chain, draw_frequencies
from ..base import Request
from .tuning import TENSOR_TUNING, TensorTuning


class Interval(NamedTuple):
    start: float
    end: float
    focus: float
    degree: int

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.end - self.start))


class Peaks(NamedTuple):
    """Places along one axis, the length of the intervals at each, and which are singular."""

    x: Array
    cores: Array
    singular: Array


class Outline(NamedTuple):
    """What a driver knows of u beyond the data: its `reach`, and the `wavenumber` within that.

    Unless refinement may `trim`, the first grid stays as a floor for what has not shown yet.
    """

    reach: float | None = None
    wavenumber: float = 0.0
    trim: bool = True


OUTLINE = Outline()


def chain_of(intervals: list[Interval], frequencies: Array) -> Chain:
    starts, ends, foci, degrees = zip(*sorted(intervals), strict=True)
    return Chain(np.array([*starts, ends[-1]]), np.array(foci), np.array(degrees), frequencies)


def between(a: float, b: float, focus: float, degree: int) -> Interval:
    return Interval(min(a, b), max(a, b), focus, degree)


def evenly(start: float, end: float, count: int, degree: int) -> list[Interval]:
    return [Interval(a, b, np.nan, degree) for a, b in pairwise(np.linspace(start, end, count + 1))]


def planes_of(request: Request, axis: int) -> Array:
    """Where a break must be: on the walls, and on the faces of materials."""
    geometry = request.problem.geometry
    box = geometry.domain.box
    ends = np.array([shape.bounds for shape in (box, *geometry.materials)])[:, :, axis].ravel()
    return np.unique(ends[np.isfinite(ends) & (ends >= box.lo[axis]) & (ends <= box.hi[axis])])


def singular_along(request: Request, axis: int) -> Array:
    """The coordinates at which u is not smooth: for its data, or at the edges of a material."""
    bounds = (np.array(shape.bounds) for shape in request.problem.geometry.materials)
    edges = [ends[:, axis] for ends in bounds if np.isfinite(ends).any(0).sum() > 1]
    analysis = request.analysis
    places = np.hstack([analysis.inventory.singular[axis], analysis.cusps.places[axis], *edges])
    return places[np.isfinite(places)]


def log_degree(ratio: float, gain: float, tuning: TensorTuning) -> int:
    """The degree that cuts an error by `gain`, on an interval whose ends have this ratio.

    In the logarithm of the distance, potentials are analytic in a strip of half-width π/2.
    """
    degree = np.log(max(gain, 1)) / np.arcsinh(np.pi / np.log(ratio))
    return int(np.clip(np.ceil(degree), tuning.least_degree, tuning.most_degree))


@dataclass(frozen=True, eq=False)
class FirstGrid:
    request: Request
    accuracy: float
    outline: Outline = OUTLINE

    @property
    def tuning(self) -> TensorTuning:
        return TENSOR_TUNING[self.request.problem.dim]

    def chains(self) -> tuple[Chain, ...]:
        frequencies = draw_frequencies(np.random.default_rng(self.request.seed))
        chains = []
        for axis in range(self.request.problem.dim):
            intervals = [part for own in self._intervals(axis) for part in self._for_waves(own)]
            chains.append(chain_of(intervals, frequencies))
        return tuple(chains)

    def _for_waves(self, own: Interval) -> list[Interval]:
        """Plain intervals with enough features for each wavelength."""
        tuning = self.tuning
        if not (own.finite and self.outline.wavenumber):
            return [own]
        features = tuning.per_radian * self.outline.wavenumber * (own.end - own.start)
        if features + tuning.base_degree <= own.degree:
            return [own]
        count = int(np.ceil(features / (tuning.most_degree - 2 * tuning.base_degree)))
        degree = max(round(features / count + tuning.base_degree), own.degree)
        return evenly(own.start, own.end, count, degree)

    @cached_property
    def _peaks(self) -> list[Peaks]:
        """For each axis: the singular places first, and then the peaks from the narrowest on.

        Data that dies out quickly has no poles near its peaks, and so bears longer intervals.
        """
        tuning = self.tuning
        inventory = self.request.analysis.inventory
        near_field = inventory.near_field
        order = np.argsort(inventory.widths)
        marks = inventory.marks[:, order]
        bounds = np.outer(tuning.core, inventory.widths[order])
        cores = np.clip(tuning.core_share * (inventory.reach or 0), *bounds)
        if not len(cores):
            marks = near_field.center[:, None]
            cores = np.array([near_field.length])
        least = tuning.singular_core * min(near_field.length, cores[0])
        peaks = []
        for axis, smooth in enumerate(marks):
            rough = singular_along(self.request, axis)
            x = np.append(rough, smooth)
            lengths = np.append(np.full(len(rough), least), cores)
            peaks.append(Peaks(x, lengths, np.arange(len(x)) < len(rough)))
        return peaks

    def _core(self, axis: int, place: float) -> float:
        peaks = self._peaks[axis]
        return float(np.hypot(peaks.cores, self.tuning.grading * (peaks.x - place)).min())

    def _anchors(self, axis: int) -> list[float]:
        """The planes, the singular points, and those peaks that are not beside another anchor."""
        tuning = self.tuning
        box = self.request.problem.domain.box
        anchors = planes_of(self.request, axis).tolist()
        x, cores, singular = self._peaks[axis]
        gaps = cores * np.where(singular, tuning.same_point, tuning.merged)
        for place, gap in zip(x.clip(box.lo[axis], box.hi[axis]).tolist(), gaps, strict=True):
            if all(abs(place - anchor) > gap for anchor in anchors):
                anchors.append(place)
        return sorted(anchors)

    @cached_property
    def _degree(self) -> int:
        tuning = self.tuning
        degree = round(tuning.base_degree - tuning.degree_per_digit * np.log10(self.accuracy))
        return min(degree, tuning.most_degree)

    def _intervals(self, axis: int) -> Iterator[Interval]:
        anchors = self._anchors(axis)
        for start, end in pairwise(anchors):
            yield from self._across(start, end, self._core(axis, start), self._core(axis, end))
        box = self.request.problem.domain.box
        for anchor, end in (anchors[0], box.lo[axis]), (anchors[-1], box.hi[axis]):
            if np.isinf(end):
                yield from self._to_infinity(anchor, self._core(axis, anchor), np.sign(end), axis)

    def _across(self, start: float, end: float, first: float, last: float) -> Iterator[Interval]:
        """Intervals that grow from the cores at two anchors, until they meet."""
        tuning = self.tuning
        gap = end - start
        if (cores := gap / min(first, last)) <= 2 * tuning.longest_plain:
            count = int(np.ceil(cores / tuning.longest_plain))
            degree = round(self._degree * np.sqrt(cores / count))
            degree = min(max(degree, tuning.rated_degree), tuning.most_degree)
            yield from evenly(start, end, count, degree)
            return
        middle = end if last > gap else start if first > gap else (start + end) / 2
        yield from self._outwards(start, first, middle)
        yield from self._outwards(end, last, middle)

    def _outwards(self, anchor: float, core: float, end: float) -> Iterator[Interval]:
        """A plain interval at the anchor, and logarithmic ones from there to the end."""
        ratio = abs(end - anchor) / core
        if ratio > self.tuning.longest_plain:
            count = int(np.ceil(np.log(ratio) / np.log(self.tuning.ratio)))
            breaks = [*(anchor + (end - anchor) * ratio ** -(1 - np.arange(count) / count)), end]
            yield from (between(a, b, anchor, self._degree) for a, b in pairwise(breaks))
            end = breaks[0]
        if ratio:
            yield between(anchor, end, np.nan, self._degree)

    def _to_infinity(
        self, anchor: float, core: float, side: float, axis: int
    ) -> Iterator[Interval]:
        """Out to where u should be below the accuracy, with degrees that fall as u does."""
        tuning = self.tuning
        inventory = self.request.analysis.inventory
        near_field = inventory.near_field
        length = max(near_field.length, core)
        behind = side * (near_field.center[axis] - anchor)
        data = behind + inventory.reach if inventory.reach else 0.0
        reach = max(self._reach(length) + behind, tuning.data_ratio * core)
        yield between(anchor, anchor + side * core, np.nan, self._degree)
        distance = core
        leeway = np.sqrt(tuning.data_ratio)  # no interval is left with a smaller ratio
        while distance < reach:
            within_data = distance * leeway < data
            if within_data:
                further = distance * tuning.data_ratio
            elif distance == core > length / tuning.ratio:
                further = distance * tuning.first_ratio
            else:
                further = distance * tuning.ratio
            if further * leeway > reach:
                further = reach
            digits_left = np.log(reach / distance) / np.log(reach / min(distance, length))
            degree = log_degree(further / distance, self.accuracy**-digits_left, tuning)
            degree = (
                self._degree if within_data else min(degree + tuning.spare_degree, self._degree)
            )
            yield between(anchor + side * distance, anchor + side * further, anchor, degree)
            distance = further
        yield between(anchor + side * reach, side * np.inf, anchor, tuning.least_degree)

    def _reach(self, length: float) -> float:
        """Where u has decayed: as 1/r or, if it is screened, as the data or an exponential does."""
        request = self.request
        spreading = length / self.accuracy
        decay = decay_length(request.pointwise, request.shift)
        if self.outline.reach is not None or decay is None:
            return self.outline.reach or spreading
        data = request.analysis.inventory.reach or self.tuning.slow_data * length
        return min(spreading, max(data, -decay * np.log(self.accuracy)))
