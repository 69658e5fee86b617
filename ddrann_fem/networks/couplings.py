"""Galerkin matrices of panels: each feature's density as a test, against each feature's field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from ..core import Array
from .base import Network
from .jets import IDENTITY, Operator
from .panel_sets import Nodes
from .panels import PanelNetwork, node_rows, singular_at_nodes, split_off_panels
from .sums import point_fields, point_sums

CLOSE = 2.5  # radii of the outer panel: a pair that is closer gets a finer outer rule
OBLONG = 3.0  # a panel that is this much longer than wide needs fewer nodes across
LARGER = 3.0  # for the flux, a source this much larger than the test is the one in closed form
ORDER = 4  # of that finer rule
ACROSS = 3
CLOSED = 1e-7  # of the area: what the normals of a closed surface may sum to
PAIRS_AT_ONCE = 20_000
TEST_NODES = 1 << 19  # entries of the kernel between test and source nodes at a time


@dataclass(frozen=True, eq=False)
class Coupling:
    """Tests against the value or, for the `flux`, against the slope out of the domain.

    Only the panels in `tested` count as tests.
    """

    network: PanelNetwork
    flux: bool
    tested: Array

    @cached_property
    def _outward(self) -> Array:
        quads = self.network.own.quads
        return -quads.side * quads.normal

    @cached_property
    def _tests(self) -> Nodes:
        x, panel, charges = self.network.own.nodes
        keep = np.flatnonzero(self.tested[panel])
        return Nodes(x[:, keep], panel[keep], charges[keep])

    @cached_property
    def _operator(self) -> Operator:
        return Operator(gradient=self._outward[:, self._tests.panel]) if self.flux else IDENTITY

    def apply(self, weights: Array) -> Array:
        network = self.network
        sources = network.all_nodes
        charges = sources.charges @ weights
        far = point_sums(
            network.kappa, self._operator, self._tests.x, sources.x, charges, network.least
        )
        return self._tests.charges.T @ far + self.near @ weights

    def block(self, rows: Array, columns: Array, factors: Array) -> Array:
        """Some of the matrix, with its rows times a column of `factors`."""
        sources = self.network.all_nodes
        charges = sources.charges[:, columns]
        used = np.flatnonzero(np.diff(charges.indptr))
        y, charges = np.asfortranarray(sources.x[:, used]), charges[used]
        tests = self._tests.charges[:, rows].multiply(factors.T).tocsr()
        wanted = np.flatnonzero(np.diff(tests.indptr))
        total = self.near[rows][:, columns].multiply(factors).toarray()
        step = max(TEST_NODES // len(used), 16)
        for start in range(0, len(wanted), step):
            own = wanted[start : start + step]
            fields = node_rows(self.network, self._tests.x[:, own], self._operator[own], y, charges)
            weights = tests[own]
            touched = np.flatnonzero(np.bincount(weights.indices))
            total[touched] += weights[:, touched].T @ fields
        return total

    @cached_property
    def near(self) -> Any:
        """What the closed forms add to the sums over nodes, as a sparse matrix."""
        from scipy.sparse import bsr_array, csr_array

        own, sources = self.network.own, self.network.with_images
        test, source = self._pairs()
        blocks = np.empty((len(test), 3, 3), complex if self.network.kappa.imag else float)
        for start in range(0, len(test), PAIRS_AT_ONCE):
            s = slice(start, start + PAIRS_AT_ONCE)
            difference = self._exact(test[s], source[s]) - self._by_nodes(test[s], source[s])
            blocks[s] = difference.transpose(2, 0, 1)
        rows = np.searchsorted(test, np.arange(len(own.quads) + 1))
        shape = own.basis.shape[0], sources.basis.shape[0]
        by_density = bsr_array((blocks, source, rows), shape).tocsr()
        by_feature = by_density @ sources.basis
        if self._encloses:
            by_feature = by_feature + self._balance(by_feature)
        total = csr_array(own.basis.T) @ by_feature
        return csr_array(total if self.flux else total + self._spread())

    @cached_property
    def _encloses(self) -> bool:
        """Whether this is the flux of a potential out of a region that the tests close."""
        network = self.network
        if not (self.flux and self.tested.all()) or network.kappa or network.layers is not None:
            return False
        quads = network.own.quads
        areas = self._outward * quads.area
        volume = (areas * (quads.center - quads.center[:, :1])).sum()
        return bool(volume > 0 and np.abs(areas.sum(1)).max() < CLOSED * quads.area.sum())

    def _balance(self, near: Any) -> Any:
        """What makes the net flux of each feature zero, put on its own panels.

        Else the level of u in a material, however far it is from zero, would leak a charge.
        """
        from scipy.sparse import csr_array

        network = self.network
        own, sources = network.own, network.all_nodes
        area = own.quads.area
        nodes, weights = own.rule
        moments = (self._outward[:, None] * weights[0] * area).reshape(3, -1).T
        slopes = point_fields(0j, sources.x, nodes.reshape(3, -1), moments, network.least)[1]
        net = area @ near[::3] - np.trace(slopes) @ sources.charges
        entries = own.basis.tocoo()
        panel = entries.row // 3
        shares = np.abs(entries.data) / np.bincount(entries.col, np.abs(entries.data))[entries.col]
        values = -net[entries.col] * shares / area[panel]
        return csr_array((values, (3 * panel, entries.col)), own.basis.shape)

    def _spread(self) -> Any:
        """What single nodes miss beyond their reach, on average, of the size of tiny panels."""
        own = self.network.own
        x, weights = own.quads.rule(slice(None), (2, 2))
        second_moment = (((x - own.quads.center[:, None]) ** 2).sum(0) * weights[0]).sum(0)
        missed = np.pi * second_moment / (own.reach + own.quads.radius) / own.quads.area
        constants = own.basis[::3]
        images = self.network.with_images.basis[: own.basis.shape[0] : 3]
        return constants.T @ images.multiply((missed * own.tiny * self.tested)[:, None])

    def _pairs(self) -> tuple[Array, Array]:
        """Each test and source of which one is within the other's reach."""
        own, sources = self.network.own, self.network.with_images
        test, source = sources.near(own.quads.center, own.quads.radius)
        back, forth = (
            (source, test)
            if sources is own
            else own.near(sources.quads.center, sources.quads.radius)[::-1]
        )
        keys = np.sort(np.append(test, back) * len(sources.quads) + np.append(source, forth))
        test, source = np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(sources.quads))
        return test[self.tested[test]], source[self.tested[test]]

    def _by_nodes(self, test: Array, source: Array) -> Array:
        x, weights = self.network.with_images.rule
        direction = self._outward[:, test] if self.flux else None
        ends = x.take(test, 2)[:, :, None], x.take(source, 2)[:, None]
        values = singular_at_nodes(*ends, direction, self.network)
        inner = np.einsum("pqm,bqm->bpm", values, weights.take(source, 2))
        return np.einsum("apm,bpm->abm", weights.take(test, 2), inner)

    def _exact(self, test: Array, source: Array) -> Array:
        """The closed form on one panel of each pair, and a Gauss rule on the other.

        For values the rule is on the test. The singularities of its neighbours' fields then cancel
        at each node, which beats a symmetric matrix tenfold. For fluxes it is on the source if that
        is not far larger, since solid angles keep Gauss's law exact at any contrast.
        """
        quads = self.network.with_images.quads
        swap = self.flux & (quads.radius[source] < LARGER * quads.radius[test]) & (test != source)
        outer, inner = np.where(swap, source, test), np.where(swap, test, source)
        close = quads.distance(inner, quads.center[:, outer]) < CLOSE * quads.radius[outer]
        lengths = quads.lengths[:, outer]
        orders = np.where(close, np.where(OBLONG * lengths < lengths.max(0), ACROSS, ORDER), 2)
        blocks = np.empty((3, 3, len(test)), type(self.network.bend))
        for key in np.flatnonzero(np.bincount(orders[0] * 100 + orders[1])).tolist():
            here = np.flatnonzero(orders[0] * 100 + orders[1] == key)
            members, again = np.unique(outer[here], return_inverse=True)
            x, weights = (part.take(again, 2) for part in quads.rule(members, divmod(key, 100)))
            direction = (
                self._outward[:, test[here]] * np.where(swap[here], -1, 1) if self.flux else None
            )
            blocks[:, :, here] = np.einsum(
                "aqm,bqm->abm", weights, quads.fields(inner[here], x, direction, self.network.bend)
            )
        return np.where(swap, blocks.swapaxes(0, 1), blocks)


