"""Reference problems in high-order NGSolve, with settings tuned against the answers.

P2, P3 and P4 cut the domain off with u = 0, and S3 with no flux. L1 and the wires invert it, V1 has
a Robin condition that is exact for it, and H1 a radial PML. Each function solves, and returns a
function that evaluates the result at points of shape (d, n); for S3 it returns the flux.
"""

import ngsolve as ng
import numpy as np
from netgen import occ
from netgen.meshing import MeshingParameters

SETTINGS = {  # by the relative L² error that they reach
    "P2": {
        1e-4: (7, 24.24, 6.27, 1.15, 0.55),
        1e-6: (10, 34, 5.5, 1.4, 0.8),
        1e-8: (12, 44.05, 5.37, 1.77, 0.89),
    },
    "P3": {
        1e-4: (10, 9.96, 5.02, 1.05, 0.48),
        1e-6: (11, 12.43, 3.04, 1.37, 0.55),
        1e-8: (13, 13.78, 2.34, 2.63, 0.79),
    },
    "P4": {1e-4: (7, 3.2, 0.9, 0.08, 1e-5), 1e-6: (9, 3.9, 0.7, 0.07, 1e-7)},
    "L1": {1e-4: (5, 0.8), 1e-6: (6, 0.45), 1e-8: (7, 0.4)},
    "H1": {1e-4: (8, 0.43, 0.32, 6.89), 1e-6: (10, 0.41, 0.33, 7.9), 1e-8: (13, 0.42, 0.39, 10.2)},
    "V1": {1e-4: (8, 4.3, 0.931, 0.0837, 1.17, 1e-5), 1e-6: (8, 4.3, 0.659, 0.112, 1.21, 1e-7)},
    "S3": {1e-4: (5, 15.2, 3, 0.122, 0.92)},
    "wires": {
        1e-4: (6, 0.746, 0.883, 0.488, 0.624),
        1e-6: (10, 0.659, 0.815, 0.637, 0.873),
        1e-8: (12, 0.889, 0.767, 0.47, 0.885),
    },
}
AXES = ng.x, ng.y, ng.z


def galerkin(
    mesh, order, gamma, fixed, data=None, load=None, iterate_to=None, complex_=False, robin=0
):
    """−Δu + γu = f, by static condensation and Cholesky, or BDDC if `iterate_to` is given."""
    space = ng.H1(mesh, order=order, dirichlet=fixed, complex=complex_)
    trial, test = space.TnT()
    integrand = ng.grad(trial) * ng.grad(test)
    integrand = integrand + gamma * trial * test if gamma else integrand
    form = ng.BilinearForm(integrand * ng.dx, symmetric=True, condense=True)
    if robin:
        form += robin * trial * test * ng.ds
    bddc = ng.Preconditioner(form, "bddc", inverse="sparsecholesky") if iterate_to else None
    form.Assemble()
    rhs = ng.LinearForm(load(test) if load else space).Assemble().vec
    result = ng.GridFunction(space)
    if data is not None:
        result.Set(data, ng.BND, definedon=mesh.Boundaries("given"), bonus_intorder=2)
    if iterate_to:
        inverse = ng.krylovspace.CGSolver(form.mat, bddc.mat, tol=iterate_to, maxiter=500)
    else:
        inverse = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
    rhs.data += form.harmonic_extension_trans * rhs
    for correction in (
        lambda: inverse * (rhs - form.mat * result.vec).Evaluate(),
        lambda: form.harmonic_extension * result.vec,
        lambda: form.inner_solve * rhs,
    ):
        result.vec.data += correction()

    def evaluate(points):
        located = mesh(*points)
        values, found = np.zeros(len(located), complex), located["nr"] >= 0
        values[found] = result(located[found]).ravel()
        return values

    return evaluate


def screened_source(exact, dim):
    return (exact - sum(exact.Diff(axis).Diff(axis) for axis in AXES[:dim])).Compile()


