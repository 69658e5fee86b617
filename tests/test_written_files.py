"""Files as Gmsh and VTK write them, over their options for saving."""

from contextlib import contextmanager
from itertools import product

import numpy as np
import pytest
import skfem
from vtkmodules import (
    vtkFiltersCore,
    vtkFiltersSources,
    vtkIOGeometry,
    vtkIOLegacy,
    vtkIOPLY,
    vtkIOXML,
)
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkStringArray

import ddrann_fem as dd


def volume(mesh, cells=slice(None)):
    return skfem.Basis(mesh, mesh.elem()).dx[cells].sum()


def enclosed(shape):
    """By the divergence theorem, which needs each face once, and facing out."""
    a, b, c = shape.facets
    return (a * np.cross(b, c, axis=0)).sum() / 6


def normal_sum(mesh, name):
    basis = skfem.FacetBasis(mesh, mesh.elem(), facets=name)
    return (basis.normals * basis.dx).sum((1, 2))


@contextmanager
def gmsh_model():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("Gmsh does not run here")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Verbosity", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def two_blocks(gmsh, dim, order=1, **options):
    """[0, 2] × [0, 1]^(dim − 1), cut at x = 1. Groups overlap, share names and are reversed."""
    occ, model = gmsh.model.occ, gmsh.model
    parts = [
        occ.addBox(i, 0, 0, 1, 1, 1) if dim == 3 else occ.addRectangle(i, 0, 0, 1, 1)
        for i in (0, 1)
    ]
    occ.fragment([(dim, parts[0])], [(dim, parts[1])])
    occ.synchronize()
    lid, cut = (
        model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dim - 1)[0][1]
        for x in (2, 1)
    )
    model.addPhysicalGroup(dim, [1, -2], 1, "all")
    model.addPhysicalGroup(dim, [2], 2, "right")
    model.addPhysicalGroup(dim - 1, [-lid], 1, "lid")
    model.addPhysicalGroup(dim - 1, [lid], 7)
    model.addPhysicalGroup(dim - 1, [cut], 3, "cut")
    model.addPhysicalGroup(dim - 1, [-cut], 4, "back")
    for name, value in {"MeshSizeMin": 0.6, "ElementOrder": order, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    model.mesh.generate(dim)


@pytest.mark.parametrize(("dim", "order", "partitions"), list(product((2, 3), (1, 2), (0, 3))))
def test_gmsh_in_all_its_formats(dim, order, partitions, tmp_path):
    path = tmp_path / "blocks.msh"
    with gmsh_model() as gmsh:
        two_blocks(gmsh, dim, order)
        if partitions:
            gmsh.model.mesh.partition(partitions)
        for version, binary, parametric, everything in product((2.2, 4.0, 4.1), *[(0, 1)] * 3):
            if (version == 4 and binary) or (version < 4 and everything):
                continue
            options = {"MshFileVersion": version, "Binary": binary, "SaveParametric": parametric}
            for name, value in (options | {"SaveAll": everything}).items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.write(str(path))
            mesh = dd.read_mesh(path)
            sizes = [volume(mesh, mesh.subdomains[name]) for name in ("all", "right")]
            assert [volume(mesh), *sizes] == pytest.approx([2, 2, 1]), options
            assert np.array_equal(mesh.boundaries["lid"], mesh.boundaries["7"]), options
            assert mesh.p[0, mesh.facets[:, mesh.boundaries["lid"]]] == pytest.approx(2)
            if order == 1:
                assert abs(normal_sum(mesh, "cut")[0]) == pytest.approx(1), options
                assert normal_sum(mesh, "back") == pytest.approx(-normal_sum(mesh, "cut")), options


@pytest.mark.parametrize("dim", [2, 3])
def test_an_interface_faces_the_way_that_scikit_fem_gives_it(dim, tmp_path):
    with gmsh_model() as gmsh:
        two_blocks(gmsh, dim)
        gmsh.model.removePhysicalGroups([(dim - 1, 4), (dim - 1, 7), (dim, 2)])
        gmsh.write(str(path := tmp_path / "blocks.msh"))
    assert normal_sum(dd.read_mesh(path), "cut") == pytest.approx(
        normal_sum(skfem.Mesh.load(path), "cut")
    )


@pytest.mark.parametrize(
    ("suffix", "order", "binary"),
    [
        *product([".vtk"], (1, 2), (0, 1)),
        *product([".mesh", ".inp"], (1, 2), [0]),
        *product([".bdf", ".su2"], [1], [0]),
    ],
)
def test_what_gmsh_exports(suffix, order, binary, tmp_path, capfd):
    with gmsh_model() as gmsh:
        two_blocks(gmsh, 3, order, Binary=binary)
        gmsh.write(str(path := tmp_path / f"blocks{suffix}"))
    mesh = dd.read_mesh(path)
    assert volume(mesh) == pytest.approx(2, rel=1e-5)
    middles = mesh.p[:, mesh.edges].mean(1)
    assert order == 1 or mesh.doflocs[:, mesh.nvertices :] == pytest.approx(middles)
    if suffix == ".inp":
        assert (
            volume(mesh, mesh.subdomains["right"]) == pytest.approx(1) and "lid" in mesh.boundaries
        )
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["a.stl", "binary.stl", "a.msh", "a.off"])
def test_the_surface_of_fused_solids_has_no_inner_wall(name, tmp_path):
    with gmsh_model() as gmsh:
        two_blocks(gmsh, 3, Binary=name == "binary.stl")
        gmsh.model.removePhysicalGroups()
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path := tmp_path / name))
    assert enclosed(dd.MeshShape(path)) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1)])
