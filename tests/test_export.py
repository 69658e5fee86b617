"""Files for ParaView, read back by VTK itself; and plots."""

from functools import cache
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import skfem
from cases import case, radius
from scipy import special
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


def shown_wave(path, exact):
    """The points, the longest edge, and the largest error at the cells' centres."""
    mesh = meshio.read(path)
    (cells,) = (block.data for block in mesh.cells)
    corners = mesh.points[cells]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max()
    shown = mesh.point_data["u_real"][cells].mean(1)
    return mesh.points, longest, np.abs(shown - exact(corners.mean(1).T).real).max()


def test_the_default_view_of_a_wave_in_space_resolves_it(tmp_path):
    k, path = 6, tmp_path / "wave.vtu"
    monopole = dd.Problem(dd.Space(3) - dd.Ball((0, 0, 0), 1), dd.Helmholtz(k), dd.Dirichlet(1))
    dd.solve(monopole, tol=1e-3).export(path)
    points, longest, error = shown_wave(path, lambda p: np.cos(k * (radius(p) - 1)) / radius(p))
    centers = points[meshio.read(path).cells[0].data].mean(1)
    assert longest < np.pi / 2 / k and error < 0.25 and radius(centers.T).max() > 3


@pytest.mark.parametrize("extent", [None, 9])
def test_waves_too_short_for_a_volume_are_shown_on_slabs(tmp_path, extent):
    k, path = 5, tmp_path / "slabs.vtu"
    balls = dd.Ball((0, 0, 0), 0.5, name="a"), dd.Ball((9, 0, 1), 0.5, name="b")

    def exact(p):
        return np.exp(1j * k * radius(p)) / radius(p) / 2

    problem = dd.Problem(dd.Space(3) - balls[0] - balls[1], dd.Helmholtz(k), dd.Dirichlet(exact))
    dd.solve(problem, tol=1e-3).export(path, extent=extent)
    points, longest, error = shown_wave(path, exact)
    assert longest < np.pi / 2 / k and error < 0.2
    assert list(meshio.read(path).cells_dict) == ["tetra"] and len(points) < 150_000
    for center in (0, 0, 0), (9, 0, 1):
        assert radius((points - center).T).min() == pytest.approx(0.5)


def test_a_view_that_cannot_resolve_everything_shows_one_body(tmp_path):
    k, path = 5, tmp_path / "part.vtu"
    domain = dd.Space(2) - dd.Ball((0, 0), 1, name="a") - dd.Ball((300, 0), 1, name="b")

    def exact(p):
        return special.hankel1(0, k * radius(p))

    dd.solve(dd.Problem(domain, dd.Helmholtz(k), dd.Dirichlet(exact)), tol=1e-3).export(path)
    points, longest, error = shown_wave(path, exact)
    assert longest < np.pi / 2 / k and error < 0.06
    assert radius(points.T).min() == pytest.approx(1)


def test_a_slice_cuts_the_bodies():
    domain = dd.Space(3) - dd.Ball((0, -4, 0), 1, name="a") - dd.Ball((3, 4, 0), 1, name="b")
    u = dd.solve(dd.Problem(domain, dd.Elliptic(), dd.Dirichlet(1)), tol=1e-3)
    for plane, title, top in (None, "u, z = 0", 1), (("x", 3), "u, x = 3", 1), (("z", 30), "30", 0):
        ax = u.plot(plane=plane).axes[0]
        assert title in ax.get_title()
        assert ax.collections[0].get_array().max() == pytest.approx(top, abs=0.07)
    with pytest.raises(dd.ProblemError, match="axis and a level"):
        u.plot(plane="z")


def test_wedges_get_positive_cells(tmp_path):
    mesh = (skfem.MeshTri().refined(1) * skfem.MeshLine(np.linspace(0, 1, 3))).translated((1, 1, 1))
    solved("L1").export(tmp_path / "own.vtu", mesh)
    sizes = read(tmp_path / "own.vtu", 3)[2]
    assert sizes.min() > 0 and sizes.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("symmetry", "exact"),
    [
        (dd.Axisymmetric(), lambda x, y, z: (x * x + y * y + z * z) ** -0.5),
        (dd.Axisymmetric(1), lambda x, y, z: x * (x * x + y * y + z * z) ** -1.5),
        (dd.Radial(2, 2), lambda x, y: (x * x - y * y) / (x * x + y * y) ** 2),
        (dd.Radial(3, 1), lambda x, y, z: z * (x * x + y * y + z * z) ** -1.5),
    ],
)
def test_a_symmetric_solution_is_revolved(symmetry, exact, tmp_path):
    dim, own, path = symmetry.dim, symmetry.own_dim, tmp_path / "u.vtu"
    on_ball = dd.Dirichlet((lambda p: p[0]) if symmetry.order else 1)
    domain = dd.Space(own) - dd.Ball([0] * own, 1)
    u = dd.solve(dd.Problem(domain, dd.Elliptic(), on_ball, symmetry=symmetry), tol=1e-7)
    u.export(path, extent=2, resolution=12)
    points, fields, sizes = read(path, dim)
    slopes = [exact(*(points + 1e-20j * unit[:, None])).imag * 1e20 for unit in np.eye(dim)]
    assert np.abs(fields["u"] - exact(*points)).max() < 1e-6
    assert np.abs(fields["grad_u"].T[:dim] - slopes).max() < 1e-4
    volume = {(3, 2): 16 - 4 / 3, (2, 1): 3, (3, 1): 28 / 3}[dim, own] * np.pi
    assert sizes.min() > 0 and sizes.sum() == pytest.approx(volume, rel=0.02)
    u.export(path, extent=2, revolve=False)
    assert read(path, own)[2].sum() == pytest.approx([1, 8 - np.pi / 2][own - 1], rel=1e-3)
    u.export(path, (skfem.MeshTri, skfem.MeshTet)[dim - 2]().translated([1] * dim))
    points, fields, _ = read(path, dim)
    assert np.abs(fields["u"] - exact(*points)).max() < 1e-6
