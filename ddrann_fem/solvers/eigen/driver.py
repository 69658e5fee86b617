"""Bound states, by shift-and-invert with the least-squares solve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...analysis.infinity import Infinity
from ...analysis.inventory import take_inventory
from ...analysis.local import local_barrier, local_coefficients
from ...analysis.reading import Analysis
from ...analysis.spectrum import sample_points, wall_binding
from ...analysis.volumes import require_smooth_flux
from ...analysis.walls import cutoff
from ...checks.audit.auditor import narrow_features
from ...core import Array, whole
from ...errors import ConvergenceError, ProblemError
from ...layouts.base import Request
from ...layouts.patches.layout import first_patches
from ...linalg.threads import blas_threads
from ...methods.least_squares import Collocation
from ...problem.problem import Problem
from ...problem.scope import NO_RESONANCES
from ...result import Solution
from ...solution.field import Field
from ...solution.norms import domain_rule
from ...solution.report import Report
from ..arguments import DEFAULT_TOL, check_arguments
from ..monitor import Monitor
from ..outcome import Outcome, record_of, shortfall_error
from ..search import Attempt, Search
from .on_grid import search_on_grids
from .ritz import Wanted
from .slices import Modes, Slice, SliceSolver, Vanished, fields_of
from .tuning import EIGEN_TUNING


class TooFewStates(ConvergenceError, ProblemError):
    """More bound states were asked for than exist. `.solution` has those that do."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues, by rising real part or distance from `near`, and their modes with ∫|u|² = 1."""

    values: Array
    modes: tuple[Solution, ...]
    report: Report | None


