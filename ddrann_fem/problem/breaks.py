"""Turn the jumps and kinks of a SymPy expression into materials, so that networks follow them.

An expression is split at one switch after another, innermost first. A switch can be followed if it
depends on one coordinate alone, or on the distance from a centre alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from itertools import combinations, islice, pairwise, permutations
from typing import Any, NamedTuple

import numpy as np

from ..core import Array
from ..geometry.ellipsoids import Ball, Ellipsoid
from ..geometry.shapes import Box, Shape
from .cues import switches, with_plain_conditions
from .data import Cases, Data
from .formulas import Formula, as_formula, coordinates

MOST_PIECES = 200
INVERTIBLE = ("exp", "log", "tanh", "atan", "sinh")  # SymPy finds all roots through these


class Quadric(NamedTuple):
    """The variable (x − center)·matrix·(x − center), whose level sets are ellipsoids."""

    center: tuple[float, ...]
    matrix: tuple[float, ...]


Variable = int | Quadric  # an integer is the number of an axis
Ranges = dict[Variable, tuple[float, float]]
Piece = tuple[Ranges, Any]  # where an expression holds, and that expression
# An expression; or the descriptions of some shapes, with a tree for each of them and for the rest.
Tree = Any


class CannotFollow(Exception):
    """A switch has a form for which there is no shape."""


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
            found = _pieces(with_plain_conditions(data.expression), data.dim, ranges)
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


def switches_in_space(expression: Any, dim: int) -> list[Any]:
    """The functions of position at whose zeros a real expression jumps or kinks."""
    import sympy

    equalities = {node.lhs - node.rhs for node in expression.atoms(sympy.Eq, sympy.Ne)}
    return [
        level
        for level in switches(expression)
        if level.has(*coordinates(dim)[:-1]) and not level.has(sympy.I) and level not in equalities
    ]


def _pieces(expression: Any, dim: int, ranges: Ranges) -> Iterator[Piece]:
    levels = switches_in_space(expression, dim)
    if not levels:
        yield ranges, expression
        return
    level = min(levels, key=lambda level: len(switches_in_space(level, dim)))
    variable, function, symbol = _in_one_variable(level, dim)
    lo, hi = ranges.get(variable, (0.0, np.inf))
    ends = [lo, *sorted({root for root in _roots(function, symbol) if lo < root < hi}), hi]
    for span in pairwise(ends):
        value = complex(function.xreplace({symbol: _inside(*span)}))
        resolved = _resolved(expression, level, value.real > 0)
        if value.imag or not value.real or level in switches(resolved):
            raise CannotFollow
        if _is_guard(_resolved(expression, level, value.real < 0), variable, span, dim):
            raise CannotFollow
        yield from _pieces(resolved, dim, ranges | {variable: span})


def _is_guard(other: Any, variable: Variable, span: tuple[float, float], dim: int) -> bool:
    """Whether a piece only keeps the `other` branch from 0/0, and so is too small to follow."""
    import sympy

    axes = coordinates(dim)[:-1]
    if not np.isfinite(span).all():
        return False
    if isinstance(variable, Quadric):
        places = [dict(zip(axes, variable.center, strict=True))] * (span[0] == 0)
    else:
        places = [{axes[variable]: place} for place in (*span, sum(span) / 2)]
    return any(other.subs(place, simultaneous=True).has(sympy.nan) for place in places)


def _inside(lo: float, hi: float) -> Any:
    import sympy

    if np.isfinite(hi - lo):
        return sympy.Float(lo + 0.47 * (hi - lo))
    if np.isfinite(lo) or np.isfinite(hi):
        return sympy.Float(lo + (abs(lo) or 1) if np.isfinite(lo) else hi - (abs(hi) or 1))
    return sympy.Float(0.47)


def _in_one_variable(level: Any, dim: int) -> tuple[Variable, Any, Any]:
    """A variable, a switch as a function of that alone, and the symbol that stands for it."""
    import sympy

    *axes, time = coordinates(dim)
    used = [j for j, axis in enumerate(axes) if level.has(axis)]
    if level.has(time):
        raise CannotFollow
    if len(used) == 1:
        return used[0], level, axes[used[0]]
    symbol = sympy.Dummy(positive=True)
    for node in sympy.preorder_traversal(level):
        if node.is_Add and node.is_polynomial(*axes) and sympy.total_degree(node, *axes) == 2:
            quadric, factor, offset = _completed_square(node, axes)
            function = level.xreplace({node: factor * symbol + offset})
            if not function.has(*axes):
                return quadric, function, symbol
    raise CannotFollow


def _completed_square(node: Any, axes: list[Any]) -> tuple[Quadric, float, float]:
    """A quadratic polynomial as factor·quadric + offset."""
    import sympy

    origin = dict.fromkeys(axes, sympy.S.Zero)
    matrix = np.array(sympy.hessian(node, axes), float) / 2
    slope = np.array([node.diff(axis).xreplace(origin) for axis in axes], float)
    factor = float(matrix[0, 0])
    if np.linalg.eigvalsh(matrix * np.sign(factor))[0] <= 0:
        raise CannotFollow
    center = np.linalg.solve(matrix, -slope / 2).tolist()
    offset = float(node.xreplace(dict(zip(axes, map(sympy.Float, center), strict=True))))
    return Quadric(tuple(center), tuple((matrix / factor).ravel().tolist())), factor, offset


def _roots(function: Any, symbol: Any) -> Iterator[float]:
    """All places at which a function may change its sign."""
    import sympy

    for part in sympy.together(function).as_numer_denom():
        if not part.has(symbol):
            continue
        if part.is_polynomial(symbol):
            roots = np.roots(np.array(sympy.Poly(part, symbol).all_coeffs(), float))
            yield from roots.real[roots.imag == 0].tolist()
            continue
        names = {type(node).__name__ for node in part.atoms(sympy.Function)}
        if part.count(symbol) > 1 or names - set(INVERTIBLE):
            raise CannotFollow
        powers = (node for node in part.atoms(sympy.Pow) if node.exp.is_Float)
        part = part.xreplace({node: node.base ** sympy.nsimplify(node.exp) for node in powers})
        found = sympy.solveset(part, symbol, sympy.Reals)
        if not isinstance(found, sympy.FiniteSet) and found != sympy.EmptySet:
            raise CannotFollow
        yield from map(float, found)


def _resolved(expression: Any, level: Any, positive: bool) -> Any:
    """The expression where one of its switches has this sign."""
    import sympy

    sign = sympy.Integer(1 if positive else -1)
    changes = {}
    for node in expression.atoms(sympy.core.relational.Relational):
        if node.lhs - node.rhs == level:
            changes[node] = node.func(sign, 0)
    for node in expression.atoms(sympy.Heaviside, sympy.sign, sympy.Abs):
        if node.args[0] == level:
            changes[node] = sign * level if isinstance(node, sympy.Abs) else node.func(sign)
    for node in expression.atoms(sympy.Min, sympy.Max):
        for a, b in combinations(node.args, 2):
            if a - b == level:
                loser = b if positive == isinstance(node, sympy.Max) else a
                changes[node] = node.func(*(arg for arg in node.args if arg != loser))
    return expression.xreplace(changes)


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
            inner, outer = (_resolved(formula.expression, level, side) for side in (False, True))
            if inner != outer:
                return (
                    f"Give it as dd.Piecewise({{shape: {inner}}}, {outer}), where shape is a "
                    f"dd.Polygon, dd.Box, dd.Ellipsoid or dd.MeshShape that holds {level} < 0."
                )
    return "Give it as dd.Piecewise({shape: value}, default)."
