"""Formulas as people type them: with jumps, overflow, and zeros."""

import numpy as np
import pytest
import sympy as sp
from numpy import inf
from scipy import special

import ddrann_fem as dd

x, y, z, t = sp.symbols("x y z t")
LINE, UPPER = dd.Box(0, inf), dd.Box((-inf, 0), (inf, inf))
SQUARE = x**2 + y**2


def materials(source, domain):
    problem = dd.Problem(domain, dd.Elliptic(gamma=1, source=source), dd.Dirichlet(0))
    return problem, [np.array(shape.bounds).T.tolist() for shape in problem.geometry.materials]


@pytest.mark.parametrize(
    ("formula", "bounds"),
    [
        (sp.Piecewise((1, (abs(x) < 1) & (abs(y - 1) < 2)), (0, True)), [[[-1, 1], [-1, 3]]]),
        (sp.Heaviside(1 - sp.Max(abs(x), abs(y))), [[[-1, 1], [-1, 1]]]),
        (sp.Max(0, 2 - sp.sqrt(SQUARE)), [[[-2, 2], [-2, 2]]]),
        (sp.Min(1, 8 / SQUARE**1.5), [[[-2, 2], [-2, 2]]]),
        (sp.Piecewise((y, (x - 1) ** 2 / 4 + y**2 <= 1), (0, True)), [[[-1, 3], [-1, 1]]]),
        (sp.Heaviside(4 - SQUARE) - sp.Heaviside(1 - SQUARE), [[[-1, 1]] * 2, [[-2, 2]] * 2]),
        (sp.Heaviside(x) * sp.Heaviside(1 - SQUARE), [[[-1, 1]] * 2, [[-inf, 0], [-inf, inf]]]),
        (sp.Heaviside(1 - x - y) * sp.exp(-SQUARE), []),
        (sp.sign(sp.sin(x)) * sp.exp(-SQUARE), []),
    ],
)
def test_jumps_become_materials(formula, bounds, seed):
    problem, found = materials(formula, dd.Space(2))
    assert len(found) == len(bounds)
    assert np.allclose(found[:1], bounds[:1])
    p = np.random.default_rng(seed).normal(size=(2, 500)) * 2
    values = [float(formula.subs({x: a, y: b})) for a, b in p.T[:60]]
    assert problem.coefficients.source(p)[:60] == pytest.approx(values)


def test_a_jump_outside_the_domain_is_no_material():
    assert materials(sp.exp(-abs(x)) + sp.Heaviside(-1 - x), LINE)[1] == []


def test_layers_of_a_wall(seed):
    beta = sp.Piecewise((0.04, x < 0.1), (1.7, x < 0.3), (50, True))
    conditions = {"xmin": dd.Dirichlet(20), "xmax": dd.Dirichlet(0)}
    u = dd.solve(dd.Problem(dd.Box(0, 0.31), dd.Elliptic(beta), conditions), seed=seed)
    assert u.flux("xmin") == pytest.approx(20 / (0.1 / 0.04 + 0.2 / 1.7 + 0.01 / 50), 1e-5)


def test_charged_ball(seed):
    density = sp.Heaviside(1 - sp.sqrt(SQUARE + z**2))
    u = dd.solve(dd.Problem(dd.Space(3), dd.Elliptic(source=density)), seed=seed)
    assert u([[0, 2], [0, 0], [0, 0]]) == pytest.approx([1 / 2, 1 / 6], abs=5e-7)


def test_branch_that_is_undefined_past_its_rim(seed):
    bump = sp.Piecewise((sp.exp(-1 / (1 - SQUARE)), SQUARE < 1), (0, True))
    problem = dd.Problem(dd.Space(2), dd.Elliptic(source=bump), at_infinity=dd.Logarithmic())
    u = dd.solve(problem, tol=1e-4, seed=seed)
    assert u([np.e, 0]) == pytest.approx(-special.expn(2, 1) / 2, 3e-4)


def test_guard_against_division_by_zero(seed):
    guarded = sp.Piecewise((1, abs(x) < 1e-8), (sp.sin(x) / x, True)) * sp.exp(-abs(x))
    u = dd.solve(dd.Problem(dd.Space(1), dd.Elliptic(gamma=1, source=guarded)), seed=seed)
    assert u(0.0) == pytest.approx(np.arctan(0.5), 1e-6)


def test_methods_that_take_no_materials_still_take_kinks():
    problem = dd.manufactured(dd.Space(1), dd.Elliptic(gamma=1), sp.exp(-(x**2)))
    kinked = dd.Elliptic(gamma=1, source=problem.equation.source + 1e-9 * sp.exp(-abs(x)))
    assert dd.solve(dd.Problem(dd.Space(1), kinked), dd.Hermite(60))(0.0) == pytest.approx(1, 1e-6)


def test_an_oblique_jump_gets_the_piecewise_to_type():
    equation = dd.Elliptic(sp.Piecewise((2, x + y < 1), (5, True)), 1, source=sp.exp(-SQUARE))
    with pytest.raises(dd.ProblemError, match=r"Piecewise\({shape: 2}, 5\).* x \+ y - 1 < 0"):
        dd.solve(dd.Problem(dd.Space(2), equation))


