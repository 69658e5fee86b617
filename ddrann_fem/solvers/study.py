"""Convergence studies over methods, sizes and seeds."""

from __future__ import annotations

import csv
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..core import one_of
from ..errors import ConvergenceError, ProblemError
from ..files import PathLike, atomic
from ..linalg.threads import blas_threads
from ..linalg.workers import workers_for
from ..problem.problem import Problem
from .monitor import progress_bar
from .solve import solve

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # in a spreadsheet


class Run(NamedTuple):
    """One solve. `converged` is False if it fell short of its tolerance."""

    method: str
    size: Any
    seed: int
    unknowns: int
    error: float
    estimate: float
    seconds: float
    converged: bool


@dataclass(frozen=True, repr=False)
class Study:
    """The `runs` of a study. It prints as a table of medians over the seeds."""

    runs: tuple[Run, ...]
    norm: str

    def _groups(self) -> dict[tuple[str, Any], list[Run]]:
        groups: dict[tuple[str, Any], list[Run]] = {}
        for run in self.runs:
            groups.setdefault((run.method, run.size), []).append(run)
        return groups

    def __repr__(self) -> str:
        width = max(6, *(len(run.method) for run in self.runs))
        lines = [
            f"{'method':<{width}}      size  unknowns {self.norm:>4} error    least     most  "
            "seconds"
        ]
        for (method, size), runs in self._groups().items():
            unknowns, error, seconds = np.median(
                [(r.unknowns, r.error, r.seconds) for r in runs], axis=0
            )
            errors, note = (
                [run.error for run in runs],
                "" if all(r.converged for r in runs) else "  short of tol",
            )
            lines.append(
                f"{method:<{width}}  {size!s:>8}  {unknowns:8.0f}  {error:9.1e}  "
                f"{min(errors):7.1e}  {max(errors):7.1e}  {seconds:7.3f}{note}"
            )
        return "\n".join(lines)

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each run. Text that a spreadsheet would evaluate starts with '."""
        rows = [[_inert(value) for value in run] for run in self.runs]
        with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([Run._fields, *rows])

    def plot(self, ax: Any = None) -> Any:
        """Median errors against unknowns, with the range over seeds shaded. Returns the figure."""
        from ..solution.plots import axes_for

        ax = axes_for(ax)
        handles, labels = ax.get_legend_handles_labels()
        for method in dict.fromkeys(run.method for run in self.runs):
            groups = [runs for (name, _), runs in self._groups().items() if name == method]
            unknowns = [np.median([run.unknowns for run in runs]) for runs in groups]
            low, middle, high = np.transpose(
                [np.percentile([r.error for r in runs], [0, 50, 100]) for runs in groups]
            )
            (line,) = ax.loglog(unknowns, middle, "o-", label=method)
            handles.append(line)
            labels.append(method)
            ax.fill_between(unknowns, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        ax.set(xlabel="unknowns", ylabel=f"relative {self.norm} error")
        ax.grid(alpha=0.3)
        legend = ax.legend(handles, ["label"] * len(labels))  # it drops those that start with _
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=_is_formula(label))
        return ax.figure


def _inert(value: Any) -> Any:
    evaluated = not isinstance(value, Number) and str(value).lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if evaluated else value


def _is_formula(label: str) -> bool:
    """Whether Matplotlib can typeset the label as it is."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(label)
    except ValueError:  # it is shown as plain text instead
        return False
    return True


def _run(
    problem: Problem, exact: Any, norm: str, name: str, size: Any, seed: int, setting: Any
) -> Run:
    method, tol = (None, setting) if isinstance(setting, float) else (setting, None)
    started, converged = time.perf_counter(), True
    try:
        u = solve(problem, method, tol=tol, seed=seed, progress=False)
    except ConvergenceError as error:
        u, converged = error.solution, False
    seconds = time.perf_counter() - started
    try:
        true_error = u.error(exact, norm)
    except ConvergenceError as error:
        true_error, converged = error.solution, False
    report = u.report
    return Run(
        name, size, seed, report.unknowns, true_error, report.error_estimate, seconds, converged
    )


def convergence_study(
    problem: Problem,
    exact: Any,
    methods: Mapping[str, Callable[[Any], Any]],
    sizes: Iterable[Any],
    *,
    seeds: int | Iterable[int] = 3,
    norm: str = "L2",
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Solve a problem with each method, size and seed, and measure the errors.

    Parameters
    ----------
    problem, exact
        A problem, and its solution as data.
    methods
        A mapping from labels to functions that take a size and give a method, such as
        `dd.Laguerre`. A function that gives a float asks for an automatic solve to that tolerance.
    sizes
        What those functions are called with.
    seeds
        A count, or the seeds themselves.
    norm
        "L2", "H1" or "max". A run is not `converged` if its solve or this integral was not.
    executor, progress
        As in `solve`, but for whole runs.

    Examples
    --------
    >>> exact = sympy.exp(-sympy.Symbol("x"))
    >>> problem = dd.manufactured(dd.Box(0, np.inf), dd.Elliptic(gamma=1), exact)
    >>> len(dd.convergence_study(problem, exact, {"Laguerre": dd.Laguerre}, [4, 8], seeds=1).runs)
    2
    """
    one_of(norm, ["L2", "H1", "max"], "norm")
    if not isinstance(methods, Mapping) or not all(map(callable, methods.values())):
        raise ProblemError(
            "methods must map labels to functions of the size, as in {'Laguerre': dd.Laguerre}."
        )
    sizes, seeds = list(sizes), list(seeds if isinstance(seeds, Iterable) else range(seeds))
    jobs = [
        (problem, exact, norm, str(name), size, seed, make(size))
        for name, make in methods.items()
        for size in sizes
        for seed in seeds
    ]
    if not jobs:
        raise ProblemError("A study needs at least one method, one size and one seed.")
    if executor is not None:
        with blas_threads(1):
            return Study(tuple(workers_for(executor).run(_run, jobs)), norm)
    runs, bar = [], progress_bar(progress, len(jobs), "study", "solves")
    for job in jobs:
        runs.append(_run(*job))
        if bar is not None:
            bar.update()
    if bar is not None:
        bar.close()
    return Study(tuple(runs), norm)
