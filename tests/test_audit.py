"""Sabotage: whatever goes wrong before it, the audit lets no wrong answer through."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from cases import HALF_LINE, t, x, y
from numpy import inf, pi
from scipy import special

import ddrann_fem as dd
from ddrann_fem.analysis import reading
from ddrann_fem.analysis.inventory import take_inventory
from ddrann_fem.networks.base import Joined, Radial
from ddrann_fem.solvers import steady

PLANE, UPPER = dd.Space(2), dd.Box((-inf, 0), (inf, inf))
SPHERE = dd.Problem(dd.Space(3) - dd.Ball((0, 0, 0), 1), dd.Elliptic(), dd.Dirichlet(1))
BUMP = sp.exp(-(((x - 23.4) / 0.02) ** 2))
WALL_BUMP = sp.exp(-(((x - 3.4) / 0.001) ** 2))
ROUND_BUMP = sp.exp(-((x - 2.3) ** 2 + (y + 1.2) ** 2) / 0.03**2)
PULSE = sp.exp(-(((t - 0.613) / 1e-4) ** 2))
SMOOTH = sp.exp(-(x**2))
WITH_FEATURE = {  # each problem has its feature times h
    "source": lambda h: dd.Problem(
        HALF_LINE, dd.Elliptic(gamma=1, source=50 * h * BUMP), dd.Dirichlet(1)
    ),
    "source in the plane": lambda h: dd.Problem(
        PLANE, dd.Elliptic(gamma=1, source=SMOOTH * sp.exp(-(y**2)) + 100 * h * ROUND_BUMP)
    ),
    "wall flux": lambda h: dd.Problem(
        UPPER, dd.Elliptic(gamma=1), dd.Neumann(SMOOTH + 200 * h * WALL_BUMP)
    ),
    "wall value": lambda h: dd.Problem(
        UPPER, dd.Elliptic(gamma=1), dd.Dirichlet(SMOOTH + h * WALL_BUMP)
    ),
    "heater": lambda h: dd.Problem(
        UPPER,
        dd.Elliptic(gamma=1),
        dd.Neumann(dd.Piecewise({dd.Ball((300, 0), 1e-3): 500}, SMOOTH) if h else SMOOTH),
    ),
    "gamma": lambda h: dd.Problem(
        HALF_LINE, dd.Elliptic(gamma=1e-3 + 20 * h * BUMP), dd.Dirichlet(1)
    ),
    "initial value": lambda h: dd.Problem(
        dd.Space(1), dd.Heat(), initial=SMOOTH + h * BUMP, t_end=0.01
    ),
    "pulse": lambda h: dd.Problem(
        dd.Space(1), dd.Heat(source=1e3 * h * SMOOTH * PULSE), initial=SMOOTH, t_end=1
    ),
}


def blind(monkeypatch, plain, heeds_the_audit=False):
    """Give every solve the inventory of a problem that lacks the feature."""

    def inventory(problem, tol, clues=None):
        return take_inventory(plain, tol, clues if heeds_the_audit else None)

    monkeypatch.setattr(reading, "take_inventory", inventory)


@pytest.mark.parametrize("name", WITH_FEATURE)
def test_a_blinded_inventory_raises(name, monkeypatch, seed):
    blind(monkeypatch, WITH_FEATURE[name](0))
    with pytest.raises(dd.ConvergenceError) as caught:
        dd.solve(WITH_FEATURE[name](1), tol=1e-4, seed=seed)
    assert caught.value.solution.report.error_estimate > 1e-3


def test_what_the_audit_finds_is_solved_for(monkeypatch, seed):
    blind(monkeypatch, WITH_FEATURE["source"](0), heeds_the_audit=True)
    u = dd.solve(WITH_FEATURE["source"](1), seed=seed)
    assert u(23.4) == pytest.approx(pi**0.5 / 2 * special.erfcx(0.01), abs=1e-6)


def spoil(monkeypatch, change):
    """Alter the field after its residuals have been judged."""
    field_of = steady.steady_field
    monkeypatch.setattr(steady, "steady_field", lambda *arguments: change(field_of(*arguments)))


def test_a_far_field_that_does_not_decay_raises(monkeypatch, seed):
    def lifted(field):
        # 0.99/r + 0.01 meets the equation and the boundary condition.
        network = Joined((field.networks[0], Radial("constant", np.zeros(3), 1.0, (0, 1, 2))))
        weights = np.append(0.99 * field.weights[0], 0.01)
        return replace(field, networks=(network,), weights=(weights,))

    spoil(monkeypatch, lifted)
    with pytest.raises(dd.ConvergenceError, match="infinity") as caught:
        dd.solve(SPHERE, tol=1e-4, seed=seed)
    assert caught.value.solution.report.error_estimate >= 0.009


def test_spoilt_far_patches_raise(monkeypatch, seed):
    def dented(field):
        far = field.partition.locate(np.array([[40.0], [3.0]]))[0]
        weights = tuple(w * (0.5 if i == far else 1) for i, w in enumerate(field.weights))
        return replace(field, weights=weights)

    spoil(monkeypatch, dented)
    exact = x / (1 + x**2 + y**2)
    with pytest.raises(dd.ConvergenceError, match="audit"):
        dd.solve(dd.manufactured(PLANE, dd.Elliptic(), exact), tol=1e-4, seed=seed)


def test_patches_in_space_decay(seed):
    u = dd.solve(SPHERE, dd.Collocation(features=150), tol=2e-2, seed=seed)
    radii = np.array([2, 30, 1000])
    assert u(np.outer([0.6, 0, 0.8], radii)) == pytest.approx(1 / radii, rel=0.05)
