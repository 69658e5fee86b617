"""Bodies with no thickness."""

import meshio
import numpy as np
import pytest
import skfem
import sympy as sp
from numpy import inf, pi
from scipy import special

import ddrann_fem as dd

x, y = sp.symbols("x y")
PLANE = dd.Space(2)
LAPLACE = dd.Elliptic()
STRIP = dd.Sheet([(-1, 0), (1, 0)], name="strip")
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 0.6, 0.8), (0, 0.6, 0.8)]
SQUARE_FLUX = 4 * pi * 0.3667874  # Read


def around(centers, seed):
    rng = np.random.default_rng(seed)
    offsets = np.geomspace(1e-10, 1e3, 200) * np.exp(2j * pi * rng.random(200))
    return np.add.outer(centers, offsets).ravel()


def test_a_strip_along_a_field(seed):
    u = dd.solve(dd.Problem(PLANE - STRIP, LAPLACE, dd.Dirichlet(0), at_infinity=-x), seed=seed)
    w = around([-1, 0.3, 1], seed)
    assert u([w.real, w.imag]) == pytest.approx(-(np.sqrt(w - 1) * np.sqrt(w + 1)).real, abs=1e-6)


def test_a_fin_on_the_ground(seed):
    air = dd.Box((-inf, 0), (inf, inf)) - dd.Sheet([(0, 0), (0, 1)])
    u = dd.solve(dd.Problem(air, LAPLACE, dd.Dirichlet(0), at_infinity=-y), seed=seed)
    w = around([0, 1j], seed)
    w = w[w.imag > 0]
    assert u([w.real, w.imag]) == pytest.approx(-np.abs(np.sqrt(w * w + 1).imag), abs=1e-6)


def test_the_flux_of_coplanar_strips_counts_both_sides(seed):
    air = PLANE - dd.Sheet([(1, 0), (2, 0)], name="a") - dd.Sheet([(-1, 0), (-2, 0)], name="b")
    problem = dd.Problem(air, LAPLACE, {"a": dd.Dirichlet(0.5), "b": dd.Dirichlet(-0.5)})
    exact = special.ellipk(0.75) / special.ellipk(0.25)
    assert dd.solve(problem, seed=seed).flux("a") == pytest.approx(exact, rel=1e-6)


def test_a_bent_sheet_has_the_capacity_of_its_shape(seed):
    """Two unit arms at a right angle have the logarithmic capacity 3^(−3/4)."""
    sheet = dd.Sheet([(1, 0), (0, 0), (0, 1)])
    problem = dd.Problem(PLANE - sheet, LAPLACE, dd.Floating(2 * pi), at_infinity=dd.Logarithmic())
    u = dd.solve(problem, tol=1e-5, seed=seed)
    assert u([[0, 0.5, 1], [0, 0, 0]]) == pytest.approx(0.75 * np.log(3), abs=1e-5)


def test_a_strip_in_an_interface_gets_patches(seed):
    """The field of a strip in the plane between two materials does not notice them."""
    ground = dd.Elliptic(dd.Piecewise({dd.Box((-inf, -inf), (inf, 0)): 4}, 1))
    problem = dd.Problem(PLANE - STRIP, ground, dd.Dirichlet(1), at_infinity=dd.Logarithmic())
    u = dd.solve(problem, tol=1e-3, seed=seed)
    assert u.flux("strip") == pytest.approx(2.5 * 2 * pi / np.log(2), rel=2e-3)


def test_a_strip_scatters_what_it_removes_from_a_wave(seed):
    problem = dd.Problem(
        PLANE - STRIP, dd.Helmholtz(5), dd.Dirichlet(0), at_infinity=sp.exp(5 * sp.I * y)
    )
    u = dd.solve(problem, seed=seed)
    angles = 2 * pi * np.arange(64) / 64
    power = 2 * pi * np.mean(np.abs(u.far_field([np.cos(angles), np.sin(angles)])) ** 2)
    lost = -np.sqrt(8 * pi / 5) * (np.exp(0.25j * pi) * u.far_field([0, 1])).real
    assert power == pytest.approx(lost, rel=1e-6)


@pytest.mark.parametrize("form", ["vertices", "mesh", "file"])
def test_a_square_however_it_is_given(form, tmp_path):
    flat = skfem.MeshTri().refined(2)
    points = np.array([flat.p[0], 0.6 * flat.p[1], 0.8 * flat.p[1]])
    meshio.write(tmp_path / "square.stl", meshio.Mesh(points.T, [("triangle", flat.t.T)]))
    given = {"vertices": SQUARE, "file": tmp_path / "square.stl"}.get(form)
    sheet = dd.Sheet(given or skfem.MeshTri(points, flat.t))
    found = dd.capacitance(dd.Problem(dd.Space(3) - sheet, LAPLACE, dd.Dirichlet(0)), tol=1e-4)
    assert found.matrix[0, 0] == pytest.approx(SQUARE_FLUX, rel=1e-4)


def test_a_floating_square():
    problem = dd.Problem(dd.Space(3) - dd.Sheet(SQUARE), LAPLACE, dd.Floating(SQUARE_FLUX))
    u = dd.solve(problem, goal=lambda u: u([0.5, 0.3, 0.4]), tol=5e-3)
    assert u([0.5, 0.3, 0.4]) == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: dd.Sheet([(0, 0)]), "two distinct"),
        (lambda: dd.Sheet([(0, 0, 0), (1, 0, 0), (1, 1, 1), (0, 1, 0)]), "flat polygon"),
        (lambda: dd.Sheet([(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses"),
        (lambda: dd.Sheet(skfem.MeshTri()), "three"),
        (lambda: dd.Problem(PLANE - STRIP, LAPLACE, dd.Neumann(0)), "Dirichlet or Floating"),
        (lambda: dd.Problem(PLANE, dd.Elliptic(dd.Piecewise({STRIP: 2}, 1))), "no inside"),
    ],
)
def test_bad_sheets(make, message):
    with pytest.raises(dd.ProblemError, match=message):
        make()
