"""Errors against a known solution, over the whole domain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.pointwise import apply_finite
from ..core import EPS, Array, reals
from ..errors import ConvergenceError, ProblemError
from ..geometry.cells import Compactification, MappedCell
from ..geometry.cuts import Cutter
from ..geometry.partition import CellPartition
from ..geometry.quadrature import VOLUME_ORDERS, CellSums, cell_rules, integrate_cells
from ..geometry.shapes import NearField
from ..networks.jets import IDENTITY, Operator
from ..problem.data import Data
from .evaluate import ON_SOURCE
from .field import Field, growth
from .rules import Rule

MOST_POINTS = 1_200_000
SHELL = 8.0  # the ratio of radii between the shells that lead to infinity
SHELLS = 14  # they end at 4e12 times the near field; a geometric series covers the rest
ACCEPTED = 0.05  # the doubt of a squared norm, above which it is not returned
WANTED = np.array([1e-3, 1e-7])  # relative accuracy of the squared error, and of the squared norm


@dataclass(frozen=True, eq=False)
class Comparison:
    """A solution and the exact one. `part` is np.real, np.imag or np.asarray."""

    field: Field
    exact: Data
    norm: str
    part: Any

    def squares(self, x: Array) -> Array:
        """|u − exact|² and |exact − u∞|², with those of the derivatives added for H¹."""
        field, total = self.field, np.zeros((2, x.shape[1]))
        slopes = [Operator.derivative(j, len(x)) for j in range(len(x) * (self.norm == "H1"))]
        if self.norm == "H1" and (symmetry := field.geometry.domain.symmetry) and symmetry.order:
            slopes.append(Operator(np.sqrt(symmetry.barrier) / x[0].clip(1e-100)))
        distance = np.abs(x[: field.dim]).max(0, initial=0)
        for operator in (IDENTITY, *slopes):
            exact = apply_finite(
                operator, self.exact, x, field.step, field.near_field, "the exact solution"
            )
            known = field.known(x, operator)
            # Far out, u∞ may be so large that u − u∞ is lost in its rounding.
            noise = 16 * EPS * np.abs(known) * (1 + abs(field.wavenumber) * distance)
            noise = noise * (1e4 if operator.order else 1)
            gaps = np.abs(self.part(np.array([field(x, operator) - exact, exact - known])))
            total += np.where(gaps > noise, gaps, 0) ** 2
        return total if self.norm == "max" else total * _measure(field, x)


def _measure(field: Field, x: Array) -> Array:
    """What turns the integral of a square into that over the full space."""
    domain = field.geometry.domain
    return domain.measure(x) * (domain.symmetry.mean_square if domain.symmetry else 1)


def _box(field: Field) -> tuple[Array, Array]:
    lo, hi = field.geometry.domain.box.bounds
    if field.window is not None:
        lo, hi = np.maximum(lo, field.window.lo), np.minimum(hi, field.window.hi)
    return (lo, hi) if field.t_end is None else (np.append(lo, 0), np.append(hi, field.t_end))


def measure(comparison: Comparison, relative: bool, quadrature: Any) -> float:
    """The norm of the error, relative or not, by the given rule or by the default one."""
    field = comparison.field
    if quadrature is not None:
        x, weights = _given_rule(field, quadrature)
        squares = comparison.squares(x)
        totals = _largest(field, x, squares) if comparison.norm == "max" else squares @ weights
    elif comparison.norm == "max":
        totals = _maximum(comparison)
    else:
        totals = _integrals(comparison, relative)
    if relative and not totals[1]:
        raise ProblemError("The exact solution equals u∞, so only relative=False has a meaning.")
    return float(np.sqrt(totals[0] / totals[1] if relative else totals[0]))


def _given_rule(field: Field, quadrature: Any) -> tuple[Array, Array]:
    lo, hi = _box(field)
    if isinstance(quadrature, Rule):
        x, weights = quadrature.on(lo, hi)
    elif isinstance(quadrature, tuple | list) and len(quadrature) == 2:
        x, weights = (
            np.atleast_2d(reals(quadrature[0], "The points")),
            reals(quadrature[1], "The weights"),
        )
        x, weights = x.reshape(len(x), -1), weights.ravel()
    else:
        x = weights = np.empty(0)
    if x.shape != (len(lo), len(weights)):
        raise ProblemError(
            "quadrature must be a rule such as dd.expert.MappedLegendre(50), or a pair of points "
            f"of shape ({len(lo)}, n) and n weights."
        )
    keep = field.geometry.domain.contains(x[: field.dim], EPS)
    return x[:, keep], weights[keep]


def _largest(field: Field, x: Array, squares: Array) -> Array:
    scale = growth(x, field.geometry, field.near_field) ** 2 if field.logarithmic else 1
    counted = [~field.margins.hold(x), ~field.sources.hold(x)]
    return (squares / scale).max(1, initial=0, where=counted)


def _cells(field: Field) -> tuple[Cutter, list[MappedCell], float]:
    """Cells that resolve the solution, the last ones in shells; and the q at which they end."""
    partition = field.partition
    if isinstance(partition, CellPartition) and field.timeline is None:
        mapping, cells = (
            partition.mapping,
            [MappedCell.between(lo, hi) for lo, hi in partition.cells],
        )
    else:
        near_field = NearField(field.near_field.center, field.near_field.length)
        mapping = Compactification.around(*_box(field), near_field)
        cells = mapping.roots()
        for _ in range(2 if len(mapping.lo) < 3 else 1):
            cells = [part for c in cells for part in mapping.split(c, c.free if c.near else [])]
    cutter = Cutter(field.geometry, mapping)
    waiting, cells = cells, []
    while waiting:  # until no shape can hide in a cell
        cell = waiting.pop()
        sizes = [shape.size for shape in cutter.nearby(cell) if shape.bounded and cell.near]
        axes = [
            j
            for j, side in enumerate(mapping.sides(cell)[: field.dim])
            if side > min(sizes, default=np.inf) / 1.5
        ]
        (waiting if axes else cells).extend(mapping.split(cell, axes, cutter.planes))
    end = min([SHELL**-SHELLS, *(cell.hi[-1] / SHELL**3 for cell in cells if cell.last)])
    if field.wavenumber:  # beyond kr = 1e7, rounding blurs the phase
        end = min(abs(field.wavenumber) * mapping.length * 1e-7, SHELL**-4)
    end = SHELL ** np.floor(np.log(end) / np.log(SHELL))
    edges = SHELL ** -np.arange(0.0, 1 - np.log(end) / np.log(SHELL) - 0.5)
    shells = []
    for cell in cells:
        lo, hi = max(cell.lo[-1], end), cell.hi[-1]
        cuts = [hi, *edges[(edges < hi) & (edges > lo)].tolist(), lo] if lo <= hi else []
        shells += [
            cell.narrowed(len(mapping.lo), b, a) for a, b in zip(cuts, cuts[1:], strict=False)
        ]
    return cutter, shells, end


def domain_rule(field: Field) -> tuple[Array, Array]:
    """Points and weights that integrate products of solutions like this one, out to infinity."""
    cutter, cells, _ = _cells(field)
    x, weights = cell_rules(cutter, cells, {1: 32, 2: 20}.get(len(cutter.mapping.lo), 10))[:2]
    return x, weights * _measure(field, x)


def _maximum(comparison: Comparison) -> Array:
    field = comparison.field
    cutter, cells, _ = _cells(field)
    dim = len(cutter.mapping.lo)
    order = int(
        np.clip((300_000 / len(cells)) ** (1 / dim), VOLUME_ORDERS[dim][0], 200 if dim == 1 else 30)
    )
    rims = [
        c.x for s in field.geometry.shapes for c in field.geometry.probe(s, field.near_field, 2000)
    ]
    rims += [field.sources.spheres(24, np.array([1.001, 0.03]))] if field.sources else []
    rim = np.hstack([np.empty((field.dim, 0)), *rims, *(s.corners for s in field.geometry.shapes)])
    lo, hi = (end[: field.dim, None] for end in _box(field))
    rim = rim[:, field.geometry.domain.contains(rim, EPS) & ((rim >= lo) & (rim <= hi)).all(0)]
    rim = rim[:, ~field.sources.hold(rim, ON_SOURCE)]
    rim = rim[:, abs(field.wavenumber) * np.abs(rim).max(0, initial=0) < 1e7]
    if field.t_end is not None:
        rim = np.vstack(
            [np.repeat(rim, 9, axis=1), np.tile(np.linspace(0, field.t_end, 9), rim.shape[1])]
        )
    x = np.hstack([cell_rules(cutter, cells, order)[0], rim])
    return _largest(field, x, comparison.squares(x))


def _integrals(comparison: Comparison, relative: bool) -> Array:
    """The squared norms over all cells, and over the tail beyond them."""
    cutter, cells, end = _cells(comparison.field)

    def noise(totals: Array) -> Array:
        """An error near rounding is noise, which no rule resolves."""
        return np.array([1e-25 * totals[1], 0]) + 1e-300

    def allowed(found: CellSums) -> Array:
        _tail(comparison.norm, found.cells, found.sums, end, relative)  # stop if it diverges
        totals = found.sums.sum(1)
        return WANTED * totals + noise(totals)

    found = integrate_cells(cutter, cells, comparison.squares, allowed, MOST_POINTS)
    totals = found.sums.sum(1) + _tail(comparison.norm, found.cells, found.sums, end, relative)
    unsure = (found.doubts > ACCEPTED * totals + noise(totals))[: 1 + relative]
    if unsure.any():
        value = np.sqrt(totals[0] / (totals[1] if relative else 1))
        raise ConvergenceError(
            f"The {comparison.norm} norm did not converge: it is about {value:.1e}, which is in "
            "this error's `.solution`. The integrand oscillates or is singular. Use norm='max', "
            "or pass quadrature=.",
            float(value),
        )
    return totals


def _tail(norm: str, cells: list[MappedCell], sums: Array, end: float, relative: bool) -> Array:
    """What lies beyond the last shell, if the shells form a convergent geometric series."""
    depth = np.log(np.array([cell.hi[-1] for cell in cells]) / end) / np.log(SHELL)
    last, before = (sums[:, (depth > k + 1e-6) & (depth < k + 1 + 1e-6)].sum(1) for k in (0, 1))
    ratio = last / np.maximum(before, 1e-300)
    # Rounding times an infinite volume is no sign of divergence, if the exact solution converges.
    diverges = (ratio > 0.98) & (last > 1e-24 * sums.sum(1))
    if diverges[0] or (diverges[1] and relative):
        what = "exact solution" if diverges[1] else "error"
        raise ProblemError(
            f"The {norm} norm of the {what} diverges: it decays too slowly to be square "
            "integrable. Use norm='max', or pass quadrature= to measure over a finite range."
        )
    return np.where(ratio < 0.98, last * ratio / (1 - ratio.clip(max=0.98)), 0)
