"""Reference problems with known answers, and an error measure that does not use the library's."""

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import special

import ddrann_fem as dd

x, y, z, t = sp.symbols("x y z t", real=True)
inf = np.inf
HALF_LINE = dd.Box(0, inf)
QUARTER = dd.Box((0, 0), (inf, inf))
ELLIPSE = dd.Ellipsoid((5, 4), (3, 1), np.pi / 4, name="ellipse")
DISK = dd.Space(2) - dd.Ball((0, 0), 1, name="body")
BALL = dd.Space(3) - dd.Ball((0, 0, 0), 1, name="body")
SCREENED = dd.Elliptic(gamma=1)
SQUARE_CAPACITY = special.gamma(0.25) ** 2 / (4 * np.pi**1.5)
CUBE_CAPACITY = 0.66067815


class Case(NamedTuple):
    problem: dd.Problem
    exact: object  # a function of the points and, if there is one, of t
    formula: object = None
    background: object = None  # u∞, as a function of the points
    scale: float = 1.0
    center: tuple = (0.0,)


def from_formula(domain, equation, formula, neumann=(), t_end=None, **placement):
    problem = dd.manufactured(domain, equation, formula, neumann, t_end)
    function = sp.lambdify([*(x, y, z)[: domain.dim], t], formula, ["scipy", "numpy"])
    return Case(problem, lambda p, t=0.0: function(*p, t), formula, **placement)


def radius(p):
    return np.linalg.norm(p, axis=0)


def scattering(dim, k, hard=False):
    """A plane wave along x meets the unit disk or ball."""
    n = np.arange(int(k + 4 * k ** (1 / 3) + 25))[:, None]
    if dim == 2:
        regular, weight = (special.jvp if hard else special.jv)(n, k), np.where(n, 2, 1)
        outgoing = (special.h1vp if hard else special.hankel1)(n, k)
    else:
        regular, weight = special.spherical_jn(n, k, hard), 2 * n + 1
        outgoing = regular + 1j * special.spherical_yn(n, k, hard)
    coefficients = -weight * 1j**n * regular / outgoing

    def incident(p):
        return np.exp(1j * k * p[0])

    def exact(p):
        r, order = radius(p), n + (dim - 2) / 2
        waves = special.hankel1(order, k * r) * (np.pi / (2 * k * r)) ** ((dim - 2) / 2)
        angles = (
            np.cos(n * np.arctan2(p[1], p[0])) if dim == 2 else special.eval_legendre(n, p[0] / r)
        )
        return incident(p) + (coefficients * waves * angles).sum(0)

    condition = dd.Neumann(0) if hard else dd.Dirichlet(0)
    problem = dd.Problem(
        DISK if dim == 2 else BALL, dd.Helmholtz(k), condition, at_infinity=incident
    )
    return Case(problem, exact, background=incident)


def with_data(domain, equation, exact):
    return Case(dd.Problem(domain, equation, dd.Dirichlet(exact)), exact)


def grounded_ball():
    problem = dd.Problem(BALL, dd.Elliptic(), dd.Dirichlet(0), at_infinity=-z)
    return Case(problem, lambda p: -p[2] * (1 - radius(p) ** -3), background=lambda p: -p[2])


def dielectric_disk():
    beta = dd.Piecewise({dd.Ball((0, 0), 1): 5}, 1)
    problem = dd.Problem(dd.Space(2), dd.Elliptic(beta), at_infinity=-x)
    return Case(
        problem, lambda p: p[0] * (2 / 3 / radius(p).clip(1) ** 2 - 1), background=lambda p: -p[0]
    )


