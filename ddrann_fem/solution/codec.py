"""Objects as a JSON tree and flat arrays. Decoding builds only listed classes, and runs no text."""

from __future__ import annotations

from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from ..core import STORED, Array, assign
from ..problem.data import is_symbolic

DTYPES = ("bool", "int8", "int32", "int64", "float64", "complex128")
MESHES = ("MeshLine1", "MeshTri1", "MeshQuad1", "MeshTet1", "MeshHex1")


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


def _encode_formula(node: Any) -> list[Any]:
    if node.is_Symbol:
        return ["Symbol", node.name]
    if node.is_Rational:
        return ["Rational", int(node.p), int(node.q)]
    if node.is_Float:
        return ["Float", float(node)]
    if type(node).__name__ not in _sympy_classes():
        raise Unstorable(type(node).__name__)
    return [type(node).__name__, *map(_encode_formula, node.args)]


def _decode_formula(node: list[Any]) -> Any:
    import sympy

    name, *arguments = node
    if name == "Symbol":
        return sympy.Symbol({letter: letter for letter in "xyzt"}[arguments[0]], real=True)
    if name == "Rational":
        return sympy.Rational(*map(int, arguments))
    if name == "Float":
        return sympy.Float(float(arguments[0]))
    kind, parts = _sympy_classes()[name], [_decode_formula(argument) for argument in arguments]
    if name == "Pow" and all(part.is_number for part in parts):
        return kind(*parts, evaluate=abs(complex(parts[1])) < 1e3)
    return kind(*parts) if isinstance(kind, type) else kind


class Encoder:
    """Each object is listed once, after those that it refers to."""

    def __init__(self) -> None:
        self.objects: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}
        self._pools: dict[str, list[Array]] = {}
        self._sizes = dict.fromkeys(DTYPES, 0)

    @property
    def arrays(self) -> dict[str, Array]:
        return {dtype: np.concatenate(parts) for dtype, parts in self._pools.items()}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if isinstance(value, list | tuple):
            return [self(item) for item in value]
        if isinstance(value, dict):
            return {"dict": {key: self(item) for key, item in value.items()}}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if is_symbolic(value):
            return {"formula": _encode_formula(value)}
        return self._instance(value)

    def _instance(self, value: Any) -> Any:
        name = type(value).__name__
        if name in MESHES:
            return {"mesh": [name, self(value.p), self(value.t)]}
        kind: Any = STORED.get(name)
        if kind is not type(value):
            raise Unstorable(name)
        if id(value) not in self._seen:
            self.objects.append(
                [name, {f.name: self(getattr(value, f.name)) for f in fields(kind)}]
            )
            self._seen[id(value)] = len(self.objects) - 1, value
        return {"object": self._seen[id(value)][0]}

    def _array(self, value: Array) -> Any:
        dtype = value.dtype.name if value.dtype.name in DTYPES else "float64"
        self._pools.setdefault(dtype, []).append(value.astype(dtype, copy=False).ravel())
        self._sizes[dtype] += value.size
        return {"array": [dtype, self._sizes[dtype] - value.size, list(value.shape)]}


def decode(objects: list[Any], root: Any, arrays: dict[str, Array]) -> Any:
    """The inverse of `Encoder`. Malformed input raises a built-in error of any kind."""
    built: list[Any] = []

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(value, node))
        if not isinstance(node, dict):
            return node
        ((kind, content),) = node.items()
        if kind == "array":
            dtype, start, shape = content
            return arrays[dtype][start : start + int(np.prod(shape))].reshape(shape)
        if kind == "mesh":
            import skfem

            return getattr(skfem, MESHES[MESHES.index(content[0])])(*value(content[1:]))
        decoders: dict[str, Any] = {
            "object": built.__getitem__,
            "float": float,
            "complex": lambda parts: complex(*map(float, parts)),
            "dict": lambda items: {key: value(item) for key, item in items.items()},
            "formula": _decode_formula,
        }
        return decoders[kind](content)

    for name, content in objects:
        instance: Any = object.__new__(STORED[name])
        assign(instance, **{f.name: value(content[f.name]) for f in fields(instance)})
        built.append(instance)
    return value(root)
