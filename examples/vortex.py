"""The Ginzburg–Landau vortex: u″ + u′/x − u/x² + (1 − u²)u = 0, u(0) = 0, u(∞) = 1. About 1 s.

Its slope at the core is 0.58318949586.
"""

import numpy as np
import sympy as sp

import ddrann_fem as dd

x = sp.Symbol("x")
equation = dd.Elliptic(gamma=1 / x**2, velocity=[-1 / x], reaction=lambda x, u: (u**2 - 1) * u)
u = dd.solve(dd.Problem(dd.Box(0, np.inf), equation, dd.Dirichlet(0), at_infinity=1), tol=1e-8)
slope = u.grad(0.0)[0]
error = abs(slope / 0.58318949586 - 1)
print(f"slope {slope:.11f}, error {error:.1e}")