def test_hexahedra(order, incomplete, tmp_path):
    with gmsh_model() as gmsh:
        two_blocks(gmsh, 3, order, SubdivisionAlgorithm=2, SecondOrderIncomplete=incomplete)
        for suffix in ".msh", ".vtk":
            gmsh.write(str(path := tmp_path / f"blocks{suffix}"))
            mesh = dd.read_mesh(path)
            assert isinstance(mesh, skfem.MeshHex) and volume(mesh) == pytest.approx(2)


@pytest.mark.parametrize("mixed", [False, True])
def test_wedges_alone_and_among_hexahedra(mixed, tmp_path):
    with gmsh_model() as gmsh:
        two_blocks(gmsh, 2)
        gmsh.model.removePhysicalGroups()
        gmsh.model.mesh.clear()
        gmsh.model.occ.extrude([(2, 1), (2, 2)], 0, 0, 3, [2], recombine=True)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [1, 2], name="all")
        gmsh.model.addPhysicalGroup(2, [2], name="floor")
        if mixed:
            gmsh.model.mesh.setRecombine(2, 2)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path := tmp_path / "layers.msh"))
    mesh = dd.read_mesh(path)
    assert enclosed(dd.MeshShape(mesh)) == pytest.approx(6)
    assert volume(mesh) == pytest.approx(6) if mixed else isinstance(mesh, skfem.MeshWedge1)
    assert mesh.p[2, mesh.facets[:, mesh.boundaries["floor"]]] == pytest.approx(0)


def vtk_blocks():
    """2 × 2 × 2 unit cubes in tetrahedra, with materials 0 and 5 and some other data."""
    source = vtkFiltersSources.vtkCellTypeSource()
    source.SetCellType(10)
    source.SetBlocksDimensions(2, 2, 2)
    source.Update()
    grid = source.GetOutput()
    count = grid.GetNumberOfCells()
    notes = vtkStringArray()
    notes.SetName("notes")
    for _ in range(count):
        notes.InsertNextValue("a word")
    grid.GetCellData().AddArray(notes)
    tags = numpy_to_vtk(np.int32(5) * (np.arange(count, dtype=np.int32) < count // 4), deep=True)
    tags.SetName("mat_id")
    tags.GetRange()  # which adds metadata to a legacy file
    grid.GetCellData().AddArray(tags)
    return grid


def written(writer, data, path, **settings):
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    writer.Write()
    return path


XML_OPTIONS = [
    dict(
        zip(
            ("DataMode", "EncodeAppendedData", "CompressorType", "HeaderType", "ByteOrder"),
            own,
            strict=True,
        )
    )
    for own in product((0, 1, 2), (0, 1), (0, 1, 3), (32, 64), (0, 1))
]
LEGACY_OPTIONS = [{"FileType": kind, "FileVersion": v} for kind in (1, 2) for v in (42, 51)]


def test_unstructured_grids_from_vtk(tmp_path):
    grid = vtk_blocks()
    for writer, name, options in [
        (vtkIOXML.vtkXMLUnstructuredGridWriter, "a.vtu", XML_OPTIONS),
        (vtkIOLegacy.vtkUnstructuredGridWriter, "a.vtk", LEGACY_OPTIONS),
    ]:
        for settings in options:
            mesh = dd.read_mesh(written(writer(), grid, tmp_path / name, **settings))
            sizes = {name: volume(mesh, cells) for name, cells in mesh.subdomains.items()}
            assert sizes == pytest.approx({"0": 6, "5": 2}), settings
    path = written(
        vtkIOXML.vtkXMLUnstructuredGridWriter(), grid, tmp_path / "a.vtu", CompressorType=2
    )
    with pytest.raises(dd.FileFormatError, match="Save it with ZLib"):
        dd.read_mesh(path)


def test_pieces_hang_together(tmp_path):
    source = vtkFiltersSources.vtkCellTypeSource()
    source.SetCellType(12)
    source.SetBlocksDimensions(3, 3, 3)
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetNumberOfPieces(3)
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.Write()
    mesh = dd.read_mesh(tmp_path / "a.vtu")
    assert (mesh.nelements, len(mesh.boundary_facets())) == (27, 54)


@pytest.mark.parametrize("strips", [False, True])
def test_surfaces_from_vtk(strips, tmp_path):
    source = vtkFiltersSources.vtkCylinderSource()  # its caps are hexagons
    chain = [source, vtkFiltersCore.vtkTriangleFilter(), vtkFiltersCore.vtkStripper()][
        : 1 + 2 * strips
    ]
    for before, after in zip(chain, chain[1:], strict=False):
        after.SetInputConnection(before.GetOutputPort())
    chain[-1].Update()
    for writer, name, options in [
        (vtkIOXML.vtkXMLPolyDataWriter, "a.vtp", XML_OPTIONS[::7]),
        (vtkIOLegacy.vtkPolyDataWriter, "a.vtk", LEGACY_OPTIONS),
        (vtkIOGeometry.vtkSTLWriter, "a.stl", [{"FileType": 1}, {"FileType": 2}]),
        (vtkIOGeometry.vtkOBJWriter, "a.obj", [{}]),
        (vtkIOPLY.vtkPLYWriter, "a.ply", [{"FileType": 1}, {"FileType": 2}] * (not strips)),
    ]:
        for settings in options:
            path = written(writer(), chain[-1].GetOutput(), tmp_path / name, **settings)
            assert enclosed(dd.MeshShape(path)) == pytest.approx(0.375 * 3**0.5, rel=1e-5), name
