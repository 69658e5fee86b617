"""Files for ParaView."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from ..core import Array, reals, whole
from ..errors import FileFormatError, ProblemError
from ..files import PathLike, as_path, atomic
from ..geometry.mesh_shape import require_whole_cells
from ..geometry.readers.blocks import Block
from ..geometry.readers.merging import split
from ..geometry.readers.meshes import read_mesh
from ..problem.convert import as_data
from ..problem.tails import finite_values
from ..silence import silenced
from .evaluate import as_times, drawable, gradients_at, values_at
from .framing import Framing
from .record import SolutionRecord
from .revolving import Revolved, revolved
from .slices import slabs
from .surfaces import surface_cells
from .view import holds, orient, simplices

REACH = 4.0  # of the default view, in near fields
FRAMES = 21  # of a time series
# For each cell type: the vertices that span it, and the order of its nodes in its mirror image.
MIRRORS = {
    "line": ([0, 1], [1, 0]),
    "triangle": ([0, 1, 2], [0, 2, 1]),
    "triangle6": ([0, 1, 2], [0, 2, 1, 5, 4, 3]),
    "quad": ([0, 1, 3], [0, 3, 2, 1]),
    "quad9": ([0, 1, 3], [0, 3, 2, 1, 7, 6, 5, 4, 8]),
    "tetra": ([0, 1, 2, 3], [0, 2, 1, 3]),
    "tetra10": ([0, 1, 2, 3], [0, 2, 1, 3, 6, 5, 4, 7, 9, 8]),
    "hexahedron": ([0, 1, 3, 4], [4, 5, 6, 7, 0, 1, 2, 3]),
}
SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}
Cells = tuple[Array, str, Array]  # points, the cells' type, and the cells


def _suffix(path: PathLike, allowed: tuple[str, ...] = (".vtu", ".vtk", ".xdmf")) -> str:
    if (suffix := as_path(path).suffix.lower()) not in allowed:
        raise FileFormatError(
            f"Cannot export to '{path}'. End its name with one of {', '.join(allowed)}."
        )
    return suffix


def _write(
    path: Path, cells: Cells, fields: dict[str, Array], on_cells: dict[str, Array] | None = None
) -> None:
    """meshio neither pads points nor escapes names, so both are done here."""
    import meshio

    def padded(array: Array) -> Array:
        return array if array.ndim == 1 else np.pad(array, [(0, 3 - len(array)), (0, 0)]).T.copy()

    def encoded(name: str) -> str:
        if suffix == ".vtu":
            entities = {'"': "&quot;", "\n": "&#10;", "\t": "&#9;"}
            return escape(name, entities).encode("ascii", "xmlcharrefreplace").decode()
        return quote(name, safe="") if suffix == ".vtk" else name

    suffix, (points, kind, connectivity) = _suffix(path), cells
    data = {encoded(name): padded(values) for name, values in fields.items()}
    cell_data = {name: [values] for name, values in (on_cells or {}).items()}
    mesh = meshio.Mesh(padded(points), [(kind, connectivity.astype(np.int32))], data, cell_data)
    with silenced():  # meshio remarks on its own choices
        if suffix == ".vtu":
            meshio.vtu.write(path, mesh)
        elif suffix == ".vtk":
            meshio.vtk.write(path, mesh, fmt_version="4.2")
        else:  # one file, so that it can be replaced atomically and needs no h5py
            meshio.xdmf.write(path, mesh, data_format="XML")


def _cells_of(mesh: Any, dims: tuple[int, ...] = (1, 2, 3)) -> Cells:
    """A scikit-fem mesh, with all cells turned the way that VTK expects."""
    from skfem import Mesh
    from skfem.io.meshio import to_meshio

    mesh = read_mesh(mesh) if isinstance(mesh, str | os.PathLike) else getattr(mesh, "mesh", mesh)
    if not isinstance(mesh, Mesh) or mesh.dim() not in dims:
        raise ProblemError(
            f"mesh must be a {dims[0]}D skfem.Mesh, or the path of one, but is {mesh!r}."
        )
    require_whole_cells(mesh)
    (block,) = to_meshio(mesh, encode_cell_data=False).cells
    kind, cells = block.type, block.data
    if kind == "hexahedron27":
        kind, cells = "hexahedron", cells[:, :8]
    if kind == "wedge":  # releases of VTK differ on which way these turn
        kind, cells, *_ = split(Block(kind, cells, {}, {}))
    span, mirror = MIRRORS[kind]
    return (
        mesh.p,
        kind,
        np.where(orient(mesh.p, cells[:, span])[:, None] < 0, cells[:, mirror], cells),
    )


class View(NamedTuple):
    """Cells, and the points `x` of the domain that give their values, perhaps when `turned`."""

    cells: Cells
    x: Array
    turned: Revolved | None = None


def _view(u: SolutionRecord, mesh: Any, extent: Any, resolution: int | None, revolve: bool) -> View:
    field = u.field
    symmetry = field.geometry.domain.symmetry if revolve else None
    if mesh is not None:
        cells = _cells_of(mesh, (field.dim, symmetry.dim if symmetry else field.dim))
        points = cells[0]
        if symmetry is None or len(points) == field.dim:
            return View(cells, points)
        turned = Revolved(symmetry, points, np.arange(points.shape[1]))
        return View(cells, turned.own_points(), turned)
    dim = symmetry.dim if symmetry else field.dim
    framing = Framing(u, dim, revolved=symmetry is not None, resolution=resolution)
    if field.dim == 3 and resolution is None and not framing.can_show_waves(extent):
        x, connectivity = slabs(u, extent, REACH)
    else:
        x, connectivity = simplices(framing.axes(*framing.box(extent, REACH)), holds(field))
    if symmetry is None:
        return View((x, SIMPLICES[field.dim], connectivity), x)
    turned, connectivity = revolved(symmetry, x, connectivity)
    return View((turned.points, SIMPLICES[symmetry.dim], connectivity), x, turned)


def _fields(
    u: SolutionRecord, view: View, t: float | None, exact: Any, name: str
) -> dict[str, Array]:
    field = u.field
    x = drawable(field, view.x)
    values = values_at(field, x, t)
    gradient = gradients_at(field, x, t)
    inside = np.isfinite(values)
    points = (x if t is None else np.vstack([x, np.full(x.shape[1], t)]))[:, inside]
    region = np.full(len(values), -1, np.int32)
    region[inside] = field.locate(points)
    error = np.full(len(values), np.nan)
    if exact is not None:
        truth = finite_values(as_data(exact, "exact", field.dim), points, field.near_field, "exact")
        error[inside] = np.abs(values[inside] - truth)
    if view.turned is not None:
        values, gradient = view.turned.fields(values, gradient)
        error = error[view.turned.origin] * np.abs(view.turned.harmonic()[0])
        region = region[view.turned.origin]

    fields = {name: values, f"grad_{name}": gradient}
    if field.complex_:
        parts = {"real": np.real, "imag": np.imag}
        fields = {
            f"{key}_{label}": part(v) for key, v in fields.items() for label, part in parts.items()
        }
        fields[f"{name}_abs"] = np.abs(values)
    return fields | ({} if exact is None else {"error": error}) | {"region": region}


def export(
    u: SolutionRecord,
    path: PathLike,
    mesh: Any,
    exact: Any,
    name: str,
    extent: Any,
    resolution: int | None,
    t: Any,
    revolve: bool,
) -> None:
    field, suffix = u.field, _suffix(path, (".vtu", ".vtk", ".xdmf", ".pvd"))
    if (
        not isinstance(name, str)
        or name in ("", "error", "region")
        or not name.replace("\n", "").replace("\t", "").isprintable()
    ):
        raise ProblemError(f"name must be text other than 'error' and 'region', but is {name!r}.")
    if suffix == ".pvd" and field.t_end is None:
        raise ProblemError("A .pvd file is a time series, and this solution is steady. Use .vtu.")
    view = _view(u, mesh, extent, resolution, revolve)
    if suffix != ".pvd":
        if np.ndim(t):
            raise ProblemError("Several times need a .pvd file. Use that suffix, or give one time.")
        fields = _fields(u, view, field.t_end if t is None else t, exact, name)
        with atomic(path) as draft:
            _write(draft, view.cells, fields)
        return
    count = FRAMES if t is None else t
    times = (
        reals(t, "t")
        if np.ndim(t)
        else np.linspace(0, field.t_end or 0, whole(count, "The number of times"))
    )
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    with atomic(path) as draft:
        for i, time in enumerate(times.tolist()):
            snapshot = draft.with_name(f"{draft.stem}_{i:04d}.vtu")
            _write(snapshot, view.cells, _fields(u, view, time, exact, name))
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=snapshot.name)
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)


def export_samples(u: SolutionRecord, path: PathLike) -> None:
    _suffix(path)
    samples, dim = u.fitted_points(), u.field.dim
    fields = {"role": samples.role.astype(np.int32), "region": samples.region}
    if len(samples.x) > dim:
        fields["t"] = samples.x[-1]
    with atomic(path) as draft:
        _write(draft, (samples.x[:dim], "vertex", np.arange(len(samples.role))[:, None]), fields)


def export_boundary(u: SolutionRecord, path: PathLike, t: float | None) -> None:
    def parts(name: str, values: Array) -> dict[str, Array]:
        if not u.field.complex_:
            return {name: values.real}
        return {
            f"{name}_real": values.real,
            f"{name}_imag": values.imag,
            f"{name}_abs": abs(values),
        }

    _suffix(path)
    times = as_times(u.field, u.field.t_end if t is None else t)
    corners, values, flux, boundary = surface_cells(u, None if times is None else float(times))
    numbers = np.arange(values.size).reshape(values.shape).T
    if len(corners) == 4:  # a triangle repeats its last corner
        sides = np.linalg.norm(corners[2] - corners[[3, 0]], axis=1)
        whole_quad = sides[0] > 1e-12 * sides[1]
        parent = np.append(np.arange(len(flux)), np.flatnonzero(whole_quad))
        numbers = np.vstack([numbers[:, :3], numbers[whole_quad][:, [0, 2, 3]]])
        flux, boundary = flux[parent], boundary[parent]
    cells = np.hstack(list(corners)), "line" if len(corners) == 2 else "triangle", numbers
    on_cells = parts("flux", flux) | {"boundary": boundary.astype(np.int32)}
    with atomic(path) as draft:
        _write(draft, cells, parts("u", values.ravel()), on_cells)


def export_grid(mesh: Any, path: PathLike) -> None:
    _suffix(path)
    with atomic(path) as draft:
        _write(draft, _cells_of(mesh), {})
