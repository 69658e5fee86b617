"""STL files as CAD programs write them."""

from __future__ import annotations

import re

import numpy as np

from ...core import Array
from .blocks import Block, Contents, Unreadable, decoded, welded
from .streams import Stream, parsed

HEADER = 84  # bytes of a binary file, with the count,
TRIANGLE = 50  # and those of each triangle
VERTEX = re.compile(rb"(?i)\bvertex\s+([-+.\d]\S*)\s+(\S+)\s+(\S+)")
SOLID = re.compile(rb"(?is)\bsolid\b([^\n]*?)(?=\n|\sfacet\s+normal)(.*?)\bend ?solid\b[^\n]*")


def read_stl(content: bytes) -> Contents:
    """If a text file has several solids, their names are groups."""
    is_text = content.lstrip()[:5].lower() == b"solid" and b"\0" not in content.rstrip(b"\0")
    solids = _text(content) if is_text else [("", _binary(content))]
    points = np.vstack([corners for _, corners in solids])
    blocks = []
    start = 0
    for name, corners in solids:
        cells = start + np.arange(len(corners)).reshape(-1, 3)
        groups = {name: np.arange(len(cells))} if name and len(solids) > 1 else {}
        blocks.append(Block("triangle", cells, groups, {}))
        start += len(corners)
    return welded(points, blocks)


def _binary(content: bytes) -> Array:
    """Some programs pad the file, and some leave the count at zero."""
    room = (len(content) - HEADER) // TRIANGLE
    count = int.from_bytes(content[HEADER - 4 : HEADER], "little") or room
    if not 0 <= count <= room:
        raise Unreadable(f"it declares {count} triangles, and has room for {max(room, 0)}")
    _, corners, _ = Stream(content[HEADER:], "<").table(count, [("f4", 3), ("f4", 9), ("u2", 1)])
    return corners.reshape(-1, 3)


def _text(content: bytes) -> list[tuple[str, Array]]:
    matches = list(SOLID.finditer(content))
    if not matches or re.search(rb"(?i)solid|facet", content[matches[-1].end() :]):
        raise Unreadable("it lacks its last 'endsolid'")
    solids = []
    for name, body in (match.groups() for match in matches):
        words = [word for vertex in VERTEX.findall(body) for word in vertex]
        if len(words) != 9 * body.lower().count(b"endfacet"):
            raise Unreadable("it has a facet without three vertices")
        solids.append((decoded(name.strip()), parsed(words).reshape(-1, 3)))
    return solids
