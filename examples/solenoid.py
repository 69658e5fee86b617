"""The field of a solenoid: −ΔA + A/r² = μ₀J for the azimuthal potential A(r, z).

That is the scalar equation for a field of order 1, A·cos θ. The flux density on the axis is
2·∂A/∂r, and has a closed form.
"""

from pathlib import Path

import numpy as np
from scipy.constants import mu_0

import ddrann_fem as dd

inner, outer, half_length = 0.02, 0.03, 0.05  # metres
density = 500 * 2.0 / ((outer - inner) * 2 * half_length)  # 500 turns of 2 A

winding = dd.Box((inner, -half_length), (outer, half_length))
equation = dd.Elliptic(source=dd.Piecewise({winding: mu_0 * density}))
potential = dd.solve(dd.Problem(dd.Space(2), equation, symmetry=dd.Axisymmetric(order=1)))

Path("output").mkdir(exist_ok=True)
potential.export("output/solenoid.vtu", name="A", revolve=False)

z = np.linspace(0, 0.2, 9)
on_axis = 2 * potential.grad([0 * z, z])[0]
ends = half_length + np.array([z, -z])
spread = np.log((outer + np.hypot(outer, ends)) / (inner + np.hypot(inner, ends)))
exact = mu_0 * density / 2 * (ends * spread).sum(0)
error = np.abs(on_axis - exact).max() / exact.max()
print(f"B at the centre: {1e3 * on_axis[0]:.4f} mT, error along the axis {error:.1e}")
