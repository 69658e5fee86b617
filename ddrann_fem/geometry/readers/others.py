"""The formats that are left to meshio."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...silence import silenced
from .blocks import FAMILIES, Block, Contents, Unsupported, as_facets, family, with_data

IN_PLACE = ("xdmf", "tetgen", "ugrid", "dolfin-xml")  # they name or imply other files


def meshio_format(path: Path) -> str | None:
    from meshio import extension_to_filetypes

    endings = ("".join(path.suffixes[-k:]).lower() for k in (2, 1))
    formats = (name for ending in endings for name in extension_to_filetypes.get(ending, ()))
    return next((name for name in formats if name != "svg"), None)


def _as_meshio_expects(name: str, content: bytes) -> bytes:
    if name == "nastran" and b"BEGIN BULK" not in content:
        return b"BEGIN BULK\n" + content
    return re.sub(rb"\A(?:#.*\n)*OFF[ \t]*", b"OFF\n", content) if name == "off" else content


def read_by_meshio(path: Path, name: str, content: bytes) -> Contents:
    import meshio

    with tempfile.TemporaryDirectory() as folder, silenced(), np.errstate(all="ignore"):
        source = path
        if name not in IN_PLACE:
            source = Path(folder) / path.name.lower()
            source.write_bytes(_as_meshio_expects(name, content))
        try:
            mesh = getattr(meshio, name.removesuffix("-xml")).read(str(source))
        except ImportError as error:
            raise Unsupported(f"needs the package {error.name}. Install it with pip.") from error
    points = np.asarray(mesh.points, float)
    blocks = []
    data: dict[str, list[Any]] = {key: [] for key in mesh.cell_data}
    for i, listed in enumerate(mesh.cells):
        if not len(listed.data):
            continue
        kind, cells = listed.type, listed.data
        if kind.startswith("polygon"):
            kind, cells = as_facets(points, np.asarray(cells))
        if family(kind) not in FAMILIES:
            raise Unsupported(f"has cells of type {kind}. Mesh it with triangles or tetrahedra.")
        origin = np.repeat(np.arange(len(listed.data)), len(cells) // len(listed.data))
        groups = {
            str(key): np.flatnonzero(np.isin(origin, members[i]))
            for key, members in mesh.cell_sets.items()
            if i < len(members) and members[i] is not None and len(members[i])
        }
        blocks.append(Block(kind, np.asarray(cells, int), groups, {}))
        for key, parts in mesh.cell_data.items():
            data[key].append(np.asarray(parts[i])[origin])
    return points, with_data(blocks, data)
