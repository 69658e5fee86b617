"""What features with charge along a curve or on a surface have in common.

A point that is e^(−folds) lengths from the charge needs a rule with more nodes for each fold.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core import Array, chunks, unit_gauss
from .jets import Operator
from .kernels import Kernel

NODES_PER_FOLD = 4.5  # of a rule that is graded over so many factors e; they give ten digits
NODES_PER_DEGREE = 1.6
FEWEST_NODES = 12


def with_images(
    kernel: Kernel, rows: Callable[[Array, Operator], Array], x: Array, operator: Operator
) -> Array:
    """The sum of the `rows` for the free kernel, at the points and at their mirror images."""
    operator = kernel.on_solutions(operator, x)
    images = []
    for sign, turn, shift in kernel.reflections(len(x)):
        turned = None if operator.gradient is None else turn * operator.gradient
        images.append(sign * rows(shift + turn * x, Operator(operator.value, turned)))
    return np.sum(images, axis=0)


def by_folds(folds: Array, rows: Callable[[Array, int], Array], width: int, cost: int) -> Array:
    """A matrix from the `rows` of numbered points with equal folds, each of which needs `cost`."""
    order = np.argsort(folds, kind="stable")
    blocks = [np.empty((0, width))]
    for own in np.split(order, np.flatnonzero(np.diff(folds[order])) + 1) if len(order) else ():
        blocks += [rows(own[s], int(folds[own[0]])) for s in chunks(len(own), cost)]
    return np.vstack(blocks)[np.argsort(order)]


def graded_rule(nearest: Array, gap: Array, folds: int, waves: float) -> tuple[Array, Array]:
    """For angles from 0 to π, and a kernel that is singular at nearest ± i·gap.

    It is even in asinh of the distance from there. Its nodes are given as those distances.
    """
    nodes, weights = unit_gauss(node_count(folds, waves))
    start, end = np.arcsinh(-nearest / gap), np.arcsinh((np.pi - nearest) / gap)
    u = start + (end - start) * nodes
    return gap * np.sinh(u), weights * (end - start) * gap * np.cosh(u)


def node_count(folds: int, waves: float) -> int:
    return int(FEWEST_NODES + 2 * NODES_PER_FOLD * folds + NODES_PER_DEGREE * waves)
