"""`solve(problem, tol=...)` meets its tolerance, and its estimate can be trusted."""

import math

import numpy as np
import pytest
import sympy as sp
from cases import BALL, DISK, HALF_LINE, Case, case, from_formula, inf, radius, true_error, x, y
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import random_case
from scipy import special

import ddrann_fem as dd


def check(reference, tol, seed, method=None):
    u = dd.solve(reference.problem, method, tol=tol, seed=seed)
    error = true_error(u, reference, 3000)
    assert u.report.error_estimate <= tol
    assert error <= min(tol, max(10 * u.report.error_estimate, 1e-12))
    return u


@pytest.mark.parametrize(
    "name",
    [
        "P1",
        "P2",
        "P3",
        "P5",
        "A2",
        "A3",
        "A4",
        "A5",
        "Y1",
        "L1",
        "L2",
        "L3",
        "L4",
        "L6",
        "L7",
        "H1",
        "H3",
        "H4",
    ],
)
def test_reference_problems(name, seed):
    check(case(name), 1e-8, seed)


@pytest.mark.parametrize(("name", "tol"), [("P4", 1e-6), ("L5", 1e-3), ("P2", 1e-4), ("H1", 1e-4)])
def test_other_tolerances(name, tol, seed):
    check(case(name), tol, seed)


@pytest.mark.parametrize(
    ("dim", "number"), [(1, n) for n in range(12)] + [(2, n) for n in range(8)]
)
def test_random_problems(dim, number, seed):
    check(random_case(dim, number + 100 * seed), 1e-8 if dim == 1 else 1e-4, seed)


@pytest.mark.parametrize(
    ("name", "tol"), [("P1", 1e-9), ("A3", 1e-6), ("A5", 1e-8), ("A4", 1e-7), ("P2", 1e-5)]
)
def test_petrov_galerkin_is_automatic_too(name, tol, seed):
    u = check(case(name), tol, seed, dd.PetrovGalerkin())
    assert u.report.regions < u.test_basis.N


@pytest.mark.parametrize("name", ["A5", "L3", "P3", "A4", "P5"])
def test_settings_repeat_a_solve_without_the_search(name, seed):
    first = dd.solve(case(name).problem, tol=1e-7, seed=seed)
    again = dd.solve(case(name).problem, first.report.settings, seed=seed)
    assert len(again.report.history) == 1 + (name == "P3")  # its grid, and then its bodies
    assert again.report.unknowns == first.report.unknowns
    assert true_error(again, case(name), 2000) <= 1e-7


def test_a_seed_fixes_the_result_and_no_global_state_is_used():
    state = np.random.get_bit_generator().state["state"]["key"].copy()
    a, b, c = (dd.solve(case("A5").problem, seed=s)(np.arange(9.0)) for s in (3, 3, 4))
    assert np.array_equal(a, b) and not np.array_equal(a, c)
    assert np.array_equal(state, np.random.get_bit_generator().state["state"]["key"])


@settings(max_examples=6)
@given(power=st.integers(-9, 6), offset=st.sampled_from([0.0, 30.0, 1e4]), plain=st.booleans())
def test_units_and_origin_make_no_difference(power, offset, plain):
    size, center = 10.0**power, np.array([[offset], [-offset / 2]]) * 10.0**power

    def exact(p):
        return 1 / (1 + radius((p - center) / size - 0.2) ** 2)

    def source(p):
        return (8 * exact(p) ** 3 - 4 * exact(p) ** 2 + exact(p)) / size**2

    domain = dd.Space(2) if plain else dd.Space(2) - dd.Ball(center[:, 0], size)
    problem = dd.Problem(domain, dd.Elliptic(gamma=size**-2, source=source), dd.Dirichlet(exact))
    check(Case(problem, exact, scale=size, center=center), 1e-5, 0)


@settings(max_examples=5)
@given(a=st.floats(-3, 3), b=st.floats(0.5, 3))
def test_solutions_are_linear_in_the_data(a, b):
    def solved(f, g):
        problem = dd.Problem(HALF_LINE, dd.Elliptic(2, 1, source=f / (1 + x**2)), dd.Robin(1, g))
        return dd.solve(problem, tol=1e-9)(np.geomspace(0.01, 1e4, 30))

    assert np.abs(solved(a, b) - a * solved(1, 0) - b * solved(0, 1)).max() < 1e-8


@pytest.mark.parametrize("symbolic", [True, False])
def test_separate_bumps_are_all_found(symbolic, seed):
    formula = (
        sp.exp(-(x**2)) + 0.5 * sp.exp(-400 * (x - 30) ** 2) - 1e-3 * sp.exp(-((x + 200) ** 2))
    )
    reference = from_formula(dd.Space(1), dd.Elliptic(gamma=1), formula)
    source = formula - formula.diff(x, 2)
    equation = dd.Elliptic(gamma=1, source=source if symbolic else sp.lambdify(x, source))
    u, p = (
        dd.solve(dd.Problem(dd.Space(1), equation), tol=1e-7, seed=seed),
        np.arange(-210, 40, 0.01),
    )
    assert np.abs(u(p) - reference.exact(p[None])).max() < 1e-7


def test_a_narrow_bump_in_boundary_data_is_seen(seed):
    data = dd.Dirichlet(lambda p: 1 + np.exp(-1e4 * ((p[0] - 0.6) ** 2 + (p[1] - 0.8) ** 2)))
    u = dd.solve(dd.Problem(DISK, dd.Elliptic(), data, at_infinity=dd.Bounded()), seed=seed)
    mean = 1 + special.i0e(2e4)
    assert u([[0.6, 1e9], [0.8, 0]]) == pytest.approx([2, mean], abs=2e-6)


