"""SymPy expressions as JSON trees. Decoding builds only listed functions, and runs no text."""

from __future__ import annotations

from functools import cache
from typing import Any


class Unstorable(Exception):
    """Something, such as a Python function, has no form in a file."""


@cache
def _sympy_classes() -> dict[str, Any]:
    import sympy
    from sympy.functions.elementary.piecewise import ExprCondPair

    functions = [
        f
        for f in vars(sympy.functions).values()
        if isinstance(f, type) and issubclass(f, sympy.Basic)
    ]
    others = [sympy.Add, sympy.Mul, sympy.Pow, sympy.And, sympy.Or, sympy.Not, ExprCondPair]
    others += [sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge, sympy.Eq, sympy.Ne]
    constants = [sympy.pi, sympy.E, sympy.I, sympy.EulerGamma, sympy.true, sympy.false]
    return {cls.__name__: cls for cls in functions + others} | {
        type(c).__name__: c for c in constants
    }


def encode_formula(node: Any) -> list[Any]:
    if node.is_Symbol:
        return ["Symbol", node.name]
    if node.is_Rational:
        return ["Rational", int(node.p), int(node.q)]
    if node.is_Float:
        return ["Float", float(node)]
    if type(node).__name__ not in _sympy_classes():
        raise Unstorable(type(node).__name__)
    return [type(node).__name__, *map(encode_formula, node.args)]


def decode_formula(node: list[Any]) -> Any:
    import sympy

    name, *arguments = node
    if name == "Symbol":
        return sympy.Symbol({letter: letter for letter in "xyzt"}[arguments[0]], real=True)
    if name == "Rational":
        return sympy.Rational(*map(int, arguments))
    if name == "Float":
        return sympy.Float(float(arguments[0]))
    kind, parts = _sympy_classes()[name], [decode_formula(argument) for argument in arguments]
    if name == "Pow" and all(part.is_number for part in parts):
        return kind(*parts, evaluate=abs(complex(parts[1])) < 1e3)
    return kind(*parts) if isinstance(kind, type) else kind
