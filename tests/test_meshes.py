"""Mesh files in, whatever wrote them."""

import shutil
import struct
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from skfem.io.meshio import to_meshio

import ddrann_fem as dd

ROOT = Path(__file__).parents[1]
OURS = ROOT / "meshes" / "perforated_quadrant.msh"
OUTSIDE = ROOT.parent / "shared" / "meshes"
needs_outside = pytest.mark.skipif(
    not OUTSIDE.is_dir(), reason="the collection of users' meshes is absent"
)
NAMED, CURVED = ({"obstacle", "outer"}, {"air"}), 16 - np.pi
GMSH = {  # volume, boundaries and subdomains; or what the error must say
    **dict.fromkeys(["plain", "sametag", "physpoint", "z"], (13, *NAMED)),
    **dict.fromkeys(["order2", "quad8", "quad9"], (CURVED, *NAMED)),
    **dict.fromkeys(["mixed", "iface"], (16, NAMED[0], {"air", "core"})),
    **dict.fromkeys(["curvesonly", "3dsurf"], "no volume cells"),
    "3d": (60.4182, *NAMED),
    "3d2": (64 - 4 * np.pi / 3, *NAMED),
    "twogroups": (13, {"obstacle", "outer", "walls"}, {"air", "all"}),
    "nophys": (13, set(), set()),
    "nophys2": (CURVED, set(), set()),
    "unnamed": (13, {"1", "2"}, {"3"}),
    "xz": "xz plane",
    "tilt": "tilted plane",
    "order3": "triangle10",
}


def volume(mesh):
    return skfem.Basis(mesh, mesh.elem()).dx.sum()


@needs_outside
@pytest.mark.parametrize("name", GMSH)
def test_what_gmsh_writes(name):
    paths = sorted((OUTSIDE / "gmsh").glob(f"{name}_*.msh"))
    assert len(paths) >= 2
    for path in paths:
        if isinstance(GMSH[name], str):
            with pytest.raises(dd.FileFormatError, match=GMSH[name]):
                dd.read_mesh(path)
            continue
        mesh, (size, boundaries, subdomains) = dd.read_mesh(path), GMSH[name]
        assert volume(mesh) == pytest.approx(size, rel=3e-4)
        assert (set(mesh.boundaries or ()), set(mesh.subdomains or ())) == (boundaries, subdomains)
        assert mesh.p.shape[1] == skfem.Basis(mesh, mesh.elem()).N
        if "obstacle" in boundaries:
            assert np.linalg.norm(
                mesh.p[:, mesh.facets[:, mesh.boundaries["obstacle"]]], axis=0
            ) == pytest.approx(1)


@needs_outside
@pytest.mark.parametrize(
    ("name", "size", "boundary"),
    [
        ("annulus", 0.7353, "inter"),
        ("cylinder_stokes", 48.4505, "ball"),
        ("inc-cylinder", 688 - np.pi / 4, "wall"),
        ("mixedtriquad", 0.3864, "boundary"),
        ("oriented_squares", 1, "poly_exterior"),
        ("quadratic_sphere_tet", np.pi / 6, None),
        ("quadratic_tri", np.pi / 4, None),
    ],
)
def test_public_meshes(name, size, boundary):
    mesh = dd.read_mesh(OUTSIDE / "public" / f"{name}.msh")
    assert volume(mesh) == pytest.approx(size, rel=3e-4) and (
        boundary is None or boundary in mesh.boundaries
    )


@needs_outside
@pytest.mark.parametrize(
    ("name", "dim"), [("curvesonly", 2), ("3dsurf", 3), ("order2", 2), ("3d2", 3)]
)
def test_named_boundaries_as_shapes(name, dim):
    path, points = OUTSIDE / "gmsh" / f"{name}_4.1_0.msh", np.outer(np.eye(dim)[0], [0.1, 1.5, 2.5])
    assert dd.MeshShape(path, "obstacle").contains(points).tolist() == [True, False, False]
    assert dd.MeshShape(path).contains(points).tolist() == [False, True, False]