def perforated(outline, exact, center, radius, order, size, safety, grading):
    ellipse = occ.WorkPlane(occ.Axes((5, 4, 0), n=occ.Z, h=occ.X + occ.Y)).Ellipse(3, 1).Face()
    disk = occ.Circle(center, radius).Face()
    ellipse.edges.name, disk.edges.name = "given", "disk"
    options = {"maxh": size, "grading": grading, "curvaturesafety": safety, "optsteps2d": 1}
    mesh = ng.Mesh(occ.OCCGeometry(outline - ellipse - disk, dim=2).GenerateMesh(**options))
    mesh.Curve(order)
    flux = (
        sum(exact.Diff(axis) * (c - axis) for axis, c in zip(AXES, center, strict=False)) / radius
    )
    volume, rim = ng.dx(bonus_intorder=2), ng.ds("disk", bonus_intorder=2)
    return galerkin(
        mesh,
        order,
        1,
        "given|cut",
        exact,
        lambda v: screened_source(exact, 2) * v * volume + flux * v * rim,
    )


def p2(order, cut, *meshing):
    wedge = occ.MoveTo(0, 0).LineTo(cut, 0, "given").LineTo(0, cut, "cut").Close("given").Face()
    return perforated(
        wedge, ng.exp(-(ng.x + ng.y) / 2) * ng.sin(ng.x + ng.y), (1, 1), 1, order, *meshing
    )


def p3(order, cut, *meshing):
    disk = occ.Circle((0, 0), cut).Face()
    disk.edges.name = "cut"
    exact = ng.exp(-(ng.x * ng.x + ng.y * ng.y) / 10) * ng.sin(ng.x + ng.y) * ng.sin(ng.x - ng.y)
    return perforated(disk, exact, (-2, -2), 2, order, *meshing)


def p4(order, cut, size, growth, iterate_to):
    sizes = MeshingParameters(maxh=cut, grading=0.9)
    for node in np.ndindex(13, 13, 13):
        point = np.array(node) / 2 - 3
        sizes.RestrictH(*point, size * np.exp(growth * point @ point))
    mesh = ng.Mesh(occ.OCCGeometry(occ.Box((-cut,) * 3, (cut,) * 3)).GenerateMesh(sizes))
    source = screened_source(ng.exp(-sum(axis * axis for axis in AXES)) * ng.sin(sum(AXES)), 3)
    return galerkin(
        mesh, order, 1, ".*", None, lambda v: source * v * ng.dx(bonus_intorder=2), iterate_to
    )


def v1(order, cut, size, growth, safety, iterate_to):
    center = np.array([0.3, -0.2, 0.1])
    sizes = MeshingParameters(maxh=cut, grading=0.9, curvaturesafety=safety)
    for node in np.ndindex(9, 9, 9):
        offset = np.array(node) / 2 - 2
        sizes.RestrictH(*(center + offset), size * np.exp(growth * offset @ offset))
    mesh = ng.Mesh(occ.OCCGeometry(occ.Sphere(tuple(center), cut)).GenerateMesh(sizes))
    mesh.Curve(order)
    source = ng.exp(-sum((axis - c) ** 2 for axis, c in zip(AXES, center, strict=True))).Compile()

    def load(v):
        return source * v * ng.dx(bonus_intorder=2)

    return galerkin(mesh, order, 0, "", None, load, iterate_to, robin=1 / cut)


def wires(order, size, at_beam, grading, safety):
    """w = 1/(z + 2) takes the outside of the first wire to the unit disk."""
    other, other_radius, beam = 4 + 0.5j, 0.6, 2.2 + 1.2j
    power = abs(other) ** 2 - other_radius**2
    hole = occ.Circle((other.real / power, -other.imag / power), other_radius / power).Face()
    sizes = MeshingParameters(maxh=size, grading=grading, curvaturesafety=safety, optsteps2d=1)
    for z in beam + 0.6 * np.array([0, 1, 1j, -1, -1j]):
        sizes.RestrictH((1 / z).real, (1 / z).imag, 0, at_beam / abs(z) ** 2)
    mesh = ng.Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face() - hole, dim=2).GenerateMesh(sizes))
    mesh.Curve(order)
    square = ng.x * ng.x + ng.y * ng.y
    gap = (ng.x / square - beam.real) ** 2 + (ng.y / square + beam.imag) ** 2
    source = (ng.exp(-gap / 0.5**2) / square / square).Compile()
    inverted = galerkin(mesh, order, 0, ".*", None, lambda v: source * v * ng.dx(bonus_intorder=2))
    return lambda p: inverted(np.array([p[0] + 2, -p[1]]) / ((p[0] + 2) ** 2 + p[1] ** 2))


