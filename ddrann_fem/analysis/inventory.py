"""Read a problem's position and length scales from its geometry and data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core import Array, show
from ..errors import ProblemError
from ..geometry.shapes import NearField
from ..problem.data import ZERO, Cases, Data
from ..problem.problem import Problem
from .peaks import Peaks, climb, local_maxima, near_hints, polar_grid
from .pointwise import PointwiseProblem, difference

ANY_SCALE = (1e-12, 1e12)  # radii that are searched when the geometry has no size
MAJOR = 1e-2  # data above this share of its peak belongs in the near field
MARGIN = 1.3719  # room around it all; not round, so that cells do not end on round coordinates


@dataclass(frozen=True, eq=False)
class Inventory:
    """`near_field` is the near field. The data has details of size `widths[i]` at `marks[:, i]`.

    It is infinite at the `singular` points. If it dies out exponentially or faster, it ends
    within `reach` of the centre. `tol` is the level below which data was ignored.
    """

    near_field: NearField
    marks: Array
    widths: Array
    singular: Array
    reach: float | None
    tol: float

    @property
    def detail(self) -> float:
        return float(self.widths.min(initial=self.near_field.length))


class Probe(NamedTuple):
    """Something to look for: |data − level|, on a wall if one is given."""

    data: Data
    level: Data | Array
    wall: tuple[int, float, float, str] | None = None
    forcing: bool = True
    inverted: bool = False


def _probes(problem: Problem, center: Array, far: float) -> Iterator[Probe]:
    coefficients, box = problem.coefficients, problem.domain.box
    for data in (coefficients.source, coefficients.preflux):
        yield Probe(data, ZERO)
    yield Probe(problem.start or ZERO, problem.limit[0] if problem.start else ZERO)
    for wall in box.walls if box is problem.domain.outer and problem.dim > 1 else ():
        g, alpha = problem.boundary[wall[3]]
        yield Probe(g, problem.limit[0] if alpha is None else ZERO, wall)
    ray = np.array([0.6, 0.5, 0.62])[: problem.dim] * np.where(np.isinf(box.hi), 1, -1)
    x = (center[:, None] + ray[:, None] * far * np.array([1e3, 1e6])).clip(
        *np.array(box.bounds)[:, :, None]
    )
    for data in coefficients.operator_data:
        if data.constant is None:
            values = np.nan_to_num(data(problem.with_time(x)), posinf=1e300)
            grows = np.abs(values[..., 1]).max() > 3 * np.abs(values[..., 0]).max() > 0
            yield Probe(data, values[..., 1:] * (not grows), forcing=False, inverted=bool(grows))


def _signal(problem: Problem, probe: Probe, x: Array) -> Array:
    inside = problem.domain.contains(x)
    y, normal = x[:, inside], np.zeros((problem.dim, inside.sum()))
    if probe.wall:
        normal[probe.wall[0]] = probe.wall[1]
    size = np.zeros(y.shape[1])
    for fraction in (
        ((0, 0.07, 0.31, 0.57, 0.83, 1) if probe.data.timed else (0,)) if y.size else ()
    ):
        points = problem.with_time(y, fraction)
        level = probe.level(points) if isinstance(probe.level, Data) else probe.level
        with np.errstate(all="ignore"):
            gap = np.abs(difference(probe.data(points, normal if probe.wall else None), level))
            gap = gap.reshape(-1, y.shape[1]).max(0)
            size = np.maximum(size, np.nan_to_num(1 / gap if probe.inverted else gap, posinf=0))
    values = np.full(x.shape[1], -1.0)
    values[inside] = size
    return values


def _project(problem: Problem, probe: Probe, x: Array) -> Array:
    x = x.clip(*np.array(problem.domain.box.bounds)[:, :, None])
    if probe.wall:
        x[probe.wall[0]] = probe.wall[2]
    return x


def _varies(data: Data | Array) -> bool:
    return isinstance(data, Data) and any(
        p.constant is None and not p.children for p in data.walk()
    )


def _search(
    problem: Problem, probe: Probe, center: Array, radii: tuple[float, float], density: int
) -> tuple[Peaks, Array, Array] | None:
    """The peaks of a probe, and all points and values that were seen on the way."""
    signal, project = partial(_signal, problem, probe), partial(_project, problem, probe)
    clouds, seen = [], []

    def scan(anchor: Array, radii: tuple[float, float], density: int) -> tuple[Array, Array]:
        grid = polar_grid(anchor, radii, density)
        clouds.append(project(grid.reshape(len(grid), -1)))
        seen.append(signal(clouds[-1]))
        tops = local_maxima(clouds[-1].reshape(grid.shape), seen[-1].reshape(grid.shape[1:]))
        return tops, 0.2 * np.linalg.norm(tops - anchor[:, None], axis=0) + radii[0]

    starts = [scan(center, radii, density)]
    hints = probe.data.hints()[: problem.dim]
    if any(hints):
        options = [[*values, middle] for values, middle in zip(hints, center, strict=True)]
        starts.append(near_hints(lambda x: signal(project(x)), options, radii))
    for attempt in range(2):
        x, step = project(np.hstack([s[0] for s in starts])), np.concatenate([s[1] for s in starts])
        alive = signal(x) > 0
        if not alive.any():
            return None
        peaks = climb(signal, project, x[:, alive], step[alive])
        if attempt or not len(peaks.height):
            break
        top = int(np.argmax(peaks.height))
        width = peaks.wide[top]
        if not width or np.linalg.norm(peaks.x[:, top] - center) < 4 * width:
            break
        starts = [(peaks.x, peaks.narrow + 1e-3 * width)]  # look again, from the highest peak
        starts.append(scan(peaks.x[:, top], (0.03 * width, 1e4 * width), 1))
    return peaks, np.hstack(clouds), np.concatenate(seen)


def take_inventory(problem: Problem, tol: float, smooth_beta: bool = True) -> Inventory:
    """Look for the data's peaks at all scales, and frame them together with the geometry."""
    geometry, box = problem.geometry, problem.domain.box
    center = (
        geometry.near_field.center
        if geometry.near_field
        else np.clip(np.zeros(problem.dim), *box.bounds)
    )
    radii = (
        (geometry.near_field.length * 1e-2, geometry.near_field.length * 1e6)
        if geometry.near_field
        else ANY_SCALE
    )
    if smooth_beta:
        _require_smooth_beta(problem, center, radii)
    ends = np.array([bound for shape in geometry.shapes for bound in shape.bounds]).T
    core = [np.where(np.isfinite(ends), ends.clip(box.lo[:, None], box.hi[:, None]), np.nan)]
    extended, marks, widths, sized = (
        [],
        [np.empty((problem.dim, 0))],
        [np.empty(0)],
        bool(geometry.near_field),
    )
    singular = [np.empty((problem.dim, 0))]
    probes = [p for p in _probes(problem, center, radii[1]) if _varies(p.data) or _varies(p.level)]
    found = [_search(problem, probe, center, radii, 1) for probe in probes]
    if not geometry.near_field or _no_other_forcing(problem):
        _look_harder(problem, probes, found, center, radii)
    for probe, result in zip(probes, found, strict=True):
        if result is None or not len(result[0].height):
            continue
        peaks, cloud, values = result
        regular = peaks.narrow > 0
        core.append(peaks.x[:, ~regular])
        if not probe.inverted:
            singular.append(peaks.x[:, ~regular])
        if regular.any():
            top = peaks.height[regular].max()
            notable = regular & (peaks.height > 1e-2 * tol * top)
            marks.append(peaks.x[:, notable])
            widths.append(peaks.narrow[notable])
            major = regular & (peaks.height > (MAJOR if problem.dim < 3 else 0.3) * top)
            reach = np.minimum(peaks.wide, 3 * peaks.narrow)[major]
            core += [peaks.x[:, major] - reach, peaks.x[:, major] + reach]
            sized = True
            if not probe.inverted:
                extended.append([cloud[:, values > level * top] for level in (MAJOR, 0.1 * tol)])
    near_field = _hull(problem, core)
    bulk, whole = (_hull(problem, core + [pair[i] for pair in extended]) for i in (0, 1))
    # An exponential tail ends within a few radii of its bulk; an algebraic one goes on and on.
    compact = bool(extended) and whole.length <= min(
        (1 - np.log10(tol) / 2) * bulk.length, 8 * near_field.length
    )
    # Even cells out to that reach pay in the plane. In space, the growing cells of the far field
    # do.
    if compact and problem.dim < 3:
        near_field = NearField(whole.center, max(1.0437 * whole.length, MARGIN * near_field.length))
    else:
        near_field = NearField(near_field.center, MARGIN * near_field.length)
    if not sized:
        near_field = NearField(
            near_field.center,
            near_field.length + MARGIN * _balance_length(problem, near_field.center),
        )
    return Inventory(
        near_field,
        np.hstack(marks),
        np.concatenate(widths),
        np.hstack(singular),
        whole.length if compact else None,
        tol,
    )


