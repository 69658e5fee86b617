"""An ordinary scikit-fem script: −ΔA = J for a wire, in a grounded box and in open space.

The wire carries a unit current, so outside it A = −ln|x − c| / 2π. About 2 s.
"""

import numpy as np
import skfem
from skfem.helpers import dot, grad

import ddrann_fem as dd

center, radius = np.array([0.3, 0.1]), 0.5


def distance(x):
    return np.hypot(x[0] - center[0], x[1] - center[1])


@skfem.BilinearForm
def stiffness(u, v, w):
    return dot(grad(u), grad(v))


@skfem.LinearForm
def current(v, w):
    return 5 / (np.pi * radius**2) * np.maximum(1 - (distance(w.x) / radius) ** 2, 0) ** 4 * v


mesh = skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 41)] * 2)
basis = skfem.Basis(mesh, skfem.ElementTriP2(), intorder=6)
A, b = stiffness.assemble(basis), current.assemble(basis)

grounded = skfem.solve(*skfem.condense(A, b, D=basis.get_dofs()))

outside = dd.open_boundary(basis, dd.Elliptic(), at_infinity=dd.Logarithmic())
opened = skfem.solve(A + outside.matrix, b + outside.load)

air = distance(basis.doflocs) > radius
exact = -np.log(distance(basis.doflocs[:, air])) / (2 * np.pi)
box_error, error = (np.abs(x[air] - exact).max() / np.abs(exact).max() for x in (grounded, opened))
print(f"A at x = 1000, far outside the mesh: {outside.extend(opened)([1000, 0]):.6f}")
print(f"error with a grounded box: {box_error:.1e}")
print(f"error with the open boundary: {error:.1e}")
