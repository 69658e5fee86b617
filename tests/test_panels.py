"""Bodies with flat faces in space, against published capacitances and polarisabilities."""

import numpy as np
import pytest
import skfem
import sympy as sp
from numpy import inf, pi
from scipy.spatial.transform import Rotation

import ddrann_fem as dd
from ddrann_fem.layouts.panels.tuning import PANEL_TUNING
from ddrann_fem.networks.quads import Quads

x, y, z = sp.symbols("x y z")
AIR = dd.Space(3)
UPPER = dd.Box((-inf, -inf, 0), (inf, inf, inf))
CUBE = dd.Box((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5), name="body")
CUBE_FLUX = 8.3023265  # Helsing and Perfekt, as are the two polarisabilities
INSULATOR, CONDUCTOR = -1.6384157, 3.6443052
SQUARE_FLUX = 4 * pi * 0.3667874  # Read
PLATES_FLUX = 13.526  # by hp finite elements
TURN = Rotation.from_rotvec([0.3, 0.5, 0.8]).as_matrix()
ONE, ZERO, SEALED = dd.Dirichlet(1), dd.Dirichlet(0), dd.Neumann(0)
LAPLACE = dd.Elliptic()


def charge(u):
    return u.flux("body")


def polarisability(u):
    return (u([0, 0, 300]) + 300) * 4 * pi * 300**2


def check(problem, goal, exact, tol=1e-3, seed=0):
    u = dd.solve(problem, goal=goal, tol=tol, seed=seed)
    assert abs(goal(u) / exact - 1) <= tol and u.report.goal_estimate <= tol
    return u


def meshed_box(cells, sides=(1, 1, 1), scale=1, center=(0, 0, 0), name="body"):
    mesh = skfem.MeshTet.init_tensor(*(side * np.linspace(-0.5, 0.5, cells + 1) for side in sides))
    points = scale * TURN @ (mesh.p + np.reshape(center, (3, 1)))
    return dd.MeshShape(skfem.MeshTet(points, mesh.t), name=name)


@pytest.mark.parametrize("direction", [None, np.array([[0.3], [0.5], [-0.7]])])
def test_closed_forms_match_quadrature(direction):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1.2, 0.7, 0], [0.1, 0.5, 0]]) @ TURN.T
    quads, first = Quads(corners[:, :, None], np.ones(1), np.zeros(1)), np.zeros(1, int)
    point = (TURN @ [0.4, 0.2, -0.15])[:, None, None]
    nodes, weights = quads.rule(first, (60, 60))
    r = np.linalg.norm(point - nodes, axis=0)
    kernel = 1 / r + 2 * r
    if direction is not None:
        kernel = (2 / r - 1 / r**3) * ((point - nodes) * direction[:, None]).sum(0)
    found = quads.fields(first, point, direction, 2.0)[:, 0]
    assert found == pytest.approx((weights * kernel).sum(1), abs=1e-11)


def test_a_cube_needs_no_arguments():
    u = dd.solve(dd.Problem(AIR - CUBE, LAPLACE, ONE))
    marks = np.concatenate([0.5 - np.geomspace(1e-9, 0.5, 30), [0.5]])
    face = np.array([*np.meshgrid(marks, marks), np.full((31, 31), 0.5)])
    assert u.report.tol == 1e-2 and np.abs(u(face) - 1).max() <= u.report.error_estimate <= 1e-2


def test_a_tolerance_beyond_reach_advises_a_goal():
    with pytest.raises(dd.ConvergenceError, match="goal=") as caught:
        dd.solve(dd.Problem(AIR - CUBE, LAPLACE, ONE), tol=1e-8)
    assert charge(caught.value.solution) == pytest.approx(CUBE_FLUX, rel=1e-4)


