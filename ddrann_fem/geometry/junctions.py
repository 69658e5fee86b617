"""Where the surfaces of two shapes meet."""

from __future__ import annotations

import numpy as np

from ..core import EPS, Array, tensor_grid
from .shapes import NearField, Shape

OUTLINE_NODES = 65  # along each parameter line of a shape that may cross a boundary


OUTLINE_LINES = 9  # across each face of it, in space


BISECTIONS = 48


HAIR = 1e-11  # of a shape's size: it tells an edge that lies on a boundary from one that crosses it


def junctions(part: Shape, body: Shape, near_field: NearField) -> Array:
    """Points at which the surface of a part enters, leaves or joins that of a body."""
    across = [np.linspace(0, 1, OUTLINE_LINES)] * (part.dim - 2)
    grid = tensor_grid([np.arange(part.pieces), *across, np.linspace(0, 1, OUTLINE_NODES)])
    grid = grid.reshape(len(grid), -1, OUTLINE_NODES)
    if part.dim == 3:
        grid = np.concatenate([grid, grid[[0, 2, 1]]], axis=1)
    hair = HAIR * (part.size or near_field.length) + 4 * EPS * np.abs(near_field.center).max()

    def place(nodes: Array) -> Array:
        return part.surface(nodes[0].astype(int), nodes[1:], near_field)[0]

    found = [np.empty((part.dim, 0))]
    for margin in (hair, -hair) if part.pieces else ():
        held = body.contains(place(grid.reshape(len(grid), -1)), margin).reshape(grid.shape[1:])
        line, node = np.nonzero(held[:, 1:] != held[:, :-1])
        start, end = grid[:, line, node], grid[:, line, node + 1]
        for _ in range(BISECTIONS if len(line) else 0):
            middle = (start + end) / 2
            same = body.contains(place(middle), margin) == held[line, node]
            start, end = np.where(same, middle, start), np.where(same, end, middle)
        found.append(place(start))
    x = np.hstack(found)
    return x[:, np.unique(np.round(x / (100 * hair)), axis=1, return_index=True)[1]]
