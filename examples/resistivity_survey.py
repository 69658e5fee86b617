"""A resistivity profile over a buried body, on a scikit-fem mesh that ends just beyond it.

−∇·(σ∇u) = δ in the ground z > 0, which has a layer of soil on rock. The potential is split into
that of the layers alone, u₀, and what the body adds: −∇·(σ∇w) = ∇·((σ − σ₀)∇u₀). The mesh holds
little more than the body, and the open boundary stands for all the ground around it.
"""

import numpy as np
import skfem
from numpy import inf
from skfem.helpers import dot, grad

import ddrann_fem as dd

soil, rock, ore = 1 / 50, 1 / 200, 1 / 40  # S/m
depth, electrode = 2.0, (-12, 0, 0)  # metres
body = dd.Box((-2, -2, 4), (2, 2, 6))

ground = dd.Box((-inf, -inf, 0), (inf, inf, inf))
layers = {dd.Box((-inf, -inf, 0), (inf, inf, depth)): soil}
background = dd.Piecewise(layers, rock)
current = dd.PointSource(electrode)
primary = dd.solve(dd.Problem(ground, dd.Elliptic(background, source=current), dd.Neumann(0)))


def of_layers(x):
    return np.where(x[2] < depth, soil, rock)


def excess(x):
    return (ore - rock) * body.contains(x.reshape(3, -1)).reshape(x.shape[1:])


@skfem.BilinearForm
def conduction(u, v, w):
    return (of_layers(w.x) + excess(w.x)) * dot(grad(u), grad(v))


@skfem.LinearForm
def induced(v, w):
    return -excess(w.x) * dot(w.field, grad(v))


across = np.array([-4, -2, -1.3, 1.3, 2, 4])
mesh = skfem.MeshTet.init_tensor(across, across, np.array([0, 2, 4, 5, 6, 8]))
basis = skfem.Basis(mesh, skfem.ElementTetP2())
outside = dd.open_boundary(basis, dd.Elliptic(background), domain=ground, conditions=dd.Neumann(0))
load = induced.assemble(basis, field=primary.grad(np.asarray(basis.global_coordinates())))
added = skfem.solve(conduction.assemble(basis) + outside.matrix, load)

# The line of receivers runs across the mesh, and far beyond it.
x = np.linspace(-9.5, 20.5, 11)
line = np.array([x, 0 * x, 0 * x])
meshed = np.abs(x) < across[-1]
anomaly = outside.extend(added)(line)
anomaly[meshed] = basis.probes(line[:, meshed]) @ added
apparent = 2 * np.pi * (x - electrode[0]) * (primary(line) + anomaly)
for place, value, share in zip(x, apparent, anomaly / primary(line), strict=True):
    print(f"x = {place:5.1f} m: {value:6.1f} Ω·m, of which the body makes {share:+.2%}")

# For a body this simple, the library needs no mesh, and so gives a check.
whole = dd.Elliptic(dd.Piecewise({body: ore, **layers}, rock), source=current)
problem = dd.Problem(ground, whole, dd.Neumann(0))
reference = dd.solve(problem, goal=lambda u: u(line) - primary(line), tol=1e-2)(line) - primary(
    line
)
error = np.abs(anomaly - reference).max() / np.abs(reference).max()
print(f"error of the anomaly: {error:.1e}")
