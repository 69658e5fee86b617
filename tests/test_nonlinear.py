import math

import numpy as np
import pytest
import sympy as sp
from cases import HALF_LINE, case, true_error, x

import ddrann_fem as dd


@pytest.mark.parametrize(
    ("name", "method"), [("N1", None), ("N3", None), ("N1", dd.PetrovGalerkin())]
)
def test_no_guess_is_needed(name, method, seed):
    assert true_error(dd.solve(case(name).problem, method, tol=1e-8, seed=seed), case(name)) < 1e-8


def test_a_vortex_tends_to_one(seed):
    equation = dd.Elliptic(1, 1 / x**2, -1 / x, reaction=lambda x, u: u**3 - u)
    u = dd.solve(
        dd.Problem(HALF_LINE, equation, dd.Dirichlet(0), at_infinity=1), tol=1e-8, seed=seed
    )
    assert u.grad(0)[0] == pytest.approx(0.58318949586, rel=1e-8)


def test_a_strong_boundary_layer_needs_damping(seed):
    problem = dd.Problem(
        HALF_LINE, dd.Elliptic(reaction=lambda x, u: math.sinh(u)), dd.Dirichlet(10)
    )
    u = dd.solve(problem, tol=1e-7, seed=seed)
    assert u.error(4 * sp.atanh(sp.exp(-x) * sp.tanh(2.5)), "max") < 1e-7


def test_a_guess_selects_the_soliton(seed):
    problem = dd.Problem(
        HALF_LINE, dd.Elliptic(gamma=1, reaction=lambda x, u: -2 * u**3), dd.Neumann(0)
    )
    u = dd.solve(problem, tol=1e-8, guess=1.1 * sp.exp(-(x**2) / 3), seed=seed)
    assert u.error(1 / sp.cosh(x), "max") < 1e-8
    assert dd.solve(problem, guess=u, seed=seed)(0) == pytest.approx(1, rel=1e-6)


def test_divergence_comes_with_the_history(seed):
    # u′² = u² − u⁴ has no solution that starts above 1.
    problem = dd.Problem(
        HALF_LINE, dd.Elliptic(gamma=1, reaction=lambda x, u: -2 * u**3), dd.Dirichlet(3)
    )
    with pytest.raises(dd.ConvergenceError, match="Newton") as caught:
        dd.solve(problem, seed=seed)
    assert len(caught.value.history) > 2 and np.isfinite(caught.value.solution(1.0))
