"""Behaviour at infinity, fluxes, far fields and materials."""

import numpy as np
import pytest
import sympy as sp
from cases import (
    BALL,
    CUBE_CAPACITY,
    DISK,
    SQUARE_CAPACITY,
    Case,
    case,
    from_formula,
    inf,
    radius,
    scattering,
    true_error,
    x,
    y,
)
from scipy import special

import ddrann_fem as dd

PATCHES = dd.Collocation(features=220)  # rules out fundamental solutions
BOTH = pytest.mark.parametrize("method", [None, PATCHES], ids=["sources", "patches"])
ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
CIRCLE = np.array([np.cos(ANGLES), np.sin(ANGLES)])


def test_flux_of_a_square_and_of_two_balls(seed):
    u = dd.solve(case("L3").problem, tol=1e-8, seed=seed)
    assert u.flux("body") == pytest.approx(-2 * np.pi / np.log(SQUARE_CAPACITY), rel=1e-8)
    a, n = np.arccosh(1.5), np.arange(1, 60)
    total = 8 * np.pi * np.sinh(a) * ((-1.0) ** (n + 1) / np.sinh(n * a)).sum()
    assert dd.solve(case("L7").problem, tol=1e-8, seed=seed).flux("body") == pytest.approx(
        total, rel=1e-8
    )


def test_flux_of_a_cube(seed):
    problem = dd.Problem(
        dd.Space(3) - dd.Box((0, 0, 0), (1, 1, 1), "cube"), dd.Elliptic(), dd.Dirichlet(1)
    )
    u = dd.solve(problem, tol=1e-2, seed=seed)
    assert u.flux("cube") == pytest.approx(4 * np.pi * CUBE_CAPACITY, rel=1e-3)


@pytest.mark.parametrize("k", [0, 2])
def test_smooth_data_on_a_cube_needs_no_edge_sources(k, seed):
    def exact(p):
        return np.exp(1j * k * radius(p - 0.45)) / radius(p - 0.45)

    equation = dd.Helmholtz(k) if k else dd.Elliptic()
    problem = dd.Problem(dd.Space(3) - dd.Box((0, 0, 0), (1, 1, 1)), equation, dd.Dirichlet(exact))
    assert true_error(dd.solve(problem, tol=1e-5, seed=seed), Case(problem, exact)) <= 1e-5


def test_patches_do_not_overlook_a_needle(seed):
    turn = np.linalg.qr([[1, 2, 0], [1, 1, 3], [1, 0, 1.0]])[0]
    needle = dd.Ellipsoid((0.3, 0.1, 0.2), (0.5, 0.003, 0.003), turn, name="needle")
    problem = dd.Problem(dd.Space(3) - needle, dd.Elliptic(gamma=1), dd.Dirichlet(1))
    with dd.limits(unknowns=4000), pytest.raises(dd.ConvergenceError) as caught:
        dd.solve(problem, dd.Collocation(features=100), seed=seed)
    assert "boundary needle" in str(caught.value.solution.report)


def test_patches_resolve_corners(seed):
    u = dd.solve(case("L3").problem, dd.Collocation(features=130), tol=1e-3, seed=seed)
    assert true_error(u, case("L3")) < 1e-3
    assert u.flux("body") == pytest.approx(-2 * np.pi / np.log(SQUARE_CAPACITY), rel=5e-3)


def test_flux_through_unbounded_walls(seed):
    u = dd.solve(case("L6").problem, tol=1e-9, seed=seed)
    assert [u.flux(name) for name in ("xmin", "ymin", "ymax")] == pytest.approx(
        [2.6, -1.3, -1.3], rel=1e-6
    )


@BOTH
@pytest.mark.parametrize(("hard", "expected"), [(False, 5.913113722), (True, 2.000383456)])
def test_scattering_cross_sections(method, hard, expected, seed):
    u = dd.solve(scattering(2, 1, hard).problem, method, tol=1e-8, seed=seed)
    assert 2 * np.pi * np.mean(np.abs(u.far_field(CIRCLE)) ** 2) == pytest.approx(
        expected, rel=1e-8
    )


