"""Bound states, with energies in joules or propagation constants in 1/m²."""

import numpy as np
import sympy as sp
from scipy import constants, optimize, special

import ddrann_fem as dd

from .measure import HALF_LINE, LINE, PLANE, Physical, physical, x, y

ELECTRON = constants.hbar**2 / (2 * constants.m_e)
EV = constants.e


def roots(function, lo, hi):
    grid = np.linspace(lo, hi, 4001)[1:-1]
    changes = np.flatnonzero(np.diff(np.sign(function(grid))))
    return np.array([optimize.brentq(function, grid[i], grid[i + 1], xtol=1e-15) for i in changes])


@physical
def inversion_layer():
    kinetic, force = ELECTRON / 0.067, 5e6 * EV
    problem = dd.Problem(HALF_LINE, dd.Elliptic(kinetic, force * x), dd.Dirichlet(0))
    return Physical(problem, -special.ai_zeros(4)[0] * (kinetic * force**2) ** (1 / 3))


@physical
def graded_waveguide_deep_in_a_wafer():
    width, place, order = 2e-6, 3e-4, 3.4
    well = -order * (order + 1) / (width * sp.cosh((x - place) / width)) ** 2
    return Physical(
        dd.Problem(LINE, dd.Schrodinger(well)), -(((order - np.arange(3)) / width) ** 2)
    )


@physical
def narrow_well_beside_a_wide_one():
    """They are so far apart that each has its own levels."""
    kinetic = ELECTRON / 0.067
    wells = [(0.0, 6e-9, 0.2 * EV), (4e-7, 5e-10, 1.2 * EV)]
    potential = dd.Piecewise({dd.Box(c - a, c + a): -depth for c, a, depth in wells}, 0)
    levels = []
    for _, a, depth in wells:
        top = a * np.sqrt(depth / kinetic)
        phases = roots(lambda s, top=top: np.sin(2 * (s + np.arcsin(s / top))), 0, top)
        levels += list(kinetic * (phases / a) ** 2 - depth)
    return Physical(dd.Problem(LINE, dd.Elliptic(kinetic, potential)), np.sort(levels)[:3])


@physical
def few_mode_fibre():
    radius, v = 7e-6, 3.4
    core = dd.Piecewise({dd.Ball((0, 0), radius): -((v / radius) ** 2)}, 0)

    def mismatch(s, n):
        w = np.sqrt(v * v - s * s)
        inside = s * special.jv(n + 1, s) * special.kv(n, w)
        return inside - w * special.kv(n + 1, w) * special.jv(n, s)

    phases = np.array([roots(lambda s, n=n: mismatch(s, n), 0, v)[0] for n in (0, 1, 1)])
    return Physical(
        dd.Problem(PLANE, dd.Schrodinger(core)), (phases**2 - v**2) / radius**2, tol=1e-4
    )


@physical
def elliptic_quantum_dot():
    kinetic, quanta = ELECTRON / 0.067, np.array([3e-3, 4.7e-3]) * EV
    stiffness = quanta**2 / (4 * kinetic)
    potential = stiffness[0] * (x - 1e-6) ** 2 + stiffness[1] * (y + 2e-7) ** 2
    levels = [quanta @ (i + 0.5, j + 0.5) for i in range(4) for j in range(4)]
    return Physical(dd.Problem(PLANE, dd.Elliptic(kinetic, potential)), np.sort(levels)[:4])


@physical
def vibrating_molecule():
    """Kratzer's potential, with the constants of hydrogen chloride."""
    kinetic, depth, bond = constants.hbar**2 / (2 * 1.627e-27), 4.62 * EV, 1.275e-10
    potential = depth * ((bond / x) ** 2 - 2 * bond / x)
    problem = dd.Problem(HALF_LINE, dd.Elliptic(kinetic, potential), dd.Dirichlet(0))
    strength = depth * bond**2 / kinetic
    return Physical(
        problem, -depth * strength / (np.arange(3) + 0.5 + np.sqrt(strength + 0.25)) ** 2
    )


@physical
def electrons_on_helium():
    image = 0.00696 * EV**2 / (4 * np.pi * constants.epsilon_0)
    problem = dd.Problem(HALF_LINE, dd.Elliptic(ELECTRON, -image / x), dd.Dirichlet(0))
    return Physical(problem, -(image**2) / (4 * ELECTRON * np.arange(1, 4) ** 2))