def l1(order, size):
    ball = occ.Sphere((0, 0, 0), 1)
    ball.faces.name = "given"
    mesh = ng.Mesh(occ.OCCGeometry(ball).GenerateMesh(maxh=size, curvaturesafety=0.5))
    mesh.Curve(order)
    data = 1 / ng.sqrt(sum((axis - c) ** 2 for axis, c in zip(AXES, (0.3, 0.2, 0.1), strict=True)))
    inverted = galerkin(mesh, order, 0, "given", data)
    return lambda p: inverted(p / (p * p).sum(0)) / np.linalg.norm(p, axis=0)


def h1(order, size, layer, damping, k=10):
    body, air, whole = (occ.Circle((0, 0), radius).Face() for radius in (1, 2, 2 + layer))
    body.edges.name, whole.edges.name = "given", "cut"
    rings = [air - body, whole - air]
    rings[1].faces.name = "layer"
    geometry = occ.OCCGeometry(occ.Glue(rings), dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size, curvaturesafety=1, optsteps2d=1))
    mesh.Curve(order)
    mesh.SetPML(ng.pml.Radial(origin=(0, 0), rad=2, alpha=1j * damping / (k * layer)), "layer")
    scattered = galerkin(mesh, order, -(k**2), "given|cut", -ng.exp(1j * k * ng.x), complex_=True)
    mesh.UnSetPML("layer")
    return lambda p: scattered(p) + np.exp(1j * k * p[0])


def s3(order, cut, levels, ratio, grading):
    """The strips' flux, from the energy. The mesh is graded geometrically towards their corners."""
    board = occ.MoveTo(-cut, 0).Rectangle(2 * cut, 1).Face()
    air = occ.MoveTo(-cut, 1).Rectangle(2 * cut, cut).Face()
    board.faces.name = "board"
    for left, name in (0.5, "plus"), (-1.5, "minus"):
        strip = occ.MoveTo(left, 1).Rectangle(1, 35 / 127).Face()
        strip.edges.name, strip.vertices.hpref = name, 1
        air, board = air - strip, board - strip
    board.edges.Min(occ.Y).name = "ground"
    geometry = occ.OCCGeometry(occ.Glue([board, air]), dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(grading=grading, optsteps2d=1))
    mesh.RefineHP(round(levels), ratio)
    space = ng.H1(mesh, order=order, dirichlet="plus|minus|ground")
    trial, test = space.TnT()
    beta = mesh.MaterialCF({"board": 3.9}, default=1)
    form = ng.BilinearForm(
        beta * ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True, condense=True
    )
    form.Assemble()
    u = ng.GridFunction(space)
    u.Set(mesh.BoundaryCF({"plus": 1, "minus": -1}, default=0), ng.BND)
    inverse = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
    u.vec.data -= inverse * (form.mat * u.vec).Evaluate()
    return ng.InnerProduct(u.vec, (form.mat * u.vec).Evaluate()) / 2


SOLVERS = {"S3": s3, "P2": p2, "P3": p3, "P4": p4, "L1": l1, "H1": h1, "V1": v1, "wires": wires}


def solve(name, tol, threads):
    ng.SetNumThreads(threads)
    ng.SetHeapSize(300_000_000 if name in ("P4", "L1", "V1") else 20_000_000)
    with ng.TaskManager():
        return SOLVERS[name](*SETTINGS[name][tol])
