"""The capacitance matrix of four crossing bars from STL files: −∇·(ε∇u) = 0 around them.

The bars are 1 × 1 × 5 µm, and 1 µm apart. Finite elements give 28.05 ε × 1 µm on the diagonal.
The surface charge goes to output/bus_crossing.vtu, for ParaView, and into a picture.
"""

from pathlib import Path

import meshio
import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

import ddrann_fem as dd

EPSILON = 8.854  # aF/µm

air = dd.Space(3)
for path in sorted((Path(__file__).parents[1] / "meshes").glob("bar_*.stl")):
    air -= dd.MeshShape(path, name=path.stem)
result = dd.capacitance(dd.Problem(air, dd.Elliptic(EPSILON), dd.Dirichlet(0)))
print(f"Capacitances in aF\n{result}")

Path("output").mkdir(exist_ok=True)
result.solutions[2].export_boundary("output/bus_crossing.vtu")

surface = meshio.read("output/bus_crossing.vtu")
cells = Poly3DCollection(
    surface.points[surface.cells[0].data],
    array=surface.cell_data["flux"][0],
    norm=SymLogNorm(3, vmin=-60, vmax=60),
    cmap="RdBu_r",
    antialiased=False,
    clip_on=False,
)
figure = Figure(figsize=(6, 3.8), layout="constrained")
ax = figure.add_subplot(projection="3d", xlim=(0, 5), ylim=(0, 5), zlim=(0, 3))
ax.add_collection3d(cells)
ax.set_box_aspect((5, 5, 3), zoom=1.1)
ax.set_axis_off()
figure.colorbar(cells, label="surface charge, aC/µm², with one bar at 1 V", shrink=0.85)
figure.savefig("output/bus_crossing.png", dpi=110)

error = np.abs(np.diag(result.matrix) / (28.05 * EPSILON) - 1).max()
print(f"error of the diagonal {error:.1e}")
