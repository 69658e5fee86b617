"""Choose the reader for a file, and check what it found."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import FileFormatError, LimitError
from ...files import PathLike, readable
from .abaqus import read_abaqus
from .blocks import Contents, MeshFile, Unreadable, Unsupported, node_count
from .gmsh import read_gmsh
from .medit import read_medit
from .obj import read_obj
from .others import meshio_format, read_by_meshio
from .ply import read_ply
from .stl import read_stl
from .vtk_legacy import read_vtk
from .vtk_xml import read_vtk_xml

Reader = Callable[[bytes], Contents]
READERS: dict[str, tuple[str, Reader]] = {
    **dict.fromkeys([".msh", ".msh2", ".msh4"], ("Gmsh", read_gmsh)),
    **dict.fromkeys(
        [".vtu", ".vtp", ".pvtu", ".pvtp", ".vts", ".vtr", ".vtm"], ("VTK", read_vtk_xml)
    ),
    ".vtk": ("VTK", read_vtk),
    ".mesh": ("Medit", read_medit),
    ".inp": ("Abaqus", read_abaqus),
    ".obj": ("OBJ", read_obj),
    ".ply": ("PLY", read_ply),
    ".stl": ("STL", read_stl),
}
LEFT_TO_MESHIO = {  # what shares an ending with one of those: Fluent's, and structured grids
    ".msh": re.compile(rb"\("),
    ".vtk": re.compile(rb"(?i)(?:.*\n){3}\s*DATASET\s+(?:STRUCTURED|RECTILINEAR)"),
}
CAD = (".step", ".stp", ".iges", ".igs", ".brep", ".geo")


def read_cells(path: PathLike) -> MeshFile:
    """The points and the cell blocks of a file."""
    path = readable(path)
    try:
        content = _plain_text(path.read_bytes())
    except OSError as error:
        raise FileFormatError(f"Could not read '{path}': {error.strerror}.") from error
    name, reader = _reader_for(path, content)
    try:
        points, blocks = reader(content)
    except LimitError:
        raise
    except Unsupported as error:
        raise FileFormatError(f"'{path}' {error}") from error
    except MemoryError as error:
        raise LimitError(f"'{path}' declares more data than fits in memory.") from error
    except Unreadable as error:
        raise FileFormatError(
            f"'{path}' is truncated or damaged, or is not a {name} file: {error}. Export it again."
        ) from error
    except (Exception, SystemExit) as error:  # parsers raise all kinds on what they do not expect
        raise FileFormatError(
            f"'{path}' could not be read as {name} ({type(error).__name__}: {error}). If it is "
            "whole, open it in Gmsh or ParaView and save it as .msh or .vtu."
        ) from error
    blocks = [block for block in blocks if block.cells.size]
    if not any(block.dim for block in blocks) or points.ndim != 2:
        raise FileFormatError(f"'{path}' has no cells. Mesh the geometry before you save it.")
    missing = any(b.cells.min() < 0 or b.cells.max() >= len(points) for b in blocks)
    missing |= any(block.cells.shape[1] != node_count(block.kind) for block in blocks)
    if missing or not np.isfinite(points).all():
        raise FileFormatError(
            f"'{path}' is damaged: its cells use nodes that are missing or not finite."
        )
    return MeshFile(path, points, blocks)


def _reader_for(path: Path, content: bytes) -> tuple[str, Reader]:
    suffix = path.suffix.lower()
    foreign = suffix in LEFT_TO_MESHIO and LEFT_TO_MESHIO[suffix].match(content)
    if suffix in READERS and not foreign:
        return READERS[suffix]
    if name := meshio_format(path):
        return name, partial(read_by_meshio, path, name)
    if suffix in CAD:
        raise FileFormatError(
            f"'{path}' is a geometry, and no mesh. Mesh it in Gmsh, or export it as STL."
        )
    raise FileFormatError(
        f"'{path}' has no known mesh suffix. Use .msh, .vtu, .vtk, .vtp, .xdmf, .mesh, .stl, .obj, "
        ".ply, .inp or another that meshio reads."
    )


def _plain_text(content: bytes) -> bytes:
    """In UTF-8, without a byte-order mark or carriage returns. Binary data is left alone."""
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        content = content.decode("utf-16", "replace").encode()
        content = re.sub(rb"encoding=.utf-16.", b"", content, count=1, flags=re.IGNORECASE)
    content = content.removeprefix(b"\xef\xbb\xbf")
    if b"\0" in content:
        return content
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").strip() + b"\n"
