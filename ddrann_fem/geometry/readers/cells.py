"""Mesh files as plain cells with names, whatever meshio would make of their faults."""

from __future__ import annotations

import io
import re
import struct
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...budget import require
from ...core import Array
from ...errors import FileFormatError, LimitError
from ...files import PathLike, readable

READERS = {".msh": "gmsh", ".vtk": "vtk", ".vtu": "vtu", ".xdmf": "xdmf", ".xmf": "xdmf"}
READERS |= {".mesh": "medit", ".meshb": "medit", ".stl": "stl"}
TAGS = ("gmsh:physical", "medit:ref", "CellEntityIds")
# Where each format says how many nodes or cells follow.
COUNTS = re.compile(
    rb"\$(?:Nodes|Elements)\s+(\d+(?: +\d+ +\d+ +\d+)?) *\r?\n"
    rb"|(?:POINTS|CELLS|CELL_TYPES) +(\d+(?: +\d+)?)"
    rb"|NumberOf(?:Points|Cells|Elements)=\"(\d+)|Dimensions=\"(\d+)"
    rb"|(?:Vertices|Edges|Triangles|Quadrilaterals|Tetrahedra|Hexahedra)\s+(\d+)"
)
SAVE_ALL = "It seems to be written with Mesh.SaveAll and physical groups; set that option to 0."
BYTES_PER_ENTITY = 100  # what a node or a cell costs on its way to a scikit-fem mesh


class Block(NamedTuple):
    """Cells of one type, and the members among them of each named group."""

    kind: str
    dim: int
    cells: Array
    groups: dict[str, Array]
    data: dict[str, Array]


class MeshFile(NamedTuple):
    path: Path
    points: Array
    blocks: list[Block]


def _plain_text(content: bytes) -> bytes:
    """Without a byte-order mark or carriage returns, and in UTF-8. Binary data is left alone."""
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        content = content.decode("utf-16", "replace").encode()
        content = re.sub(rb"encoding=.utf-16.", b"", content, count=1, flags=re.IGNORECASE)
    content = content.removeprefix(b"\xef\xbb\xbf")
    if b"\0" not in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").lstrip()
        content = re.sub(rb"[ \t]+\n", b"\n", content).rstrip() + b"\n"

    def as_utf8(match: re.Match[bytes]) -> bytes:
        text = match[0].decode(errors="replace")
        return (match[0].decode("cp1252", "replace") if "\ufffd" in text else text).encode()

    return re.sub(
        rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames|\Asolid[^\n\0]*\n(?=\s*facet)",
        as_utf8,
        content,
        count=1,
    )


def _check(path: Path, reader: str, content: bytes) -> None:
    """Refuse a header that claims too much, and a file that ends early."""
    claims = [max(map(int, b" ".join(match).split())) for match in COUNTS.findall(content)]
    end, whole = content.rstrip().rsplit(b"\n", 1)[-1].strip().lower(), True
    if reader == "gmsh":
        whole = b"$EndElements" in content and bool(re.fullmatch(rb"\$end\w+", end))
        whole &= b"$" + end[4:] + b"\n" in content.lower()
        if re.match(rb"\$MeshFormat\s+4\.1 1 8", content):
            starts = [
                content.find(key) + len(key)
                for key in (b"$Nodes\n", b"$Elements\n")
                if key in content
            ]
            claims += [
                max(struct.unpack("=4Q", content[s : s + 32].ljust(32, b"\0"))) for s in starts
            ]
    elif reader == "stl" and b"\0" in content:
        count = int.from_bytes(content[80:84], "little")
        whole = len(content) == 84 + 50 * count
        claims.append(count)
    elif reader == "stl":
        whole = end.startswith(b"endsolid")
    elif path.suffix.lower() == ".mesh":
        whole = end == b"end"
    require("memory", BYTES_PER_ENTITY * max(claims, default=0), f"The mesh that '{path}' declares")
    if not whole:
        raise FileFormatError(
            f"'{path}' is truncated, or is not a {reader} file: it lacks the format's ending. "
            "Export it again."
        )


def _parse(path: Path, reader: str, content: bytes) -> Any:
    import meshio

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        source = path  # XDMF names its data files by relative paths, so it is read in place
        if reader != "xdmf":
            source = Path(folder) / f"mesh{path.suffix.lower()}"
            source.write_bytes(content)
        warnings.simplefilter("ignore")
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                return getattr(meshio, reader).read(str(source))
        except ImportError as error:
            raise FileFormatError(f"Reading '{path}' needs h5py. Install it with pip.") from error
        except MemoryError as error:
            raise LimitError(
                f"'{path}' declares more data than fits in memory. It may be damaged."
            ) from error
        except (Exception, SystemExit) as error:  # meshio raises all kinds on a damaged file
            hint = "It may be truncated or damaged; export it again."
            if "gmsh:physical" in str(error):
                hint = SAVE_ALL
            raise FileFormatError(
                f"'{path}' could not be read as {reader} ({type(error).__name__}: {error}). {hint}"
            ) from error


def _groups(mesh: Any, number: int) -> dict[str, Array]:
    block, groups = mesh.cells[number], {}
    names = {
        int(value[0]): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and value[1] == block.dim
    }
    for tags in (mesh.cell_data[key][number].ravel() for key in TAGS if key in mesh.cell_data):
        for tag in np.unique(tags[tags > 0]).astype(int).tolist():
            groups[names.get(tag, str(tag))] = np.flatnonzero(tags == tag)
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:") and members[number] is not None and len(members[number]):
            groups[name] = np.asarray(members[number], int)
    return groups


def read_cells(path: PathLike) -> MeshFile:
    """The points and the cell blocks of a file."""
    path = readable(path)
    if (reader := READERS.get(path.suffix.lower())) is None:
        raise FileFormatError(
            f"'{path}' has no known mesh suffix. Use one of {', '.join(READERS)}."
        )
    try:
        content = _plain_text(path.read_bytes())
    except OSError as error:
        raise FileFormatError(f"Could not read '{path}': {error.strerror}.") from error
    _check(path, reader, content)
    mesh = _parse(path, reader, content)
    points = np.asarray(mesh.points, float)
    blocks = [
        Block(
            block.type,
            block.dim,
            np.asarray(block.data),
            _groups(mesh, i),
            {key: data[i] for key, data in mesh.cell_data.items() if key.startswith("skfem:")},
        )
        for i, block in enumerate(mesh.cells)
        if block.dim > 0 and len(block.data)
    ]
    if not blocks or points.ndim != 2:
        raise FileFormatError(f"'{path}' has no cells. Mesh the geometry before you save it.")
    if reader == "gmsh" and mesh.field_data and not any(block.groups for block in blocks):
        raise FileFormatError(f"'{path}' names groups, but no cell is in one. {SAVE_ALL}")
    if not np.isfinite(points).all() or any(
        b.cells.min() < 0 or b.cells.max() >= len(points) for b in blocks
    ):
        raise FileFormatError(
            f"'{path}' is damaged: its cells use nodes that are missing or not finite."
        )
    return MeshFile(path, points, blocks)
