"""Files for ParaView, read back by VTK itself; and plots."""

from functools import cache
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import skfem
from cases import case, radius
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import ddrann_fem as dd

READERS = {
    ".vtu": vtkXMLUnstructuredGridReader,
    ".vtk": vtkUnstructuredGridReader,
    ".xdmf": vtkXdmfReader,
}


@cache
def solved(name):
    return dd.solve(case(name).problem, tol=1e-6)


def read(path, dim):
    """Points, point data and cell sizes."""
    reader, sizes = READERS[path.suffix](), vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutputDataObject(0)
    data = grid.GetPointData()
    fields = {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i))
        for i in range(data.GetNumberOfArrays())
    }
    measure = vtk_to_numpy(grid.GetCellData().GetArray(["Length", "Area", "Volume"][dim - 1]))
    return vtk_to_numpy(grid.GetPoints().GetData()).T[:dim], fields, measure


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize(
    ("name", "dim", "volume"), [("P1", 1, 3), ("Y1", 2, 36 - np.pi), ("L1", 3, 216 - 4 * np.pi / 3)]
)
def test_views_follow_the_holes(name, dim, volume, suffix, tmp_path):
    u, path = solved(name), tmp_path / f"view{suffix}"
    u.export(path, exact=case(name).exact, extent=3, resolution=12 if dim == 3 else None)
    points, fields, sizes = read(path, dim)
    assert (
        np.abs(fields["u"] - case(name).exact(points)).max() < 3e-6 and fields["error"].max() < 3e-6
    )
    assert (
        np.allclose(fields["grad_u"].T[:dim], u.grad(points), atol=1e-9)
        and fields["region"].min() == 0
    )
    assert sizes.min() > 0 and sizes.sum() == pytest.approx(volume, rel=1e-3)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


def test_the_default_view_reaches_the_far_field_and_splits_complex_fields(tmp_path):
    solved("H1").export(tmp_path / "wave.vtu")
    points, fields, _ = read(tmp_path / "wave.vtu", 2)
    values = solved("H1")(points)
    assert radius(points).max() > 5 and radius(points).min() == pytest.approx(1)
    assert np.allclose(
        [fields["u_real"], fields["u_imag"], fields["u_abs"]],
        [values.real, values.imag, abs(values)],
    )


@pytest.mark.parametrize(
    "mesh",
    [
        skfem.MeshTet.init_tensor(*[np.linspace(1, 2, 3)] * 3),
        skfem.MeshHex().translated((1, 1, 1)),
        skfem.MeshTet2().translated((1, 1, 1)),
    ],
)
def test_a_users_mesh_gets_positive_cells(mesh, tmp_path):
    solved("L1").export(tmp_path / "own.vtu", mesh)
    points, fields, sizes = read(tmp_path / "own.vtu", 3)
    assert sizes.min() > 0 and sizes.sum() == pytest.approx(1)
    assert np.allclose(fields["u"], case("L1").exact(points), atol=1e-5)


@pytest.mark.parametrize("suffix", READERS)
def test_field_names_stay_text(suffix, tmp_path):
    name, path = 'a<b&c "φ" 100%', tmp_path / f"odd name{suffix}"
    solved("P1").export(path, name=name)
    assert name in (meshio.read(path).point_data if suffix == ".xdmf" else read(path, 1)[1])


def test_time_series(tmp_path):
    solved("P5").export(tmp_path / "a & b.pvd", t=[0, 0.5, 2])
    frames = list(ElementTree.parse(tmp_path / "a & b.pvd").iter("DataSet"))
    assert [float(frame.get("timestep")) for frame in frames] == [0, 0.5, 2]
    points, fields, _ = read(tmp_path / frames[1].get("file"), 1)
    assert np.allclose(fields["u_imag"], np.exp(-(points[0] ** 2)) * np.sin(0.5), atol=1e-6)


def test_the_grid_and_the_samples(tmp_path):
    u = dd.solve(case("A4").problem, dd.PetrovGalerkin(cut=2, cells=(6, 4), features=40))
    u.export_grid(tmp_path / "grid.vtu")
    u.export_samples(tmp_path / "samples.vtk")
    points, _, sizes = read(tmp_path / "grid.vtu", 2)
    assert points.shape == (2, 121) and sizes.sum() == pytest.approx(points.max() ** 2)
    fields = read(tmp_path / "samples.vtk", 2)[1]
    assert set(fields["role"]) == {0, 1, 2} and set(fields["region"]) == {0, 1}


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(path, mesh):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "kept.vtu").write_text("old")
    monkeypatch.setattr(meshio.vtu, "write", fail)
    with pytest.raises(dd.FileFormatError, match="No space"):
        solved("P1").export(tmp_path / "kept.vtu")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(dd.FileFormatError, match="vtu"):
        solved("P1").export(tmp_path / "u.png")


@pytest.mark.parametrize("name", ["P1", "P5", "Y1", "L1"])
def test_plots_show_the_solution(name, tmp_path):
    u, exact = solved(name), case(name).formula or case(name).exact
    figures = u.plot(), u.plot_error(exact), u.plot_samples()
    error = figures[1].axes[2]
    shown = error.lines[0].get_ydata() if error.lines else error.collections[0].get_array()
    assert 0 < np.nanmax(shown) < 3e-6 and figures[2].axes[0].get_legend() is not None
    for figure in figures:
        figure.savefig(tmp_path / "plot.png", dpi=30)
