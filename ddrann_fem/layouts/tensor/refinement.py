"""Refine one axis: raise or lower degrees, split intervals, and reach further."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core import Array
from ...geometry.shapes import NearField
from ...networks.chains import Chain
from .first import Interval, between, chain_of, log_degree
from .tails import Tail, error_of, errors_of, rate_of, singular_ends
from .tuning import TensorTuning


@dataclass(frozen=True, eq=False)
class AxisRefiner:
    """Brings the error of each interval to `target`. u is known to be `singular` at some places.

    If it may `trim`, it also takes away what is not needed.
    """

    chain: Chain
    axis: int
    tails: Sequence[Tail]
    singular: Array
    target: float
    trim: bool
    near_field: NearField
    tuning: TensorTuning

    def refined(self) -> Chain:
        chain = self.chain
        errors = errors_of(chain, self.tails, self.singular, self.tuning)
        known = singular_ends(chain, self.singular)
        intervals: list[Interval] = []
        for i, tail in enumerate(self.tails):
            start, end = chain.breaks[i : i + 2]
            own = Interval(start, end, chain.foci[i], int(chain.degrees[i]))
            if not own.finite:
                inner_neighbour = self.tails[i - 1 if i else 1]
                intervals += self._further(own, tail, inner_neighbour)
            elif errors[i] > (aim := self._aim(start, end, tail.ends.max())):
                intervals += self._finer(own, tail, errors[i], aim, known[i])
            elif self.trim and not known[i].any():
                intervals.append(self._coarser(own, tail, aim))
            else:
                intervals.append(own)
        intervals.sort()
        if self.trim:
            intervals = self._shortened(self._shortened(intervals, 1)[::-1], -1)
        return chain_of(intervals, chain.frequencies)

    def _shortened(self, intervals: list[Interval], direction: int) -> list[Interval]:
        """Without the outermost intervals, which come first, if u has died out before them."""
        last, *others = intervals
        if last.finite:
            return intervals
        tails = self.tails[::direction]
        sizes = np.maximum.accumulate([max(t.ends.max(), t.sizes.max()) for t in tails])
        foci = self.chain.foci[::direction]
        breaks = self.chain.breaks[::direction]
        for k in range(1, len(tails) - 1):
            inner = breaks[k + 1]
            if foci[k + 1] != last.focus or sizes[k] > self._aim(inner, inner, sizes[k]):
                break
            last = between(breaks[0], inner, last.focus, last.degree)
        return [last, *(own for own in others if own.end <= last.start or own.start >= last.end)]

    def _aim(self, start: float, end: float, size: float) -> float:
        """Where u has fallen faster than 1/r, more digits keep fluxes and L² norms right."""
        center = self.near_field.center[self.axis]
        distance = max(start - center, center - end) / self.near_field.length
        distance /= self.tuning.far
        share = np.clip(size * distance, 1 / distance, 1) if distance > 1 else 1.0
        return max(self.target * share, self.tuning.noise * size)

    def _coarser(self, own: Interval, tail: Tail, aim: float) -> Interval:
        for degree in range(self.tuning.least_degree, own.degree):
            kept, dropped = np.split(tail.sizes, [degree])
            if max(error_of(kept, self.tuning), dropped.sum()) < aim / 2:
                return own._replace(degree=degree)
        return own

    def _finer(
        self, own: Interval, tail: Tail, error: float, aim: float, known: Array
    ) -> list[Interval]:
        tuning = self.tuning
        if tail.sizes[-2:].max() < tuning.noise * tail.ends.max():
            return [own]
        rate = rate_of(tail.sizes, tuning)
        gain = (aim / error) ** (1 + tuning.caution)
        degree = own.degree + int(np.ceil(np.log(gain) / np.log(min(rate, tuning.slow))))
        stuck = degree > tuning.most_degree or (
            rate > tuning.slow and own.degree >= tuning.settled_degree
        )
        scale = max(abs(own.start), abs(own.end), self.near_field.length)
        if own.end - own.start < tuning.shortest * scale:
            return [own]
        if (end := self._singular_end(own, tail, stuck, known)) is not None:
            return list(self._towards(own, end, tail, aim / error, aim))
        if not stuck:
            return [own._replace(degree=degree)]
        return self._halves(own, tail.sizes.max() / aim, rate)

    def _halves(self, own: Interval, gain: float, rate: float) -> list[Interval]:
        tuning = self.tuning
        degree = int(np.ceil(np.log(gain) / np.log(tuning.split_gain / rate)))
        least = min(own.degree, tuning.settled_degree)
        most = max(own.degree, tuning.most_degree - tuning.rated_degree)  # with room to grow
        own = own._replace(degree=min(max(degree, least), most))
        number = self.chain.locate(np.array([own.start]))
        middle = float(self.chain.place(number, np.zeros(1))[0])
        return [own._replace(end=middle), own._replace(start=middle)]

    def _singular_end(self, own: Interval, tail: Tail, stuck: bool, known: Array) -> float | None:
        """A known singular point, or the end at which the last bubbles pile up if they stall."""
        if not np.isnan(own.focus):
            return None
        if known.any():
            return own.start if known[0] else own.end
        if not stuck or rate_of(tail.sizes, self.tuning) < self.tuning.slow:
            return None
        signs = (-1.0) ** np.arange(len(tail.last))
        left, right = abs(signs @ tail.last), abs(tail.last.sum())
        if max(left, right) < self.tuning.leaning * min(left, right):
            return None
        return own.start if left > right else own.end

    def _towards(
        self, own: Interval, end: float, tail: Tail, gain: float, aim: float
    ) -> Iterator[Interval]:
        """Logarithmic intervals down to a short plain one, whose error falls as its length does."""
        tuning = self.tuning
        other = own.start if end == own.end else own.end
        decades = -np.log(gain) / np.log(tuning.ratio)
        count = int(np.clip(np.ceil(decades), 1, tuning.most_decades_a_round))
        shares = tuning.ratio ** -np.arange(count + 1.0)
        breaks = [other, *(end + (other - end) * shares[1:])]
        for k in range(count):
            size = tail.sizes.max() * shares[k]
            degree = log_degree(tuning.ratio, size / aim, tuning)
            yield between(breaks[k], breaks[k + 1], end, max(degree, tuning.rated_degree))
        yield between(end, breaks[-1], np.nan, tuning.rated_degree)

    def _further(self, own: Interval, tail: Tail, before: Tail) -> Iterator[Interval]:
        """Decades out to where u, as it has been falling, is below the aim."""
        tuning = self.tuning
        near, far = sorted(own[:2], key=abs)
        neighbour = self.chain.breaks[2 if far < 0 else -3]
        size = tuning.end_share * (tail.ends.max() + tail.sizes[1:].max())
        span = np.log(abs(near - own.focus) / max(abs(neighbour - own.focus), 1e-300))
        fall = np.log(max(before.ends.max(), 1e-300) / max(tail.ends.max(), 1e-300))
        power = np.clip(fall / span, *tuning.powers)
        ratio = tuning.first_ratio if power > tuning.quick_power else tuning.ratio
        limit = self.near_field.length * 10**tuning.most_decades
        for _ in range(tuning.most_decades_a_round + 1):
            aim = self._aim(near, near, size)
            if size <= aim or abs(near - own.focus) > limit:
                break
            beyond = own.focus + (near - own.focus) * ratio
            yield between(near, beyond, own.focus, log_degree(ratio, size / aim, tuning))
            near = beyond
            size *= ratio**-power
        yield between(near, far, own.focus, own.degree)
