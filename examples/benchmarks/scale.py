"""How time and memory grow with the job. Each measurement runs in a fresh process."""

import resource
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import numpy as np


def clock(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def patches(side):
    """A side × side grid of patches, with a β that lets no two of them share a factorisation."""
    from cases import R2, case, from_formula, true_error

    import ddrann_fem as dd

    reference = from_formula(dd.Space(2), dd.Elliptic(1 + 1 / (1 + R2), 1), case("P3").formula)
    settings = dd.solve(reference.problem, dd.Collocation(features=200), tol=1e-2).report.settings
    fine = dd.solve(case("A4").problem, dd.Collocation(features=200), tol=1e-8).report.settings.plan
    edges = np.linspace(-1, 1, int(side) + 1)
    spans = list(zip(edges, edges[1:], strict=False))
    cells = [[(a, c, 1), (b, d, 1)] for a, b in spans for c, d in spans]
    for sign in -1, 1:
        cells += [[(sign, a, 0), (sign, b, 1)] for a, b in spans]
        cells += [[(a, sign, 0), (b, sign, 1)] for a, b in spans]
    atlas = replace(settings.plan.values["atlas"], center=np.zeros(2), length=15.0)
    changes = {"cells": np.array(cells), "atlas": atlas, "style": fine.values["style"]}
    plan = replace(settings.plan, values=settings.plan.values | changes)
    seconds, u = clock(lambda: dd.solve(reference.problem, replace(settings, plan=plan)))
    resident = peak()
    tracemalloc.start()
    dd.solve(reference.problem, replace(settings, plan=plan))
    allocated = tracemalloc.get_traced_memory()[1] / 1e9
    print(
        f"{u.report.regions} patches, {u.report.unknowns} unknowns: {seconds:.1f} s, "
        f"{allocated:.2f} GB allocated, {resident:.2f} GB resident, "
        f"error {true_error(u, reference):.0e}"
    )


def dense():
    from scipy.linalg.blas import dgemm

    from ddrann_fem.linalg.qr import RidgeQR

    matrix = np.random.default_rng(0).random((3000, 12000)).T
    square = np.asfortranarray(matrix[:3000])
    gemm = max(2 * 3000**3 / clock(lambda: dgemm(1.0, square, square))[0] for _ in range(3))
    copies = (matrix.copy("F") for _ in range(3))
    seconds = min(clock(lambda a=a: RidgeQR(a, 1e-14).solve(matrix[:, :1]))[0] for a in copies)
    rate = 2 * 3000**2 * (12000 - 1000) / seconds
    print(f"12000 × 3000: {seconds:.1f} s, {rate / 1e9:.0f} GFLOP/s, {rate / gemm:.0%} of gemm")


def evaluation():
    from cases import case

    import ddrann_fem as dd

    u, points = (
        dd.solve(case("P2").problem, tol=1e-8),
        np.random.default_rng(0).uniform(0, 30, (2, 10**6)),
    )
    seconds, _ = clock(lambda: u(points))
    tracemalloc.start()
    extra = -u(points).nbytes + tracemalloc.get_traced_memory()[1]
    print(f"a million points: {seconds:.1f} s, {extra / 1e6:.0f} MB beyond the result")


def importing():
    __import__("scipy.linalg")
    print(
        f"import: {clock(lambda: __import__('ddrann_fem'))[0]:.2f} s beyond numpy and scipy.linalg"
    )


def open_boundary(element, cells, k="0"):
    import skfem

    import ddrann_fem as dd

    element = getattr(skfem, f"Element{element}")()
    kind = skfem.MeshTri if element.dim == 2 else skfem.MeshTet
    basis = skfem.Basis(
        kind.init_tensor(*[np.linspace(-1, 1, int(cells) + 1)] * element.dim), element
    )
    equation = dd.Helmholtz(float(k)) if float(k) else dd.Elliptic()
    building, outside = clock(lambda: dd.open_boundary(basis, equation))
    extending, _ = clock(lambda: outside.extend(basis.doflocs[0]))
    print(
        f"open boundary, {cells}^{element.dim} {type(element).__name__}, k = {k}: "
        f"{len(basis.get_dofs().all())} unknowns, {building:.1f} s, extend {extending:.1f} s, "
        f"{peak():.1f} GB"
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        globals()[sys.argv[1]](*sys.argv[2:])
    else:
        meshes = "TriP1 400", "TriP2 400", "TetP2 13", "TetP1 26"
        for job in (
            "importing",
            "dense",
            "evaluation",
            *(f"open_boundary {mesh} {k}" for mesh in meshes for k in (0, 2)),
            "open_boundary TetP1 40",
            *(f"patches {side}" for side in (8, 30, 34)),
        ):
            subprocess.run([sys.executable, __file__, *job.split()], check=True)
