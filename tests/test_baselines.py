import csv

import numpy as np
import pytest
import sympy as sp
from cases import HALF_LINE, QUARTER, SCREENED, case, x, y

import ddrann_fem as dd
from ddrann_fem.expert import LaguerreGauss

LINE = sp.exp(-x) * sp.cos(2 * x)
PLANE = sp.exp(-x - y) * sp.sin(x + 0.5) * (1 + y)
BUMP = sp.exp(-(x**2) - y**2) * sp.cos(x + y)


@pytest.mark.parametrize(
    ("domain", "equation", "exact", "neumann", "method"),
    [
        (HALF_LINE, SCREENED, LINE, [], dd.Laguerre(500)),
        (HALF_LINE, dd.Elliptic(2 + sp.exp(-x), 1 + x), LINE, ["xmin"], dd.Laguerre(80, 0.25)),
        (dd.Box(-np.inf, 1), SCREENED, LINE.subs(x, -x), ["xmax"], dd.Laguerre(80, 0.25)),
        (QUARTER, SCREENED, PLANE, [], dd.Laguerre(50, 0.4)),
        (
            QUARTER,
            dd.Elliptic([[2, 0.5], [0.5, 1]], 1, [1, 0]),
            PLANE,
            ["ymin"],
            dd.Laguerre(40, 0.4),
        ),
        (
            dd.Space(1),
            dd.Elliptic(1, 1j + x**2),
            sp.exp(-(x**2)) * sp.sin(3 * x),
            [],
            dd.Hermite(500),
        ),
        (dd.Space(2), dd.Elliptic(2 + BUMP, 1), BUMP, [], dd.Hermite(40, 0.7)),
    ],
)
def test_exponential_tails_reach_1e_10(domain, equation, exact, neumann, method):
    u = dd.solve(dd.manufactured(domain, equation, exact, neumann), method)
    assert u.error(exact) < 1e-10 and u.report.error_estimate < 1e-7


def test_hermite_in_3d():
    u = dd.solve(case("P4").problem, dd.Hermite(24, 0.7))
    p = np.random.default_rng(0).normal(size=(3, 500))
    assert np.abs(u(p) - case("P4").exact(p)).max() < 1e-10


@pytest.mark.parametrize(
    ("n", "by_rule", "true"),
    [
        (20, 1.0e-1, 1.1e-1),
        (80, 4.1e-2, 5.6e-2),
        (140, 1.9e-2, 4.2e-2),
        (200, 1.5e-3, 3.5e-2),
        (260, 7.2e-4, 3.1e-2),
    ],
)
def test_laguerre_on_an_algebraic_tail(n, by_rule, true):
    u, exact = dd.solve(case("P1").problem, dd.Laguerre(n)), case("P1").formula
    assert u.error(exact, quadrature=LaguerreGauss(180)) == pytest.approx(by_rule, rel=0.1)
    assert u.error(exact) == pytest.approx(true, rel=0.06)
    assert u.report.error_estimate > u.error(exact, "max") / 3


@pytest.mark.parametrize(
    ("name", "method", "reason"),
    [
        ("P2", dd.Laguerre(9), "holes"),
        ("P1", dd.Hermite(9), "whole line"),
        ("P5", dd.Hermite(9), "time"),
        ("N1", dd.Laguerre(9), "nonlinear"),
        ("L4", dd.Hermite(9), "Piecewise"),
    ],
)
def test_refusals_give_the_reason(name, method, reason):
    with pytest.raises(dd.ProblemError, match=reason):
        dd.solve(case(name).problem, method)


def test_a_study_gives_a_table_a_file_and_a_plot(tmp_path):
    methods = {"Laguerre": dd.Laguerre, "automatic": lambda n: 10.0 ** (-n / 10)}
    study = dd.convergence_study(case("P1").problem, case("P1").formula, methods, [20, 80], seeds=2)
    study.to_csv(tmp_path / "study.csv")
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    errors = [float(row["error"]) for row in rows]
    assert len(rows) == 8 and len(str(study).splitlines()) == 5
    assert np.log(errors[0] / errors[2]) / np.log(4) == pytest.approx(0.5, abs=0.05)
    assert [line.get_label() for line in study.plot().axes[0].lines] == list(methods)


def test_any_label_stays_text(tmp_path):
    labels = ["=1+1", "_first", "costs $5 or $\\nonsense", "$n^2$"]
    methods = dict.fromkeys(labels, dd.Laguerre)
    study = dd.convergence_study(case("P1").problem, case("P1").formula, methods, [8], seeds=1)
    study.to_csv(tmp_path / "study.csv")
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["'=1+1", *labels[1:]]
    figure = study.plot()
    figure.savefig(tmp_path / "study.png", dpi=20)
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == labels
