"""Sound of wavenumber 6 meets two obstacles: −Δu − k²u = 0, with outgoing scattered waves.

The optical theorem, ∫|F|² dθ = −√(8π/k) Re(e^(iπ/4) F(forward)), checks the answer. About 8 s.
"""

from pathlib import Path

import numpy as np

import ddrann_fem as dd

k = 6
wedge = dd.Polygon([(0.6, -2.2), (2.6, -1.4), (1.0, -0.5)], name="wedge")
domain = dd.Space(2) - dd.Ellipsoid((-0.6, 1), (1.2, 0.6), rotation=0.7, name="lens") - wedge
problem = dd.Problem(
    domain,
    dd.Helmholtz(k),
    {"lens": dd.Neumann(0), "wedge": dd.Dirichlet(0)},
    at_infinity=lambda x: np.exp(1j * k * x[0]),
)
u = dd.solve(problem, tol=1e-6)
print(u.report)

folder = Path("output")
folder.mkdir(exist_ok=True)
u.plot(extent=6).savefig(folder / "demo.png", dpi=110)
u.export(folder / "demo.vtu", extent=6, resolution=60)
print(f"wrote {folder / 'demo.png'} and {folder / 'demo.vtu'}")

angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
far = u.far_field([np.cos(angles), np.sin(angles)])
scattered = 2 * np.pi * np.mean(np.abs(far) ** 2)
removed = -np.sqrt(8 * np.pi / k) * np.real(np.exp(0.25j * np.pi) * far[0])
error = abs(scattered / removed - 1)
print(f"error in the optical theorem: {error:.1e}")
