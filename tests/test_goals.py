"""Goals, many cases on one factorisation, capacitance matrices, and many bodies."""

from concurrent.futures import ThreadPoolExecutor

import meshio
import numpy as np
import pytest
import sympy as sp
from numpy import inf, pi
from scipy import special

import ddrann_fem as dd
from ddrann_fem.assembly import coupled
from ddrann_fem.linalg import clustered
from ddrann_fem.networks import sums
from ddrann_fem.networks.jets import Operator

x, y, z = sp.symbols("x y z")
AIR = dd.Space(3)
LINE = dd.Box(0, inf)
LAPLACE = dd.Elliptic()
ONE, ZERO = dd.Dirichlet(1), dd.Dirichlet(0)
CUBE = dd.Box((0, 0, 0), (1, 1, 1), name="cube")
DISK = dd.Space(2) - dd.Ball((0, 0), 1)
GOALS = {
    "a small value": (dd.Problem(LINE, dd.Elliptic(gamma=1), ONE), lambda u: u(9.0), np.exp(-9)),
    "a reaction": (
        dd.Problem(LINE, dd.Elliptic(reaction=lambda x, u: 2 * u**3), ONE),
        lambda u: u.flux("xmin"),
        1,
    ),
    "heat": (
        dd.Problem(LINE, dd.Heat(), ONE, initial=0, t_end=1),
        lambda u: u(np.array([1.0, 2.0]), t=1),
        special.erfc([0.5, 1]),
    ),
    "sources": (
        dd.Problem(DISK, dd.Elliptic(gamma=1), ONE),
        lambda u: u.flux("ball"),
        2 * pi * special.k1(1) / special.k0(1),
    ),
    "patches": (
        dd.Problem(dd.Space(2), dd.Elliptic(gamma=1, source=sp.exp(-(x**2) - y**2))),
        lambda u: u([0, 0]),
        np.exp(0.25) * special.exp1(0.25) / 4,
    ),
}


@pytest.mark.parametrize("name", GOALS)
def test_a_goal_is_met_by_any_layout(name, seed):
    problem, goal, exact = GOALS[name]
    u = dd.solve(problem, goal=goal, tol=1e-4, seed=seed)
    assert np.abs(goal(u) - exact).max() <= 1e-4 * np.abs(exact).max()
    assert u.report.goal_estimate <= 1e-4 and "goal" in str(u.report)


def test_a_fixed_method_is_judged_on_its_goal():
    problem = dd.Problem(LINE, dd.Elliptic(gamma=9), ONE)
    u = dd.solve(problem, dd.Laguerre(8), goal=lambda u: u(0.5))
    assert u.report.goal_estimate == pytest.approx(abs(u(0.5) / np.exp(-1.5) - 1), rel=0.1)
    with pytest.raises(dd.ConvergenceError, match="goal"):
        dd.solve(problem, dd.Laguerre(8), goal=lambda u: u(0.5), tol=1e-6)


def test_a_goal_that_is_zero_is_not_passed_off(seed):
    problem = dd.Problem(DISK, dd.Elliptic(gamma=1), dd.Dirichlet(x))
    with pytest.raises(dd.ConvergenceError, match="may be zero") as caught:
        dd.solve(problem, goal=lambda u: u([0, 2]), seed=seed)
    assert abs(caught.value.solution([0, 2])) < 1e-9


@pytest.mark.parametrize("goal", [3, lambda u: "text", lambda u: u(-1.0), lambda u: []])
def test_bad_goals(goal):
    with pytest.raises(dd.ProblemError, match="goal"):
        dd.solve(GOALS["a small value"][0], goal=goal)


def test_many_angles_share_one_factorisation(seed):
    angles, orders = np.linspace(0, 3, 7), np.arange(-25, 26)
    waves = [sp.exp(4 * sp.I * (x * np.cos(a) + y * np.sin(a))) for a in angles]
    problems = [dd.Problem(DISK, dd.Helmholtz(4), ZERO, at_infinity=wave) for wave in waves]
    solutions = dd.solve_many(problems, seed=seed)
    modes = -(1j**orders) * special.jv(orders, 4) / special.hankel1(orders, 4)
    for angle, u in zip(angles, solutions, strict=True):
        scattered = modes * special.hankel1(orders, 8) @ np.exp(-1j * orders * angle)
        assert u([2, 0]) == pytest.approx(scattered + np.exp(8j * np.cos(angle)), abs=1e-6)
    assert len({id(u._record.field.networks[0]) for u in solutions}) == 1


def test_each_of_many_cases_meets_the_tolerance_at_its_own_size(seed):
    exacts = [1e6 / (1 + x) ** 2, 1e-6 * sp.exp(-30 * (x - 4) ** 2)]
    problems = [dd.manufactured(LINE, dd.Elliptic(gamma=1), exact) for exact in exacts]
    for u, exact in zip(dd.solve_many(problems, seed=seed), exacts, strict=True):
        assert u.error(exact, "max") <= 1e-6