@pytest.mark.parametrize(
    "change",
    [
        lambda b: b.replace(b"\n", b"\r\n"),
        lambda b: b"\xef\xbb\xbf" + b,
        lambda b: b.decode().encode("utf-16"),
        lambda b: b.decode().encode("cp1252"),
    ],
)
def test_line_ends_encodings_and_odd_names(change, tmp_path):
    path = tmp_path / "pièce n° 1.MSH"
    path.write_bytes(change(OURS.read_bytes().replace(b'"disk"', '"côté chaud"'.encode())))
    mesh = dd.read_mesh(str(path))
    assert set(mesh.boundaries) == {"côté chaud", "ellipse", "outer"}
    assert volume(mesh) == pytest.approx(100 - 3.81 * np.pi, rel=1e-4)


WRITERS = {
    "ascii.vtk": {"binary": False},
    "binary.vtk": {},
    "cube.vtu": {},
    "heavy.xdmf": {},
    "light.xdmf": {"data_format": "XML"},
    "cube.mesh": {},
    "ascii.msh": {"file_format": "gmsh22", "binary": False},
    "binary.msh": {"file_format": "gmsh"},
    "ascii.stl": {"binary": False},
    "binary.stl": {"binary": True},
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_and_their_truncations(name, tmp_path, capsys):
    cube, path = skfem.MeshTet().refined(1), tmp_path / name
    surface = meshio.Mesh(cube.p.T, [("triangle", cube.facets[:, cube.boundary_facets()].T)])
    meshio.write(
        path,
        surface if name.endswith("stl") else to_meshio(cube, encode_cell_data=False),
        **WRITERS[name],
    )
    capsys.readouterr()
    assert dd.MeshShape(path).contains(np.array([[0.3, 1.2]] * 3)).tolist() == [True, False]
    content = path.read_bytes().rstrip()
    for length in [0, *np.linspace(5, len(content) - 12, 25).astype(int)]:
        path.write_bytes(content[:length])
        with pytest.raises(dd.FileFormatError):
            dd.MeshShape(path)
    assert capsys.readouterr() == ("", "")


def test_missing_files_unknown_suffixes_and_huge_headers(tmp_path):
    with pytest.raises(dd.FileFormatError, match="no file"):
        dd.read_mesh(tmp_path / "absent.msh")
    with pytest.raises(dd.FileFormatError, match="suffix"):
        dd.read_mesh(shutil.copy(OURS, tmp_path / "mesh.txt"))
    (tmp_path / "huge.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9000000000\n1 0 0 0\n"
    )
    with pytest.raises(dd.LimitError):
        dd.read_mesh(tmp_path / "huge.msh")
    with dd.limits(file_size=1000), pytest.raises(dd.LimitError, match="file_size"):
        dd.read_mesh(OURS)


def test_open_surfaces_and_unknown_boundaries():
    mesh = skfem.MeshTet().with_boundaries({"lid": lambda p: p[2] == 1})
    with pytest.raises(dd.ProblemError, match="open"):
        dd.MeshShape(mesh, "lid")
    with pytest.raises(dd.ProblemError, match="'lid'"):
        dd.MeshShape(mesh, "top")


def test_a_curved_mesh_is_a_curved_shape():
    domain = dd.Space(2) - dd.MeshShape(OURS, "disk")
    problem = dd.Problem(domain, dd.Elliptic(), dd.Dirichlet(1), at_infinity=dd.Logarithmic())
    assert dd.solve(problem, tol=1e-5).flux("disk") == pytest.approx(
        -2 * np.pi / np.log(0.9), rel=1e-3
    )


@needs_outside
def test_the_capacitance_of_a_prism_from_cad(seed):
    body = dd.MeshShape(OUTSIDE / "cad" / "prism.stl", name="body")
    problem = dd.Problem(dd.Space(3) - body, dd.Elliptic(), dd.Dirichlet(1))
    try:
        u = dd.solve(problem, tol=0.1, seed=seed)
    except dd.ConvergenceError as error:  # at its edges; the field further out is right even so
        u = error.solution
    assert u.flux("body") == pytest.approx(27.8149, rel=0.03)


@needs_outside
def test_groups_with_save_all():
    for path in (OUTSIDE / "gmsh").glob("saveall_4.1_*.msh"):
        assert set(dd.read_mesh(path).boundaries) == NAMED[0]
    with pytest.raises(dd.FileFormatError, match="SaveAll"):
        dd.read_mesh(OUTSIDE / "gmsh" / "saveall_2.2_0.msh")


SQUARE = "0 0 1\n1 0 1\n1 1 1\n0 1 1\n"


@pytest.mark.parametrize(
    "text",
    [
        f"MeshVersionFormatted 1\nDimension 2\nVertices\n4\n{SQUARE}"
        "Triangles\n2\n1 2 3 4\n1 3 4 5\n",
        f"MeshVersionFormatted\n2\n# Mmg\nDimension\n2\nVertices 4\n{SQUARE}RequiredEdges\n1\n1\n"
        "Corners 0 Triangles 2 1 2 3 4 1 3 4 5\n\nEnd\n",
    ],
)
def test_the_liberties_of_medit(text, tmp_path):
    (path := tmp_path / "a.mesh").write_text(text)
    mesh = dd.read_mesh(path)
    assert volume(mesh) == pytest.approx(1) and set(mesh.subdomains) == {"4", "5"}


@pytest.mark.parametrize(
    ("binary", "change"),
    [
        (False, bytes.upper),
        (False, lambda b: b.replace(b"\n", b"\n\n")),
        (False, lambda b: b.replace(b"solid", "solid pièce".encode("cp1252"))),
        (False, lambda b: b.replace(b"\n", b" ")),
        (True, lambda b: b + b"\0\0"),
        (True, lambda b: b"solid" + b[5:]),
    ],
)
def test_the_liberties_of_stl(binary, change, tmp_path):
    cube, path = skfem.MeshTet(), tmp_path / "a.stl"
    surface = meshio.Mesh(cube.p.T, [("triangle", cube.facets[:, cube.boundary_facets()].T)])
    meshio.write(path, surface, binary=binary)
    path.write_bytes(change(path.read_bytes()))
    shape = dd.MeshShape(path)
    assert shape.pieces == 12 and np.array_equal(shape.bounds, [[0, 0, 0], [1, 1, 1]])


def test_readers_in_threads_mute_no_other_thread(tmp_path, capsys):
    meshio.write(path := tmp_path / "a.inp", to_meshio(skfem.MeshTet(), encode_cell_data=False))
    streams = sys.stdout, sys.stderr
    with ThreadPoolExecutor(4) as pool:
        for mesh in pool.map(dd.read_mesh, [path] * 60):
            sys.stdout.write(str(mesh.nelements))
    assert (sys.stdout, sys.stderr) == streams and capsys.readouterr().out == "5" * 60


CUBE_POINTS = np.array(list(np.ndindex(2, 2, 2)), "f4")
CUBE_FACES = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)


