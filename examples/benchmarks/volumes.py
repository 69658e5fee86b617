"""Sources that fill space, with exact answers: in free space, by walls, layers and bodies.

Run as a script, it prints the error and the time of each automatic solve.
"""

import time
from itertools import product

import numpy as np
import sympy as sp
from cases import R3, SCREENED, Case, from_formula, inf, radius, true_error, x, y, z
from scipy import special

import ddrann_fem as dd

SPACE = dd.Space(3)
UPPER = dd.Box((-inf, -inf, 0), (inf, inf, inf))
OFF_CENTER = (0.3, -0.2, 0.1)


def cloud(center, width=1.0):
    """A Gaussian of height 1."""
    return sp.exp(-sum((s - c) ** 2 for s, c in zip((x, y, z), center, strict=False)) / width**2)


def distance(p, center):
    return radius(p - np.reshape(center, (-1, 1))).clip(1e-100)


def potential(p, center, width=1.0):
    """That of a `cloud` in free space."""
    r = distance(p, center)
    return width**3 * np.sqrt(np.pi) * special.erf(r / width) / (4 * r)


def clouds(*parts, **placement):
    """Each part has a centre, a width and a height."""
    source = sum(height * cloud(center, width) for center, width, height in parts)
    problem = dd.Problem(SPACE, dd.Elliptic(source=source))
    return Case(problem, lambda p: sum(h * potential(p, c, w) for c, w, h in parts), **placement)


def beside_a_ball(floating=False):
    """The cloud does not reach the unit ball, and so has the image of a point charge."""
    place, width = 3.0, 0.45
    charge = width**3 * np.sqrt(np.pi) / 4

    def exact(p):
        image = floating / radius(p) - 1 / distance(p, (1 / place, 0, 0))
        return potential(p, (place, 0, 0), width) + charge / place * image

    domain = SPACE - dd.Ball((0, 0, 0), 1)
    condition = dd.Floating() if floating else dd.Dirichlet(0)
    equation = dd.Elliptic(source=cloud((place, 0, 0), width))
    return Case(dd.Problem(domain, equation, condition), exact)


def beside_two_wires():
    """A beam of charge between two grounded wires. Multipoles are fitted to what it leaves."""
    wires = {-2 + 0j: 1.0, 2 + 0.5j: 0.6}
    beam, width, orders = 0.2 + 1.2j, 0.5, np.arange(1, 41)[:, None]

    def free(w):
        square = (np.abs(w - beam) / width).clip(1e-100) ** 2
        return -(width**2) / 4 * (np.log(square) + special.exp1(square))

    def multipoles(w):
        first, second = (np.log(np.abs(w - center)) for center in wires)
        powers = np.vstack([(size / (w - center)) ** orders for center, size in wires.items()])
        return np.vstack([np.ones(len(w)), first - second, powers.real, powers.imag]).T

    def neutral(w):
        return free(w) + width**2 / 2 * np.log(np.abs(w + 2))

    circle = np.exp(2j * np.pi * np.arange(200) / 200)
    rims = np.concatenate([center + size * circle for center, size in wires.items()])
    weights = np.linalg.lstsq(multipoles(rims), -neutral(rims), rcond=None)[0]

    def exact(p):
        w = p[0] + 1j * p[1]
        return neutral(w) + multipoles(w) @ weights

    domain = dd.Space(2)
    for center, size in wires.items():
        domain = domain - dd.Ball((center.real, center.imag), size)
    equation = dd.Elliptic(source=cloud((beam.real, beam.imag), width))
    return Case(dd.Problem(domain, equation, dd.Dirichlet(0), at_infinity=dd.Bounded()), exact)


def in_a_corner():
    """Between a grounded and an insulating wall."""
    width = 0.2

    def exact(p):
        images = product((1, -1), repeat=2)
        return sum(a * potential(p, (a, 1.5 * b, 0), width) for a, b in images)

    domain = dd.Box((0, 0, -inf), (inf, inf, inf))
    conditions = {"xmin": dd.Dirichlet(0), "ymin": dd.Neumann(0)}
    equation = dd.Elliptic(source=cloud((1, 1.5, 0), width))
    return Case(dd.Problem(domain, equation, conditions), exact)


def over_water():
    """An ion's cloud, 2 nm above a dielectric, in SI units."""
    vacuum, relative, height, width, density = 8.854e-12, 80, 2e-9, 4e-10, 4.5e8
    mirrored = (1 - relative) / (1 + relative)

    def exact(p):
        own, image = (potential(p, (0, 0, side * height), width) for side in (1, -1))
        return density / vacuum * (own + mirrored * np.where(p[2] > 0, image, own))

    beta = dd.Piecewise({UPPER: vacuum}, relative * vacuum)
    equation = dd.Elliptic(beta, source=density * cloud((0, 0, height), width))
    return Case(dd.Problem(SPACE, equation), exact, scale=height)