def test_neither_triangles_nor_position_nor_units_matter():
    plain = check(dd.Problem(AIR - CUBE, LAPLACE, ONE), charge, CUBE_FLUX, 1e-4)
    for cells in 1, 4:
        body = meshed_box(cells, scale=1e-6, center=(300, -200, 50))
        problem = dd.Problem(AIR - body, dd.Elliptic(8.85e-12), ONE)
        u = check(problem, charge, CUBE_FLUX * 8.85e-18, 1e-4)
        assert charge(u) / 8.85e-18 == pytest.approx(charge(plain), rel=5e-6)


def test_parallel_plates():
    top = meshed_box(2, (1, 1, 0.02), 0.01, (0, 0, 0.06))
    bottom = meshed_box(1, (1, 1, 0.02), 0.01, (0, 0, -0.06), "other")
    conditions = {"body": dd.Dirichlet(0.5), "other": dd.Dirichlet(-0.5)}
    check(dd.Problem(AIR - top - bottom, LAPLACE, conditions), charge, 0.01 * PLATES_FLUX)


def test_a_plate_over_the_ground_sees_its_image():
    plate = dd.Box((0, 0, 0.05), (1, 1, 0.07), name="body")
    problem = dd.Problem(UPPER - plate, LAPLACE, {"body": dd.Dirichlet(0.5), "zmin": ZERO})
    check(problem, charge, PLATES_FLUX)


@pytest.mark.parametrize("bottom", [-0.5, 0])
def test_half_a_cube_on_a_plane_of_symmetry(bottom):
    body = dd.Box((0, 0, bottom), (1, 1, 0.5), name="body")
    check(dd.Problem(UPPER - body, LAPLACE, {"body": ONE, "zmin": SEALED}), charge, CUBE_FLUX / 2)


def test_overlapping_boxes_are_one_body():
    lower, upper = dd.Box((0, 0, 0), (1, 1, 0.7), "body"), dd.Box((0, 0, 0.3), (1, 1, 1), "body")
    check(dd.Problem(AIR - lower - upper, LAPLACE, ONE), charge, CUBE_FLUX)


@pytest.mark.parametrize("condition, exact", [(SEALED, INSULATOR), (dd.Floating(), CONDUCTOR)])
def test_a_cube_in_a_field(condition, exact):
    check(dd.Problem(AIR - CUBE, LAPLACE, condition, at_infinity=-z), polarisability, exact, 2e-3)


@pytest.mark.parametrize("beta, exact", [(10, 2.511), (1e7, CONDUCTOR), (1e-7, INSULATOR)])
def test_a_cube_of_another_material(beta, exact):
    equation = dd.Elliptic(dd.Piecewise({CUBE: beta}, 1))
    check(dd.Problem(AIR, equation, at_infinity=-z), polarisability, exact, 1e-2)


@pytest.mark.parametrize("alpha, exact", [(1e6, CUBE_FLUX), (1e-5, 6e-5)])
def test_robin_faces_at_both_extremes(alpha, exact):
    check(dd.Problem(AIR - CUBE, LAPLACE, dd.Robin(alpha, alpha)), charge, exact)


def test_a_cubic_magnet_and_a_cubic_source():
    magnet = dd.Elliptic(polarization=dd.Piecewise({CUBE: (0, 0, 1)}, (0, 0, 0)))
    check(dd.Problem(AIR, magnet), lambda u: u.grad([0, 0, 0])[2], 1 / 3)
    at_centre = (3 * np.log(2 + np.sqrt(3)) - pi / 2) / (4 * pi)
    heater = dd.Elliptic(source=dd.Piecewise({CUBE: 1}))
    check(dd.Problem(AIR, heater), lambda u: u([0, 0, 0]), at_centre, 1e-2)


