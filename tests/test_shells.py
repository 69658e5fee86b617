"""Reactions and graded media round one ball or ellipsoid in space."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special

import ddrann_fem as dd

x, y, z = sp.symbols("x y z")
SPACE = dd.Space(3)
ORIGIN = (0, 0, 0)


def around(center, radius, reach=6):
    directions = np.random.default_rng(1).normal(size=(3, 400))
    r = radius * np.geomspace(1, reach, 400)
    return np.reshape(center, (3, 1)) + directions / np.linalg.norm(directions, axis=0) * r, r


def test_a_colloid_in_si_units(seed):
    debye, radius, thermal, zeta = 9.6e-9, 3e-8, 0.0257, 0.1
    center = (1e-7, 0, -2e-7)
    ions = dd.Elliptic(reaction=lambda p, u: thermal / debye**2 * np.sinh(u / thermal))
    problem = dd.Problem(SPACE - dd.Ball(center, radius), ions, dd.Dirichlet(zeta))
    u = dd.solve(problem, tol=1e-5, seed=seed)

    s = radius / debye + np.linspace(0, 5.5, 300) ** 2
    profile = integrate.solve_bvp(
        lambda s, v: [v[1], np.sinh(v[0]) - 2 * v[1] / s],
        lambda a, b: [a[0] - zeta / thermal, b[0]],
        s,
        np.exp(s[0] - s) * [[3], [-3]],
        tol=1e-9,
        max_nodes=50_000,
    ).sol
    points, r = around(center, radius)
    assert np.abs(u(points) - thermal * profile(r / debye)[0]).max() <= 1e-5 * zeta
    charge = -4 * np.pi * radius**2 * thermal / debye * profile(s[0])[1]
    assert u.flux("ball") == pytest.approx(charge, rel=1e-4)


def test_a_floating_ball_in_a_graded_medium(seed, tmp_path):
    """β = 1 + 1/r gives r(r + 1)u′ = −1."""
    medium = dd.Elliptic(1 + 1 / sp.sqrt(x**2 + y**2 + z**2))
    problem = dd.Problem(SPACE - dd.Ball(ORIGIN, 1), medium, dd.Floating(4 * np.pi))
    u = dd.solve(problem, tol=1e-7, seed=seed)
    points, r = around(ORIGIN, 1, 1e4)
    u.save(tmp_path / "u.npz")
    loaded = dd.load(tmp_path / "u.npz")
    again = dd.solve(problem, loaded.report.settings, seed=seed)
    assert len(again.report.history) == 1
    for own in u, loaded, again:
        assert np.abs(own(points) - np.log1p(1 / r)).max() <= 1e-7 * np.log(2)


def test_a_turned_ellipsoid_with_a_robin_surface(seed):
    turn = np.linalg.qr(np.random.default_rng(2).normal(size=(3, 3)))[0]
    body = dd.Ellipsoid((0.1, 0, 0), (1, 0.9, 1.15), turn)
    exact = (1 + x / (3 + x**2 + y**2 + z**2)) / sp.sqrt(1 + x**2 + y**2 + z**2)
    source = exact**3 - sum(exact.diff(c, 2) for c in (x, y, z))
    value = sp.lambdify((x, y, z), exact)
    slope = sp.lambdify((x, y, z), [exact.diff(c) for c in (x, y, z)])
    surface = dd.Robin(2, lambda p, n: (slope(*p) * n).sum(0) + 2 * value(*p))
    equation = dd.Elliptic(source=source, reaction=lambda p, u: u**3)
    u = dd.solve(dd.Problem(SPACE - body, equation, surface), tol=3e-3, seed=seed)
    assert u.error(exact, "max") <= 3e-3


def test_a_graded_lens_scatters_as_its_partial_waves_do(seed):
    k, center = 1.5, np.array([0.3, 0, 0.2])
    square = sum((c - own) ** 2 for c, own in zip((x, y, z), center, strict=True))
    lens = dd.Helmholtz(dd.Piecewise({dd.Ball(center, 1): k * sp.sqrt(2 - square)}, k))
    incident = sp.exp(sp.I * k * (z - center[2]))
    u = dd.solve(dd.Problem(SPACE, lens, at_infinity=incident), tol=1e-3, seed=seed)

    angles = np.linspace(0, np.pi, 7)
    exact = 0
    for n in range(8):
        # The regular solution is r^n e^(−kr²/2) M(a, b, kr²).
        a, b = (n + 1.5 - k) / 2, n + 1.5
        slope = n - k + 2 * k * a / b * special.hyp1f1(a + 1, b + 1, k) / special.hyp1f1(a, b, k)
        j, y_ = (
            k * f(n, k, True) - slope * f(n, k)
            for f in (special.spherical_jn, special.spherical_yn)
        )
        exact += 1j * (2 * n + 1) / k * j / (j + 1j * y_) * special.eval_legendre(n, np.cos(angles))
    directions = np.array([np.sin(angles), 0 * angles, np.cos(angles)])
    found = u.far_field(directions) * np.exp(1j * k * center @ directions)
    assert np.abs(found - exact).max() <= 1e-3 * np.abs(exact).max()


def test_a_charge_in_a_coated_core(seed):
    """A point charge at the centre, with β = 2, then 1/r, then 3."""
    r = sp.sqrt(x**2 + y**2 + z**2)
    beta = dd.Piecewise({dd.Ball(ORIGIN, 1): 2, dd.Ball(ORIGIN, 2): 1 / r}, 3)
    equation = dd.Elliptic(beta, source=dd.PointSource(ORIGIN, 4 * np.pi))
    u = dd.solve(dd.Problem(SPACE, equation), tol=1e-6, seed=seed)
    points, r = around(ORIGIN, 0.1, 100)
    exact = 1 / (3 * r.clip(2)) + np.log(2 / r.clip(1, 2)) + (1 / r.clip(0, 1) - 1) / 2
    assert np.abs(u(points) - exact).max() <= 1e-6 * (1 / 6 + np.log(2))


@pytest.mark.parametrize("k", [2, 10])
def test_a_gaussian_source_radiates(k, seed):
    width = 0.2
    source = sp.exp(-(x**2 + y**2 + z**2) / (2 * width**2)) / (2 * np.pi * width**2) ** 1.5
    u = dd.solve(dd.Problem(SPACE, dd.Helmholtz(k, source=source)), tol=1e-4, seed=seed)
    points, r = around(ORIGIN, 1e-3, reach=1e5)
    a, b = k * width / 2**0.5, r / width / 2**0.5
    exact = np.exp(1j * k * r - a**2) - np.exp(-(b**2)) * special.wofz(a + 1j * b).real
    exact /= 4 * np.pi * r
    assert np.abs(u(points) - exact).max() <= 1e-4 * np.abs(exact).max()
