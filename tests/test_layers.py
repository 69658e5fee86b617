"""Kernels for flat layers, a Robin wall, a matrix β and a flow."""

import numpy as np
import pytest
import symmetric
from cases import Case, radius, true_error, x
from numpy import inf, pi
from scipy import integrate, special
from symmetric import ground, surface_potential

import ddrann_fem as dd

SOIL = dd.Box((-inf, -inf, 0), (inf, inf, inf))
STRATA = [100, 20, 500], [2, 6]


def solved(problem, seed, tol=1e-6, kinds=("sources", "bare"), **options):
    u = dd.solve(problem, tol=tol, seed=seed, **options)
    assert u.report.settings.plan.kind in kinds
    return u


def injected(position, **options):
    equation = dd.Elliptic(ground(*STRATA), source=dd.PointSource(position))
    return dd.Problem(SOIL, equation, dd.Neumann(0), **options)


@pytest.mark.parametrize("name", ["S2", "four layers", "S3"])
def test_reference_problems(name, seed):
    problem, tol, error = symmetric.BUILDERS[name]()
    assert error(solved(problem, seed, tol)) <= tol


@pytest.mark.parametrize("depth", [1, 2, 4, 6, 9])
def test_buried_sources_are_reciprocal(depth, seed):
    buried, top = (solved(injected((0, 0, own)), seed) for own in (depth, 0))
    assert top([3, 0, 0]) == pytest.approx(surface_potential(*STRATA, 3.0), rel=1e-7)
    assert buried([3, 0, 0]) == pytest.approx(top([3, 0, depth]), rel=1e-7)


