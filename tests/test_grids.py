"""Tensor grids: sources and coefficients that fill space."""

import numpy as np
import pytest
import skfem
import sympy as sp
import volumes
from cases import R2, R3, SCREENED, Case, from_formula, radius, true_error, x, y, z
from numpy import inf, pi
from scipy import special
from skfem.helpers import dot, grad
from volumes import SPACE, UPPER, cloud, distance, potential

import ddrann_fem as dd

PLANE = dd.Space(2)
CHARGE = pi**1.5  # of a cloud of unit width


def check(case, tol, seed, kind="tensor", method=None):
    u = dd.solve(case.problem, method, tol=tol, seed=seed)
    assert u.report.settings.plan.kind.startswith(kind)
    assert true_error(u, case, 4000) <= tol
    return u


@pytest.mark.parametrize(
    "name", ["V1", "V2", "V3 on a half-space", "in a corner", "over water", "charged cube"]
)
def test_volumes(name, seed):
    tol, build = volumes.BUILDERS[name]
    check(build(), tol, seed)


def test_a_matrix_beta(seed):
    check(volumes.bedded_rock(), 2e-3, seed)


@pytest.mark.parametrize(
    "equation",
    [
        dd.Elliptic(gamma=2j),
        dd.Elliptic(gamma=1, velocity=(2, 1, 0)),
        dd.Elliptic(gamma=1, reaction=lambda p, u: u**3),
    ],
    ids=["complex", "flow", "reaction"],
)
def test_other_terms(equation, seed):
    check(from_formula(SPACE, equation, (2 + x) * sp.exp(-R3)), 1e-4, seed)


def test_a_robin_wall_that_varies(seed):
    exact = 1 / sp.sqrt(R2 + (z + 1) ** 2)
    alpha = 2 + sp.exp(-R2)
    problem = dd.Problem(UPPER, dd.Elliptic(), dd.Robin(alpha, alpha * exact - exact.diff(z)))
    check(Case(problem, lambda p: 1 / distance(p, (0, 0, -1))), 1e-5, seed)


def test_a_laser_spot_on_steel(seed):
    """The peak temperature of a Gaussian beam is q·w·√π / 2k."""
    problem = dd.Problem(UPPER, dd.Elliptic(50), dd.Neumann(1e7 * sp.exp(-R2 / 1e-4**2)))
    u = dd.solve(problem, tol=1e-5, seed=seed)
    assert u([0, 0, 0]) == pytest.approx(1e7 * 1e-4 * pi**0.5 / 100, rel=1e-5)


@pytest.mark.parametrize("as_function", [False, True])
def test_the_cusp_of_an_atoms_density(as_function, seed):
    center = (0.3, 0.1, -0.2) if as_function else (0, 0, 0)

    def exact(p):
        r = distance(p, center)
        return -2 * np.expm1(-r) / r - np.exp(-r)

    source = (lambda p: np.exp(-distance(p, center))) if as_function else sp.exp(-sp.sqrt(R3))
    u = check(Case(dd.Problem(SPACE, dd.Elliptic(source=source)), exact), 3e-5, seed)
    assert u(center) == pytest.approx(1, abs=3e-5)


@pytest.mark.parametrize("tol", [1e-2, 3e-3])
def test_a_round_jump_that_no_shape_marks(tol, seed):
    def exact(p):
        r = radius(p)
        return np.where(r < 1, 1 - special.k1(1) * special.i0(r), special.i1(1) * special.k0(r))

    equation = dd.Elliptic(gamma=1, source=lambda p: 1.0 * (radius(p) < 1))
    check(Case(dd.Problem(PLANE, equation), exact), tol, seed, kind="")


def test_a_grounded_wall_takes_all_the_charge(seed):
    problem = dd.Problem(UPPER, dd.Elliptic(source=cloud((0, 0, 6))), dd.Dirichlet(0))
    assert dd.solve(problem, tol=1e-5, seed=seed).flux("zmin") == pytest.approx(-CHARGE, rel=1e-4)


def test_a_flux_that_diverges_beyond_the_grid_is_refused(seed):
    problem = dd.Problem(UPPER, dd.Elliptic(), dd.Dirichlet((1 + R2) ** -0.35))
    with pytest.raises(dd.ProblemError, match="diverges"):
        dd.solve(problem, tol=1e-3, seed=seed).flux("zmin")


@pytest.mark.parametrize("floating", [False, True])
def test_a_cloud_beside_a_ball(floating, seed):
    u = check(volumes.beside_a_ball(floating), 1e-5, seed, kind="sources")
    induced = 0 if floating else -CHARGE * 0.45**3 / 3
    assert u.flux("ball") == pytest.approx(induced, abs=1e-5)


def test_a_source_need_not_be_defined_in_a_hole(seed):
    def source(p):
        r = radius(p)
        return np.where(r < 1, np.nan, r**-2.0 - 4 * r**-4.0)

    problem = dd.Problem(
        PLANE - dd.Ball((0, 0), 1), dd.Elliptic(1, 1, source=source), dd.Dirichlet(1)
    )
    u = check(Case(problem, lambda p: radius(p) ** -2.0), 1e-6, seed, kind="")
    assert u.report.settings.plan.kind != "patches"


def test_a_point_source_in_a_cloud(seed):
    equation = dd.Elliptic(source=dd.PointSource((2, 0, 0), 3) + cloud((0, 0, 0)))
    p = np.random.default_rng(seed).normal(size=(3, 50))
    exact = potential(p, (0, 0, 0)) + 3 / (4 * pi * distance(p, (2, 0, 0)))
    u = dd.solve(dd.Problem(SPACE, equation), tol=1e-3, seed=seed)
    assert u(p) == pytest.approx(exact, abs=5e-4)


