"""Charge spread over flat panels, as features.

A panel acts as point sources at its Gauss nodes. Near it, closed forms take the place of their
share of 1/r + κ²r/2. What is then left of a screened or oscillating kernel is smooth up to κ⁴r³.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Array, chunks
from .base import Inside, Joined, Network
from .jets import Operator
from .layers import Layered
from .panel_sets import Copies, Nodes, PanelSet
from .quads import Quads
from .sums import kernel_matrix, kernel_values, point_fields, point_sums
from .wrappers import Mirror

COINCIDENT = 1e-11  # of the size of all panels: a point this near to a node is on it
VARIATION = 4.0  # what is left of a fit by linear densities changes its sign twice across a panel
RULE_DEFECT = 0.003  # of κ⁴·radius³·charge: what four nodes miss of the kernel beside a panel
POINTS = 4000  # whose near panels are listed at a time
FEATURE_COST = 2.4  # at a point of a view, in those of a point source; measured


@dataclass(frozen=True, eq=False)
class PanelNetwork(Network):
    """Features that are densities on panels, under e^(−κr)/r and its images in the `mirrors`.

    The domain is on the `side` of each panel; on a sheet, which has 0, it is on both. Feature
    entries[1, k] has values[k] of density entries[0, k], where panel i has those from 3i to 3i + 2.
    Each panel lies on the boundary names[owner], or on an interface if that name is None. For a
    name in `closed`, the flux is the charge.

    In `layers` the images depend on the layer of the point, so each layer has a `view` of its own.
    """

    corners: Array
    side: Array
    slack: Array
    tiny: Array
    reach: Array
    entries: Array
    values: Array
    kappa: complex
    mirrors: tuple[Mirror, ...]
    names: tuple[str | None, ...]
    owner: Array
    closed: tuple[str, ...]
    layers: Layered | None = None
    view: int | None = None

    @cached_property
    def width(self) -> int:
        return int(self.entries[1].max(initial=-1)) + 1

    @property
    def point_cost(self) -> float:
        return FEATURE_COST * self.width

    @cached_property
    def own(self) -> PanelSet:
        from scipy.sparse import csr_array

        basis = csr_array((self.values, tuple(self.entries)), (3 * len(self.side), self.width))
        quads = Quads(self.corners, np.where(self.side, self.side, 1), self.slack)
        return PanelSet(quads, basis, self.tiny, self.reach * quads.radius)

    @cached_property
    def layer(self) -> Array:
        """That of each panel, on the side of the domain."""
        quads = self.own.quads
        if self.layers is None:
            return np.zeros(len(quads), int)
        beside = quads.center + self.side * self.slack * quads.normal
        return self.layers.layer(beside[self.layers.axis])

    @cached_property
    def conductances(self) -> Array:
        """β at each panel, over that of the kernel."""
        return (
            np.ones(len(self.side)) if self.layers is None else 1 / self.layers.directs[self.layer]
        )

    @cached_property
    def views(self) -> list[PanelNetwork]:
        if self.layers is None or self.view is not None:
            return [self]
        return [replace(self, view=layer) for layer in range(len(self.layers.directs))]

    def _by_view(self, x: Array, rows: Callable[[PanelNetwork, Array | slice], Array]) -> Array:
        """The `rows` of some of the points, each from the view of its layer."""
        if self.layers is None or self.view is not None or not x.shape[1]:
            return rows(self.views[0], slice(None))
        layer = self.layers.layer(x[self.layers.axis])
        members = {k: np.flatnonzero(layer == k) for k in np.unique(layer).tolist()}
        found = np.concatenate([rows(self.views[k], own) for k, own in members.items()])
        return found[np.argsort(np.concatenate(list(members.values())))]

    @cached_property
    def _mirrored(self) -> Copies:
        """The panels and then their mirror images. One in a mirror is its own image."""
        copies = Copies(self.corners, np.arange(len(self.side)), np.ones(len(self.side)))
        for axis, position, parity in self.mirrors:
            gaps = np.abs(copies.corners[:, axis] - position).max(0)
            off = gaps > self.slack[copies.origin]
            copies = Copies.joined([copies, copies.moved(off, axis, 2 * position, -1, parity)])
        return copies

    def _layer_images(self) -> tuple[Copies, list[Copies]]:
        """The panels with those images in the layers that can be near them, and all the others."""
        copies = self._mirrored
        layers = self.layers
        if layers is None or self.view is None:
            return copies, []
        layer = self.layer[copies.origin]
        direct = np.where(layer == self.view, layers.directs[self.view], 0 * layers.strengths[0, 0])
        near: list[Copies] = []
        deep: list[Copies] = []
        for source in np.unique(layer).tolist():
            own = layer == source
            for path, strengths in layers.paths_between(source, self.view):
                shift, turn, deeper = layers.image(path)
                for depth, strength in zip(layers.depths, strengths, strict=True):
                    image = copies.moved(own, layers.axis, shift + deeper * depth, turn, strength)
                    straight = turn > 0 and path.leaves == int(self.view > source)
                    if not depth and straight and source != self.view:
                        direct[own] += strength
                    else:
                        (deep if depth or path.gap else near).append(image)
        return Copies.joined([copies._replace(factors=copies.factors * direct), *near]), deep

    def _panel_set(self, copies: Copies) -> PanelSet:
        own = self.own
        corners, origin, factors = copies
        rows = (3 * origin[:, None] + np.arange(3)).ravel()
        basis = own.basis[rows].multiply(np.repeat(factors, 3)[:, None]).tocsr()
        quads = Quads(corners, own.quads.side[origin], self.slack[origin])
        return PanelSet(quads, basis, self.tiny[origin], own.reach[origin])

    @cached_property
    def with_images(self) -> PanelSet:
        """The panels, and then those of their images that may need closed forms."""
        if not self.mirrors and self.layers is None:
            return self.own
        return self._panel_set(self._layer_images()[0])

    @cached_property
    def all_nodes(self) -> Nodes:
        """Those of the panels and of all their images."""
        near, deep = self._layer_images()
        return (self._panel_set(Copies.joined([near, *deep])) if deep else self.with_images).nodes

    @cached_property
    def in_mirror(self) -> Array:
        """Which panels lie in a wall whose images keep the sign."""
        walls = [(axis, position) for axis, position, parity in self.mirrors if parity > 0]
        if self.layers is not None and not self.layers.absorbs:
            walls += [(self.layers.axis, position) for position in self.layers.faces[[0, -1]]]
        gaps = [np.abs(self.corners[:, axis] - position).max(0) for axis, position in walls]
        return np.reshape(gaps, (-1, len(self.side))).min(0, initial=np.inf) <= self.slack

    @property
    def bend(self) -> complex:
        """The coefficient of r in the kernel."""
        half_square = self.kappa**2 / 2
        return half_square if half_square.imag else half_square.real

    def defect(self, weights: Array) -> Array | float:
        if not self.kappa:
            return 0.0
        charges = np.abs(self.own.basis[::3] @ weights)
        return RULE_DEFECT * abs(self.kappa) ** 4 * (charges.T * self.own.quads.radius**3).max(-1)

    @cached_property
    def least(self) -> float:
        """The distance within which a point is on a node."""
        return COINCIDENT * float(np.abs(self.corners).max())

    def frequency(self, x: Array) -> Array | float:
        quads = self.own.quads
        widths = quads.area / quads.lengths.max(0)
        size = np.ptp(self.corners, axis=(0, 2)).max()
        total = 1 / (size + np.linalg.norm(x - quads.center.mean(1, keepdims=True), axis=0))
        for start in range(0, x.shape[1], POINTS):
            point, panel = replace(self.own, reach=2 * quads.radius).near(
                x[:, start : start + POINTS]
            )
            gaps = quads.distance(panel, x[:, start + point])
            np.maximum.at(total, start + point, VARIATION / (widths[panel] + VARIATION * gaps))
        return total + abs(self.kappa)

    def _near_rows(self, x: Array, operator: Operator) -> Any:
        """What the closed forms add to the sums over nodes, as a sparse matrix on the densities."""
        from scipy.sparse import csr_array

        panels = self.with_images
        point, panel = panels.near(x)
        own = operator[point]
        y = x.take(point, 1)[:, None]
        nodes, weights = (part.take(panel, 2) for part in panels.rule)
        total = np.zeros((3, len(point)))
        if own.value is not None:
            summed = singular_at_nodes(y, nodes, None, self)
            total = total + own.value * (
                panels.quads.fields(panel, y, None, self.bend)[:, 0] - (weights * summed).sum(1)
            )
        if own.gradient is not None:
            direction = own.gradient + np.zeros(len(point))
            summed = singular_at_nodes(y, nodes, direction, self)
            total = (
                total
                + panels.quads.fields(panel, y, direction, self.bend)[:, 0]
                - (weights * summed).sum(1)
            )
        places = np.tile(point, 3), (3 * panel + np.arange(3)[:, None]).ravel()
        return csr_array((total.ravel(), places), (x.shape[1], 3 * len(panels.quads)))

    def matrix(self, x: Array, operator: Operator) -> Array:
        return self._by_view(x, lambda view, own: view._matrix(x[:, own], operator[own]))

    def _matrix(self, x: Array, operator: Operator) -> Array:
        operator = operator.on_solutions(self.kappa)
        far = node_rows(self, x, operator, self.all_nodes.x, self.all_nodes.charges)
        return far + (self._near_rows(x, operator) @ self.with_images.basis).toarray()

    def combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        return self._by_view(x, lambda view, own: view._combine(x[:, own], operator[own], weights))

    def _combine(self, x: Array, operator: Operator, weights: Array) -> Array:
        operator = operator.on_solutions(self.kappa)
        panels = self.with_images
        nodes = self.all_nodes
        columns = weights.reshape(len(weights), -1)
        total = point_sums(self.kappa, operator, x, nodes.x, nodes.charges @ columns, self.least)
        densities = panels.basis @ columns
        for start in range(0, x.shape[1], POINTS):
            s = slice(start, start + POINTS)
            total[s] += self._near_rows(x[:, s], operator[s]) @ densities
        return total.reshape(-1, *weights.shape[1:])

    def gradient(self, x: Array, weights: Array) -> Array:
        return self._by_view(x, lambda view, own: view._gradient(x[:, own], weights).T).T

    def _gradient(self, x: Array, weights: Array) -> Array:
        panels = self.with_images
        nodes = self.all_nodes
        charges = (nodes.charges @ weights)[:, None]
        total = point_fields(self.kappa, x, nodes.x, charges, self.least)[1][:, 0]
        point, panel = panels.near(x)
        densities = (panels.basis @ weights).reshape(-1, 3).T[:, panel]
        y = x.take(point, 1)
        places, shares = (part.take(panel, 2) for part in panels.rule)
        offsets = y[:, None] - places
        summed = _singular(offsets, True, self) * (shares * densities[:, None]).sum(0)
        exact = panels.quads.gradients(panel, y, densities, self.bend)
        np.add.at(total.T, point, (exact - (summed * offsets).sum(1)).T)
        return total

    def far_field(self, directions: Array, weights: Array, k: complex) -> Array | None:
        nodes = self.with_images.nodes
        charges = nodes.charges @ weights
        parts = chunks(directions.shape[1], len(charges))
        return np.concatenate(
            [charges @ np.exp(self.kappa * (nodes.x.T @ directions[:, s])) for s in parts]
        )

    def charges(self, which: Array) -> Array:
        """Of each feature, on the marked panels."""
        return which.astype(float) @ self.own.basis[::3]

    def named(self, name: str) -> Array:
        """Which panels lie on a boundary."""
        return np.array([own == name for own in self.names])[self.owner]

    def rule_on(self, name: str) -> tuple[Array, Array, Array]:
        """Nodes of a boundary, normals out of the domain, and weights.

        The normals are 0 on a sheet, and in layers as long as the `conductances`.
        """
        quads = self.own.quads
        x, panel, _ = self.own.nodes
        weights = np.where(
            self.tiny[panel],
            1,
            self.own.rule[1][0, np.arange(len(panel)) - np.searchsorted(panel, panel), panel],
        )
        own = self.named(name)[panel]
        return (
            x[:, own],
            -(self.side * self.conductances * quads.normal)[:, panel[own]],
            (weights * quads.area[panel])[own],
        )

    def outflow(self, inside: Inside) -> Array | None:
        quads = self.own.quads
        step = 3 * self.slack + 1e-7 * quads.radius
        behind = quads.center - self.side * step * quads.normal
        return None if self.kappa else -4 * np.pi * self.charges(inside(behind))

    def select(self, columns: Array) -> Network:
        part = self.own.basis[:, columns].tocoo()
        return replace(self, entries=np.array([part.row, part.col]), values=part.data)


def singular_at_nodes(x: Array, y: Array, direction: Array | None, network: PanelNetwork) -> Array:
    """1/r + κ²r/2 from x to y, or its slope, as the sums over nodes have counted it.

    On a node they count nothing, and so lack the rest of the kernel there, which is −κ.
    """
    offsets = x - y
    values = _singular(offsets, direction is not None, network)
    if direction is not None:
        return values * np.einsum("im,i...m->...m", direction, offsets)
    kappa = network.kappa
    return values + (values == 0) * (kappa if kappa.imag else kappa.real) if kappa else values


def _singular(offsets: Array, slope: bool, network: PanelNetwork) -> Array:
    """1/r + κ²r/2 or, with `slope`, its derivative over r."""
    square = np.einsum("i...,i...->...", offsets, offsets)
    values = kernel_values(0j, np.sqrt(square), network.least, slope)
    return values * (1 + (-1 if slope else 1) * network.bend * square) if network.kappa else values


def node_rows(network: PanelNetwork, x: Array, operator: Operator, y: Array, charges: Any) -> Array:
    """An operator on the fields of the columns of a sparse matrix of charges at the nodes y."""
    kappa = network.kappa
    middle = y[:, :1]
    total: Any = 0.0
    if operator.value is not None:
        total = kernel_matrix(kappa, y, x, network.least)
        if operator.value.shape != (1,) or operator.value[0] != 1:
            total = total * operator.value
    if operator.gradient is not None:
        direction = operator.gradient + np.zeros(x.shape)
        along = (direction * (x - middle)).sum(0) - (y - middle).T @ direction
        total = total + kernel_matrix(kappa, y, x, network.least, True) * along
    return (charges.T @ total).T


def split_off_panels(network: Network) -> tuple[PanelNetwork | None, Network | None]:
    """A material's panels, which come first if it has any, and its other features."""
    if isinstance(network, PanelNetwork):
        return network, None
    if isinstance(network, Joined) and isinstance(network.parts[0], PanelNetwork):
        return network.parts[0], Joined(network.parts[1:])
    return None, network


def panels_of(network: Network) -> PanelNetwork:
    panels, _ = split_off_panels(network)
    assert panels is not None
    return panels