class Couplings(NamedTuple):
    """The sum of one coupling for the tests in each layer."""

    parts: list[Coupling]

    @staticmethod
    def of(network: PanelNetwork, flux: bool, tested: Array) -> Couplings:
        layers = np.unique(network.layer[tested]).tolist() or [0]
        return Couplings(
            [Coupling(network.views[k], flux, tested & (network.layer == k)) for k in layers]
        )

    def apply(self, weights: Array) -> Array:
        return reduce(np.add, (part.apply(weights) for part in self.parts))

    def block(self, rows: Array, columns: Array, factors: Array) -> Array:
        return reduce(np.add, (part.block(rows, columns, factors) for part in self.parts))


def flux_row(network: Network, name: str) -> Array:
    """∫∂u/∂n of each feature over the panels of a boundary, with n pointing out of the domain."""
    panels, rest = split_off_panels(network)
    if panels is None or name not in panels.names:
        return np.zeros(network.width)
    named = panels.named(name)
    charged = named & ((panels.side == 0) | (name in panels.closed))
    charges = panels.charges(charged)
    if (panels.in_mirror | ~named).all():  # by symmetry, no other charge has a flux there
        charged = named
        charges = panels.charges(named) / (1 if panels.layers else 2)  # layers double it themselves
    total = np.append(4 * np.pi * charges, np.zeros(rest.width if rest else 0))
    if not (named & ~charged).any():
        return total
    x, normal, weights = panels.rule_on(name)
    others: Any = weights @ rest.matrix(x, Operator(gradient=normal)) if rest else []
    return total + np.append(_open_flux(panels, named & ~charged), others)


