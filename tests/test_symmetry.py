"""Problems in (r, z), and in r alone."""

import numpy as np
import pytest
import symmetric
import sympy as sp
from cases import Case, radius, true_error, x, y
from numpy import inf, pi
from scipy import special

import ddrann_fem as dd

PLANE, LINE = dd.Space(2), dd.Space(1)
UPPER = dd.Box((0, 0), (inf, inf))
BALL = dd.Ball((0, 0), 1)
AXIS = dd.Axisymmetric()
LAPLACE = dd.Elliptic()
R2 = x**2 + y**2


def check(problem, exact, seed, tol=1e-6, **placement):
    u = dd.solve(problem, tol=tol, seed=seed)
    assert true_error(u, Case(problem, exact, **placement), 3000) <= tol
    return u


def close(u, exact, points, tol, *times):
    wanted = exact(points, *times)
    assert np.abs(u(points, *times) - wanted).max() <= tol * np.abs(wanted).max()


@pytest.mark.parametrize("name", ["L7", "H3", "D3", "S1", "needle"])
def test_reference_problems(name, seed):
    problem, tol, error = symmetric.BUILDERS[name]()
    assert error(dd.solve(problem, tol=tol, seed=seed)) <= tol


@pytest.mark.parametrize("offset", [1, 5, 6])
def test_a_coarse_far_patch_does_not_stall_the_disk_electrode(offset, seed):
    """Whether it is split in the first round depends on the seed."""
    problem, tol, error = symmetric.disk_electrode()
    assert error(dd.solve(problem, tol=tol, seed=seed + offset)) <= tol


@pytest.mark.parametrize("order", [0, 1])
def test_a_dielectric_ball_along_and_across_a_field(order, seed):
    axis = 1 - order
    equation = dd.Elliptic(dd.Piecewise({BALL: 5}, 1))
    problem = dd.Problem(
        PLANE, equation, at_infinity=-(x, y)[axis], symmetry=dd.Axisymmetric(order)
    )

    def exact(p):
        return p[axis] * (4 / 7 / radius(p).clip(1) ** 3 - 1)

    check(problem, exact, seed, background=lambda p: -p[axis])


def torus_capacity():
    """For the radii 2 and 1, as a series in toroidal functions."""
    n = np.arange(40)
    first = special.hyp2f1(0.5 - n, 0.5 + n, 1, -0.5)
    second = np.sqrt(pi) * special.gamma(n + 0.5) / special.gamma(n + 1) / 4 ** (n + 0.5)
    second *= special.hyp2f1(n / 2 + 0.25, n / 2 + 0.75, n + 1, 0.25)
    return 2 * 3**0.5 / pi * (np.where(n, 2, 1) * second / first).sum()


@pytest.mark.parametrize(
    "body, capacity",
    [
        (dd.Sheet([(-2, 1), (2, 1)]), 4 / pi),
        (dd.Ellipsoid((0, 0), (1, 0.02)), (1 - 0.02**2) ** 0.5 / np.arccos(0.02)),
        (dd.Ball((2, 0), 1), torus_capacity()),
    ],
    ids=["disk", "lens", "torus"],
)
def test_capacitances(body, capacity, seed):
    problem = dd.Problem(PLANE - body, LAPLACE, dd.Dirichlet(0), symmetry=AXIS)
    assert dd.capacitance(problem, tol=1e-5, seed=seed).matrix == pytest.approx(
        4 * pi * capacity, 1e-4
    )


def test_a_cylinder_agrees_with_smythes_formula(seed):
    problem = dd.Problem(
        PLANE - dd.Box((0, -1), (1, 1), "can"), LAPLACE, dd.Dirichlet(1), symmetry=AXIS
    )
    assert dd.solve(problem, tol=1e-4, seed=seed).flux("can") == pytest.approx(8 + 6.95, rel=2e-3)


def test_a_charged_ball_floats_in_an_electrolyte(seed):
    for symmetry, domain in (AXIS, PLANE - BALL), (dd.Radial(3), dd.Box(1, inf)):
        problem = dd.Problem(domain, dd.Elliptic(2, 8), dd.Floating(24 * pi), symmetry=symmetry)
        check(problem, lambda p: np.exp(2 - 2 * radius(p)) / radius(p), seed)