def charged_square():
    """The Schwarz–Christoffel map of the outside of the unit disk gives the solution."""
    square = dd.Polygon([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)], name="body")
    domain = dd.Space(2) - square
    problem = dd.Problem(domain, dd.Elliptic(), dd.Dirichlet(1), at_infinity=dd.Logarithmic())

    def exact(p):
        a, b = np.sort(np.abs(p), axis=0)[::-1]
        target, corner = a + 1j * b, 0.5 + 0.5j
        w = target / SQUARE_CAPACITY * 1.05
        # Near the corner the map is like a power 3/2, which gives Newton's method its start.
        start = (np.abs(target - corner) / SQUARE_CAPACITY * 0.75) ** (2 / 3)
        turn = np.exp(2j / 3 * (np.angle(target - corner) - np.pi / 4))
        w = np.where(start < 0.4, np.exp(0.25j * np.pi) * (1 + start * turn), w)
        for _ in range(40):
            value = SQUARE_CAPACITY * w * special.hyp2f1(-0.5, -0.25, 0.75, -(w**-4))
            w = w - (value - target) / (SQUARE_CAPACITY * np.sqrt(1 + w**-4))
            w = w / np.minimum(np.abs(w), 1)
        return 1 + np.where(start > 0, np.log(np.abs(w)), 0) / np.log(SQUARE_CAPACITY)

    return Case(problem, exact)


def half_space():
    domain = dd.Box((-inf, -inf, 0), (inf, inf, inf))
    problem = dd.Problem(domain, dd.Elliptic(source=sp.exp(-(x**2 + y**2 + z**2))), dd.Neumann(0))
    return Case(problem, lambda p: np.sqrt(np.pi) / 4 * special.erf(radius(p)) / radius(p))


def two_balls():
    """Kelvin's series of image charges gives the solution."""
    left, right = (dd.Ball((side, 0, 0), 1, name="body") for side in (-1.5, 1.5))

    def exact(p):
        charge, position, total = 1.0, 1.5, 0.0
        for _ in range(60):
            for side in (-position, position):
                total = total + charge / radius(p - np.array([[side], [0], [0]]))
            charge, position = -charge / (1.5 + position), 1.5 - 1 / (1.5 + position)
        return total

    return Case(dd.Problem(dd.Space(3) - left - right, dd.Elliptic(), dd.Dirichlet(1)), exact)


R2, R3 = x**2 + y**2, x**2 + y**2 + z**2
BUILDERS = {
    "P1": lambda: from_formula(HALF_LINE, SCREENED, 1 / (1 + x)),
    "P2": lambda: from_formula(
        QUARTER - ELLIPSE - dd.Ball((1, 1), 1, name="disk"),
        SCREENED,
        sp.exp(-(x + y) / 2) * sp.sin(x + y),
        ["disk"],
        scale=5,
    ),
    "P3": lambda: from_formula(
        dd.Space(2) - ELLIPSE - dd.Ball((-2, -2), 2, name="disk"),
        SCREENED,
        sp.exp(-R2 / 10) * sp.sin(x + y) * sp.sin(x - y),
        ["disk"],
        scale=4,
    ),
    "P4": lambda: from_formula(dd.Space(3), SCREENED, sp.exp(-R3) * sp.sin(x + y + z)),
    "P5": lambda: from_formula(dd.Space(1), dd.Schrodinger(), sp.exp(-(x**2) + sp.I * t), t_end=2),
    "A2": lambda: from_formula(dd.Space(2), SCREENED, (1 + x / sp.sqrt(1 + R2)) / (1 + R2)),
    "A3": lambda: from_formula(HALF_LINE, SCREENED, (1 + x) ** sp.Rational(-2, 3)),
    "A4": lambda: from_formula(QUARTER, SCREENED, 1 / ((1 + x) ** 2 + (1 + y) ** 2)),
    "A5": lambda: from_formula(
        HALF_LINE,
        dd.Elliptic(2 + sp.sin(x) * sp.exp(-x), 1),
        sp.exp(-x) * sp.cos(3 * x) + 1 / (1 + x) ** 2,
        ["xmin"],
    ),
    "Y1": lambda: with_data(DISK, SCREENED, lambda p: special.k0(np.hypot(p[0] - 0.3, p[1] - 0.2))),
    "L1": lambda: with_data(
        BALL,
        dd.Elliptic(),
        lambda p: ((p[0] - 0.3) ** 2 + (p[1] - 0.2) ** 2 + (p[2] - 0.1) ** 2) ** -0.5,
    ),
    "L2": grounded_ball,
    "L3": charged_square,
    "L4": dielectric_disk,
    "L5": half_space,
    "L6": lambda: from_formula(
        dd.Box((0, 0), (inf, 1)),
        dd.Elliptic(),
        sp.exp(-sp.pi * x) * sp.sin(sp.pi * y)
        + 0.3 * sp.exp(-3 * sp.pi * x) * sp.sin(3 * sp.pi * y),
    ),
    "L7": two_balls,
    "H1": lambda: scattering(2, 10),
    "H3": lambda: scattering(3, 5),
    "H4": lambda: scattering(2, 50),
    "N1": lambda: from_formula(
        HALF_LINE,
        dd.Elliptic(reaction=lambda p, u: np.sinh(u)),
        4 * sp.atanh(sp.exp(-x) * sp.tanh(1)),
    ),
    "N3": lambda: from_formula(
        DISK, dd.Elliptic(gamma=1, reaction=lambda p, u: u**3), (2 + x / sp.sqrt(R2)) / R2
    ),
    "T1": lambda: from_formula(
        dd.Space(1),
        dd.Schrodinger(),
        sp.exp((-(x**2) + 3 * sp.I * x - 9 * sp.I * t) / (1 + 4 * sp.I * t))
        / sp.sqrt(1 + 4 * sp.I * t),
        t_end=2,
        scale=5,
    ),
    "T2": lambda: from_formula(
        HALF_LINE,
        dd.Heat(),
        x * sp.exp(-(x**2) / (1 + 4 * t)) / (1 + 4 * t) ** 1.5,
        t_end=100,
        scale=5,
    ),
    "T3": lambda: from_formula(
        dd.Space(2), dd.Heat(), sp.exp(-R2 / (1 + 4 * t)) / (1 + 4 * t), t_end=10, scale=2
    ),
    "packet": lambda: from_formula(
        dd.Space(2),
        dd.Schrodinger(),
        sp.exp((-R2 + 3 * sp.I * x - 9 * sp.I * t) / (1 + 4 * sp.I * t)) / (1 + 4 * sp.I * t),
        t_end=2,
        scale=2,
    ),
}


