"""A plane wave on a sound-soft disk: −Δu − k²u = 0, and the far field of what it scatters.

At k = 1 the scattering cross-section ∫|F|² dθ is 5.913113722. About 1 s.
"""

from pathlib import Path

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import ddrann_fem as dd

domain = dd.Space(2) - dd.Ball((0, 0), 1, name="disk")
angles = np.linspace(0, 2 * np.pi, 361)
figure = Figure(figsize=(10, 4.2), layout="constrained")
polar = figure.add_subplot(122, projection="polar", title="far field |F|")

for k in 1, 8:
    incident = sp.exp(sp.I * k * sp.Symbol("x"))
    problem = dd.Problem(domain, dd.Helmholtz(k), dd.Dirichlet(0), at_infinity=incident)
    u = dd.solve(problem, tol=1e-9)
    far = u.far_field([np.cos(angles), np.sin(angles)])
    polar.plot(angles, np.abs(far), label=f"k = {k}")
    if k == 1:
        error = abs(2 * np.pi * np.mean(np.abs(far[:-1]) ** 2) / 5.913113722 - 1)

polar.set_rmin(0)
polar.legend(loc="upper left", bbox_to_anchor=(0.95, 1.05))
u.plot(figure.add_subplot(121), extent=4)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/scattering.png")
print(f"error of the cross-section: {error:.1e}")
