"""Steady problems on a line: fins, rivers and diffusing particles."""

import numpy as np
import sympy as sp
from scipy import special

import ddrann_fem as dd

from .measure import HALF_LINE, LINE, Physical, physical, x


def band_response(s, lo, hi, behind, ahead):
    """∫ from lo to hi of a kernel that is 1 at its source and decays at these two rates."""

    def primitive(d):
        downstream = -np.expm1(-ahead * d.clip(0)) / ahead
        return downstream + np.expm1(behind * d.clip(max=0)) / behind

    return primitive(s - lo) - primitive(s - hi)


@physical
def pin_fin():
    conduction, loss = 205 * np.pi * 0.0025**2, 35 * np.pi * 0.005
    m = np.sqrt(loss / conduction)
    equation = dd.Elliptic(conduction, loss, source=loss * 293.15)
    problem = dd.Problem(HALF_LINE, equation, dd.Dirichlet(358.15), at_infinity=293.15)
    exact = lambda p: 293.15 + 65 * np.exp(-m * p[0])
    return Physical(problem, exact, [(0, 1 / m)], 1e-8, lambda p: 293.15)


@physical
def soldering_spot_on_a_wire():
    conduction, loss, lo, hi = 390 * 0.8e-6, 12 * 3.1e-3, 0.85, 0.852
    m = np.sqrt(loss / conduction)
    heat = dd.Piecewise({dd.Box(lo, hi): 4000}, 0)
    problem = dd.Problem(HALF_LINE, dd.Elliptic(conduction, loss, source=heat), dd.Dirichlet(0))

    def exact(p):
        both = band_response(p[0], lo, hi, m, m) - band_response(p[0], -hi, -lo, m, m)
        return 4000 / (2 * conduction * m) * both

    return Physical(problem, exact, [(0.851, 1e-3), (0, 0.3)])


@physical
def copper_stub_on_a_steel_rod():
    area, loss, joint = 7.85e-5, 0.47, 0.06
    copper, steel = 398 * area, 15 * area
    m, n = np.sqrt(loss / copper), np.sqrt(loss / steel)
    beta = dd.Piecewise({dd.Box(0, joint): copper}, steel)
    problem = dd.Problem(HALF_LINE, dd.Elliptic(beta, loss), dd.Robin(0.4, 0.4 * 120))
    ratio = steel * n / (copper * m)
    cosh, sinh = np.cosh(m * joint), np.sinh(m * joint)
    at_joint = 48 / (copper * m * (sinh + ratio * cosh) + 0.4 * (cosh + ratio * sinh))

    def exact(p):
        back = (joint - p[0]).clip(0)
        inside = np.cosh(m * back) + ratio * np.sinh(m * back)
        return at_joint * inside * np.exp(-n * (p[0] - joint).clip(0))

    return Physical(problem, exact, [(0, joint)], 1e-8)


@physical
def reflected_neutron_slab():
    half, core, moderator = 0.4, (0.009, 1.2), (0.0084, 0.032)  # D in m, and Σ in 1/m
    inside = dd.Box(-half, half)
    beta, gamma = (dd.Piecewise({inside: a}, b) for a, b in zip(core, moderator, strict=True))
    problem = dd.Problem(LINE, dd.Elliptic(beta, gamma, source=dd.Piecewise({inside: 3e14}, 0)))
    m, n = np.sqrt(core[1] / core[0]), np.sqrt(moderator[1] / moderator[0])
    dip = 1 / (np.cosh(m * half) + core[0] * m / (moderator[0] * n) * np.sinh(m * half))

    def exact(p):
        s = np.abs(p[0])
        within = 3e14 / core[1] * (1 - dip * np.cosh(m * s.clip(max=half)))
        return within * np.exp(-n * (s - half).clip(0))

    return Physical(problem, exact, [(0, half)])


@physical
def sewage_in_an_estuary():
    dispersion, speed, decay, lo, hi = 120.0, 0.03, 0.25 / 86400, 14000.0, 14060.0
    load = dd.Piecewise({dd.Box(lo, hi): 2e-5}, 0)
    problem = dd.Problem(LINE, dd.Elliptic(dispersion, decay, [speed], load))
    root = np.sqrt(speed**2 + 4 * dispersion * decay)
    rates = (root + speed) / (2 * dispersion), (root - speed) / (2 * dispersion)
    exact = lambda p: 2e-5 / root * band_response(p[0], lo, hi, *rates)
    return Physical(problem, exact, [(14030, 30), (14030, 1e4)])


@physical
def carriers_under_a_lit_surface():
    diffusivity, lifetime, recombination, absorption, photons = 2.7e-3, 5e-5, 10.0, 1.1e6, 2e21
    generation = photons * absorption * sp.exp(-absorption * x)
    equation = dd.Elliptic(diffusivity, 1 / lifetime, source=generation)
    problem = dd.Problem(HALF_LINE, equation, dd.Robin(recombination, 0))
    m = (diffusivity * lifetime) ** -0.5
    fast = photons * absorption / (1 / lifetime - diffusivity * absorption**2)
    slow = -fast * (diffusivity * absorption + recombination) / (diffusivity * m + recombination)
    exact = lambda p: fast * np.exp(-absorption * p[0]) + slow * np.exp(-m * p[0])
    return Physical(problem, exact, [(0, 1 / absorption), (0, 1 / m)])


@physical
def laser_spot_on_a_fibre():
    """The spot is a Python function, 300 widths from the clamp."""
    conduction, loss, place, width = 1.4 * 1.2e-8, 0.02, 0.012, 4e-5
    m = np.sqrt(loss / conduction)
    spot = lambda p: 50 * np.exp(-(((p[0] - place) / width) ** 2))
    problem = dd.Problem(HALF_LINE, dd.Elliptic(conduction, loss, source=spot), dd.Dirichlet(10))

    def side(d):
        tail = special.log_ndtr(np.sqrt(2) * (d / width - m * width / 2))
        return 2 * np.exp((m * width / 2) ** 2 - m * d + tail)

    def exact(p):
        free = lambda s: side(s - place) + side(place - s)
        heated = 50 * width * np.sqrt(np.pi) / (4 * conduction * m) * (free(p[0]) - free(-p[0]))
        return heated + 10 * np.exp(-m * p[0])

    return Physical(problem, exact, [(place, width), (0, 1 / m)])