@pytest.mark.parametrize("method", [None, dd.Collocation(features=260)], ids=["rings", "patches"])
def test_a_far_field_is_that_of_space(method, seed):
    wave = sp.exp(2j * y)
    problem = dd.Problem(
        PLANE - BALL, dd.Helmholtz(2), dd.Neumann(0), at_infinity=wave, symmetry=AXIS
    )
    n, angles = np.arange(25)[:, None], np.linspace(0, pi, 7)
    regular = special.spherical_jn(n, 2, True)
    ratios = regular / (regular + 1j * special.spherical_yn(n, 2, True))
    exact = 0.5j * ((2 * n + 1) * ratios * special.eval_legendre(n, np.cos(angles))).sum(0)
    u = dd.solve(problem, method, tol=1e-5, seed=seed)
    assert u.far_field([np.sin(angles), np.cos(angles)]) == pytest.approx(exact, abs=1e-4)


def test_a_pulsating_sphere_radiates(seed):
    problem = dd.Problem(dd.Box(1, inf), dd.Helmholtz(3), dd.Dirichlet(1), symmetry=dd.Radial(3))
    u = dd.solve(problem, seed=seed)
    close(u, lambda r: np.exp(3j * (r - 1)) / r, np.geomspace(1, 1e4, 50), 1e-6)
    assert u.far_field(1) == pytest.approx(np.exp(-3j), abs=1e-5)
    assert u.flux("xmin") == pytest.approx(4 * pi * (1 - 3j), rel=1e-5)


def test_a_cloud_of_charge_and_its_norm(seed):
    problem = dd.Problem(
        PLANE, dd.Elliptic(gamma=1, source=(7 - 4 * R2) * sp.exp(-R2)), symmetry=AXIS
    )
    u = check(problem, lambda p: np.exp(-(radius(p) ** 2)), seed)
    assert u.error(0, relative=False) == pytest.approx((pi / 2) ** 0.75, rel=1e-3)


def test_a_point_source_on_the_axis_and_a_ring(seed):
    sources = dd.PointSource((2, 1), 3) + dd.PointSource((0, 0), 2)
    u = dd.solve(
        dd.Problem(UPPER, dd.Elliptic(0.5, source=sources), dd.Neumann(0), symmetry=AXIS), seed=seed
    )
    z = np.linspace(0.3, 9, 20)
    exact = (4 / z + 3 / np.hypot(2, z - 1) + 3 / np.hypot(2, z + 1)) / (2 * pi)
    assert u([0 * z, z]) == pytest.approx(exact, rel=1e-6)


def test_a_point_source_in_graded_ground(seed):
    """With β = (1 + z)², (1 + z)·u is harmonic."""
    equation = dd.Elliptic((1 + y) ** 2, source=dd.PointSource((0, 1)))
    u = dd.solve(dd.Problem(UPPER, equation, dd.Dirichlet(0), symmetry=AXIS), tol=1e-4, seed=seed)

    def exact(p):
        return (1 / np.hypot(p[0], p[1] - 1) - 1 / np.hypot(p[0], p[1] + 1)) / (8 * pi * (1 + p[1]))

    close(u, exact, np.random.default_rng(seed).uniform(0, 3, (2, 100)), 1e-4)


def test_a_centre_and_a_shell_of_charge(seed):
    equation = dd.Elliptic(source=dd.PointSource(2, 4 * pi) + dd.PointSource(0, 8 * pi))
    u = dd.solve(dd.Problem(LINE, equation, symmetry=dd.Radial(3)), seed=seed)
    r = np.geomspace(1e-3, 1e3, 40)
    assert u(r) == pytest.approx(2 / r + 1 / r.clip(2), abs=1e-5)


def test_a_pumped_well(seed):
    """Theis's drawdown."""
    equation = dd.Heat(2.0, source=dd.PointSource(0, 1e-2))
    problem = dd.Problem(LINE, equation, initial=0, t_end=3600, symmetry=dd.Radial(2))
    u = dd.solve(problem, tol=1e-5, seed=seed)
    close(
        u,
        lambda r, t: 1e-2 / (8 * pi) * special.exp1(r * r / (8 * t)),
        np.geomspace(1, 500),
        1e-4,
        900,
    )