def test_far_field_of_an_offset_point_source(seed):
    center = np.array([[5.0], [1], [0]])

    def exact(p):
        return np.exp(3j * radius(p - center)) / radius(p - center)

    problem = dd.Problem(
        dd.Space(3) - dd.Ball((5.2, 1, 0), 1), dd.Helmholtz(3), dd.Dirichlet(exact)
    )
    directions = np.vstack([0.6 * CIRCLE, np.full(64, 0.8)])
    far = dd.solve(problem, tol=1e-7, seed=seed).far_field(2 * directions)
    assert np.abs(far - np.exp(-3j * center[:, 0] @ directions)).max() < 1e-6


@pytest.mark.parametrize(
    "k", [*special.jn_zeros(0, 2), special.jnp_zeros(1, 1)[0], special.jn_zeros(0, 1)[0] / 0.2]
)
def test_interior_resonances_do_no_harm(k, seed):
    for hard in False, True:
        reference = scattering(2, k, hard)
        assert true_error(dd.solve(reference.problem, tol=1e-8, seed=seed), reference, 1000) <= 1e-8


@BOTH
def test_bounded_and_logarithmic(method, seed):
    disk = dd.Space(2) - dd.Ball((1, 0), 0.5, name="body")
    shifted = np.array([[1.0], [0]])
    problem = dd.Problem(disk, dd.Elliptic(), dd.Dirichlet(0), at_infinity=dd.Bounded(-x))
    u = dd.solve(problem, method, tol=1e-7, seed=seed)
    p = np.hstack([shifted + CIRCLE, 1e5 * CIRCLE])
    assert np.abs(u(p) - (p[0] - 1) * (0.25 / radius(p - shifted) ** 2 - 1)).max() <= 1e-7
    problem = dd.Problem(disk, dd.Elliptic(), dd.Dirichlet(1), at_infinity=dd.Logarithmic())
    exact = Case(problem, lambda p: np.log(radius(p - shifted)) / np.log(0.5))
    assert true_error(dd.solve(problem, method, tol=1e-7, seed=seed), exact) <= 1e-7


@BOTH
def test_a_current_carrying_wire(method, seed):
    wire = dd.Piecewise({dd.Ball((0, 0), 1): 4}, 0)
    problem = dd.Problem(dd.Space(2), dd.Elliptic(source=wire), at_infinity=dd.Logarithmic())
    exact = Case(
        problem, lambda p: np.where(radius(p) < 1, 1 - radius(p) ** 2, -2 * np.log(radius(p)))
    )
    assert true_error(dd.solve(problem, method, tol=1e-7, seed=seed), exact) <= 1e-7


@BOTH
def test_a_dielectric_disk(method, seed):
    assert true_error(dd.solve(case("L4").problem, method, tol=1e-7, seed=seed), case("L4")) <= 1e-7


def test_a_permeable_shell_shields_its_inside(seed):
    mu = 1000
    beta = dd.Piecewise({dd.Ball((0, 0, 0), 1): 1, dd.Ball((0, 0, 0), 2): mu}, 1)
    u = dd.solve(dd.Problem(dd.Space(3), dd.Elliptic(beta), at_infinity=-x), tol=1e-6, seed=seed)
    field = 9 * mu / ((2 * mu + 1) * (mu + 2) - 2 * (mu - 1) ** 2 / 8)
    assert u.grad([0.1, 0.2, 0.3]) == pytest.approx([-field, 0, 0], abs=1e-5)


