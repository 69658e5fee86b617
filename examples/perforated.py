"""−Δu + u = f in a quadrant with two holes, shown on a curved mesh for ParaView. About 3 s."""

from pathlib import Path

import numpy as np
import sympy as sp

import ddrann_fem as dd

x, y = sp.symbols("x y")
mesh = dd.read_mesh(Path(__file__).parents[1] / "meshes" / "perforated_quadrant.msh")
domain = (
    dd.Box((0, 0), (np.inf, np.inf)) - dd.MeshShape(mesh, "ellipse") - dd.MeshShape(mesh, "disk")
)
exact = sp.exp(-(x + y) / 2) * sp.sin(x + y)
u = dd.solve(dd.manufactured(domain, dd.Elliptic(gamma=1), exact, neumann=["disk"]), tol=1e-6)

Path("output").mkdir(exist_ok=True)
u.export("output/perforated.vtu", mesh, exact=exact)
u.plot_error(exact, extent=10).savefig("output/perforated.png")
u.plot_samples().savefig("output/perforated_samples.png")
error = u.error(exact, "max")
print(f"estimated error {u.report.error_estimate:.1e}, true error {error:.1e}")