@pytest.mark.parametrize("sign", [1, -1])
def test_morse_levels(sign, seed):
    well = 25 * (sp.exp(-2 * sign * (x - 3)) - 2 * sp.exp(-sign * (x - 3)))
    found = dd.eigensolve(
        dd.Problem(dd.Space(1), dd.Schrodinger(well)), 5, seed=seed, progress=False
    )
    assert found.values == pytest.approx(-((4.5 - np.arange(5)) ** 2), abs=2e-5)


def test_potential_that_overflows_on_both_sides(seed):
    """Razavy's double well has the ground state e^(−cosh x)."""
    well = sp.sinh(x) ** 2 - sp.cosh(x) + 1
    found = dd.eigensolve(dd.Problem(dd.Space(1), dd.Schrodinger(well)), 1, seed=seed)
    assert found.values[0] == pytest.approx(1, 1e-6)


def test_beta_that_vanishes_at_the_centre(seed):
    equation = dd.Elliptic(x**2, source=x**2 * sp.exp(-(x**2)))
    assert dd.solve(dd.Problem(LINE, equation, dd.Neumann(0)), seed=seed)(0.0) == pytest.approx(
        0.5, 1e-6
    )


def test_beta_that_vanishes_on_an_axis(seed):
    half_plane = dd.Box((0, -inf), (inf, inf)) - dd.Ball((0, 0), 1)
    conditions = {"xmin": dd.Neumann(0), "ball": dd.Dirichlet(1)}
    u = dd.solve(dd.Problem(half_plane, dd.Elliptic(x), conditions), seed=seed)
    assert u([[0, 3], [2, 4]]) == pytest.approx([1 / 2, 1 / 5], abs=1e-6)


def test_integrals_as_data():
    source = sp.Integral(sp.exp(-y), (y, x, sp.oo))
    u = dd.solve(dd.Problem(LINE, dd.Elliptic(gamma=1, source=source), dd.Neumann(0)))
    assert u(0.0) == pytest.approx(0.5, 1e-6)
    with pytest.raises(dd.ProblemError, match="no closed form"):
        dd.Problem(LINE, dd.Elliptic(source=sp.Integral(y**y, (y, 1, x))), dd.Neumann(0))


def test_fractional_power_of_u(seed):
    """u = 400 / (x + 1)⁴ solves u″ = u^1.5."""
    equation = dd.Elliptic(reaction=lambda p, u: np.maximum(u, 0) ** 1.5)
    u = dd.solve(dd.Problem(LINE, equation, dd.Dirichlet(400)), seed=seed)
    assert u([1, 9]) == pytest.approx([25, 0.04], abs=4e-4)


@pytest.mark.parametrize("center", [(0, 0), (7, -3)])
def test_townes_soliton(center, seed):
    equation = dd.Elliptic(gamma=1, reaction=lambda p, u: -(u**3))
    guess = 2.5 * sp.exp(-((x - center[0]) ** 2 + (y - center[1]) ** 2) / 2)
    u = dd.solve(dd.Problem(dd.Space(2), equation), guess=guess, seed=seed)
    assert u(center) == pytest.approx(2.20620086465, 1e-6)


def test_kink_between_two_phases(seed):
    equation = dd.Elliptic(reaction=lambda p, u: 2 * (u**3 - u))
    u = dd.solve(dd.Problem(dd.Space(1), equation, at_infinity=sp.tanh(2 * x)), seed=seed)
    assert u([0, 1]) == pytest.approx([0, np.tanh(1)], abs=1e-6)


@pytest.mark.parametrize("depth", [inf, 3])
def test_free_surface_is_refused(depth):
    water = dd.Box((-inf, -depth), (inf, 0)) - dd.Ball((0, -2), 0.5)
    walls = dict.fromkeys(water.names, dd.Neumann(0)) | {
        "ymax": dd.Robin(-1, 0),
        "ball": dd.Neumann(y),
    }
    with pytest.raises(dd.ProblemError, match=r"'ymax'.*free-surface"):
        dd.solve(dd.Problem(water, dd.Elliptic(), walls))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dd.eigensolve(dd.Problem(dd.Space(1), dd.Helmholtz(1)), 1), "Resonances"),
        (lambda: dd.Problem(dd.Space(1), dd.Helmholtz(1), initial=0, t_end=1), "wave equation"),
        (lambda: dd.Problem(dd.Space(1), dd.Heat(), initial=(x, 0), t_end=1), "wave equation"),
        (lambda: dd.Problem(dd.Space(2), [dd.Elliptic(), dd.Elliptic()]), "Systems"),
        (lambda: dd.Problem(UPPER, dd.Elliptic(), dd.Dirichlet((0, 1))), "Systems"),
    ],
)
def test_out_of_scope(call, words):
    with pytest.raises(dd.ProblemError, match=words):
        call()
