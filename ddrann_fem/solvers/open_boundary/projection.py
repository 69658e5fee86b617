"""Functions on the boundary, as coordinates in which the L² product is the plain one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...core import Array
from ...linalg.qr import RidgeQR
from ...networks.base import Network
from ...networks.jets import IDENTITY, Operator
from .trace import Trace
from .tuning import OPEN_BOUNDARY_TUNING

ENTRIES = 1 << 16  # of a network's matrix at a time, so that its work stays in the cache
FEWEST_POINTS = 24


class Fitted(NamedTuple):
    """A network, the QR factors of its projected features with unit columns, and their scales."""

    network: Network
    qr: RidgeQR
    scales: Array

    def weights(self, coordinates: Array) -> Array:
        return self.qr.solve(coordinates[:, None])[0][:, 0] * self.scales


class Projection:
    """A trace with the coefficients x has the coordinates rootᵀx: here its weighted values."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.root = trace.values.multiply(trace.roots[:, None]).T.tocsr()

    @staticmethod
    def of(trace: Trace) -> Projection:
        return OntoTraces(trace) if trace.large else Projection(trace)

    def mean(self, values: Array) -> Array:
        """Of values at the points, around the place of each coordinate."""
        return values

    def of_values(self, values: Array) -> Array:
        """The coordinates of functions that are given at the points, in columns."""
        return self.trace.roots[:, None] * values

    def of_features(self, network: Network, operator: Operator) -> Array:
        return network.term(self.trace.x, operator * self.trace.roots)()

    def fitted(self, network: Network) -> Fitted:
        matrix = np.asfortranarray(self.of_features(network, IDENTITY))
        scales = 1 / np.linalg.norm(matrix, axis=0).clip(1e-150)
        matrix *= scales
        return Fitted(network, RidgeQR(matrix, OPEN_BOUNDARY_TUNING.ridge), scales)


class OntoTraces(Projection):
    """An orthonormal basis of the traces, with the mass matrix root·rootᵀ.

    That is a half or a third as many coordinates in 2D, and a tenth in 3D. A field loses what the
    traces cannot represent.
    """

    def __init__(self, trace: Trace) -> None:
        from scipy.sparse import csr_array, dia_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self.trace = trace
        tests = csr_array(trace.values.T.multiply(trace.roots**2))
        mass = csr_array(tests @ trace.values)
        order = reverse_cuthill_mckee(mass, symmetric_mode=True)
        self._tests = tests[order].tocsc()
        entries = mass[order][:, order].tocoo()
        lower = entries.row >= entries.col
        offsets = (entries.row - entries.col)[lower]
        band = np.zeros((offsets.max() + 1, len(order)))
        band[offsets, entries.col[lower]] = entries.data[lower]
        self._band = scipy.linalg.cholesky_banded(band, lower=True)
        root = dia_array((self._band, -np.arange(len(band))), mass.shape).tocsr()
        root.data[np.abs(root.data) < np.finfo(float).eps * self._band[0].min()] = 0
        root.eliminate_zeros()
        self.root = root[np.argsort(order)]

    def mean(self, values: Array) -> Array:
        weights = abs(self._tests)
        return weights @ values / weights.sum(1)

    def of_values(self, values: Array) -> Array:
        return self._solved(self._tests @ values)

    def of_features(self, network: Network, operator: Operator) -> Array:
        x = self.trace.x
        kind = network.matrix(x[:, :1], operator[:1]).dtype
        loads = np.zeros((self._tests.shape[0], network.width), kind)
        step = max(ENTRIES // network.width, FEWEST_POINTS)
        for start in range(0, x.shape[1], step):
            own = slice(start, start + step)
            tests = self._tests[:, own]
            touched = np.unique(tests.indices)
            loads[touched] += tests[touched].toarray() @ network.matrix(x[:, own], operator[own])
        return self._solved(loads)

    def _solved(self, loads: Array) -> Array:
        real = np.ascontiguousarray(loads).view(float)
        solved = scipy.linalg.lapack.dtbtrs(self._band, real, uplo="L")[0]
        return np.ascontiguousarray(solved).view(loads.dtype)