def test_a_formula_may_overflow_once_it_has_decayed(seed):
    def source(p):
        return 2 / np.cosh(p[0]) - 2 * np.sinh(p[0]) ** 2 / np.cosh(p[0]) ** 3

    for f in source, lambda p: 2 / math.cosh(p[0]) ** 3:
        problem = dd.Problem(dd.Space(1), dd.Elliptic(gamma=1, source=f))
        check(Case(problem, lambda p: 1 / np.cosh(p[0])), 1e-8, seed)
    check(from_formula(HALF_LINE, dd.Elliptic(gamma=1), 1 / sp.cosh(x) + 1 / (1 + x)), 1e-8, seed)


def test_variable_matrix_coefficients_given_as_functions(seed):
    lump = 1 / (2 + x**2 + y**2)
    beta = sp.Matrix([[2 + lump, 0.5 * lump], [0.3, 1]])
    reference = from_formula(
        DISK, dd.Elliptic(beta, 1 + 1j, [0.5, lump]), lump * (1 + x * lump), ["body"]
    )
    function = sp.lambdify((x, y), beta.tolist())
    equation = dd.Elliptic(
        lambda p: function(*p), 1 + 1j, [0.5, lump], reference.problem.equation.source
    )
    check(
        reference._replace(problem=dd.Problem(DISK, equation, reference.problem.conditions)),
        1e-6,
        seed,
    )


def test_holes_may_overlap_and_cross_a_wall(seed):
    domain = (
        dd.Box((-inf, 0), (inf, inf)) - dd.Ball((0, 0), 1) - dd.Box((0.5, 0), (2, 0.5), name="step")
    )
    check(
        from_formula(domain, dd.Elliptic(gamma=1), 1 / (1 + (x - 1) ** 2 + y**2), ["step"]),
        1e-6,
        seed,
    )


def test_bounded_domains_work_too(seed):
    ring = dd.Ball((0, 0), 2, name="outer") - dd.Ball((0, 0), 1, name="inner")
    problem = dd.Problem(ring, dd.Elliptic(), {"inner": dd.Dirichlet(0), "outer": dd.Neumann(0.5)})
    check(Case(problem, lambda p: np.log(radius(p))), 1e-8, seed)
    check(from_formula(dd.Box((0, 0), (1, 2)), dd.Elliptic(), sp.sin(x * y), ["xmax"]), 1e-7, seed)


def test_an_unreachable_tolerance_gives_the_best_solution_and_the_place(seed):
    with pytest.raises(dd.ConvergenceError, match="rounding|precision") as caught:
        dd.solve(case("A5").problem, tol=1e-16, seed=seed)
    assert true_error(caught.value.solution, case("A5")) < 1e-11
    jump = dd.Problem(DISK, dd.Elliptic(gamma=1), dd.Dirichlet(lambda p: np.cbrt(p[1] - 0.6)))
    with dd.limits(unknowns=8000), pytest.raises(dd.ConvergenceError, match="'body'") as caught:
        dd.solve(jump, seed=seed)
    assert caught.value.solution.report.worst_point[1] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: dd.Problem(HALF_LINE, dd.Elliptic(gamma=1, source=1), dd.Dirichlet(0)),
            "source does not decay",
        ),
        (
            lambda: dd.Problem(BALL, dd.Elliptic(source=1 / (1 + x**2)), dd.Dirichlet(0)),
            "source does not decay",
        ),
        (lambda: dd.Problem(DISK, dd.Elliptic(), dd.Dirichlet(1)), "Bounded.*Logarithmic"),
        (lambda: dd.Problem(DISK, dd.Elliptic(), dd.Neumann(1)), "Bounded.*Logarithmic"),
        (
            lambda: dd.Problem(dd.Space(2), dd.Elliptic(source=sp.exp(-(x**2) - y**2))),
            "Logarithmic",
        ),
        (
            lambda: dd.Problem(DISK, dd.Elliptic(), dd.Neumann(x), at_infinity=dd.Bounded()),
            "level of u",
        ),
        (
            lambda: dd.Problem(BALL, dd.Elliptic(), dd.Dirichlet(1), at_infinity=dd.Bounded()),
            "undetermined",
        ),
        (
            lambda: dd.Problem(BALL, dd.Elliptic(), dd.Dirichlet(1), at_infinity=dd.Logarithmic()),
            "2D",
        ),
        (lambda: dd.Problem(DISK, dd.Elliptic(gamma=-1), dd.Dirichlet(1)), "Helmholtz"),
        (
            lambda: dd.Problem(dd.Box((0, -inf), (inf, inf)), dd.Elliptic(), dd.Dirichlet(1)),
            "'xmin' does not decay",
        ),
        (
            lambda: dd.Problem(DISK, dd.Elliptic(lambda p: 1 + (p[0] > 2), 1), dd.Dirichlet(1)),
            "Piecewise",
        ),
    ],
)
def test_ill_posed_problems_are_named(make, message):
    with pytest.raises(dd.ProblemError, match=message):
        dd.solve(make())


def test_progress_is_shown_only_when_asked_or_on_a_terminal(capsys):
    dd.solve(case("P1").problem)
    assert capsys.readouterr() == ("", "")
    dd.solve(case("P1").problem, progress=True)
    assert "digits" in capsys.readouterr().err
