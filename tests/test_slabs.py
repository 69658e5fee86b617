"""Thin polygons: plates and, with an axis, rods. Also polygons that cross a wall or each other."""

import numpy as np
import pytest
from scipy import special

import ddrann_fem as dd

inf = np.inf
GROUND = dd.Box((-inf, 0), (inf, inf))
AXIS = dd.Axisymmetric()


def rectangle_of_capacity_one(m):
    """Its sides, from the Schwarz–Christoffel map with the parameter m."""
    return [4 * (special.ellipe(p) - (1 - p) * special.ellipk(p)) for p in (1 - m, m)]


@pytest.mark.parametrize("m", [2e-2, 1e-4])
def test_the_capacity_of_a_thin_rectangle(m, seed, tmp_path):
    plate = dd.Box((0, 0), rectangle_of_capacity_one(m), "plate")
    equation = dd.Elliptic(source=dd.PointSource((1e7, 0), 2 * np.pi))
    problem = dd.Problem(dd.Space(2) - plate, equation, dd.Dirichlet(0), at_infinity=dd.Bounded())
    dd.solve(problem, tol=1e-5, seed=seed).save(tmp_path / "plate.npz")
    far = dd.load(tmp_path / "plate.npz")([0, 1e14])
    assert far == pytest.approx(np.log(1e7), rel=1e-5)  # ln(distance / capacity)


def earthing_rod(conductivity, top, seed):
    ground = GROUND - dd.Box((-0.008, top), (0.008, 3), "rod")
    conditions = {"rod": dd.Dirichlet(1), "ymin": dd.Neumann(0)}
    problem = dd.Problem(ground, dd.Elliptic(conductivity), conditions, symmetry=AXIS)
    return dd.solve(problem, tol=1e-4, seed=seed)


@pytest.mark.parametrize("top", [0, -1])
def test_an_earthing_rod_is_half_of_one_in_space(top, seed):
    space = dd.Space(2) - dd.Box((-0.008, -3), (0.008, 3), "rod")
    whole = dd.Problem(space, dd.Elliptic(1 / 50), dd.Dirichlet(1), symmetry=AXIS)
    current = earthing_rod(1 / 50, top, seed).flux("rod")
    assert current == pytest.approx(dd.solve(whole, tol=1e-4, seed=seed).flux("rod") / 2, rel=1e-4)
    dwight = 50 / (2 * np.pi * 3) * (np.log(4 * 3 / 0.008) - 1)  # for a uniform current
    assert 1 / current == pytest.approx(dwight, rel=0.015)


def test_the_current_of_a_rod_in_two_layers_reaches_the_deeper_one(seed):
    u = earthing_rod(dd.Piecewise({dd.Box((-inf, 0), (inf, 2)): 1 / 300}, 1 / 50), -1, seed)
    assert u.flux("rod") == pytest.approx(2 * np.pi * 1e5 * u([1e5, 0]) / 50, rel=1e-4)


def test_a_source_close_to_a_thin_plate_is_reciprocal(seed):
    def green(source, point):
        equation = dd.Elliptic(source=dd.PointSource(source))
        plane = dd.Space(2) - dd.Box((-1, 0), (1, 0.01))
        problem = dd.Problem(plane, equation, dd.Dirichlet(0), at_infinity=dd.Bounded())
        return dd.solve(problem, tol=1e-5, seed=seed)(point)

    assert green((0.3, 0.03), (0.9, 0.5)) == pytest.approx(green((0.9, 0.5), (0.3, 0.03)), abs=1e-5)


def test_a_thin_conducting_vein_is_dual_to_an_insulating_one(seed):
    def dipole(beta, axis):
        vein = dd.Piecewise({dd.Box((-1, -0.01), (1, 0.01)): beta}, 1)
        problem = dd.Problem(dd.Space(2), dd.Elliptic(vein), at_infinity=lambda x: x[axis])
        return 1e3 * (dd.solve(problem, tol=1e-3, seed=seed)(1e3 * np.eye(2)[axis]) - 1e3)

    assert dipole(50, 0) == pytest.approx(-dipole(1 / 50, 1), rel=2e-3)


def test_boxes_with_flush_faces_are_one_polygon(seed):
    def beside(domain):
        problem = dd.Problem(domain, dd.Elliptic(gamma=1), dd.Dirichlet(1))
        u = dd.solve(problem, tol=1e-3, seed=seed)
        assert u.report.settings.plan.kind == "sources"
        return u([1.0, 1.0])

    half = [(1, 0), (1, 0.5), (0.3, 0.5), (0.3, 2)]
    tee = dd.Polygon([*half, *((-x, y) for x, y in half[::-1])])
    boxes = dd.Space(2) - dd.Box((-1, 0), (1, 0.5), "tee") - dd.Box((-0.3, 0), (0.3, 2), "tee")
    assert beside(boxes) == pytest.approx(beside(dd.Space(2) - tee), abs=2e-3)
