"""One tensor grid for a box, whose materials are boxes too."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from ...analysis.infinity import FARTHER
from ...analysis.local import local_coefficients
from ...assembly.batches import Errors, PointBatch, Subnet, Weights, largest_error
from ...assembly.grid.rules import AxisRule, Block, GridRule
from ...budget import allows, require
from ...core import Array, lattice
from ...geometry.partition import ShapePartition, groups
from ...geometry.shapes import Box
from ...geometry.tensor_meshes import tensor_mesh
from ...methods.least_squares import PetrovGalerkin
from ...methods.plan import Plan
from ...networks.chains import Chain
from ...networks.grids import GridNetwork
from ...problem.data import shape_groups
from ..base import Layout, LayoutKind, Request
from .first import OUTLINE, FirstGrid, Outline
from .refinement import AxisRefiner
from .tails import Tail, errors_of
from .tuning import TENSOR_TUNING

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
        return GridRule(tuple(map(AxisRule.on, self.chains)), self.blocks)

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
        boxes = []
        for block in self.blocks[:-1]:
            ends = (zip(self.chains, side, strict=True) for side in (block.starts, block.stops))
            lo, hi = np.array([[chain.breaks[i] for chain, i in side] for side in ends])
            box = self.request.problem.domain.box  # points may lie just beyond a wall
            boxes.append(
                Box(np.where(lo == box.lo, -np.inf, lo), np.where(hi == box.hi, np.inf, hi))
            )
        labels = np.array([block.label for block in self.blocks])
        geometry = self.request.problem.geometry
        return ShapePartition(geometry, np.arange(len(labels)), labels, tuple(boxes))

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
        middles = [
            c.place(np.arange(len(c.degrees)), np.zeros(len(c.degrees))) for c in self.chains
        ]
        places = [
            np.append(np.repeat(m, c.degrees), m[-1])
            for m, c in zip(middles, self.chains, strict=True)
        ]
        x = [
            np.insert(
                [own[k] for own, k in zip(places[:j] + places[j + 1 :], tail.line, strict=True)],
                j,
                middle,
            )
            for j in range(len(tails))
            for tail, middle in zip(tails[j], middles[j], strict=True)
        ]
        axes = zip(self.chains, tails, self.request.analysis.inventory.singular, strict=True)
        errors = np.concatenate([errors_of(*axis, self.tuning) for axis in axes])
        return TailBatch(
            "equation", (self.subnets[0],), np.transpose(x), title=TAILS, tails=tails
        ), errors

    def settings(self, tol: float) -> dict[str, Any]:
        return {"plan": Plan(TENSOR.name, len(self.chains), tol, {"chains": self.chains})}

    def refined(self, errors: Errors, target: float, weights: Weights) -> TensorLayout | None:
        tuning = self.tuning
        (batch,) = (batch for batch in errors if isinstance(batch, TailBatch))
        worst = float(errors[batch].max())
        target *= tuning.aim * worst / max(largest_error(errors), 1e-300)
        trim = self.trim and worst > tuning.trimming * target
        if len(self.chains) > 2 and target < tuning.most_gain * worst:
            target = min(np.sqrt(target * worst), target / tuning.most_gain**0.5)
        inventory = self.request.analysis.inventory
        near_field = inventory.near_field
        chains = [
            AxisRefiner(
                chain,
                batch.tails[j],
                target,
                trim,
                inventory.singular[j],
                near_field.center[j],
                near_field,
                tuning,
            ).refined()
            for j, chain in enumerate(self.chains)
        ]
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


def _blocks(request: Request, chains: Sequence[Chain]) -> list[Block]:
    first = FirstGrid(request, request.tol)
    spans = []
    for axis, chain in enumerate(chains):
        cuts = np.searchsorted(chain.breaks, first.planes(axis)).tolist()
        spans.append(list(pairwise(sorted({0, *cuts, len(chain.degrees)}))))
    starts, stops = np.array(list(product(*spans))).transpose(2, 1, 0)
    inside = [c.place(own, np.zeros(len(own))) for c, own in zip(chains, starts, strict=True)]
    labels = request.problem.geometry.material(np.array(inside))
    return list(
        map(Block, map(tuple, starts.T.tolist()), map(tuple, stops.T.tolist()), labels.tolist())
    )


def suits(request: Request) -> bool:
    """Whether a grid can stand for the problem's box, whatever holes and point sources it has."""
    problem = request.problem
    analysis = request.analysis
    method = request.method
    domain = problem.domain
    if problem.dim == 1 or domain.outer is not domain.box or not domain.box.open_axes:
        return False
    if method.by_hand or method.features or getattr(method, "quadrature", None):
        return False
    if problem.coefficients.radiating or domain.parts_of(domain.box):
        return False
    walls = [problem.boundary[name] for name in domain.box.names]
    if shape_groups([problem.limit[0], *(data for wall in walls for data in wall.data)]):
        return False
    if any(seam.name in domain.box.names for seam in analysis.inventory.seams):
        return False
    if any(wall.floating for wall in walls) or (analysis.margins and walls):
        return False
    return _has_simple_materials(request) and not _has_wake(request)


