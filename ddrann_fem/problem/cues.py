"""What the form of a SymPy expression says about where its peaks and breaks are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

MOST_LEVELS = 12  # each takes some milliseconds to compile and to search
MOST_OPERATIONS = 14  # a longer sum is an amplitude, and marks no place


def switches(expression: Any) -> list[Any]:
    """The functions at whose zeros an expression jumps or kinks."""
    import sympy

    found = [node.lhs - node.rhs for node in expression.atoms(sympy.core.relational.Relational)]
    found += [node.args[0] for node in expression.atoms(sympy.Heaviside, sympy.sign, sympy.Abs)]
    for node in expression.atoms(sympy.Min, sympy.Max):
        found += [a - b for a, b in combinations(node.args, 2)]
    for node in expression.atoms(sympy.floor, sympy.ceiling, sympy.frac):
        found.append(sympy.sin(sympy.pi * node.args[0]))
    for node in expression.atoms(sympy.Mod):
        found.append(sympy.sin(sympy.pi * node.args[0] / node.args[1]))
    return sorted({level for level in found if level.free_symbols}, key=sympy.default_sort_key)


def is_analytic(expression: Any) -> bool:
    """Whether it is made of whole powers and of functions that are smooth everywhere."""
    import sympy

    smooth = sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.tanh, sympy.erf
    calls = expression.atoms(sympy.core.function.Application)
    powers = (node for node in expression.atoms(sympy.Pow) if node.base.free_symbols)
    return all(isinstance(call, smooth) for call in calls) and all(p.exp.is_Integer for p in powers)


def read_cues(expression: Any, symbols: Sequence[Any]) -> tuple[list[list[float]], list[Any]]:
    """Coordinates of note along x, y, z and t; and functions whose zeros are of note.

    The coordinates are the zeros of linear parts, such as x − 1000, and the vertices of quadratic
    ones. The functions are the other parts that may pass through zero, such as r − 5.
    """
    import sympy

    breaks = switches(expression)
    sums = expression.atoms(sympy.Add)
    hints: list[set[float]] = [set(), set(), set(), set()]
    for node in (*sums, *breaks):
        terms = _terms(node)
        for axis, symbol in zip([*range(len(symbols) - 1), 3], symbols, strict=True):
            a, b, c = (_coefficient(terms, symbol**power) for power in (2, 1, 0))
            if b and (a or c or node in breaks):
                hints[axis].add(-b / (2 * a) if a else -c / b)

    exponents = (node.args[0] for node in expression.atoms(sympy.exp))
    waves = {wave for exponent in exponents for wave in exponent.atoms(sympy.sin, sympy.cos)}
    # A periodic exponent peaks where its sine is 0 or ±1.
    others = [sympy.sin(2 * wave.args[0]) for wave in waves]
    others += [node for node in sums if _may_vanish(node)]
    levels = [*breaks, *sorted(others, key=sympy.default_sort_key)]
    curved = [level for level in levels if not _is_linear(level, symbols)]
    return [sorted(values) for values in hints], list(dict.fromkeys(curved))[:MOST_LEVELS]


def _terms(node: Any) -> list[tuple[float, Any]]:
    """Each summand, as the real part of a constant factor and the rest."""
    import sympy

    pairs = []
    for term in sympy.Add.make_args(node):
        constants, others = sympy.sift(
            sympy.Mul.make_args(term), lambda f: f.is_number, binary=True
        )
        factor = math.prod(complex(constant) for constant in constants)
        pairs.append((factor.real, sympy.Mul(*others, evaluate=False)))
    return pairs


def _coefficient(terms: list[tuple[float, Any]], wanted: Any) -> float:
    return sum(factor for factor, rest in terms if rest == wanted)


def _is_linear(node: Any, symbols: Sequence[Any]) -> bool:
    return all(rest == 1 or rest in symbols for _, rest in _terms(node))


def _may_vanish(node: Any) -> bool:
    """Whether a sum is short, and sets a constant against terms of the other sign."""
    terms = _terms(node)
    constant = _coefficient(terms, 1)
    opposed = all(factor * constant < 0 for factor, rest in terms if rest != 1)
    return opposed and bool(node.free_symbols) and node.count_ops() <= MOST_OPERATIONS


def with_plain_conditions(expression: Any) -> Any:
    """With a condition such as Max(|x|, |y|) < 1 as one for each argument, joined by And or Or."""
    import sympy

    def plain(node: Any) -> Any:
        """For a step or a comparison; the node itself if it is no multiple of one Min or Max."""
        is_step = isinstance(node, sympy.Heaviside)
        level = node.args[0] if is_step else node.gts - node.lts
        extremes = list(level.atoms(sympy.Min, sympy.Max))
        factor = level.coeff(extremes[0]) if len(extremes) == 1 else sympy.S.Zero
        if not (factor.is_number and factor) or (level - factor * extremes[0]).has(extremes[0]):
            return node
        join = sympy.Or if isinstance(extremes[0], sympy.Max) == (factor > 0) else sympy.And
        holds = join(*(level.xreplace({extremes[0]: arg}) > 0 for arg in extremes[0].args))
        return sympy.Piecewise((1, holds), (0, True)) if is_step else holds

    if not expression.has(sympy.Min, sympy.Max):
        return expression
    nodes = expression.atoms(sympy.Heaviside, sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge)
    return expression.xreplace({node: plain(node) for node in nodes})