def _hull(problem: Problem, clouds: list[Array]) -> NearField:
    box, x = problem.domain.box, np.hstack(clouds)
    lo, hi = (np.nan_to_num(f.reduce(x, axis=1)).clip(*box.bounds) for f in (np.fmin, np.fmax))
    half_line = np.isfinite(box.lo) != np.isfinite(box.hi)
    center = np.where(half_line, np.where(np.isfinite(box.lo), box.lo, box.hi), (lo + hi) / 2)
    return NearField(center, float(np.maximum(hi - center, center - lo).max()))


def _no_other_forcing(problem: Problem) -> bool:
    return problem.limit[0].zero and all(c.g.zero for c in problem.boundary.values())


def _look_harder(
    problem: Problem,
    probes: list[Probe],
    found: list[tuple[Peaks, Array, Array] | None],
    center: Array,
    radii: tuple[float, float],
) -> None:
    """If nothing was seen at all, scan more finely: a solution of zero would be a silent error."""
    forcing = [i for i, probe in enumerate(probes) if probe.forcing and _is_plain(probe.data)]
    if not forcing or any(found[i] for i in forcing):
        return
    for i in forcing:
        found[i] = _search(problem, probes[i], center, radii, {1: 60, 2: 8, 3: 3}[problem.dim])
    nothing_else = all(p.data.zero or i in forcing for i, p in enumerate(probes) if p.forcing)
    if nothing_else and _no_other_forcing(problem) and not any(found[i] for i in forcing):
        raise ProblemError(
            "All data is zero wherever it was probed. If that is meant, give the number 0. If "
            "there is a narrow bump far from the origin, give it as a SymPy expression, or "
            "mark its place: dd.Piecewise({dd.Ball(center, radius): f}, f)."
        )


