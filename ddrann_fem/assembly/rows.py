"""Row blocks from batches of points. Both methods, and the checks on fresh points, use these."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..analysis.pointwise import PointwiseProblem, difference
from ..core import Array
from ..networks.base import Network, Term
from ..networks.jets import IDENTITY, Operator
from .batches import PointBatch, Subnet, Weights

# Added to the equation at the points of a batch: to γ, and to the source.
Extra = Callable[[PointBatch], tuple[Array, Array]]

WEAK_CHUNK = 1 << 20  # entries of the feature values that weak rows hold at a time


@dataclass(frozen=True, eq=False)
class WeakTerm:
    """Σ tests[k] @ (operators[k] applied to the network at the quadrature points)."""

    network: Network
    x: Array
    operators: tuple[Operator, ...]
    tests: tuple[Any, ...]

    def add_to(self, total: Array) -> None:
        step = max(256, WEAK_CHUNK // self.network.width)
        for start in range(0, self.x.shape[1], step):
            part = slice(start, start + step)
            for operator, test in zip(self.operators, self.tests, strict=True):
                values, test = (
                    self.network.matrix(self.x[:, part], operator[part]),
                    test[:, part].tocsr(),
                )
                touched = np.flatnonzero(np.diff(test.indptr))
                total[touched] += test[touched] @ values


@dataclass(frozen=True, eq=False)
class Summed:
    """The sum of several weak terms of one network."""

    terms: tuple[WeakTerm, ...]

    def __call__(self, out: Array) -> Array:
        total = np.zeros(out.shape, out.dtype)  # row-major, for the scattered additions
        for term in self.terms:
            term.add_to(total)
        out[:] = total
        return out


@dataclass(frozen=True, eq=False)
class Block:
    """Weighted rows: Σ sign·term(subnet) = rhs, where the second side of an interface has sign −1.

    A residual times `unit` is about the error in u that it causes.
    """

    terms: dict[Subnet, Any]
    keys: dict[Subnet, int]
    weight: Array
    unit: Array
    rhs: Array
    linking: bool = False
    complex_: bool = False

    def sign(self, subnet: Subnet) -> float:
        return -1.0 if self.linking and subnet is not next(iter(self.terms)) else 1.0

    def load(self, batch: PointBatch, sources: Mapping[PointBatch, Array]) -> Array:
        """The right-hand side for sources at the points, with a last axis of cases."""
        if not batch.tests:
            return self.weight[:, None] * sources[batch]
        return self.weight[:, None] * sum(p.tests[0] @ sources[p] for p in batch.volumes)

    def misfit(self, weights: Weights, rhs: Array) -> Array:
        """rhs minus the rows times the weights; both have a last axis of cases."""
        for subnet, term in self.terms.items():
            rhs = rhs - self.sign(subnet) * (term @ weights[subnet])
        return rhs


@dataclass(eq=False)
class Assembler:
    """Makes blocks, and remembers them for as long as their batches live.

    With `scaled`, each row is divided by its strength, so that its residual is an error in u.
    `shift` is added to γ. With `forced` off, right-hand sides are zero. `planar` says that the far
    field is that of Laplace's equation in 2D.
    """

    pointwise: PointwiseProblem
    scaled: bool = True
    boundary_weight: float = 1.0
    interface_weight: float = 1.0
    shift: complex = 0
    forced: bool = True
    planar: bool = False
    _blocks: WeakKeyDictionary[PointBatch, Block] = field(
        default_factory=WeakKeyDictionary, init=False
    )
    _patterns: dict[Hashable, int] = field(default_factory=dict, init=False)
    _numbers: count[int] = field(default_factory=count, init=False)

    def block(self, batch: PointBatch, extra: Extra | None = None) -> Block:
        build = self._weak if batch.tests else self._strong
        if extra is not None and batch.role == "equation":
            return build(batch, extra)
        if batch not in self._blocks:
            self._blocks[batch] = build(batch, None)
        return self._blocks[batch]

    def data(self, batch: PointBatch, x: Array) -> Array:
        """The unweighted right-hand side of a batch, at its points, perhaps with times."""
        pointwise, label, normal = self.pointwise, batch.subnets[0].label, batch.normal
        values = np.zeros(1)
        if batch.role == "equation":
            values = pointwise.source(x, label, bool(batch.tests))
        elif batch.role == "initial":
            values = pointwise.initial(x, label)
        elif batch.name is not None and normal is not None:
            values = pointwise.condition_value(batch.name, x, normal, label, bool(batch.tests))
        elif batch.role == "interface":
            other = batch.subnets[1].label
            jump = flux = np.zeros(x.shape[1])
            if other != label:
                jump = jump + difference(
                    pointwise.known(IDENTITY, x, other), pointwise.known(IDENTITY, x, label)
                )
                if normal is not None:
                    beyond = pointwise.known_flux(x, normal, other)
                    flux = flux + difference(beyond, pointwise.known_flux(x, normal, label))
            return jump if normal is None else np.concatenate([jump, flux])
        return values + np.zeros(x.shape[1])

    def _operator(self, batch: PointBatch, subnet: Subnet) -> tuple[Array, Operator]:
        x, normal = batch.x, batch.normal
        if batch.role == "equation":
            return x, self.pointwise.equation(x, subnet.label) + Operator(np.array([self.shift]))
        if normal is None:
            return x, IDENTITY
        if batch.name is not None:
            return x, self.pointwise.condition(batch.name, x, normal, subnet.label)
        flux, n = self.pointwise.flux(x, normal, subnet.label), x.shape[1]
        assert flux.gradient is not None
        value = np.concatenate(
            [np.ones(n), np.zeros(n) + (0 if flux.value is None else flux.value)]
        )
        gradient = np.hstack([np.zeros(x.shape), flux.gradient + np.zeros(x.shape)])
        return np.hstack([x, x]), Operator(value, gradient)

    def _key(self, batch: PointBatch, side: int, extra: Extra | None) -> int:
        number, label = next(self._numbers), batch.subnets[side].label
        alpha = self.pointwise.problem.boundary[batch.name].alpha if batch.name else None
        if extra or not batch.pattern or not self.pointwise.uniform(label):
            return number
        if alpha is not None and alpha.constant is None:
            return number
        return self._patterns.setdefault(
            (batch.role, batch.name, label, batch.pattern[side]), number
        )

    def _emphasis(self, batch: PointBatch, x: Array) -> Array | float:
        """In the plane, a residual at distance r acts like a charge, whose potential is ln r.

        Unless that is counted, and more, a fit can hide a wrong constant in many far cells.
        """
        if not self.planar:
            return batch.emphasis
        near_field = self.pointwise.near_field
        distance = (
            np.abs(x[: self.pointwise.dim] - near_field.center[:, None]).max(0) / near_field.length
        )
        return batch.emphasis * (1 + np.log(distance.clip(1, 1e40))) ** 1.5

    def _strong(self, batch: PointBatch, extra: Extra | None) -> Block:
        gamma, source = extra(batch) if extra else (None, 0)
        terms: dict[Subnet, Term] = {}
        for subnet in batch.subnets:
            x, operator = self._operator(batch, subnet)
            terms[subnet] = subnet.network.term(x, operator + Operator(gamma))
        strength = np.maximum.reduce([term.strength for term in terms.values()])
        natural = self._emphasis(batch, x) / strength.clip(1e-300)
        factors = {"equation": 1.0, "interface": self.interface_weight}
        weights = natural if self.scaled else np.ones(len(natural))
        weights = weights * factors.get(batch.role, self.boundary_weight)
        return Block(
            {subnet: term * weights for subnet, term in terms.items()},
            {subnet: self._key(batch, side, extra) for side, subnet in enumerate(batch.subnets)},
            weights,
            natural / weights,
            weights * ((self.data(batch, batch.x) if self.forced else 0) + source),
            linking=len(terms) == 2,
            complex_=any(_is_complex(t.network, t.x, t.operator) for t in terms.values()),
        )

    def _weak(self, batch: PointBatch, extra: Extra | None) -> Block:
        """The broken form: ∫ flux·∇v + (velocity·∇u + γu) v in each subnet, and ∫ αuv on walls."""
        pointwise = self.pointwise
        rhs = strength = np.zeros(batch.tests[0].shape[0])
        pieces: list[tuple[PointBatch, tuple[Operator, ...]]] = []
        for piece in (batch, *batch.more):
            subnet, x, tests = piece.subnets[0], piece.x, piece.tests
            if self.forced:
                rhs = rhs + tests[0] @ self.data(piece, x)
            if piece.name is not None:
                alpha = pointwise.problem.boundary[piece.name].alpha
                if alpha is not None and not alpha.zero:
                    pieces.append(
                        (piece, (Operator(pointwise.values(alpha, x, "alpha", piece.normal)),))
                    )
                continue
            gamma, source = extra(piece) if extra else (None, np.zeros(x.shape[1]))
            lower = (
                pointwise.lower_order(x, subnet.label)
                + Operator(np.array([self.shift]))
                + Operator(gamma)
            )
            fluxes = [
                pointwise.flux(x, unit[:, None], subnet.label) for unit in np.eye(pointwise.dim)
            ]
            pieces.append((piece, (lower, *fluxes)))
            rhs = rhs + tests[0] @ source
            if self.forced and not (preflux := pointwise.coefficients(subnet.label).preflux).zero:
                values = pointwise.values(preflux, x, "preflux")
                rhs = rhs + sum(test @ value for test, value in zip(tests[1:], values, strict=True))
            principal = np.array(
                np.broadcast_arrays(*(f.gradient for f in fluxes if f.gradient is not None))
            )
            size = subnet.network.term(x, lower + Operator(hessian=principal)).strength
            strength = strength + abs(tests[0]) @ (size / self._emphasis(piece, x))
        natural = 1 / strength
        weights = natural if self.scaled else np.ones(len(rhs))
        terms: dict[Subnet, list[WeakTerm]] = {}
        for piece, operators in pieces:
            tests = tuple(test.multiply(weights[:, None]).tocsc() for test in piece.tests)
            subnet = piece.subnets[0]
            terms.setdefault(subnet, []).append(WeakTerm(subnet.network, piece.x, operators, tests))
        keys = {subnet: self._key(batch, 0, extra) for subnet in terms}
        complex_ = any(_is_complex(p.subnets[0].network, p.x, o) for p, ops in pieces for o in ops)
        summed = {subnet: Summed(tuple(parts)) for subnet, parts in terms.items()}
        return Block(summed, keys, weights, natural / weights, weights * rhs, complex_=complex_)


def _is_complex(network: Network, x: Array, operator: Operator) -> bool:
    if operator.dtype.kind == "c":
        return True
    return not network.always_real and np.iscomplexobj(network.matrix(x[:, :1], operator[:1]))
