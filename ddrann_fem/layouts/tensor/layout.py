"""One tensor grid for a box, whose materials are boxes too."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from ...assembly.batches import Errors, PointBatch, Subnet, Weights, largest_error
from ...assembly.grid.rules import AxisRule, Block, GridRule
from ...budget import require
from ...core import Array, lattice
from ...geometry.partition import ShapePartition, groups
from ...geometry.shapes import Box
from ...geometry.tensor_meshes import tensor_mesh
from ...methods.least_squares import PetrovGalerkin
from ...methods.plan import Plan
from ...networks.chains import Chain
from ...networks.grids import GridNetwork
from ..base import Layout, Request
from .first import planes_of, singular_along
from .refinement import AxisRefiner
from .tails import Tail, errors_of
from .tuning import TENSOR_TUNING

PLAN = "tensor"
TAILS = "last features"  # the title of the batch that has the errors of the intervals


class TensorLayout(Layout):
    """Each block has the part of the grid that lies in it, so that slopes have a side.

    Its rows are not those of the batches in `fit`, which only show some of the Gauss points.
    """

    patience = 3

    def __init__(self, request: Request, chains: Sequence[Chain], trim: bool = True) -> None:
        """Unless it may `trim`, refinement lowers no degree."""
        self.request = request
        self.trim = trim
        self.tuning = TENSOR_TUNING[len(chains)]
        self.network = GridNetwork(tuple(chains))
        self.blocks = _blocks(request, chains)
        self.subnets = [
            Subnet(GridNetwork(tuple(map(Chain.part, chains, b.starts, b.stops))), b.label)
            for b in self.blocks
        ]
        plain = all(request.pointwise.uniform(b.label) for b in self.blocks)
        self.most_unknowns = self.tuning.most_unknowns if plain else self.tuning.most_if_iterated

    @property
    def chains(self) -> tuple[Chain, ...]:
        return self.network.chains

    @property
    def unknowns(self) -> int:
        return self.network.width

    @cached_property
    def rule(self) -> GridRule:
        require("grid_unknowns", self.unknowns, "The tensor grid")
        require("memory", self.tuning.bytes_each * self.unknowns, "The tensor grid")
        first, *others = self.chains
        radial = AxisRule.on(first, self.request.problem.domain.symmetry)
        return GridRule((radial, *map(AxisRule.on, others)), self.blocks)

    def split(self, columns: Array) -> Weights:
        """The subnets' weights, from those of the whole grid with a last axis of cases."""
        return {
            subnet: columns[self._functions(block)].reshape(-1, columns.shape[-1])
            for subnet, block in zip(self.subnets, self.blocks, strict=True)
        }

    def _functions(self, block: Block) -> tuple[slice, ...]:
        bounds = zip(self.chains, block.starts, block.stops, strict=True)
        return tuple(slice(chain.hats[a], chain.hats[b] + 1) for chain, a, b in bounds)

    def partition(self) -> ShapePartition:
        boxes = tuple(map(self._box, self.blocks[:-1]))
        labels = np.array([block.label for block in self.blocks])
        geometry = self.request.problem.geometry
        return ShapePartition(geometry, np.arange(len(labels)), labels, boxes)

    def _box(self, block: Block) -> Box:
        """It goes on through the walls, as points may lie just beyond one."""
        lo = np.array([c.breaks[i] for c, i in zip(self.chains, block.starts, strict=True)])
        hi = np.array([c.breaks[i] for c, i in zip(self.chains, block.stops, strict=True)])
        walls = self.request.problem.domain.box
        return Box(np.where(lo == walls.lo, -np.inf, lo), np.where(hi == walls.hi, np.inf, hi))

    def batches(self, x: Array, role: str = "equation", **details: Any) -> Iterator[PointBatch]:
        """Points of the domain, block by block."""
        for number, index in groups(self._partition.tile(x)):
            yield PointBatch(role, (self.subnets[number],), x[:, index], **details)

    @cached_property
    def _partition(self) -> ShapePartition:
        return self.partition()

    def _scattered(self, count: int, rng: np.random.Generator) -> Array:
        """Points that are as dense as the functions are."""
        rows = []
        for chain, u in zip(self.chains, lattice(count, len(self.chains), rng), strict=True):
            position = np.interp(u * chain.hats[-1], chain.hats, np.arange(len(chain.hats)))
            interval, share = np.divmod(position, 1)
            rows.append(chain.place(interval.astype(int), (2 * share - 1).clip(-0.999, 0.999)))
        return np.array(rows)

    def _conditions(self, count: int, seed: int) -> Iterator[PointBatch]:
        rng = np.random.default_rng([self.request.seed, seed])
        yield from self.batches(self._scattered(count, rng))
        for axis, sign, position, name in self.request.problem.domain.box.walls:
            x = self._scattered(count // 4, rng)
            x[axis] = position
            for batch in self.batches(x, "boundary", name=name):
                normal = sign * np.eye(len(x))[:, [axis]] + 0 * batch.x
                yield PointBatch(batch.role, batch.subnets, batch.x, normal, name)

    @cached_property
    def fit(self) -> list[PointBatch]:  # type: ignore[override]
        return list(self._conditions(self.tuning.sample_points, 0))

    @cached_property
    def fresh(self) -> list[PointBatch]:  # type: ignore[override]
        return list(self._conditions(self.tuning.fresh_points * len(self.chains), 1))

    def tail_batch(self, tails: list[list[Tail]]) -> tuple[TailBatch, Array]:
        """A point for each interval, on the line where it is worst, and the errors of the sum."""
        middles = [_middles(chain) for chain in self.chains]
        points = []
        errors = []
        for axis, (chain, own) in enumerate(zip(self.chains, tails, strict=True)):
            errors.append(errors_of(chain, own, singular_along(self.request, axis), self.tuning))
            others = [j for j in range(len(tails)) if j != axis]
            for tail, middle in zip(own, middles[axis], strict=True):
                across = [
                    middles[j][np.searchsorted(self.chains[j].hats[1:], function)]
                    for j, function in zip(others, tail.line, strict=True)
                ]
                points.append(np.insert(across, axis, middle))
        x = np.transpose(points)
        batch = TailBatch("equation", (self.subnets[0],), x, title=TAILS, tails=tails)
        return batch, np.concatenate(errors)

    def settings(self, tol: float) -> dict[str, Any]:
        return {"plan": Plan(PLAN, len(self.chains), tol, {"chains": self.chains})}

    def refined(self, errors: Errors, target: float, weights: Weights) -> TensorLayout | None:
        tuning = self.tuning
        (batch,) = (batch for batch in errors if isinstance(batch, TailBatch))
        worst = float(errors[batch].max())
        target *= tuning.aim * worst / max(largest_error(errors), 1e-300)
        trim = self.trim and worst > tuning.trimming * target
        most_gain = 10.0**tuning.most_decades_a_round
        if len(self.chains) > 2 and worst > most_gain * target:  # go half of the way first
            target *= np.sqrt(min(worst / target, most_gain))
        near_field = self.request.analysis.inventory.near_field
        chains = []
        for axis, (chain, tails) in enumerate(zip(self.chains, batch.tails, strict=True)):
            singular = singular_along(self.request, axis)
            refiner = AxisRefiner(chain, axis, tails, singular, target, trim, near_field, tuning)
            chains.append(refiner.refined())
        unchanged = all(
            np.array_equal(a.degrees, b.degrees) for a, b in zip(chains, self.chains, strict=True)
        )
        if unchanged or max(chain.size for chain in chains) > tuning.most_functions:
            return None
        return TensorLayout(self.request, chains, self.trim)

    def test_mesh(self) -> Any:
        method = self.request.method
        if not isinstance(method, PetrovGalerkin):
            return None
        return tensor_mesh([c.breaks[np.isfinite(c.breaks)] for c in self.chains], method.element)


@dataclass(frozen=True, eq=False)
class TailBatch(PointBatch):
    """A point for each interval of each axis, with what the last weights there show."""

    tails: Sequence[Sequence[Tail]] = ()


def _middles(chain: Chain) -> Array:
    return chain.place(np.arange(len(chain.degrees)), np.zeros(len(chain.degrees)))


def _blocks(request: Request, chains: Sequence[Chain]) -> list[Block]:
    """The boxes between the planes of all axes."""
    spans = []
    for axis, chain in enumerate(chains):
        cuts = np.searchsorted(chain.breaks, planes_of(request, axis)).tolist()
        spans.append(list(pairwise(sorted({0, *cuts, len(chain.degrees)}))))
    middles = [_middles(chain) for chain in chains]
    blocks = []
    for own in product(*spans):
        starts, stops = zip(*own, strict=True)
        inside = np.array([[x[start]] for x, start in zip(middles, starts, strict=True)])
        blocks.append(Block(starts, stops, int(request.problem.geometry.material(inside)[0])))
    return blocks
