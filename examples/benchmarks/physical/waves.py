"""Sound and radio waves."""

import numpy as np
import sympy as sp
from numpy import inf, pi
from scipy import special

import ddrann_fem as dd

from .measure import HALF_LINE, LINE, PLANE, SPACE, Physical, distance, offset, physical, x, z

ORDERS = np.arange(-40, 41)[:, None]


def polar(p, center):
    dx, dy = offset(p, center)
    return np.hypot(dx, dy), np.exp(1j * ORDERS * np.arctan2(dy, dx)) * 1j**ORDERS


@physical
def impedance_tube():
    k, admittance = 2 * pi * 800 / 343, 0.4 - 0.25j
    wall = dd.Robin(-1j * k * admittance, 0)
    problem = dd.Problem(HALF_LINE, dd.Helmholtz(k), wall, at_infinity=sp.exp(-1j * k * x))
    incident = lambda p: np.exp(-1j * k * p[0])
    exact = lambda p: incident(p) + (1 - admittance) / (1 + admittance) / incident(p)
    return Physical(problem, exact, [(0, 1 / k)], 1e-8, incident)


@physical
def driven_section_of_a_duct():
    k, place, half = 2 * pi * 120 / 343, 18.0, 0.05
    drive = dd.Piecewise({dd.Box(place - half, place + half): 900}, 0)
    problem = dd.Problem(LINE, dd.Helmholtz(k, drive))

    def exact(p):
        d = np.abs(p[0] - place)
        inner = np.exp(1j * k * half) * np.cos(k * d) - 1
        return 900 / k**2 * np.where(d < half, inner, 1j * np.sin(k * half) * np.exp(1j * k * d))

    return Physical(problem, exact, [(place, half), (place, 1 / k)])


@physical
def radar_on_a_mast():
    k, center, radius = 2 * pi * 3e9 / 2.998e8, (40.0, 3.0), 0.12
    air = PLANE - dd.Ball(center, radius)
    problem = dd.Problem(air, dd.Helmholtz(k), dd.Dirichlet(0), at_infinity=sp.exp(1j * k * x))
    incident = lambda p: np.exp(1j * k * p[0])

    def exact(p):
        r, turns = polar(p, center)
        weights = special.jv(ORDERS, k * radius) / special.hankel1(ORDERS, k * radius)
        scattered = (weights * special.hankel1(ORDERS, k * r) * turns).sum(0)
        return incident(p) - np.exp(1j * k * center[0]) * scattered

    return Physical(problem, exact, [(center, radius)], background=incident)


@physical
def microwaves_in_a_tree_trunk():
    k, radius = 2 * pi * 9e8 / 2.998e8, 0.09
    inner = k * np.sqrt(12 + 3j)
    wavenumber = dd.Piecewise({dd.Ball((0, 0), radius): inner}, k)
    problem = dd.Problem(PLANE, dd.Helmholtz(wavenumber), at_infinity=sp.exp(1j * k * x))
    incident = lambda p: np.exp(1j * k * p[0])
    a, b = k * radius, inner * radius
    slope = b * special.jvp(ORDERS, b) / special.jv(ORDERS, b)
    weights = -(a * special.jvp(ORDERS, a) - slope * special.jv(ORDERS, a))
    weights = weights / (a * special.h1vp(ORDERS, a) - slope * special.hankel1(ORDERS, a))
    on_rim = special.jv(ORDERS, a) + weights * special.hankel1(ORDERS, a)

    def exact(p):
        r, turns = polar(p, (0, 0))
        within = on_rim * special.jv(ORDERS, inner * r.clip(max=radius)) / special.jv(ORDERS, b)
        beyond = weights * special.hankel1(ORDERS, k * r.clip(radius))
        return np.where(r < radius, (within * turns).sum(0), incident(p) + (beyond * turns).sum(0))

    return Physical(problem, exact, [((0, 0), radius)], background=incident)


@physical
def road_noise_over_hard_ground():
    k, height, radius = 2 * pi * 100 / 343, 0.8, 0.15
    traffic = dd.Piecewise({dd.Ball((0, height), radius): 1}, 0)
    problem = dd.Problem(dd.Box((-inf, 0), (inf, inf)), dd.Helmholtz(k, traffic), dd.Neumann(0))

    def field(r):
        factor = 0.5j * pi * radius / k
        inner = factor * special.hankel1(1, k * radius) * special.j0(k * r) - k**-2
        outer = factor * special.j1(k * radius) * special.hankel1(0, k * r)
        return np.where(r < radius, inner, outer)

    exact = lambda p: field(distance(p, (0, height))) + field(distance(p, (0, -height)))
    return Physical(problem, exact, [((0, height), radius)], 1e-4)


@physical
def shaking_sphere():
    k, radius, push = 2 * pi * 2000 / 1480, 0.15, 998 * 30.0
    water = SPACE - dd.Ball((0, 0, -60), radius)
    problem = dd.Problem(water, dd.Helmholtz(k), dd.Neumann(lambda x, n: -push * n[2]))
    a = k * radius
    slope = k * (special.spherical_jn(1, a, True) + 1j * special.spherical_yn(1, a, True))

    def exact(p):
        s = k * distance(p, (0, 0, -60))
        return push / slope * np.exp(1j * s) * (s + 1j) / s**2 * k * (p[2] + 60) / s

    return Physical(problem, exact, [((0, 0, -60), radius)])


@physical
def sonar_on_a_gas_bladder():
    k, radius = 2 * pi * 38e3 / 1480, 0.02
    water = SPACE - dd.Ball((0, 0, 0), radius)
    problem = dd.Problem(water, dd.Helmholtz(k), dd.Dirichlet(0), at_infinity=sp.exp(1j * k * z))
    incident = lambda p: np.exp(1j * k * p[2])
    n = np.arange(25)[:, None]
    outgoing = lambda s: special.spherical_jn(n, s) + 1j * special.spherical_yn(n, s)
    weights = (2 * n + 1) * 1j**n * special.spherical_jn(n, k * radius) / outgoing(k * radius)

    def exact(p):
        r = distance(p, (0, 0, 0))
        return incident(p) - (weights * outgoing(k * r) * special.eval_legendre(n, p[2] / r)).sum(0)

    return Physical(problem, exact, [((0, 0, 0), radius)], background=incident)