def _has_simple_materials(request: Request) -> bool:
    """Boxes, and for β only layers: at the edge of any other, u is singular."""
    problem = request.problem
    materials = problem.geometry.materials
    if not all(isinstance(shape, Box) for shape in materials):
        return False
    first = FirstGrid(request, request.tol)
    blocks = np.prod([len(first.planes(axis)) + 1 for axis in range(problem.dim)])
    box = problem.domain.box
    layers = [s for group in shape_groups(problem.coefficients.flux_data) for s in group]
    cut = [((s.bounds[0] > box.lo) | (s.bounds[1] < box.hi)) for s in layers]
    uniform_background = not materials or problem.limit[0].constant is not None
    flat = np.any(cut, axis=0).sum() <= 1
    return bool(flat and uniform_background and blocks <= TENSOR_TUNING[problem.dim].most_blocks)


def _has_wake(request: Request) -> bool:
    """Whether a flow outweighs all else far away, so that no iteration would converge."""
    pointwise = request.pointwise
    if request.problem.coefficients.velocity.zero:
        return False
    beta, speed, gamma = local_coefficients(
        pointwise, request.problem.with_time(pointwise.far_points(FARTHER, 8))
    )
    most = TENSOR_TUNING[pointwise.dim].most_peclet
    return bool((speed**2 > most**2 * np.abs(beta * (gamma + request.shift))).any())


def first_grid(request: Request, outline: Outline = OUTLINE) -> TensorLayout | None:
    """None if the problem has so many peaks that patches are cheaper."""
    tuning = TENSOR_TUNING[request.problem.dim]
    chains = FirstGrid(request, request.tol, outline).chains()
    sizes = [chain.size for chain in chains]
    forecast = math.prod(sizes) / tuning.forecast
    if request.tol < tuning.first_accuracy:
        chains = FirstGrid(request, tuning.first_accuracy, outline).chains()
    layout = TensorLayout(request, chains, outline.trim)
    if max(sizes) > tuning.most_functions or forecast > layout.most_unknowns:
        return None
    unknowns = max(forecast, layout.unknowns)
    allowed = allows("grid_unknowns", unknowns) and allows("memory", tuning.bytes_each * unknowns)
    return layout if allowed else None


def stands_alone(request: Request) -> bool:
    """Whether a grid is all that the problem needs."""
    analysis = request.analysis
    more = request.problem.domain.holes or analysis.sites or analysis.infinity.limit
    return not more and suits(request)


def _candidates(request: Request) -> Iterator[Layout]:
    if not request.problem.t_end and stands_alone(request) and (layout := first_grid(request)):
        yield layout


def _from_plan(request: Request, plan: Plan) -> Layout | None:
    """The grid must have this problem's walls and faces, and be fine enough at its peaks."""
    chains: tuple[Chain, ...] = plan.values["chains"]
    if request.problem.t_end or not stands_alone(request):
        return None
    first = FirstGrid(request, request.tol)
    bounds = np.array(request.problem.domain.box.bounds)
    inventory = request.analysis.inventory
    for axis, chain in enumerate(chains):
        if not (
            np.array_equal(chain.breaks[[0, -1]], bounds[:, axis])
            and np.isin(first.planes(axis), chain.breaks).all()
        ):
            return None
        if (
            chain.frequency(inventory.marks[axis]) * inventory.widths
            < TENSOR_TUNING[len(chains)].least_resolution
        ).any():
            return None
    return TensorLayout(request, chains)


TENSOR = LayoutKind("tensor", _candidates, _from_plan)