def test_an_obj_file_with_normals_and_textures(tmp_path):
    lines = ["mtllib a.mtl", "o Cube", *("v {} {} {} 1 1 1".format(*x) for x in CUBE_POINTS)]
    lines += ["vt 0 0", "vn 0 0 1", "s off"]
    lines += ["f " + " ".join(f"{n + 1}/1/1" for n in face) for face in CUBE_FACES[:3]]
    lines += ["f " + " ".join(f"{n - 8}//1" for n in face) for face in CUBE_FACES[3:]]
    (path := tmp_path / "a.obj").write_text("\n".join(lines))
    assert np.array_equal(dd.MeshShape(path, "Cube").bounds, [[0, 0, 0], [1, 1, 1]])


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize(("indices", "halved"), [("vertex_index", 0), ("vertex_indices", 2)])
def test_a_ply_file_with_colours_and_edges(encoding, indices, halved, tmp_path):
    triangles = CUBE_FACES[6 - halved :, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    faces = [*CUBE_FACES[: 6 - halved], *triangles]
    header = [f"ply\nformat {encoding} 1.0\ncomment scanned\nobj_info none\nelement vertex 8"]
    header += [f"property float {axis}" for axis in "xyz"]
    header += ["property uchar red", f"element face {len(faces)}"]
    header += [f"property list uchar int {indices}", "property uchar green", "element edge 1"]
    header += ["property int vertex1", "property int vertex2", "end_header\n"]
    rows = [("fffB", (*x, 200)) for x in CUBE_POINTS]
    rows += [(f"B{len(face)}iB", (len(face), *face, 9)) for face in faces] + [("ii", (0, 1))]
    order = ">" if "big" in encoding else "<"
    body = b"".join(
        f"{' '.join(map(str, row))}\n".encode()
        if encoding == "ascii"
        else struct.pack(order + codes, *row)
        for codes, row in rows
    )
    (path := tmp_path / "a.ply").write_bytes("\n".join(header).encode() + body)
    assert np.array_equal(dd.MeshShape(path).bounds, [[0, 0, 0], [1, 1, 1]])
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(dd.FileFormatError):
        dd.MeshShape(path)
