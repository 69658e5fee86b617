"""Medit's text format, with the liberties that SfePy, Mmg and Gmsh take."""

from __future__ import annotations

import re

import numpy as np

from ...core import Array
from .blocks import Block, Contents, Unreadable, Unsupported, declared, node_count, with_data
from .streams import parsed

KINDS = {
    "edges": "line",
    "edgesp2": "line3",
    "triangles": "triangle",
    "trianglesp2": "triangle6",
    "quadrilaterals": "quad",
    "quadrilateralsq2": "quad9",
    "tetrahedra": "tetra",
    "tetrahedrap2": "tetra10",
    "pyramids": "pyramid",
    "prisms": "wedge",
    "pentahedra": "wedge",
    "hexahedra": "hexahedron",
    "hexaedra": "hexahedron",
}
OTHER_ORDERS = re.compile(r"(edges|triangles|quadrilaterals|tetrahedra|prisms|hexahedra)[pq]\d")
KEYWORD = re.compile(rb"(?<!\S)([A-Za-z]\w*)(?!\S)")


def read_medit(content: bytes) -> Contents:
    if content.startswith(b"MFEM"):
        raise Unsupported("is in MFEM's format. Save it as VTK, with Mesh::PrintVTK.")
    _, *parts = KEYWORD.split(re.sub(rb'#.*|".*"', b"", content))
    sections = [(key.decode().lower(), body) for key, body in zip(*[iter(parts)] * 2, strict=True)]
    bodies = dict(sections)
    if not {"dimension", "vertices"} <= set(bodies):
        raise Unreadable("it lacks the keyword Dimension or Vertices")
    if sections[-1][0] not in (*KINDS, "end") and not sections[-1][1].strip():
        raise Unreadable("it ends with a keyword")
    dim = int(bodies["dimension"])
    blocks = []
    tags = []
    for key, body in sections:
        if key in KINDS:
            rows = _rows(key, body, node_count(KINDS[key]) + 1).astype(int)
            blocks.append(Block(KINDS[key], rows[:, :-1] - 1, {}, {}))
            tags.append(rows[:, -1])
        elif OTHER_ORDERS.fullmatch(key):
            raise Unsupported(f"has cells of type {key}. Mesh it with cells of order 1.")
    points = _rows("vertices", bodies["vertices"], dim + 1)[:, :dim]
    return points, with_data(blocks, {"medit:ref": tags})


def _rows(key: str, body: bytes, width: int) -> Array:
    numbers = parsed(body.split())
    count = declared(numbers[0]) if len(numbers) else 1
    if len(numbers) != 1 + count * width:
        raise Unreadable(f"it declares {count} {key}, and has {max(len(numbers) - 1, 0) // width}")
    return np.reshape(numbers[1:], (count, width))
