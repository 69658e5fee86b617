"""VTK's cells, which both of its formats list by type and by the ends of their runs of nodes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...core import Array
from ..partition import groups
from .blocks import Block, Unreadable, Unsupported, as_facets, node_count, with_data

KINDS = {3: "line", 5: "triangle", 8: "quad", 9: "quad", 10: "tetra", 11: "hexahedron"}
KINDS |= {12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8"}
KINDS |= {24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9"}
KINDS |= {29: "hexahedron27", 32: "wedge18", 35: "line4"}
NODE_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # of pixels and voxels
LAGRANGE = {(68, 2): 3, (68, 3): 21, (69, 3): 5, (69, 6): 22, (70, 4): 9, (70, 9): 28}  # by size,
LAGRANGE |= {(71, 4): 10, (71, 10): 24, (72, 8): 12, (73, 6): 13}  # and the type that it equals
POINTS, POLYLINE, STRIP, POLYGON = 2, 4, 6, 7


class Listed(NamedTuple):
    types: Array
    ends: Array
    nodes: Array

    @staticmethod
    def of_one_type(number: int, ends: Array, nodes: Array) -> Listed:
        return Listed(np.full(len(ends), number), ends, nodes)

    @staticmethod
    def joined(parts: list[Listed]) -> Listed:
        starts = np.cumsum([0, *(len(part.nodes) for part in parts)])
        shifted = (p._replace(ends=p.ends + start) for p, start in zip(parts, starts, strict=False))
        empty = Listed(*np.empty((3, 0), int))
        return Listed(*map(np.concatenate, zip(empty, *shifted, strict=True)))


def vtk_blocks(points: Array, listed: Listed, data: Mapping[str, Array]) -> list[Block]:
    """`data` has a row for each cell."""
    types, ends, nodes = listed
    if len(types) != len(ends) or len(nodes) != ends.max(initial=0):
        raise Unreadable(
            f"it has {len(ends)} cells with {len(nodes)} nodes, and {len(types)} types"
        )
    found = list(_by_kind(points, listed))
    whole = {name: rows for name, rows in data.items() if len(rows) == len(types)}
    return with_data(
        [Block(kind, cells, {}, {}) for kind, cells, _ in found],
        {name: [rows[origin] for *_, origin in found] for name, rows in whole.items()},
    )


def _by_kind(points: Array, listed: Listed) -> Iterator[tuple[str, Array, Array]]:
    """Kinds, their cells, and the listed cell that each comes from."""
    sizes = np.diff(listed.ends, prepend=0)
    for key, members in groups(sizes * 256 + listed.types):
        size, number = divmod(key, 256)
        if not (size and number):
            continue
        rows = listed.nodes[listed.ends[members, None] - size + np.arange(size)]
        kind, cells = _cells(points, LAGRANGE.get((number, size), number), rows)
        yield kind, cells, np.repeat(members, len(cells) // len(members))


def _cells(points: Array, number: int, rows: Array) -> tuple[str, Array]:
    size = rows.shape[1]
    if number <= POINTS:
        return "vertex", rows.reshape(-1, 1)
    if number in (POLYLINE, STRIP):
        width = 2 if number == POLYLINE else 3
        windows = np.arange(size - width + 1)[:, None] + np.arange(width)
        return as_facets(points, rows[:, windows].reshape(-1, width))
    if number == POLYGON:
        return as_facets(points, rows)
    if number not in KINDS:
        raise Unsupported(
            f"has cells of VTK's type {number} with {size} nodes. Apply ParaView's filter "
            "Tetrahedralize, and save the result."
        )
    if size != node_count(KINDS[number]):
        raise Unreadable(f"it has a cell of type {KINDS[number]} with {size} nodes")
    return KINDS[number], rows[:, NODE_ORDERS.get(number, slice(None))]
