"""Point sources against closed forms, at all distances from them."""

import numpy as np
import pytest
import sympy as sp
from numpy import inf, pi
from scipy import special

import ddrann_fem as dd
from ddrann_fem.analysis.infinity import Infinity
from ddrann_fem.analysis.inventory import take_inventory
from ddrann_fem.analysis.reading import Analysis
from ddrann_fem.analysis.sites import find_sites
from ddrann_fem.layouts.point_sources import singular_parts
from ddrann_fem.networks.jets import IDENTITY

x, y, z, t = sp.symbols("x y z t")
LINE, UPPER = dd.Box(0, inf), dd.Box((-inf, 0), (inf, inf))
GROUND = dd.Box((-inf, -inf, 0), (inf, inf, inf))


def distance(p, center):
    return np.linalg.norm(p - np.reshape(center, (-1, 1)), axis=0)


def around(center, size, seed):
    """Points from 1e-6 to 1e3 sizes away."""
    units = np.random.default_rng(seed).normal(size=(len(center), 1500))
    radii = size * np.geomspace(1e-6, 1e3, units.shape[1])
    return np.reshape(center, (-1, 1)) + radii * units / np.linalg.norm(units, axis=0)


def check(problem, exact, center, size, seed, tol=1e-6):
    """The error everywhere, against the largest value from one size away on."""
    u = dd.solve(problem, tol=tol, seed=seed)
    p = around(center, size, seed)
    p = p[:, np.isfinite(u(p))]
    scale = np.abs(exact(p)[distance(p, center) > 0.9 * size]).max()
    assert np.abs(u(p) - exact(p)).max() <= tol * scale
    return u


def test_ion_in_a_cavity(seed):
    beta = dd.Piecewise({dd.Ball((0, 0, 0), 1): 2}, 80)
    problem = dd.Problem(dd.Space(3), dd.Elliptic(beta, source=dd.PointSource((0, 0, 0))))

    def exact(p):
        r = distance(p, (0, 0, 0))
        return np.where(r < 1, 1 / (2 * r) + 1 / 80 - 1 / 2, 1 / (80 * r)) / (4 * pi)

    u = check(problem, exact, (0, 0, 0), 1, seed, 1e-8)
    assert u([0, 0, 0]) == inf
    assert u.error(exact, "max") < 1e-8


def test_charge_beside_a_grounded_sphere(seed):
    eps, q, a, d = 8.854e-12, 1e-9, 0.05, 0.08
    equation = dd.Elliptic(eps, source=dd.PointSource((d, 0, 0), q))
    problem = dd.Problem(dd.Space(3) - dd.Ball((0, 0, 0), a), equation, dd.Dirichlet(0))

    def exact(p):
        image = a / d / distance(p, (a * a / d, 0, 0))
        return q / (4 * pi * eps) * (1 / distance(p, (d, 0, 0)) - image)

    u = check(problem, exact, (d, 0, 0), d - a, seed, 1e-4)
    assert u.flux("ball") == pytest.approx(-q * a / d, 1e-4)


@pytest.mark.parametrize("gap", [1.0, 1e-3])
def test_line_charge_beside_a_grounded_cylinder(gap, seed):
    d = 1 + gap
    equation = dd.Elliptic(source=dd.PointSource((d, 0), 2 * pi))
    domain = dd.Space(2) - dd.Ball((0, 0), 1)
    problem = dd.Problem(domain, equation, dd.Dirichlet(0), at_infinity=dd.Bounded())

    def exact(p):
        return np.log(d * distance(p, (1 / d, 0)) / distance(p, (d, 0)))

    u = check(problem, exact, (d, 0), gap, seed)
    assert u.flux("ball") == pytest.approx(-2 * pi, 1e-6)


def test_greens_function_of_a_disk(seed):
    problem = dd.Problem(
        dd.Ball((0, 0), 1), dd.Elliptic(source=dd.PointSource((0, 0))), dd.Dirichlet(0)
    )
    check(problem, lambda p: -np.log(distance(p, (0, 0))) / (2 * pi), (0, 0), 0.9, seed)