def eigensolve(
    problem: Problem,
    count: int,
    *,
    near: complex | None = None,
    tol: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Spectrum:
    """The lowest bound states of Lu = λu, or those nearest to a value.

    For a real operator, it is shown that no state lies below those that are returned. If fewer
    states exist than are asked for, the error that is raised has them in its `.solution`.

    Parameters
    ----------
    problem
        L is the operator of `Elliptic` or `WeakForm`, or −Δ + V for `Schrodinger`. All data must
        be zero.
    count
        How many states.
    near
        The value to look around, in place of the bottom of the spectrum.
    tol
        For the residuals of the modes; 1e-6 by default. The values are usually better.
    seed
        Fixes all random choices.
    progress
        As in `solve`.

    Examples
    --------
    >>> oscillator = dd.Problem(dd.Space(1), dd.Schrodinger(sympy.Symbol("x") ** 2))
    >>> print(dd.eigensolve(oscillator, 3).values.round(5))
    [1. 3. 5.]
    """
    tol = check_arguments(problem, tol, seed) or DEFAULT_TOL
    count = whole(count, "count")
    _require_homogeneous(problem, near)
    with Monitor(progress, tol) as monitor, blas_threads(1):
        with monitor.stage("survey"):
            request = Request(_analyse(problem, tol), Collocation(), tol, seed)
        wanted = _wanted(request, count, near)
        searches = search_on_grids(request, wanted, monitor)
        if searches is None or any(search.shortfall for search in searches):
            searches = _on_patches(request, wanted, monitor, searches)
        spectrum = _spectrum(request, searches, monitor)
    for search in searches:
        if search.shortfall:
            raise shortfall_error(request, search, tol, spectrum)
    if len(spectrum.values) < count:
        edges = wanted.edges
        below = f" below the continuous spectrum at {edges.real.min():.6g}" if len(edges) else ""
        raise TooFewStates(
            f"Only {len(spectrum.values)} bound state(s) exist{below}, but {count} were asked for. "
            "Lower the count; the states that were found are in this error's `.solution`.",
            spectrum,
        )
    return spectrum


def _require_homogeneous(problem: Problem, near: Any) -> None:
    c = problem.coefficients
    data = [c.source, problem.limit[0], *(condition.g for condition in problem.boundary.values())]
    forced = not all(datum.zero for datum in (*data, *problem.amounts)) or problem.limit[1]
    if c.radiating:
        raise ProblemError(f"eigensolve cannot take Helmholtz. {NO_RESONANCES}")
    if forced or c.reaction or problem.t_end:
        raise ProblemError(
            "An eigenproblem is linear, steady and homogeneous. Use Elliptic or Schrodinger with "
            "no source, reaction, initial or at_infinity, and conditions such as Dirichlet(0)."
        )
    is_number = isinstance(near, int | float | complex | np.number)
    if near is not None and not (is_number and np.isfinite(near)):
        raise ProblemError(f"near must be a finite number, but is {near!r}.")


def _analyse(problem: Problem, tol: float) -> Analysis:
    """A well may hold a state where all others vanish, and so leave no residual for an audit.

    The audit's dense scan therefore comes first, and all that it finds enters the inventory.
    """
    inventory = take_inventory(problem, tol)
    if missed := inventory.lacks(narrow_features(inventory.pointwise(problem))):
        inventory = take_inventory(problem, tol, missed)
    pointwise = inventory.pointwise(problem)
    require_smooth_flux(pointwise)
    return Analysis(pointwise, inventory, Infinity())


def _wanted(request: Request, count: int, near: complex | None) -> Wanted:
    pointwise = request.pointwise
    length = pointwise.near_field.length
    beta = local_coefficients(pointwise, sample_points(request.analysis))[0]
    unit = float(np.median(np.abs(beta))) / length**2

    # The continuous spectrum starts at the values that γ takes at infinity, or lower along a wall.
    far_beta, _, far = local_coefficients(pointwise, pointwise.far_points(1e12))
    edges = far + far_beta * cutoff(pointwise) - wall_binding(request.analysis, 1e4 * length)
    return Wanted(pointwise, count, near, edges[np.abs(far) < EIGEN_TUNING.confining * unit], unit)


def _on_patches(
    request: Request, wanted: Wanted, monitor: Monitor, on_grid: list[Search[Modes]] | None
) -> list[Search[Modes]]:
    """In space, patches do not better a grid that has come near the states."""
    reached = on_grid[0].best.estimate if on_grid else np.inf
    if on_grid and request.problem.dim > 2 and reached < EIGEN_TUNING.rough:
        return on_grid
    solver = SliceSolver(request, monitor)
    searches = list(_searches(solver, _first_slice(request, wanted), request.tol))
    if on_grid and any(search.best.estimate > reached for search in searches):
        return on_grid
    return [replace(search, best=_orthonormal(solver, search.best)) for search in searches]


def _first_slice(request: Request, wanted: Wanted) -> Slice:
    """A shift at about the bottom of the potential, or beside the target."""
    tuning = EIGEN_TUNING
    pointwise = request.pointwise
    unit = wanted.unit
    x = sample_points(request.analysis)
    beta, _, gamma = local_coefficients(pointwise, x)
    gamma = gamma + local_barrier(pointwise, x)

    # Kinetic energy keeps a state from sinking to the bottom of a singular well.
    radius = np.linalg.norm(x - x[:, [np.argmin(gamma.real)]], axis=0)
    radius += 0.1 * pointwise.near_field.length
    hardy = (gamma.real + np.abs(beta) / radius**2 / 16).min() - tuning.first_depth * unit
    floor = max(gamma.real.min(), hardy) - wall_binding(request.analysis)
    shift: complex = min(floor, wanted.edges.real.min(initial=np.inf)) - 0.5 * unit
    if wanted.near is not None:
        shift = wanted.near - tuning.off_target * (unit + 0.01 * abs(wanted.near))
    layout = first_patches(request, pointwise.mapping).reaching_further()
    return Slice(shift, layout, wanted)


def _searches(solver: SliceSolver, first: Slice, tol: float) -> Iterator[Search[Modes]]:
    """Refine one slice of the spectrum after another, until no more states are wanted or left."""
    guess = first
    pointwise = solver.request.pointwise
    real = not np.any(
        np.imag(local_coefficients(pointwise, sample_points(solver.request.analysis)))
    )
    lowest = real and first.wanted.near is None
    while (where := solver.locate(guess, lowest)) is not None:
        try:
            search = solver.refine(where, tol)
        except Vanished:
            return
        yield search
        values = search.best.extra.values.real
        left = guess.wanted.count - len(values)
        if not left or search.shortfall or first.wanted.near is not None:
            return
        # The next slice starts clear of the last value, by more than a rough search can be off.
        above = values.max() + EIGEN_TUNING.settled * abs(values.max() - where.shift)
        beyond = above + (values.max() - np.real(where.shift))
        shift = min(beyond, (above + guess.wanted.edges.real.min(initial=np.inf)) / 2)
        guess = Slice(
            shift, where.layout, replace(guess.wanted, count=left, above=above), (), where.shells
        )
        lowest = False


def _spectrum(request: Request, searches: list[Search[Modes]], monitor: Monitor) -> Spectrum:
    if not searches:
        return Spectrum(np.empty(0), (), None)
    provenance = {"tol": request.tol, "timings": monitor.timings, "settings": None}
    records = [
        record_of(request, Outcome(field, search), **provenance)
        for search in searches
        for field in fields_of(request, search.best)
    ]
    report = max((record.report for record in records), key=lambda report: report.error_estimate)
    values = np.concatenate([search.best.extra.values for search in searches])
    return Spectrum(
        values, tuple(Solution(replace(r, report=report, statement=None)) for r in records), report
    )


def _orthonormal(solver: SliceSolver, best: Attempt[Modes]) -> Attempt[Modes]:
    mixing = _orthonormalising(fields_of(solver.request, best), best.extra, best.estimate)
    return replace(best, weights={subnet: w @ mixing for subnet, w in best.weights.items()})


def _orthonormalising(fields: list[Field], modes: Modes, estimate: float) -> Array:
    """The matrix that normalises the modes, and makes those of a multiple value orthogonal."""
    values, shift, _ = modes
    x, quadrature = domain_rule(fields[0])
    samples = np.array([field(x) for field in fields]).T
    gram = samples.conj().T @ (quadrature[:, None] * samples)
    norms = np.sqrt(np.diag(gram).real)
    resolution = max(10 * estimate, 1e-12) * np.abs(values - shift).max()
    same = np.abs(values[:, None] - values) <= resolution
    sizes, axes = np.linalg.eigh(gram * same / np.outer(norms, norms))
    mixing = (axes / np.sqrt(sizes.clip(1e-16))) @ axes.conj().T / norms[:, None]
    samples = samples @ mixing
    peak = samples[np.abs(samples).argmax(0), np.arange(len(values))]
    return mixing * np.abs(peak) / peak
