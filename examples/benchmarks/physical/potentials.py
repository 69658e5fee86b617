"""Steady fields in the plane and in space."""

import numpy as np
import sympy as sp
from numpy import inf, pi
from scipy import constants, special

import ddrann_fem as dd

from .measure import PLANE, SPACE, Physical, distance, offset, physical, x, y, z

MU0, EPS0 = constants.mu_0, constants.epsilon_0
GROUND = dd.Box((-inf, -inf), (inf, 0))


def disk_potential(p, center, radius):
    """The solution of −Δu = 1/(πa²) in a disk that is −ln(r)/2π outside it."""
    r = distance(p, center)
    return ((1 - (r / radius) ** 2).clip(0) / 2 - np.log(r.clip(radius))) / (2 * pi)


def joukowski(p, center, a, b):
    """The position as a complex number, and where it lies when the ellipse is the unit circle."""
    w = np.array([1, 1j]) @ offset(p, center)
    focus = np.sqrt(a * a - b * b)
    return w, (w + np.sqrt(w - focus) * np.sqrt(w + focus)) / (a + b)


@physical
def wire_far_from_the_origin():
    center, radius = (350.0, 12.0), 0.015
    wind = 4.0 * x
    problem = dd.Problem(
        PLANE - dd.Ball(center, radius), dd.Elliptic(), dd.Neumann(0), at_infinity=wind
    )

    def exact(p):
        return 4 * (p[0] + radius**2 * (p[0] - center[0]) / distance(p, center) ** 2)

    return Physical(problem, exact, [(center, radius)], background=lambda p: 4 * p[0])


@physical
def district_heating_pipe():
    depth, radius = 0.9, 0.16
    soil = GROUND - dd.Ball((25, -depth), radius, name="pipe")
    walls = {"pipe": dd.Dirichlet(363.0), "ymax": dd.Dirichlet(281.0)}
    problem = dd.Problem(soil, dd.Elliptic(1.6), walls, at_infinity=281.0)
    focus = np.sqrt(depth**2 - radius**2)

    def exact(p):
        ratio = distance(p, (25, focus)) / distance(p, (25, -focus))
        return 281 + 82 * np.log(ratio) / np.arccosh(depth / radius)

    return Physical(problem, exact, [((25, -depth), radius)], 1e-8, lambda p: 281)


@physical
def elliptic_alumina_rod():
    a, b, ratio, field = 6e-3, 1.5e-3, 9.8, 2e5
    rod = dd.Ellipsoid((0, 0), (a, b))
    permittivity = dd.Piecewise({rod: ratio * EPS0}, EPS0)
    problem = dd.Problem(PLANE, dd.Elliptic(permittivity), at_infinity=-field * x)
    inner = (a + b) / (a + ratio * b)

    def exact(p):
        w, circle = joukowski(p, (0, 0), a, b)
        outer = w.real + (inner - 1) * a * (1 / circle).real
        return -field * np.where(rod.contains(p), inner * w.real, outer)

    return Physical(problem, exact, [((0, 0), a), ((0, 0), b)], background=lambda p: -field * p[0])


@physical
def strut_in_a_cross_flow():
    a, b, speed = 0.3, 0.04, 7.0
    water = PLANE - dd.Ellipsoid((0, -2), (a, b))
    problem = dd.Problem(water, dd.Elliptic(), dd.Neumann(0), at_infinity=speed * y)
    exact = lambda p: speed * (p[1] - a * (1 / joukowski(p, (0, -2), a, b)[1]).imag)
    return Physical(problem, exact, [((0, -2), a), ((0, -2), b)], background=lambda p: speed * p[1])


@physical
def cable_with_a_thin_distant_return():
    wires = [((0, 0), 0.02, 600), ((3, 0.4), 0.004, -600)]
    density = dd.Piecewise({dd.Ball(c, a): current / (pi * a * a) for c, a, current in wires}, 0)
    problem = dd.Problem(PLANE, dd.Elliptic(1 / MU0, source=density))
    exact = lambda p: MU0 * sum(current * disk_potential(p, c, a) for c, a, current in wires)
    return Physical(problem, exact, [wire[:2] for wire in wires], 1e-5)


@physical
def two_wires_over_iron():
    mu, radius = 200.0, 5e-3
    wires = [((-0.03, 0.02), 50), ((0.03, 0.02), -50)]
    density = dd.Piecewise({dd.Ball(c, radius): i / (pi * radius**2) for c, i in wires}, 0)
    reluctivity = dd.Piecewise({GROUND: 1 / (mu * MU0)}, 1 / MU0)
    problem = dd.Problem(PLANE, dd.Elliptic(reluctivity, source=density))

    def exact(p):
        direct = lambda q: MU0 * sum(i * disk_potential(q, c, radius) for c, i in wires)
        return direct(p) + (mu - 1) / (mu + 1) * direct(np.array([p[0], -np.abs(p[1])]))

    return Physical(problem, exact, [(c, radius) for c, _ in wires], 1e-5)


