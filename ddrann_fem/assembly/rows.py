"""Row blocks from batches of points. Both methods, and the checks on fresh points, use these."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from weakref import WeakKeyDictionary

import numpy as np

from ..analysis.infinity import Infinity, decay_length
from ..analysis.pointwise import PointwiseProblem, difference
from ..core import Array
from ..geometry.ellipsoids import NO_BALLS, Balls
from ..geometry.materials import just_beside
from ..networks.base import Network, Term
from ..networks.jets import IDENTITY, Operator
from .batches import PointBatch, Subnet
from .blocks import Block, Summed, WeakTerm
from .singular import SingularParts

# Added to the equation at the points of a batch: to γ, and to the source.
Extra = Callable[[PointBatch], tuple[Array, Array]]

FAR_WEIGHT = 10.0  # of rows beyond the near field of a 3D potential; see `Assembler._priority`
LINE_CELLS = 30.0  # on a line, rows count more in cells this much shorter than the decay length
PLANAR_POWER = 1.5  # of 1 + ln r, by which rows far out in the plane count more


@dataclass(eq=False)
class Assembler:
    """Makes blocks, and remembers them for as long as their batches live.

    With `scaled`, each row is divided by its strength, so that its residual is an error in u.
    `shift` is added to γ. With `forced` off, right-hand sides are zero. Residuals in the
    `margins` do not count.
    """

    pointwise: PointwiseProblem
    infinity: Infinity
    scaled: bool = True
    boundary_weight: float = 1.0
    interface_weight: float = 1.0
    shift: complex = 0
    forced: bool = True
    singular: SingularParts | None = None
    margins: Balls = NO_BALLS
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
        pointwise, label, normal = self.pointwise, batch.label(0), batch.normal
        values = np.zeros(1)
        if batch.target is not None:
            values = batch.target
        elif batch.role == "equation":
            values = pointwise.source(x, label, bool(batch.tests))
        elif batch.role == "initial":
            values = pointwise.initial(x, label)
        elif batch.name is not None and normal is not None:
            values = pointwise.condition_value(batch.name, x, normal, label, bool(batch.tests))
        elif batch.role == "interface":
            other = batch.label(1)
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

    def strengths(self, times: Array) -> Array:
        """Those of the point sources, with a last axis of times."""
        problem = self.pointwise.problem
        return problem.amounts_at(times)[: len(problem.coefficients.points)]

    @cached_property
    def steady_strengths(self) -> Array:
        return self.strengths(np.zeros(1))

    def singular_data(self, batch: PointBatch, strengths: Array) -> Array:
        """What the singular parts add to `data`, with a last axis of the strengths' cases."""
        labels = {batch.label(side) for side in range(len(batch.subnets))}
        singular = self.singular
        if singular is None or (singular.exact and batch.role == "equation"):
            return np.zeros((1, strengths.shape[1]))
        if len(batch.subnets) == 2 and len(labels) == 1:
            return np.zeros((1, strengths.shape[1]))
        sides = []
        for side, subnet in enumerate(batch.subnets):
            x, operator = self.operator(batch, subnet)
            if batch.normal is not None:
                inwards = (2 * side - 1) * np.resize(batch.normal.T, x[: len(batch.normal)].T.shape)
                x = just_beside(x, inwards.T)
            sides.append(singular.apply(operator, x, batch.label(side), strengths))
        return sides[1] - sides[0] if len(sides) == 2 else -sides[0]

    def _steady_singular_data(self, batch: PointBatch) -> Array:
        if self.singular is None:
            return np.zeros(1)
        return self.singular_data(batch, self.steady_strengths)[:, 0]

    def rhs_in(self, block: Block, batch: PointBatch) -> Array:
        """This problem's right-hand side, in the block that one with other data has made."""
        if batch.tests:
            return self.block(batch).rhs
        return block.weight * (self.data(batch, batch.x) + self._steady_singular_data(batch))

    def new_key(self) -> int:
        """For a matrix that is like no other."""
        return next(self._numbers)

    def operator(self, batch: PointBatch, subnet: Subnet) -> tuple[Array, Operator]:
        x, normal = batch.x, batch.normal
        label = batch.label(batch.subnets.index(subnet))
        if batch.role == "equation":
            equation = self.pointwise.equation(x, label, subnet.network.stretched_radius(x))
            return x, equation + Operator(np.array([self.shift]))
        if normal is None:
            return x, IDENTITY
        if batch.role == "anchor":
            return x, Operator(gradient=normal)
        if batch.name is not None:
            return x, self.pointwise.condition(batch.name, x, normal, label)
        flux, n = self.pointwise.flux(x, normal, label), x.shape[1]
        assert flux.gradient is not None
        value = np.concatenate(
            [np.ones(n), np.zeros(n) + (0 if flux.value is None else flux.value)]
        )
        gradient = np.hstack([np.zeros(x.shape), flux.gradient + np.zeros(x.shape)])
        return np.hstack([x, x]), Operator(value, gradient)

    def _key(self, batch: PointBatch, side: int, extra: Extra | None) -> int:
        number = self.new_key()
        label = batch.subnets[side].label
        alpha = self.pointwise.problem.boundary[batch.name].alpha if batch.name else None
        if extra or not batch.pattern or not self.pointwise.uniform(label):
            return number
        if alpha is not None and alpha.constant is None:
            return number
        if batch.role == "equation" and self.pointwise.problem.symmetry:  # it depends on the radius
            return number
        return self._patterns.setdefault(
            (batch.role, batch.name, label, batch.pattern[side]), number
        )

    def _distance(self, x: Array) -> Array:
        """How far out the points are; 1 on the surface of the near field's cube."""
        mapping = self.pointwise.mapping
        return np.abs(x[: self.pointwise.dim] - mapping.center[:, None]).max(0) / mapping.length

    def _emphasis(self, batch: PointBatch, x: Array) -> Array | float:
        """In the plane, a residual at distance r acts like a charge, whose potential is ln r.

        Unless that is counted, and more, a fit can hide a wrong constant in many far cells.
        """
        two_axes = self.pointwise.problem.domain.far_dim == 2
        if not two_axes or self.infinity.limit is None or self.infinity.screened:
            return batch.emphasis
        return batch.emphasis * (1 + np.log(self._distance(x).clip(1, 1e40))) ** PLANAR_POWER

    @cached_property
    def _decay_length(self) -> float:
        return decay_length(self.pointwise, self.shift) or self.pointwise.near_field.length

    def _priority(self, batch: PointBatch) -> Array | float:
        """A weight for the fit alone, which the estimate does not count.

        In space, a fit can make a hard body easy by lifting the whole near field to the body's
        potential, at the price of a slight charge all over the far field. On a line, it can drop
        a slow decay at the price of a slight leak of flux from small cells. This makes both dear.
        """
        infinity = self.infinity
        if not self.scaled or infinity.wavenumber:
            return 1.0
        if len(batch.x) == 1 and batch.name is None:
            frequency = max(np.max(subnet.network.frequency(batch.x)) for subnet in batch.subnets)
            weight = float(np.hypot(1, frequency * self._decay_length / LINE_CELLS)) ** 0.5
            value_and_flux = batch.normal is not None
            return np.repeat([1, weight], batch.x.shape[1]) if value_and_flux else weight
        potential = self.pointwise.problem.domain.full_dim == 3 and not infinity.screened
        return FAR_WEIGHT if potential and self._distance(batch.x).min() > 1 - 1e-9 else 1.0

    def _strong(self, batch: PointBatch, extra: Extra | None) -> Block:
        gamma, source = extra(batch) if extra else (None, 0)
        terms: dict[Subnet, Term] = {}
        for subnet in batch.subnets:
            x, operator = self.operator(batch, subnet)
            terms[subnet] = subnet.network.term(x, operator + Operator(gamma))
        strength = np.maximum.reduce([term.strength for term in terms.values()])
        natural = self._emphasis(batch, x) / strength.clip(1e-300)
        factors = {"equation": 1.0, "interface": self.interface_weight}
        weights = natural if self.scaled else np.ones(len(natural))
        weights = weights * factors.get(batch.role, self.boundary_weight) * self._priority(batch)
        data = self.data(batch, batch.x) + self._steady_singular_data(batch) if self.forced else 0
        return Block(
            {subnet: term * weights for subnet, term in terms.items()},
            {subnet: self._key(batch, side, extra) for side, subnet in enumerate(batch.subnets)},
            weights,
            natural / weights,
            weights * (data + source),
            linking=len(terms) == 2,
            floating=batch.name in self.pointwise.problem.totals,
            complex_=any(_is_complex(t.network, t.x, t.operator) for t in terms.values()),
        )

    def _weak(self, batch: PointBatch, extra: Extra | None) -> Block:
        """The broken form: ∫ flux·∇v + (velocity·∇u + γu) v in each region, and ∫ αuv on walls."""
        pieces = [(piece, *self._integrands(piece, extra)) for piece in (batch, *batch.more)]
        rhs = strength = np.zeros(batch.tests[0].shape[0])
        for piece, operators, loads in pieces:
            rhs = rhs + sum(test @ load for test, load in zip(piece.tests, loads, strict=False))
            if piece.role == "equation":
                strength = strength + self._weak_strength(piece, operators)
        natural = 1 / strength
        weights = natural * self._priority(batch) if self.scaled else np.ones(len(rhs))

        terms: dict[Subnet, list[WeakTerm]] = {}
        for piece, operators, _ in (entry for entry in pieces if entry[1]):
            (subnet,) = piece.subnets
            tests = tuple(test.multiply(weights[:, None]).tocsc() for test in piece.tests)
            terms.setdefault(subnet, []).append(WeakTerm(subnet.network, piece.x, operators, tests))
        every = [term for parts in terms.values() for term in parts]
        return Block(
            {subnet: Summed(tuple(parts)) for subnet, parts in terms.items()},
            {subnet: self._key(batch, 0, extra) for subnet in terms},
            weights,
            natural / weights,
            weights * rhs,
            complex_=any(_is_complex(t.network, t.x, op) for t in every for op in t.operators),
        )

    def _integrands(
        self, piece: PointBatch, extra: Extra | None
    ) -> tuple[tuple[Operator, ...], tuple[Array, ...]]:
        """What multiplies the test functions, and their derivatives, on each side of the form."""
        pointwise = self.pointwise
        x = piece.x
        if piece.name is not None and piece.normal is not None:
            robin = pointwise.wall_operator(piece.name, x, piece.normal)
            return (robin,) if robin else (), (self.data(piece, x),) if self.forced else ()
        label = piece.subnets[0].label
        gamma, source = extra(piece) if extra else (np.zeros(1), np.zeros(x.shape[1]))
        lower, *fluxes = pointwise.weak_operators(x, label)
        load, *preflux = pointwise.weak_loads(x, label) if self.forced else (np.zeros(1),)
        if self.forced:
            load = load + self._steady_singular_data(piece)
        return (lower + Operator(gamma + self.shift), *fluxes), (load + source, *preflux)

    def _weak_strength(self, piece: PointBatch, operators: tuple[Operator, ...]) -> Array:
        """The strength of the strong form, integrated against each test function."""
        lower, *fluxes = operators
        beta = np.array(
            np.broadcast_arrays(*(f.gradient for f in fluxes if f.gradient is not None))
        )
        size = piece.subnets[0].network.term(piece.x, lower + Operator(hessian=beta)).strength
        return abs(piece.tests[0]) @ (size / self._emphasis(piece, piece.x))


def _is_complex(network: Network, x: Array, operator: Operator) -> bool:
    if operator.dtype.kind == "c":
        return True
    return not network.always_real and np.iscomplexobj(network.matrix(x[:, :1], operator[:1]))