@pytest.mark.parametrize("dim", [2, 3])
def test_loudspeaker_on_a_hard_wall(dim, seed):
    k, origin = 2 * pi * 500 / 343, (0,) * dim
    equation = dd.Helmholtz(k, dd.PointSource(origin), beta=1 / 1.2)
    problem = dd.Problem((UPPER, GROUND)[dim - 2], equation, dd.Neumann(0))

    def exact(p):
        r = distance(p, origin)
        return 2.4 * (
            0.25j * special.hankel1(0, k * r) if dim == 2 else np.exp(1j * k * r) / (4 * pi * r)
        )

    u = check(problem, exact, origin, 0.3, seed)
    amplitude = np.exp(0.25j * pi) / np.sqrt(8 * pi * k) if dim == 2 else 1 / (4 * pi)
    assert u.far_field(np.ones(dim)) == pytest.approx(2.4 * amplitude, 1e-6)


def test_source_in_the_corner_of_a_room(seed):
    room = dd.Box((0, 0, 0), (inf, inf, inf))
    problem = dd.Problem(room, dd.Elliptic(source=dd.PointSource((0, 0, 0))), dd.Neumann(0))
    check(problem, lambda p: 2 / (pi * distance(p, (0, 0, 0))), (0, 0, 0), 1, seed)


def test_source_at_the_tip_of_a_wedge(seed):
    """The domain is a sector of one radian, out to where u is below rounding."""
    sector = dd.Polygon([(0, 0), (40, 0), (40 * np.cos(1), 40 * np.sin(1))])
    problem = dd.Problem(sector, dd.Elliptic(gamma=1, source=dd.PointSource((0, 0))), dd.Neumann(0))
    check(problem, lambda p: special.k0(distance(p, (0, 0))), (0, 0), 1, seed)


@pytest.mark.parametrize("dim", [2, 3])
def test_source_on_a_flat_interface(dim, seed):
    origin = (0,) * dim
    beta = dd.Piecewise({(UPPER, GROUND)[dim - 2]: 4}, 1)
    equation = dd.Elliptic(beta, source=dd.PointSource(origin, 3))
    problem = dd.Problem(dd.Space(dim), equation, at_infinity=dd.Logarithmic() if dim == 2 else 0)

    def exact(p):
        r = distance(p, origin)
        return 3 / (5 * pi) * (-np.log(r) if dim == 2 else 1 / (2 * r))

    check(problem, exact, origin, 1, seed, 1e-3)


def test_dipole_over_a_dielectric(seed):
    pair = dd.PointSource((-1, 1)) - dd.PointSource((1, 1))
    problem = dd.Problem(dd.Space(2), dd.Elliptic(dd.Piecewise({UPPER: 1}, 4), source=pair))

    def exact(p):
        own, image = (np.log(distance(p, (1, h)) / distance(p, (-1, h))) for h in (1, -1))
        return np.where(p[1] > 0, own - 0.6 * image, 0.4 * own) / (2 * pi)

    check(problem, exact, (1, 1), 1, seed)


@pytest.mark.parametrize("as_function", [False, True])
def test_variable_beta(as_function, seed):
    """With u = v / √β, the equation for v is screened and has constant coefficients."""
    root = 2 + sp.tanh(x) + 1 / (1 + x**2 + y**2)
    gamma = root**2 - root * (root.diff(x, 2) + root.diff(y, 2))
    values = sp.lambdify((x, y), root)
    beta = (lambda p: values(*p) ** 2) if as_function else root**2
    problem = dd.Problem(dd.Space(2), dd.Elliptic(beta, gamma, source=dd.PointSource((0.3, 0.2))))

    def exact(p):
        return special.k0(distance(p, (0.3, 0.2))) / (2 * pi * values(*p) * values(0.3, 0.2))

    check(problem, exact, (0.3, 0.2), 0.5, seed)


def test_plume_in_an_anisotropic_flow(seed):
    beta, velocity = np.array([[2, 0.5], [0.5, 1]]), np.array([1, 0.3])
    equation = dd.Elliptic(beta, 1, velocity, dd.PointSource((0, 0)))
    inverse = np.linalg.inv(beta)

    def exact(p):
        r = np.sqrt((p * (inverse @ p)).sum(0) * (1 + velocity @ inverse @ velocity / 4))
        return special.k0e(r) * np.exp(velocity @ inverse @ p / 2 - r) / (2 * pi * 1.75**0.5)

    check(dd.Problem(dd.Space(2), equation), exact, (0, 0), 1, seed)


