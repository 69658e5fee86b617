"""Split a SymPy expression at its switches, innermost first, into pieces that are smooth.

A switch can be followed if it depends on one coordinate, or on the distance from a centre, alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from .cues import switches
from .formulas import coordinates

INVERTIBLE = ("exp", "log", "tanh", "atan", "sinh")  # SymPy finds all roots through these


class Quadric(NamedTuple):
    """The variable (x − center)·matrix·(x − center), whose level sets are ellipsoids."""

    center: tuple[float, ...]
    matrix: tuple[float, ...]


Variable = int | Quadric  # an integer is the number of an axis
Ranges = dict[Variable, tuple[float, float]]
Piece = tuple[Ranges, Any]  # where an expression holds, and that expression


class CannotFollow(Exception):
    """A switch has a form for which there is no shape."""


def switches_in_space(expression: Any, dim: int) -> list[Any]:
    """The functions of position at whose zeros a real expression jumps or kinks."""
    import sympy

    equalities = {node.lhs - node.rhs for node in expression.atoms(sympy.Eq, sympy.Ne)}
    return [
        level
        for level in switches(expression)
        if level.has(*coordinates(dim)[:-1]) and not level.has(sympy.I) and level not in equalities
    ]


def pieces_of(expression: Any, dim: int, ranges: Ranges) -> Iterator[Piece]:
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
        resolved = resolved_at(expression, level, value.real > 0)
        if value.imag or not value.real or level in switches(resolved):
            raise CannotFollow
        if _is_guard(resolved_at(expression, level, value.real < 0), variable, span, dim):
            raise CannotFollow
        yield from pieces_of(resolved, dim, ranges | {variable: span})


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


def resolved_at(expression: Any, level: Any, positive: bool) -> Any:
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
