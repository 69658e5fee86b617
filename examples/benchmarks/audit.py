"""What does the audit cost, and how narrow must a bump in a Python function be to go unseen?"""

import time

import numpy as np
from cases import case

import ddrann_fem as dd

TIMED = "P1 P2 P3 P5 A2 A4 A5 Y1 L1 L2 L4 L6 L7 H1 H3 T2"
PLACES = 6  # random ones, for each width


def cost():
    print("case   audit, ms   rest, ms")
    for name in TIMED.split():
        runs = []
        for _ in range(3):
            start = time.perf_counter()
            audit = dd.solve(case(name).problem, tol=1e-6).report.timings["audit"]
            runs.append((audit, time.perf_counter() - start - audit))
        audit, rest = np.min(runs, axis=0)
        print(f"{name:4}{1e3 * audit:12.0f}{1e3 * rest:11.0f}", flush=True)


def goes_unseen(dim, distance, width, rng):
    """A source of width 1 has a bump at that distance, which would change u by about 1."""
    center = rng.normal(size=(dim, 1))
    center *= distance * rng.uniform(0.8, 1.25) / np.linalg.norm(center)

    def source(x):
        bump = np.exp(-((x - center) ** 2).sum(0) / width**2) / width ** min(dim, 2)
        return np.exp(-(x**2).sum(0)) + bump

    problem = dd.Problem(dd.Space(dim), dd.Elliptic(gamma=1, source=source))
    try:
        with dd.limits(unknowns=6000):  # enough for the wide source; a seen bump need not be solved
            u = dd.solve(problem, tol=1e-2)
    except (dd.ConvergenceError, dd.LimitError):
        return False
    return abs(u(center) - u(-center)).max() < 0.05


def pulse_goes_unseen(width, rng):
    """A pulse of unit energy, on top of a steady flux."""
    moment = rng.uniform(0.1, 0.9)
    flux = dd.Neumann(lambda x, t: 1 + np.exp(-(((t - moment) / width) ** 2)) / width)
    problem = dd.Problem(dd.Box(0, np.inf), dd.Heat(), flux, initial=0, t_end=1)
    try:
        return abs(dd.solve(problem, tol=1e-2)(0, 1) - 2 / np.sqrt(np.pi)) < 0.1
    except dd.ConvergenceError:
        return False


def first_miss(label, widths, unseen):
    missed = next((w for w in widths if any(unseen(w) for _ in range(PLACES))), None)
    assert missed, "the last width is too narrow to be seen, so the wide source alone must fail"
    print(f"{label}: the widest that was missed is {missed} (of {widths})", flush=True)


def main():
    cost()
    rng = np.random.default_rng(0)
    shares = {
        1: [3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5],
        2: [0.03, 0.01, 3e-3, 1e-3, 3e-4],
        3: [0.1, 0.03, 0.01, 3e-3],
    }
    for dim, widths in shares.items():
        for distance in 2, 50:
            first_miss(
                f"{dim}D, width over a distance of {distance}",
                widths,
                lambda w, dim=dim, r=distance: goes_unseen(dim, r, w * r, rng),
            )
    first_miss("duration over t_end", [1e-4, 3e-5, 1e-5, 3e-6], lambda w: pulse_goes_unseen(w, rng))


if __name__ == "__main__":
    main()
