"""A mesh whose parts touch or overlap is their union."""

import meshio
import numpy as np
import pytest
import skfem
from scipy.spatial.transform import Rotation

import ddrann_fem as dd

BOXES = {  # corners, and the volume and the area of their union
    "common face": ([(0, 0, 0, 1, 1, 1), (1, 0, 0, 2, 1, 1)], 2, 10),
    "part of a face": ([(0, 0, 0, 2, 2, 1), (0.5, 0.5, 1, 1.5, 1.5, 2)], 5, 20),
    "common edge": ([(0, 0, 0, 1, 1, 1), (1, 1, 0, 2, 2, 1)], 2, 12),
    "corners overlap": ([(0, 0, 0, 2, 2, 2), (1, 1, 1, 3, 3, 3)], 15, 42),
    "an L with common corners": ([(0, 0, 0, 3, 1, 1), (0, 0, 0, 1, 3, 1)], 5, 22),
    "a cross": ([(0, 1, 1, 3, 2, 2), (1, 0, 1, 2, 3, 2), (1, 1, 0, 2, 2, 3)], 7, 30),
    "twice the same": ([(0, 0, 0, 1, 1, 1)] * 2, 1, 6),
    "a cavity": ([(0, 0, 0, 4, 3, 3), (1, 1, 1, 2, 2, 2), (3, 1, 1, 5, 2, 2)], 36, 76),
}


def box_mesh(corners, cells=1):
    dim = len(corners) // 2
    axes = (np.linspace(corners[j], corners[dim + j], cells + 1) for j in range(dim))
    return (skfem.MeshTri, skfem.MeshTet)[dim - 2].init_tensor(*axes)


def unfused(meshes):
    starts = np.cumsum([0] + [mesh.nvertices for mesh in meshes])
    cells = np.hstack([mesh.t + start for mesh, start in zip(meshes, starts, strict=False)])
    return type(meshes[0])(np.hstack([mesh.p for mesh in meshes]), cells)


def as_stl(path, boxes, turn, binary=True):
    meshes = [box_mesh(corners, 1 + i) for i, corners in enumerate(boxes)]
    x = np.vstack([m.p[:, m.facets[:, m.boundary_facets()]].T.reshape(-1, 3) for m in meshes])
    surface = meshio.Mesh(x @ turn.T, [("triangle", np.arange(len(x)).reshape(-1, 3))])
    meshio.write(path, surface, binary=binary)
    return path


def measures(shape):
    a, b, c = shape.facets
    areas = np.cross(b - a, c - a, axis=0) / 2
    return (a * areas).sum() / 3, np.linalg.norm(areas, axis=0).sum()


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("name", BOXES)
def test_solids_in_one_file(name, turned, seed, tmp_path):
    boxes, *exact = BOXES[name]
    turn = Rotation.random(random_state=seed).as_matrix() if turned else np.eye(3)
    shape = dd.MeshShape(as_stl(tmp_path / "a.stl", boxes, turn))
    assert measures(shape) == pytest.approx(exact, rel=1e-5)


def test_a_meshed_solid_within_another_is_no_cavity():
    mesh = unfused([box_mesh(corners) for corners in BOXES["a cavity"][0]])
    assert measures(dd.MeshShape(mesh)) == pytest.approx([37, 70])


def test_two_bars_that_overlap_have_the_capacity_of_a_cube(seed, tmp_path):
    turn = Rotation.random(random_state=seed).as_matrix()
    path = as_stl(tmp_path / "a.stl", [(0, 0, 0, 0.7, 1, 1), (0.4, 0, 0, 1, 1, 1)], turn)
    problem = dd.Problem(dd.Space(3) - dd.MeshShape(path), dd.Elliptic(), dd.Dirichlet(1))
    assert dd.capacitance(problem, seed=seed).matrix[0, 0] == pytest.approx(
        4 * np.pi * 0.6606785, rel=1e-3
    )


def test_squares_that_were_meshed_apart(seed):
    mesh = unfused(
        [box_mesh((0, 0, 1, 1), 2), box_mesh((1, 0, 2, 1), 3), box_mesh((0.5, 0, 1.2, 1))]
    )
    mesh = mesh.scaled((0.5, 1))
    domain = dd.Space(2) - dd.MeshShape(mesh)
    problem = dd.Problem(domain, dd.Elliptic(), dd.Dirichlet(1), at_infinity=dd.Logarithmic())
    flux = dd.solve(problem, tol=1e-5, seed=seed).flux("mesh")
    assert flux == pytest.approx(2 * np.pi / np.log(0.5901702995) * -1, rel=1e-4)


def test_curved_disks_that_overlap():
    disk = skfem.MeshTri2.init_circle(3)
    mesh = skfem.MeshTri2.from_mesh(unfused([skfem.MeshTri.init_circle(3)] * 2))
    on_rim = mesh.dofs.get_facet_dofs(mesh.boundary_facets()).flatten()
    mesh.doflocs[:, on_rim] /= np.linalg.norm(mesh.doflocs[:, on_rim], axis=0)
    mesh.doflocs[0, np.unique(mesh.dofs.element_dofs[:, disk.nelements :])] += 0.9
    start, end, middle = dd.MeshShape(mesh).facets
    chords = np.linalg.norm([end - start, middle - start, end - middle], axis=1).sum(1)
    length = (4 * (chords[1] + chords[2]) - chords[0]) / 3
    assert length == pytest.approx(4 * (np.pi - np.arccos(0.45)), rel=1e-4)


def test_squares_that_touch_at_a_corner(seed):
    def solved(domain):
        problem = dd.Problem(domain, dd.Elliptic(gamma=1), dd.Dirichlet(1))
        return dd.solve(problem, tol=1e-3, seed=seed)([[1.5, 3], [0.5, 1]])

    mesh = unfused([box_mesh((0, 0, 1, 1)), box_mesh((1, 1, 2, 2))])
    boxes = dd.Space(2) - dd.Box((0, 0), (1, 1), "a") - dd.Box((1, 1), (2, 2), "b")
    assert solved(dd.Space(2) - dd.MeshShape(mesh)) == pytest.approx(solved(boxes), abs=2e-3)


def test_other_kinds_of_mesh_are_taken_or_refused(tmp_path):
    line = np.linspace(0, 1, 4)
    wedges = skfem.MeshTri().refined(1) * skfem.MeshLine(line)
    cube = box_mesh((0, 0, 0, 1, 1, 1))
    surface = skfem.MeshTri(cube.p, cube.facets[:, cube.boundary_facets()])
    for mesh in wedges, surface:
        assert measures(dd.MeshShape(mesh)) == pytest.approx([1, 6])
    with pytest.raises(dd.ProblemError, match="wedges"):
        dd.open_boundary(skfem.Basis(wedges, wedges.elem()), dd.Elliptic())
    with pytest.raises(dd.ProblemError, match="periodic"):
        dd.MeshShape(skfem.MeshTri1DG.init_tensor(line, line, periodic=[0]))
