"""Smooth bodies that are thin, slender, or close together."""

import numpy as np
import pytest
import sympy as sp
from numpy import inf, pi
from scipy import special
from scipy.spatial.transform import Rotation

import ddrann_fem as dd

x, y, z = sp.symbols("x y z")
AIR = dd.Space(3)
LAPLACE = dd.Elliptic()
TURN = Rotation.from_rotvec([0.3, 0.5, 0.8]).as_matrix()
SHAPES = [(1, 0.01, 0.01), (1, 1, 0.01), (0.01, 0.5, 1), (1, 0.1, 0.01)]


def depolarisation(axes, j):
    return np.prod(axes) / 3 * special.elliprd(*np.roll(np.square(axes), -j - 1))


def kelvin(gap):
    """The charge of a unit ball at 1, facing one at −1."""
    alpha = np.arccosh(1 + gap / 2)
    return 4 * pi * np.sinh(alpha) * (1 / np.sinh(alpha * np.arange(1, 700 / alpha))).sum()


@pytest.mark.parametrize("axes", SHAPES)
def test_a_charged_ellipsoid(axes, seed):
    body = dd.Ellipsoid((1, 2, 3), axes, TURN)
    u = dd.solve(dd.Problem(AIR - body, LAPLACE, dd.Dirichlet(1)), seed=seed)
    squares = np.square(axes)
    for shift in 1e-7, 1e-3, 1, 1e4:
        units = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
        points = body.center[:, None] + TURN * np.sqrt(squares + shift) @ np.c_[units, np.eye(3)]
        exact = special.elliprf(*squares + shift) / special.elliprf(*squares)
        assert u(points) == pytest.approx(exact, abs=1e-6)
    assert u.flux("ellipsoid") == pytest.approx(4 * pi / special.elliprf(*squares), rel=1e-6)


@pytest.mark.parametrize("axes", SHAPES[:2])
@pytest.mark.parametrize("beta, j", [(0, 2), (10, 0)])
def test_an_ellipsoid_in_a_field(axes, beta, j, seed):
    body = dd.Ellipsoid((0, 0, 0), axes, TURN)
    field = TURN[:, j] @ [x, y, z]
    problem = dd.Problem(AIR - body, LAPLACE, dd.Neumann(0), at_infinity=field)
    if beta:
        problem = dd.Problem(AIR, dd.Elliptic(dd.Piecewise({body: beta}, 1)), at_infinity=field)
    u = dd.solve(problem, tol=1e-4, seed=seed)
    rise = axes[j] * (1 / (1 + (beta - 1) * depolarisation(axes, j)) - 1)
    assert u(TURN[:, j] * axes[j]) - axes[j] == pytest.approx(rise, rel=1e-4)


def test_a_screened_needle_obeys_reciprocity(seed):
    air = AIR - dd.Ellipsoid((0, 0, 0), (1, 0.01, 0.01), name="needle")
    place = np.array([0.4, 0.5, 0.2])
    u = dd.solve(dd.Problem(air, dd.Elliptic(gamma=1), dd.Dirichlet(1)), tol=1e-4, seed=seed)
    equation = dd.Elliptic(gamma=1, source=dd.PointSource(place))
    v = dd.solve(dd.Problem(air, equation, dd.Dirichlet(0)), tol=1e-4, seed=seed)
    assert v.flux("needle") == pytest.approx(-u(place), rel=1e-3)


@pytest.mark.parametrize("beta", [None, 100])
def test_a_blade_along_a_field(beta, seed, tmp_path):
    blade = dd.Ellipsoid((0, 0), (1, 1e-3))
    problem = dd.Problem(dd.Space(2) - blade, LAPLACE, dd.Dirichlet(0), at_infinity=x)
    share = 1
    if beta:
        equation = dd.Elliptic(dd.Piecewise({blade: beta}, 1))
        problem = dd.Problem(dd.Space(2), equation, at_infinity=x)
        share = 1 - 1 / (1 + (beta - 1) * 1e-3 / 1.001)
    dd.solve(problem, seed=seed).save(tmp_path / "u.npz")
    w = 1.001 / 2 * np.outer(1 + np.geomspace(1e-9, 100, 30), np.exp(1j * np.linspace(0, 3, 40)))
    points = w + (1 - 1e-6) / (4 * w)
    exact = (points - share * 1.001 / (2 * w)).real
    found = dd.load(tmp_path / "u.npz")([points.real, points.imag])
    assert found == pytest.approx(exact, abs=1e-6 * share)


def test_a_hard_blade_scatters_what_it_removes_from_a_wave(seed):
    air = dd.Space(2) - dd.Ellipsoid((0, 0), (1, 1e-3), 0.4)
    problem = dd.Problem(air, dd.Helmholtz(6), dd.Neumann(0), at_infinity=sp.exp(6 * sp.I * y))
    u = dd.solve(problem, seed=seed)
    angles = 2 * pi * np.arange(64) / 64
    power = 2 * pi * np.mean(np.abs(u.far_field([np.cos(angles), np.sin(angles)])) ** 2)
    lost = -np.sqrt(8 * pi / 6) * (np.exp(0.25j * pi) * u.far_field([0, 1])).real
    assert power == pytest.approx(lost, rel=1e-6)


@pytest.mark.parametrize("gap", [3e-2, 1e-3])
def test_two_close_balls(gap, seed):
    center = (1 + gap / 2) * TURN[:, 0]
    air = AIR - dd.Ball(center, 1, name="a") - dd.Ball(-center, 1, name="b")
    problem = dd.Problem(air, LAPLACE, {"a": dd.Dirichlet(1), "b": dd.Dirichlet(-1)})
    u = dd.solve(problem, seed=seed)
    assert u.flux("a") == pytest.approx(kelvin(gap), rel=1e-6)
    midplane = TURN[:, 1:] @ np.outer([0.6, 0.8], np.geomspace(1e-4, 10, 50))
    assert np.abs(u(midplane)).max() <= 1e-6


def test_a_ball_just_above_the_ground(seed):
    air = dd.Box((-inf, -inf, 0), (inf, inf, inf)) - dd.Ball((0, 0, 1.0005), 1)
    problem = dd.Problem(air, LAPLACE, {"ball": dd.Dirichlet(1), "zmin": dd.Dirichlet(0)})
    assert dd.solve(problem, seed=seed).flux("ball") == pytest.approx(kelvin(1e-3), rel=1e-6)


def test_a_wire_that_nearly_touches_its_shield(seed):
    cable = dd.Ball((0, 0), 2, name="shield") - dd.Ball((0.999, 0), 1, name="wire")
    problem = dd.Problem(cable, LAPLACE, {"wire": dd.Dirichlet(1), "shield": dd.Dirichlet(0)})
    exact = 2 * pi / np.arccosh((5 - 0.999**2) / 4)
    assert dd.solve(problem, seed=seed).flux("wire") == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("beta", [1e3, 1e-3])
def test_a_thin_shell_in_a_field(beta, seed):
    shell = dd.Piecewise({dd.Ball((0, 0, 0), 0.999): 1, dd.Ball((0, 0, 0), 1): beta}, 1)
    u = dd.solve(dd.Problem(AIR, dd.Elliptic(shell), at_infinity=x), tol=1e-5, seed=seed)
    inside = 9 * beta / ((2 * beta + 1) * (beta + 2) - 2 * 0.999**3 * (beta - 1) ** 2)
    assert u([0.9, 0, 0]) == pytest.approx(0.9 * inside, abs=1e-5 * (1 - inside))
