"""Heat, diffusion and wave packets."""

import numpy as np
import sympy as sp
from numpy import pi
from scipy.special import erf, erfc, erfcx

import ddrann_fem as dd

from .measure import HALF_LINE, LINE, PLANE, Physical, distance, physical, t, x, y


def spread_band(s, lo, hi, length):
    return (erf((s - lo) / length) - erf((s - hi) / length)) / 2


def free_packet(s, time, width, k):
    """exp(−s²/4w² + iks) under i u_t + u″ = 0."""
    spread = 1 + 1j * time / width**2
    envelope = np.exp(-((s - 2 * k * time) ** 2) / (4 * width**2 * spread)) / np.sqrt(spread)
    return envelope * np.exp(1j * k * (s - k * time))


@physical
def concrete_wall_in_a_fire():
    diffusivity, transfer = 7e-7, 60 / 1.4  # h/k
    fire = dd.Robin(diffusivity * transfer, diffusivity * transfer * 1100)
    problem = dd.Problem(
        HALF_LINE, dd.Heat(diffusivity), fire, at_infinity=290, initial=290, t_end=3600
    )

    def exact(p, time):
        root = np.sqrt(diffusivity * time)
        s = p[0] / (2 * root)
        return 290 + 810 * (erfc(s) - np.exp(-s * s) * erfcx(s + transfer * root))

    return Physical(problem, exact, [(0, 0.003), (0, 0.05)], 1e-5, lambda p: 290)


@physical
def late_flash_on_steel():
    diffusivity, flux, on, off = 1.2e-5, 2e7 / 3.6e6, 0.0312, 0.0332
    flash = dd.Neumann(sp.Piecewise((flux, (t > on) & (t < off)), (0, True)))
    problem = dd.Problem(HALF_LINE, dd.Heat(diffusivity), flash, initial=0, t_end=0.1)

    def step(depth, time):
        if time <= 0:
            return 0 * depth
        length = 2 * np.sqrt(diffusivity * time)
        s = depth / length
        return flux * length / diffusivity * (np.exp(-s * s) / np.sqrt(pi) - s * erfc(s))

    exact = lambda p, time: step(p[0], time - on) - step(p[0], time - off)
    return Physical(problem, exact, [(0, 3e-4)], 1e-4)


@physical
def gel_against_water():
    gel, water = 2e-10, 1.4e-9
    left = dd.Box(-np.inf, 0)
    start = dd.Piecewise({dd.Box(-2e-3, 0): 5}, 0)
    problem = dd.Problem(LINE, dd.Heat(dd.Piecewise({left: gel}, water)), initial=start, t_end=7200)
    echo = (np.sqrt(gel) - np.sqrt(water)) / (np.sqrt(gel) + np.sqrt(water))

    def exact(p, time):
        band = lambda s: 5 * spread_band(s, -2e-3, 0, 2 * np.sqrt(gel * time))
        passed = (1 + echo) * band(p[0] * np.sqrt(gel / water))
        return np.where(p[0] < 0, band(p[0]) + echo * band(-p[0]), passed)

    return Physical(problem, exact, [(0, 1e-3), (-2e-3, 1e-4)], 1e-4)


@physical
def a_century_of_warming():
    diffusivity, century = 1.1e-6, 3.156e9
    surface = dd.Dirichlet(1.5 * t / century)
    problem = dd.Problem(HALF_LINE, dd.Heat(diffusivity), surface, initial=0, t_end=century)

    def exact(p, time):
        s = p[0] / (2 * np.sqrt(diffusivity * time))
        shape = (1 + 2 * s * s) * erfc(s) - 2 * s * np.exp(-s * s) / np.sqrt(pi)
        return 1.5 * time / century * shape

    return Physical(problem, exact, [(0, 50)])


@physical
def dye_patch_at_sea():
    mixing, decay, center, sigma = 0.8, 2e-5, (3000.0, -1200.0), 25.0
    start = 4 * sp.exp(-((x - center[0]) ** 2 + (y - center[1]) ** 2) / (2 * sigma**2))
    problem = dd.Problem(PLANE, dd.Heat(mixing, decay), initial=start, t_end=6 * 3600)

    def exact(p, time):
        variance = sigma**2 + 2 * mixing * time
        shape = np.exp(-(distance(p, center) ** 2) / (2 * variance))
        return 4 * sigma**2 / variance * shape * np.exp(-decay * time)

    return Physical(problem, exact, [(center, sigma), (center, 200)], 1e-4)


@physical
def buried_sill():
    diffusivity, top, bottom, years = 1e-6, 800.0, 830.0, 3.156e7
    start = dd.Piecewise({dd.Box(top, bottom): 1000}, 0)
    problem = dd.Problem(
        HALF_LINE, dd.Heat(diffusivity), dd.Dirichlet(0), initial=start, t_end=5e3 * years
    )

    def exact(p, time):
        band = lambda s: spread_band(s, top, bottom, 2 * np.sqrt(diffusivity * time))
        return 1000 * (band(p[0]) - band(-p[0]))

    return Physical(problem, exact, [(815, 15), (0, 500)], 1e-4)


@physical
def bleached_square():
    diffusivity, half = 3e-11, 5e-6
    start = dd.Piecewise({dd.Box((-half, -half), (half, half)): 1}, 0)
    problem = dd.Problem(PLANE, dd.Heat(diffusivity), initial=start, t_end=20)
    exact = lambda p, time: spread_band(p, -half, half, 2 * np.sqrt(diffusivity * time)).prod(0)
    return Physical(problem, exact, [((0, 0), half)], 1e-3)


# In the next three, the time is ħt/2m, in m². For an electron, 1e-18 is 17 fs.


@physical
def free_electron():
    width, k, place = 1e-9, 2e9, 3e-8
    start = sp.exp(-((x - place) ** 2) / (4 * width**2) + 1j * k * (x - place))
    problem = dd.Problem(LINE, dd.Schrodinger(), initial=start, t_end=2e-18)
    exact = lambda p, time: free_packet(p[0] - place, time, width, k)
    return Physical(problem, exact, [(place, 6 * width)], 1e-5)


@physical
def electron_at_a_hard_wall():
    width, k, place = 1e-9, -1.5e9, 9e-9
    start = sp.exp(-((x - place) ** 2) / (4 * width**2) + 1j * k * (x - place))
    problem = dd.Problem(HALF_LINE, dd.Schrodinger(), dd.Dirichlet(0), initial=start, t_end=5e-18)

    def exact(p, time):
        return free_packet(p[0] - place, time, width, k) - free_packet(
            -p[0] - place, time, width, k
        )

    return Physical(problem, exact, [(place, 4 * width)], 1e-4)


@physical
def breathing_atom_cloud():
    length, squeeze = 1.1e-6, 2.0
    start = sp.exp(-squeeze * (x / length) ** 2 / 2)
    trap = dd.Schrodinger(x**2 / length**4)
    problem = dd.Problem(LINE, trap, initial=start, t_end=1.5 * length**2)

    def exact(p, time):
        phase = 2 * time / length**2  # below π, so the root keeps its branch
        size = np.cos(phase) + 1j * squeeze * np.sin(phase)
        chirp = (squeeze * np.cos(phase) + 1j * np.sin(phase)) / size
        return np.exp(-chirp * (p[0] / length) ** 2 / 2) / np.sqrt(size)

    return Physical(problem, exact, [(0, 2 * length)], 1e-5)