@BOTH
def test_a_penetrable_scatterer(method, seed):
    k, inner, n = 2.0, 3.5, np.arange(-20, 21)[:, None]
    top = inner * special.jvp(n, inner) * special.jv(n, k) - k * special.jv(n, inner) * special.jvp(
        n, k
    )
    bottom = k * special.jv(n, inner) * special.h1vp(n, k) - inner * special.jvp(
        n, inner
    ) * special.hankel1(n, k)
    expected = np.sqrt(2 / (np.pi * k * 1j)) * (top / bottom * np.exp(1j * n * ANGLES)).sum(0)
    equation = dd.Helmholtz(dd.Piecewise({dd.Ball((0, 0), 1): inner}, k))
    problem = dd.Problem(dd.Space(2), equation, at_infinity=lambda p: np.exp(1j * k * p[0]))
    assert (
        np.abs(dd.solve(problem, method, tol=1e-7, seed=seed).far_field(CIRCLE) - expected).max()
        < 1e-6
    )


@BOTH
def test_a_cylinder_above_a_grounded_plane(method, seed):
    domain = dd.Box((-inf, 0), (inf, inf)) - dd.Ball((0, 2), 1, name="wire")
    problem = dd.Problem(domain, dd.Elliptic(), {"ymin": dd.Dirichlet(0), "wire": dd.Dirichlet(1)})
    u = dd.solve(problem, method, tol=1e-8, seed=seed)
    assert [u.flux("wire"), -u.flux("ymin")] == pytest.approx(
        [2 * np.pi / np.arccosh(2)] * 2, rel=1e-6
    )


def test_layers_that_reach_infinity(seed):
    beta = dd.Piecewise({dd.Box((-inf, -inf), (inf, 0.5)): 3}, 1)
    bump = 1 / (1 + x**2 + (y - 0.5) ** 2)  # even about the interface, so that the flux matches
    reference = from_formula(dd.Space(2), dd.Elliptic(beta, 1), bump)
    assert true_error(dd.solve(reference.problem, tol=1e-5, seed=seed), reference) <= 1e-5


def test_a_wave_crosses_a_slab_in_1d(seed):
    equation = dd.Helmholtz(dd.Piecewise({dd.Box(0, 1): 3}, 1))
    u = dd.solve(
        dd.Problem(dd.Space(1), equation, at_infinity=sp.exp(sp.I * x)), tol=1e-9, seed=seed
    )
    transmitted = np.exp(-1j) / (np.cos(3) - 5j / 3 * np.sin(3))
    assert 1 + u.far_field(1.0) == pytest.approx(transmitted, abs=1e-8)


def test_a_source_radiates(seed):
    problem = dd.Problem(dd.Space(2), dd.Helmholtz(2, sp.exp(-(x**2) - y**2)))
    expected = 0.25j * np.sqrt(2 / (np.pi * 2j)) * np.pi * np.exp(-1)
    assert np.abs(dd.solve(problem, tol=1e-6, seed=seed).far_field(CIRCLE) - expected).max() < 1e-6


def test_robin_data_and_a_constant_at_infinity(seed):
    problem = dd.Problem(BALL, dd.Elliptic(2), dd.Robin(3, 16), at_infinity=2)
    u = dd.solve(problem, tol=1e-9, seed=seed)
    assert u([[1, 4, 1e9], [0, 0, 0], [0, 0, 0]]) == pytest.approx([4, 2.5, 2], rel=1e-8)
    assert u.flux("body") == pytest.approx(16 * np.pi, rel=1e-8)


@pytest.mark.parametrize("symbolic", [True, False])
def test_a_background_need_not_solve_the_equation(symbolic, seed):
    step = sp.tanh(20 * x)
    background = step if symbolic else sp.lambdify(x, step)
    equation = dd.Elliptic(source=-sp.tanh(x).diff(x, 2))
    problem = dd.Problem(dd.Box(-60, inf), equation, dd.Dirichlet(-1), at_infinity=background)
    assert dd.solve(problem, tol=1e-5, seed=seed).error(sp.tanh(x), "max") <= 1e-5


def test_only_waves_have_a_far_field():
    u = dd.solve(dd.Problem(DISK, dd.Elliptic(), dd.Dirichlet(x)))
    assert u([2, 0]) == pytest.approx(0.5, rel=1e-6)
    with pytest.raises(dd.ProblemError, match="Helmholtz"):
        u.far_field([1, 0])
