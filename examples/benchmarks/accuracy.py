"""Do automatic solves meet their tolerance, and can their estimates be trusted?"""

import argparse
import time

import numpy as np
from cases import case, true_error
from random_cases import random_case

import ddrann_fem as dd

TWO_TOLERANCES = [
    "P1",
    "P2",
    "P3",
    "P5",
    "A2",
    "A4",
    "A5",
    "Y1",
    "L1",
    "L2",
    "L4",
    "L6",
    "L7",
    "H1",
    "H3",
]
REFERENCE = [(name, tol) for name in TWO_TOLERANCES for tol in (1e-4, 1e-8)]
REFERENCE += [(name, 1e-6) for name in ("P4", "A3", "L3", "H4", "L5")]
SLOW = {"L5"}  # gets one seed
RANDOM = [(1, 1e-4, 50), (1, 1e-8, 50), (2, 1e-4, 50), (2, 1e-8, 50), (3, 1e-4, 10)]


def run(reference, tol, seed):
    """Error over tol, estimate over error, seconds, and whether the solve gave up."""
    start, gave_up = time.perf_counter(), False
    try:
        u = dd.solve(reference.problem, tol=tol, seed=seed, progress=False)
    except dd.ConvergenceError as error:
        u, gave_up = error.solution, True
    seconds, error = time.perf_counter() - start, true_error(u, reference, 8000)
    return error / tol, u.report.error_estimate / error, seconds, gave_up


def summarise(label, runs):
    excess, ratio, seconds, gave_up = np.transpose(runs)
    print(
        f"{label:18}{len(runs):5}{(excess <= 1).sum():7}{gave_up.sum():8.0f}{excess.max():11.2g}"
        f"{ratio.min():11.2g}{np.median(ratio):8.3g}{np.median(seconds):10.2f}{seconds.max():8.2f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--seeds", type=int, default=10, help="for each reference problem")
    parser.add_argument(
        "--only", choices=["reference", "1", "2", "3"], help="one set, or one dimension"
    )
    options = parser.parse_args()
    for name in "P1", "Y1":  # load what is imported on first use
        dd.solve(case(name).problem)
    print(f"{'':18} runs within gave up  error/tol  est/error          seconds")
    print(f"{'':23}    tol{'most':>19}{'least':>11}  median    median    most")
    if options.only in (None, "reference"):
        everything = []
        for name, tol in REFERENCE:
            count = 1 if name in SLOW else options.seeds
            runs = [run(case(name), tol, options.first_seed + i) for i in range(count)]
            summarise(f"{name} {tol:.0e}", runs)
            everything += runs
        summarise("all reference", everything)
    for dim, tol, count in RANDOM:
        if options.only in (None, str(dim)):
            seeds = range(options.first_seed, options.first_seed + count)
            summarise(f"random {dim}D {tol:.0e}", [run(random_case(dim, s), tol, s) for s in seeds])


if __name__ == "__main__":
    main()
