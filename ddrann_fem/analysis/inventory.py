"""One list of a problem's features in space and time, from its geometry and all of its data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..geometry.materials import MaterialGeometry
from ..geometry.shapes import NearField
from ..problem.problem import Problem
from .boundaries import (
    NARROW_DETAIL,
    SEAM_CELLS,
    Seam,
    boundary_pieces,
    piece_seams,
    scan_boundaries,
)
from .moments import Moment, distinct, find_moments
from .peaks import polar_grid
from .pointwise import PointwiseProblem
from .probes import Finding, PeakSearch, search_times
from .scan import Spots
from .volumes import hinted_details

NEAR_FIELD_ROOM = 1.3719  # around all features; not round, so that no cell ends on a round value


@dataclass(frozen=True)
class InventoryTuning:
    any_scale: tuple[float, float] = (1e-12, 1e12)  # radii to search if the geometry has no size,
    radii: tuple[float, float] = (1e-2, 1e6)  # and else in its sizes
    notable: float = 1e-2  # of the tolerance: lower peaks get no cells of their own
    faint: float = 0.1  # and the same for details of boundary data, which its tails are full of
    bulk: float = 1e-2  # data above this share of its peak belongs in the near field
    major_in_space: float = 0.3  # in 3D, where cells cost more, only peaks above this share do
    oblong: float = 3.0  # a peak counts as at most this much longer than it is wide
    most_tail: float = 8.0  # a tail that ends within this many near fields may be put inside it
    tail_room: float = 1.0437
    known: float = 3.0  # a detail is new if no mark within this many widths is as narrow, up to it
    remote: float = 2.0  # near fields: details beyond this are left to the cells of the far field
    ridge: float = 8.0  # a detail this much longer than wide may be more of a known one
    balance: float = 6.0  # lower-order terms set the scale where they are this much of β/r²


INVENTORY_TUNING = InventoryTuning()


class Clues(NamedTuple):
    """Features that were found in some other way: details of size `widths[i]` at `x[:, i]`."""

    x: Array
    widths: Array
    moments: tuple[Moment, ...] = ()

    def __or__(self, other: Clues) -> Clues:
        x = np.hstack([self.x, other.x])
        return Clues(x, np.append(self.widths, other.widths), self.moments + other.moments)

    def __bool__(self) -> bool:
        return bool(len(self.widths) or self.moments)

    @staticmethod
    def none(dim: int) -> Clues:
        return Clues(np.empty((dim, 0)), np.empty(0))


@dataclass(frozen=True, eq=False)
class Inventory:
    """The data has details of size `widths[i]` at `marks[:, i]`, mostly within the `near_field`.

    It is infinite or breaks at the `singular` points. Boundary data breaks along the `seams`, and
    data changes quickly at the `moments`. If the data dies out exponentially or faster, it ends
    within `reach` of the centre. If `background_is_free`, u∞ is no source.
    """

    near_field: NearField
    marks: Array
    widths: Array
    singular: Array
    reach: float | None = None
    seams: tuple[Seam, ...] = ()
    moments: tuple[Moment, ...] = ()
    background_is_free: bool = True

    def pointwise(self, problem: Problem) -> PointwiseProblem:
        detail = float(self.widths.min(initial=self.near_field.length))
        return PointwiseProblem(problem, self.near_field, detail, self.background_is_free)

    def with_marks(self, clues: Clues) -> Inventory:
        marks, widths, _ = Clues(self.marks, self.widths) | clues
        return replace(self, marks=marks, widths=widths)

    def lacks(self, clues: Clues) -> Clues:
        """Those of the clues that tell of features which are not listed."""
        new = _new_details(clues.x, clues.widths, self, np.inf)
        unseen = [
            pulse
            for pulse in clues.moments
            if not any(_covers(known, pulse) for known in self.moments)
        ]
        return new._replace(moments=tuple(unseen))


def _covers(known: Moment, pulse: Moment) -> bool:
    reach = INVENTORY_TUNING.known * pulse.duration
    return abs(known.time - pulse.time) < reach + known.duration and known.duration < reach


def take_inventory(problem: Problem, tol: float, clues: Clues | None = None) -> Inventory:
    """Look for features at all scales, down to `tol` of the largest. `clues` are taken as found."""
    clues = clues or Clues.none(problem.dim)
    # The shapes in boundary data are no materials, but have a place and a size all the same.
    parts = (tuple(shape for _, shape, _ in boundary_pieces(problem)),)
    shapes = MaterialGeometry(problem.domain, problem.geometry.groups + parts).near_field
    center = shapes.center if shapes else np.clip(np.zeros(problem.dim), *problem.domain.box.bounds)
    lo, hi = (
        np.multiply(shapes.length, INVENTORY_TUNING.radii) if shapes else INVENTORY_TUNING.any_scale
    )

    moments = _moments(problem, center, (lo, hi), tol, clues)
    search = PeakSearch(problem, center, (lo, hi), search_times(problem, moments))
    seams = tuple(piece_seams(problem, shapes or NearField(center, 1.0)))
    findings = search.find_all(sized=shapes is not None)
    known = clues | seam_marks(seams, problem.dim)
    first = _framed(problem, tol, findings, known, seams)

    # What follows needs a scale: differences of u∞, and scans for what is no peak.
    pointwise = first.pointwise(problem)
    source = search.find_background_source(pointwise) if pointwise.background_varies else None
    details, breaks = _details(pointwise, first, search.times, tol)
    # A near field that grew to hold remote details would be mostly idle.
    remote = (
        first.near_field.distance(details.x) > INVENTORY_TUNING.remote * first.near_field.length
    )
    remote &= bool(shapes or len(first.widths))
    close = Clues(details.x[:, ~remote], details.widths[~remote]) | seam_marks(breaks, problem.dim)
    if source or close or breaks:
        findings += [source] if source else []
        first = _framed(problem, tol, findings, known | close, seams + breaks)
    inventory = first.with_marks(Clues(details.x[:, remote], details.widths[remote]))
    return replace(inventory, moments=moments, background_is_free=source is None)


def _moments(
    problem: Problem, center: Array, radii: tuple[float, float], tol: float, clues: Clues
) -> tuple[Moment, ...]:
    if problem.t_end is None:
        return ()
    grid = polar_grid(center, radii, 0.3).reshape(problem.dim, -1)
    places = grid[:, np.argsort(np.linalg.norm(grid - center[:, None], axis=0), kind="stable")]
    return distinct([*find_moments(problem, places, tol), *clues.moments], problem.t_end)


def seam_marks(seams: Sequence[Seam], dim: int) -> Clues:
    """Each part of a boundary that has a size, as a peak of that size."""
    sized = [seam for seam in seams if seam.size]
    middles = np.reshape([(seam.x.min(1) + seam.x.max(1)) / 2 for seam in sized], (-1, dim)).T
    return Clues(middles, np.array([seam.size / SEAM_CELLS for seam in sized]))


def _details(
    pointwise: PointwiseProblem, known: Inventory, times: Array, tol: float
) -> tuple[Clues, tuple[Seam, ...]]:
    """The narrow features that scans find beyond the known ones, and the seams of boundary data."""
    problem = pointwise.problem
    details = Clues.none(problem.dim)
    seams = []
    scans = [(None, spots) for spots in hinted_details(pointwise, times)]
    for name, spots in (*scans, *scan_boundaries(pointwise, times, INVENTORY_TUNING.faint * tol)):
        faint = INVENTORY_TUNING.notable * tol * spots.height.max(initial=0)
        spots = spots.select((spots.height > faint) | (spots.spans == 0).any(0))
        spots = spots.select(~_on_known_ridge(spots, known))
        x = spots.x
        widths = spots.widths.min(0, initial=np.inf)
        if name is not None and spots.jumps.any():
            in_value = problem.boundary[name].fixed
            size = float(np.ptp(x[:, spots.jumps], axis=1).max())
            seams.append(Seam(name, x[:, spots.jumps], size, in_value))
        details |= Clues(x, widths)
    details = _new_details(details.x, details.widths, known, NARROW_DETAIL)
    return details, tuple(seams)


def _on_known_ridge(spots: Spots, known: Inventory) -> Array:
    """Which spots are long, and in line with a mark as narrow as they are, as layers are."""
    tuning = INVENTORY_TUNING
    narrow = spots.widths.min(0, initial=np.inf)[:, None]
    long = spots.widths.max(0, initial=0)[:, None] > tuning.ridge * narrow
    across = np.abs(spots.x[:, :, None] - known.marks[:, None]).min(0)
    alike = (across < tuning.known * narrow) & (known.widths < tuning.known * narrow)
    return (long & alike).any(1)


def _new_details(x: Array, widths: Array, known: Inventory, narrow: float) -> Clues:
    """The details that no mark covers, nor a finer one of them, and that are `narrow` enough."""
    seen = Clues(known.marks, known.widths)
    scale = np.maximum(known.near_field.distance(x), known.near_field.length)
    for i in np.argsort(widths):
        reach = INVENTORY_TUNING.known * widths[i]
        gaps = np.linalg.norm(seen.x - x[:, [i]], axis=0)
        covered = ((gaps < reach + seen.widths) & (seen.widths < reach)).any()
        if 0 < widths[i] < narrow * scale[i] and not covered:
            seen |= Clues(x[:, [i]], widths[[i]])
    return Clues(seen.x[:, len(known.widths) :], seen.widths[len(known.widths) :])


def _framed(
    problem: Problem, tol: float, findings: Sequence[Finding], clues: Clues, seams: tuple[Seam, ...]
) -> Inventory:
    """List the peaks that matter, and put a near field around them and the geometry."""
    tuning = INVENTORY_TUNING
    box = problem.domain.box
    ends = np.array([bound for shape in problem.geometry.shapes for bound in shape.bounds]).T
    core = [np.where(np.isfinite(ends), ends.clip(box.lo[:, None], box.hi[:, None]), np.nan)]
    core += [clues.x - 2 * clues.widths, clues.x + 2 * clues.widths, *(seam.x for seam in seams)]
    points = [point.position[:, None] for point in problem.coefficients.points]
    core += points
    singular = [np.empty((problem.dim, 0)), *(seam.x for seam in seams if problem.dim == 2)]
    singular += points if problem.dim > 1 else []
    bulks, wholes = [], []
    for probe, peaks, cloud, heights in findings:
        regular = peaks.narrow > 0
        core.append(peaks.x[:, ~regular])
        if not probe.inverted:
            singular.append(peaks.x[:, ~regular])
        if not regular.any():
            continue
        top = peaks.height[regular].max()
        notable = regular & (peaks.height > tuning.notable * tol * top)
        clues |= _distinct(peaks.x[:, notable], peaks.narrow[notable])
        major = regular & (
            peaks.height > top * (tuning.bulk, tuning.major_in_space)[problem.dim > 2]
        )
        reach = np.minimum(peaks.wide, tuning.oblong * peaks.narrow)[major]
        core += [peaks.x[:, major] - reach, peaks.x[:, major] + reach]
        if not probe.inverted:
            bulks.append(cloud[:, heights > tuning.bulk * top])
            wholes.append(cloud[:, heights > 0.1 * tol * top])

    near_field, tail = _near_field(problem, tol, core, bulks, wholes)
    if not problem.geometry.near_field and not len(clues.widths):
        # With nothing to balance, the distances between points are the only lengths there are.
        fallback = 0.0 if near_field.length and (points or seams) else 1.0
        natural = NEAR_FIELD_ROOM * (_balance_length(problem, near_field.center) or fallback)
        near_field = NearField(near_field.center, near_field.length + natural)
    return Inventory(near_field, clues.x, clues.widths, np.hstack(singular), tail, seams)


def _distinct(x: Array, widths: Array) -> Clues:
    """Without the repeats that come from several climbs to one summit."""
    close = np.linalg.norm(x[:, :, None] - x[:, None], axis=0) < 0.01 * widths
    repeat = np.tril(close & (widths <= widths[:, None]), -1).any(1)
    return Clues(x[:, ~repeat], widths[~repeat])


def _near_field(
    problem: Problem, tol: float, core: list[Array], bulks: list[Array], wholes: list[Array]
) -> tuple[NearField, float | None]:
    """The near field, and the radius within which the data ends, if it does end."""
    inner, bulk, whole = (_hull(problem, core + more) for more in ([], bulks, wholes))
    # An exponential tail ends within a few radii of its bulk; an algebraic one goes on and on.
    exponential = (1 - np.log10(tol) / 2) * bulk.length
    ends = bool(wholes) and whole.length <= min(
        exponential, INVENTORY_TUNING.most_tail * inner.length
    )
    length = NEAR_FIELD_ROOM * inner.length
    # Even cells out to there pay in the plane. In space, the growing cells of the far field do.
    if ends and problem.dim < 3:
        length = max(INVENTORY_TUNING.tail_room * whole.length, length)
        return NearField(whole.center, length), whole.length
    return NearField(inner.center, length), whole.length if ends else None


def _hull(problem: Problem, clouds: list[Array]) -> NearField:
    box, x = problem.domain.box, np.hstack(clouds)
    lo, hi = (np.nan_to_num(f.reduce(x, axis=1)).clip(*box.bounds) for f in (np.fmin, np.fmax))
    half_line = np.isfinite(box.lo) != np.isfinite(box.hi)
    center = np.where(half_line, np.where(np.isfinite(box.lo), box.lo, box.hi), (lo + hi) / 2)
    return NearField(center, float(np.maximum(hi - center, center - lo).max()))


def _balance_length(problem: Problem, center: Array) -> float | None:
    """The distance at which the lower-order terms, or the time derivative, balance diffusion."""
    grid, c = polar_grid(center, INVENTORY_TUNING.any_scale), problem.coefficients
    grid = grid.reshape(len(grid), grid.shape[1], -1)[:, ::4, :: 1 if problem.dim == 1 else 7]
    x = grid.reshape(len(grid), -1)
    x = problem.with_time(x[:, problem.domain.contains(x)])
    r = np.linalg.norm(x[: problem.dim] - center[:, None], axis=0)

    def size(data: Callable[[Array], Array]) -> Array:
        return np.nan_to_num(np.abs(data(x)).reshape(-1, len(r)).max(0), posinf=1e200)

    rate = size(c.gamma) + size(c.velocity) / r + (1 / problem.t_end if problem.t_end else 0)
    if c.reaction is not None:
        pointwise = PointwiseProblem(problem, NearField(center, 1.0), 1.0)
        slopes = size(lambda y: pointwise.reaction(y, problem.limit[0](y) + 0 * r)[1])
        walls = [wall.g.constant for wall in problem.boundary.values() if wall.fixed]
        for value in (value for value in walls if value is not None and not slopes.any()):
            slopes = np.abs(pointwise.reaction(x, value + 0 * r)[1])  # such as u², flat at u∞
        rate = rate + slopes
    balanced = r[rate * r * r > INVENTORY_TUNING.balance * size(c.beta)]
    return float(balanced.min()) if len(balanced) and balanced.min() > 10 * r.min() else None