def test_a_wire_has_a_logarithm(seed):
    problem = dd.Problem(
        dd.Box(0.01, inf),
        LAPLACE,
        dd.Neumann(5),
        at_infinity=dd.Logarithmic(),
        symmetry=dd.Radial(2),
    )
    close(dd.solve(problem, seed=seed), lambda r: -0.05 * np.log(r), np.geomspace(0.01, 100), 1e-5)


def test_a_sphere_in_a_flow(seed):
    def exact(p):
        r, n = radius(p), np.arange(25)[:, None]
        terms = (-1) ** n * (2 * n + 1) * special.spherical_in(n, 1) / special.spherical_kn(n, 1)
        decays = special.kve(n + 0.5, r) * np.sqrt(pi / 2 / r) * np.exp(p[1] - r)
        return (terms * decays * special.eval_legendre(n, p[1] / r)).sum(0)

    equation = dd.Elliptic(velocity=(0, 2))
    check(dd.Problem(PLANE - BALL, equation, dd.Dirichlet(1), symmetry=AXIS), exact, seed)


def test_a_reaction_round_a_ball(seed):
    equation = dd.Elliptic(reaction=lambda p, u: 2 * u**2)
    for symmetry, domain in (AXIS, PLANE - BALL), (dd.Radial(3), dd.Box(1, inf)):
        problem = dd.Problem(domain, equation, dd.Dirichlet(1), symmetry=symmetry)
        check(problem, lambda p: radius(p) ** -2, seed, 1e-5)


@pytest.mark.parametrize("order", [0, 1, 2, 3, 5])
def test_the_levels_of_hydrogen(order, seed):
    problem = dd.Problem(LINE, dd.Elliptic(0.5, -1 / x), symmetry=dd.Radial(3, order))
    states = dd.eigensolve(problem, 3, tol=1e-8, seed=seed)
    assert states.values == pytest.approx(-0.5 / (order + np.arange(1, 4)) ** 2, rel=1e-8)
    if not order:
        assert states.modes[0](1) == pytest.approx(np.exp(-1) / pi**0.5, rel=1e-6)


def test_a_trap_with_an_axis(seed):
    problem = dd.Problem(
        PLANE, dd.Elliptic(0.5, (x**2 + 4 * y**2) / 2), symmetry=dd.Axisymmetric(1)
    )
    states = dd.eigensolve(problem, 3, seed=seed)
    assert states.values == pytest.approx([3, 5, 5], rel=1e-6)
    exact = (8 / pi**3) ** 0.25 * np.exp(-0.5)
    assert states.modes[0]([1, 0]) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("equation, rate", [(dd.Heat(), 4), (dd.Schrodinger(), 4j)])
@pytest.mark.parametrize("symmetry", [AXIS, dd.Radial(3)], ids=["axis", "centre"])
def test_a_gaussian_spreads_as_in_space(equation, rate, symmetry, seed):
    domain, square = (PLANE, R2) if symmetry is AXIS else (LINE, x**2)
    problem = dd.Problem(domain, equation, initial=sp.exp(-square), t_end=1, symmetry=symmetry)

    def exact(p, t):
        return np.exp(-(radius(p) ** 2) / (1 + rate * t)) / (1 + rate * t) ** 1.5

    check(problem, exact, seed, 1e-4)


def test_waves_leave_a_window_around_a_centre(seed):
    problem = dd.Problem(
        LINE, dd.Schrodinger(), initial=sp.exp(-(x**2)), t_end=8, symmetry=dd.Radial(2)
    )
    u = dd.solve(problem, dd.Collocation(window=dd.Box(0, 5)), tol=1e-5, seed=seed)
    r = np.linspace(0, 5, 30)
    assert u(r, 8) == pytest.approx(np.exp(-r * r / (1 + 32j)) / (1 + 32j), abs=1e-5)


def test_a_ball_is_quenched(seed):
    problem = dd.Problem(
        PLANE - BALL, dd.Heat(), dd.Dirichlet(1), initial=0, t_end=2, symmetry=AXIS
    )
    u = dd.solve(problem, tol=1e-4, seed=seed)
    assert u.flux("ball", 1) == pytest.approx(4 * pi * (1 + pi**-0.5), rel=1e-3)


