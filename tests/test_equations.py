"""Magnets, contrasts in density, and heat that flows or is switched."""

import numpy as np
import pytest
import sympy as sp
from numpy import inf, pi
from scipy import special

import ddrann_fem as dd

x, y, z, t = sp.symbols("x y z t")
LINE = dd.Box(0, inf)


def test_magnetised_ball(seed):
    magnet = dd.Piecewise({dd.Ball((0, 0, 0), 1): (0, 0, 1)})
    u = dd.solve(dd.Problem(dd.Space(3), dd.Elliptic(polarization=magnet)), tol=1e-8, seed=seed)
    p = np.random.default_rng(seed).normal(size=(3, 500))
    exact = p[2] / 3 / np.linalg.norm(p, axis=0).clip(1) ** 3
    assert np.abs(u(p) - exact).max() < 1e-8 / 3


def test_bar_magnet(seed):
    """At its centre, each pole face is seen under the angle 2·arctan(1/2)."""
    magnet = dd.Piecewise({dd.Box((-0.01, -0.02), (0.01, 0.02)): (0, 9e5)})
    u = dd.solve(dd.Problem(dd.Space(2), dd.Elliptic(polarization=magnet)), seed=seed)
    assert u.grad([0, 0])[1] == pytest.approx(9e5 * 2 * np.arctan(0.5) / pi, 1e-5)


def test_polarization_counts_in_conditions_and_fluxes(tmp_path, seed):
    """u = −x e^(−x) / 2 has the flux u′ − P, with P = −e^(−x)."""
    equation = dd.Elliptic(gamma=1, polarization=-sp.exp(-x))
    u = dd.solve(dd.Problem(LINE, equation, dd.Dirichlet(0)), seed=seed)
    u.save(tmp_path / "u.npz")
    assert [u.flux("xmin"), dd.load(tmp_path / "u.npz").flux("xmin")] == pytest.approx(
        [-0.5] * 2, 1e-5
    )
    v = dd.solve(dd.Problem(LINE, equation, dd.Neumann(-0.5)), seed=seed)
    assert v(1.0) == pytest.approx(-0.5 / np.e, 1e-6)


def test_sound_through_a_slab(seed):
    k, inner, ratio, slab = 2.0, 3.0, 0.2, dd.Box(0, 1)
    equation = dd.Helmholtz(dd.Piecewise({slab: inner}, k), beta=dd.Piecewise({slab: 7 * ratio}, 7))
    u = dd.solve(dd.Problem(dd.Space(1), equation, at_infinity=sp.exp(1j * k * x)), seed=seed)
    m = ratio * inner / k
    passed = 1 / (np.cos(inner) - 0.5j * (m + 1 / m) * np.sin(inner))
    assert u(1.0) == pytest.approx(passed, abs=2e-6)
    assert u.far_field(1) == pytest.approx(passed * np.exp(-1j * k) - 1, abs=2e-6)


@pytest.mark.parametrize("peclet", [1, 20])
def test_tracer_in_a_column(peclet, seed):
    """Ogata and Banks."""
    v, length = 1e-5, 2.0
    d, end = v * length / peclet, length / v
    problem = dd.Problem(LINE, dd.Heat(d, velocity=v), dd.Dirichlet(1), initial=0, t_end=end)
    u = dd.solve(problem, seed=seed)
    p = np.geomspace(1e-5, 20, 300)
    for time in end * np.array([1e-3, 0.1, 1]):
        ahead, behind = ((p + s * v * time) / (2 * np.sqrt(d * time)) for s in (-1, 1))
        exact = (special.erfc(ahead) + np.exp(-(ahead**2)) * special.erfcx(behind)) / 2
        assert np.abs(u(p, time) - exact).max() < 1e-6


def test_square_wave_with_a_narrow_margin(seed):
    wave = dd.Dirichlet(sp.sign(sp.sin(2 * pi * t)))
    u = dd.solve(dd.Problem(LINE, dd.Heat(), wave, initial=0, t_end=1.2), seed=seed, margin=1e-5)
    p = np.geomspace(1e-6, 10, 200)
    for time in 1.2e-5, 0.5, 0.500013, 1.2:
        steps = [(start, step) for start, step in ((0, 1), (0.5, -2), (1, 2)) if start < time]
        exact = sum(step * special.erfc(p / (2 * np.sqrt(time - start))) for start, step in steps)
        assert np.abs(u(p, time * (1 - 1e-12)) - exact).max() < 1e-6
    assert u.report.margin == 1e-5
    with pytest.raises(dd.ProblemError, match="margin"):
        dd.solve(dd.Problem(LINE, dd.Elliptic(gamma=1), dd.Dirichlet(1)), margin=0)
