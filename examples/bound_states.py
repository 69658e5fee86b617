"""Hydrogen's radial levels: −u″/2 − u/x = λu on the half-line, with λ = −1/(2n²). About 1 s."""

import numpy as np
import sympy as sp

import ddrann_fem as dd

equation = dd.Elliptic(beta=0.5, gamma=-1 / sp.Symbol("x"))
states = dd.eigensolve(dd.Problem(dd.Box(0, np.inf), equation, dd.Dirichlet(0)), 5, tol=1e-8)
error = np.abs(states.values * -2 * np.arange(1, 6) ** 2 - 1).max()
print(f"levels {states.values}, error {error:.1e}")
