import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st

import ddrann_fem as dd
from ddrann_fem.expert import Normal, Polar, Spread, Uniform
from ddrann_fem.geometry.cells import Compactification, Locator, neighbours
from ddrann_fem.geometry.cuts import Cutter
from ddrann_fem.geometry.materials import MaterialGeometry
from ddrann_fem.geometry.quadrature import cell_rule
from ddrann_fem.geometry.shapes import NearField

inf = np.inf
TURN = np.linalg.qr([[1, 2, 0], [0, 1, 3], [2, 0, 1.0]])[0]
L_SHAPE = [(0, 0), (0, 2), (1, 2), (1, 1), (2, 1), (2, 0), (0, 0)]  # clockwise and closed
SHAPES = {  # with their volumes
    "interval": (dd.Ball(1, 0.5), 1),
    "disk": (dd.Ball((1, 0), 0.7), np.pi * 0.49),
    "ellipse": (dd.Ellipsoid((0, 1), (1.5, 0.4), 0.6), np.pi * 0.6),
    "polygon": (dd.Polygon(L_SHAPE), 3),
    "rectangle": (dd.Box((0, 0), (2, 1)), 2),
    "ellipsoid": (dd.Ellipsoid((0, 0, 1), (1, 0.8, 0.5), TURN), 4 / 3 * np.pi * 0.4),
    "brick": (dd.Box((0, 0, 0), (1, 2, 0.5)), 1),
    "triangles": (dd.MeshShape(skfem.MeshTri.init_lshaped().refined(1)), 3),
    "hexahedra": (dd.MeshShape(skfem.MeshHex().refined(1)), 1),
}


def geometry_around(shape):
    return MaterialGeometry(dd.Space(shape.dim) - shape), NearField(np.zeros(shape.dim), 2.3719)


@pytest.mark.parametrize("name", SHAPES)
def test_surface_quadrature_gives_the_volume(name):
    shape, volume = SHAPES[name]
    geometry, near_field = geometry_around(shape)
    total = geometry.surface(shape, near_field).integrate(
        lambda at: (at.x * at.normal).sum(0), 1e-11
    )
    assert total.value / shape.dim == pytest.approx(volume, rel=1e-9)


@pytest.mark.parametrize("name", SHAPES)
@given(seed=st.integers(0, 10**6))
def test_normals_point_out_of_the_domain(name, seed):
    shape = SHAPES[name][0]
    geometry, near_field = geometry_around(shape)
    contacts = list(geometry.probe(shape, near_field, 60, seed))
    assert sum(contact.x.shape[1] for contact in contacts) >= min(59, 2 * shape.dim**5)
    for contact in contacts:
        assert np.allclose(np.linalg.norm(contact.normal, axis=0), 1)
        assert shape.contains(contact.x + 1e-8 * contact.normal).all()
        assert geometry.domain.contains(contact.x - 1e-8 * contact.normal).all()
        assert geometry.domain.contains(contact.x, eps=1e-16).all()


@pytest.mark.parametrize("name", SHAPES)
def test_cut_cell_quadrature_respects_holes(name):
    shape, volume = SHAPES[name]
    geometry, near_field = geometry_around(shape)
    cutter = Cutter(geometry, Compactification.around(*geometry.domain.box.bounds, near_field))
    cells = [cutter.mapping.cube]
    for _ in range(4 if shape.dim < 3 else 3):
        cells = [
            part for cell in cells for part in cutter.mapping.split(cell, cell.free, cutter.planes)
        ]
    total = sum(cell_rule(cutter, cell, 8)[1].sum() for cell in cells)
    assert (2 * near_field.length) ** shape.dim - total == pytest.approx(
        volume, rel=2e-3 if shape.dim == 3 else 2e-4
    )


@given(seed=st.integers(0, 10**6), dim=st.integers(1, 3))
def test_cells_tile_any_box_and_their_faces_are_flat(seed, dim):
    rng = np.random.default_rng(seed)
    lo, hi = rng.choice([-inf, -1.0], dim), rng.choice([inf, 2.0], dim)
    mapping = Compactification.around(lo, hi, NearField(np.zeros(dim), 1.5))
    cells = mapping.roots()
    for _ in range(8):
        cell = cells.pop(rng.integers(len(cells)))
        cells += mapping.split(cell, [rng.choice(cell.free)])
    locate = Locator(mapping, np.array(cells))
    for number, cell in enumerate(cells):
        x = mapping.points(cell, rng.uniform(0.01, 0.99, (dim, 20)))
        assert (locate(x) == number).all() and dd.Box(lo, hi).contains(x).all()
    for a, b, face in neighbours(cells):
        x, normal = mapping.points(face, rng.uniform(0.3, 0.7, (dim - 1, 1))), mapping.normal(face)
        step = 1e-7 * np.abs(x).max(initial=1) * normal[:, None]
        assert {*locate(x + step), *locate(x - step)} == {a, b}


@pytest.mark.parametrize("sequence", ["random", "sobol", "halton"])
@pytest.mark.parametrize(
    "make",
    [
        lambda **k: Uniform(300, -1, 5, **k),
        lambda **k: Normal(300, 1, 2, **k),
        lambda **k: Polar(300, 2, 3, **k),
        lambda **k: Spread(300, **k),
    ],
)
def test_samples_are_inside_the_domain(make, sequence, seed):
    domain = dd.Box((0, 0), (inf, inf)) - dd.Ball((1, 1), 1)
    mapping = Compactification.around(*domain.box.bounds, NearField(np.ones(2), 1))
    x = make(sequence=sequence).draw(
        mapping, 3.0, lambda p: domain.contains(p[:2]), np.random.default_rng(seed)
    )
    assert x.shape == (3, 300) and (x >= 0).all() and x[2].max() <= 3
    assert (np.hypot(x[0] - 1, x[1] - 1) >= 1).all()


def test_faces_have_their_names():
    assert dd.Box((0, -inf, 0), (inf, inf, 1)).names == ("xmin", "zmin", "zmax")
    assert (dd.Box((0, 0), (inf, inf), name="walls") - dd.Ball((2, 2), 1)).names == (
        "walls",
        "ball",
    )
