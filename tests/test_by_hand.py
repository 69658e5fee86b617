"""Methods with the user's own regions, networks and grids."""

import json

import numpy as np
import paper_tables
import pytest
import skfem
import sympy as sp
from cases import HALF_LINE, QUARTER, case, from_formula, inf, true_error, x, y, z
from skfem.helpers import dot, grad

import ddrann_fem as dd
from ddrann_fem.expert import FarFeatures, Region, SineFeatures, SourceFeatures, TensorFeatures


@pytest.mark.parametrize(("example", "dof"), [(1, 380), (2, 500), (3, 500), (4, 1150), (5, 380)])
def test_the_papers_tables(example, dof, seed):
    runs = [
        paper_tables.errors(example, dof, seed + i)["rel_l2"]
        for i in range(1 if example == 4 else 5)
    ]
    assert np.median(runs) < 3 * paper_tables.PUBLISHED[example][dof][0]


def test_the_tables_print_as_json(capsys):
    paper_tables.main(["--example", "5", "--max-dof", "160", "--seeds", "1", "--json"])
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [row["dof"] for row in rows] == [140, 160]
    assert {"example", "rel_l2", "rel_h1", "rel_l2_imag", "rel_h1_imag"} <= rows[0].keys()


def test_mapped_features_reach_1e_10_with_100_unknowns(seed):
    u = dd.solve(case("P1").problem, dd.PetrovGalerkin(cut=2, features=40), seed=seed)
    assert u.report.unknowns <= 100 and u.error(case("P1").formula) < 1e-10


def test_a_given_decay_rate(seed):
    regions = [Region(dd.Box(0, 1), SineFeatures(24)), Region(None, FarFeatures(24, decay=2 / 3))]
    assert (
        true_error(
            dd.solve(case("A3").problem, dd.Collocation(regions=regions), seed=seed), case("A3")
        )
        < 1e-9
    )


@pytest.mark.parametrize("element", ["P1", "Q1"])
@pytest.mark.parametrize(
    ("dim", "features", "cells", "bound"),
    [(1, 40, 30, 1e-7), (2, 350, 22, 1e-5), (3, 450, 8, 5e-3)],
)
def test_petrov_galerkin_with_neumann_data_and_variable_beta(
    dim, features, cells, bound, element, seed
):
    square = sum((1 + c) ** 2 for c in (x, y, z)[:dim])
    domain = dd.Box([0] * dim, [inf] * dim)
    reference = from_formula(domain, dd.Elliptic(2 + 1 / square, 1), 1 / square, ["xmin"])
    method = dd.PetrovGalerkin(
        cut=1.5,
        cells=(cells, cells),
        features=features,
        element=element,
        quadrature=2 if dim == 3 else None,
    )
    u = dd.solve(reference.problem, method, seed=seed)
    error = true_error(u, reference, 3000)
    assert error < bound and u.report.error_estimate > error / 10


def test_petrov_galerkin_on_a_strip_with_robin_walls(seed):
    exact = sp.cos(y) / (2 + x**2)
    conditions = {"ymin": dd.Neumann(0), "ymax": dd.Robin(2, exact.diff(y) + 2 * exact)}
    source = exact - exact.diff(x, 2) - exact.diff(y, 2)
    problem = dd.Problem(
        dd.Box((-inf, 0), (inf, 1)), dd.Elliptic(gamma=1, source=source), conditions
    )
    regions = [
        Region(dd.Box((-2, 0), (2, 1)), SineFeatures(400)),
        Region(dd.Box((2, 0), (inf, 1))),
        Region(),
    ]
    u = dd.solve(
        problem, dd.PetrovGalerkin(regions=regions, features=160, cells=(60, 60)), seed=seed
    )
    assert u.error(exact, "max") < 1e-5


def test_the_test_grid_is_uniform_and_then_hermite_shifted():
    basis = dd.PetrovGalerkin(cut=2, cells=(4, 3), stretch=10).test_basis(case("A4").problem)
    shifted = 2 + 10 * np.polynomial.hermite.hermgauss(6)[0][3:]
    assert isinstance(basis.mesh, skfem.MeshTri)
    assert np.unique(basis.mesh.p[0]) == pytest.approx([0, 0.5, 1, 1.5, 2, *shifted])


@pytest.mark.parametrize("method", [None, dd.PetrovGalerkin(cut=2, features=400)])
def test_a_users_complex_weak_form(method, seed):
    @skfem.BilinearForm(dtype=complex)
    def bilinear(u, v, w):
        beta = 2 + 1 / (1 + w.x[0] + w.x[1])
        return beta * dot(grad(u), grad(v)) + (1 + 1j) * u * v + 0.3 * grad(u)[0] * v

    exact = case("A4").formula
    equation = dd.Elliptic(2 + 1 / (1 + x + y), 1 + 1j, [0.3, 0])
    made = dd.manufactured(QUARTER, equation, exact, ["ymin"])
    source = sp.lambdify(
        (x, y),
        made.equation.source.subs(
            {s: sp.Symbol(s.name, real=True) for s in made.equation.source.free_symbols}
        ),
    )
    linear = skfem.LinearForm(lambda v, w: source(*w.x) * v, dtype=complex)
    problem = dd.Problem(QUARTER, dd.WeakForm(bilinear, linear), made.conditions)
    assert dd.solve(problem, method, seed=seed).error(exact, "max") < 1e-5