def test_source_on_a_cooled_wall(seed):
    problem = dd.Problem(UPPER, dd.Elliptic(source=dd.PointSource((0, 0))), dd.Robin(2, 0))

    def exact(p):
        w = 2 * (p[1] + 1j * p[0])
        near = np.abs(w) < 300
        series = (1 - 1 / w + 2 / w**2 - 6 / w**3) / w
        return np.where(near, np.exp(w * near) * special.exp1(w), series).real / pi

    check(problem, exact, (0, 0), 0.5, seed)


def test_sources_on_a_line(seed):
    source = dd.PointSource(0, 2) + sp.exp(-x) + 3 * sp.DiracDelta(2 * x - 4)
    problem = dd.Problem(LINE, dd.Elliptic(gamma=1, source=source), dd.Neumann(0))

    def exact(p):
        inner = 0.75 * (np.exp(-abs(p[0] - 2)) + np.exp(-p[0] - 2))
        return (2.5 + p[0] / 2) * np.exp(-p[0]) + inner

    assert check(problem, exact, (2,), 1, seed, 1e-8).flux("xmin") == 0


def test_deltas_in_the_plane(seed):
    source = 2 * sp.DiracDelta(x - 1) * sp.DiracDelta(y)
    problem = dd.Problem(dd.Space(2), dd.Elliptic(gamma=1, source=source))
    check(problem, lambda p: special.k0(distance(p, (1, 0))) / pi, (1, 0), 1, seed)


def test_sum_with_smooth_data(seed):
    smooth = sp.exp(-(x**2) - y**2)
    rest = smooth - smooth.diff(x, 2) - smooth.diff(y, 2)
    source = rest - np.float64(2) * dd.PointSource((1, 0)) + (lambda p: 0 * p[0])
    problem = dd.Problem(dd.Space(2), dd.Elliptic(gamma=1, source=source))

    def exact(p):
        return np.exp(-(p**2).sum(0)) - special.k0(distance(p, (1, 0))) / pi

    check(problem, exact, (1, 0), 0.5, seed)


def heat_response(dim, r, time):
    """To a unit source from t = 0, with β = 1."""
    s = r / (2 * np.sqrt(np.maximum(time, 1e-200)))
    if dim == 1:
        return np.sqrt(np.maximum(time, 0) / pi) * np.exp(-s * s) - r / 2 * special.erfc(s)
    return (special.exp1(s * s) if dim == 2 else special.erfc(s) / r) / (4 * pi)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_heater_switched_on_and_off(dim, seed):
    origin = (0,) * dim
    source = dd.PointSource(origin, sp.Piecewise((1, t < 0.6), (0, True)))
    u = dd.solve(dd.Problem(dd.Space(dim), dd.Heat(source=source), initial=0, t_end=1), seed=seed)
    p = around(origin, 1, seed)
    r = distance(p, origin)
    for time in 1e-3, 0.1, 0.599, 0.602, 1:
        exact = heat_response(dim, r, time) - heat_response(dim, r, time - 0.6)
        assert np.abs(u(p, time) - exact).max() <= 1e-6 * heat_response(dim, 1, 0.6)
    assert u.report.margin == (None if dim == 1 else 1e-3)


def test_well_beside_a_river(seed):
    """Theis, with an image well."""
    trans, storage, rate, day = 1e-3, 1e-4, -5e-3, 86400
    equation = dd.Heat(trans / storage, source=dd.PointSource((0, 200), rate / storage))
    problem = dd.Problem(UPPER, equation, dd.Dirichlet(30), at_infinity=30, initial=30, t_end=day)
    u = dd.solve(problem, seed=seed)
    p = np.array([[0.1, 50, 3000], [200, 100, 10]])
    wells = [heat_response(2, distance(p, (0, h)), trans / storage * day) for h in (200, -200)]
    assert np.abs(u(p, day) - 30 - rate / trans * (wells[0] - wells[1])).max() < 1e-6


