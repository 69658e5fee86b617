"""Named parts, floating conductors, and boundary data that jumps."""

import numpy as np
import pytest
import sympy as sp
from numpy import inf, pi
from scipy import special

import ddrann_fem as dd

x, y, z, t = sp.symbols("x y z t")
UPPER = dd.Box((-inf, 0), (inf, inf))
OUTSIDE = dd.Space(2) - dd.Ball((0, 0), 1)


def near(places, size, seed, least=1e-9):
    """Complex points around each place, from very close to far out."""
    rng = np.random.default_rng(seed)
    steps = size * np.geomspace(least, 1e3, 600) * np.exp(2j * pi * rng.random(600))
    return np.concatenate([place + steps for place in places])


def error(u, exact, w):
    values = u([w.real, w.imag])
    inside = np.isfinite(values)
    assert inside.sum() > 100
    return np.abs(values - exact(w))[inside].max()


BAND = 5e-6
BANDS = {
    "ball": UPPER.with_boundaries({"band": dd.Ball((0, 0), BAND)}),
    "flush box": UPPER.with_boundaries({"band": dd.Box((-BAND, -1), (BAND, 0))}),
    "flush hole": UPPER - dd.Box((-BAND, -BAND), (BAND, 0), name="band"),
}


@pytest.mark.parametrize("name", BANDS)
def test_band_electrode(name, seed):
    conditions = {"band": dd.Dirichlet(1), "ymin": dd.Neumann(0)}
    problem = dd.Problem(BANDS[name], dd.Elliptic(), conditions, at_infinity=dd.Logarithmic())
    u = dd.solve(problem, seed=seed)
    w = np.append(near([BAND, -BAND], BAND, seed), [BAND, -BAND])
    assert error(u, lambda w: 1 - np.arccosh(w / BAND).real / np.log(2 / BAND), w) < 1e-6
    assert u.flux("band") == pytest.approx(pi / np.log(2 / BAND), 1e-5)
    assert u.report.margin is None


def test_coplanar_strips(seed):
    parts = {"left": dd.Box((-3, -1), (-1, 1)), "right": dd.Box((1, -1), (3, 1))}
    conditions = {"left": dd.Dirichlet(-1), "right": dd.Dirichlet(1), "ymin": dd.Neumann(0)}
    u = dd.solve(dd.Problem(UPPER.with_boundaries(parts), dd.Elliptic(), conditions), seed=seed)
    assert u.flux("right") == pytest.approx(special.ellipk(8 / 9) / special.ellipk(1 / 9), 1e-5)


STRIPS = {
    "Piecewise": dd.Piecewise({dd.Box((-1, -inf), (1, inf)): 1}),
    "SymPy": sp.Piecewise((1, abs(x) < 1), (0, True)),
    "function": lambda p: 1.0 * (abs(p[0]) < 1),
}


@pytest.mark.parametrize("name", STRIPS)
def test_hot_strip(name, seed):
    problem = dd.Problem(UPPER, dd.Elliptic(), dd.Dirichlet(STRIPS[name]))
    u = dd.solve(problem, seed=seed, margin=1e-4)
    w = near([1, -1], 2, seed, 1e-4)
    assert error(u, lambda w: np.angle((w - 1) / (w + 1)) / pi, w) < 1e-6
    assert u.report.margin == 1e-4
    assert "of (1, 0), where the Dirichlet data jumps" in repr(u.report)


@pytest.mark.parametrize("name", STRIPS)
def test_strip_heater(name, seed):
    problem = dd.Problem(
        UPPER, dd.Elliptic(), dd.Neumann(STRIPS[name]), at_infinity=dd.Logarithmic()
    )
    u = dd.solve(problem, seed=seed)
    w = near([1, -1], 1e-2, seed)

    def exact(w):
        return ((w - 1) * np.log(w - 1) - (w + 1) * np.log(w + 1) + 2).real / pi

    assert error(u, exact, w) < 1e-6
    assert u.report.margin is None


def test_split_cylinder(seed):
    """The two halves leave nothing of the ball, which then needs no condition."""
    halves = OUTSIDE.with_boundaries({"top": UPPER, "bottom": dd.Space(2)})
    conditions = {"top": dd.Dirichlet(1), "bottom": dd.Dirichlet(-1)}
    u = dd.solve(dd.Problem(halves, dd.Elliptic(), conditions), seed=seed)
    w = near([1, -1], 2, seed, 1e-3)
    assert error(u, lambda w: 2 / pi * np.angle((w - 1) / (w + 1)), w) < 1e-6