def test_smooth_and_faceted_bodies_mix(seed):
    """A large concentric sphere is an equipotential, to order (size/radius)⁹."""
    coated = dd.Elliptic(dd.Piecewise({dd.Ball((0, 0, 0), 5): 4}, 1))
    exact = 1 / (1 / (4 * CUBE_FLUX) + 0.75 / (20 * pi))
    check(dd.Problem(AIR - CUBE, coated, ONE), charge, exact, seed=seed)
    cell = dd.Box((-1, -1, -1), (1, 1, 1), name="cell") - dd.Ball((0, 0, 0), 0.1, name="body")
    madelung = 1.747565
    problem = dd.Problem(cell, LAPLACE, {"cell": ZERO, "body": ONE})
    check(problem, charge, 4 * pi / (10 - madelung / 2), seed=seed)


def test_screening_obeys_reciprocity():
    """The charge that a source induces is the potential of the charged body at its place."""
    place = [0.3, 0.1, 0.9]
    u = dd.solve(dd.Problem(AIR - CUBE, dd.Elliptic(gamma=4), ONE), goal=lambda u: u(place))
    induced = dd.Problem(AIR - CUBE, dd.Elliptic(gamma=4, source=dd.PointSource(place)), ZERO)
    check(induced, charge, -u(place), 3e-3)


@pytest.mark.parametrize("k", [pi * 2**0.5, pi * 3**0.5])
def test_a_hard_cube_at_an_interior_resonance_meets_the_optical_theorem(k, seed):
    heights, weights = np.polynomial.legendre.leggauss(16)
    ring = np.sqrt(1 - heights**2)[:, None] * np.exp(1j * pi * np.arange(32) / 16)
    directions = np.array([ring.real, ring.imag, heights[:, None] + 0 * ring.real])
    wave = sp.exp(sp.I * k * (x + 2 * y + 2 * z) / 3)
    problem = dd.Problem(AIR - CUBE, dd.Helmholtz(k), SEALED, at_infinity=wave)
    u = dd.solve(problem, goal=lambda u: u.far_field(directions), tol=2e-2, seed=seed)
    scattered = weights @ (np.abs(u.far_field(directions)) ** 2).sum(1) * pi / 16
    assert scattered == pytest.approx(4 * pi / k * u.far_field([1, 2, 2]).imag, rel=1e-2)


@pytest.mark.parametrize(
    "shape, exact",
    [(dd.Ball((0, 0, 0), 2e-3), 8e-3), (dd.Box((0, 0, -1), (1, 1, 1)), SQUARE_FLUX / 2)],
)
def test_an_electrode_on_an_insulating_wall(shape, exact):
    domain = UPPER.with_boundaries({"body": shape})
    check(dd.Problem(domain, LAPLACE, {"body": ONE, "zmin": SEALED}), charge, exact)


def test_a_source_above_a_grounded_disk():
    domain = UPPER.with_boundaries({"body": dd.Ball((0, 0, 0), 1)})
    equation = dd.Elliptic(source=dd.PointSource((0, 0, 1)))
    check(dd.Problem(domain, equation, {"body": ZERO, "zmin": SEALED}), charge, -0.5, 1e-2)


def test_a_piston_in_a_baffle():
    k, heights = 2.0, np.array([0, 0.01, 0.3, 2, 50])
    motion = dd.Neumann(dd.Piecewise({dd.Ball((0, 0, 0), 1): 1}))
    u = dd.solve(dd.Problem(UPPER, dd.Helmholtz(k), motion), tol=3e-3)
    exact = (np.exp(1j * k * np.hypot(heights, 1)) - np.exp(1j * k * heights)) / (1j * k)
    assert np.abs(u([0 * heights, 0 * heights, heights]) - exact).max() <= 3e-3 * abs(exact[0])


def test_a_hot_disk_on_a_cold_wall():
    u = dd.solve(dd.Problem(UPPER, LAPLACE, dd.Dirichlet(dd.Piecewise({dd.Ball((0, 0, 0), 1): 1}))))
    assert u([0, 0, 0.7]) == pytest.approx(1 - 0.7 / np.hypot(0.7, 1), abs=1e-6)
    assert u.grad([0, 0, 0.7])[2] == pytest.approx(-(1.49**-1.5), rel=1e-6)
    assert u.report.margin == 1e-3


