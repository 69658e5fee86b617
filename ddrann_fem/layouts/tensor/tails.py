"""Read the error of each interval off the weights of its last bubbles."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core import Array
from ...networks.chains import Chain
from .tuning import TensorTuning

SAME_PLACE = 0.1  # of an interval's length
LAST_BUBBLES = 4  # whose signs show at which end an error piles up


class Tail(NamedTuple):
    """For one interval, the largest weights on any line along its axis, relative to max|u|.

    `sizes` starts with the rise of u over the interval, and goes on with the bubbles. `ends` has
    u at the two ends. `last` has the last bubbles' weights on the line where they are largest.
    """

    sizes: Array
    ends: Array
    last: Array
    line: tuple[int, ...]


def rate_of(sizes: Array, tuning: TensorTuning) -> float:
    """By which the weights fall from one to the next. They go in pairs, as half may vanish.

    The weights of a smooth function beat, so the last pair is also held against an earlier one.
    """
    if len(sizes) < tuning.rated_degree:
        seen = (sizes[-1] / max(sizes[0], 1e-300)) ** (1 / max(len(sizes) - 1, 1))
        return float(np.clip(seen, tuning.low_degree_rate, tuning.rates[1]))
    pairs = (sizes[1:] + sizes[:-1]).clip(1e-300)
    back = np.minimum(tuning.look_back, len(pairs) - 1)
    seen = (pairs[-1] / pairs[-1 - back]) ** (1 / back)
    return float(np.clip(np.sqrt(seen.prod()), *tuning.rates))


def error_of(sizes: Array, tuning: TensorTuning) -> float:
    """The sum of the weights that would follow."""
    rate = rate_of(sizes, tuning)
    following = max(sizes[-1] * rate, sizes[-2] * rate**2)
    return following / (1 - rate)


def tails_of(chains: Sequence[Chain], functions: Iterable[tuple[Array, float]]) -> list[list[Tail]]:
    """For each axis and interval, the worst of some functions, given as weights and their size."""
    found: list[list[Tail]] = []
    for weights, scale in functions:
        moduli = np.abs(weights)
        own = [_along(chain, j, weights, moduli, scale) for j, chain in enumerate(chains)]
        found = [list(map(_worse, a, b)) for a, b in zip(found or own, own, strict=True)]
    return found


def _along(chain: Chain, axis: int, weights: Array, moduli: Array, scale: float) -> list[Tail]:
    others = tuple(j for j in range(weights.ndim) if j != axis)
    largest = moduli.max(others) / scale
    weights, moduli = np.moveaxis(weights, axis, 0), np.moveaxis(moduli, axis, 0)
    rises = np.abs(np.diff(weights[chain.hats], axis=0)).reshape(len(chain.degrees), -1).max(1)
    tails = []
    for rise, start, end in zip(rises / scale, chain.hats, chain.hats[1:], strict=False):
        top = end - 1 - int(end - start > 2 and largest[end - 2] > largest[end - 1])
        line = np.unravel_index(moduli[top].argmax(), moduli.shape[1:])
        last = weights[(slice(max(start + 1, end - LAST_BUBBLES), end), *line)] / scale
        sizes = np.concatenate([[rise], largest[start + 1 : end]])
        tails.append(Tail(sizes, largest[[start, end]], last, tuple(map(int, line))))
    return tails


def _worse(a: Tail, b: Tail) -> Tail:
    leader = a if a.sizes[-2:].sum() >= b.sizes[-2:].sum() else b
    return leader._replace(sizes=np.maximum(a.sizes, b.sizes), ends=np.maximum(a.ends, b.ends))


def singular_ends(chain: Chain, singular: Array) -> Array:
    """For each interval and end, whether one of these coordinates lies there."""
    ends = np.array([chain.breaks[:-1], chain.breaks[1:]]).T
    lengths = np.where(np.isnan(chain.foci), np.diff(chain.breaks), 0)
    return (np.abs(ends[:, :, None] - singular) < SAME_PLACE * lengths[:, None, None]).any(2)


def errors_of(chain: Chain, tails: Sequence[Tail], singular: Array, tuning: TensorTuning) -> Array:
    """A few functions cannot follow u to infinity, so most of what is left of it is error."""
    errors = np.array([error_of(tail.sizes, tuning) for tail in tails])
    errors[singular_ends(chain, singular).any(1)] *= tuning.singular_safety
    for i in np.flatnonzero(chain.infinite).tolist():
        errors[i] = tuning.end_share * (tails[i].ends.max() + tails[i].sizes[1:].max())
    return errors