def _open_flux(network: PanelNetwork, tested: Array) -> Array:
    """With one more feature as the test, which is 1 on these panels."""
    index = np.flatnonzero(tested)
    entries = np.hstack([network.entries, [3 * index, np.full(len(index), network.width)]])
    values = np.append(network.values, (network.own.quads.area * network.conductances)[index])
    coupling = Couplings.of(replace(network, entries=entries, values=values), True, tested)
    return coupling.block(np.array([network.width]), np.arange(network.width), np.ones((1, 1)))[0]


def mean_slopes(network: PanelNetwork, weights: Array) -> Array:
    """The mean of ∂u/∂n on each panel, with n out of the domain. On a sheet, that of both sides.

    In layers it is the flux over the conductance of the kernel.
    """
    count = len(network.side)
    tests = [3 * np.arange(count), network.width + np.arange(count)]
    widened = replace(
        network,
        entries=np.hstack([network.entries, tests]),
        values=np.append(network.values, np.ones(count)),
    )
    padded = np.pad(weights, (0, count))[:, None]
    slopes = Couplings.of(widened, True, network.side != 0).apply(padded)[network.width :, 0]
    slopes = slopes * network.conductances
    jumps = 4 * np.pi * (network.own.basis[::3] @ weights) / network.own.quads.area
    return np.where(network.side != 0, slopes, jumps)