def test_walls_that_disagree_at_a_corner(seed):
    conditions = {"xmin": dd.Dirichlet(1), "ymin": dd.Dirichlet(0), "ymax": dd.Dirichlet(0)}
    u = dd.solve(dd.Problem(dd.Box((0, 0), (inf, pi)), dd.Elliptic(), conditions), seed=seed)
    w = near([0, 1j * pi], 0.3, seed, 1e-2)
    assert error(u, lambda w: 2 / pi * np.arctan2(np.sin(w.imag), np.sinh(w.real)), w) < 1e-6
    assert u.report.margin == 1e-3


def test_jump_where_materials_meet(seed):
    """u depends on the angle alone, and β∂u/∂θ is the same on both sides."""
    right = dd.Box((0, -inf), (inf, inf))

    def exact(w):
        angle = np.angle(w) / (pi / 2)
        return np.where(angle < 1, 1 - 0.25 * angle, 0.75 * (2 - angle))

    dome = dd.Box((-1, 0), (1, 1))
    data = dd.Dirichlet(lambda p: exact(p[0] + 1j * abs(p[1])))
    u = dd.solve(dd.Problem(dome, dd.Elliptic(dd.Piecewise({right: 3}, 1)), data), seed=seed)
    assert error(u, exact, near([0], 1, seed, 2e-3)) < 1e-6


def test_half_plane_that_is_held_on_one_side(seed):
    """Sommerfeld's half plane, for a screened equation."""
    held = UPPER.with_boundaries({"held": dd.Box((0, -inf), (inf, inf))})
    conditions = {"held": dd.Dirichlet(sp.exp(-x)), "ymin": dd.Neumann(0)}
    u = dd.solve(dd.Problem(held, dd.Elliptic(gamma=1), conditions), seed=seed)

    def exact(w):
        s = np.sqrt(abs(w) - w.real)
        return np.exp(-abs(w)) * special.erfcx(s)

    assert error(u, exact, near([0], 1, seed)) < 1e-6


def test_robin_data_that_jumps(seed):
    """A fin that is cooled all along, and heated on one strip."""
    heating = dd.Robin(1, dd.Piecewise({dd.Ball((0, 0), 1): 1}))
    u = dd.solve(dd.Problem(UPPER, dd.Elliptic(), heating), seed=seed)

    def exact(w):
        ends = (-1j * (w - 1), -1j * (w + 1))
        first, second = (np.log(s) + np.exp(s) * special.exp1(s) for s in ends)
        return (first - second).imag / pi

    assert error(u, exact, near([1, -1], 0.1, seed)) < 1e-6 * 0.6


@pytest.mark.parametrize("method", [None, dd.Collocation(features=200)])
def test_floating_cylinder_in_a_field(method, seed):
    """Its radius of 1 is the one at which the logarithm vanishes."""
    problem = dd.Problem(OUTSIDE, dd.Elliptic(), dd.Floating(3), at_infinity=dd.Logarithmic(x + 2))
    u = dd.solve(problem, method, seed=seed)
    w = near([1], 0.01, seed)
    assert error(u, lambda w: 2 + (w - 1 / w).real - 1.5 / pi * np.log(abs(w)), w) < 1e-6
    assert u.flux("ball") == 3


def test_floating_sphere_beside_a_charge(seed):
    """It takes the potential that the charge has at its centre."""
    equation = dd.Elliptic(source=dd.PointSource((3, 0, 0), 4 * pi))
    u = dd.solve(
        dd.Problem(dd.Space(3) - dd.Ball((0, 0, 0), 1), equation, dd.Floating()), seed=seed
    )
    assert u([0, 1, 0]) == pytest.approx(1 / 3, abs=5e-7)


def test_two_wires_with_one_name_float_together(seed):
    wires = dd.Space(2) - dd.Ball((-2, 0), 1) - dd.Ball((2, 0), 1)
    u = dd.solve(
        dd.Problem(wires, dd.Elliptic(), dd.Floating(), at_infinity=dd.Logarithmic(x + 5)),
        seed=seed,
    )
    assert u([[-1, 3], [0, 0]]) == pytest.approx([5, 5], abs=3e-6)