def _is_plain(data: Data) -> bool:
    return not isinstance(data, Cases) and data.constant is None and not hasattr(data, "form")


def _balance_length(problem: Problem, center: Array) -> float:
    """The distance at which the lower-order terms, or the time derivative, balance diffusion."""
    grid, c = polar_grid(center, ANY_SCALE), problem.coefficients
    grid = grid.reshape(len(grid), grid.shape[1], -1)[:, ::4, :: 1 if problem.dim == 1 else 7]
    x = grid.reshape(len(grid), -1)
    x = problem.with_time(x[:, problem.domain.contains(x)])
    r = np.linalg.norm(x[: problem.dim] - center[:, None], axis=0)

    def size(data: Callable[[Array], Array]) -> Array:
        return np.nan_to_num(np.abs(data(x)).reshape(-1, len(r)).max(0), posinf=1e200)

    rate = size(c.gamma) + size(c.velocity) / r + (1 / problem.t_end if problem.t_end else 0)
    if c.reaction is not None:
        pointwise = PointwiseProblem(problem, NearField(center, 1.0), 1.0)
        rate = rate + size(lambda y: pointwise.reaction(y, problem.limit[0](y) + 0 * r)[1])
    balanced = r[rate * r * r > 6 * size(c.beta)]
    return float(balanced.min()) if len(balanced) and balanced.min() > 10 * r.min() else 1.0


def _require_smooth_beta(problem: Problem, center: Array, radii: tuple[float, float]) -> None:
    """A jump of β that no interface follows would go unnoticed by the residual."""
    c = problem.coefficients
    for data in (c.beta, c.preflux):
        if not _varies(data):
            continue
        grid = polar_grid(center, radii)
        grid = grid.reshape(len(grid), grid.shape[1], -1)[:, :, :: 1 if problem.dim < 3 else 5]
        a, b = (part.reshape(len(grid), -1) for part in (grid[:, :-1], grid[:, 1:]))

        def at(x: Array, data: Data = data) -> Array:
            return np.nan_to_num(
                data(problem.with_time(x)).reshape(-1, x.shape[1]), posinf=0, neginf=0
            )

        keep = problem.geometry.label(a) >= 0
        a, b = a[:, keep], b[:, keep]
        left, right = at(a), at(b)
        for _ in range(9):  # four halvings leave little of a smooth change, and all of a jump
            before = np.abs(left - right).max(0)
            keep = before > 1e-9 * np.abs(left).max(0) + 1e-30 * np.abs(left).max(initial=0)
            a, b, left, right, before = (part[..., keep] for part in (a, b, left, right, before))
            for _ in range(4 if keep.any() else 0):
                middle = (a + b) / 2
                value = at(middle)
                first = np.abs(left - value).max(0) > np.abs(value - right).max(0)
                a, left = np.where(first, a, middle), np.where(first, left, value)
                b, right = np.where(first, middle, b), np.where(first, value, right)
            gap = np.abs(left - right).max(0, initial=0)
            keep = (gap > 0.25 * before) & (gap > 1e-9 * np.abs(left).max(0, initial=0))
            a, b, left, right = (part[..., keep] for part in (a, b, left, right))
            if not keep.any():
                break
        labels = problem.geometry.label(a)
        distance = np.linalg.norm(a - center[:, None], axis=0)
        inner = (labels == problem.geometry.label(b)) & (labels >= 0) & left.any(0)
        if (jumps := inner & right.any(0) & (distance < 1e8)).any():
            raise ProblemError(
                f"beta, or a term under the divergence, jumps at {show(a[:, jumps][:, 0])}. Give "
                "the "
                "materials as dd.Elliptic(beta=dd.Piecewise({shape: value}, default)), so that the "
                "flux is matched across their boundary."
            )