def test_a_rectangle_of_another_value_has_an_infinite_flux(seed, tmp_path):
    domain = UPPER.with_boundaries({"body": dd.Box((0, 0, 0), (1, 2, 1))})
    conditions = {"body": dd.Dirichlet(3), "zmin": ONE}
    dd.solve(dd.Problem(domain, LAPLACE, conditions, at_infinity=1)).save(tmp_path / "u.npz")
    u = dd.load(tmp_path / "u.npz")
    p = np.random.default_rng(seed).uniform([-1, -1, 0.01], 3, (200, 3)).T
    angle = 0
    for sign, a, b in (1, 0, 0), (-1, 1, 0), (-1, 0, 2), (1, 1, 2):
        s, t = a - p[0], b - p[1]
        angle += sign * np.arctan(s * t / (p[2] * np.sqrt(s * s + t * t + p[2] ** 2)))
    assert u(p) == pytest.approx(1 + angle / pi, abs=1e-6)
    with pytest.raises(dd.ProblemError, match="infinite"):
        u.flux("body")


def test_a_box_with_a_hot_lid():
    room = dd.Box((0, 0, 0), (1, 1, 1))
    conditions = {name: dd.Dirichlet(int(name == "zmax")) for name in room.names}
    u = check(dd.Problem(room, LAPLACE, conditions), lambda u: u([0.5, 0.5, 0.5]), 1 / 6, 1e-2)
    assert "jumps" in str(u.report)


def test_a_finely_faceted_body_gets_few_unknowns():
    from scipy.spatial import ConvexHull

    number = np.arange(PANEL_TUNING.many_tiny // 2 + 200) + 0.5
    heights = 1 - 2 * number / len(number)
    ring = np.sqrt(1 - heights**2) * np.exp(2.39996323j * number)
    hull = ConvexHull(np.column_stack([ring.real, ring.imag, heights]))
    points = np.vstack([hull.points, np.zeros(3)]).T
    cells = np.vstack([hull.simplices.T, np.full(len(hull.simplices), len(number))])
    body = dd.MeshShape(skfem.MeshTet(points, cells), name="body")
    radius = (3 * hull.volume / (4 * pi)) ** (1 / 3)
    u = check(dd.Problem(AIR - body, LAPLACE, ONE), charge, 4 * pi * radius, 1e-2)
    assert abs(charge(u) / (4 * pi * radius) - 1) <= u.report.goal_estimate < 2e-3
    assert u.report.unknowns < len(hull.simplices) / 3


def test_the_flux_of_a_dome_on_a_cube_is_its_charge(seed):
    body = AIR - CUBE - dd.Ball((0, 0, 0.5), 0.3, name="body")
    u = dd.solve(dd.Problem(body, LAPLACE, ONE), tol=0.1, seed=seed)
    assert charge(u) == pytest.approx(4 * pi * 1e4 * u([1e4, 0, 0]), rel=1e-2)


def test_a_ball_just_above_a_plate(seed):
    plate = dd.Box((-5, -5, -0.1), (5, 5, 0), name="plate")
    air = AIR - plate - dd.Ball((0, 0, 0.101), 0.1, name="body")
    alpha = np.arccosh(1.01)
    images = 0.4 * pi * np.sinh(alpha) * (1 / np.sinh(alpha * np.arange(1, 500))).sum()
    problem = dd.Problem(air, LAPLACE, {"plate": ZERO, "body": ONE})
    assert check(problem, charge, images, 1e-2, seed).report.error_estimate < 0.3


def test_a_block_that_shares_its_name_with_the_ground():
    ground = dd.Box((-inf, -inf, 0), (inf, inf, inf), name="body")
    air = ground - dd.Box((0, 0, 0.5), (1, 1, 1), name="body")
    u = dd.solve(dd.Problem(air, dd.Elliptic(source=dd.PointSource((0.5, 0.5, 3))), ZERO), tol=0.05)
    assert charge(u) == pytest.approx(-1, rel=0.01)