def charged_cube():
    """Nagy's formula for the potential of a uniform prism."""

    def antiderivative(a, b, c):
        r = np.sqrt(a * a + b * b + c * c)
        terms = ((a, b, c), (b, c, a), (c, a, b))
        return sum(
            u * v * np.arcsinh(w / np.hypot(u, v)) - w * w / 2 * np.arctan(u * v / (w * r))
            for u, v, w in terms
        )

    def exact(p):
        corners = product((0.5, -0.5), repeat=3)
        near = sum(np.sign(np.prod(c)) * antiderivative(*(np.c_[[c]].T - p)) for c in corners)
        return np.where(radius(p) < 100, near, 1 / radius(p)) / (4 * np.pi)

    source = dd.Piecewise({dd.Box((-0.5,) * 3, (0.5,) * 3): 1})
    return Case(dd.Problem(SPACE, dd.Elliptic(source=source)), exact, scale=0.4)


def bedded_rock():
    """A constant matrix β is a linear map away from the identity."""
    root = np.array([[1.0, 0.3, 0.0], [0.3, 0.8, 0.2], [0.0, 0.2, 0.6]])
    inverse = np.linalg.inv(root)
    source = sp.exp(-sum(s**2 for s in sp.Matrix(inverse) * sp.Matrix([x, y, z])))
    problem = dd.Problem(SPACE, dd.Elliptic(root @ root, source=source))
    return Case(problem, lambda p: potential(inverse @ p, (0, 0, 0)))


def heat_kernel():
    problem = dd.Problem(SPACE, dd.Heat(), initial=sp.exp(-R3), t_end=20)
    return Case(
        problem, lambda p, t: np.exp(-(radius(p) ** 2) / (1 + 4 * t)) / (1 + 4 * t) ** 1.5, scale=2
    )


GRADED = dd.Elliptic(1 + 1 / (1 + R3))
BUILDERS = {  # a tolerance, and the case
    "V1": (1e-6, lambda: clouds((OFF_CENTER, 1, 1))),
    "V2": (1e-6, lambda: from_formula(SPACE, SCREENED, (1 + R3) ** -0.75)),
    "V3": (1e-4, lambda: from_formula(SPACE, GRADED, (1 + R3) ** -0.5)),
    "V3 on a half-space": (1e-4, lambda: from_formula(UPPER, GRADED, (1 + R3) ** -0.5)),
    "three clouds": (
        1e-6,
        lambda: clouds((OFF_CENTER, 1, 1), ((4, 2, -1), 0.6, -2), ((-3, 4, 3), 0.8, 1), scale=2),
    ),
    "beside a ball": (1e-6, beside_a_ball),
    "beside a floating ball": (1e-5, lambda: beside_a_ball(floating=True)),
    "wires": (1e-8, beside_two_wires),
    "in a corner": (1e-5, in_a_corner),
    "over water": (1e-5, over_water),
    "charged cube": (1e-5, charged_cube),
    "bedded rock": (1e-4, bedded_rock),
    "heat kernel": (1e-5, heat_kernel),
}


def main():
    dd.solve(clouds((OFF_CENTER, 1, 1)).problem, tol=0.1)  # for the imports
    print("case                      tol    error  estimate   unknowns  seconds")
    for name, (tol, build) in BUILDERS.items():
        case = build()
        u = dd.solve(case.problem, tol=tol)
        report = u.report
        print(
            f"{name:22}  {tol:.0e}  {true_error(u, case):.1e}   {report.error_estimate:.1e}  "
            f"{report.unknowns:9}  {report.timings['total']:7.2f}",
            flush=True,
        )
    start = time.perf_counter()
    states = dd.eigensolve(dd.Problem(SPACE, dd.Elliptic(0.5, -1 / sp.sqrt(R3))), 5, tol=1e-5)
    error = np.abs(states.values / -0.5 - [1, 0.25, 0.25, 0.25, 0.25]).max()
    print(f"five states of hydrogen: error {error:.1e} in {time.perf_counter() - start:.1f} s")
    u = dd.solve(BUILDERS["V1"][1]().problem)
    points = np.random.default_rng(0).normal(0, 3, (3, 10**6))
    start = time.perf_counter()
    u(points)
    print(f"V1 at a million points: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
