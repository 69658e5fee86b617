"""Reactions that depend on u."""

import numpy as np
from scipy import constants

import ddrann_fem as dd

from .measure import HALF_LINE, Physical, physical


@physical
def double_layer():
    thermal, permittivity, wall = 0.02569, 78.5 * constants.epsilon_0, 0.15
    ions = 2 * 10 * constants.N_A * constants.e
    equation = dd.Elliptic(permittivity, reaction=lambda p, u: ions * np.sinh(u / thermal))
    debye = np.sqrt(permittivity * thermal / ions)

    def exact(p):
        return 4 * thermal * np.arctanh(np.tanh(wall / (4 * thermal)) * np.exp(-p[0] / debye))

    return Physical(dd.Problem(HALF_LINE, equation, dd.Dirichlet(wall)), exact, [(0, debye)])


@physical
def boom_radiating_to_space():
    conduction, emission, base = 170 * 3e-4, 0.85 * constants.sigma * 0.063, 350.0
    equation = dd.Elliptic(conduction, reaction=lambda p, u: emission * u**4)
    length = (0.9 * emission * base**3 / conduction) ** -0.5
    exact = lambda p: base * (1 + p[0] / length) ** (-2 / 3)
    return Physical(dd.Problem(HALF_LINE, equation, dd.Dirichlet(base)), exact, [(0, length)], 1e-4)


@physical
def recombining_radicals():
    diffusivity, rate, surface = 2.3e-9, 1.1e7, 1e-4
    equation = dd.Elliptic(diffusivity, reaction=lambda p, u: rate * u**2)
    length = np.sqrt(6 * diffusivity / (rate * surface))
    exact = lambda p: surface / (1 + p[0] / length) ** 2
    return Physical(dd.Problem(HALF_LINE, equation, dd.Dirichlet(surface)), exact, [(0, length)])


@physical
def pinned_domain_wall():
    exchange, anisotropy, angle = 2.1e-11, 4.8e4, 1.3
    equation = dd.Elliptic(2 * exchange, reaction=lambda p, u: anisotropy * np.sin(2 * u))
    width = np.sqrt(exchange / anisotropy)
    exact = lambda p: 2 * np.arctan(np.tan(angle / 2) * np.exp(-p[0] / width))
    return Physical(dd.Problem(HALF_LINE, equation, dd.Dirichlet(angle)), exact, [(0, width)], 1e-8)
