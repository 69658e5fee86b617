"""Small, late and distant features are found, in whatever data they are."""

import numpy as np
import pytest
import sympy as sp
from cases import HALF_LINE, t, true_error, x
from numpy import inf, pi
from random_cases import random_case
from scipy import integrate, special

import ddrann_fem as dd

UPPER = dd.Box((-inf, 0), (inf, inf))


@pytest.mark.parametrize(
    "heater",
    [
        dd.Piecewise({dd.Ball((50, 0), 0.1): 1}),
        sp.Piecewise((1, abs(x - 50) < 0.1), (0, True)),
    ],
    ids=["shape", "formula"],
)
def test_a_small_heater_on_a_wall(heater, seed):
    problem = dd.Problem(UPPER, dd.Elliptic(gamma=1), dd.Neumann(heater))
    peak = 2 / pi * special.iti0k0(0.1)[1]
    assert dd.solve(problem, tol=1e-3, seed=seed)([50, 0]) == pytest.approx(peak, rel=1e-3)


def test_a_narrow_peak_in_alpha(seed):
    # u = 1 + w/(w + y + i(x − c)) has a Robin coefficient that is known in closed form.
    y, width = sp.Symbol("y"), 0.02
    exact = 1 + width * (width + y) / ((width + y) ** 2 + (x - 7) ** 2)
    alpha = ((1 + exact.diff(y)) / exact).subs(y, 0)
    problem = dd.Problem(UPPER, dd.Elliptic(), dd.Robin(alpha, 1), at_infinity=1)
    assert dd.solve(problem, tol=1e-3, seed=seed)([7, 0]) == pytest.approx(2, abs=1e-3)


def test_a_pulse_in_a_source(seed):
    pulse = 100 * sp.exp(-(x**2) - ((t - 4.3) / 0.005) ** 2)
    problem = dd.Problem(dd.Space(1), dd.Heat(source=pulse), initial=sp.exp(-(x**2)), t_end=10)
    added = integrate.quad(lambda s: np.exp(-s * s) / 2 / np.sqrt(1.8 - 0.02 * s), -8, 8)[0]
    assert dd.solve(problem, tol=1e-4, seed=seed)(0, 4.5) == pytest.approx(
        19**-0.5 + added, abs=1e-4
    )


def test_a_train_of_pulses_on_a_wall(seed):
    times, width = np.array([0.15, 0.45, 0.75]), 5e-4
    flux = sum(sp.exp(-(((t - c) / width) ** 2)) / width for c in times)
    problem = dd.Problem(HALF_LINE, dd.Heat(), dd.Neumann(flux), initial=0, t_end=1)
    duhamel = lambda s: np.exp(-s * s) * sum((pi * (1 - times - width * s)) ** -0.5)  # noqa: E731
    expected = integrate.quad(duhamel, -8, 8)[0]
    assert dd.solve(problem, tol=1e-5, seed=seed)(0, 1) == pytest.approx(expected, abs=1e-3)


def test_a_heater_that_is_switched_off(seed):
    flux = dd.Neumann(sp.Piecewise((1, t < 0.3), (0, True)))
    u = dd.solve(dd.Problem(HALF_LINE, dd.Heat(), flux, initial=0, t_end=1), seed=seed)
    assert u(0, 1) == pytest.approx(2 * (1 - 0.7**0.5) / pi**0.5, abs=1e-6)


def test_a_jump_in_beta_is_refused_unless_it_is_a_material():
    beta = lambda p: np.where(p[1] < 0, 1.0, 5.0)  # noqa: E731
    problem = dd.Problem(dd.Space(2) - dd.Ball((0, 0), 1), dd.Elliptic(beta, 1), dd.Dirichlet(1))
    with pytest.raises(dd.ProblemError, match="Piecewise"):
        dd.solve(problem, tol=1e-3)


def test_a_background_that_is_singular_in_a_material_is_refused():
    beta = dd.Piecewise({dd.Ball((0, 0, 0), 1): 1.001}, 1)
    charge = (x**2 + sp.Symbol("y") ** 2 + sp.Symbol("z") ** 2) ** -0.5
    with pytest.raises(dd.ProblemError, match="at_infinity"):
        dd.solve(dd.Problem(dd.Space(3), dd.Elliptic(beta), at_infinity=charge), tol=1e-4)


