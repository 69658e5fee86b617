"""Bad input gets a clear error, and ordinary habits just work."""

import math
import signal
import subprocess
import sys

import numpy as np
import pytest
import skfem
import sympy as sp
from cases import DISK, HALF_LINE, case, t, x, y
from scipy import special

import ddrann_fem as dd
from ddrann_fem.expert import Region, TensorFeatures

ZERO = dd.Dirichlet(0)


def solve(domain=DISK, conditions=ZERO, **data):
    return dd.solve(dd.Problem(domain, dd.Elliptic(**{"gamma": 1, **data}), conditions))


BAD = {
    "'body'. Did you mean 'body'": lambda: solve(conditions={"bdy": ZERO}),
    "no condition on 'body'": lambda: solve(conditions=None),
    "must be Dirichlet": lambda: solve(conditions={"body": 1}),
    "dimension 3 cannot be cut": lambda: dd.Space(2) - dd.Ball((0, 0, 0), 1),
    "differ in dimension": lambda: dd.Box((0, 0), 1),
    "domain's dimension": lambda: solve(beta=dd.Piecewise({dd.Box(0, 1): 2}, 1)),
    "must be 2 entries": lambda: solve(velocity=[1, 2, 3]),
    "depends on z": lambda: solve(source=sp.Symbol("z")),
    "depends on t": lambda: solve(source=sp.exp(-t - x**2 - y**2)),
    "transpose": lambda: solve()(np.ones((5, 2))),
    "finite real": lambda: solve()(np.array([np.nan, 1])),
    "returned shape": lambda: solve(source=lambda p: np.exp(-p)),
    "one argument": lambda: solve(source=lambda x, y: x),
    "NaN or infinite": lambda: solve(
        source=lambda p: np.exp(-(p[0] ** 2) - p[1] ** 2) * np.log(p[0])
    ),
    "'body' is NaN": lambda: solve(conditions=dd.Dirichlet(lambda p: np.sqrt(p[0]))),
    "finite number": lambda: solve(source="x + 1"),
    "beta must be positive, but": lambda: dd.Elliptic(0),
    r"positive \(definite\), but is -": lambda: solve(beta=x),
    r"positive \(definite\), but is \[": lambda: solve(beta=[[1, 2], [2, 1]]),
    "k must be positive": lambda: dd.Helmholtz(-1),
    "radius must be one positive": lambda: dd.Ball((0, 0), -1),
    "orthonormal": lambda: dd.Ellipsoid((0, 0), (1, 2), [[1, 1], [0, 1]]),
    "crosses or touches itself": lambda: dd.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]),
    "three distinct": lambda: dd.Polygon([(0, 0), (1, 1), (0, 0)]),
    "box from .* is empty": lambda: dd.Box(1, 0),
    "domain is empty": lambda: solve(dd.Box((0, 0), (1, 1)) - dd.Ball((0, 0), 2)),
    "tol = 0 is impossible": lambda: dd.solve(case("P1").problem, tol=0),
    "tol = 1e-20 is impossible": lambda: dd.solve(case("P1").problem, tol=1e-20),
    "tolerance by name": lambda: dd.solve(case("P1").problem, 1e-6),
    "seed": lambda: dd.solve(case("P1").problem, seed=-1),
    "linear. Drop it": lambda: dd.solve(case("P1").problem, guess=1),
    "executor must be": lambda: dd.solve(case("P1").problem, executor=2),
    "both initial= and t_end=": lambda: dd.Problem(dd.Space(1), dd.Heat(), initial=0),
    "no time derivative": lambda: dd.Problem(dd.Space(1), dd.Elliptic(), t_end=1),
    "steady problems": lambda: dd.solve(case("P5").problem, dd.PetrovGalerkin()),
    "no holes": lambda: dd.solve(case("P2").problem, dd.PetrovGalerkin(cut=9)),
    "do not cover": lambda: dd.solve(
        case("P1").problem, dd.Collocation(regions=[Region(dd.Box(0, 1))])
    ),
    "'gaussian', 'tanh'": lambda: TensorFeatures(5, "relu"),
    "not linear": lambda: dd.Problem(
        dd.Space(1), dd.WeakForm(skfem.BilinearForm(lambda u, v, w: u * u * v))
    ),
    "w.x only": lambda: dd.Problem(
        dd.Space(1), dd.WeakForm(skfem.BilinearForm(lambda u, v, w: w.h * u * v))
    ),
    "no boundary named 'top'": lambda: solve().flux("top"),
    "'L2', 'H1', 'max'": lambda: solve().error(x, "l1"),
    "zero wherever it was probed": lambda: solve(
        dd.Space(1), source=lambda p: np.exp(-((p[0] - 1e9) ** 2))
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_the_cause(message):
    with pytest.raises(dd.ProblemError, match=message):
        BAD[message]()


@pytest.mark.parametrize(
    "source",
    [
        lambda p: math.exp(-(p[0] ** 2) - p[1] ** 2),
        lambda p: np.exp(-(np.linalg.norm(p) ** 2)),
        lambda p: np.exp(-np.sum(p**2)) + 0 * p[0],
        lambda p: np.exp(-(p[0] ** 2) - p[1] ** 2) if abs(p[0]) < 20 else 0,
        lambda p: list(np.exp(-(p[0] ** 2) - p[1] ** 2).reshape(-1)),
        sp.exp(-(sp.Symbol("x", positive=True) ** 2) - sp.Symbol("y") ** 2),
    ],
)
def test_ways_to_write_a_function(source):
    u = dd.solve(
        dd.Problem(dd.Space(2), dd.Elliptic(lambda p: 1, np.float32(1), source=source)), tol=1e-4
    )
    assert u((0, 0)) == pytest.approx(np.exp(0.25) * special.exp1(0.25) / 4, rel=1e-4)


def test_functions_in_1d_and_with_time_or_normal():
    for source in lambda x: np.exp(-2 * x), lambda x: math.exp(-2 * x):
        u = solve(HALF_LINE, dd.Neumann(lambda x, n: 2 / 3 * n[0]), source=source)
        assert u(np.arange(3)) == pytest.approx(-np.exp(-2 * np.arange(3)) / 3, abs=1e-6)
    wall = dd.Dirichlet(lambda x, t: math.exp(t))
    problem = dd.Problem(HALF_LINE, dd.Heat(), wall, initial=lambda x: np.exp(-x[0]), t_end=1)
    assert dd.solve(problem)([1], 1) == pytest.approx(1, abs=3e-6)


@pytest.mark.parametrize(
    ("limit", "name", "method"),
    [
        ({"unknowns": 100}, "A4", None),
        ({"memory": 1e5}, "L1", None),
        ({"memory": 1e4}, "A4", None),
        ({}, "A4", dd.Collocation(regions=[Region(None, TensorFeatures(10**5))])),
        ({}, "P4", dd.Hermite(5000)),
        ({}, "A4", dd.PetrovGalerkin(cut=1, cells=10**4, features=9)),
        ({}, "A4", dd.Collocation(interior=10**10, features=9)),
        ({}, "A4", dd.Collocation(features=10**5)),
    ],
)
def test_limits_stop_a_job_before_it_allocates(limit, name, method):
    with dd.limits(**limit), pytest.raises(dd.LimitError, match="dd.limits"):
        dd.solve(case(name).problem, method)


def test_a_limit_met_while_refining_keeps_the_best_solution():
    with (
        dd.limits(unknowns=250),
        pytest.raises(dd.ConvergenceError, match="unknowns limit") as caught,
    ):
        dd.solve(case("A3").problem, tol=1e-9)
    assert caught.value.solution(0) == pytest.approx(1, abs=1e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_solve():
    script = """if True:
        import ddrann_fem as dd, numpy as np
        def source(x):
            print(flush=True)
            return 1 / (1 + (x**2).sum(0))
        dd.solve(dd.Problem(dd.Space(3), dd.Elliptic(gamma=1, source=source)), tol=1e-10)
    """
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        for _ in range(20):
            child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate()[1]
