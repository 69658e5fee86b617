"""What every reader returns: points, and blocks of cells with their groups."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...budget import require
from ...core import Array

# The dimension and the vertices of each family of cells. Kinds and node orders are meshio's.
FAMILIES = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}
FAMILIES |= {"pyramid": (3, 5), "wedge": (3, 6), "hexahedron": (3, 8)}
# Whole numbers on cells under such a name are tags of materials or boundaries.
TAG_NAMES = re.compile(
    r"(?i)mat(erial)?s?([_ ]?(id|index|number)s?)?|cell_?(entity_?ids?|tags?)|tags?|markers?|ref"
    r"|(region|subdomain|zone|attribute|part)s?(_?ids?)?|(block|object)_?id|physical(_?ids?)?"
    r"|name_to_read|\w+:(physical|ref|tag|index|material|attribute)"
)
SCIKIT_FEM = "skfem:"  # begins the names of the data in which scikit-fem keeps its own tags
BYTES_PER_ENTITY = 100  # what a node or a cell costs on its way to a scikit-fem mesh
CONVEX = -1e-9  # the least turn at a vertex of a convex polygon, against its area


class Unreadable(Exception):
    """The file breaks its format, or holds less than it declares."""


class Unsupported(Exception):
    """The file is valid, but uses what the readers lack. The text says how to save it."""


class Block(NamedTuple):
    """Cells of one kind, and the members among them of each named group.

    The groups in `reversed_in` take them with the opposite orientation.
    """

    kind: str
    cells: Array
    groups: dict[str, Array]
    data: dict[str, Array]
    reversed_in: frozenset[str] = frozenset()

    @property
    def dim(self) -> int:
        return FAMILIES[family(self.kind)][0]

    @property
    def corners(self) -> Array:
        return self.cells[:, : FAMILIES[family(self.kind)][1]]


class MeshFile(NamedTuple):
    path: Path
    points: Array
    blocks: list[Block]


Contents = tuple[Array, list[Block]]


def family(kind: str) -> str:
    return kind.rstrip("0123456789")


def node_count(kind: str) -> int:
    return int(kind.removeprefix(family(kind)) or FAMILIES[kind][1])


def declared(count: float) -> int:
    """A count from a header, if that many nodes or cells are allowed."""
    if count < 0 or count != count // 1:
        raise Unreadable(f"it has the count {count}")
    require("memory", BYTES_PER_ENTITY * float(count), "The mesh that this file declares")
    return int(count)


def decoded(text: bytes) -> str:
    """Names are in UTF-8, or else in the code page of Western Windows."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def members_by_tag(tags: Array, least: int = 1) -> Iterator[tuple[int, Array]]:
    for tag in np.unique(tags[tags >= least]).tolist():
        yield int(tag), np.flatnonzero(tags == tag)


def with_data(blocks: list[Block], data: Mapping[str, list[Array]]) -> list[Block]:
    """The blocks with groups from the first tags in `data`, which has values for each block."""
    name = next((name for name, parts in data.items() if _are_tags(name, parts)), None)
    tagged = []
    for i, block in enumerate(blocks):
        groups = {}
        if name is not None:
            least = int(":" in name or "entity" in name.lower())  # there 0 stands for no tag
            groups = {str(tag): own for tag, own in members_by_tag(data[name][i].ravel(), least)}
        kept = {key: parts[i].ravel() for key, parts in data.items() if key.startswith(SCIKIT_FEM)}
        tagged.append(block._replace(groups=groups | block.groups, data=kept))
    return tagged


def _are_tags(name: str, parts: list[Array]) -> bool:
    numbers = all(part.dtype.kind in "iuf" and part.size == len(part) for part in parts)
    if not (numbers and parts and TAG_NAMES.fullmatch(name)):
        return False
    values = np.concatenate([part.ravel() for part in parts])
    return bool(np.isfinite(values).all() and (values == values.round()).all() and values.any())


def as_facets(points: Array, polygons: Array) -> tuple[str, Array]:
    """The kind and the cells for polygons of one size. Each larger than a quad becomes a fan."""
    size = polygons.shape[1]
    if size <= 4:
        return ("vertex", "line", "triangle", "quad")[size - 1], polygons
    loops = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])[polygons]
    steps = np.roll(loops, -1, axis=1) - loops
    area = np.cross(loops - loops[:, :1], steps).sum(1, keepdims=True)
    turns = (np.cross(steps, np.roll(steps, -1, axis=1)) * area).sum(2)
    if (turns < CONVEX * (area * area).sum(2)).any():
        raise Unsupported("has polygons that are not convex. Triangulate its faces, and save it.")
    fan = [(0, k, k + 1) for k in range(1, size - 1)]
    return "triangle", polygons[:, fan].reshape(-1, 3)


def welded(points: Array, blocks: list[Block]) -> Contents:
    """With equal points as one."""
    distinct, first, number = np.unique(points + 0.0, True, True, axis=0)
    order = np.argsort(first)
    number = np.argsort(order)[number.ravel()]
    return distinct[order], [block._replace(cells=number[block.cells]) for block in blocks]


def looked_up(keys: Array, values: Array, wanted: Array) -> Array:
    """The values for some of the sorted keys."""
    place = np.searchsorted(keys, wanted)
    if (place >= len(keys)).any() or (keys[place] != wanted).any():
        raise Unreadable("its cells use nodes that it does not list")
    return values[place]
