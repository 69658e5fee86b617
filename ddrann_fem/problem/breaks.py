"""Turn the jumps and kinks of a SymPy expression into materials, so that networks follow them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import islice, pairwise, permutations
from typing import Any

import numpy as np

from ..core import Array
from ..geometry.ellipsoids import Ball, Ellipsoid
from ..geometry.shapes import Box, Shape
from .cues import with_plain_conditions
from .data import Cases, Data
from .formulas import Formula, as_formula, coordinates
from .switches import (
    CannotFollow,
    Piece,
    Quadric,
    Ranges,
    Variable,
    pieces_of,
    resolved_at,
    switches_in_space,
)

MOST_PIECES = 200


# An expression; or the descriptions of some shapes, with a tree for each of them and for the rest.
Tree = Any


@dataclass(frozen=True, eq=False)
class Branch(Data):
    """One branch of a formula. On its rim rounding can leave it undefined, but not the `whole`."""

    own: Data
    whole: Data

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        values = self.own(x, normal)
        finite = np.isfinite(values)
        return values if finite.all() else np.where(finite, values, self.whole(x, normal))

    @property
    def children(self) -> tuple[Data, ...]:
        return (self.own,)

    @property
    def uniform(self) -> bool:
        return self.own.uniform

    @property
    def summands(self) -> tuple[Data, ...]:
        return self.own.summands

    def derivative(self, axis: int, step: Array | float) -> Data:
        import sympy

        whole = self.whole.derivative(axis, step)
        if isinstance(whole, Formula):  # its deltas lie on interfaces, which see to the jumps
            whole = Formula(whole.expression.replace(sympy.DiracDelta, lambda *_: 0), whole.dim)
        return Branch(self.own.derivative(axis, step), whole)


@dataclass(frozen=True, eq=False)
class Follower:
    """Rewrites the data of one problem. Equal shapes in different data become one object."""

    box: Box
    _shapes: dict[Hashable, Shape] = field(default_factory=dict)

    def __call__(self, data: Data) -> Data:
        if not isinstance(data, Formula):
            return data.rebuilt(self)
        if not switches_in_space(data.expression, data.dim):
            return data
        ranges: Ranges = dict(
            enumerate(zip(self.box.lo.tolist(), self.box.hi.tolist(), strict=True))
        )
        try:
            found = pieces_of(with_plain_conditions(data.expression), data.dim, ranges)
            pieces = list(islice(found, MOST_PIECES + 1))
        except CannotFollow:  # it is solved as it stands, and named if that fails
            return data
        return data if len(pieces) > MOST_PIECES else self._data(self._tree(pieces), data)

    def _tree(self, pieces: list[Piece]) -> Tree:
        """Nested ellipsoids, with boxes in and around them."""
        quadrics = [v for ranges, _ in pieces for v in ranges if isinstance(v, Quadric)]
        if not quadrics:
            return self._boxes(pieces)
        quadric = quadrics[0]
        ends = sorted({end for ranges, _ in pieces for end in ranges.get(quadric, ())})
        shells = [self._tree(_restricted(pieces, quadric, *span)) for span in pairwise(ends)]
        kept = [i for i, (inner, outer) in enumerate(pairwise(shells)) if inner != outer]
        shapes = tuple((quadric, ends[i + 1]) for i in kept)
        return (shapes, (*(shells[i] for i in kept), shells[-1])) if kept else shells[-1]

    def _boxes(self, pieces: list[Piece]) -> Tree:
        """As few boxes as merging gives. The expression that reaches furthest needs none."""
        boxes = [(tuple(ranges.values()), expression) for ranges, expression in pieces]
        reach: dict[Any, float] = defaultdict(float)
        for spans, expression in boxes:
            reach[expression] += np.isinf(spans).sum() + 0.5 * (expression == 0) / len(boxes)
        rest = max(reach, key=reach.__getitem__)
        boxes = _merged([box for box in boxes if box[1] != rest])
        shapes = tuple(spans for spans, _ in boxes)
        return (shapes, (*(expression for _, expression in boxes), rest)) if boxes else rest

    def _data(self, tree: Tree, whole: Formula) -> Data:
        if isinstance(tree, tuple):
            shapes, trees = tree
            values = tuple(self._data(part, whole) for part in trees)
            return Cases(tuple(map(self._shape, shapes)), values)
        own = as_formula(tree, "A branch of a formula", whole.dim)
        return own if own.constant is not None else Branch(own, whole)

    def _shape(self, description: Any) -> Shape:
        if description not in self._shapes:
            is_round = isinstance(description[0], Quadric)
            self._shapes[description] = (_ellipsoid if is_round else self._box)(*description)
        return self._shapes[description]

    def _box(self, *spans: tuple[float, float]) -> Box:
        """It goes on past the domain's walls, so that it has no face on them."""
        lo, hi = np.array(spans).T
        size = hi - lo
        beyond = np.where(np.isfinite(size), 0.01 * size, np.inf)
        return Box(
            lo - np.where(lo > self.box.lo, 0, beyond), hi + np.where(hi < self.box.hi, 0, beyond)
        )


def _restricted(pieces: list[Piece], variable: Variable, lo: float, hi: float) -> list[Piece]:
    """The pieces that hold on a range of a variable, without that variable."""
    kept = []
    for ranges, expression in pieces:
        start, end = ranges.get(variable, (lo, hi))
        if start <= lo and hi <= end:
            kept.append(({v: span for v, span in ranges.items() if v != variable}, expression))
    return kept


def _merged(boxes: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Join boxes that have the same expression and share a whole face."""
    for first, second in permutations(boxes, 2):
        (spans, expression), (others, other) = first, second
        differ = [j for j, span in enumerate(spans) if span != others[j]]
        if expression == other and len(differ) == 1 and spans[differ[0]][1] == others[differ[0]][0]:
            union = tuple((a[0], b[1]) for a, b in zip(spans, others, strict=True))
            return _merged([(union, other), *(box for box in boxes if box not in (first, second))])
    return boxes


def _ellipsoid(quadric: Quadric, level: float) -> Shape:
    dim = len(quadric.center)
    sizes, axes = np.linalg.eigh(np.reshape(quadric.matrix, (dim, dim)))
    if sizes[0] == sizes[-1]:
        return Ball(quadric.center, np.sqrt(level))
    return Ellipsoid(quadric.center, np.sqrt(level / sizes), axes)


def piecewise_to_type(data: Data, dim: int) -> str:
    """A sentence with the `Piecewise` that would stand for data whose jump is not followed."""
    for formula in (part for part in data.walk() if isinstance(part, Formula)):
        levels = switches_in_space(formula.expression, dim)
        levels.sort(key=lambda level: -len(switches_in_space(level, dim)))  # the outermost first
        for level in (level for level in levels if not level.has(coordinates(dim)[-1])):
            inner, outer = (resolved_at(formula.expression, level, side) for side in (False, True))
            if inner != outer:
                return (
                    f"Give it as dd.Piecewise({{shape: {inner}}}, {outer}), where shape is a "
                    f"dd.Polygon, dd.Box, dd.Ellipsoid or dd.MeshShape that holds {level} < 0."
                )
    return "Give it as dd.Piecewise({shape: value}, default)."
