import numpy as np
import pytest
import sympy as sp
from cases import HALF_LINE, R2, x
from scipy import optimize, special

import ddrann_fem as dd

LINE, PLANE = dd.Space(1), dd.Space(2)


def test_the_oscillator_has_its_multiplicities_and_orthonormal_modes(seed):
    states = dd.eigensolve(dd.Problem(PLANE, dd.Elliptic(0.5, R2 / 2)), 6, tol=1e-8, seed=seed)
    assert states.values == pytest.approx([1, 2, 2, 3, 3, 3], rel=1e-8)
    grid = np.mgrid[-7:7:71j, -7:7:71j].reshape(2, -1)
    values = np.array([mode(grid) for mode in states.modes])
    assert np.abs(values @ values.T * 0.04 - np.eye(6)).max() < 1e-7
    assert states.modes[0].error(sp.exp(-R2 / 2) / sp.sqrt(sp.pi), "max") < 1e-8


def test_hydrogen(seed):
    problem = dd.Problem(HALF_LINE, dd.Elliptic(0.5, -1 / x), dd.Dirichlet(0))
    states = dd.eigensolve(problem, 5, tol=1e-8, seed=seed)
    assert states.values == pytest.approx(-0.5 / np.arange(1, 6) ** 2, rel=1e-8)
    assert states.modes[0].error(2 * x * sp.exp(-x), "max") < 1e-7


def test_a_complex_potential(seed):
    states = dd.eigensolve(dd.Problem(LINE, dd.Elliptic(1, sp.I * x**2)), 10, tol=1e-8, seed=seed)
    assert states.values == pytest.approx(np.exp(0.25j * np.pi) * (2 * np.arange(10) + 1), rel=1e-8)


def test_values_near_a_target(seed):
    states = dd.eigensolve(dd.Problem(LINE, dd.Schrodinger((x - 40) ** 2)), 3, near=20.9, seed=seed)
    assert states.values == pytest.approx([21, 19, 23], rel=1e-6)


def test_a_hole_at_a_node_of_the_oscillator(seed):
    # (1 − r²) e^(−r²/2) vanishes on the unit circle and nowhere outside it.
    problem = dd.Problem(PLANE - dd.Ball((0, 0), 1), dd.Schrodinger(R2), dd.Dirichlet(0))
    assert dd.eigensolve(problem, 1, seed=seed).values == pytest.approx([6], rel=1e-6)


def test_a_square_well(seed):
    well = dd.Schrodinger(dd.Piecewise({dd.Ball((0, 0), 1): -4}, 0))
    (value,) = dd.eigensolve(dd.Problem(PLANE, well), 1, seed=seed).values
    k, kappa = np.sqrt(4 + value), np.sqrt(-value)
    assert k * special.j1(k) / special.j0(k) == pytest.approx(
        kappa * special.k1(kappa) / special.k0(kappa), rel=1e-5
    )


@pytest.mark.parametrize(("depth", "expected"), [(6, [-4, -1]), (0.11, [-0.01]), (-1, [])])
def test_too_few_bound_states(depth, expected, seed):
    with pytest.raises(dd.ConvergenceError, match=f"Only {len(expected)} bound") as caught:
        dd.eigensolve(dd.Problem(LINE, dd.Schrodinger(-depth / sp.cosh(x) ** 2)), 4, seed=seed)
    assert caught.value.solution.values == pytest.approx(expected, rel=1e-6)


def test_data_must_be_zero():
    with pytest.raises(dd.ProblemError, match="homogeneous"):
        dd.eigensolve(dd.Problem(HALF_LINE, dd.Elliptic(1, x), dd.Dirichlet(1)), 1)


def test_a_state_that_is_bound_to_a_robin_wall(seed):
    slope = lambda e: 2 * special.poch((1 - e) / 4, 0.5) - 5  # noqa: E731
    problem = dd.Problem(HALF_LINE, dd.Schrodinger(x**2), dd.Robin(-5, 0))
    (value,) = dd.eigensolve(problem, 1, seed=seed).values
    assert value == pytest.approx(optimize.brentq(slope, -40, -10), rel=1e-6)


def test_a_coulomb_well_in_a_wide_trap(seed):
    # To first order, the trap adds ⟨x²⟩ = 3/Z² to −Z²/2.
    problem = dd.Problem(HALF_LINE, dd.Elliptic(0.5, x**2 - 200 / x), dd.Dirichlet(0))
    assert dd.eigensolve(problem, 1, seed=seed).values == pytest.approx([-2e4 + 3 / 4e4], rel=1e-6)


@pytest.mark.parametrize("symbolic", [True, False])
def test_a_narrow_deep_well_comes_before_the_levels_of_a_wide_one(symbolic, seed):
    potential = -6 / sp.cosh(x) ** 2 - 2 * 200**2 / sp.cosh(200 * (x - 25)) ** 2
    equation = dd.Schrodinger(potential if symbolic else sp.lambdify(x, potential))
    values = dd.eigensolve(dd.Problem(LINE, equation), 3, seed=seed).values
    assert values == pytest.approx([-(200**2), -4, -1], rel=1e-6)


def test_the_l_shaped_membrane(seed):
    membrane = dd.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])
    found = dd.eigensolve(dd.Problem(membrane, dd.Elliptic(), dd.Dirichlet(0)), 1, seed=seed)
    assert found.values[0] == pytest.approx(9.6397238440219, 1e-6)
