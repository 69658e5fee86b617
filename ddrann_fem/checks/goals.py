"""Estimate the error of a goal from its values on a sequence of ever better solutions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core import Array


class Trust(NamedTuple):
    safety: float  # on what the rate of convergence leaves
    luckiest_order: float  # a change that falls faster than this power was small by chance


@dataclass(frozen=True)
class GoalTuning:
    """The trusts were set on fluxes, and on some 100 values and slopes beside cubes and plates."""

    integrals = Trust(1.8, 5.5)  # Galerkin's method makes fluxes and far fields converge steadily,
    values = Trust(3.0, 3.0)  # but values near a face swing as the panels move beneath them
    orders: tuple[float, float] = (1.5, 3.0)  # the powers of the level that are believed
    twin_safety: float = 2.0  # two solves with unrelated errors may agree a little by chance
    gain: float = 3.0  # a solve is better than another if its field's estimate is this much lower
    noise: float = 1e-11  # of the field; estimates below this are rounding, and need not fall


GOAL_TUNING = GoalTuning()


def relative_change(earlier: Array, later: Array) -> float:
    """Each case's largest change over its largest value; the cases are on the first axis."""
    gaps = np.abs(later - earlier).max(1, initial=0)
    sizes = np.abs(later).max(1, initial=0)
    return float((gaps / np.maximum(sizes, gaps).clip(1e-300)).max())


def by_levels(levels: Sequence[float], values: Sequence[Array], integral: bool) -> float:
    """For errors that fall as a power of the level, which is read off the last three."""
    tuning = GOAL_TUNING
    trust = tuning.integrals if integral else tuning.values
    if len(levels) < 3:
        return np.inf
    a, b, c = levels[-3:]
    before, last = (relative_change(*pair) for pair in pairwise(values[-3:]))
    orders = np.linspace(*tuning.orders, 26)

    def shrinkage(order: Any) -> Any:
        return (b**-order - c**-order) / (a**-order - b**-order)

    order = orders[np.abs(shrinkage(orders) * before - last).argmin()]
    last = max(last, shrinkage(trust.luckiest_order) * before)
    return float(trust.safety * last / ((c / b) ** order - 1))


def by_twins(earlier: Array, later: Array, fields: tuple[float, float], before: float) -> float:
    """For two independent solves, whose `fields` have these estimates.

    Unless the second is clearly better, the two may share an error. What was known `before` stands.
    """
    tuning = GOAL_TUNING
    estimate = tuning.twin_safety * relative_change(earlier, later)
    better = fields[1] < max(fields[0] / tuning.gain, tuning.noise)
    return estimate if better else max(estimate, min(before, fields[1]))
