"""Point sources, and their sums with other data."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..core import Array, assign
from ..errors import ProblemError
from ..geometry.shapes import checked_point
from .data import Data

WHERE_DELTAS_GO = (
    "A delta can only be a point source: write source=dd.PointSource(position, strength), or one "
    "DiracDelta for each coordinate. For a source on a surface use Neumann data, for a delta "
    "potential a Robin wall, and for an instant in time a short pulse or an initial value."
)
Terms = tuple[tuple[Any, Any], ...]  # each a factor, and data or a point source


class Summand:
    """Arithmetic for sources that are no functions."""

    __array_ufunc__ = None  # NumPy's numbers then leave the arithmetic to this class

    def __add__(self, other: Any) -> SourceSum:
        return SourceSum(terms_of(self) + terms_of(other))

    __radd__ = __add__

    def __mul__(self, factor: Any) -> SourceSum:
        if not isinstance(factor, numbers.Complex):
            raise ProblemError(
                f"A point source can be multiplied only by a number, not by {factor!r}. Give "
                "anything else as its strength."
            )
        return SourceSum(tuple((own * factor, term) for own, term in terms_of(self)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> SourceSum:
        return self * (1 / divisor)

    def __neg__(self) -> SourceSum:
        return self * -1

    def __sub__(self, other: Any) -> SourceSum:
        return self + -SourceSum(terms_of(other))

    def __rsub__(self, other: Any) -> SourceSum:
        return -self + other


@dataclass(frozen=True, eq=False)
class SourceSum(Summand):
    terms: Terms


@dataclass(frozen=True, eq=False)
class PointSource(Summand):
    """strength·δ(x − position), as a `source`. It adds to others, and to any data, with `+`.

    Parameters
    ----------
    position
        A point of the domain. On a Neumann or Robin wall, the whole strength enters the domain.
    strength
        A number. For `Heat` it acts from t = 0, and may be a SymPy expression or a function of `t`.

    Examples
    --------
    >>> ground = dd.Box((-np.inf, -np.inf, 0), (np.inf, np.inf, np.inf))
    >>> current = dd.PointSource((0, 0, 0), 2.0) - dd.PointSource((30, 0, 0), 2.0)
    >>> u = dd.solve(dd.Problem(ground, dd.Elliptic(1 / 100, source=current), dd.Neumann(0)))
    >>> print(u([10, 0, 0]).round(4))
    1.5915
    """

    position: Any
    strength: Any = 1

    def __post_init__(self) -> None:
        assign(self, position=checked_point(self.position, "A point source's position"))


class PointLoad(NamedTuple):
    """A point source as the solvers take it. Its strength depends on nothing but time."""

    position: Array
    strength: Data


def terms_of(source: Any) -> Terms:
    return source.terms if isinstance(source, SourceSum) else ((1, source),)


def has_delta(expression: Any) -> bool:
    import sympy

    return bool(expression.has(sympy.DiracDelta))


def split_deltas(expression: Any, dim: int) -> tuple[Any, list[PointSource]]:
    """The terms of an expression that have no DiracDelta, and a point source for each other."""
    import sympy

    terms = sympy.Add.make_args(sympy.expand_mul(expression))
    points = [_point_source(term, dim) for term in terms if has_delta(term)]
    return sympy.Add(*(term for term in terms if not has_delta(term))), points


def _point_source(term: Any, dim: int) -> PointSource:
    import sympy

    refusal = ProblemError(f"The source has the term {term}. {WHERE_DELTAS_GO}")
    position = {}
    strength = sympy.S.One
    for factor in sympy.Mul.make_args(term):
        if not has_delta(factor):
            strength *= factor
            continue
        if (
            not isinstance(factor, sympy.DiracDelta)
            or len(factor.args) + len(factor.free_symbols) > 2
        ):
            raise refusal
        (symbol,) = factor.free_symbols
        slope = factor.args[0].diff(symbol)
        if not slope.is_number or str(symbol) in position:
            raise refusal
        position[str(symbol)] = float(-factor.args[0].subs(symbol, 0) / slope)
        strength /= abs(slope)
    if sorted(position) != list("xyz"[:dim]):
        raise refusal
    return PointSource([position[name] for name in sorted(position)], strength)
