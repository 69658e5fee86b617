"""SymPy expressions as data, with exact derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Array
from ..errors import ProblemError
from .cues import read_cues
from .data import Constant, Data, Stack


def coordinates(dim: int) -> tuple[Any, ...]:
    """The real symbols for space and, last, time."""
    import sympy

    return tuple(sympy.Symbol(name, real=True) for name in (*"xyz"[:dim], "t"))


def as_formula(expression: Any, what: str, dim: int) -> Data:
    """An expression as data. Its symbols count by name, whatever their assumptions."""
    import sympy

    known = {symbol.name: symbol for symbol in coordinates(dim)}
    unknown = sorted({str(symbol) for symbol in expression.free_symbols} - known.keys())
    unknown += sorted(map(str, expression.atoms(sympy.core.function.AppliedUndef)))
    if unknown or not isinstance(expression, sympy.Expr):
        raise ProblemError(
            f"{what} depends on {', '.join(unknown) or expression}, but in {dim}D it must be an "
            f"expression in {', '.join(known)}. Substitute numbers for everything else."
        )
    expression = expression.xreplace({s: known[str(s)] for s in expression.free_symbols})
    pending = sympy.Derivative, sympy.Integral, sympy.Sum, sympy.Product, sympy.Limit
    if expression.has(*pending):
        expression = expression.doit()
    if expression.free_symbols and (left := expression.atoms(sympy.Integral, sympy.Limit)):
        raise ProblemError(
            f"SymPy finds no closed form for {left.pop()} in {what}. Give this data as a Python "
            "function, for instance with scipy.integrate.quad."
        )
    if expression.free_symbols:
        return Formula(expression, dim)
    if expression.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise ProblemError(f"{what} must be finite, but is {expression}.")
    number = complex(expression)
    return Constant(np.array(number if number.imag else number.real))


def expression_of(data: Data) -> Any:
    """The data as a SymPy expression or nested lists of them, or None if it has no such form."""
    import sympy

    if isinstance(data, Formula):
        return data.expression
    if isinstance(data, Stack):
        entries = [expression_of(entry) for entry in data.entries]
        return None if any(entry is None for entry in entries) else entries
    if isinstance(data, Constant):
        value = data.value.item()
        return (
            sympy.Integer(int(value.real)) if value == round(value.real) else sympy.sympify(value)
        )
    return None


@dataclass(frozen=True, eq=False)
class Formula(Data):
    expression: Any
    dim: int

    @cached_property
    def _compiled(self) -> Any:
        import sympy

        # Printed with 15 digits, a float would lose its last bits.
        floats = {f: sympy.Float(f, 17) for f in self.expression.atoms(sympy.Float)}
        exact = self.expression.xreplace(floats)
        symbols = coordinates(self.dim)
        # SymPy would rewrite a step as a Piecewise, which can take minutes and come out wrong.
        step = sympy.Function("heaviside")
        exact = exact.replace(sympy.Heaviside, step)
        modules = [{"heaviside": np.heaviside}, "scipy", "numpy"]
        return sympy.lambdify(symbols, exact, modules, cse=True, docstring_limit=0)

    def __getstate__(self) -> dict[str, Any]:
        return {"expression": self.expression, "dim": self.dim}

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = self._compiled(*x[: self.dim], x[-1] if len(x) > self.dim else 0.0)
            except (NameError, NotImplementedError) as error:
                raise ProblemError(
                    f"NumPy and SciPy cannot evaluate {self.expression}: {error}. Give this data "
                    "as a Python function."
                ) from error
        return values + np.zeros(x.shape[1])

    @cached_property
    def timed(self) -> bool:
        return bool(self.expression.has(coordinates(self.dim)[-1]))

    @cached_property
    def uniform(self) -> bool:
        return not self.expression.has(*coordinates(self.dim)[:-1])

    @cached_property
    def summands(self) -> tuple[Data, ...]:
        import sympy

        terms = sympy.Add.make_args(sympy.expand_mul(self.expression, deep=False))
        return tuple(Formula(term, self.dim) for term in terms) if len(terms) > 1 else (self,)

    @cached_property
    def _slopes(self) -> dict[int, Data]:
        return {}

    def derivative(self, axis: int, step: Array | float) -> Data:
        if axis not in self._slopes:
            slope = self.expression.diff(coordinates(self.dim)[axis])
            self._slopes[axis] = as_formula(slope, "A derivative", self.dim)
        return self._slopes[axis]

    def hints(self) -> list[list[float]]:
        return self._cues[0]

    def levels(self) -> list[Data]:
        return self._cues[1]

    @cached_property
    def _cues(self) -> tuple[list[list[float]], list[Data]]:
        hints, levels = read_cues(self.expression, coordinates(self.dim))
        return hints, [Formula(level, self.dim) for level in levels]
