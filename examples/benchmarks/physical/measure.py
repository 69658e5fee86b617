"""What a physical case consists of, and how its true error is measured."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

import ddrann_fem as dd

x, y, z, t = sp.symbols("x y z t")
LINE, PLANE, SPACE = dd.Space(1), dd.Space(2), dd.Space(3)
HALF_LINE = dd.Box(0, np.inf)
CASES = {}


@dataclass
class Physical:
    """`exact` takes points (and a time), or lists eigenvalues. `features` has (centre, size)."""

    problem: dd.Problem
    exact: Callable | np.ndarray
    features: tuple = ()
    tol: float = 1e-6
    background: Callable = lambda p: 0

    def solve(self, seed):
        if callable(self.exact):
            return dd.solve(self.problem, tol=self.tol, seed=seed, progress=False)
        return dd.eigensolve(self.problem, len(self.exact), tol=self.tol, seed=seed)


def physical(function):
    CASES[function.__name__] = function
    return function


def offset(p, center):
    return p - np.reshape(center, (-1, 1))


def distance(p, center):
    return np.linalg.norm(offset(p, center), axis=0)


def sample_points(case, count=2500):
    """Points in and around each feature, out to 1e5 times its size, and on the walls."""
    rng = np.random.default_rng(7)
    domain = case.problem.domain
    clouds = []
    for center, size in case.features:
        direction = rng.normal(size=(case.problem.dim, 3 * count))
        direction /= np.linalg.norm(direction, axis=0)
        radii = [rng.uniform(0, 3, count), np.full(count, 1 + 1e-9), np.geomspace(1, 1e5, count)]
        clouds.append(np.reshape(center, (-1, 1)) + size * direction * np.concatenate(radii))
    points = np.hstack(clouds).clip(*np.reshape(domain.box.bounds, (2, -1, 1)))
    return points[:, domain.contains(points)]


def true_error(case, found):
    """max|u_h − u| / max|u − u∞|, from t_end/1000 on; for eigenvalues, against the largest."""
    if not callable(case.exact):
        if len(found.values) < len(case.exact):
            return np.inf
        return np.abs(found.values - case.exact).max() / np.abs(case.exact).max()
    points = sample_points(case)
    if found.report.window is not None:
        points = points[:, found.report.window.contains(points)]
    t_end = case.problem.t_end
    shares = np.concatenate([np.geomspace(1.001e-3, 0.05, 6), np.linspace(0.0731, 1, 14)])
    errors, sizes = [], []
    for time in [(share * t_end,) for share in shares] if t_end else [()]:
        with np.errstate(all="ignore"):
            exact = case.exact(points, *time)
        errors.append(np.abs(found(points, *time) - exact).max())
        sizes.append(np.abs(exact - case.background(points)).max())
    return np.max(errors) / np.max(sizes)
