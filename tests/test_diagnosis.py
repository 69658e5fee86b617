"""A solve that fails names the cause, and its estimate still holds."""

import numpy as np
import pytest
import sympy as sp
from cases import DISK, HALF_LINE, x, y

import ddrann_fem as dd


def failure(problem, tol, seed, unknowns=1_000_000):
    with dd.limits(unknowns=unknowns), pytest.raises(dd.ConvergenceError) as caught:
        dd.solve(problem, tol=tol, seed=seed)
    return caught.value


def test_a_cusp_in_dirichlet_data(seed):
    problem = dd.Problem(DISK, dd.Elliptic(), dd.Dirichlet(sp.sign(y) * abs(y) ** 0.1))
    error = failure(problem, 1e-6, seed, 6000)
    assert "data on 'body'" in str(error)
    assert error.solution.report.error_estimate > 1e-2


def test_a_jump_in_a_function(seed):
    source = lambda p: 1.0 * ((p**2).sum(0) < 1)  # noqa: E731
    error = failure(dd.Problem(dd.Space(2), dd.Elliptic(gamma=1, source=source)), 1e-8, seed, 8000)
    assert "Piecewise" in str(error)


def test_a_narrow_gap_is_not_called_a_jump(seed):
    height = 1 + 1e-8
    air = dd.Space(3) - dd.Ball((0, 0, height), 1, name="a") - dd.Ball((0, 0, -height), 1, name="b")
    problem = dd.Problem(air, dd.Elliptic(), {"a": dd.Dirichlet(1), "b": dd.Dirichlet(-1)})
    message = str(failure(problem, 1e-6, seed, 1200))
    assert "narrow gap" in message and "Piecewise" not in message


def test_rounding(seed):
    error = failure(dd.Problem(HALF_LINE, dd.Elliptic(gamma=1), dd.Dirichlet(1)), 1e-16, seed)
    assert "jump" not in str(error)
    assert error.solution.error(sp.exp(-x), "max") <= max(
        error.solution.report.error_estimate, 1e-14
    )


def test_a_norm_that_cannot_be_integrated_says_so(seed):
    u = dd.solve(dd.Problem(HALF_LINE, dd.Elliptic(gamma=1), dd.Dirichlet(1)), seed=seed)
    noise = lambda p: np.exp(-p[0]) * np.abs(np.sin(1e7 * p[0] ** 2)) ** -0.9  # noqa: E731
    with pytest.raises(dd.ConvergenceError, match="integra"):
        u.error(noise)
