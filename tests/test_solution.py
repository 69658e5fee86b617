"""Evaluation and error norms."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import sympy as sp
from cases import DISK, case, t, x, y

import ddrann_fem as dd
from ddrann_fem.expert import HermiteGauss, LaguerreGauss, MappedLegendre


@cache
def solved(name):
    return dd.solve(case(name).problem, tol=1e-8)


def test_shapes_of_points_and_results():
    line, plane = solved("P1"), solved("L4")
    assert line(1).shape == () and line([1, 3]).shape == (2,) and line([[1, 3]]).shape == (2,)
    assert line.grad([1, 3]) == pytest.approx(np.array([[-1 / 4, -1 / 16]]), abs=1e-7)
    assert plane(np.ones((2, 3, 4))).shape == (3, 4) and plane.grad(np.ones((2, 3, 4))).shape == (
        2,
        3,
        4,
    )
    assert plane(np.empty((2, 0))).shape == plane([]).shape == line([]).shape == (0,)
    assert plane((0, 0)).dtype == float and solved("H1")((2, 0)).dtype == complex


def test_holes_are_nan_and_their_boundaries_are_not():
    angles = np.linspace(0, 7, 50)
    circle = np.array([np.cos(angles), np.sin(angles)])
    assert np.isnan(solved("H1")(0.999999 * circle)).all() and np.isnan(solved("P1")(-0.1))
    assert np.abs(solved("H1")(circle)).max() < 1e-8
    assert np.abs(solved("H1")(circle.astype(np.float32))).max() < 1e-5


def test_values_hold_however_far_out():
    r = 10.0 ** np.array([3, 9, 30, 100, 200, 300])
    assert np.abs(solved("P1")(r) - 1 / r).max() < 1e-6
    assert np.abs(solved("L1")([r, r, r]) * r - 3**-0.5)[:4].max() < 1e-3
    assert np.isfinite([solved(name)([r, r]) for name in ("A4", "Y1", "L4", "P3")]).all()


def test_norms_of_a_known_difference():
    exact = case("P1").formula + (1 + x) ** -0.75
    assert solved("P1").error(exact, relative=False) == pytest.approx(np.sqrt(2), rel=1e-5)
    assert solved("P1").error(exact, "H1", False) == pytest.approx(
        np.sqrt(2 + 0.75**2 / 2.5), rel=1e-5
    )
    assert solved("P1").error(exact, "max") == pytest.approx(0.5, rel=1e-6)
    assert solved("P1").error(lambda p: 2 / (1 + p[0]), "H1") == pytest.approx(0.5, rel=1e-6)


def test_the_default_rule_respects_holes():
    u = dd.solve(dd.Problem(DISK, dd.Elliptic(gamma=1), dd.Dirichlet(0)))
    assert u.error(1 / (x**2 + y**2), relative=False) == pytest.approx(np.sqrt(np.pi), rel=1e-6)


def test_norms_cover_time_and_ignore_the_background():
    exact = case("P5").formula + t * sp.exp(-(x**2))
    assert solved("P5").error(exact, relative=False) == pytest.approx(
        np.sqrt(8 / 3 * np.sqrt(np.pi / 2)), rel=1e-5
    )
    assert (
        solved("L2").error(case("L2").exact) < 1e-7
        and solved("H1").error(case("H1").exact, "max") < 1e-7
    )


@pytest.mark.parametrize(
    ("name", "rule", "bump", "square"),
    [
        ("P1", LaguerreGauss(300), sp.exp(-x), 0.5),
        ("P1", MappedLegendre(80), sp.exp(-x), 0.5),
        ("A2", HermiteGauss(60), sp.exp(-(x**2) - y**2), np.pi / 2),
        ("A2", MappedLegendre(80), sp.exp(-(x**2) - y**2), np.pi / 2),
    ],
)
def test_fixed_rules(name, rule, bump, square):
    error = solved(name).error(case(name).formula + bump, relative=False, quadrature=rule)
    assert error == pytest.approx(np.sqrt(square), rel=1e-6)


@pytest.mark.parametrize("name", ["L1", "H1", "L4"])
def test_a_divergent_norm_is_an_error(name):
    with pytest.raises(dd.ProblemError, match="diverges"):
        solved(name).error(case(name).exact)


@pytest.mark.parametrize("name", ["A4", "L4"])
def test_a_million_points_need_little_memory(name):
    u, points = solved(name), np.random.default_rng(0).uniform(0, 5, (2, 10**6))
    tracemalloc.start()
    values = u(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and np.abs(values - case(name).exact(points)).max() < 1e-7
