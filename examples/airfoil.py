"""Lift on an airfoil from a mesh file: −Δψ = 0 for the stream function. About 10 s.

The flow is a uniform stream plus the circulation that lets it leave the trailing edge smoothly.
The outline has 48 points of a Kármán–Trefftz profile, for which that circulation is known.
"""

from pathlib import Path

import numpy as np
import sympy as sp

import ddrann_fem as dd

x, y = sp.symbols("x y")
attack = np.radians(5)
domain = dd.Space(2) - dd.MeshShape(Path(__file__).parents[1] / "meshes" / "airfoil.msh", "wing")


def flow(on_wing, at_infinity):
    problem = dd.Problem(domain, dd.Elliptic(), dd.Dirichlet(on_wing), at_infinity=at_infinity)
    return dd.solve(problem, tol=1e-4)


stream = flow(0, dd.Bounded(y * np.cos(attack) - x * np.sin(attack)))
vortex = flow(1, dd.Logarithmic())

# Kutta's condition: the streamline of the wing goes on along the bisector of its trailing edge.
behind = [1.9 + 1e-3, -1.4e-4]
circulation = stream(behind) / (vortex(behind) - 1) * vortex.flux("wing")
radius = 1.1 - 0.08j
exact = 4 * np.pi * abs(radius) * np.sin(attack - np.angle(radius))
error = abs(circulation / exact - 1)
print(f"circulation {circulation:.4f}, error against the smooth profile {error:.1e}")
