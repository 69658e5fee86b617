"""Are answers to physical problems within their tolerance? Prints one line for each problem."""

import argparse
import time

import numpy as np
from physical import CASES, true_error

import ddrann_fem as dd


def run(name, seed):
    """Error over tol, or None if no answer was returned."""
    case = CASES[name]()
    start = time.perf_counter()
    try:
        found = case.solve(seed)
    except dd.Error as error:
        print(f"{name:36}{time.perf_counter() - start:7.2f}  {type(error).__name__}: {error}")
        return None
    seconds = time.perf_counter() - start
    error = true_error(case, found)
    estimate = found.report.error_estimate
    print(f"{name:36}{seconds:7.2f}{case.tol:8.0e}{estimate:10.1e}{error:10.1e}", flush=True)
    return error / case.tol


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print(f"{'':36}seconds     tol  estimate     error")
    results = [run(name, options.seed) for name in options.names]
    returned = np.array([excess for excess in results if excess is not None])
    print(
        f"{len(results)} problems, {len(returned)} answers, {(returned <= 1).sum()} within tol; "
        f"largest error/tol {returned.max(initial=0):.2g}"
    )


if __name__ == "__main__":
    main()