@physical
def rectangular_busbar():
    a, b, density = 0.04, 0.005, 2e6
    bar = dd.Piecewise({dd.Box((-a, -b), (a, b)): density}, 0)
    problem = dd.Problem(PLANE, dd.Elliptic(1 / MU0, source=bar), at_infinity=dd.Logarithmic())

    def primitive(u, v):  # of ln(u² + v²), in both
        arcs = u * u * np.arctan(v / u) + v * v * np.arctan(u / v)
        return u * v * (np.log(u * u + v * v) - 3) + arcs

    def exact(p):
        signs = [(i, j) for i in (1, -1) for j in (1, -1)]
        total = sum(i * j * primitive(p[0] + i * a, p[1] + j * b) for i, j in signs)
        distant = 8 * a * b * np.log(distance(p, (0, 0)))  # where the sum cancels
        return -MU0 * density / (4 * pi) * np.where(distance(p, (0, 0)) > 1e3 * a, distant, total)

    return Physical(problem, exact, [((0, 0), a), ((a, b), b)], 1e-4)


@physical
def well_field_beside_a_river():
    transmissivity, leakance, center, radius, rate = 8e-3, 2e-8, (400.0, 1500.0), 6.0, 0.05
    m = np.sqrt(leakance / transmissivity)
    pumping = dd.Piecewise({dd.Ball(center, radius): rate / (pi * radius**2)}, 0)
    equation = dd.Elliptic(transmissivity, leakance, source=pumping)
    problem = dd.Problem(dd.Box((0, -inf), (inf, inf)), equation, dd.Dirichlet(0))

    def drawdown(r):
        inner = 1 - m * radius * special.k1(m * radius) * special.i0(m * r.clip(max=radius))
        outer = m * radius * special.i1(m * radius) * special.k0(m * r)
        return rate / (pi * radius**2 * leakance) * np.where(r < radius, inner, outer)

    exact = lambda p: drawdown(distance(p, center)) - drawdown(distance(p, (-400, 1500)))
    return Physical(problem, exact, [(center, radius), (center, 500)], 1e-5)


@physical
def tube_through_a_plate_fin():
    sheet, loss, radius, contact = 205 * 2e-4, 2 * 45, 4.8e-3, 9000 * 2e-4
    m = np.sqrt(loss / sheet)
    fin = PLANE - dd.Ball((0.1, 0.2), radius)
    problem = dd.Problem(fin, dd.Elliptic(sheet, loss), dd.Robin(contact, contact * 40))
    size = contact * 40 / (sheet * m * special.k1(m * radius) + contact * special.k0(m * radius))
    exact = lambda p: size * special.k0(m * distance(p, (0.1, 0.2)))
    return Physical(problem, exact, [((0.1, 0.2), radius)], 1e-8)


@physical
def recharge_and_drain_strips():
    strips = [(100.0, 130.0, 2e-7), (400.0, 410.0, -6e-7)]
    inflow = sp.Piecewise(*((q, (x > lo) & (x < hi)) for lo, hi, q in strips), (0, True))
    problem = dd.Problem(GROUND, dd.Elliptic(1e-5), dd.Neumann(inflow))

    def exact(p):
        w = p[0] + 1j * np.abs(p[1])
        primitive = lambda s: ((w - s) * np.log(w - s)).real
        return sum(q * (primitive(hi) - primitive(lo)) for lo, hi, q in strips) / (pi * 1e-5)

    return Physical(problem, exact, [((115, 0), 15), ((405, 0), 5)], 1e-4)


@physical
def warm_lake_on_permafrost():
    place, width, gradient = 2500.0, 40.0, 0.025
    surface = dd.Dirichlet(265 + 11 / (1 + ((x - place) / width) ** 2))
    problem = dd.Problem(GROUND, dd.Elliptic(2.2), surface, at_infinity=265 - gradient * y)
    background = lambda p: 265 - gradient * p[1]

    def exact(p):
        return background(p) + 11 * width * (width - p[1]) / distance(p, (place, width)) ** 2

    return Physical(problem, exact, [((place, 0), width)], background=background)


@physical
def displaced_proton_beam():
    center, sigma, charge = (0.03, -0.01), 2e-4, 3e-9
    shape = sp.exp(-((x - center[0]) ** 2 + (y - center[1]) ** 2) / (2 * sigma**2))
    equation = dd.Elliptic(EPS0, source=charge / (2 * pi * sigma**2) * shape)
    problem = dd.Problem(PLANE, equation, at_infinity=dd.Logarithmic())

    def exact(p):
        r = distance(p, center)
        return -charge / (2 * pi * EPS0) * (np.log(r) + special.exp1(r * r / (2 * sigma**2)) / 2)

    return Physical(problem, exact, [(center, sigma)])