def test_a_pipe_and_a_bounded_ball(seed):
    zero = special.jn_zeros(0, 1)[0]
    conditions = {"xmax": dd.Dirichlet(0), "ymin": dd.Dirichlet(sp.besselj(0, zero * x))}
    pipe = dd.Problem(dd.Box((0, 0), (1, inf)), LAPLACE, conditions, symmetry=AXIS)
    u = check(pipe, lambda p: special.j0(zero * p[0]) * np.exp(-zero * p[1]), seed)
    assert u.flux("ymin") == pytest.approx(2 * pi * special.j1(zero), rel=1e-4)
    ball = dd.Problem(BALL, dd.Elliptic(source=6), dd.Robin(2, 0), symmetry=AXIS)
    u = dd.solve(ball, seed=seed)
    close(
        u, lambda p: 2 - radius(p) ** 2, np.random.default_rng(seed).uniform(0, 0.7, (2, 50)), 1e-6
    )
    assert u.flux("ball") == pytest.approx(-8 * pi, rel=1e-5)


def test_a_magnetised_ball(seed):
    equation = dd.Elliptic(polarization=dd.Piecewise({BALL: (0, 1)}))
    check(
        dd.Problem(PLANE, equation, symmetry=AXIS),
        lambda p: p[1] / 3 / radius(p).clip(1) ** 3,
        seed,
    )


def test_the_symmetry_is_saved(tmp_path, seed):
    problem, _, error = symmetric.two_balls()
    u = dd.solve(problem, seed=seed)
    u.save(tmp_path / "u.npz")
    loaded = dd.load(tmp_path / "u.npz")
    assert error(loaded) <= 1e-6 and loaded.flux("ball") == pytest.approx(u.flux("ball"))


@pytest.mark.parametrize(
    "domain, conditions, symmetry, words",
    [
        (UPPER, {"xmin": dd.Neumann(0), "ymin": dd.Neumann(0)}, AXIS, "takes no condition"),
        (dd.Space(3), None, AXIS, "needs a 2D domain"),
        (PLANE, None, "axisymmetric", "must be dd.Axisymmetric"),
        (PLANE - dd.Ball((-3, 0), 1), dd.Dirichlet(1), AXIS, "wholly in x ≤ 0"),
        (PLANE - BALL, dd.Floating(), dd.Axisymmetric(1), "Dirichlet"),
    ],
)
def test_bad_statements(domain, conditions, symmetry, words):
    with pytest.raises(dd.ProblemError, match=words):
        dd.Problem(domain, LAPLACE, conditions, symmetry=symmetry)


def test_an_iron_ball_in_a_coil_by_the_scalar_potential(seed):
    """The way that the manual gives. A small ball multiplies the field by 3μ/(μ + 2)."""
    r, mu, ball = sp.Symbol("x"), 50, dd.Ball((0, 0), 0.1)
    bore, winding = dd.Box((-1, -2), (1, 2)), dd.Box((1, -2), (1.5, 2))
    mu_t = dd.Piecewise({ball: (0, mu * 0.5), bore: (0, 0.5), winding: (0, 1.5 - r)}, (0, 0))
    equation = dd.Elliptic(dd.Piecewise({ball: mu}, 1), polarization=mu_t)
    u = dd.solve(dd.Problem(dd.Space(2), equation, symmetry=dd.Axisymmetric()), tol=1e-4, seed=seed)
    in_air = 2 * (np.arcsinh(0.75) - np.arcsinh(0.5))
    assert mu * (0.5 - u.grad([0, 0])[1]) == pytest.approx(3 * mu / (mu + 2) * in_air, rel=1e-3)


def test_congruent_patches_at_different_radii(seed):
    """Each needs the equation of its own place, so they cannot share a factorisation."""
    r, z = sp.symbols("x y")
    exact = sp.exp(-((r**2 - 4) ** 2) / 4 - 4 * z**2)
    source = exact - exact.diff(r, 2) - sp.cancel(exact.diff(r) / r) - exact.diff(z, 2)
    problem = dd.Problem(
        dd.Space(2), dd.Elliptic(gamma=1, source=source), symmetry=dd.Axisymmetric()
    )
    u = dd.solve(problem, dd.Collocation(features=150), tol=1e-6, seed=seed)
    assert u.error(exact, "max") <= 1e-6
