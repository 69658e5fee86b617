"""Which cells to split, and along which axes."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ...analysis.inventory import Inventory
from ...assembly.batches import Errors, Subnet, Weights
from ...budget import require
from ...core import Array
from ...geometry.cells import MappedCell
from ...geometry.cuts import chebyshev
from ...networks.jets import IDENTITY, Operator
from .maker import CellPatch, PatchMaker

Axes = Callable[[MappedCell], list[int]]
CornerHistory = dict[int, tuple[float, float]]  # for each corner, the cell size and the error there


def subdivide(maker: PatchMaker, cells: Iterable[MappedCell], axes: Axes) -> list[MappedCell]:
    """Split cells along `axes(cell)` until there are none."""
    done: list[MappedCell] = []
    waiting = list(cells)
    while waiting:
        cell = waiting.pop()
        if chosen := divisible(maker, cell, axes(cell)):
            waiting += maker.mapping.split(cell, chosen, maker.cutter.planes)
            unknowns = (len(done) + len(waiting)) * maker.style.width
            require("unknowns", unknowns, "Resolving the problem")
        else:
            done.append(cell)
    return done


def divisible(maker: PatchMaker, cell: MappedCell, axes: list[int]) -> list[int]:
    """Those of the axes along which floating point can still tell halves apart."""
    offsets = np.append(np.abs(maker.mapping.center) / maker.mapping.scale, 0)
    least = np.maximum(maker.tuning.finest * (offsets + np.abs(cell.hi)), maker.tuning.farthest)
    return [j for j in axes if cell.hi[j] - cell.lo[j] > least[j]]


def feature_axes(
    maker: PatchMaker, inventory: Inventory, wavenumber: float, from_roots: bool
) -> Axes:
    """The axes along which a cell is too long to see every shape, peak, pulse and wave in it.

    Cells that start `from_roots` are also made nearly square.
    """
    mapping = maker.mapping
    tuning = maker.tuning
    dim = maker.pointwise.dim
    radial = len(mapping.lo)
    spatial = [*range(dim), radial]
    wave = maker.style.bandwidth / wavenumber if wavenumber else np.inf
    times = np.repeat(mapping.center[dim:, None], len(inventory.widths), axis=1)
    marks = mapping.logical(np.vstack([inventory.marks, times]))[spatial]
    nodes = tuning.peak_cells * maker.style.points

    def peaks_in(cell: MappedCell) -> Array:
        lo, hi = np.array(cell)[:, spatial, None]
        here = ((marks >= lo) & (marks <= hi)).all(0)
        if cell.near and len(inventory.widths):  # a peak just outside a cell counts too
            start, end = (corner[:dim, None] for corner in mapping.hull(cell))
            gaps = np.maximum(start - inventory.marks, inventory.marks - end)
            here |= (gaps < inventory.widths).all(0)
        return inventory.widths[here]

    def misses_a_pulse(cell: MappedCell) -> bool:
        start, end = mapping.center[dim] + mapping.scale[dim] * np.array(cell)[:, dim]
        return any(
            start - duration < time < end + duration and 0 < nodes * duration < end - start
            for time, duration in inventory.moments
        )

    def axes(cell: MappedCell) -> list[int]:
        if radial > dim and misses_a_pulse(cell):
            return [dim]
        pairs = zip(cell.free, mapping.sides(cell), strict=True)
        sides = {j: side for j, side in pairs if j in spatial}
        widths = peaks_in(cell)
        limit = nodes * widths.min(initial=np.inf)
        absorbing = bool(maker.style.rotation) and cell.hi[-1] == 1
        if cell.near:
            sizes = [shape.size for shape in maker.cutter.nearby(cell) if shape.bounded]
            limit = min(limit, tuning.shape_cells * min(sizes, default=np.inf), wave)
            if from_roots:
                limit = min(limit, tuning.aspect * min(sides.values()), 1.01 * mapping.length)
        elif cell.last and (len(widths) or absorbing):
            return [radial]
        elif absorbing:
            limit = min(limit, 2 * wave)
        return [j for j, side in sides.items() if side > limit]

    return axes


def shell_axes(maker: PatchMaker, decay_length: float | None) -> Axes:
    """The radial axis of far cells that are too long to follow a slow exponential decay.

    Residuals would not ask for these cells: a fit can drop such a tail at very little cost.
    """
    tuning = maker.tuning
    length = maker.mapping.length
    slow = decay_length is not None and decay_length > tuning.slow_decay * length
    reach = tuning.decay_lengths * (decay_length or 0) * slow

    def axes(cell: MappedCell) -> list[int]:
        too_long = cell.hi[-1] > tuning.shell_ratio * cell.lo[-1]
        return [len(maker.mapping.lo)] if too_long and length < reach * cell.hi[-1] else []

    return axes


def rough_axes(maker: PatchMaker, patch: CellPatch, weights: Weights) -> list[int]:
    """The axes along which the Chebyshev coefficients of a patch's solution decay slowest."""
    cell = patch.cell
    tuning = maker.tuning
    dim = len(maker.mapping.lo)
    if patch.cut or dim == 1:
        sides = maker.mapping.sides(cell)
        comparable = cell.near and dim == maker.pointwise.dim
        long = sides > tuning.long_side * sides.max() * comparable
        return [j for j, is_long in zip(cell.free, long, strict=True) if is_long]

    (subnet,) = patch.subnets.values()
    count = maker.style.points
    u = chebyshev(count, dim)
    envelope = u[cell.chart] if cell.last and not maker.infinity.wavenumber else np.ones(1)
    own = weights[subnet][: maker.waves.width]
    values = maker.waves.combine(2 * u - 1, IDENTITY * envelope, own)
    values = values.reshape((count,) * dim + (-1,))
    degrees = np.arange(int(tuning.upper_modes * count), count)
    modes = np.cos(np.pi * degrees[:, None] * (np.arange(count) + 0.5) / count)
    tails = np.array([np.abs(np.tensordot(modes, values, (1, j))).max() for j in range(dim)])
    axes = [dim if j == cell.chart else j for j in range(dim)]
    share = tuning.far_anisotropy if cell.last else tuning.anisotropy
    return [j for j, tail in zip(axes, tails, strict=True) if tail >= share * tails.max()]