@physical
def earthing_spheroid():
    a, b, center = 1.2, 0.2, (0, 0, -30)
    soil = SPACE - dd.Ellipsoid(center, (b, b, a))
    problem = dd.Problem(soil, dd.Elliptic(0.01), dd.Dirichlet(5e3))
    focus = np.sqrt(a * a - b * b)

    def exact(p):
        half_sum = (distance(p, (0, 0, -30 + focus)) + distance(p, (0, 0, -30 - focus))) / 2
        return 5e3 * np.arctanh(focus / half_sum) / np.arctanh(focus / a)

    return Physical(problem, exact, [(center, a), (center, b)], 1e-4)


@physical
def catalyst_pellet():
    radius, diffusivity, rate, bulk = 1.5e-3, 2e-5, 0.04, 8.6
    gas = SPACE - dd.Ball((0, 0, 0.5), radius)
    problem = dd.Problem(gas, dd.Elliptic(diffusivity), dd.Robin(rate, 0), at_infinity=bulk)
    share = rate * radius / (diffusivity + rate * radius)
    exact = lambda p: bulk * (1 - share * radius / distance(p, (0, 0, 0.5)))
    return Physical(problem, exact, [((0, 0, 0.5), radius)], 1e-8, lambda p: bulk)


@physical
def electron_cloud():
    center, width = (4e-9, 0, 1e-9), 1.5e-10
    shape = sp.exp(-((x - 4e-9) ** 2 + y**2 + (z - 1e-9) ** 2) / width**2)
    density = -constants.e * shape / (np.sqrt(pi) * width) ** 3
    problem = dd.Problem(SPACE, dd.Elliptic(EPS0, source=density))

    def exact(p):
        r = distance(p, center)
        return -constants.e / (4 * pi * EPS0) * special.erf(r / width) / r

    return Physical(problem, exact, [(center, width)], 1e-3)


@physical
def hollow_iron_sphere():
    a, b, mu, field = 0.07, 0.1, 500.0, 40.0
    beta = dd.Piecewise({dd.Ball((0, 0, 0), a): MU0, dd.Ball((0, 0, 0), b): mu * MU0}, MU0)
    problem = dd.Problem(SPACE, dd.Elliptic(beta), at_infinity=-field * z)
    matching = [  # of u/z = c₀, then c₁ + c₂/r³, then 1 + c₃/r³
        [1, -1, -(a**-3), 0],
        [1, -mu, 2 * mu * a**-3, 0],
        [0, 1, b**-3, -(b**-3)],
        [0, mu, -2 * mu * b**-3, 2 * b**-3],
    ]
    c = np.linalg.solve(matching, [0, 0, 1, 1])

    def exact(p):
        r = distance(p, (0, 0, 0))
        return (
            -field * p[2] * np.select([r < a, r < b], [c[0], c[1] + c[2] / r**3], 1 + c[3] / r**3)
        )

    features = [((0, 0, 0), a), ((0, 0, 0), b)]
    return Physical(problem, exact, features, 1e-4, lambda p: -field * p[2])


@physical
def hemispherical_electrode():
    soil = dd.Box((-inf,) * 3, (inf, inf, 0)) - dd.Ball((12, 5, 0), 0.5, name="electrode")
    walls = {"zmax": dd.Neumann(0), "electrode": dd.Neumann(100 / (2 * pi * 0.25))}
    problem = dd.Problem(soil, dd.Elliptic(0.02), walls)
    exact = lambda p: 100 / (2 * pi * 0.02 * distance(p, (12, 5, 0)))
    return Physical(problem, exact, [((12, 5, 0), 0.5)])


@physical
def hot_inclusion_in_shale():
    conductivity = np.array([3.2, 3.2, 0.8])
    rock = SPACE - dd.Ellipsoid((0, 0, 0), (2, 2, 1))
    problem = dd.Problem(rock, dd.Elliptic(np.diag(conductivity)), dd.Dirichlet(70))
    exact = lambda p: 70 / distance(p / np.array([[2], [2], [1]]), (0, 0, 0))
    return Physical(problem, exact, [((0, 0, 0), 2), ((0, 0, 0), 1)], 1e-4)


@physical
def heated_tumour():
    conductivity, perfusion, radius, power = 0.5, 2000.0, 8e-3, 2e5
    m = np.sqrt(perfusion / conductivity)
    heating = dd.Piecewise({dd.Ball((0.05, 0, 0), radius): power}, 0)
    problem = dd.Problem(SPACE, dd.Elliptic(conductivity, perfusion, source=heating))

    def exact(p):
        s, edge = m * distance(p, (0.05, 0, 0)), m * radius
        inner = 1 - (1 + edge) * np.exp(-edge) * np.sinh(s.clip(max=edge)) / s
        outer = (edge * np.cosh(edge) - np.sinh(edge)) * np.exp(-s) / s
        return power / perfusion * np.where(s < edge, inner, outer)

    return Physical(problem, exact, [((0.05, 0, 0), radius)], 1e-3)
