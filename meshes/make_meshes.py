"""Write the meshes in this folder. It needs Gmsh: pip install ".[meshes]"."""

from contextlib import contextmanager
from pathlib import Path

import gmsh
import meshio
import numpy as np

FOLDER = Path(__file__).parent
occ = gmsh.model.occ


@contextmanager
def model(name, dim, size, order=1):
    """Mesh what the block draws, and save it."""
    gmsh.clear()
    yield
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(FOLDER / f"{name}.msh"))


def name_curves(holes):
    """Name the curves whose centres of mass are at the given points, and the others "outer"."""
    occ.synchronize()
    outer = [tag for _, tag in gmsh.model.getEntities(1)]
    for name, center in holes.items():
        tags = [
            tag for tag in outer if np.allclose(occ.getCenterOfMass(1, tag)[:2], center, atol=0.1)
        ]
        gmsh.model.addPhysicalGroup(1, tags, name=name)
        outer = [tag for tag in outer if tag not in tags]
    gmsh.model.addPhysicalGroup(1, outer, name="outer")
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name="air")


def perforated(name, corner, side, center, radius):
    """The near field of the paper's example 2 or 3, in curved triangles."""
    with model(name, 2, 0.9, order=2):
        ellipse = (2, occ.addDisk(5, 4, 0, 3, 1))
        occ.rotate([ellipse], 5, 4, 0, 0, 0, 1, np.pi / 4)
        disk = (2, occ.addDisk(*center, 0, radius, radius))
        occ.cut([(2, occ.addRectangle(*corner, 0, side, side))], [ellipse, disk])
        name_curves({"ellipse": (5, 4), "disk": center})


def airfoil():
    """The outline of a Kármán–Trefftz airfoil, whose flow is known exactly."""
    center, power = -0.1 + 0.08j, 1.9
    angles = np.angle(1 - center) + np.linspace(0, 2 * np.pi, 49)[1:-1]
    circle = center + abs(1 - center) * np.exp(1j * angles)
    ratio = ((circle - 1) / (circle + 1)) ** power
    outline = np.append(power, power * (1 + ratio) / (1 - ratio))
    with model("airfoil", 1, 1.0):
        points = [occ.addPoint(p.real, p.imag, 0) for p in outline]
        lines = [occ.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
        occ.synchronize()
        for line in lines:
            gmsh.model.mesh.setTransfiniteCurve(line, 2)
        gmsh.model.addPhysicalGroup(1, lines, name="wing")


def spheroid():
    """The surface of a spheroid with semi-axes 2, 1, 1, in curved triangles."""
    with model("spheroid", 2, 0.45, order=2):
        occ.dilate([(3, occ.addSphere(0, 0, 0, 1))], 0, 0, 0, 1, 1, 2)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name="body")


def bars():
    """Four crossing bars, each as twelve triangles in a file of its own."""
    corners = np.array(list(np.ndindex(2, 2, 2)))
    quads = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    triangles = [half for a, b, c, d in quads for half in ((a, b, c), (a, c, d))]
    for number, offset in enumerate((1.0, 3.0), 1):
        lower, upper = corners * (1, 5, 1) + (offset, 0, 0), corners * (5, 1, 1) + (0, offset, 2)
        for name, points in ("lower", lower), ("upper", upper):
            mesh = meshio.Mesh(points, [("triangle", triangles)])
            meshio.write(FOLDER / f"bar_{name}_{number}.stl", mesh)


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 16)
    # The paper's disk touches both axes. A mesh cannot, so here it is a little smaller.
    perforated("perforated_quadrant", (0, 0), 10, (1, 1), 0.9)
    perforated("perforated_plane", (-6, -6), 15, (-2, -2), 2)
    airfoil()
    spheroid()
    gmsh.finalize()
    bars()