def test_a_weak_form_with_terms_on_the_test_gradient(seed):
    # −(u′ + u/2 − F)′ + u = 0 and u′ + u/2 = F at 0 hold for u = e^(−2x) and F = −2u.
    bilinear = skfem.BilinearForm(lambda u, v, w: (grad(u)[0] + u / 2) * grad(v)[0] + u * v)
    linear = skfem.LinearForm(lambda v, w: -np.exp(-2 * w.x[0]) * grad(v)[0])
    problem = dd.Problem(HALF_LINE, dd.WeakForm(bilinear, linear), dd.Neumann(0.5))
    assert dd.solve(problem, tol=1e-8, seed=seed).error(sp.exp(-2 * x), "max") <= 1e-8


def test_sources_outside_and_sines_inside(seed):
    equation = dd.Elliptic(source=dd.Piecewise({dd.Ball((0, 0), 1): x}, 0))
    regions = [Region(dd.Ball((0, 0), 1), SineFeatures(200)), Region(None, SourceFeatures(80))]
    u = dd.solve(dd.Problem(dd.Space(2), equation), dd.Collocation(regions=regions), seed=seed)
    assert u([[0.5, 4], [0, 0]]) == pytest.approx([0.5 * (2 - 0.25) / 8, 1 / 32], abs=1e-7)


def test_deep_networks_with_bounded_weights_converge(seed):
    near = TensorFeatures(60, "tanh", hidden=(20,), bounds=(0.1, 0.8), center=1)
    method = dd.Collocation(regions=[Region(dd.Box(0, 2), near), Region(None, FarFeatures(30))])
    assert dd.solve(case("P1").problem, method, seed=seed).error(case("P1").formula, "H1") < 1e-6


def test_three_space_time_networks_solve_the_heat_equation(seed):
    reference = from_formula(dd.Space(1), dd.Heat(), sp.exp(-sp.Symbol("t")) / (1 + x**2), t_end=1)
    regions = [Region(dd.Box(-1, 1)), Region(dd.Box(1, inf)), Region()]
    u = dd.solve(reference.problem, dd.Collocation(regions=regions), tol=1e-5, seed=seed)
    assert u.report.regions == 3 and true_error(u, reference) <= 1e-5


def test_the_report_shows_what_a_truncating_method_misses(seed):
    problem, method, exact, rule = paper_tables.example_1(200)
    u = dd.solve(problem, method, seed=seed)
    report, error = u.report, u.error(exact, "max")
    assert report.error_estimate > error / 10 and report.tail_residual > error / 10
    assert {r.block for r in report.residuals} >= {"equation", "boundary xmin", "interface"}
    assert len(report.weight_sums) == 2 and "tail residual" in str(report)
    with pytest.raises(dd.ProblemError, match="diverges"):  # tanh features do not decay
        u.error(exact)
    with pytest.raises(dd.ConvergenceError):
        dd.solve(problem, method, tol=1e-8, seed=seed)


def test_a_larger_ridge_gives_smaller_weights(seed):
    sums = [
        dd.solve(
            case("P1").problem,
            dd.Collocation(regions=[Region(dd.Box(0, 9)), Region()], features=40, ridge=r),
            seed=seed,
        ).report.weight_sums[0]
        for r in (1e-14, 1e-4)
    ]
    assert sums[1] < sums[0] / 10


def test_a_weak_form_takes_parameters(seed):
    """A dielectric ball in a uniform field, and a load that is given as a formula."""
    form = skfem.BilinearForm(
        lambda u, v, w: w.eps * (u.grad * v.grad).sum(0) + w["k"] ** 2 * u * v
    )
    ball = dd.WeakForm(form, eps=dd.Piecewise({dd.Ball((0, 0), 1): 4}, 1), k=0)
    u = dd.solve(dd.Problem(dd.Space(2), ball, at_infinity=x), tol=1e-5, seed=seed)
    assert u([[0.5, 2], [0, 0]]) == pytest.approx([0.2, 2 - 0.3], abs=1e-5)

    load = skfem.LinearForm(lambda v, w: w.f * v)
    rod = dd.WeakForm(form, load, eps=1, k=2, f=3 * sp.exp(-x))
    u = dd.solve(dd.Problem(HALF_LINE, rod, dd.Dirichlet(1)), seed=seed)
    assert u(1.0) == pytest.approx(np.exp(-1), abs=1e-6)
    with pytest.raises(dd.ProblemError, match="values on a mesh"):
        dd.Problem(dd.Space(1), dd.WeakForm(form, eps=np.ones(9), k=1))