@pytest.mark.parametrize("tol", [None, 1e-6])
def test_settings_meet_a_fresh_inventory(tol, seed):
    def problem(source):
        return dd.Problem(HALF_LINE, dd.Elliptic(gamma=1, source=source), dd.Dirichlet(1))

    settings = dd.solve(problem(sp.exp(-(x**2))), seed=seed).report.settings
    u = dd.solve(problem(sp.exp(-4 * (x - 60) ** 2)), settings, tol=tol, seed=seed)
    assert u(60) == pytest.approx(pi**0.5 / 4 * special.erfcx(0.25), abs=1e-6)


def test_settings_on_another_domain(seed):
    def problem(start):
        return dd.Problem(dd.Box(start, inf), dd.Elliptic(gamma=1), dd.Dirichlet(1))

    u = dd.solve(problem(1), dd.solve(problem(0), seed=seed).report.settings, tol=1e-6)
    assert u.error(sp.exp(1 - x), "max") <= 1e-6


@pytest.mark.parametrize("gamma", [1e-6, 1e-10])
def test_a_decay_length_far_beyond_the_data(gamma, seed):
    source = dd.Piecewise({dd.Box(-1, 1): 1})
    u = dd.solve(dd.Problem(dd.Space(1), dd.Elliptic(gamma=gamma, source=source)), seed=seed)
    assert u(0) == pytest.approx(-np.expm1(-(gamma**0.5)) / gamma, rel=1e-6)


def test_a_body_that_is_flush_with_a_wall(seed):
    # The face that a material shares with the wall has the wall's condition, and no other.
    beta = dd.Piecewise({dd.Box(0, 1): 4}, 1)
    problem = dd.Problem(
        HALF_LINE, dd.Elliptic(beta, dd.Piecewise({dd.Box(0, 1): 0}, 1)), dd.Neumann(1)
    )
    assert dd.solve(problem, seed=seed)([0, 1]) == pytest.approx([1.25, 1], abs=1.25e-6)


def test_an_electrode_that_is_flush_with_a_wall(seed):
    """A band of half-width 1 at potential 1 has u = 1 − Re acosh(x + iy)/ln 2."""
    domain = UPPER - dd.Box((-1, -1), (1, 0), name="band")
    walls = {"ymin": dd.Neumann(0), "band": dd.Dirichlet(1)}
    problem = dd.Problem(domain, dd.Elliptic(), walls, at_infinity=dd.Logarithmic())
    u = dd.solve(problem, tol=1e-3, seed=seed)
    assert u([0, 1]) == pytest.approx(1 - np.arcsinh(1) / np.log(2), abs=3e-3)
    assert u.flux("band") == pytest.approx(pi / np.log(2), rel=3e-3)


def test_rounding_in_a_distant_tail_is_no_singular_point(seed):
    reference = random_case(1, 111)
    assert true_error(dd.solve(reference.problem, tol=1e-8, seed=seed), reference) <= 1e-8


@pytest.mark.parametrize(("far", "precision"), [(1e2, float), (1e6, float), (0, np.float32)])
def test_rounding_in_boundary_data_is_no_seam(far, precision):
    def dipole(p):
        return ((p[0] - far) / ((p[0] - far) ** 2 + (p[1] - far) ** 2)).astype(precision)

    domain = dd.Space(2) - dd.Ball((far, far), 1)
    with dd.limits(unknowns=300):
        u = dd.solve(dd.Problem(domain, dd.Elliptic(), dd.Dirichlet(dipole)), tol=1e-5)
    assert u([far + 2, far]) == pytest.approx(0.5, abs=1e-5)


def test_a_small_step_on_a_large_level_is_a_seam():
    ambient = 101325.0
    pressure = dd.Dirichlet(lambda p: ambient + 2.0 * (np.abs(p[0]) < 1))
    u = dd.solve(dd.Problem(UPPER, dd.Elliptic(), pressure, at_infinity=ambient), tol=1e-3)
    assert u([0, 1]) - ambient == pytest.approx(1, abs=2e-3)
