"""The capacitance of a body from a mesh file: −Δu = 0 outside it, u = 1 on it.

The body is a spheroid with semi-axes 2, 1, 1, whose capacitance is 4π√3 / arcosh 2.
"""

from pathlib import Path

import numpy as np

import ddrann_fem as dd

body = dd.MeshShape(Path(__file__).parents[1] / "meshes" / "spheroid.msh", name="body")
problem = dd.Problem(dd.Space(3) - body, dd.Elliptic(), {"body": dd.Dirichlet(1)})
u = dd.solve(problem, goal=lambda u: u.flux("body"), tol=1e-3)

capacitance = u.flux("body")
error = abs(capacitance / (4 * np.pi * np.sqrt(3) / np.arccosh(2)) - 1)
print(f"capacitance {capacitance:.4f}, error against the smooth spheroid {error:.1e}")
