"""Time this library against high-order NGSolve and the spectral baselines, to the same error.

Both sides run in this process on the same threads, and their errors are measured on the same
points. A time is the best of several, without imports. The plot goes to output/work_precision.png.
"""

import argparse
import time
from pathlib import Path

import cases
import ngsolve_cases
import numpy as np
import symmetric
import volumes
from matplotlib.figure import Figure
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

import ddrann_fem as dd

BOXES = {
    "H1": (-2, 2),
    "L1": (-2, 2),
    "P4": (-4.5, 4.5),
    "P2": (0, 48),
    "P3": (-16, 16),
    "V1": (-2, 2),
    "wires": (-6, 6),
    "S3": None,
}
HERMITE = {1e-4: dd.Hermite(12, 0.7), 1e-6: dd.Hermite(16, 0.7)}


def case(name):
    if name == "S3":
        return symmetric.microstrip()
    return volumes.BUILDERS[name][1]() if name in volumes.BUILDERS else cases.case(name)


def error_measure(name):
    """The relative L² error on quasi-random points; for L1 and H1, over 1 < r < 2 only."""
    if name == "S3":  # that of its flux
        return lambda u: abs((u if isinstance(u, float) else u.flux("plus")) / 10.5293 - 1)
    reference, (lo, hi) = case(name), BOXES[name]
    points = lo + (hi - lo) * qmc.Sobol(reference.problem.dim, seed=0).random(2**16).T
    points = points[:, reference.problem.domain.contains(points)]
    if name in ("H1", "L1"):
        points = points[:, np.abs(np.linalg.norm(points, axis=0) - 1.5) < 0.4999]
    exact = reference.exact(points)
    size = np.linalg.norm(exact - (reference.background(points) if reference.background else 0))
    return lambda u: np.linalg.norm(u(points) - exact) / size


def timed(solve):
    times = []
    while len(times) < 2 or (len(times) < 9 and sum(times) < 3):
        start = time.perf_counter()
        result = solve()
        times.append(time.perf_counter() - start)
    return min(times), result


def contenders(name, target, threads, error):
    """The label, seconds and error of each way to solve a case."""
    problem = case(name).problem
    goal = (lambda u: u.flux("plus")) if name == "S3" else None
    with threadpool_limits(1):  # NGSolve's task manager owns the threads
        seconds, u = timed(lambda: ngsolve_cases.solve(name, target, threads))
    yield "NGSolve", seconds, error(u)
    with threadpool_limits(threads):
        seconds, u = timed(lambda: dd.solve(problem, tol=target, goal=goal))
        yield "automatic", seconds, error(u)
        # Like the peer's, the given settings are the cheapest ones known to reach the error.
        found = [dd.solve(problem, tol=k * target) for k in (1, 3, 10, 30, 100)]
        again = [dd.solve(problem, u.report.settings) for u in found if error(u) < target]
        best = min(again, key=lambda u: u.report.timings["total"]).report.settings
        seconds, u = timed(lambda: dd.solve(problem, best))
        yield "settings given", seconds, error(u)
        if name == "P4":
            seconds, u = timed(lambda: dd.solve(problem, HERMITE[target]))
            yield "Hermite", seconds, error(u)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(BOXES))
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--tightest", action="store_true", help="skip the looser errors")
    options = parser.parse_args()
    columns = min(len(options.cases), 4)
    rows = -(-len(options.cases) // columns)
    figure = Figure(figsize=(2.9 * columns, 3 * rows), layout="constrained")
    print("case   target  method            error   seconds  ratio to NGSolve")
    for number, name in enumerate(options.cases, 1):
        ax = figure.add_subplot(rows, columns, number)
        error, curves = error_measure(name), {}
        for target in list(ngsolve_cases.SETTINGS[name])[-1 if options.tightest else 0 :]:
            for label, seconds, reached in contenders(name, target, options.threads, error):
                curves.setdefault(label, []).append((reached, seconds))
                ratio = seconds / curves["NGSolve"][-1][1]
                print(
                    f"{name:5}  {target:6.0e}  {label:14}  {reached:7.1e}  {seconds:8.4f}  "
                    f"{ratio:.3f}",
                    flush=True,
                )
        for label, points in curves.items():
            ax.loglog(*np.transpose(points), "o-", label=label)
        ax.set(title=name, xlabel="relative error", ylabel="seconds")
        ax.set_xlim(1e-3, 1e-14 if name == "P4" else 1e-11)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.grid(alpha=0.3)
        if name == "P4" or len(options.cases) == 1:
            ax.legend(fontsize="small")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/work_precision.png", dpi=90)


if __name__ == "__main__":
    main()