def test_cases_in_time_go_to_an_executor():
    problems = [dd.Problem(LINE, dd.Heat(), dd.Dirichlet(g), initial=0, t_end=1) for g in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        solutions = dd.solve_many(problems, tol=1e-3, executor=pool)
    found = [u(1.0, t=1) for u in solutions]
    assert found == pytest.approx(special.erfc(0.5) * np.array([1, 2]), abs=1e-3)


def test_cases_with_other_operators_are_refused():
    problems = [dd.Problem(LINE, dd.Elliptic(gamma=gamma), ONE) for gamma in (1, 2)]
    with pytest.raises(dd.ProblemError, match="Problem 1 differs .* coefficients"):
        dd.solve_many(problems)


def test_the_matrix_of_two_balls(seed):
    air = AIR - dd.Ball((0, 0, 0), 1, name="a") - dd.Ball((3, 0, 0), 1, name="b")
    found = dd.capacitance(dd.Problem(air, dd.Elliptic(2), dd.Dirichlet(7)), tol=1e-5, seed=seed)
    alpha = np.arccosh(1.5)
    terms = 8 * pi * np.sinh(alpha) / np.sinh(alpha * np.arange(1, 61))
    own, mutual = terms[::2].sum(), -terms[1::2].sum()
    assert found.names == ("a", "b") and "error estimate" in str(found)
    assert found.matrix == pytest.approx(np.array([[own, mutual], [mutual, own]]), abs=1e-5 * own)


def test_the_matrix_of_crossing_bars():
    air = AIR
    for i in 0, 1:
        air -= dd.Box((1 + 2 * i, 0, 0), (2 + 2 * i, 5, 1), name=f"lower {i}")
        air -= dd.Box((0, 1 + 2 * i, 2), (5, 2 + 2 * i, 3), name=f"upper {i}")
    matrix = dd.capacitance(dd.Problem(air, LAPLACE, ZERO)).matrix
    assert np.diag(matrix) == pytest.approx(28.05, rel=1e-3)  # by hp finite elements
    assert matrix == pytest.approx(matrix.T, abs=1e-3 * 28)


@pytest.mark.parametrize("names", [["nobody"], [], ["cube", "cube"]])
def test_bad_names_for_a_capacitance(names):
    with pytest.raises(dd.ProblemError):
        dd.capacitance(dd.Problem(AIR - CUBE, LAPLACE, ZERO), names)


@pytest.mark.parametrize("stored", [0, 1e9])
def test_clusters_give_what_one_factorisation_gives(stored, seed, monkeypatch):
    balls = AIR
    for center in np.ndindex(2, 2, 1):
        balls -= dd.Ball(3 * np.array(center), 1)
    problems = [dd.Problem(air, LAPLACE, ONE) for air in (balls, AIR - CUBE)]
    goals = [None, lambda u: u.flux("cube")]

    def values(**options):
        for problem, goal in zip(problems, goals, strict=True):
            yield dd.solve(problem, goal=goal, tol=1e-3, seed=seed, **options)([1.5, 1.5, 0])

    whole = list(values())
    monkeypatch.setattr(coupled, "DIRECT", {True: 200, False: 200})
    monkeypatch.setattr(coupled, "CLUSTER", {True: 150, False: 150})
    monkeypatch.setattr(clustered, "STORED", stored)
    with ThreadPoolExecutor(2) as pool:
        assert list(values(executor=pool)) == pytest.approx(whole, rel=1e-4)


@pytest.mark.parametrize("kappa", [0j, 2 + 0j, -3j])
def test_multipole_sums_match_plain_ones(kappa, monkeypatch):
    pytest.importorskip("fmm3dpy")
    rng = np.random.default_rng(0)
    sources, charges = rng.random((3, 300)), rng.normal(size=(300, 2))
    points = np.hstack([rng.random((3, 50)), sources[:, :5] + 1e-14, np.full((3, 1), 1e9)])
    operator = Operator(np.ones(1), rng.normal(size=points.shape))
    plain = sums.point_sums(kappa, operator, points, sources, charges, 1e-11)
    monkeypatch.setattr(sums, "FAST_PAIRS", 0)
    fast = sums.point_sums(kappa, operator, points, sources, charges, 1e-11)
    assert fast == pytest.approx(plain, abs=1e-7 * np.abs(plain).max())


@pytest.mark.parametrize(
    "domain",
    [
        AIR - CUBE - dd.Ball((2.5, 0, 0), 0.5),
        AIR - dd.Sheet([(0, 0, 0), (1, 0, 0), (0, 1, 0)]),
        dd.Space(2) - dd.Sheet([(0, 0), (1, 1)]) - dd.Ball((3, 0), 0.5),
    ],
    ids=["cube and ball", "triangle", "strip and disk"],
)
def test_the_exported_surface_charge_adds_up_to_the_flux(domain, tmp_path):
    equation = dd.Elliptic(3, gamma=int(domain.dim == 2))
    found = dd.capacitance(dd.Problem(domain, equation, ZERO))
    found.solutions[0].save(tmp_path / "u.npz")
    dd.load(tmp_path / "u.npz").export_boundary(tmp_path / "surface.vtu")
    mesh = meshio.read(tmp_path / "surface.vtu")
    first, *others = mesh.points[mesh.cells[0].data].swapaxes(0, 1)
    spans = np.cross(*(others - first)) / 2 if domain.dim == 3 else others[0] - first
    charges = np.linalg.norm(spans, axis=1) * mesh.cell_data["flux"][0]
    totals = np.bincount(mesh.cell_data["boundary"][0], charges)
    assert totals == pytest.approx(found.matrix[:, 0], abs=5e-3 * found.matrix[0, 0])
    assert mesh.point_data["u"].max() == pytest.approx(1, abs=0.05)


def test_two_wires_need_no_ground(seed):
    air = dd.Space(2) - dd.Ball((0, 0), 1, name="a") - dd.Ball((3, 0), 1, name="b")
    matrix = dd.capacitance(dd.Problem(air, LAPLACE, ZERO), seed=seed).matrix
    assert matrix == pytest.approx(pi / np.arccosh(1.5) * np.array([[1, -1], [-1, 1]]), rel=1e-3)
