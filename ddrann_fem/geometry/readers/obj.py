"""Wavefront OBJ. meshio refuses the usual file, which has a normal for each face."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from .blocks import Block, Contents, as_facets, decoded
from .streams import parsed


def read_obj(content: bytes) -> Contents:
    """Objects and groups give their names to their faces."""
    coordinates: list[list[bytes]] = []
    polygons = defaultdict(list)
    name = ""
    for key, *words in filter(None, map(bytes.split, content.replace(b"\\\n", b" ").splitlines())):
        if key == b"v":
            coordinates.append([*words, b"0"][:3])
        elif key in (b"o", b"g"):
            name = decoded(b" ".join(words))
        elif key in (b"f", b"l"):
            numbers = (int(word.partition(b"/")[0]) for word in words)
            nodes = [n - 1 if n > 0 else n + len(coordinates) for n in numbers]
            for cell in [nodes] if key == b"f" else zip(nodes, nodes[1:], strict=False):
                polygons[name, len(cell)].append(cell)
    points = parsed([word for row in coordinates for word in row]).reshape(len(coordinates), 3)
    blocks = []
    for (name, _), listed in polygons.items():
        kind, cells = as_facets(points, np.array(listed))
        blocks.append(Block(kind, cells, {name: np.arange(len(cells))} if name else {}, {}))
    return points, blocks