@cache
def case(name):
    return BUILDERS[name]()


def true_error(u, case, count=20_000):
    """max|u − exact| / max|exact − u∞| on the boundaries and at random, out to 1e6 scales."""
    problem, rng = case.problem, np.random.default_rng(12345)
    dim, domain = problem.dim, problem.domain
    units = rng.normal(size=(dim, count))
    radii = np.where(
        rng.random(count) < 0.7, 4 * rng.random(count), 10 ** rng.uniform(-2, 6, count)
    )
    center = np.reshape(case.center, (-1, 1))
    clouds = [center + case.scale * radii * units / radius(units)]
    clouds.append(clouds[0][:, : count // 10].clip(*np.array(domain.box.bounds)[:, :, None]))
    for hole in domain.holes:  # where random lines through its box enter it
        lo, hi = (end[:, None] for end in hole.bounds)
        start, end = lo + (hi - lo) * rng.uniform(-0.5, 1.5, (2, dim, count // 10))
        segment, fraction, normal = hole.cross(start, end)
        clouds.append(
            start[:, segment] + fraction * (end - start)[:, segment] + 1e-13 * hole.size * normal
        )
        clouds += [
            hole.corners + hole.size * 10.0**-k * rng.normal(size=hole.corners.shape)
            for k in range(1, 12)
        ]
    p = np.hstack(clouds)
    p = p[:, domain.contains(p)]
    if u.report.window is not None:
        p = p[:, u.report.window.contains(p)]
    times = (
        []
        if problem.t_end is None
        else [problem.t_end * rng.uniform(-0.1, 1.05, p.shape[1]).clip(0, 1) ** 2]
    )
    with np.errstate(all="ignore"):
        exact = np.nan_to_num(case.exact(p, *times))
    known = 0 if case.background is None else case.background(p)
    level = (
        1 + np.log1p(radius(p) / case.scale)
        if isinstance(problem.at_infinity, dd.Logarithmic)
        else 1
    )
    return float(
        (np.abs(u(p, *times) - exact) / level).max() / (np.abs(exact - known) / level).max()
    )
