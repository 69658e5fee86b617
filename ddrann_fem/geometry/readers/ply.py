"""Stanford PLY. meshio refuses a file with more in it than vertices and faces, as scans have."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...core import Array
from .blocks import Block, Contents, Unreadable, Unsupported, as_facets
from .streams import Numbers, Stream

Columns = dict[str, Array]
BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
CODES = {  # the older names of the types; the newer, such as int32, are NumPy's
    **{"char": "i1", "short": "i2", "int": "i4", "float": "f4"},
    **{"uchar": "u1", "ushort": "u2", "uint": "u4", "double": "f8"},
}


class Property(NamedTuple):
    """A number, or a list of them, whose length comes first and has the type `length`."""

    name: str
    code: str
    length: str | None


def read_ply(content: bytes) -> Contents:
    stream = Stream(content)
    encoding, elements = _header(stream)
    if encoding == "ascii":
        stream = Numbers(content[stream.position :])
    else:
        stream.order = BYTE_ORDERS[encoding]
    tables = {name: _rows(stream, count, listed) for name, count, listed in elements}
    if "tristrips" in tables:
        raise Unsupported("has strips of triangles. Open it in ParaView, and save it as .vtp.")
    points = np.concatenate([np.hstack([part[x] for x in "xyz"]) for part in tables["vertex"]])
    polygons = defaultdict(list)
    for part in tables.get("face", []):
        nodes = part["vertex_index" if "vertex_index" in part else "vertex_indices"]
        polygons[nodes.shape[1]].append(nodes)
    facets = (as_facets(points, np.concatenate(listed)) for listed in polygons.values())
    return points.astype(float), [Block(kind, cells, {}, {}) for kind, cells in facets]


def _header(stream: Stream) -> tuple[str, list[tuple[str, int, list[Property]]]]:
    """The encoding, and for each element its name, count and properties."""
    if stream.line() != b"ply":
        raise Unreadable("it does not begin with 'ply'")
    encoding = "ascii"
    elements: list[tuple[str, int, list[Property]]] = []
    while line := stream.line():
        match line.decode("latin-1").split():
            case ["format", name, _]:
                encoding = name
            case ["element", name, count]:
                elements.append((name, int(count), []))
            case ["property", "list", length, kind, name]:
                elements[-1][2].append(Property(name, _code(kind), _code(length)))
            case ["property", kind, name]:
                elements[-1][2].append(Property(name, _code(kind), None))
            case ["end_header"]:
                return encoding, elements
    raise Unreadable("its header has no end")


def _code(kind: str) -> str:
    return CODES.get(kind) or np.dtype(kind).str[1:]


def _rows(stream: Stream, count: int, properties: list[Property]) -> list[Columns]:
    """The rows of an element, in parts whose lists are of one length."""
    if not count or not properties:
        return []
    start = stream.position
    first = _row(stream, properties)
    stream.position = start
    if alike := _rows_like(first, stream, count, properties):
        return [alike]
    stream.position = start
    return [_row(stream, properties) for _ in range(count)]


def _row(stream: Stream, properties: list[Property]) -> Columns:
    return {
        name: stream.take(stream.one(length) if length else 1, code)[None]
        for name, code, length in properties
    }


def _rows_like(
    first: Columns, stream: Stream, count: int, properties: list[Property]
) -> Columns | None:
    """All rows at once, which is quick, if their lists are as long as those of the `first`."""
    layout = []
    for name, code, length in properties:
        layout += [(length, 1)] if length else []
        layout.append((code, first[name].size))
    try:
        parts = iter(stream.table(count, layout))
    except Unreadable:  # later lists may be shorter; if the file is, reading by rows says so
        return None
    columns = {}
    for name, _, length in properties:
        if length and (next(parts) != first[name].size).any():
            return None
        columns[name] = next(parts)
    return columns
