import numpy as np
import pytest
import sympy as sp
from cases import DISK, HALF_LINE, R2, case, from_formula, t, true_error, x
from scipy import special

import ddrann_fem as dd


def check(reference, tol, seed, method=None):
    u = dd.solve(reference.problem, method, tol=tol, seed=seed)
    assert true_error(u, reference, 4000) <= min(tol, 10 * u.report.error_estimate)
    return u


@pytest.mark.parametrize("name", ["T1", "T2", "T3"])
def test_reference_problems_hold_everywhere(name, seed):
    assert check(case(name), 1e-6, seed).report.window is None


def test_waves_leave_a_window_without_reflection(seed):
    u = check(case("T1"), 1e-6, seed, dd.Collocation(window=dd.Box(-6, 6)))
    assert "window" in str(u.report) and u.error(case("T1").formula, "H1") < 1e-5
    for arguments, message in ((6.1, 1), "window"), ((0, 2.1), "t_end"), ((0,), "Give t"):
        with pytest.raises(dd.ProblemError, match=message):
            u(*arguments)


def test_a_long_flight_gets_a_window_by_itself(seed):
    reference = from_formula(dd.Space(1), dd.Schrodinger(), case("T1").formula, t_end=50)
    u = check(reference, 1e-5, seed)
    assert u.report.window.lo[0] < -5
    again = dd.solve(reference.problem, u.report.settings, seed=seed)
    assert len(again.report.history) == 1 and true_error(again, reference) <= 1e-5


def test_a_coherent_state_swings_in_its_trap(seed):
    exact = sp.exp(
        -((x - 2 * sp.cos(2 * t)) ** 2) / 2 - sp.I * (t + 2 * x * sp.sin(2 * t) - sp.sin(4 * t))
    )
    check(from_formula(dd.Space(1), dd.Schrodinger(x**2), exact, t_end=10), 1e-6, seed)


def test_sources_and_boundary_data_that_keep_changing(seed):
    exact = sp.cos(t - x) * sp.exp(-x) + sp.sin(t / 3) / (1 + x) ** 2
    u = check(
        from_formula(HALF_LINE, dd.Heat(1 + sp.exp(-x), 0.1), exact, ["xmin"], t_end=60), 1e-6, seed
    )
    assert u.flux("xmin", 5.0) == pytest.approx(
        float(-2 * exact.diff(x).subs({x: 0, t: 5})), abs=1e-4
    )


def test_heat_around_a_hole(seed):
    exact = sp.exp(-R2 / (2 + 4 * t)) / (2 + 4 * t)
    check(from_formula(DISK, dd.Heat(), exact, t_end=5), 1e-4, seed)


def test_a_potential_that_depends_on_time(seed):
    exact = sp.exp(-(x**2) / (1 + 4 * sp.I * t) - sp.I * sp.sin(t)) / sp.sqrt(1 + 4 * sp.I * t)
    check(from_formula(dd.Space(1), dd.Schrodinger(sp.cos(t)), exact, t_end=0.3), 1e-5, seed)


def test_heat_over_eight_decades(seed):
    exact = sp.exp(-(x**2) / (1 + 4 * t)) / sp.sqrt(1 + 4 * t)
    check(from_formula(dd.Space(1), dd.Heat(), exact, t_end=1e8, scale=30), 1e-6, seed)


def test_a_flux_that_is_switched_on(seed):
    problem = dd.Problem(HALF_LINE, dd.Heat(), dd.Neumann(1), initial=0, t_end=30)
    times = np.array([0, 1e-9, 1e-6, 1e-3, 1, 30])
    assert (
        np.abs(dd.solve(problem, tol=1e-4, seed=seed)(0, times) - 2 * np.sqrt(times / np.pi)).max()
        < 6e-4
    )


def test_a_jump_at_the_start_is_left_out_and_named(seed):
    problem = dd.Problem(HALF_LINE, dd.Heat(), dd.Dirichlet(1), initial=0, t_end=1)
    u = dd.solve(problem, seed=seed)
    assert u.report.margin == 1e-3 and "'xmin'" in str(u.report).split("left out")[1]
    p, times = np.meshgrid(np.geomspace(1e-3, 9, 30), np.geomspace(1e-3, 1, 30))
    assert np.abs(u(p[None], times) - special.erfc(p / np.sqrt(4 * times))).max() < 1e-6


def test_a_front_between_two_limits(seed):
    problem = dd.Problem(
        dd.Space(1), dd.Heat(), at_infinity=sp.tanh(x), initial=sp.erf(x), t_end=20
    )
    u = dd.solve(problem, tol=1e-6, seed=seed)
    assert u.error(sp.erf(x / sp.sqrt(1 + 4 * t)), "max") <= 1e-6
    assert u(np.zeros((1, 3, 1)), np.arange(4)).shape == (3, 4)


def test_the_settings_of_heat_keep_its_tolerance(seed):
    u = dd.solve(case("T2").problem, tol=1e-2, seed=seed)
    assert (
        dd.solve(case("T2").problem, u.report.settings, seed=seed).report.history
        == u.report.history
    )
