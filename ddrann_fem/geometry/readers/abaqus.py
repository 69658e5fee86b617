"""Abaqus input files with one part. meshio knows few of the element types, and drops nodes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...core import Array
from .blocks import Block, Contents, Unreadable, Unsupported, decoded, looked_up
from .streams import parsed

KINDS = {  # by dimension and nodes
    1: {2: "line", 3: "line3"},
    2: {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"},
    3: {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"},
}
DIMENSIONS = {
    3: r"\w*C3D",
    1: r"T[23]D|B[23]|DC1D|R2D",
    2: r"\w*(CP[ES]|CAX|C2D)|S\d|STRI|DS|[MR]3D",
}
FLATTEN = "Write it without parts and assemblies, as one file."


def read_abaqus(content: bytes) -> Contents:
    nodes = []
    elements = []
    sets: dict[str, list[int]] = defaultdict(list)
    instances = 0
    for keyword, options, body in _sections(content):
        instances += keyword == "INSTANCE"
        if keyword == "INCLUDE" or "INPUT" in options:
            raise Unsupported(f"includes other files. {FLATTEN}")
        if instances > 1 or (keyword in ("INSTANCE", "SYSTEM") and body.strip()):
            raise Unsupported(f"places its parts by instances. {FLATTEN}")
        if keyword == "NODE":
            nodes += [
                np.pad(row, (0, 4))[:4] for row in map(parsed, map(_words, body.splitlines()))
            ]
        elif keyword == "ELEMENT" and body.strip():
            kind, rows = _elements(options["TYPE"].upper(), body)
            elements.append((kind, rows))
            sets[options.get("ELSET", "")] += rows[:, 0].tolist()
        elif keyword == "ELSET":
            sets[options["ELSET"]] += _members(body, "GENERATE" in options, sets)
    table = np.reshape(nodes, (-1, 4))
    if len(np.unique(table[:, 0])) < len(table):
        raise Unsupported(f"has several parts. {FLATTEN}")
    order = np.argsort(table[:, 0])
    blocks = []
    for kind, rows in elements:
        found = ((name, np.flatnonzero(np.isin(rows[:, 0], ids))) for name, ids in sets.items())
        groups = {name: members for name, members in found if name and len(members)}
        blocks.append(Block(kind, looked_up(table[order, 0], order, rows[:, 1:]), groups, {}))
    return table[:, 1:], blocks


def _sections(content: bytes) -> Iterator[tuple[str, dict[str, str], bytes]]:
    plain = re.sub(rb"(?m)^(\*\*.*|[ \t]*)\n", b"", content)
    for heading, body in re.findall(
        rb"(?m)^\*((?:.*,\n(?=\s*\w+\s*=))*.*)\n((?:[^*].*\n)*)", plain
    ):
        keyword, *pairs = decoded(heading).split(",")
        parts = (pair.partition("=") for pair in pairs)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in parts}
        yield keyword.strip().upper(), options, body


def _words(text: bytes) -> list[bytes]:
    return text.replace(b",", b" ").split()


def _elements(name: str, body: bytes) -> tuple[str, Array]:
    """The kind, and a row of an id and nodes for each. A row goes on after a closing comma."""
    numbers = parsed(_words(body)).astype(int)
    dim = next((dim for dim, pattern in DIMENSIONS.items() if re.match(pattern, name)), 0)
    solid = re.search(r"C3D(\d+)", name)
    count = int(solid[1]) if solid else len(_words(body.partition(b"\n")[0])) - 1
    if count not in KINDS.get(dim, ()):
        raise Unsupported(f"has elements of type {name}. Mesh it with triangles or tetrahedra.")
    if len(numbers) % (count + 1):
        raise Unreadable("it ends within an element")
    rows = numbers.reshape(-1, count + 1)
    return KINDS[dim][count], rows[:, [0, 1, 3, 2]] if (dim, count) == (1, 3) else rows


def _members(body: bytes, generated: bool, sets: dict[str, list[int]]) -> list[int]:
    """Ids, ranges of them, or the names of earlier sets."""
    if generated:
        ranges = ([*map(int, _words(line)), 1][:3] for line in body.splitlines())
        return [i for first, last, step in ranges for i in range(first, last + 1, step)]
    words = map(decoded, _words(body))
    return [i for word in words for i in ([int(word)] if word.isdigit() else sets.get(word, []))]
