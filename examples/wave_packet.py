"""A free wave packet leaves the window: i u_t + Δu = 0 in the plane. About 20 s.

Open output/packet.pvd in ParaView to watch it go, with no reflection.
"""

from pathlib import Path

import numpy as np
import sympy as sp

import ddrann_fem as dd

x, y, t = sp.symbols("x y t")
spread = 1 + 4 * sp.I * t
exact = sp.exp((-(x**2) - y**2 + 3 * sp.I * x - 9 * sp.I * t) / spread) / spread
problem = dd.Problem(dd.Space(2), dd.Schrodinger(), initial=exact.subs(t, 0), t_end=2)
u = dd.solve(problem, dd.Collocation(window=dd.Box((-4, -4), (4, 4))), tol=1e-4)

Path("output").mkdir(exist_ok=True)
u.export("output/packet.pvd", t=21, resolution=80)
points, truth = np.mgrid[-4:4:41j, -4:4:41j], sp.lambdify((x, y, t), exact)
error = max(np.abs(u(points, s) - truth(*points, s)).max() for s in np.linspace(0, 2, 21))
print(f"estimated error {u.report.error_estimate:.1e}, true error {error:.1e}")
