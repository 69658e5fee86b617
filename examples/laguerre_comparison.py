"""−u″ + u = f on the half-line: this library against Laguerre–Galerkin at its best scale.

Errors are in the true L² norm, out to infinity. Laguerre wins on the exponential tail and loses on
the algebraic one. About 20 s.
"""

from pathlib import Path

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import ddrann_fem as dd

x = sp.Symbol("x")
TAILS = {"algebraic": 1 / (1 + x), "exponential": sp.exp(-x) * sp.cos(3 * x)}


def compare(exact, cut):
    problem = dd.manufactured(dd.Box(0, np.inf), dd.Elliptic(gamma=1), exact)

    def laguerre(n):
        candidates = [dd.Laguerre(n, scale) for scale in 2.0 ** np.arange(-4, 8)]
        return min(candidates, key=lambda method: dd.solve(problem, method).error(exact))

    def networks(n):
        return dd.PetrovGalerkin(cut=cut, features=n // 2)

    methods = {"Laguerre": laguerre, "Petrov–Galerkin": networks}
    return dd.convergence_study(problem, exact, methods, sizes=[20, 40, 60, 80], seeds=3)


Path("output").mkdir(exist_ok=True)
figure = Figure(figsize=(10, 4), layout="constrained")
studies = {}
for ax, (tail, exact), cut in zip(figure.subplots(1, 2), TAILS.items(), (2, 16), strict=True):
    studies[tail] = study = compare(exact, cut)
    print(f"\n{tail} tail: u = {exact}\n{study}")
    study.to_csv(f"output/laguerre_{tail}.csv")
    study.plot(ax)
    ax.set_title(f"u = {exact}")
figure.savefig("output/laguerre_comparison.png")
error = studies["algebraic"].runs[-1].error