def test_files_and_pictures(tmp_path, seed):
    import meshio

    equation = dd.Elliptic(2 + sp.tanh(x), 1, source=dd.PointSource((0, 0)))
    u = dd.solve(dd.Problem(UPPER, equation, dd.Neumann(0)), tol=1e-3, seed=seed)
    u.save(tmp_path / "u.npz")
    p = np.abs(around((0, 0), 1, seed))
    assert np.array_equal(dd.load(tmp_path / "u.npz")(p), u(p))
    u.export(tmp_path / "u.vtu")
    assert np.abs(meshio.read(tmp_path / "u.vtu").point_data["u"]).max() < u([1e-4, 0])
    assert u.plot().axes[0].collections[0].get_clim()[1] < u([1e-2, 0])


@pytest.mark.parametrize(
    ("domain", "source", "condition", "words"),
    [
        (UPPER, dd.PointSource((0, -1)), dd.Neumann(0), "outside the domain"),
        (UPPER, dd.PointSource((0, 0)), dd.Dirichlet(0), "lies on 'ymin'"),
        (LINE, dd.PointSource(0), dd.Dirichlet(0), "lies on 'xmin'"),
        (UPPER, dd.PointSource((0, 1, 2)), dd.Neumann(0), "2 coordinate"),
        (UPPER, sp.DiracDelta(x - 1), dd.Neumann(0), "PointSource"),
        (UPPER, 0, dd.Neumann(sp.DiracDelta(x)), "PointSource"),
        (UPPER, dd.Piecewise({UPPER: dd.PointSource((0, 1))}), dd.Neumann(0), "whole source"),
        (dd.Space(2), dd.PointSource((0, 0)), None, "Logarithmic"),
        (dd.Space(3) - dd.Ball((0, 0, 0), 1), dd.PointSource((1, 0, 0)), dd.Neumann(0), "curved"),
    ],
)
def test_bad_sources(domain, source, condition, words):
    with pytest.raises(dd.ProblemError, match=words):
        dd.solve(dd.Problem(domain, dd.Elliptic(source=source), condition))


def test_a_reaction_that_jumps_at_a_material(seed):
    """A line charge in a cavity, in a weak electrolyte."""
    beta = dd.Piecewise({dd.Ball((0, 0), 1): 2}, 80)
    screening = lambda p, u: np.where(np.hypot(*p) > 1, 80 * u, 0)  # noqa: E731
    equation = dd.Elliptic(beta, source=dd.PointSource((0, 0), 160 * pi), reaction=screening)
    u = dd.solve(dd.Problem(dd.Space(2), equation), tol=1e-4, seed=seed)
    assert u([2, 0]) == pytest.approx(special.k0(2) / special.k1(1), abs=1e-4)


@pytest.mark.parametrize("wall", [dd.Neumann(0), dd.Robin(1, 0)])
def test_the_fitted_singular_part_in_space_leaves_a_smooth_rest(wall):
    """With β = e^(2z), u = v·e^(−z) and v is screened. For v, Robin(1, 0) is Robin(2, 0)."""
    block = dd.Box((-9, -9, 0), (9, 9, 9))
    problem = dd.Problem(block, dd.Elliptic(sp.exp(2 * z), source=dd.PointSource((0, 0, 0))), wall)
    alpha = 1 + problem.boundary["zmin"].alpha.constant
    depths = np.geomspace(1e-6, 1e-2, 9)
    line = np.exp(alpha * depths) * special.exp1((1 + alpha) * depths)
    exact = np.exp(-depths) * (np.exp(-depths) / depths - alpha * line) / (2 * pi)
    pointwise = take_inventory(problem, 1e-6).pointwise(problem)
    analysis = Analysis(pointwise, None, Infinity(), tuple(find_sites(pointwise)))
    p = np.array([0 * depths, 0 * depths, depths])
    rest = exact - singular_parts(analysis, 0, 1e-6).apply(IDENTITY, p, 0, np.ones((1, 1)))[:, 0]
    assert np.abs(np.polyval(np.polyfit(depths, rest, 3), depths) - rest).max() < 1e-6
