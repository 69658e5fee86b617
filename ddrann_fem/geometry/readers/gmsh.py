"""Gmsh's formats 2 and 4, as text or binary. meshio loses groups in them, or gives up."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import Array
from ..partition import groups
from .blocks import (
    FAMILIES,
    SCIKIT_FEM,
    Block,
    Contents,
    Unreadable,
    Unsupported,
    declared,
    decoded,
    family,
    looked_up,
    node_count,
)
from .streams import SHORT, Numbers, Stream

HEADING = re.compile(rb"^\$(\w+)[ \t]*\r?\n", re.MULTILINE)
SAVE_AS = "Save it from Gmsh in format 4.1 or 2.2."
NODE_ORDERS = {  # where Gmsh's differs from VTK's
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15],
}
NODE_ORDERS["hexahedron27"] = [*NODE_ORDERS["hexahedron20"], 22, 23, 21, 24, 20, 25, 26]
LOOK_AHEAD = 1024  # elements of format 2 that are checked at once for having the same layout


class Elements(NamedTuple):
    """Cells by the tags of their nodes, with the physical tags that they all have."""

    kind: str
    ids: Array
    nodes: Array
    physicals: tuple[int, ...]


def read_gmsh(content: bytes) -> Contents:
    file = GmshFile(content)
    tags, points = file.nodes()
    order = np.argsort(tags)
    names = file.names()
    data = dict(file.element_data())
    blocks = []
    for kind, ids, nodes, physicals in file.elements():
        cells = looked_up(tags[order], order, nodes[:, NODE_ORDERS.get(kind, slice(None))])
        dim = FAMILIES[family(kind)][0]
        named = {tag: names.get((dim, abs(tag)), str(abs(tag))) for tag in physicals if tag}
        members = dict.fromkeys(named.values(), np.arange(len(cells)))
        own = {
            name: looked_up(keys, values, ids)
            for name, (keys, values) in data.items()
            if np.isin(ids, keys).all()
        }
        flipped = frozenset(name for tag, name in named.items() if tag < 0)
        blocks.append(Block(kind, cells, members, own, flipped))
    if file.version < 4 and names and blocks and not any(block.groups for block in blocks):
        raise Unsupported(
            "names groups, but no cell is in one, as happens with Mesh.SaveAll in format 2.2. Set "
            "that option to 0, or save it in format 4.1."
        )
    return points, blocks


def _kind(number: int) -> str:
    from meshio.gmsh import gmsh_to_meshio_type

    if number not in gmsh_to_meshio_type:
        raise Unsupported(f"has cells of Gmsh's type {number}. Mesh with Mesh.ElementOrder 1 or 2.")
    return str(gmsh_to_meshio_type[number])


class GmshFile:
    def __init__(self, content: bytes) -> None:
        if re.match(rb"\$NO[DE]\b", content):
            raise Unsupported(f"is in Gmsh's format 1. {SAVE_AS}")
        self.sections: dict[str, list[bytes]] = defaultdict(list)
        position = 0
        while heading := HEADING.search(content, position):
            position = content.find(b"$End" + heading[1], heading.end()) + 1
            if not position:
                for count in content[heading.end() :].split(None, 1)[:1]:
                    declared(int(count) if count.isdigit() else 0)  # that is the graver fault
                raise Unreadable(f"its section ${heading[1].decode()} has no end")
            self.sections[heading[1].decode()].append(content[heading.end() : position - 1])
        header = Stream(self._section("MeshFormat"))
        version, binary, size = map(float, header.line().split())
        if int(version) not in (2, 4):
            raise Unsupported(f"is in Gmsh's format {version:g}. {SAVE_AS}")
        self.version = version
        self.order = ("<" if header.line()[:1] == b"\1" else ">") if binary else None
        self.size = f"u{size:.0f}"
        self.tag = self.size if version > 4 else "i4"

    def _section(self, name: str) -> bytes:
        if not self.sections[name]:
            raise Unreadable(f"it has no section ${name}")
        return self.sections[name][0]

    def _numbers(self, body: bytes) -> Stream:
        return Stream(body, self.order) if self.order else Numbers(body)

    def _counted(self, body: bytes) -> tuple[int, Stream]:
        """A section of format 2, which starts with a count as text."""
        count, _, rest = body.lstrip().partition(b"\n")
        return declared(int(count)), self._numbers(rest)

    def names(self) -> dict[tuple[int, int], str]:
        """By dimension and tag. The oldest files give no dimension."""
        lines = b"".join(self.sections["PhysicalNames"])
        return {
            (own, int(tag)): decoded(name)
            for dim, tag, name in re.findall(rb'(?m)^[ \t]*(?:(\d)[ \t]+)?(\d+)[ \t]+"(.*)"', lines)
            for own in ([int(dim)] if dim else range(4))
            if name
        }

    def nodes(self) -> tuple[Array, Array]:
        """Their tags and places."""
        parts = list(self._nodes_2() if self.version < 4 else self._nodes_4())
        tags = np.concatenate([np.empty(0, int), *(tags.ravel() for tags, _ in parts)])
        return tags, np.vstack([np.empty((0, 3)), *(x[:, :3] for _, x in parts)])

    def _nodes_2(self) -> Iterator[list[Array]]:
        row = [("i4", 1), ("f8", 3)]
        if not self.sections["ParametricNodes"]:
            count, stream = self._counted(self._section("Nodes"))
            yield stream.table(count, row)
            return
        count, stream = self._counted(self._section("ParametricNodes"))
        for _ in range(count):
            yield stream.table(1, row)
            dim, _ = stream.take(2, "i4")
            stream.take(dim % 3, "f8")

    def _blocks_4(self, name: str) -> Iterator[tuple[Stream, int, int, int, int]]:
        """For each block: the stream, the entity's dimension and tag, one more number, a count."""
        stream = self._numbers(self._section(name))
        blocks, left = map(declared, stream.take(4 if self.version > 4 else 2, self.size)[:2])
        for _ in range(blocks):
            dim, entity, detail = stream.take(3, "i4").tolist()
            dim, entity = (dim, entity) if self.version > 4 else (entity, dim)
            count = declared(stream.one(self.size))
            left -= count
            yield stream, dim, entity, detail, count
        if left > 0:
            raise Unreadable(f"it has {left} fewer {name.lower()} than it declares")

    def _nodes_4(self) -> Iterator[list[Array]]:
        for stream, dim, _, parametric, count in self._blocks_4("Nodes"):
            place = ("f8", 3 + dim * parametric)
            if self.version > 4:
                yield [stream.take(count, self.tag), *stream.table(count, [place])]
            else:
                yield stream.table(count, [(self.tag, 1), place])

    def elements(self) -> Iterator[Elements]:
        return self._elements_2() if self.version < 4 else self._elements_4()

    def _elements_4(self) -> Iterator[Elements]:
        physicals = dict([*self._entities("Entities"), *self._entities("PartitionedEntities")])
        for stream, dim, entity, number, count in self._blocks_4("Elements"):
            kind = _kind(number)
            ids, nodes = stream.table(count, [(self.tag, 1), (self.tag, node_count(kind))])
            yield Elements(kind, ids[:, 0], nodes, physicals.get((dim, entity), ()))

    def _entities(self, name: str) -> Iterator[tuple[tuple[int, int], tuple[int, ...]]]:
        """The dimension and tag of each, with its physical tags."""
        if not self.sections[name]:
            return
        stream = self._numbers(self._section(name))
        partitioned = name != "Entities"

        def listed(each: int = 1) -> tuple[int, ...]:
            return tuple(stream.take(each * declared(stream.one(self.size)), "i4").tolist())

        if partitioned:
            stream.one(self.size)
            listed(2)  # the ghosts
        for dim, count in enumerate(stream.take(4, self.size)):
            for _ in range(declared(count)):
                tag = stream.one("i4")
                parent = stream.take(2, "i4")[0] if partitioned else dim
                if partitioned:
                    listed()
                stream.take(6 if dim or self.version == 4 else 3, "f8")
                physicals = listed()
                if dim:
                    listed()  # its boundary
                yield (dim, tag), physicals if parent == dim else ()  # a cut is in no group

    def _elements_2(self) -> Iterator[Elements]:
        runs = defaultdict(list)
        for kind, rows in self._runs_2():
            runs[kind].append(rows)
        for kind, parts in runs.items():
            rows = np.vstack(parts)
            for physical, members in groups(rows[:, 1]):
                yield Elements(kind, rows[members, 0], rows[members, 2:], (physical,))

    def _runs_2(self) -> Iterator[tuple[str, Array]]:
        """Elements in a row of the file that are alike, as (id, physical tag, *nodes)."""
        left, stream = self._counted(self._section("Elements"))
        count = len(stream.values) if isinstance(stream, Numbers) else len(stream.content) // 4
        rest = stream.take(count, "i4")
        while left > 0:
            if len(rest) < 3:
                raise Unreadable(SHORT)
            number, repeats, tags = rest[:3] if self.order else (rest[1], 1, rest[2])
            kind = _kind(number)
            if repeats > 1:  # one header for them all
                rest = rest[3:]
                layout, id_, first_tag = list[int](), 0, 1
            else:
                layout, id_, first_tag = ([0, 1, 2], 3, 4) if self.order else ([1, 2], 0, 3)
            width = first_tag + declared(tags) + node_count(kind)
            most = repeats if repeats > 1 else min(left, LOOK_AHEAD, max(len(rest) // width, 1))
            if len(rest) < most * width:
                raise Unreadable(SHORT)
            rows = rest[: most * width].reshape(most, width)
            rows = rows[np.logical_and.accumulate((rows[:, layout] == rows[0, layout]).all(1))]
            physical = rows[:, first_tag] * (tags > 0)
            yield kind, np.column_stack([rows[:, id_], physical, rows[:, first_tag + tags :]])
            rest = rest[rows.size :]
            left -= len(rows)

    def element_data(self) -> Iterator[tuple[str, tuple[Array, Array]]]:
        """That in which scikit-fem keeps its tags: sorted element ids, and their values."""
        for body in self.sections["ElementData"]:
            header = Stream(body)
            texts, _, numbers = [[header.line() for _ in range(int(header.line()))] for _ in "srn"]
            name = decoded(texts[0].strip(b'"')) if texts else ""
            if name.startswith(SCIKIT_FEM):
                stream = self._numbers(body[header.position :])
                ids, values = stream.table(declared(int(numbers[2])), [("i4", 1), ("f8", 1)])
                order = np.argsort(ids[:, 0])
                yield name, (ids[order, 0], values[order, 0])
