"""VTK's legacy format: unstructured grids and polydata, in the layouts before and since 5.1."""

from __future__ import annotations

from urllib.parse import unquote

import numpy as np

from ...core import Array
from .blocks import Contents, Unreadable, declared, decoded
from .streams import SHORT, Stream
from .vtk_cells import POINTS, POLYGON, POLYLINE, STRIP, Listed, vtk_blocks

CODES = {"float": "f4", "double": "f8", "char": "i1", "signed_char": "i1", "short": "i2"}
CODES |= {"int": "i4", "long": "i8", "vtkidtype": "i4", "vtktypeint32": "i4", "vtktypeint64": "i8"}
POLYDATA = {"VERTICES": POINTS, "LINES": POLYLINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": STRIP}
WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1}
WIDTHS |= {"PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}


def read_vtk(content: bytes) -> Contents:
    file = LegacyFile(content)
    while words := file.words():
        file.read(words[0].upper(), words[1:])
    if (grid := file.cells.get("CELLS")) is not None:
        listed = grid._replace(types=file.types)
    else:
        listed = Listed.joined([file.cells[key] for key in POLYDATA if key in file.cells])
    return file.points, vtk_blocks(file.points, listed, file.cell_data)


class LegacyFile:
    """Takes one keyword after another."""

    def __init__(self, content: bytes) -> None:
        self.stream = Stream(content)
        if b"vtk" not in self.stream.line().lower():
            raise Unreadable("it does not start with '# vtk DataFile Version'")
        self.points = np.empty((0, 3))
        self.cells: dict[str, Listed] = {}
        self.types = np.empty(0, int)
        self.cell_data: dict[str, Array] = {}
        self.data: dict[str, Array] = {}  # where attributes go,
        self.count = 0  # and how many values each has
        self.stream.line(skip_blank=False)  # the title
        encoding = self.stream.line().upper()
        if encoding not in (b"ASCII", b"BINARY"):
            raise Unreadable("its third line is neither ASCII nor BINARY")
        self.stream.order = ">" if encoding == b"BINARY" else None

    def words(self) -> list[str]:
        """Those of the next line, past any notes on the last array."""
        line = self.stream.line()
        while line.upper() == b"METADATA":
            while self.stream.line(skip_blank=False):
                pass
            line = self.stream.line()
        return decoded(line).split()

    def _followed_by(self, key: str) -> list[str] | None:
        """The rest of the next line if it starts with `key`. Else it is left where it is."""
        start = self.stream.position
        if self.stream.content[start : start + 80].lstrip().upper().startswith(key.encode()):
            return self.words()[1:]
        return None

    def _array(self, count: int, width: int, name: str) -> Array:
        name = name.lower()
        if name in ("string", "utf8_string"):
            self._skip_strings(count * width)
            return np.empty((0, 1))
        if name == "bit":
            self.stream.take(-(-count * width // 8) if self.stream.order else count * width, "u1")
            return np.empty((0, 1))
        code = CODES[name.removeprefix("unsigned_").replace("uint", "int")]
        code = code.replace("i", "u") if "unsigned" in name or "uint" in name else code
        return self.stream.table(declared(count), [(code, width)])[0]

    def _skip_strings(self, count: int) -> None:
        """In binary, the top two bits of a string say how many bytes hold its length."""
        stream = self.stream
        for _ in range(declared(count)):
            if stream.order is None:
                stream.line(skip_blank=False)
                continue
            size = 8 >> (stream.content[stream.position] >> 6)
            length = stream.one(f"u{size}") % 2 ** (8 * size - 2)
            stream.position += length

    def read(self, key: str, words: list[str]) -> None:
        if key == "POINTS":
            self.points = self._array(int(words[0]), 3, words[1])
        elif key == "CELLS" or key in POLYDATA:
            self.cells[key] = Listed.of_one_type(POLYDATA.get(key, 0), *self._runs(words))
        elif key == "CELL_TYPES":
            self.types = self._array(int(words[0]), 1, "int")[:, 0]
        elif key in ("POINT_DATA", "CELL_DATA"):
            self.count = int(words[0])
            self.data = self.cell_data if key == "CELL_DATA" else {}
        elif key == "FIELD":
            for _ in range(int(words[1])):
                name, *shape = self.words()
                if name != "NULL_ARRAY":
                    self.data[unquote(name)] = self._array(int(shape[1]), int(shape[0]), shape[2])
        elif key != "DATASET":
            self._attribute(key, words)

    def _attribute(self, key: str, words: list[str]) -> None:
        if key == "SCALARS":
            self._followed_by("LOOKUP_TABLE")
            width = int(words[2]) if len(words) > 2 else 1
            self.data[unquote(words[0])] = self._array(self.count, width, words[1])
        elif key in WIDTHS:
            self._array(self.count, WIDTHS[key], words[1])
        elif key == "TEXTURE_COORDINATES":
            self._array(self.count, int(words[1]), words[2])
        elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            count = self.count if key == "COLOR_SCALARS" else 4
            self._array(count, int(words[1]), "unsigned_char")
        else:
            raise Unreadable(f"it has {key[:20]!r} where a keyword should be")

    def _runs(self, words: list[str]) -> tuple[Array, Array]:
        """The ends of the cells' runs of nodes, and the nodes."""
        count, size = int(words[0]), int(words[1])
        if (rest := self._followed_by("OFFSETS")) is not None:
            ends = self._array(count, 1, rest[0])[1:, 0]
            return ends, self._array(size, 1, self.words()[1])[:, 0]
        numbers = self._array(size, 1, "int")[:, 0]  # each cell starts with its size
        sizes = numbers.tolist()
        starts = [0]
        for _ in range(declared(count)):
            if starts[-1] >= size or sizes[starts[-1]] < 0:
                raise Unreadable(SHORT)
            starts.append(starts[-1] + 1 + sizes[starts[-1]])
        return np.cumsum(numbers[starts[:-1]]), np.delete(numbers, starts[:-1])
