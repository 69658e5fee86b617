"""Make the cells of one dimension into a single block, of a kind that scikit-fem has."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ...core import Array
from ...errors import FileFormatError
from .blocks import Block, MeshFile

SUPPORTED = ("line", "line3", "triangle", "triangle6", "quad", "quad9", "tetra", "tetra10")
SUPPORTED_SOLIDS = ("pyramid", "wedge", "hexahedron", "hexahedron27")
QUAD9_HALVES = [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]
FACES = {
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        [0, 3, 7, 4],
        [1, 2, 6, 5],
        [0, 1, 5, 4],
        [3, 2, 6, 7],
        [0, 1, 2, 3],
        [4, 5, 6, 7],
    ],
}
# The nodes on the edges of each face of a hexahedron20, in the order of those faces.
FACE_EDGES = [[11, 19, 15, 16], [9, 18, 13, 17], [8, 17, 12, 16], [10, 18, 14, 19]]
FACE_EDGES += [[8, 9, 10, 11], [12, 13, 14, 15]]


def merged(file: MeshFile, dim: int, simplices: bool = False) -> tuple[Array, Block]:
    """The points, and all cells of one dimension. Mixed kinds are split into simplices."""
    points = file.points
    blocks = []
    for block in (block for block in file.blocks if block.dim == dim):
        points, block = _completed(points, block)
        if block.kind not in SUPPORTED + SUPPORTED_SOLIDS:
            raise FileFormatError(
                f"'{file.path}' has cells of type {block.kind}, which scikit-fem lacks. Mesh it "
                "with cells of order 1, or with triangles, quadrilaterals, tetrahedra or hexahedra "
                "of order 2."
            )
        blocks.append(block)
    if simplices or len({block.kind for block in blocks}) > 1 or blocks[0].kind == "pyramid":
        blocks = list(map(split, blocks))
    if len(kinds := {block.kind for block in blocks}) > 1:
        raise FileFormatError(
            f"'{file.path}' mixes cells of types {' and '.join(sorted(kinds))}. Mesh it with one "
            "of them, or with cells of order 1."
        )
    return points, _stacked(blocks)


def _stacked(blocks: list[Block]) -> Block:
    starts = np.cumsum([0, *(len(block.cells) for block in blocks)])
    members = defaultdict(list)
    for block, start in zip(blocks, starts, strict=False):
        for name, own in block.groups.items():
            members[name].append(start + own)
    shared = (key for key in blocks[0].data if all(key in block.data for block in blocks))
    return Block(
        blocks[0].kind,
        np.vstack([block.cells for block in blocks]),
        {name: np.concatenate(parts) for name, parts in members.items()},
        {key: np.concatenate([block.data[key] for block in blocks]) for key in shared},
    )


def without_repeats(block: Block) -> Block:
    """Each cell once, in all the groups that it was listed in."""
    _, first, inverse = np.unique(np.sort(block.corners, axis=1), True, True, axis=0)
    number = np.argsort(np.argsort(first))[inverse.ravel()]
    kept = np.sort(first)
    groups = {name: np.unique(number[members]) for name, members in block.groups.items()}
    return Block(block.kind, block.cells[kept], groups, {k: v[kept] for k, v in block.data.items()})


def _completed(points: Array, block: Block) -> tuple[Array, Block]:
    """Serendipity cells, with the nodes in the middle of their faces and volumes added."""
    cells = block.cells
    if block.kind == "quad8":
        middles = points[cells[:, 4:]].sum(1) / 2 - points[cells[:, :4]].sum(1) / 4
        added = middles[:, None]
    elif block.kind == "hexahedron20":
        vertices, edges = (points[cells[:, own]] for own in (FACES["hexahedron"], FACE_EDGES))
        middles = (points[cells[:, 8:]].sum(1) - points[cells[:, :8]].sum(1)) / 4
        added = np.hstack([edges.sum(2) / 2 - vertices.sum(2) / 4, middles[:, None]])
    else:
        return points, block
    numbers = len(points) + np.arange(added[..., 0].size).reshape(added.shape[:2])
    kind = "quad9" if block.kind == "quad8" else "hexahedron27"
    complete = block._replace(kind=kind, cells=np.hstack([cells, numbers]))
    return np.vstack([points, *added]), complete


def _halves(quads: Array) -> Array:
    """Cut from the vertex with the least number, so that the cells on both sides agree."""
    turned = np.take_along_axis(quads, (quads.argmin(1)[:, None] + np.arange(4)) % 4, 1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]


def split(block: Block) -> Block:
    """As triangles or tetrahedra, if it can be. A solid becomes cones from its least vertex."""
    cells = block.cells
    if block.kind == "quad":
        kind, pieces = "triangle", _halves(cells)
    elif block.kind == "quad9":
        kind, pieces = "triangle6", cells[:, QUAD9_HALVES]
    elif block.kind in FACES:
        faces = [cells[:, face] for face in FACES[block.kind]]
        bases = np.hstack([_halves(f) if f.shape[1] == 4 else f[:, None] for f in faces])
        tips = np.broadcast_to(cells.min(1)[:, None, None], (*bases.shape[:2], 1))
        kind, pieces = "tetra", np.concatenate([bases, tips], axis=2)
    else:
        return block
    proper = np.diff(np.sort(pieces, axis=2), axis=2).all(2)
    origin = np.nonzero(proper)[0]
    groups = {name: np.flatnonzero(np.isin(origin, own)) for name, own in block.groups.items()}
    return Block(kind, pieces[proper], groups, {}, block.reversed_in)
