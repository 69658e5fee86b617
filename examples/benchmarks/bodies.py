"""Time bodies in 3D on one thread: against hp finite elements, and as the job grows."""

import argparse
import time

import ngsolve as ng
import numpy as np
import skfem
from netgen import occ
from race import timed
from scipy.spatial import ConvexHull

import ddrann_fem as dd

TOL = 1e-3
BARS = [((1 + 2 * i, 0, 0), (2 + 2 * i, 5, 1)) for i in (0, 1)]
BARS += [((0, 1 + 2 * i, 2), (5, 2 + 2 * i, 3)) for i in (0, 1)]
PLATES = [((0, 0, 0.05), (1, 1, 0.07)), ((0, 0, -0.07), (1, 1, -0.05))]
# Boxes, their potentials, Σ potential·charge, and an order and levels that reach TOL.
CASES = {
    "cube": ([((0, 0, 0), (1, 1, 1))], [1], 8.3023265, (4, 3)),
    "plates": (PLATES, [0.5, -0.5], 13.526, (3, 2)),
    "bars": (BARS, [1, 0, 0, 0], 28.05, (3, 2)),
}
FAR = 20  # sizes of the bodies, at which finite elements get the Robin condition of 1/r


def problem_of(boxes, volts):
    air = dd.Space(3)
    for number, box in enumerate(boxes):
        air -= dd.Box(*box, name=f"box{number}")
    conditions = {f"box{number}": dd.Dirichlet(value) for number, value in enumerate(volts)}
    return dd.Problem(air, dd.Elliptic(), conditions)


def by_panels(boxes, volts):
    def work(u):
        return sum(value * u.flux(f"box{number}") for number, value in enumerate(volts))

    return work(dd.solve(problem_of(boxes, volts), goal=work, tol=TOL))


def by_elements(boxes, volts, order, levels):
    lo, hi = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
    radius = float(FAR * (hi - lo).max())
    shape = occ.Sphere(tuple((lo + hi) / 2), radius).bc("outer")
    for number, box in enumerate(boxes):
        hole = occ.Box(*box).bc(f"box{number}")
        hole.edges.hpref = hole.vertices.hpref = 1
        shape -= hole
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(curvaturesafety=1, grading=0.6))
    mesh.RefineHP(levels, 0.2)
    mesh.Curve(3)
    space = ng.H1(mesh, order=order, dirichlet="box.*")
    trial, test = space.TnT()
    stiffness = ng.BilinearForm(space, symmetric=True)
    stiffness += ng.grad(trial) * ng.grad(test) * ng.dx + trial * test / radius * ng.ds("outer")
    matrix = stiffness.Assemble().mat
    u = ng.GridFunction(space)
    given = mesh.BoundaryCF({f"box{number}": value for number, value in enumerate(volts)})
    u.Set(given, definedon=mesh.Boundaries("box.*"))
    u.vec.data -= matrix.Inverse(space.FreeDofs(), "sparsecholesky") @ matrix * u.vec
    return u.vec.InnerProduct((matrix * u.vec).Evaluate())


def race():
    ng.SetNumThreads(1)
    print("case    NGSolve: error  seconds   panels: error  seconds  ratio")
    for name, (boxes, volts, exact, settings) in CASES.items():
        theirs, reference = timed(lambda: by_elements(boxes, volts, *settings))  # noqa: B023
        ours, value = timed(lambda: by_panels(boxes, volts))  # noqa: B023
        print(
            f"{name:6}  {abs(reference / exact - 1):14.1e}  {theirs:7.2f}  "
            f"{abs(value / exact - 1):14.1e}  {ours:7.2f}  {ours / theirs:5.2f}",
            flush=True,
        )


def sharing():
    bars = problem_of(BARS, [1, 0, 0, 0])
    one, whole = (timed(lambda n=names: dd.capacitance(bars, n))[0] for names in (["box0"], None))
    print(f"bars: one column {one:.2f} s, the whole matrix {whole:.2f} s")
    around = np.random.default_rng(0).normal(size=(3, 200))
    cube, ball = dd.Box((0, 0, 0), (1, 1, 1)), dd.Ball((0, 0, 0), 1)
    for body, k, options in (
        (cube, 3, {"goal": lambda u: u.far_field(around), "tol": TOL}),
        (ball, 3, {}),
    ):
        waves = (plane_wave(k, angle) for angle in np.linspace(0.1, 3, 50))
        air = dd.Space(3) - body
        cases = [dd.Problem(air, dd.Helmholtz(k), dd.Dirichlet(0), at_infinity=w) for w in waves]
        one, many = (
            timed(lambda c=c, o=options: dd.solve_many(c, **o))[0] for c in (cases[:1], cases)
        )
        print(f"{type(body).__name__}: one incident angle {one:.2f} s, 50 of them {many:.2f} s")


def plane_wave(k, angle):
    return lambda x: np.exp(1j * k * (x[0] * np.cos(angle) + x[1] * np.sin(angle)))


def balls(count):
    """Unit balls near the nodes of a lattice with the spacing 3."""
    side = int(np.ceil(count ** (1 / 3)))
    centers = 3 * np.array(list(np.ndindex(side, side, side))[:count])
    air = dd.Space(3)
    for center in centers + np.random.default_rng(0).uniform(-0.3, 0.3, centers.shape):
        air -= dd.Ball(center, 1)
    return dd.solve(dd.Problem(air, dd.Elliptic(), dd.Dirichlet(1)), tol=TOL)


def potato(triangles):
    """A bumpy ball, with points on a Fibonacci spiral."""
    number = np.arange(triangles // 2 + 2) + 0.5
    z = 1 - 2 * number / len(number)
    ring = np.sqrt(1 - z * z) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * number)
    points = np.array([ring.real, ring.imag, z])
    faces = ConvexHull(points.T).simplices.T
    points *= 1 + 0.25 * np.sin(5 * points[0]) * np.cos(4 * points[1] + 3 * z)
    cells = np.vstack([faces, np.full(triangles, len(z))])
    mesh = skfem.MeshTet(np.pad(points, [(0, 0), (0, 1)]), np.ascontiguousarray(cells))
    problem = dd.Problem(dd.Space(3) - dd.MeshShape(mesh), dd.Elliptic(), dd.Dirichlet(1))
    return dd.capacitance(problem, tol=TOL).solutions[0]


def growth():
    for job, size in (balls, 20), (balls, 200), (potato, 20_000):
        start = time.perf_counter()
        unknowns = job(size).report.unknowns
        seconds = time.perf_counter() - start
        print(f"{job.__name__} {size}: {unknowns} unknowns, {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (race, sharing, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for part in parser.parse_args().parts:
        parts[part]()
