"""The system of a layout with panels or with many bodies, as pieces for a clustered factorisation.

Galerkin rows replace the rows of the batches that are tested. A floating boundary adds a column for
its level, and a row for its flux.
"""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core import Array
from ..geometry.groups import body_groups
from ..geometry.shapes import among
from ..linalg.clustered import ClusteredFactorization, MatrixPiece, cluster
from ..linalg.workers import Workers
from ..networks.base import Joined, Network, Term
from ..networks.couplings import Couplings
from ..networks.jets import IDENTITY
from ..networks.panels import panels_of, split_off_panels
from ..networks.sources import Sources
from .batches import Discretisation, PanelRows, PointBatch, Subnet, TestedRows
from .blocks import Block
from .floating import FloatingBoundaries
from .rows import Assembler

DIRECT = {True: 3600, False: 3500}  # unknowns up to which LU, or else QR, beats an iteration
MIXED = 6000  # the same for panels with sources, which may be too alike to be taken apart
PER_SOLVE = 80  # it does up to this many more for each further right-hand side,
MOST_DIRECT = 8000  # while memory allows
CLUSTER = {True: 1500, False: 1200}  # unknowns of a cluster beyond that
CHECKED = 5.0  # an iteration on sources may stop this much earlier, as fresh points show its error
ON_BODY = 1e-6  # of its size: how far the points of a body may be from it


def needs_clusters(assembler: Assembler, layout: Discretisation) -> bool:
    if layout.galerkin is not None:
        return True
    many = not layout.separable and layout.unknowns > DIRECT[False]
    pointwise = all(not batch.tests and len(batch.x) == 3 for batch in layout.fit)
    return many and pointwise and len(body_groups(assembler.pointwise.problem.geometry)) > 1


