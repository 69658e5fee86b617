"""The unknowns and rows that floating boundaries add to a system.

Each boundary gets a block of columns: its level c, and the flux through each subnet's share of it.
A batch on it keeps its rows less their mean, and one new row ties that mean to c. So no row joins
more than two blocks, and any factorisation takes the system.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..analysis.media import conductance_of
from ..core import Array, chunks
from ..geometry.ellipsoids import Ellipsoid
from ..geometry.partition import groups
from ..geometry.shapes import Shape
from ..linalg.blocks import Part, Rows
from ..networks.couplings import flux_row
from ..networks.panels import split_off_panels
from ..solution.gauss_law import enclosed_by, lone_surface, sheet_jump
from .batches import Discretisation, Subnet
from .blocks import Block
from .rows import Assembler

GAUSS_ORDER = {1: 1, 2: 13, 3: 7}
PANEL_POINTS = {1: 1, 2: 10, 3: 60}  # the most fitted points on a panel of the rule
FINEST = 1e-14  # of the near field and the coordinates: the panels at a corner end at this size
SIDE_WEIGHTS = 1e4  # as a size, this many weights of the rule keep a step off it clear of corners


class Piece(NamedTuple):
    """Quadrature points of a boundary, in one material of one body."""

    body: Shape | None  # None for panels, which have their own rule
    label: int
    x: Array
    normal: Array
    weights: Array
    side: Array  # the points, moved into the domain


@dataclass(frozen=True, eq=False)
class FloatingBoundaries:
    """For the `blocks` of a layout's fitted batches. The flux is singular at the `corners`."""

    assembler: Assembler
    layout: Discretisation
    blocks: Sequence[Block]
    corners: Array

    @cached_property
    def members(self) -> dict[str, list[int]]:
        """The numbers of the batches on each floating boundary."""
        batches = list(enumerate(self.layout.fit))
        totals = self.assembler.pointwise.problem.totals
        found = {name: [i for i, batch in batches if batch.name == name] for name in totals}
        return {name: numbers for name, numbers in found.items() if numbers}

    def extended(self, widths: list[int], rows: list[Rows]) -> tuple[list[int], list[Rows]]:
        """The system with new columns, and new rows: all levels, all shares, and all totals."""
        widths, rows = widths.copy(), rows.copy()
        columns = {subnet: i for i, subnet in enumerate(self.layout.subnets)}
        levels, shares, totals = [], [], []
        for name, numbers in self.members.items():
            hub = len(widths)
            fluxes = self.flux_rows(name)
            widths.append(1 + len(fluxes))
            units = np.eye(widths[hub])
            for i in numbers:
                block = self.blocks[i]
                (part,) = rows[i].parts
                rows[i] = Rows(rows[i].count, (part._replace(fill=partial(_less_mean, block)),))
                mean = self._part(part.column, block.level @ next(iter(block.terms.values()))())
                level = self._part(hub, np.linalg.norm(block.weight) * units[0], -1.0)
                levels.append(Rows(1, (mean, level)))
            for unit, (subnet, row) in zip(units[1:], fluxes.items(), strict=True):
                own = self._part(columns[subnet], row)
                shares.append(Rows(1, (own, self._part(hub, unit, -1.0))))
            totals.append(Rows(1, (self._part(hub, 1 - units[0]),)))
        return widths, rows + levels + shares + totals

    def _part(self, column: int, row: Array, sign: float = 1.0) -> Part:
        return Part(column, partial(_write, row), self.assembler.new_key(), sign)

    def levelled(self, rhs: Array, spans: Sequence[slice]) -> Array:
        """Right-hand sides, with the mean of each floating batch moved to its own new row."""
        rhs = rhs.copy()
        for row, i in enumerate(chain(*self.members.values()), spans[-1].stop):
            level = self.blocks[i].level
            rhs[row] = level @ rhs[spans[i]]
            rhs[spans[i]] -= np.outer(level, rhs[row])
        return rhs

    def totals(self, times: Array, case: Assembler) -> Array:
        """The right-hand sides of the last rows: the flux that a case leaves to the networks."""
        problem = case.pointwise.problem
        strengths = case.strengths(times)
        given = dict(zip(problem.totals, problem.amounts_at(times)[len(strengths) :], strict=True))
        rows = []
        for name in self.members:
            left = given[name]
            for piece in self._rules[name]:
                left = left - _known_flux(case, piece, times, strengths)
            rows.append(left / self._conductance(name))
        return np.reshape(rows, (len(rows), len(times)))

    def _conductance(self, name: str) -> float:
        """About the flux that a unit of u drives through a boundary."""
        pointwise = self.assembler.pointwise
        pieces = self._rules[name]
        beta = max(np.abs(pointwise.beta(piece.x[:, :1], piece.label)).max() for piece in pieces)
        area = sum(piece.weights.sum() for piece in pieces)
        dim = pointwise.problem.domain.full_dim
        size = area ** (1 / (dim - 1)) if dim > 1 else pointwise.detail
        return float(beta * area / size)

    def flux_rows(self, name: str) -> dict[Subnet, Array]:
        """The flux of each feature, over the conductance."""
        rows: dict[Subnet, Array] = {}
        for piece in self._rules[name]:
            for subnet, row in self._piece_rows(name, piece):
                rows[subnet] = rows.get(subnet, 0) + row / self._conductance(name)
        return rows

    def _piece_rows(self, name: str, piece: Piece) -> Iterator[tuple[Subnet, Array]]:
        """By Gauss's law where that holds, and else by quadrature."""
        pointwise = self.assembler.pointwise
        if piece.body is None:
            subnet = next(s for s in self.layout.subnets if s.label == piece.label)
            beta = pointwise.beta(piece.x[:, :1], piece.label)[0, 0]
            yield subnet, beta * flux_row(subnet.network, name)
            return
        regions = list(groups(self.layout.partition().locate(piece.side)))
        for region, index in regions:
            subnet = self.layout.subnets[region]
            row = self._by_gauss_law(piece.body, subnet) if len(regions) == 1 else None
            if row is None:
                x = piece.x[:, index]
                flux = pointwise.flux(x, piece.normal[:, index], piece.label)
                weights = piece.weights[index]
                parts = chunks(len(index), subnet.network.width)
                row = np.sum(
                    [weights[s] @ subnet.network.matrix(x[:, s], flux[s]) for s in parts], 0
                )
            yield subnet, row

    def _by_gauss_law(self, body: Shape, subnet: Subnet) -> Array | None:
        pointwise = self.assembler.pointwise
        geometry = pointwise.problem.geometry
        beta = pointwise.coefficients(subnet.label).beta.constant
        if beta is None:
            return None
        factor = conductance_of(beta, geometry.domain.full_dim - pointwise.dim)
        if body.thin and (jumps := sheet_jump(subnet.network, body)) is not None:
            return factor * jumps
        outflow = subnet.network.outflow(enclosed_by(body, geometry))
        if outflow is None or lone_surface(geometry, pointwise.near_field, body) is None:
            return None
        return -factor * outflow

    @cached_property
    def _rules(self) -> dict[str, list[Piece]]:
        return {name: list(self._rule(name)) for name in self.members}

    def _rule(self, name: str) -> Iterator[Piece]:
        """Gauss rules on panels that follow the fitted points, and shrink towards the corners."""
        from scipy.spatial import KDTree

        pointwise = self.assembler.pointwise
        geometry = pointwise.problem.geometry
        near_field = pointwise.near_field
        dim = pointwise.dim
        fitted = KDTree(np.hstack([self.layout.fit[i].x for i in self.members[name]]).T)
        finest = FINEST * (near_field.length + np.abs(near_field.center).max())

        def too_large(centers: Array, radii: Array) -> Array:
            count = fitted.query_ball_point(centers.T, radii, return_length=True)
            gaps = np.linalg.norm(centers[:, :, None] - self.corners[:, None], axis=0)
            cornered = gaps.min(1, initial=np.inf) < 2 * radii
            return ((count > PANEL_POINTS[dim]) | cornered) & (radii > finest)

        bodies = geometry.domain.bodies(name)
        for subnet in self.layout.subnets if self.layout.galerkin else ():
            bodies = [body for body in bodies if isinstance(body, Ellipsoid)]
            panels, _ = split_off_panels(subnet.network)
            if panels is not None and name in panels.names:
                x, normal, weights = panels.rule_on(name)
                yield Piece(None, subnet.label, x, normal * (name not in panels.closed), weights, x)
        for body in bodies:
            rule = geometry.surface(body, near_field).resolving(too_large).rule(GAUSS_ORDER[dim])
            size = np.full(len(rule.area), body.size or near_field.length)
            size = np.minimum(size, SIDE_WEIGHTS * rule.area) if dim == 2 else size
            pieces = defaultdict(list)
            for contact in geometry.contacts(body, rule.x, rule.normal, size):
                if contact.name == name:
                    own = contact.origin
                    side = contact.x - geometry.step_off(contact.x, contact.normal, size[own])
                    area = rule.area[own] * geometry.domain.measure(contact.x)
                    pieces[contact.labels[0]].append((contact.x, contact.normal, area, side))
            for label, parts in pieces.items():
                yield Piece(body, label, *(np.hstack(part) for part in zip(*parts, strict=True)))


def _known_flux(case: Assembler, piece: Piece, times: Array, strengths: Array) -> Array:
    pointwise = case.pointwise
    problem = pointwise.problem
    moments = (problem.with_time(piece.x, time / (problem.t_end or 1)) for time in times)
    known = (pointwise.known_flux(x, piece.normal, piece.label) for x in moments)
    total = np.array([(piece.weights * values).sum() for values in known])
    if (singular := case.singular) is not None:
        flux = pointwise.flux(piece.x, piece.normal, piece.label)
        total = total + piece.weights @ singular.apply(flux, piece.x, piece.label, strengths)
    return total


def _less_mean(block: Block, out: Array) -> None:
    (term,) = block.terms.values()
    term(out)
    out -= np.outer(block.level, block.level @ out)


def _write(row: Array, out: Array) -> None:
    out[0] = row
