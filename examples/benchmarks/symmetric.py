"""Problems with an axis, with layers, or with a flow, and their independent answers.

Each returns a `Check`. Run as a script, it prints the error and the time of each.
"""

import time
from typing import NamedTuple

import numpy as np
import sympy as sp
from cases import case, inf, true_error, y
from numpy import pi
from scipy import integrate, special

import ddrann_fem as dd

PLANE = dd.Space(2)
AXIS = dd.Axisymmetric()
LAPLACE = dd.Elliptic()


class Check(NamedTuple):
    """`error` takes a solution."""

    problem: dd.Problem
    tol: float
    error: object


def of_flux(name, exact):
    return lambda u: abs(u.flux(name) / exact - 1)


def like(name, problem):
    """The case in space, whose axis is its x."""
    whole = case(name)

    def turned(function):
        return function and (lambda p: function(np.array([p[1], p[0], 0 * p[0]])))

    flat = whole._replace(problem=problem, exact=turned(whole.exact))
    flat = flat._replace(background=turned(whole.background))
    return Check(problem, 1e-6, lambda u: true_error(u, flat, 4000))


def two_balls():
    air = PLANE - dd.Ball((0, 1.5), 1) - dd.Ball((0, -1.5), 1)
    return like("L7", dd.Problem(air, LAPLACE, dd.Dirichlet(1), symmetry=AXIS))


def soft_ball():
    air = PLANE - dd.Ball((0, 0), 1)
    wave = sp.exp(5j * y)
    problem = dd.Problem(air, dd.Helmholtz(5), dd.Dirichlet(0), at_infinity=wave, symmetry=AXIS)
    return like("H3", problem)


def disk_electrode():
    bath = dd.Box((0, 0), (inf, inf)).with_boundaries({"disk": dd.Ball((0, 0), 5e-6)})
    conditions = {"disk": dd.Dirichlet(1), "ymin": dd.Neumann(0)}
    return Check(dd.Problem(bath, LAPLACE, conditions, symmetry=AXIS), 1e-6, of_flux("disk", 2e-5))


def solenoid():
    current = dd.Piecewise({dd.Box((0.95, -1), (1.05, 1)): 10})
    problem = dd.Problem(PLANE, dd.Elliptic(source=current), symmetry=dd.Axisymmetric(1))
    exact = 10 * (np.arcsinh(1.05) - np.arcsinh(0.95))
    return Check(problem, 1e-6, lambda u: abs(2 * u.grad([0, 0])[0] / exact - 1))


def needle(aspect=50):
    focus = np.sqrt(1 - aspect**-2.0)
    air = PLANE - dd.Ellipsoid((0, 0), (1 / aspect, 1))
    problem = dd.Problem(air, LAPLACE, dd.Dirichlet(1), symmetry=AXIS)

    def exact(p):
        half_sum = (np.hypot(p[0], p[1] - focus) + np.hypot(p[0], p[1] + focus)) / 2
        return np.arctanh(focus / half_sum) / np.arctanh(focus)

    reference = case("L1")._replace(problem=problem, exact=exact)
    return Check(problem, 1e-6, lambda u: true_error(u, reference, 4000))


def surface_potential(resistivities, depths, r):
    """Of a unit current on layered ground: Stefanescu's integral, along a ray where it decays."""

    def transform(wave):
        value = resistivities[-1]
        for own, thickness in zip(resistivities[-2::-1], np.diff([0, *depths])[::-1], strict=True):
            share = np.tanh(wave * thickness)
            value = (value + own * share) / (1 + value * share / own)
        return value

    def integrand(s):
        wave = np.exp(s + 0.25j * pi) / r
        return (transform(wave) * special.hankel1(0, wave * r) * wave).real

    return integrate.quad_vec(integrand, -40, 4.5, epsrel=1e-12)[0] / (2 * pi)


def ground(resistivities, depths, dim=3):
    """The conductivity, with the depth along the last axis."""
    tops = (dd.Box([-inf] * dim, [inf] * (dim - 1) + [depth]) for depth in depths)
    layers = {top: 1 / own for top, own in zip(tops, resistivities, strict=False)}
    return dd.Piecewise(layers, 1 / resistivities[-1])


def sounding(resistivities, depths):
    equation = dd.Elliptic(ground(resistivities, depths), source=dd.PointSource((0, 0, 0)))
    problem = dd.Problem(dd.Box((-inf, -inf, 0), (inf, inf, inf)), equation, dd.Neumann(0))
    r = np.geomspace(0.1, 1e4, 60)

    def error(u):
        return np.abs(u([r, 0 * r, 0 * r]) / surface_potential(resistivities, depths, r) - 1).max()

    return Check(problem, 1e-5, error)


def microstrip():
    top = 1 + 35 / 127
    air = dd.Box((-inf, 0), (inf, inf))
    air = air - dd.Box((0.5, 1), (1.5, top), "plus") - dd.Box((-1.5, 1), (-0.5, top), "minus")
    board = dd.Piecewise({dd.Box((-inf, 0), (inf, 1)): 3.9}, 1)
    conditions = {"plus": dd.Dirichlet(1), "minus": dd.Dirichlet(-1), "ymin": dd.Dirichlet(0)}
    return Check(dd.Problem(air, dd.Elliptic(board), conditions), 1e-4, of_flux("plus", 10.5293))


BUILDERS = {
    "L7": two_balls,
    "H3": soft_ball,
    "D3": disk_electrode,
    "S1": solenoid,
    "needle": needle,
    "S2": lambda: sounding([100, 10], [5]),
    "four layers": lambda: sounding([100, 1, 100, 1], [2, 12, 42]),
    "S3": microstrip,
}


def main():
    dd.solve(soft_ball().problem, tol=0.1)  # for the imports
    print("case           tol    error  seconds")
    for name, build in BUILDERS.items():
        problem, tol, error = build()
        start = time.perf_counter()
        u = dd.solve(problem, tol=tol)
        seconds = time.perf_counter() - start
        print(f"{name:11}  {tol:.0e}  {error(u):.1e}  {seconds:7.2f}", flush=True)


if __name__ == "__main__":
    main()