class CoupledSystem:
    """A `Factorization` for right-hand sides at the points of all batches, and then the totals."""

    def __init__(
        self,
        floating: FloatingBoundaries,
        ridge: float,
        accuracy: float,
        solves: int,
        workers: Workers,
    ) -> None:
        self.assembler = floating.assembler
        self.layout = layout = floating.layout
        self.galerkin = layout.galerkin or TestedRows({}, {})
        widths = [subnet.network.width for subnet in layout.subnets]
        ends = np.cumsum([0, *widths]).tolist()
        self.columns = {
            s: slice(*span) for s, span in zip(layout.subnets, pairwise(ends), strict=True)
        }
        self.pieces: list[MatrixPiece] = []
        self.anchors: list[Array] = []  # of the rows
        self.height = 0
        self.uses: dict[tuple[Subnet, bool], list[Use]] = defaultdict(list)
        self.maps = [
            self._add(batch, block)
            for batch, block in zip(layout.fit, floating.blocks, strict=True)
        ]
        column_anchors = [self._column_anchors(subnet) for subnet in layout.subnets]
        for (subnet, flux), uses in self.uses.items():
            self._add_coupling(subnet, flux, uses)
        for subnet, x in self.galerkin.dampers.items():
            self._add_dampers(subnet, x)
        for column, name in enumerate(floating.members, ends[-1]):
            column_anchors.append(self._add_floating(floating, name, column))
        regular = self.height == ends[-1] + len(floating.members)
        direct = MIXED if layout.galerkin and not regular else DIRECT[regular]
        direct = min(direct + PER_SOLVE * (solves - 1), MOST_DIRECT)
        clusters = cluster(
            np.hstack(self.anchors), np.hstack(column_anchors), direct, CLUSTER[regular]
        )
        dtype = np.dtype(complex if any(block.complex_ for block in floating.blocks) else float)
        accuracy *= 1 if layout.galerkin else CHECKED
        self.solver = ClusteredFactorization(
            self.pieces, clusters, dtype, ridge, accuracy, regular, workers, widths
        )

    @property
    def determined(self) -> bool:
        return self.solver.determined

    def solve(self, rhs: Array, roughly: bool = False) -> tuple[list[Array], Array]:
        parts = np.split(rhs, np.cumsum([own.matrix.shape[1] for own in self.maps]))
        tested = [own.matrix @ part for own, part in zip(self.maps, parts, strict=False)]
        between = np.zeros((self.height - sum(map(len, tested)) - len(parts[-1]), rhs.shape[1]))
        weights, residuals = self.solver.solve(np.vstack([*tested, between, parts[-1]]), roughly)
        at_points = [
            np.zeros_like(part, residuals.dtype)
            if batch in self.galerkin.rows
            else residuals[own.rows]
            for batch, own, part in zip(self.layout.fit, self.maps, parts, strict=False)
        ]
        return weights, np.vstack([*at_points, 0 * parts[-1]])

    def _new_rows(self, anchors: Array) -> Array:
        self.anchors.append(anchors)
        self.height += anchors.shape[1]
        return np.arange(self.height - anchors.shape[1], self.height)

    def _add(self, batch: PointBatch, block: Block) -> RowMap:
        from scipy.sparse import identity

        if batch in self.galerkin.rows:
            return self._add_tested(batch, block, self.galerkin.rows[batch])
        anchors = np.tile(self._body_anchors(batch.x), len(block.weight) // batch.x.shape[1])
        rows = self._new_rows(anchors)
        for subnet, term in block.terms.items():
            signed = term * block.sign(subnet)
            self.pieces.append(
                MatrixPiece(
                    rows, self.columns[subnet], partial(_entries, signed), signed.__matmul__
                )
            )
        return RowMap(rows, identity(len(rows), format="csr"))

    def _add_tested(self, batch: PointBatch, block: Block, own: PanelRows) -> RowMap:
        """Rows in the units of u: values as they are, and fluxes times a length over β."""
        from scipy.sparse import block_diag, diags

        pointwise = self.assembler.pointwise
        count = own.tests.shape[0]
        moduli = abs(own.tests)

        def mean(values: Array) -> Array:
            return moduli @ (values + np.zeros(batch.x.shape[1])) / moduli.sum(1)

        scales = [mean(weight) for weight in block.weight.reshape(-1, batch.x.shape[1])]
        tests = block_diag([diags(scale) @ own.tests for scale in scales], "csr")
        rows = self._new_rows(np.tile(own.anchors, len(scales)))
        alpha = pointwise.problem.boundary[batch.name].alpha if batch.name else None
        for subnet, features, panels in zip(batch.subnets, own.features, own.panels, strict=True):
            x, operator = self.assembler.operator(batch, subnet)
            if batch.name is None or alpha is None or not alpha.zero:
                value = np.ones(1) if alpha is None else operator.value
                assert value is not None
                factor = block.sign(subnet) * scales[0] * mean(value)
                self.uses[subnet, False].append(Use(rows[:count], features, panels, factor))
            if batch.name is None or alpha is not None:
                beta = pointwise.beta(x[:, :1], batch.label(batch.subnets.index(subnet)))[0, 0]
                self.uses[subnet, True].append(
                    Use(rows[-count:], features, panels, beta * scales[-1])
                )
            if (rest := split_off_panels(subnet.network)[1]) is not None:
                columns = slice(self.columns[subnet].stop - rest.width, self.columns[subnet].stop)
                matrix = block.sign(subnet) * (tests @ rest.term(x, operator)())
                self.pieces.append(MatrixPiece.of(rows, columns, matrix))
        return RowMap(rows, tests @ diags(1 / block.weight))

    def _add_coupling(self, subnet: Subnet, flux: bool, uses: list[Use]) -> None:
        network = panels_of(subnet.network)
        tested = np.zeros(len(network.side), bool)
        for use in uses:
            tested[use.panels] = True
        coupling = Couplings.of(network, flux, tested)
        features = np.concatenate([np.arange(network.width)[use.features] for use in uses])
        factors = np.concatenate([use.factors for use in uses])[:, None]
        start = self.columns[subnet].start
        self.pieces.append(
            MatrixPiece(
                np.concatenate([use.rows for use in uses]),
                slice(start, start + network.width),
                lambda rows, columns: coupling.block(features[rows], columns, factors[rows]),
                lambda weights: factors * coupling.apply(weights)[features],
            )
        )

    def _add_dampers(self, subnet: Subnet, x: Array) -> None:
        """Jones's modified kernel: each source answers the panels' field, and absorbs energy."""
        network = panels_of(subnet.network)
        own = self.columns[subnet]
        rows = self._new_rows(x)
        self.pieces.append(
            MatrixPiece.of(
                rows, slice(own.start, own.start + network.width), network.matrix(x, IDENTITY)
            )
        )
        answer = 2j * abs(network.kappa) * np.eye(len(rows))
        self.pieces.append(MatrixPiece.of(rows, slice(own.stop - len(rows), own.stop), answer))

    def _add_floating(self, floating: FloatingBoundaries, name: str, column: int) -> Array:
        """The row of its flux, and the column of its level, whose anchor is returned."""
        for i in floating.members[name]:
            level = -(self.maps[i].matrix @ floating.blocks[i].weight)[:, None]
            self.pieces.append(MatrixPiece.of(self.maps[i].rows, slice(column, column + 1), level))
        anchor = self.anchors[floating.members[name][0]][:, :1]
        row = self._new_rows(anchor)
        for subnet, values in floating.flux_rows(name).items():
            self.pieces.append(MatrixPiece.of(row, self.columns[subnet], values[None]))
        return anchor

    def _body_anchors(self, x: Array) -> Array:
        """For each point of a surface, one point that stands for the whole group of its body."""
        anchors = x.copy()
        for group in body_groups(self.assembler.pointwise.problem.geometry):
            for shape in group if among(tuple(group), x) else ():
                lo, hi = (
                    np.array(shape.bounds)[:, :, None]
                    + ON_BODY * shape.size * np.array([-1, 1])[:, None, None]
                )
                boxed = np.flatnonzero(((x >= lo) & (x <= hi)).all(0))
                if len(boxed):
                    anchors[:, boxed[shape.contains(x[:, boxed], -ON_BODY * shape.size)]] = group[
                        0
                    ].bounds[0][:, None]
        return anchors

    def _column_anchors(self, subnet: Subnet) -> Array:
        """Panels lie where their rows do. A source goes with its subnet's nearest row."""
        from scipy.spatial import KDTree

        tested = [
            own.anchors for batch, own in self.galerkin.rows.items() if subnet in batch.subnets
        ]
        dampers = self.galerkin.dampers.get(subnet, np.empty((3, 0)))
        rest = split_off_panels(subnet.network)[1]
        if rest is None or rest.width == dampers.shape[1]:
            return np.hstack([*tested, dampers])
        own = [
            i
            for i, batch in enumerate(self.layout.fit)
            if subnet in batch.subnets and batch not in self.galerkin.rows
        ]
        x = np.hstack([self.layout.fit[i].x for i in own])
        anchors = np.hstack([self.anchors[i][:, : self.layout.fit[i].x.shape[1]] for i in own])
        centers = _centers(rest, x[:, :1])[:, : rest.width - dampers.shape[1]]
        return np.hstack([*tested, anchors[:, KDTree(x.T).query(centers.T)[1]], dampers])


class RowMap(NamedTuple):
    """The rows of a batch, and the sparse matrix to them from right-hand sides at its points."""

    rows: Array
    matrix: Any


class Use(NamedTuple):
    """Some rows, which have `factors` times the tests of these features on these panels."""

    rows: Array
    features: slice
    panels: slice
    factors: Array


def _entries(term: Term, rows: Array, columns: Array) -> Array:
    network = term.network.select(columns)
    return Term(network, term.x[:, rows], term.operator[rows], term.strength[rows])()


def _centers(network: Network, default: Array) -> Array:
    if isinstance(network, Joined):
        return np.hstack([_centers(part, default) for part in network.parts])
    return network.centers if isinstance(network, Sources) else np.repeat(default, network.width, 1)