def test_a_weak_form_gets_a_grid_and_its_test_basis(seed):
    form = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
    load = skfem.LinearForm(lambda v, w: np.exp(-dot(w.x, w.x)) * v)
    problem = dd.Problem(SPACE, dd.WeakForm(form, load))
    u = check(Case(problem, lambda p: potential(p, (0, 0, 0))), 1e-4, seed)
    assert isinstance(u.test_basis, skfem.Basis) and u.test_basis.mesh.dim() == 3


def test_cases_share_a_grid_and_a_goal_is_met(seed):
    centers = [(0, 0, 0), (1, 0.5, 0)]
    problems = [dd.Problem(SPACE, dd.Elliptic(source=cloud(center))) for center in centers]
    solutions = dd.solve_many(problems, tol=1e-4, seed=seed, goal=lambda u: u([0, 0, 3]))
    for u, center in zip(solutions, centers, strict=True):
        assert u([0, 0, 3]) == pytest.approx(potential(np.c_[[0, 0, 3]], center)[0], rel=1e-4)


@pytest.mark.parametrize("name", ["over water", "beside a ball", "heat kernel"])
def test_a_solution_on_a_grid_is_saved_whole(name, tmp_path, seed):
    case = volumes.BUILDERS[name][1]()
    dd.solve(case.problem, tol=1e-3, seed=seed).save(tmp_path / "u.npz")
    u = dd.load(tmp_path / "u.npz")
    assert true_error(u, case, 2000) <= 1e-3
    assert true_error(dd.solve(case.problem, u.report.settings), case, 2000) <= 1e-3


def test_settings_that_miss_a_new_peak_are_replaced(seed):
    settings = check(from_formula(PLANE, SCREENED, sp.exp(-R2)), 1e-6, seed).report.settings
    check(
        from_formula(PLANE, SCREENED, sp.exp(-R2) + cloud((30, 9), 0.1)), 1e-6, seed, "", settings
    )


def test_a_grid_steps_aside_for_many_bumps(seed):
    centers = np.random.default_rng(seed).uniform(-300, 300, (20, 3)).round(1)
    problem = dd.Problem(SPACE, dd.Elliptic(source=sum(map(cloud, centers))))
    with dd.limits(unknowns=1e8, memory=1e5), pytest.raises(dd.LimitError, match="patches"):
        dd.solve(problem, tol=1e-4, seed=seed)


def test_a_trap_in_space(seed):
    states = dd.eigensolve(dd.Problem(SPACE, dd.Elliptic(0.5, R3 / 2)), 10, tol=1e-6, seed=seed)
    assert states.values == pytest.approx([1.5] + [2.5] * 3 + [3.5] * 6, rel=1e-6)


def test_hydrogen_in_space(seed):
    problem = dd.Problem(SPACE, dd.Elliptic(0.5, -1 / sp.sqrt(R3)))
    states = dd.eigensolve(problem, 2, tol=1e-3, seed=seed)
    assert states.values == pytest.approx([-0.5, -0.125], abs=5e-4)
    assert states.modes[0]([0.3, 0.4, 0]) == pytest.approx(np.exp(-0.5) / pi**0.5, abs=1e-3)


def test_heat_in_space(seed):
    check(volumes.heat_kernel(), 1e-4, seed)


def test_a_warm_spot_under_a_cold_surface(seed):
    def exact(p, t):
        spread = 1 + 4e-5 * t / 0.01**2
        return 300 * p[2] / 0.01 * np.exp(-((radius(p) / 0.01) ** 2) / spread) / spread**2.5

    initial = 300 * z / 0.01 * sp.exp(-R3 / 0.01**2)
    problem = dd.Problem(UPPER, dd.Heat(1e-5), dd.Dirichlet(0), initial=initial, t_end=60)
    check(Case(problem, exact, scale=0.02), 1e-4, seed)


def test_a_hot_square_cools(seed):
    square = dd.Piecewise({dd.Box((-1, -1), (1, 1)): 1})
    u = dd.solve(dd.Problem(PLANE, dd.Heat(), initial=square, t_end=5), tol=1e-4, seed=seed)
    p = np.random.default_rng(seed).uniform(-2, 2, (2, 300))
    for t in 0.005, 0.3, 5:
        sides = special.erf((1 - p) / (4 * t) ** 0.5) + special.erf((1 + p) / (4 * t) ** 0.5)
        assert u(p, t) == pytest.approx(sides.prod(0) / 4, abs=1e-4)


def test_a_wave_packet_spreads_in_space(seed):
    def exact(p, t):
        return np.exp(-(radius(p) ** 2) / (1 + 4j * t)) / (1 + 4j * t) ** 1.5

    problem = dd.Problem(SPACE, dd.Schrodinger(), initial=sp.exp(-R3), t_end=0.5)
    check(Case(problem, exact), 1e-3, seed)


def test_a_duct_with_a_slow_tail(seed):
    duct = dd.Box((0, 0, -inf), (1, 2, inf))
    check(from_formula(duct, dd.Elliptic(), sp.sin(pi * x) * sp.cos(y) / (1 + z**2)), 1e-6, seed)


def test_the_norm_of_the_error_reaches_infinity(seed):
    case = from_formula(SPACE, SCREENED, sp.exp(-R3))
    assert dd.solve(case.problem, tol=1e-4, seed=seed).error(case.formula) < 1e-3