def test_layers_around_an_axis(seed):
    equation = dd.Elliptic(ground(*STRATA, dim=2), source=dd.PointSource((0, 0)))
    problem = dd.Problem(
        dd.Box((0, 0), (inf, inf)), equation, dd.Neumann(0), symmetry=dd.Axisymmetric()
    )
    r = np.geomspace(0.1, 1e4, 9)
    assert solved(problem, seed)([r, 0 * r]) == pytest.approx(
        surface_potential(*STRATA, r), rel=1e-7
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_a_ball_across_an_interface(dim, seed):
    """Its field is radial, as with one material."""
    upper = dd.Box([-inf] * (dim - 1) + [0], [inf] * dim)
    domain = dd.Space(dim) - dd.Ball((0,) * dim, 0.5)
    limit = dd.Logarithmic() if dim == 2 else 0
    equation = dd.Elliptic(dd.Piecewise({upper: 2}, 8))
    problem = dd.Problem(domain, equation, dd.Floating(10 * pi * (dim - 1)), at_infinity=limit)
    u = solved(problem, seed)
    assert (
        true_error(
            u, Case(problem, lambda p: -np.log(radius(p)) if dim == 2 else 1 / radius(p)), 2000
        )
        <= 1e-6
    )


def test_a_sphere_over_a_dielectric(seed):
    """Each image in the plane has another in the sphere."""
    charge, height, total = 1.0, 1.5, 0.0
    for _ in range(60):
        total += charge
        charge, height = 0.6 * charge / (1.5 + height), 1.5 - 1 / (1.5 + height)
    equation = dd.Elliptic(dd.Piecewise({SOIL: 1}, 4))
    u = solved(dd.Problem(dd.Space(3) - dd.Ball((0, 0, 1.5), 1), equation, dd.Dirichlet(1)), seed)
    assert u.flux("ball") == pytest.approx(4 * pi * total, rel=1e-6)


def test_a_buried_body_agrees_with_its_meridian(seed):
    def potential(dim, symmetry):
        center = (0,) * (dim - 1)
        layers = ground(*STRATA, dim=dim)
        beta = dd.Piecewise({dd.Ball((*center, 4), 1): 1, **layers.pieces}, layers.default)
        equation = dd.Elliptic(beta, source=dd.PointSource((*center, 0)))
        domain = dd.Box([-inf] * (dim - 1) + [0], [inf] * dim)
        problem = dd.Problem(domain, equation, dd.Neumann(0), symmetry=symmetry)
        method = dd.Collocation(features=200) if symmetry else None  # patches know no images
        return dd.solve(problem, method, tol=1e-5, seed=seed)([3, *center])

    assert potential(3, None) == pytest.approx(potential(2, dd.Axisymmetric()), rel=5e-5)


def test_coplanar_strips_on_a_substrate(seed):
    air = (
        dd.Space(2) - dd.Sheet([(1, 0), (2, 0)], name="a") - dd.Sheet([(-1, 0), (-2, 0)], name="b")
    )
    equation = dd.Elliptic(dd.Piecewise({dd.Box((-inf, -inf), (inf, 0)): 11}, 1))
    u = solved(dd.Problem(air, equation, {"a": dd.Dirichlet(0.5), "b": dd.Dirichlet(-0.5)}), seed)
    assert u.flux("a") == pytest.approx(6 * special.ellipk(0.75) / special.ellipk(0.25), rel=1e-6)


@pytest.mark.parametrize(
    "body, capacity",
    [
        (dd.Box((0, 0, -0.5), (1, 1, 0.5), "body"), 0.66067815),
        (dd.Sheet([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], "body"), 0.3667874),
    ],
    ids=["cube", "sheet"],
)
def test_panels_on_and_across_an_interface(body, capacity, seed):
    problem = dd.Problem(
        dd.Space(3) - body, dd.Elliptic(dd.Piecewise({SOIL: 1}, 5)), dd.Dirichlet(1)
    )
    u = solved(problem, seed, 1e-3, ["panels"], goal=lambda u: u.flux("body"))
    assert u.flux("body") == pytest.approx(3 * 4 * pi * capacity, rel=1e-3)


def test_a_plate_in_the_top_soil_agrees_with_its_meridian(seed):
    def conductance(dim, symmetry):
        domain = dd.Box([-inf] * (dim - 1) + [0], [inf] * dim)
        domain = domain.with_boundaries({"plate": dd.Ball((0,) * dim, 1.5)})
        conditions = {"plate": dd.Dirichlet(1), domain.names[0]: dd.Neumann(0)}
        equation = dd.Elliptic(ground(*STRATA, dim=dim))
        problem = dd.Problem(domain, equation, conditions, symmetry=symmetry)
        return dd.capacitance(problem, tol=2e-3, seed=seed).matrix

    assert conductance(3, None) == pytest.approx(conductance(2, dd.Axisymmetric()), rel=3e-3)


@pytest.mark.parametrize("depth", [0, 0.7])
def test_a_source_under_a_cooled_surface(depth, seed):
    equation = dd.Elliptic(2, source=dd.PointSource((0, 0, depth), 8 * pi))
    u = solved(dd.Problem(SOIL, equation, dd.Robin(6, 0)), seed)
    p = np.random.default_rng(seed).uniform(0.1, 4, (3, 9))
    p[2, 0] = 0

    def image(s):
        return 1 / np.hypot(np.hypot(p[0], p[1]), p[2] + depth + s)

    line = integrate.quad_vec(lambda s: np.exp(-3 * s) * image(s), 0, inf, epsrel=1e-11)[0]
    assert u(p) == pytest.approx(image(-2 * depth) + image(0) - 6 * line, abs=1e-7)


def test_a_buried_pipe_under_a_cooled_surface_agrees_with_patches(seed):
    domain = dd.Box((-inf, -inf), (inf, 0)) - dd.Ball((0, -1), 0.3)
    conditions = {"ball": dd.Dirichlet(80), "ymax": dd.Robin(15, 15 * 10)}
    problem = dd.Problem(domain, dd.Elliptic(1.5), conditions, at_infinity=10)
    patches = dd.solve(problem, dd.Collocation(features=200), tol=1e-5, seed=seed)
    assert solved(problem, seed).flux("ball") == pytest.approx(patches.flux("ball"), rel=1e-4)


def test_a_ball_in_bedded_rock(seed):
    """It is an oblate spheroid where β is the identity."""
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    equation = dd.Elliptic(turn @ np.diag([1, 1, 2.25]) @ turn.T)
    u = solved(
        dd.Problem(dd.Space(3) - dd.Ball((0, 0, 0), 1), equation, dd.Dirichlet(1)), seed, 1e-4
    )
    assert u.flux("ball") == pytest.approx(6 * pi * (5 / 9) ** 0.5 / np.arccos(2 / 3), rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_plume_over_the_ground(dim, seed):
    beta, wind = np.array([4.0, 2.0, 0.5])[-dim:], 3.0
    height = np.eye(dim)[-1]
    equation = dd.Elliptic(
        np.diag(beta), velocity=wind * np.eye(dim)[0], source=dd.PointSource(2 * height)
    )
    u = solved(
        dd.Problem(dd.Box([-inf] * (dim - 1) + [0], [inf] * dim), equation, dd.Neumann(0)), seed
    )
    p = np.random.default_rng(seed).uniform(0, 1, (dim, 30)) * np.geomspace(1, 30, 30)
    p[0] *= np.geomspace(1, 1e4, 30)
    exact = 0
    for side in 2, -2:
        r = radius((p - side * height[:, None]) / np.sqrt(beta)[:, None])
        k = wind / 2 / np.sqrt(beta[0])
        spread = special.k0e(k * r) / (2 * pi) if dim == 2 else 1 / (4 * pi * r)
        exact = exact + spread * np.exp(wind * p[0] / 2 / beta[0] - k * r) / np.sqrt(beta.prod())
    assert u(p) == pytest.approx(exact, rel=1e-6)


def test_a_field_along_the_layers_passes_a_pipe(seed):
    equation = dd.Elliptic(dd.Piecewise({dd.Box((-inf, 0), (inf, inf)): 1}, 7))
    problem = dd.Problem(dd.Space(2) - dd.Ball((0, 0), 1), equation, dd.Neumann(0), at_infinity=x)
    case = Case(problem, lambda p: p[0] * (1 + radius(p) ** -2), background=lambda p: p[0])
    assert true_error(solved(problem, seed), case, 2000) <= 1e-6


def test_layers_are_saved(tmp_path, seed):
    problem, tol, error = symmetric.microstrip()
    u = dd.solve(problem, tol=tol, seed=seed)
    u.save(tmp_path / "u.npz")
    loaded = dd.load(tmp_path / "u.npz")
    assert error(loaded) <= tol and loaded([3, 0.5]) == u([3, 0.5])


def test_the_level_of_the_potential_leaks_no_charge_into_a_body(seed):
    cube = dd.Piecewise({dd.Box((-0.5,) * 3, (0.5,) * 3): 5}, 1)
    equation = dd.Elliptic(cube, source=dd.PointSource((-5, 0, 0), 4 * np.pi))
    u = dd.solve(dd.Problem(dd.Space(3), equation), seed=seed)
    assert 1e7 * u([0, 1e7, 0]) == pytest.approx(1, abs=1e-5)