def graded(
    maker: PatchMaker,
    cells: list[MappedCell],
    corners: Array,
    flagged: dict[MappedCell, float],
    history: CornerHistory,
    target: float,
) -> tuple[list[MappedCell], CornerHistory]:
    """Where a corner's error falls only as a power of the size, split many levels at once."""
    mapping = maker.mapping
    tuning = maker.tuning
    if not corners.size or len(corners) != len(mapping.lo):
        return cells, {}

    def beside(cell: MappedCell) -> Array:
        lo, hi = (end[:, None] for end in mapping.hull(cell))
        gaps = np.maximum(lo - corners, corners - hi)
        return (gaps <= tuning.corner_reach * (hi - lo)).all(0) & cell.near

    seen: CornerHistory = {}
    for cell, error in sorted(flagged.items(), key=lambda item: item[1]):
        for corner in np.flatnonzero(beside(cell)).tolist():
            seen[corner] = mapping.sides(cell).max(), error

    wanted = np.full(corners.shape[1], np.inf)
    for corner in seen.keys() & history.keys():
        size, error = seen[corner]
        shrinkage, gain = np.divide(seen[corner], history[corner])
        if shrinkage < 1 and gain > shrinkage**tuning.singular_rate:
            rate = max(np.log(gain) / np.log(shrinkage), tuning.slowest_rate)
            trusted = shrinkage**2 / 8  # twice the levels that the rate was seen on, and three more
            wanted[corner] = size * max((0.5 * target / error) ** (1 / rate), trusted)

    def axes(cell: MappedCell) -> list[int]:
        limit = wanted[beside(cell)].min(initial=np.inf)
        return [j for j, side in zip(cell.free, mapping.sides(cell), strict=True) if side > limit]

    return subdivide(maker, cells, axes) if np.isfinite(wanted).any() else cells, history | seen


def blame(subnets: list[Subnet], errors: Errors, echo_share: float) -> dict[Subnet, float]:
    """The error that each subnet causes. Least squares spreads it, so neighbours are cleared."""
    own = dict.fromkeys(subnets, 0.0)
    largest = {batch: float(values.max()) for batch, values in errors.items()}
    for batch, error in largest.items():
        if len(batch.subnets) == 1:
            own[batch.subnets[0]] = max(own[batch.subnets[0]], error)
    shares = own.copy()
    cleared = set()
    for batch, error in largest.items():
        if len(batch.subnets) == 2:
            better, worse = sorted(batch.subnets, key=own.__getitem__)
            shares[worse] = max(shares[worse], error)
            if own[better] < echo_share * own[worse]:
                cleared.add(better)
    return shares | dict.fromkeys(cleared, 0.0)


def left_behind(errors: Errors, failing: set[Subnet], most_ratio: float) -> set[Subnet]:
    """In the plane, those that are far coarser along an interface than a failing neighbour.

    Least squares moves their misfit to that neighbour, which would be split for ever.
    """
    coarse = set()
    for batch in (b for b in errors if len(b.subnets) == 2 and failing.intersection(b.subnets)):
        if batch.normal is None or not len(batch.normal) == len(batch.x) == 2:
            continue
        middle = [batch.x.shape[1] // 2]
        normal = np.broadcast_to(batch.normal, batch.x.shape)[:, middle]
        along = Operator(gradient=np.array([normal[1], -normal[0]]))
        paces = [s.network.term(batch.x[:, middle], along).strength[0] for s in batch.subnets]
        slower = int(np.argmin(paces))
        if paces[1 - slower] > most_ratio * paces[slower] and batch.subnets[1 - slower] in failing:
            coarse.add(batch.subnets[slower])
    return coarse
