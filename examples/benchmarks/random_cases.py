"""Seeded random problems with known solutions.

They vary the domain, holes, conditions, coefficients, decay, anisotropy, offset and scale.
"""

import numpy as np
import sympy as sp
from cases import from_formula, x, y, z

import ddrann_fem as dd


def _rotation(rng, dim):
    return np.linalg.qr(rng.normal(size=(dim, dim)))[0]


def _bump(rng, coordinates, screened):
    """A stretched, turned and shifted bump with one of several tails."""
    dim = len(coordinates)
    stretch = _rotation(rng, dim) * rng.uniform(0.6, 1.5, dim)
    local = sp.Matrix(stretch.round(2)) * (
        coordinates - sp.Matrix(rng.uniform(-1, 2, dim).round(2))
    )
    square = sum(entry**2 for entry in local)
    wave = sp.cos(
        sum(round(rng.uniform(-2, 2), 2) * c for c in coordinates) + round(rng.uniform(0, 3), 2)
    )
    power = round(rng.uniform(0.35 if screened else 0.5, 1.6), 2)
    return [
        sp.exp(-square) * wave,
        sp.exp(-2 * sp.sqrt(1 + square)) * (1 + (wave if dim < 3 else local[0]) / 2),
        (1 + square) ** -power,
        (1 + local[0] / sp.sqrt(2 + square)) / (1 + square),
    ][rng.integers(4)] * round(rng.uniform(0.5, 2), 2)


def _holes(rng, dim, place, scale):
    for i, center in enumerate(
        [np.array([1.6, 1.4, 1.5]), np.array([3.9, 2.1, 1.8])][: rng.integers(5 - dim)]
    ):
        center, size, kind = (
            center[:dim] + rng.uniform(-0.2, 0.2, dim),
            rng.uniform(0.3, 0.8),
            rng.integers(3),
        )
        if kind == 0:
            yield dd.Ball(place(center), scale * size, name=f"hole{i}")
        elif kind == 1 or dim == 3:
            semi_axes = scale * size * rng.uniform(0.4, 1, dim)
            yield dd.Ellipsoid(place(center), semi_axes, _rotation(rng, dim), name=f"hole{i}")
        else:
            angles = np.arange(5) * 2 * np.pi / 5 + rng.uniform(0, 0.8, 5)
            corners = center + size * np.array([np.cos(angles), np.sin(angles)]).T
            yield dd.Polygon(place(corners), name=f"hole{i}")


def random_case(dim, seed):
    rng = np.random.default_rng([dim, seed])
    scale = float(10.0 ** rng.choice([0, 0, -9, -3, 1, 3]))
    offset = scale * rng.choice([0, 0, 10, 1000]) * rng.uniform(-1, 1, dim).round(2)
    coordinates = sp.Matrix(
        [(symbol - o) / scale for symbol, o in zip((x, y, z), offset, strict=False)]
    )

    def place(point):
        return offset + scale * point

    walls = rng.integers(dim + 1)
    lo = np.where(np.arange(dim) < walls, offset, -np.inf)
    domain = dd.Box(lo, [np.inf] * dim)
    names = list(domain.names)
    for hole in _holes(rng, dim, place, scale) if dim > 1 else ():
        domain, names = domain - hole, [*names, hole.name]
    screened = dim < 3 or rng.random() < 0.6
    lump = 1 / (1 + sum(c**2 for c in coordinates))
    spread = _rotation(rng, dim) * rng.uniform(0.7, 1.4, dim)
    beta = [1, 2.5, 1 + lump, spread @ spread.T][rng.integers(4)]
    gamma = [1, 0.3, 4, 1 + 2 * lump][rng.integers(4)] / scale**2 if screened else 0
    velocity = rng.uniform(-1, 1, dim) / scale if screened and rng.random() < 0.25 else None
    formula = sum(
        _bump(rng, coordinates, screened) for _ in range(rng.integers(1, 3 if dim < 3 else 2))
    )
    neumann = [name for name in names if rng.random() < 0.4]
    equation = dd.Elliptic(beta, gamma, velocity)
    return from_formula(
        domain, equation, formula, neumann, scale=1.5 * scale, center=tuple(place(0.5))
    )