def test_two_wires_with_opposite_charges(seed):
    wires = dd.Space(2) - dd.Ball((-2, 0), 1, "a") - dd.Ball((2, 0), 1, "b")
    u = dd.solve(
        dd.Problem(wires, dd.Elliptic(), {"a": dd.Floating(1), "b": dd.Floating(-1)}), seed=seed
    )
    assert u([-1, 0]) == pytest.approx(np.arccosh(2) / (2 * pi), 1e-6)


def test_band_with_a_given_current(seed):
    conditions = {"band": dd.Floating(2e-3), "ymin": dd.Neumann(0)}
    problem = dd.Problem(BANDS["ball"], dd.Elliptic(0.1), conditions, at_infinity=dd.Logarithmic())
    assert dd.solve(problem, seed=seed)([0, 0]) == pytest.approx(0.02 / pi * np.log(2 / BAND), 1e-6)


def test_floating_plate_in_an_electrolyte(seed):
    """Grahame's equation ties its charge to its potential."""
    equation = dd.Elliptic(reaction=lambda p, u: np.sinh(u))
    u = dd.solve(dd.Problem(dd.Box(0, inf), equation, dd.Floating(3)), seed=seed)
    assert u(0.0) == pytest.approx(2 * np.arcsinh(1.5), 1e-6)


def test_floating_layer_in_time(seed):
    line = dd.Space(1) - dd.Box(-1, 1, "slab")
    u = dd.solve(dd.Problem(line, dd.Heat(), dd.Floating(2 * t), initial=0, t_end=2), seed=seed)
    assert u([-1, 1], 2) == pytest.approx([4 / 3 * (8 / pi) ** 0.5] * 2, 1e-6)


def test_named_parts_are_saved(tmp_path, seed):
    conditions = {"band": dd.Floating(1), "ymin": dd.Neumann(0)}
    u = dd.solve(
        dd.Problem(BANDS["ball"], dd.Elliptic(gamma=1e10), conditions), tol=1e-3, seed=seed
    )
    u.save(tmp_path / "u.npz")
    u.export(tmp_path / "u.vtu")
    loaded = dd.load(tmp_path / "u.npz")
    assert loaded([BAND, BAND]) == u([BAND, BAND])
    assert (loaded.flux("band"), loaded.flux("ymin")) == (1, 0)


@pytest.mark.parametrize(
    ("parts", "conditions", "words"),
    [
        ({"a": dd.Ball((0, 3), 1)}, dd.Neumann(0), "'a' meets no boundary"),
        ({"a": dd.Ball((0, 0), 1)}, {"a": dd.Dirichlet(1)}, "no condition on 'ymin'"),
        ({"a": dd.Ball((0, 0, 0), 1)}, dd.Neumann(0), "dimension"),
        ({"a": lambda p: p[0] > 0}, dd.Neumann(0), "names to shapes"),
        ({"a": dd.Ball((0, 0), 1)}, dd.Floating(), "'ymin' reaches infinity"),
        ({"a": dd.Ball((0, 0), 1)}, {"a": dd.Floating(x), "ymin": dd.Neumann(0)}, "is a total"),
    ],
)
def test_bad_parts(parts, conditions, words):
    with pytest.raises(dd.ProblemError, match=words):
        dd.Problem(UPPER.with_boundaries(parts), dd.Elliptic(), conditions)


def test_what_enters_by_an_electrode_leaves_by_a_leaky_wall(seed):
    conditions = {"band": dd.Dirichlet(1), "ymin": dd.Robin(3 / BAND, 0)}
    u = dd.solve(dd.Problem(BANDS["ball"], dd.Elliptic(), conditions), seed=seed)
    assert u.flux("ymin") == pytest.approx(-u.flux("band"), 1e-5)


def test_a_wall_that_is_cooled_on_one_strip_is_insulating_far_away(seed):
    """A weak α draws a uniform flux, so its resistance adds to that of a strip heater."""
    cooling = dd.Robin(dd.Piecewise({dd.Ball((0, 0), 1): 1e-4}), 0)
    problem = dd.Problem(UPPER, dd.Elliptic(), cooling, at_infinity=dd.Logarithmic(1))
    resistance = 1 / 2e-4 + (1.5 - np.log(2)) / pi
    assert dd.solve(problem, seed=seed).flux("ymin") == pytest.approx(-1 / resistance, 1e-6)
